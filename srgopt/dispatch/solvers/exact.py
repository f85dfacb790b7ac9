"""The exact AC optimal power flow, once every discrete choice is made."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from srgopt.dispatch.algebra import Decisions, Tag
from srgopt.dispatch.constraints.outages import REACH
from srgopt.dispatch.constraints.variables import UNITS, Guidance, States
from srgopt.dispatch.formulation import Formulation
from srgopt.dispatch.problem import Problem
from srgopt.dispatch.solvers.dense import is_small
from srgopt.dispatch.solvers.nlp import Solution, solve_nlp
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.limits import angle_differences, branch_flows
from srgopt.powerflow.newton import case_point, no_load_angles
from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.errors import SolverError
from srgopt.system.point import VA, VM, OperatingPoint
from srgopt.system.scenario import Scenario

BROKEN = 1e-6
"""An elastic model that must break a row by more than this shows the problem to be infeasible."""
_NEAR = 0.8
"""A branch's limits enter the model once it uses this share of one."""
SAME_STATE = 1e-6
"""In pu or radians. It is verification's tolerance."""
_TRUE_STATE = 2e-8
"""How near the model's states must come to the true ones: within the regions' tolerance."""
_LEAST_STEP, _MOST_STEP = 0.02, 0.3
"""The shares of a swing by which one round narrows it."""
_SWING_ROUNDS, _HOLD_ROUNDS = 12, 30


@dataclass(frozen=True)
class Clock:
    """The end of the time limit, on the monotonic clock."""

    end: float

    @classmethod
    def allowing(cls, seconds: float | None) -> "Clock":
        return cls(math.inf if seconds is None else time.monotonic() + seconds)

    @property
    def left_s(self) -> float:
        return self.end - time.monotonic()


@dataclass(frozen=True, eq=False)
class Attempt:
    """One run of the AC model. An elastic one has `slacks`, as `Model.soften` gives them."""

    formulation: Formulation
    solution: Solution
    points: list[States]
    slacks: list[tuple[Tag, Ints, Ints]]

    @property
    def solved(self) -> bool:
        return not self.slacks and not self.solution.failure

    @property
    def infeasible(self) -> bool:
        """Whether the elastic model converged, and had to break something."""
        return not self.solution.failure and bool(self.broken_periods)

    @property
    def broken_periods(self) -> set[int]:
        x = self.solution.x
        return {tag.period for tag, up, down in self.slacks if any(abs(x[up] - x[down]) > BROKEN)}


def solve_exact(
    problem: Problem, decided: Decisions, near: Sequence[States] | None, clock: Clock
) -> Attempt:
    """The optimum, from points near it if there are any. Failing that, the nearest miss.

    The model can put the state after an outage on a second solution of the power flow, past the
    nose of the voltage curve. That outage's swing is then limited until the grid would reach it.
    """
    run = _Run(problem, decided, clock, [{} for _ in problem.periods])
    first = attempt = run.on_true_holds(near)
    for _ in range(_SWING_ROUNDS):
        if not (attempt.solved and problem.outages):
            break
        reached = _true_states(problem, attempt.points, from_intact=True)
        own, true = (_coordinates(problem, each)[..., VM:] for each in (attempt.points, reached))
        swings, gaps = (abs(own - x).max(axis=(2, 3), initial=0.0) for x in (own[:, :1], true))
        if gaps.max() <= SAME_STATE:
            return attempt
        narrower = swings - np.clip(gaps, _LEAST_STEP * swings, _MOST_STEP * swings)
        for t, state in np.argwhere(gaps > SAME_STATE).tolist():
            run.swings[t][state] = float(narrower[t, state])
        attempt = run.on_true_holds(reached)
    return first


def central_point(problem: Problem, near: OperatingPoint) -> OperatingPoint | None:
    """For one period, a dispatch well inside all limits: where a barrier ends if nothing is priced.

    None if none is found with every choice at its first alternative.
    """
    run = _Run(problem, {}, Clock.allowing(problem.options.time_limit_s), [{}])
    attempt = run.attempt([with_outages(problem, problem.periods[0].scenario, near)], elastic=True)
    return None if attempt.solution.failure or attempt.infeasible else attempt.points[0][0]


@dataclass(frozen=True, eq=False)
class _Run:
    """The runs of the AC model for one combination of choices."""

    problem: Problem
    decided: Decisions
    clock: Clock
    swings: list[dict[int, float]]
    reach: float = np.inf

    def on_true_holds(self, near: Sequence[States] | None) -> Attempt:
        """The optimum, with references that are not quadratic linearised until they are exact.

        Where the tangents do not close in on the true states, they are trusted less far.
        """
        problem, run, gap = self.problem, self, np.inf
        attempt = self._optimum(near)
        if not (problem.outages and any(hold.true for hold in problem.holds.values())):
            return attempt
        for _ in range(_HOLD_ROUNDS):
            if attempt.solution.failure:
                break
            true = _true_states(problem, attempt.points, from_intact=False)
            own, there = (_coordinates(problem, each)[..., :VA] for each in (attempt.points, true))
            before, gap = gap, float(abs(own - there).max())
            if gap < _TRUE_STATE and (attempt.solved or run.reach == np.inf):
                break
            if not attempt.solved:
                run = replace(run, reach=np.inf if gap < _TRUE_STATE else 1.5 * run.reach)
            elif near and gap > before / 2:
                moved = abs(own - _coordinates(problem, near)[..., :VA]) / REACH
                run = replace(run, reach=min(run.reach, float(moved.max())) / 2)
            near, attempt = true, run._optimum(true)
        return attempt

    def _optimum(self, near: Sequence[States] | None) -> Attempt:
        first = self.attempt(near, hasty=True)
        if first.solved or self.problem.hasty or self.clock.left_s <= 0:
            return first
        elastic = self.attempt(near, elastic=True)
        if elastic.solution.failure and near is not None:
            elastic = self.attempt(None, elastic=True)
        if elastic.infeasible:
            return elastic
        return self.attempt(None if elastic.solution.failure else elastic.points)

    def attempt(
        self, near: Sequence[States] | None, elastic: bool = False, hasty: bool = False
    ) -> Attempt:
        """Solve with the limits of the heavily loaded branches, and again if another one breaks."""
        problem = self.problem
        if near is None:
            near = [(flat_point(p.scenario),) * (1 + len(problem.outages)) for p in problem.periods]
            watched, warm = np.ones_like(heavily_loaded(problem, near)), False
        else:
            watched, warm = heavily_loaded(problem, near), not elastic
        while True:
            parts = zip(watched, near, self.swings, strict=True)
            guidance = [Guidance(own, at, self.reach, swings) for own, at, swings in parts]
            formulation = Formulation(problem, self.decided, guidance)
            model, slacks = formulation.model, []
            if elastic:
                model.drop_objective()
                slacks = model.soften(1.0)
            start = formulation.vector(near)
            quick = problem.routine and warm and hasty and problem.options.ac_solver == "pounce"
            solver = "dense" if quick and is_small(model) else problem.options.ac_solver
            solution = solve_nlp(model, start, solver, self.clock.left_s, warm, hasty)
            points = formulation.points(solution.x)
            if solution.failure or not np.any(heavily_loaded(problem, points, 1.0) & ~watched):
                return Attempt(formulation, solution, points, slacks)
            watched = watched | heavily_loaded(problem, points)


def _coordinates(problem: Problem, points: Sequence[States]) -> Floats:
    """[period, state, converter, coordinate], with angles in radians."""
    scenario = problem.periods[0].scenario
    return np.array([[point.coordinates(scenario) for point in row] for row in points]) * UNITS


def _true_states(problem: Problem, points: Sequence[States], *, from_intact: bool) -> list[States]:
    """The states that the true equations give, reached from the intact one or from the model's."""
    return [
        with_outages(problem, period.scenario, states[0], None if from_intact else states[1:])
        for period, states in zip(problem.periods, points, strict=True)
    ]


def heavily_loaded(problem: Problem, points: Sequence[States], share: float = _NEAR) -> Bools:
    """By period, state and branch, whether it uses more than this share of one of its limits."""

    def loaded(scenario: Scenario, point: OperatingPoint) -> Bools:
        branches, angle = scenario.network.branches, angle_differences(scenario, point)
        wide = (angle > share * branches.angle_max_degree) | (angle > branches.angle_max_degree)
        wide |= (angle < share * branches.angle_min_degree) | (angle < branches.angle_min_degree)
        return (wide | (branch_flows(scenario, point).loading > share)) & branches.in_service

    pairs = zip(problem.periods, points, strict=True)
    result = np.array([[loaded(period.scenario, point) for point in row] for period, row in pairs])
    for state, outage in enumerate(problem.outages, 1):
        if outage.branch:
            result[:, state, outage.branch - 1] = False
    return result


def flat_point(scenario: Scenario) -> OperatingPoint:
    """No flows, with voltages near 1 pu and generators in the middle of their ranges."""
    network, point = scenario.network, case_point(scenario)
    buses, units = network.buses, network.generators

    def middle(low: Floats, high: Floats, otherwise: float) -> Floats:
        finite = np.isfinite(low) & np.isfinite(high)
        centre = (np.where(finite, low, 0.0) + np.where(finite, high, 0.0)) / 2
        return np.where(finite, centre, np.clip(otherwise, low, high))

    return replace(
        point,
        vm_pu=np.clip(1.0, buses.vm_min_pu, buses.vm_max_pu),
        va_degree=no_load_angles(scenario),
        generator_p_mw=middle(units.p_min_mw, units.p_max_mw, 0.0),
        generator_q_mvar=middle(units.q_min_mvar, units.q_max_mvar, 0.0),
    )


def with_outages(
    problem: Problem, scenario: Scenario, point: OperatingPoint, starts: States | None = None
) -> States:
    """The point and the state after each outage. Where there is none, its start stands in."""
    states = [point]
    for outage, start in zip(problem.outages, starts or repeat(point), strict=False):
        try:
            states.append(
                settle(OperatingCase(scenario, outage), point, problem.holds, start).point
            )
        except SolverError:
            states.append(start)
    return tuple(states)
