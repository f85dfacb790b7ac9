"""How far forecast errors carry the converters from their states: what a search steers by."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from srgopt.powerflow.cases import OperatingCase
from srgopt.powerflow.holds import Holds
from srgopt.powerflow.reach import Reach, reach
from srgopt.system.arrays import Floats
from srgopt.system.errors import SolverError
from srgopt.system.point import VA, VM, OperatingPoint
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency

UNBOUNDED = "a power flow could not be shown to exist for every forecast error"
CORNERS = 8
"""Of the polygon round each plant's currents. It is stretched along them, so few are enough."""
SPARE = 1.01
"""Scales the spread, so that it still holds once the dispatch has moved a little."""
THINNEST = 1e-2
"""The least ratio of that polygon's two axes, which keeps its edges apart."""


@dataclass(frozen=True, eq=False)
class Spread:
    """For one period's states: the intact one, and then that after each outage."""

    offsets: Floats
    """[state, corner, port, coordinate]. A region that holds the state plus each of these
    holds it for every error. The angles are those left after a common turn."""
    rise: Floats
    """[state, converter]: by how much errors can raise the size of the current."""
    reaches: tuple[Reach, ...]
    bus_offsets: Floats
    """[state, 2, bus]: how far errors can lower and raise each bus's voltage."""

    @property
    def bounded(self) -> bool:
        return all(each.bounded for each in self.reaches)

    @property
    def current_pu(self) -> Floats:
        """The largest current of each converter, in any state."""
        return np.asarray(
            np.max([each.current_pu for each in self.reaches], axis=0)[: self.rise.shape[1]]
        )

    def joined(self, other: "Spread") -> "Spread":
        """This spread, widened to hold another too."""
        offsets = np.concatenate([self.offsets, other.offsets], axis=1)
        ends = np.concatenate([self.bus_offsets, other.bus_offsets], axis=1)
        buses = np.stack([ends.min(axis=1), ends.max(axis=1)], axis=1)
        return Spread(offsets, np.maximum(self.rise, other.rise), self.reaches, buses)


def spread_of(
    scenario: Scenario, outages: Sequence[Contingency], point: OperatingPoint, holds: Holds
) -> Spread:
    """The spread round a dispatch, for the scenario's box of errors."""
    reaches = []
    for outage in (None, *outages):
        try:
            reaches.append(
                reach(OperatingCase(scenario, outage), point, holds, scenario.uncertainty)
            )
        except SolverError:
            reaches.append(Reach.unknown(scenario, point))
    rise = [each.current_pu - np.hypot(*each.nominal[:, :VM].T) for each in reaches]
    offsets = np.array([_offsets(each) for each in reaches])
    buses = np.array([each.bus_vm_pu[1:] - each.bus_vm_pu[0] for each in reaches])
    rises = np.maximum(rise, 0.0)[:, : len(scenario.converters)]
    return Spread(SPARE * offsets, SPARE * rises, tuple(reaches), SPARE * buses)


def _offsets(found: Reach) -> Floats:
    shift, generators = found.centre - found.nominal, found.generators.copy()
    # The median is the common turn that leaves the least sum of the windows' widths.
    shift[:, VA] -= np.median(shift[:, VA])
    generators[:, VA] -= np.median(generators[:, VA], axis=0)
    sides = np.resize([-1.0, 1.0], CORNERS)[:, None, None]
    offsets = sides * abs(generators).sum(axis=2)
    angles = 2 * np.pi * np.arange(CORNERS) / CORNERS
    for k, own in enumerate(generators[:, :VM]):
        axes = np.linalg.eigh(own @ own.T)[1]
        lengths = abs(axes.T @ own).sum(axis=1)
        if lengths.any():
            lengths = np.maximum(lengths, THINNEST * lengths.max())
            normals = np.column_stack([np.cos(angles), np.sin(angles)]) / lengths @ axes.T
            edges = np.column_stack([normals, abs(normals @ own).sum(axis=1)])
            pairs = np.stack([edges, np.roll(edges, 1, axis=0)], axis=1)
            offsets[:, k, :VM] = np.linalg.solve(pairs[..., :2], pairs[..., 2:])[..., 0]
    return np.asarray(shift + offsets)
