"""The dispatch with headroom for forecast errors, in its regions and under its current limits.

That headroom depends on the dispatch. It is taken from the last one, until it is enough.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from srgopt.certification.region import RegionSet
from srgopt.dispatch.problem import Cuts, Dispatch, Period, PeriodDispatch, Problem
from srgopt.powerflow.spread import SPARE, Spread, spread_of
from srgopt.powerflow.units import ports_on
from srgopt.system.point import VA, OperatingPoint

MOST_ROUNDS, FREE_ROUNDS = 8, 2
"""After the free rounds a period is held near its start, if that has the headroom. If not, its
headroom only grows. So the choices cannot cycle."""
LEAST_KEPT, MOST_KEPT = 0.02, 0.5
"""The shares of its move that a period keeps when it is held nearer to its start."""
VOLTAGE_WEIGHT = 4
"""A move of voltage counts as this many times as much current."""
_ROUNDING = 5e-8
_STEERING_PU = 1e-3
"""A step of a search may pass a current limit by this much, which the clearance then absorbs."""


def solve_with_headroom(problem: Problem, solve: Callable[[Problem], Dispatch]) -> Dispatch:
    """`solve`, repeated until each period that has errors, and regions or cuts, has headroom."""
    first = list(problem.periods)
    asked = [
        t
        for t, period in enumerate(first)
        if period.scenario.uncertainty and period.scenario.ports and (period.pool or period.cuts)
    ]
    if not asked:
        return solve(problem)

    def spread(t: int, point: OperatingPoint) -> Spread:
        return spread_of(first[t].scenario, problem.outages, point, problem.holds)

    for t in asked:
        if (start := first[t].start) and first[t].spread is None:
            first[t] = replace(first[t], spread=spread(t, start))
    periods, nearer = list(first), dict[int, Period]()
    for count in range(MOST_ROUNDS):
        found = solve(replace(problem, periods=tuple(periods)))
        if found.status == "infeasible" and any(periods[t] is not x for t, x in nearer.items()):
            periods = [nearer.get(t, period) for t, period in enumerate(periods)]
            found = solve(replace(problem, periods=tuple(periods)))
        elif found.status == "infeasible" and count == 0 and any(x.pool for x in periods):
            # A start far from the regions may need more headroom than any point in them does.
            found = solve(problem)
        if found.status != "solved":
            break
        answers = list(found.periods)
        for t in asked:
            answers[t] = replace(answers[t], spread=spread(t, answers[t].point))
        found = replace(found, periods=tuple(answers))
        short = {t: share for t in asked if (share := _headroom(periods[t], answers[t])) < 1}
        if not short:
            break
        for t, share in short.items():
            held = periods[t] is nearer.get(t) or count >= FREE_ROUNDS
            if own := _nearer(first[t], answers[t].point, share, 1 + len(problem.outages)):
                nearer[t] = own
            before, now = periods[t].spread, answers[t].spread
            wider = now.joined(before) if now and before and held else now
            moved = replace(periods[t], spread=wider, start=answers[t].point)
            periods[t] = own if own and held else moved
    return found


def _headroom(period: Period, answer: PeriodDispatch) -> float:
    """At least 1 if no error takes it out of its regions or past a current limit."""
    assert answer.spread is not None
    if period.pool:
        return _headroom_in(period.pool[answer.chosen or 0], period, answer.spread)
    count = len(period.scenario.converters)
    currents = [each.current_pu[:count] for each in answer.spread.reaches if each.bounded]
    return float(np.max(currents, initial=0.0) <= 1 + _STEERING_PU)


def _headroom_in(regions: RegionSet, period: Period, spread: Spread) -> float:
    """A state whose errors have no bound is left to the verification."""
    on = np.flatnonzero(ports_on(period.scenario, regions.configuration))
    ports, case = [period.scenario.ports[k] for k in on], period.scenario.case
    reaches = (each.of(on) for each in spread.reaches if each.bounded)
    return min((regions.headroom_for(ports, case, x, _ROUNDING)[0] for x in reaches), default=1.0)


def _nearer(period: Period, point: OperatingPoint, share: float, states: int) -> Period | None:
    """The period held so near to its start that the start's headroom should serve.

    `point` had only this share of the headroom that it needs. None if the start lacks it too.
    """
    start, spread, ports = period.start, period.spread, period.scenario.ports
    if start is None or spread is None or period.cuts is not None:
        return None
    fitting = (each for each in period.pool or () if each.configuration == start.configuration)
    if not any(_headroom_in(each, period, spread) >= 1 for each in fitting):
        return None
    centre, weights = start.at_ports(ports), np.array([1.0, 1.0, VOLTAGE_WEIGHT])
    moved = np.max(abs(point.at_ports(ports) - centre)[:, :VA] * weights)
    kept = np.clip((SPARE - 1) / (SPARE - share) / 2, LEAST_KEPT, MOST_KEPT)
    reach = np.append(kept * moved / weights, np.inf)
    box = Cuts(
        np.zeros((0, states, *centre.shape)), np.zeros(0), 0.0, (centre - reach, centre + reach)
    )
    return replace(period, cuts=box, configuration=start.configuration)
