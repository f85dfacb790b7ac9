"""The dispatch's one entry point."""

from dataclasses import replace

import numpy as np

from srgopt.dispatch.constraints.correction import check_correction
from srgopt.dispatch.constraints.horizon import links_periods
from srgopt.dispatch.decomposition import Search, first_points
from srgopt.dispatch.diagnosis import explain, plain_obstacle
from srgopt.dispatch.formulation import has_choices
from srgopt.dispatch.headroom import solve_with_headroom
from srgopt.dispatch.problem import Cuts, Dispatch, PeriodDispatch, Problem
from srgopt.dispatch.results import read_periods
from srgopt.dispatch.screening import is_screened, solve_screened
from srgopt.dispatch.solvers.exact import Clock, solve_exact
from srgopt.powerflow.units import require_costs


def solve(problem: Problem) -> Dispatch:
    """The cheapest AC-feasible dispatch that was found, or why there is none."""
    scenario, correction = problem.periods[0].scenario, problem.correction
    require_costs(scenario)
    if correction:
        if len(problem.periods) > 1:
            raise ValueError("a correction needs a problem of one period")
        check_correction(scenario, correction)
    clock = Clock.allowing(problem.options.time_limit_s)
    if correction and correction.allow_shedding:
        unshed = _solve(
            replace(problem, correction=replace(correction, allow_shedding=False)), clock
        )
        if unshed.periods and _keeps(problem.periods[0].cuts, unshed.periods[0], problem):
            return unshed
    return _solve(problem, clock)


def _solve(problem: Problem, clock: Clock) -> Dispatch:
    return solve_with_headroom(problem, lambda asked: _solve_once(asked, clock))


def _solve_once(problem: Problem, clock: Clock) -> Dispatch:
    several = len(problem.periods) > 1
    for index, period in enumerate(problem.periods):
        obstacle = plain_obstacle(
            period,
            bool(problem.correction and problem.correction.allow_shedding),
            1 + len(problem.outages),
        )
        if obstacle:
            return Dispatch("infeasible", message=problem.where(index) + obstacle)
    if (several or problem.numbers) and not links_periods(problem.periods[0].scenario):
        return _solve_apart(problem, clock)
    return _solve_together(problem, clock)


def _solve_together(problem: Problem, clock: Clock) -> Dispatch:
    if is_screened(problem):
        return solve_screened(problem, lambda part: _solve_whole(part, clock))
    return _solve_whole(problem, clock)


def _solve_whole(problem: Problem, clock: Clock) -> Dispatch:
    if has_choices(problem):
        return Search(problem, clock).run()
    if any(period.pool for period in problem.periods):
        return _solve_inside(problem, clock)
    started = problem.correction or problem.outages or all(p.start for p in problem.periods)
    attempt = solve_exact(problem, {}, first_points(problem, clock) if started else None, clock)
    return Dispatch("solved", read_periods(attempt)) if attempt.solved else explain([attempt])


def _solve_inside(problem: Problem, clock: Clock) -> Dispatch:
    """In each period's only set. The mixed-integer model helps if the start is too far from it."""
    attempt = solve_exact(replace(problem, hasty=True), {}, first_points(problem, clock), clock)
    if not attempt.solved:
        return explain([attempt]) if problem.hasty else Search(problem, clock).run()
    first, *others = read_periods(attempt)
    return Dispatch(
        "solved", (first if others else replace(first, set_costs={0: first.cost}), *others)
    )


def _solve_apart(problem: Problem, clock: Clock) -> Dispatch:
    """With nothing to link the periods, the model over all of them falls into one for each."""
    parts: list[Dispatch] = []
    for index, period in enumerate(problem.periods):
        share = Clock.allowing(clock.left_s / (len(problem.periods) - index))
        part = _solve_together(replace(problem, periods=(period,)), share)
        if part.status != "solved":
            return replace(part, message=problem.where(index) + part.message)
        parts.append(part)
    return Dispatch.joined(parts)


def _keeps(cuts: Cuts | None, answer: PeriodDispatch, problem: Problem) -> bool:
    """Whether an answer breaks no cut."""
    if cuts is None or not len(cuts.bounds):
        return True
    states = (answer.point, *answer.after_outages)[: cuts.weights.shape[1]]
    x = np.array([point.at_ports(problem.periods[0].scenario.ports) for point in states])
    return bool(np.all(np.tensordot(cuts.weights, x, 3) <= cuts.bounds + 1e-6))
