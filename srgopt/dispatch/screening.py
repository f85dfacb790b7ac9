"""Keeps out of the model the outages that do not bind.

The model starts with none. Each answer is put through the power flow of every outage left out, and
the worst for each broken limit joins the model, until an answer breaks nothing after any.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from srgopt.certification.region import RegionSet
from srgopt.dispatch.constraints.clearance import usable_load_bands
from srgopt.dispatch.constraints.status import usable_pools
from srgopt.dispatch.problem import Cuts, Dispatch, Period, PeriodDispatch, Problem
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.limits import violations
from srgopt.system.errors import SolverError
from srgopt.system.point import OperatingPoint

UNSCREENED = 4
"""So few outages are quicker to model than to screen. It is also what a first round adds."""
TOLERANCE = 5e-8
"""For a state that is left out. It is half of what verification allows at a region's edge."""
States = list[OperatingPoint | None]
"""After each outage. None where there is no power flow."""


def is_screened(problem: Problem) -> bool:
    """Room for forecast errors, literal unions and a runner-up's states are only in the model."""
    simple = not any(
        period.spread or period.unions or (problem.runner_up and len(period.pool or ()) > 1)
        for period in problem.periods
    )
    return len(problem.outages) > UNSCREENED and simple


def solve_screened(problem: Problem, solve: Callable[[Problem], Dispatch]) -> Dispatch:
    """The dispatch that `solve` would give with every outage, from models that have only some."""
    modelled = sorted({k for period in problem.periods for k in period.modelled})
    periods = list(problem.periods)
    near: list[States | None] = [list(each.after_start) or None for each in periods]
    while True:
        if 2 * len(modelled) > len(problem.outages):
            modelled = list(range(len(problem.outages)))  # The rest cost more to screen.
        asked = tuple(_with_only(*pair, modelled) for pair in zip(periods, near, strict=True))
        outages = tuple(problem.outages[k] for k in modelled)
        found = solve(replace(problem, periods=asked, outages=outages))
        if found.status != "solved":
            return found
        worst: dict[object, tuple[tuple[float, float], int]] = {}
        answers = []
        for t, answer in enumerate(found.periods):
            known = dict(zip(modelled, answer.after_outages, strict=True))
            states = near[t] = states_after(problem, periods[t], answer.point, known)
            for k in (k for k in range(len(states)) if k not in known):
                for limit, size in _broken(problem, periods[t], answer, k, states[k]):
                    worst[t, limit] = max(worst.get((t, limit), (size, k)), (size, k))
            after = tuple(state or answer.point for state in states)
            answers.append(replace(answer, after_outages=after, modelled=tuple(modelled)))
        if not worst:
            return replace(found, periods=tuple(answers))
        # The most severe go first, since they often settle the others, or show that nothing can.
        ranked = sorted({k for _, k in worst.values()}, key=lambda k: -_severity(answers, near, k))
        modelled = sorted([*modelled, *ranked[: max(UNSCREENED, len(modelled))]])
        # With cuts, the offsets of the states that are left out go with the start.
        periods = [replace(x, start=y.point) for x, y in zip(periods, answers, strict=True)]


def states_after(
    problem: Problem,
    period: Period,
    point: OperatingPoint,
    known: dict[int, OperatingPoint] | None = None,
) -> States:
    """By the power flow, but for those that are `known`."""

    def state(k: int) -> OperatingPoint | None:
        try:
            case = OperatingCase(period.scenario, problem.outages[k])
            return settle(case, point, problem.holds).point
        except SolverError:
            return None

    return [(known or {}).get(k) or state(k) for k in range(len(problem.outages))]


def _with_only(period: Period, near: States | None, modelled: Sequence[int]) -> Period:
    """The period, whose cuts take each state that is left out to move with the intact one."""
    cuts, start, ports = period.cuts, period.start, period.scenario.ports
    if cuts is None or cuts.weights.shape[1] == 1:
        return period
    kept = [0, *(k + 1 for k in modelled)]
    others = np.delete(cuts.weights, kept, axis=1)
    weights, bounds = cuts.weights[:, kept], cuts.bounds
    weights[:, 0] += others.sum(axis=1)
    if start and near:
        states = np.array([(each or start).at_ports(ports) for each in (start, *near)])
        bounds = bounds - np.tensordot(others, np.delete(states - states[0], kept, axis=0), 3)
    return replace(period, cuts=replace(cuts, weights=weights, bounds=bounds))


def _broken(
    problem: Problem, period: Period, answer: PeriodDispatch, k: int, state: OperatingPoint | None
) -> Iterator[tuple[object, tuple[float, float]]]:
    """Each limit that the state after outage k breaks, and by how much."""
    if state is None:
        yield k, (np.inf, 0.0)
        return
    scenario, ports = period.scenario.after(problem.outages[k]), period.scenario.ports
    here, intact = state.at_ports(ports), answer.point.at_ports(ports)
    names = [port.name for port in ports]
    # Any breach of a limit of zero has the same overshoot, so the plant's own move ranks those.
    moved = dict(zip(names, abs(state.converter_p_mw - answer.point.converter_p_mw), strict=False))
    for breach in violations(scenario, state, TOLERANCE).breaches:
        yield breach.limit, (breach.overshoot, moved.get(breach.limit[0], 0.0))
    if period.pool:
        usable = usable_pools(period, 2)[1][answer.chosen or 0]
        on = [j for j in usable if not (j < len(moved) and scenario.lost_converters[j])]
        regions = RegionSet({names[j]: usable[j] for j in on}, state.configuration)
        rows = regions.turned(list(regions.regions), here[on]) if period.turning else here[on]
        for j, row in zip(on, rows, strict=True):
            if not usable[j].contains(row, TOLERANCE):
                yield (j, "region"), (float(abs(here[j] - intact[j]).max()), 0.0)
        taken = period.pool[answer.chosen or 0]
        if taken.load_vm_pu:
            buses, (low, high) = usable_load_bands(taken, period.scenario, None, k + 1)
            outside = np.maximum(low - state.vm_pu[buses], state.vm_pu[buses] - high)
            for j in np.flatnonzero(outside > TOLERANCE).tolist():
                yield (j, "load"), (float(outside[j]), 0.0)
    if period.cuts is not None and period.cuts.weights.shape[1] > 1:
        yield from _broken_cuts(period.cuts, k + 1, here)


def _broken_cuts(
    cuts: Cuts, state: int, coordinates: np.ndarray
) -> Iterator[tuple[object, tuple[float, float]]]:
    """Those on this state alone, such as the edges of a region or of a model's range."""
    used = np.asarray(cuts.weights.any(axis=(2, 3)))
    for row in np.flatnonzero(used[:, state] & (used.sum(axis=1) == 1)):
        weights = cuts.weights[row, state]
        if (excess := float(np.sum(weights * coordinates) - cuts.bounds[row])) > TOLERANCE:
            yield weights.tobytes(), (excess, 0.0)


def _severity(answers: Sequence[PeriodDispatch], near: Sequence[States | None], k: int) -> float:
    """The swing that outage k causes in the worst period."""
    pairs = zip(answers, near, strict=True)
    return max(swing_degree(answer.point, own[k] if own else None) for answer, own in pairs)


def swing_degree(intact: OperatingPoint, after: OperatingPoint | None) -> float:
    """How far an outage turns the bus angles against each other."""
    return float(np.ptp(after.va_degree - intact.va_degree)) if after else np.inf
