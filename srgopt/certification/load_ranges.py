"""The ranges of voltage that regions allow their loads."""

from collections.abc import Sequence

import numpy as np

from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Margins, Region
from srgopt.dynamics.model import SmallSignalModel
from srgopt.powerflow.implied import implied_voltages
from srgopt.system.arrays import Floats
from srgopt.system.point import VM

UNBOUNDED = "the voltages that the loads can have in these regions could not be bounded"
ROOM_PU = 2e-5
"""Added to the clearance, so that the dispatch has an inside."""
LOWEST_PU = 0.1


def over_loads(
    models: Sequence[SmallSignalModel],
    regions: Sequence[Region],
    margins: Margins | None,
    near: Floats,
    *,
    bounded: bool = False,
) -> Sequence[SmallSignalModel]:
    """The models for ranges that hold some states with their margins, and every power flow
    from those on in which the ports keep to these regions.

    Where the second is known to first order only, `bounded` raises NotCertifiedError.
    """
    if margins is None or not any(model.follows_point for model in models) or not margins.states:
        return models
    scenario = models[0].scenario
    ends = np.zeros((2, len(scenario.ports), 4))
    for place, region in zip(models[0].places, regions, strict=True):
        corners = np.vstack([polygon.vertices for polygon in region.polygons])
        ends[:, place, :VM] = corners.min(axis=0), corners.max(axis=0)
        ends[:, place, VM:] = np.transpose([region.vm_pu, region.va_degree or (-np.inf, np.inf)])
    reached = []
    for (case, point, errors), share in zip(margins.states, margins.clearance, strict=True):
        clearance = share * scenario.stability.clearance_voltage_pu * np.array([[-1], [1]])
        implied, sure = implied_voltages(case, point, ends)
        if bounded and not sure:
            raise NotCertifiedError(UNBOUNDED)
        reached += [*implied, *(point.vm_pu + clearance), *(point.vm_pu + errors)]
    rows = np.unique(np.concatenate([model.load_rows for model in models]))
    low = np.maximum(np.min(reached, axis=0) - ROOM_PU, LOWEST_PU)
    bands = np.column_stack([low, np.max(reached, axis=0) + ROOM_PU])[rows].tolist()
    numbers = scenario.case.buses.number[rows].tolist()
    ranges = {bus: (least, most) for bus, (least, most) in zip(numbers, bands, strict=True)}
    return [model.over(ranges, near) for model in models]
