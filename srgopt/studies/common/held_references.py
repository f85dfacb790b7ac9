"""How far errors may carry a plant whose model chooses more than two references at each setpoint.

Its region is for the plant as so chosen, but an error leaves all its references as they were
dispatched. The region speaks for it only as far as the two have the same admittance.
"""

from itertools import product

import numpy as np

from srgopt.certification.guards.probes import CURRENT_STEP_PU, VOLTAGE_STEP_PU
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.model import SmallSignalModel
from srgopt.powerflow.reach import Reach
from srgopt.system.arrays import Floats
from srgopt.system.point import VA, VM, OperatingPoint

SAME_ADMITTANCE = 1e-5
"""As a share. Central differences are no more exact than this."""
STEPS_PU = np.array([CURRENT_STEP_PU, CURRENT_STEP_PU, VOLTAGE_STEP_PU])
LEAST_PROBES = 16
_CORNERS = np.array([(*signs, signs[0]) for signs in product((-1.0, 1.0), repeat=3)])
"""Of the box round a plant's states. Its angle goes with its active current."""


def headroom_as_dispatched(
    model: SmallSignalModel, point: OperatingPoint, reach: Reach
) -> tuple[float, str]:
    """The share of the reach, up to 1, in which each plant is its region's, and what ends it."""
    spans, headrooms = abs(reach.generators).sum(axis=2), [(1.0, "nothing")]
    for k, dispatched in enumerate(model.coordinates(point)):
        device, corners = model.devices[k], reach.centre[k] + spans[k] * _CORNERS
        if device.pinned(dispatched, dispatched) is not device:
            corners[:, :VM] /= np.maximum(np.hypot(*corners[:, :VM].T), 1)[:, None]
            cause = f"the model of {model.names[k]}, which sets more than two references anew"
            headrooms.append(
                (_unchanged_share(device, dispatched, reach.nominal[k], corners), cause)
            )
    return min(headrooms, key=lambda pair: pair[0])


def _unchanged_share(device: Device, dispatched: Floats, start: Floats, ends: Floats) -> float:
    """Of the ways to these ends. A curve may be flat at both ends of one, and steep between."""
    count = max(LEAST_PROBES, int(np.ceil((abs(ends - start)[:, :VA] / STEPS_PU).max())))
    shares = np.repeat(np.linspace(0, 1, count + 1), len(ends))
    rows = start + shares[:, None] * np.tile(ends - start, (count + 1, 1))
    with np.errstate(all="ignore"):
        same = (
            device.admittance_change(device.pinned(dispatched, rows), rows[:, :VA])
            <= SAME_ADMITTANCE
        )
    return 1.0 if same.all() else max(float(shares[same.argmin()]) - 1 / count, 0.0)
