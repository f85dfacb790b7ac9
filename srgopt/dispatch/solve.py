"""The dispatch's one entry point."""

from dataclasses import replace

import numpy as np

from srgopt.dispatch.constraints.correction import check_correction
from srgopt.dispatch.constraints.horizon import links_periods
from srgopt.dispatch.decomposition import Search, first_points
from srgopt.dispatch.diagnosis import explain, plain_obstacle
from srgopt.dispatch.formulation import has_choices
from srgopt.dispatch.problem import Cuts, Dispatch, Period, PeriodDispatch, Problem
from srgopt.dispatch.results import read_periods
from srgopt.dispatch.screening import is_screened, solve_screened
from srgopt.dispatch.solvers.exact import Clock, solve_exact
from srgopt.powerflow.spread import Spread, spread_of
from srgopt.powerflow.units import ports_on, require_costs
from srgopt.system.point import OperatingPoint

SPREAD_ROUNDS, FREE_ROUNDS = 7, 2
"""After the free rounds the headroom for errors only grows, so that the choices cannot cycle."""
_ROUNDING = 5e-8
_STEERING_PU = 1e-3
"""A step of a search may pass a current limit by this much, which the clearance then absorbs."""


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
    """The dispatch, with headroom for forecast errors in the periods that have regions or cuts.

    That headroom depends on the dispatch. It is taken from the last one, until it is enough.
    """
    periods = list(problem.periods)
    asked = [
        t
        for t, period in enumerate(periods)
        if period.scenario.uncertainty and period.scenario.ports and (period.pool or period.cuts)
    ]
    if not asked:
        return _solve_once(problem, clock)

    def spread(t: int, point: OperatingPoint) -> Spread:
        return spread_of(periods[t].scenario, problem.outages, point, problem.holds)

    for t in asked:
        if (start := periods[t].start) and periods[t].spread is None:
            periods[t] = replace(periods[t], spread=spread(t, start))
    for count in range(SPREAD_ROUNDS):
        found = _solve_once(replace(problem, periods=tuple(periods)), clock)
        if count == 0 and found.status == "infeasible" and any(each.pool for each in periods):
            # A start far from the regions may need more headroom than any point in them does.
            found = _solve_once(problem, clock)
        if found.status != "solved":
            break
        answers = list(found.periods)
        for t in asked:
            answers[t] = replace(answers[t], spread=spread(t, answers[t].point))
        found = replace(found, periods=tuple(answers))
        if all(_has_headroom(periods[t], answers[t]) for t in asked):
            break
        for t in asked:
            before, now = periods[t].spread, answers[t].spread
            wider = now.joined(before) if now and before and count >= FREE_ROUNDS else now
            periods[t] = replace(periods[t], spread=wider, start=answers[t].point)
    return found


def _has_headroom(period: Period, answer: PeriodDispatch) -> bool:
    """Whether no error takes it out of its regions or past a current limit, where that is known."""
    assert answer.spread is not None
    reaches = [each for each in answer.spread.reaches if each.bounded]
    if not period.pool:
        count = len(period.scenario.converters)
        return all(np.all(each.current_pu[:count] <= 1 + _STEERING_PU) for each in reaches)
    regions = period.pool[answer.chosen or 0]
    on = np.flatnonzero(ports_on(period.scenario, regions.configuration))
    ports, case = [period.scenario.ports[k] for k in on], period.scenario.case
    return all(
        regions.headroom_for(ports, case, each.of(on), _ROUNDING)[0] >= 1 for each in reaches
    )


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
    started = problem.correction or problem.outages or all(p.start for p in problem.periods)
    attempt = solve_exact(problem, {}, first_points(problem, clock) if started else None, clock)
    return Dispatch("solved", read_periods(attempt)) if attempt.solved else explain([attempt])


def _solve_apart(problem: Problem, clock: Clock) -> Dispatch:
    """With nothing to link the periods, the model over all of them falls into one for each."""
    parts: list[Dispatch] = []
    for index, period in enumerate(problem.periods):
        share = Clock.allowing(clock.left_s / (len(problem.periods) - index))
        if problem.chained and parts and not period.start:
            period = replace(period, start=parts[-1].periods[0].point)
        part = _solve_together(replace(problem, periods=(period,)), share)
        if part.status != "solved":
            return replace(part, message=problem.where(index) + part.message)
        parts.append(part)
    worst = max(parts, key=lambda part: -1.0 if part.gap is None else part.gap)
    return replace(worst, periods=tuple(part.periods[0] for part in parts))


def _keeps(cuts: Cuts | None, answer: PeriodDispatch, problem: Problem) -> bool:
    """Whether an answer breaks no cut."""
    if cuts is None or not len(cuts.bounds):
        return True
    states = (answer.point, *answer.after_outages)[: cuts.weights.shape[1]]
    x = np.array([point.at_ports(problem.periods[0].scenario.ports) for point in states])
    return bool(np.all(np.tensordot(cuts.weights, x, 3) <= cuts.bounds + 1e-6))
