"""Names the outages that no dispatch can be secured against, even one at a time."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Literal

from srgopt.dispatch.problem import Problem
from srgopt.dispatch.screening import TOLERANCE, states_after, swing_degree
from srgopt.dispatch.solve import solve
from srgopt.dispatch.solvers.exact import central_point
from srgopt.powerflow.limits import violations
from srgopt.system.errors import listed
from srgopt.system.point import OperatingPoint
from srgopt.system.settings import Contingency

Alone = Literal["can be secured alone", "cannot be secured even alone", "not decided"]
SCREEN_EVERY = 6
"""Power flows of all the open outages cost about as much as this many dispatches against one."""
_LISTED = 20


def outages_alone(problem: Problem, expired: Callable[[], bool]) -> dict[Contingency, Alone]:
    """For an infeasible problem of one period, each outage by itself. Empty if they are not why.

    A dispatch in the middle of its limits survives most outages, which so need no solve.
    """
    if len(problem.periods) > 1 or len(problem.outages) < 2:
        return {}
    if not (intact := solve(replace(problem, outages=())).periods):
        return {}
    point = intact[0].point
    point = central_point(replace(problem, outages=()), point) or point
    found: dict[Contingency, Alone] = dict.fromkeys(problem.outages, "can be secured alone")
    left, count = _not_survived(problem, point, problem.outages), 0
    while left and not expired():
        outage, count = left.pop(0), count + 1
        alone = replace(
            problem, periods=(replace(problem.periods[0], start=point),), outages=(outage,)
        )
        central = central_point(alone, point)
        if central and not _not_survived(problem, central, [outage]):
            left = left if count % SCREEN_EVERY else _not_survived(problem, central, left)
        elif (status := solve(alone).status) != "solved":
            found[outage] = "not decided" if status == "failed" else "cannot be secured even alone"
    return found | dict.fromkeys(left, "not decided")


def _not_survived(
    problem: Problem, point: OperatingPoint, outages: Iterable[Contingency]
) -> list[Contingency]:
    """Those after which this dispatch breaks a limit, from the largest swing of the angles down."""
    problem, period = replace(problem, outages=tuple(outages)), problem.periods[0]
    swings = {
        outage: swing_degree(point, state)
        for outage, state in zip(problem.outages, states_after(problem, period, point), strict=True)
        if state is None or violations(period.scenario.after(outage), state, TOLERANCE).breaches
    }
    return sorted(swings, key=lambda outage: -swings[outage])


def in_words(found: Mapping[Contingency, Alone]) -> str:
    if not found:
        return ""
    names = [f'"{x.name}"' for x, own in found.items() if own == "cannot be secured even alone"]
    open_ = sum(own == "not decided" for own in found.values())
    scope = f"the {len(found)} outages" + f", {open_} of them not decided" * bool(open_)
    if not names:
        return f"Of {scope}, none is the obstacle by itself. They conflict with each other."
    return (
        "outages.csv says of each outage whether it can be secured alone. Those that can may still "
        f"conflict.\nOf {scope}, these cannot be secured even alone: {listed(names, _LISTED)}."
    )
