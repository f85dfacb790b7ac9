"""Says why there is no dispatch: what falls short, by how much, and which limits conflict."""

from collections.abc import Sequence

import numpy as np

from srgopt.dispatch.algebra import Tag
from srgopt.dispatch.constraints.status import usable_pools
from srgopt.dispatch.problem import Dispatch, Period, Problem
from srgopt.dispatch.results import active_limits
from srgopt.dispatch.solvers.exact import BROKEN, Attempt
from srgopt.powerflow.units import connected, converter_limits, running
from srgopt.system.errors import listed
from srgopt.system.network import ISOLATED
from srgopt.system.point import Configuration

_LISTED = 6
_UNITS = {
    "stability": "pu of current",
    "voltage band": "pu",
    "angle window": "degrees",
    "capability": "MVA",
    "ramp": "MW",
    "energy": "MWh",
    "P move": "MW",
    "Q move": "Mvar",
    "voltage move": "pu",
}


def plain_obstacle(period: Period, may_shed: bool, states: int = 1) -> str:
    """What rules a period out with no need to solve it. Empty if nothing does."""
    if period.pool is not None and not usable_pools(period, states)[0]:
        room = "room for the forecast errors" if period.spread else "its clearance"
        return (
            f"no set of regions leaves every converter {room} in an allowed configuration"
            if period.pool
            else "there is no set of regions to choose from"
        )
    scenario = period.scenario
    network, configuration = scenario.network, period.configuration or Configuration()
    buses, plants = network.buses, connected(scenario, configuration)
    for plant, on in zip(scenario.converters, plants, strict=True):
        if on and not all(period.unions.get(plant.name, ())):
            return f"the region of {plant.name} is empty"
    dead = (
        ~scenario.energised & (buses.kind != ISOLATED) & (buses.load_mw + 1j * buses.load_mvar != 0)
    )
    if dead.any():
        return (
            f"demand cannot be met: no source is connected to the {buses.load_mw[dead].sum():.6g} "
            f"MW of load at bus {listed(buses.number[dead], _LISTED)}"
        )
    if may_shed or np.any(network.branches.r_pu[network.live_branches] < 0):
        return ""
    supply, units = np.zeros(len(buses)), running(scenario, configuration)
    rows = scenario.converter_rows
    most = np.minimum(converter_limits(scenario)[1], scenario.ratings_mva * buses.vm_max_pu[rows])
    np.add.at(supply, rows[plants], np.maximum(most[plants], 0.0))
    rows = network.rows(network.generators.bus[units])
    np.add.at(supply, rows, np.maximum(network.generators.p_max_mw[units], 0.0))
    giving = buses.shunt_mw < 0
    supply[giving] -= buses.shunt_mw[giving] * buses.vm_max_pu[giving] ** 2
    for reference in scenario.reference_rows:
        island = network.islands == network.islands[reference]
        load, capacity = buses.load_mw[island].sum(), supply[island].sum()
        if load > capacity + BROKEN:
            several = len(scenario.reference_rows) > 1
            where = f" in the island of bus {buses.number[reference]}" if several else ""
            return (
                f"demand cannot be met{where}: the load is {load:.6g} MW and the plants can give "
                f"at most {capacity:.6g} MW, which is {load - capacity:.6g} MW short before losses"
            )
    return ""


def explain(misses: Sequence[Attempt]) -> Dispatch:
    """The answer when none of these attempts, one for each choice tried, was solved."""
    if not misses:
        cause = "no choice of regions and plant states agrees with the plants' own limits and locks"
        return Dispatch("infeasible", message=cause)
    failed = [attempt for attempt in misses if not attempt.infeasible]
    if failed:
        return Dispatch("failed", message=f"the AC solver failed: {failed[0].solution.failure}")
    nearest = min(misses, key=lambda attempt: attempt.solution.objective)
    problem = nearest.formulation.problem
    limits = sorted(active_limits(nearest.solution), key=lambda a: -a.price / a.tag.unit)
    names = [f"{a.name} of {_element(problem, a.tag, a.member)}" for a in limits]
    shortfalls = listed(_shortfalls(nearest), _LISTED, "; ")
    message = f"no feasible dispatch was found: at best, {shortfalls}"
    if names:
        message += f". The limits in conflict: {listed(dict.fromkeys(names), _LISTED)}"
    return Dispatch("infeasible", message=message)


def _shortfalls(attempt: Attempt) -> list[str]:
    """What the elastic model had to break, the largest first."""
    problem, x, found = attempt.formulation.problem, attempt.solution.x, []
    for tag, up, down in attempt.slacks:
        broken = x[up] - x[down]
        places = np.flatnonzero(abs(broken) > BROKEN)
        members = np.broadcast_to(tag.members, broken.shape)
        if tag.element == "bus":
            unit = "MW" if tag.limit == "active balance" else "Mvar"
            for sign, words in ((-1, "of demand cannot be met"), (1, "cannot be absorbed")):
                rows = sorted(
                    (k for k in places if sign * broken[k] > 0), key=lambda k: -abs(broken[k])
                )
                if rows:
                    size = abs(broken[rows].sum())
                    numbers = problem.periods[0].scenario.network.buses.number[members[rows]]
                    where = listed(numbers, _LISTED) + _when(problem, tag)
                    found.append((size, f"{size / tag.unit:.4g} {unit} {words} at bus {where}"))
            continue
        for k in places:
            size, unit = abs(broken[k]), _UNITS.get(str(tag.limit), "")
            amount = f" by {size / tag.unit:.4g} {unit}" if unit else ""
            who = _element(problem, tag, members[k])
            found.append((size, f"the {tag.limit} limit of {who} is broken{amount}"))
    return [text for _, text in sorted(found, reverse=True)]


def _element(problem: Problem, tag: Tag, member: int) -> str:
    scenario = problem.periods[tag.period].scenario
    network = scenario.network
    if tag.element == "bus":
        name = f"bus {network.buses.number[member]}"
    elif tag.element == "load":
        name = f"the load at bus {network.buses.number[member]}"
    elif tag.element == "branch":
        branches = network.branches
        name = f"branch {member + 1} ({branches.from_bus[member]} to {branches.to_bus[member]})"
    elif tag.element == "generator":
        name = f"generator {member + 1} at bus {network.generators.bus[member]}"
    else:
        name = scenario.ports[member].name
    return name + _when(problem, tag)


def _when(problem: Problem, tag: Tag) -> str:
    period = f" in period {tag.period + 1}" if len(problem.periods) > 1 else ""
    return period + (f" after outage {problem.outages[tag.state - 1].name!r}" if tag.state else "")
