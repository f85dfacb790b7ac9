"""The dispatch's one entry point."""

from srgopt.dispatch.exact import Clock, solve_exact, with_outages
from srgopt.dispatch.problem import Dispatch, Problem
from srgopt.dispatch.results import read_periods
from srgopt.dispatch.units import require_costs


def solve(problem: Problem) -> Dispatch:
    """The cheapest AC-feasible dispatch that was found, or why there is none."""
    require_costs(problem.periods[0].scenario)
    if any(period.pool is not None for period in problem.periods) or problem.correction:
        raise NotImplementedError("pools and corrections")
    near = [with_outages(problem, p.scenario, p.start) for p in problem.periods if p.start]
    clock = Clock.allowing(problem.options.time_limit_s)
    attempt = solve_exact(problem, {}, near if len(near) == len(problem.periods) else None, clock)
    if attempt.solved:
        return Dispatch("solved", read_periods(attempt))
    return Dispatch("infeasible" if attempt.infeasible else "failed", (), attempt.solution.failure)
