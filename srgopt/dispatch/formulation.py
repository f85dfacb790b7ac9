"""The whole model of a problem, as a short list of named constraints.

With decisions it is the exact AC model. Without, its choices are binaries, and `linear.linearise`
turns it into the mixed-integer model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from srgopt.dispatch.algebra import Decisions, Program
from srgopt.dispatch.constraints import cuts, disjunctions, network, outages
from srgopt.dispatch.constraints.correction import Moves, add_shedding
from srgopt.dispatch.constraints.costs import add_costs
from srgopt.dispatch.constraints.horizon import Links
from srgopt.dispatch.constraints.status import Status, add_status
from srgopt.dispatch.constraints.variables import AcState, Guidance, Place, States
from srgopt.dispatch.problem import Period, Problem
from srgopt.powerflow.units import commitments
from srgopt.system.arrays import Floats, Ints

CONSTRAINTS = (
    network.reference_angle,
    network.bus_voltage,
    network.p_range,
    network.q_range,
    network.capability_curve,
    network.reactive_sharing,
    network.dc_line,
    network.current,
    network.power_balance,
    network.rating,
    network.angle_limit,
    outages.generator_hold,
    outages.generator_pickup,
    outages.converter_hold,
    outages.outage_swing,
    disjunctions.capability,
    disjunctions.stability,
    disjunctions.voltage_band,
    disjunctions.angle_window,
    disjunctions.load_voltage,
    cuts.trust_region,
)
"""Each holds in every operating case: in each period, intact and after each outage."""


@dataclass(eq=False)
class Stage:
    """The part of the model that belongs to one period."""

    status: Status
    grids: list[AcState]
    cut_rows: Ints
    rows: Ints
    """All the period's rows, but for those that link it to others."""


class Formulation:
    """The variables, the constraints and the objective, with `guidance` for each period."""

    def __init__(
        self, problem: Problem, decided: Decisions | None, guidance: Sequence[Guidance]
    ) -> None:
        self.problem, self.model = problem, Program(decided)
        self.stages = [self._stage(t, own) for t, own in enumerate(guidance)]
        intact = [stage.grids[0] for stage in self.stages]
        self.links = Links(intact, problem.period_hours) if problem.is_horizon else None

    def _stage(self, index: int, guidance: Guidance) -> Stage:
        problem, model = self.problem, self.model
        period, first_row = problem.periods[index], len(model.row_lower)
        status = add_status(model, period, index, 1 + len(problem.outages))
        shed = add_shedding(model, period.scenario, problem.correction)
        states: list[AcState] = []
        for number in range(1 + len(problem.outages)):
            place, intact = Place(index, number), states[0] if states else None
            states.append(AcState(model, problem, place, status, guidance, shed, intact))
            for constraint in CONSTRAINTS:
                constraint(states[-1])
        cut_rows = cuts.cut(states)
        if problem.correction:
            Moves(states[0], problem.correction)
        else:
            add_costs(states[0])
        return Stage(status, states, cut_rows, np.arange(first_row, len(model.row_lower)))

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
    """Whether the mixed-integer model is needed. It also finds a start in a set of regions."""
    if any(x.pool is not None and (len(x.pool) != 1 or not x.start) for x in problem.periods):
        return True
    if not problem.correction and all(map(_offers_nothing, problem.periods)):
        return False
    periods = tuple(replace(period, cuts=None) for period in problem.periods)
    intact = replace(problem, periods=periods, outages=())
    unwatched = Guidance(np.zeros((1, len(periods[0].scenario.network.branches)), dtype=bool))
    return bool(Formulation(intact, {}, [unwatched] * len(periods)).model.choices)


def _offers_nothing(period: Period) -> bool:
    """Whether it plainly has no choice, which spares building a model to see."""
    scenario = period.scenario
    return not (
        period.unions
        or any(len(x.choices) > 1 or x.capability or x.storage for x in scenario.converters)
        or any(rules.can_disconnect for rules in commitments(scenario).values())
        or any(len(x.polygons) > 1 for each in period.pool or () for x in each.regions.values())
    )
