"""Names the outages that no dispatch can be secured against, even one at a time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from srgopt.dispatch.problem import Problem
from srgopt.dispatch.screening import states_after, swing_degree
from srgopt.dispatch.solve import solve
from srgopt.system.errors import listed

PATIENCE = 12
"""Outages are tried from the most severe down, until so many in a row can be secured."""
_LISTED = 20


def outage_obstacles(problem: Problem, expired: Callable[[], bool]) -> str:
    """In words, for a problem of one period that is infeasible. Empty if outages are not why."""
    if len(problem.periods) > 1 or len(problem.outages) < 2:
        return ""
    if not (intact := solve(replace(problem, outages=())).periods):
        return ""
    point = intact[0].point
    period = replace(problem.periods[0], start=point)
    swings = [swing_degree(point, state) for state in states_after(problem, period, point)]
    names, passed, tried = [], 0, 0
    for k in np.argsort(np.negative(swings), kind="stable"):
        if passed == PATIENCE or expired():
            break
        alone = solve(replace(problem, periods=(period,), outages=(problem.outages[k],)))
        names += [f'"{problem.outages[k].name}"'] * (alone.status == "infeasible")
        passed, tried = 0 if alone.status == "infeasible" else passed + 1, tried + 1
    count = len(problem.outages)
    scope = (
        f"the {count} outages" if tried == count else f"the {tried} most severe of {count} outages"
    )
    if not names:
        return f"Of {scope}, none is the obstacle by itself. They conflict with each other."
    return f"Of {scope}, these cannot be secured even alone: {listed(names, _LISTED)}."
