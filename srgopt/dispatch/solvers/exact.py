"""The exact AC optimal power flow, once every discrete choice is made."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from srgopt.dispatch.algebra import Decisions, Tag
from srgopt.dispatch.constraints.network import Place
from srgopt.dispatch.constraints.swings import add_swings, narrower_swings
from srgopt.dispatch.formulation import Formulation, States
from srgopt.dispatch.problem import Problem
from srgopt.dispatch.solvers.nlp import Solution, solve_nlp
from srgopt.powerflow.limits import angle_differences, branch_flows
from srgopt.powerflow.newton import after_outage, case_point, no_load_angles
from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.errors import SolverError
from srgopt.system.point import OperatingPoint
from srgopt.system.scenario import Scenario

BROKEN = 1e-6
"""An elastic model that must break a row by more than this shows the problem to be infeasible."""
_NEAR = 0.8
"""A branch's limits enter the model once it uses this share of one."""
_SWING_ROUNDS = 12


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
    first = attempt = _optimum(problem, decided, near, clock)
    swings: dict[Place, float] = {}
    for _ in range(_SWING_ROUNDS):
        if not (attempt.solved and problem.outages):
            break
        pairs = zip(problem.periods, attempt.points, strict=True)
        reached = [with_outages(problem, period.scenario, states[0]) for period, states in pairs]
        narrower = narrower_swings(problem, attempt.points, reached)
        if not narrower:
            return attempt
        swings |= narrower
        attempt = _attempt(problem, decided, reached, clock, swings=swings)
    return first


def _optimum(
    problem: Problem, decided: Decisions, near: Sequence[States] | None, clock: Clock
) -> Attempt:
    first = _attempt(problem, decided, near, clock, hasty=True)
    if first.solved or clock.left_s <= 0:
        return first
    elastic = _attempt(problem, decided, near, clock, elastic=True)
    if elastic.solution.failure and near is not None:
        elastic = _attempt(problem, decided, None, clock, elastic=True)
    if elastic.infeasible:
        return elastic
    return _attempt(problem, decided, None if elastic.solution.failure else elastic.points, clock)


def _attempt(
    problem: Problem,
    decided: Decisions,
    near: Sequence[States] | None,
    clock: Clock,
    elastic: bool = False,
    hasty: bool = False,
    swings: Mapping[Place, float] | None = None,
) -> Attempt:
    """Solve with the limits of the heavily loaded branches, and again if another one breaks."""
    if near is None:
        near = [(flat_point(p.scenario),) * (1 + len(problem.outages)) for p in problem.periods]
        watched, warm = np.ones_like(heavily_loaded(problem, near)), False
    else:
        watched, warm = heavily_loaded(problem, near), not elastic
    while True:
        formulation = Formulation(problem, decided, watched)
        model, slacks = formulation.model, []
        add_swings(formulation, swings or {})
        if elastic:
            model.drop_objective()
            slacks = model.soften(1.0)
        start = formulation.vector(near)
        solution = solve_nlp(model, start, problem.options.ac_solver, clock.left_s, warm, hasty)
        points = formulation.points(solution.x)
        if solution.failure or not np.any(heavily_loaded(problem, points, 1.0) & ~watched):
            return Attempt(formulation, solution, points, slacks)
        watched = watched | heavily_loaded(problem, points)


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


def with_outages(problem: Problem, scenario: Scenario, point: OperatingPoint) -> States:
    """A first guess of every state. Where an outage has no power flow, the point stands in."""
    states = [point]
    for outage in problem.outages:
        try:
            states.append(after_outage(scenario, point, outage, problem.holds))
        except SolverError:
            states.append(point)
    return tuple(states)
