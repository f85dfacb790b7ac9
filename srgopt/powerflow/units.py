"""What the dispatch and the power flow both need to know of the plants."""

import numpy as np

from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.errors import Fault, InputError
from srgopt.system.plants import OFF, Commitment
from srgopt.system.point import Configuration, OperatingPoint
from srgopt.system.scenario import Scenario


def running(scenario: Scenario, configuration: Configuration) -> Bools:
    """The generators that are in service, and neither switched off nor lost."""
    live = scenario.network.live_generators & ~scenario.lost_generators
    live[[row - 1 for row in configuration.stopped]] = False
    return live


def connected(scenario: Scenario, configuration: Configuration) -> Bools:
    """The converters that are neither switched off nor lost."""
    states = [configuration.choice(plant.name) != OFF for plant in scenario.converters]
    return np.array(states, dtype=bool) & ~scenario.lost_converters


def ports_on(scenario: Scenario, configuration: Configuration) -> Bools:
    """The same for all of `scenario.ports`."""
    machines = running(scenario, configuration)[[machine.row for machine in scenario.machines]]
    return np.append(connected(scenario, configuration), machines)


def reactive_shares(scenario: Scenario, regulating: Bools) -> tuple[Floats, Floats]:
    """Each regulating generator's least Q, and its share of what its bus gives beyond their sum.

    Units on one bus stand at the same share of their range. The share is NaN where that rule is
    not linear: with a capability curve, or with ranges of which only some have no end.
    """
    network, units = scenario.network, scenario.network.generators
    rows, size = network.rows(units.bus), len(network.buses)

    def total(values: np.ndarray) -> Floats:
        return np.bincount(rows, np.where(regulating, values, 0.0), size)[rows].astype(float)

    count, limits = total(np.ones(len(rows))), np.array([units.q_min_mvar, units.q_max_mvar])
    alike = (count == 1) | (total(np.isinf(limits).all(axis=0)) == count)
    low, high = np.where(alike | np.isinf(limits), [[0.0], [1.0]], limits)
    curved = np.isinf(limits).any(axis=0)
    curved[[unit for unit, lines in enumerate(units.capability) if lines]] = True
    span = np.maximum(high - low, 0.0) + 1e-10
    shares = np.where(regulating, span / np.where(regulating, total(span), 1.0), 0.0)
    return low, np.where(regulating & ~alike & (total(curved) > 0), np.nan, shares)


def balancing(scenario: Scenario, generators: Bools, converters: Bools) -> tuple[Ints, Ints]:
    """Of these generators and converters, the one unit that balances each island.

    It is the largest generator on the reference bus, else the island's largest generator. With no
    generator, a converter is picked in the same way, and it then holds its bus's voltage. A
    generator that gives a set Q is the last resort, unless it is on the reference bus. The end of
    a DC line comes after even that.
    """
    network, count = scenario.network, len(generators)
    buses = np.concatenate([network.rows(network.generators.bus), scenario.converter_rows])
    size = np.concatenate([network.generators.p_max_mw, scenario.ratings_mva])
    elsewhere = ~np.isin(buses, scenario.reference_rows)
    set_q = np.append(~network.generators.holds_voltage, np.zeros(len(converters), dtype=bool))
    dc_end = np.append(network.generators.dc_line > 0, np.zeros(len(converters), dtype=bool))
    converter = np.arange(len(buses)) >= count
    order = np.lexsort((-size, set_q, elsewhere, converter, set_q & elsewhere, dc_end))
    order = order[np.concatenate([generators, converters])[order]]
    units = order[np.unique(network.islands[buses[order]], return_index=True)[1]]
    return units[units < count], units[units >= count] - count


def balancing_in(scenario: Scenario, configuration: Configuration) -> tuple[Ints, Ints]:
    """`balancing`, among the plants that are on in a configuration."""
    return balancing(scenario, running(scenario, configuration), connected(scenario, configuration))


def participation(scenario: Scenario) -> Floats:
    """Each generator's stated weight in taking up lost power. The end of a DC line has none."""
    weights = np.zeros(len(scenario.case.generators))
    for change in scenario.generator_changes:
        if change.participation is not None:
            weights[scenario.generator_rows(change)] = change.participation
    return weights * (scenario.case.generators.dc_line == 0)


def pickup_shares(scenario: Scenario, generators: Bools) -> Floats:
    """The share of a lost plant's power that each of these generators takes up in its island.

    All are 0 if none there has a weight. The balancing unit always takes whatever is left.
    """
    network = scenario.network
    at = network.islands[network.rows(network.generators.bus)]
    lost = np.append(
        at[scenario.lost_generators],
        network.islands[scenario.converter_rows[scenario.lost_converters]],
    )
    weights = participation(scenario) * generators * np.isin(at, lost)
    return weights / (weights.sum() or 1.0)


def regulating(scenario: Scenario, generators: Bools, slack_units: Ints) -> Bools:
    """Those of these generators that hold their bus's voltage. The others keep their Q."""
    holds = generators & scenario.network.generators.holds_voltage
    holds[slack_units] = True
    return holds


def converter_limits(scenario: Scenario) -> Floats:
    """Four rows: each converter's least and most MW, and its least and most Mvar."""
    limits = [
        (
            plant.p_min_mw,
            plant.p_max_mw,
            -np.inf if plant.q_min_mvar is None else plant.q_min_mvar,
            np.inf if plant.q_max_mvar is None else plant.q_max_mvar,
        )
        for plant in scenario.converters
    ]
    return np.array(limits, dtype=float).reshape(-1, 4).T


def commitments(scenario: Scenario) -> dict[int, Commitment]:
    """The rules of each generator in service that the scenario changes, by its row from 0."""
    merged: dict[int, dict[str, object]] = {}
    for change in scenario.generator_changes:
        given = change.model_dump(include=set(Commitment.model_fields), exclude_defaults=True)
        for row in scenario.generator_rows(change).tolist():
            if scenario.network.live_generators[row]:
                merged.setdefault(row, {}).update(given)
    return {row: Commitment.model_validate(given) for row, given in merged.items()}


def mvar_per_mw(scenario: Scenario) -> Floats:
    """The Mvar that goes with each MW shed at a bus."""
    buses = scenario.network.buses
    return np.divide(
        buses.load_mvar, buses.load_mw, out=np.zeros(len(buses)), where=buses.load_mw > 0
    )


def require_costs(scenario: Scenario) -> None:
    """Refuse a scenario in which a generator in service has no cost."""
    network = scenario.network
    faults = [
        Fault(
            network.source,
            f"generator {row + 1} at bus {network.generators.bus[row]}",
            "it has no cost: give it cost_per_mwh under [[generator]] in a scenario",
        )
        for row in np.flatnonzero(network.live_generators)
        if network.generators.cost[row] is None
    ]
    if faults:
        raise InputError(faults)


def cost_per_hour(scenario: Scenario, point: OperatingPoint) -> float:
    """What a point costs to run, with its options and disconnections but without starts."""
    require_costs(scenario)
    on = running(scenario, point.configuration)
    units, outputs = scenario.network.generators, (*point.generator_p_mw, *point.generator_q_mvar)
    curves = zip((*units.cost, *units.reactive_cost), outputs, (*on, *on), strict=True)
    total = sum(cost(output) for cost, output, runs in curves if runs and cost)
    for row, rules in commitments(scenario).items():
        total += rules.running_cost_per_hour if on[row] else rules.disconnect_cost_per_hour
    for plant, p_mw in zip(scenario.converters, point.converter_p_mw, strict=True):
        total += plant.energy_cost(p_mw) + plant.choices[point.configuration.choice(plant.name)]
    return float(total)
