"""The whole model of a problem, as a short list of named parts.

With decisions it is the exact AC model. Without, its choices are binaries, and `linear.linearise`
turns it into the mixed-integer model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from srgopt.dispatch.algebra import ZERO, Decisions, Model
from srgopt.dispatch.costs import add_costs
from srgopt.dispatch.grid import Grid, Place
from srgopt.dispatch.problem import Problem
from srgopt.dispatch.status import Status, add_status
from srgopt.dispatch.steering import add_cuts, add_holds
from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.point import OperatingPoint

States = tuple[OperatingPoint, ...]
"""One period's point in the intact network, and then after each outage."""


@dataclass(eq=False)
class Stage:
    """The part of the model that belongs to one period."""

    status: Status
    grids: list[Grid]
    cut_rows: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    cut_excess: Ints = field(default_factory=lambda: np.empty(0, dtype=int))


class Formulation:
    """`watched[period, state]` marks the branches whose limits are in the model."""

    def __init__(self, problem: Problem, decided: Decisions | None, watched: Bools) -> None:
        self.problem, self.model = problem, Model(decided)
        self.stages = [self._stage(index, branches) for index, branches in enumerate(watched)]

    def _stage(self, index: int, watched: Bools) -> Stage:
        problem, model = self.problem, self.model
        period, hours = problem.periods[index], problem.period_hours
        scenario = period.scenario
        status = add_status(model, period, index)
        shed = np.full(len(scenario.network.buses), ZERO)
        intact = Grid(model, scenario, status, Place(index), watched[0], shed)
        stage = Stage(status, [intact])
        for state, outage in enumerate(problem.outages, 1):
            place = Place(index, state)
            after = Grid(model, scenario.after(outage), status, place, watched[state], shed, intact)
            add_holds(intact, after, status, problem.holds)
            stage.grids.append(after)
        if period.cuts is not None:
            stage.cut_rows, stage.cut_excess = add_cuts(stage.grids, period.cuts, hours)
        add_costs(intact, status, hours)
        return stage

    def vector(self, points: Sequence[States]) -> Floats:
        """The variables at these points. Those that no point speaks of are zero, or fixed."""
        model = self.model
        x = np.zeros(len(model.lower))
        for stage, states in zip(self.stages, points, strict=True):
            for grid, point in reversed(list(zip(stage.grids, states, strict=True))):
                grid.write(point, x)
        return np.where(model.lower == model.upper, model.lower, x)

    def points(self, x: Floats) -> list[States]:
        result = []
        for stage in self.stages:
            configuration = stage.status.configuration(stage.grids[0].scenario, x)
            result.append(tuple(grid.read(x, configuration) for grid in stage.grids))
        return result
