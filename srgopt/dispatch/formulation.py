"""The whole model of a problem, as a short list of named parts.

With decisions it is the exact AC model. Without, its choices are binaries, and `linear.linearise`
turns it into the mixed-integer model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from srgopt.dispatch.algebra import Decisions, Program
from srgopt.dispatch.constraints.correction import Moves, add_shedding
from srgopt.dispatch.constraints.costs import add_costs
from srgopt.dispatch.constraints.cuts import add_cuts, add_holds
from srgopt.dispatch.constraints.disjunctions import Leeway, add_disjunctions
from srgopt.dispatch.constraints.horizon import Links
from srgopt.dispatch.constraints.network import AcState, Place
from srgopt.dispatch.constraints.status import Status, add_status
from srgopt.dispatch.problem import Problem
from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.point import OperatingPoint

States = tuple[OperatingPoint, ...]
"""One period's point in the intact network, and then after each outage."""


@dataclass(eq=False)
class Stage:
    """The part of the model that belongs to one period."""

    status: Status
    grids: list[AcState]
    cut_rows: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    rows: Ints = field(default_factory=lambda: np.empty(0, dtype=int))
    """All the period's rows, but for those that link it to others."""


class Formulation:
    """`watched[period, state]` marks the branches whose limits are in the model."""

    def __init__(
        self,
        problem: Problem,
        decided: Decisions | None,
        watched: Bools,
        leeway: Sequence[Mapping[int, Leeway]] | None = None,
    ) -> None:
        self.problem, self.model = problem, Program(decided)
        self.stages = [
            self._stage(t, watched[t], leeway[t] if leeway else {}) for t in range(len(watched))
        ]
        self.links: Links | None = None
        if problem.is_horizon:
            intact = [stage.grids[0] for stage in self.stages]
            statuses = [stage.status for stage in self.stages]
            self.links = Links(intact, statuses, problem.period_hours)

    def _stage(self, index: int, watched: Bools, leeway: Mapping[int, Leeway]) -> Stage:
        problem, model = self.problem, self.model
        period, hours = problem.periods[index], problem.period_hours
        scenario, first_row = period.scenario, len(model.row_lower)
        status = add_status(model, period, index)
        shed = add_shedding(model, scenario, problem.correction)
        intact = AcState(model, scenario, status, Place(index), watched[0], shed)
        stage = Stage(status, [intact])
        for state, outage in enumerate(problem.outages, 1):
            place = Place(index, state)
            after = AcState(
                model, scenario.after(outage), status, place, watched[state], shed, intact
            )
            add_holds(intact, after, status, problem.holds)
            stage.grids.append(after)
        for grid in stage.grids:
            add_disjunctions(grid, status, period.unions, leeway)
        if period.cuts is not None:
            stage.cut_rows = add_cuts(stage.grids, period.cuts, hours)
        if problem.correction:
            Moves(intact, status, problem.correction)
        else:
            add_costs(intact, status, hours)
        stage.rows = np.arange(first_row, len(model.row_lower))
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


def has_choices(problem: Problem) -> bool:
    """Whether the mixed-integer model is needed. With a pool it always is."""
    if any(period.pool is not None for period in problem.periods):
        return True
    periods = tuple(replace(period, cuts=None) for period in problem.periods)
    intact = replace(problem, periods=periods, outages=())
    shape = len(problem.periods), 1, len(problem.periods[0].scenario.network.branches)
    return bool(Formulation(intact, {}, np.zeros(shape, dtype=bool)).model.choices)
