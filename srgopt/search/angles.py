"""The fall back from regions for all angles to regions with angle windows."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from srgopt.certification.certificate import Certificate, Hints
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Margins
from srgopt.certification.sited.regions import certify_around
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.network.islands import free_buses
from srgopt.powerflow.spread import Spread
from srgopt.system.arrays import Floats
from srgopt.system.point import OperatingPoint

HINTED_MODES = 4
"""Separation is tried first at the frequencies of this many modes, where it fails soonest."""


def certify_states(
    models: Sequence[SmallSignalModel],
    states: Floats,
    hints: Hints = (),
    *,
    all_angles: bool = True,
    margins: Margins | None = None,
    grow: bool = True,
) -> Certificate:
    """Regions round coordinates [state, port, 4]: for all angles if they can be, else windowed.

    Without `all_angles` or with a free angle the first is not tried,
    unless the scenario allows no windows.
    """
    windows = models[0].scenario.stability.angles == "auto"
    free = any(free_buses(x.scenario, x.configuration).any() for x in models if x.follows_point)
    around = partial(certify_around, models, states, margins=margins, hints=hints, grow=grow)
    if (all_angles and not free) or not windows:
        try:
            return around(windows=False)
        except NotCertifiedError:
            if not windows:
                raise
    return around(windows=True)


def margins_of(
    models: Sequence[SmallSignalModel], points: Sequence[OperatingPoint], spread: Spread | None
) -> Margins:
    """For the states of one period: the intact one, and then that after each outage."""
    model, states = models[0], len(points)
    errors = spread.bus_offsets if spread else np.zeros((states, 2, 1))
    flows = tuple(zip((each.scenario for each in models), points, errors, strict=False))
    clearance = np.maximum(np.arange(states) == 0, model.scenario.stability.clearance_after_outages)
    none = np.zeros((states, 0, len(model.names), 4))
    return Margins(1.0 * clearance, spread.offsets[:, :, model.places] if spread else none, flows)
