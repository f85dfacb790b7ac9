"""The order in which to make a correction's changes, from eigenvalues at every step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from srgopt.dynamics.modal.modes import Mode
from srgopt.powerflow.limits import Breach
from srgopt.search.study import Study
from srgopt.studies.check.judge import Judge, critical_mode
from srgopt.studies.common.given import Given
from srgopt.studies.common.results import PeriodResult
from srgopt.studies.common.verify import breaches
from srgopt.studies.correct.changes import Change, Changes
from srgopt.system.errors import SolverError

WORSE_PER_S = 0.01
"""A step makes things worse if it moves the critical mode this much to the right."""
NOTABLE_PER_S = 0.5
"""Growth that differs by this much, summed over the steps, matters more than a broken limit."""
STATES = 150
"""About how many states the search for an order may solve in a small system with no outages."""
SMALL_BUSES = 25
ALL_ORDERS = 4
"""Up to this many changes, every order is compared."""


@dataclass(frozen=True, eq=False)
class Move:
    """One step. Its modes are the limiting ones of all states, and None with no power flow."""

    change: Change
    cost: float | None
    """What it adds to the running cost of the period. Shed load has no price in that."""
    mode_before: Mode | None
    mode_after: Mode | None
    stable_after: bool | None
    warnings: tuple[str, ...]
    """How it makes things worse, if it does."""


def in_order(
    study: Study, given: Given, changes: Changes, start: PeriodResult | None, end: PeriodResult
) -> tuple[Move, ...]:
    """The moves from `start`, which is None if it has no power flow, to `end`.

    The order does the least harm on the way, and among such orders it helps soonest.
    """
    todo = changes.to(end.point)
    known: dict[frozenset[Change], PeriodResult | None] = {frozenset(): start, frozenset(todo): end}

    def state(done: Sequence[Change]) -> PeriodResult | None:
        key = frozenset(done)
        if key not in known:
            try:
                point = replace(given, point=changes.applied(end.point, done)).solved()
                known[key] = Judge(study, point.shed_mw).verify(point, quick=True)
            except SolverError:
                known[key] = None
        return known[key]

    def states(path: Sequence[Change]) -> list[PeriodResult | None]:
        return [state(path[:count]) for count in range(len(path) + 1)]

    def harm(path: Sequence[Change]) -> tuple[float, ...]:
        visited = states(path)
        reals = [_real(each) for each in visited]
        return (
            sum(not math.isfinite(real) for real in reals[1:]),
            sum(b - a for a, b in pairwise(reals) if WORSE_PER_S < b - a < math.inf),
            round(sum(real for real in reals if 0 < real < math.inf) / NOTABLE_PER_S),
            sum(len(_newly_broken(a, b, start)) for a, b in pairwise(visited)),
            sum(filter(math.isfinite, reals)),
        )

    # A beam search over the sets of changes made, narrower where that costs more.
    count = max(len(todo), 1)
    effort = len(study.models(end.point.configuration)) * max(
        end.scenario.energised.sum() / SMALL_BUSES, 1
    )
    budget = STATES if count <= ALL_ORDERS else int(STATES / effort)
    width, choices = max(budget // count**2, 1), max(budget // count, 1)
    ranked = sorted(todo, key=lambda change: harm([change]))
    paths: list[tuple[Change, ...]] = [()]
    for step in range(len(todo)):
        study.progress(f"Ordering the moves, step {step + 1} of {len(todo)}")
        longer = [
            (*path, change)
            for path in paths
            for change in [each for each in ranked if each not in path][:choices]
        ]
        best: dict[frozenset[Change], tuple[Change, ...]] = {}
        for path in sorted(longer, key=harm):
            best.setdefault(frozenset(path), path)
        paths = list(best.values())[:width]
    steps = zip(paths[0], pairwise(states(paths[0])), strict=True)
    return tuple(_move(given, change, *pair, start) for change, pair in steps)


def _mode(result: PeriodResult | None) -> Mode | None:
    return None if result is None else critical_mode(result)[0]


def _real(result: PeriodResult | None) -> float:
    """The limiting mode's real part, plus what a damping rule demands beyond the decay rate."""
    mode = _mode(result)
    if result is None or mode is None:
        return math.inf
    return max(mode.real_per_s, mode.excess_per_s - result.scenario.stability.min_decay_per_s)


def _newly_broken(
    before: PeriodResult | None, after: PeriodResult | None, start: PeriodResult | None
) -> list[Breach]:
    """The limits that a step breaks, which held both before it and at the start."""
    if before is None or after is None:
        return []
    old = {breach.limit for each in (before, start) if each for breach in breaches(each)}
    return [breach for breach in breaches(after) if breach.limit not in old]


def _move(
    given: Given,
    change: Change,
    before: PeriodResult | None,
    after: PeriodResult | None,
    start: PeriodResult | None,
) -> Move:
    broken, warnings = _newly_broken(before, after, start), []
    if broken:
        count = f"{len(broken)} limits, most of all" if broken[1:] else "a limit,"
        worst = max(broken, key=lambda breach: breach.overshoot)
        warnings.append(f"until a later step it breaks {count} at {worst.text}")
    rise = _real(after) - _real(before)
    if after is None:
        warnings.append("there is no power flow after it, so make it together with the next move")
    elif WORSE_PER_S < rise < math.inf:
        state = "stays stable" if after.stable else "is not stable after it"
        warnings.insert(0, f"it moves the critical mode {rise:.2f} 1/s right; the system {state}")
    old, new = (given.cost(each.point) if each else None for each in (before, after))
    cost = None if old is None or new is None else new - old
    stable = None if after is None else after.stable
    return Move(change, cost, _mode(before), _mode(after), stable, tuple(warnings))
