"""What a whole scenario must satisfy. Whether demand can be met is for the dispatch to say."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from srgopt.system.arrays import Bools
from srgopt.system.dc_ends import dc_end_faults
from srgopt.system.errors import Fault, InputError, listed
from srgopt.system.limits import MAX_BUSES, MAX_CONVERTERS, MAX_PERIODS, check_size
from srgopt.system.network import ISOLATED
from srgopt.system.plants import Converter, GeneratorChange
from srgopt.system.scenario import Scenario
from srgopt.system.schema import parse_table, suggestion
from srgopt.system.settings import Contingency, Table
from srgopt.system.validate_network import limit_faults, network_faults, row_faults
from srgopt.system.validate_outages import contingency_faults
from srgopt.system.validate_plants import commitment_faults, converter_faults, name_faults, named
from srgopt.system.whatif import WhatIf

_LISTED = 12


def check_scenario(scenario: Scenario) -> None:
    """Raise `InputError` with every fault of a scenario, however it was built or changed."""
    file = scenario.source
    check_size(len(scenario.case.buses), MAX_BUSES, "buses", scenario.case.source)
    check_size(len(scenario.converters), MAX_CONVERTERS, "converters", file)
    faults = [*network_faults(scenario.case), *_schema_faults(scenario)] or [
        *table_faults(file, scenario.converters, scenario.contingencies, scenario.whatifs),
        *placement_faults(scenario),
    ]
    if faults:
        raise InputError(faults)


def check_costs(scenario: Scenario) -> None:
    """Raise `InputError` if a generator in service has no price."""
    network = scenario.network
    unpriced = network.live_generators & np.array(
        [c is None for c in network.generators.cost], bool
    )
    if unpriced.any():
        buses = bus_list(np.unique(network.generators.bus[unpriced]))
        cause = (
            f"the case gives no cost for the generators at {buses}; add a cost table to the "
            "case, or give each a [[generator]] table with bus and cost_per_mwh in a scenario "
            "(`srgopt init` writes one)"
        )
        raise InputError.at(scenario.source, "", cause)


def table_faults(
    file: str,
    converters: tuple[Converter, ...],
    contingencies: tuple[Contingency, ...],
    whatifs: tuple[WhatIf, ...],
) -> Iterator[Fault]:
    """The faults that can be found without the case."""
    yield from name_faults("converter", (plant.name for plant in converters), file)
    yield from name_faults("contingency", (outage.name for outage in contingencies), file)
    yield from name_faults("whatif", (whatif.name for whatif in whatifs), file)
    for plant in converters:
        yield from converter_faults(plant, file)


def placement_faults(scenario: Scenario, all_sources_known: bool = True) -> Iterator[Fault]:
    """The faults of the tables against the case, and of the network that they make together."""
    yield from _reference_faults(scenario)
    yield from dc_end_faults(scenario.case, scenario.converters, scenario.source)
    yield from horizon_faults(scenario)
    yield from _machine_faults(scenario)
    if scenario.paper.band_hz[0] >= scenario.paper.band_hz[1]:
        yield Fault(scenario.source, "paper: band_hz", "must run from a lower to a higher value")
    if scenario.paper.tau[0] > scenario.paper.tau[1]:
        yield Fault(scenario.source, "paper: tau", "must run from a lower to a higher value")
    numbers, rows = set(scenario.case.buses.number.tolist()), len(scenario.case.branches)
    placed = tuple(plant for plant in scenario.converters if plant.bus in numbers)
    sound = replace(scenario, converters=placed).with_settings(
        branches_out=tuple(row for row in scenario.settings.branches_out if row <= rows)
    )
    yield from limit_faults(sound.network)
    yield from _generator_limit_faults(sound)
    yield from _cut_off_faults(sound)
    if all_sources_known and len(placed) == len(scenario.converters):
        yield from _island_faults(sound)


def _schema_faults(scenario: Scenario) -> Iterator[Fault]:
    """Faults in values that were changed after loading, which `model_copy` does not check."""
    tables: list[tuple[str, Table]] = [
        ("network", scenario.settings),
        ("stability", scenario.stability),
        ("dynamics", scenario.dynamics),
        ("paper", scenario.paper),
        ("uncertainty", scenario.uncertainty),
        *((named("converter", plant.name), plant) for plant in scenario.converters),
        *((_change_place(change), change) for change in scenario.generator_changes),
        *((named("contingency", outage.name), outage) for outage in scenario.contingencies),
    ]
    for place, table in tables:
        data = table.model_dump(warnings=False)
        yield from parse_table(type(table), data, scenario.source, place)[1]


def _change_place(change: GeneratorChange) -> str:
    return f"generator at bus {change.bus}"


def bus_list(numbers: Iterable[int]) -> str:
    names = list(numbers)
    return ("bus " if len(names) == 1 else "buses ") + listed(names, _LISTED)


def _reference_faults(scenario: Scenario) -> Iterator[Fault]:
    file, case, settings = scenario.source, scenario.case, scenario.settings
    kinds = dict(zip(case.buses.number.tolist(), case.buses.kind.tolist(), strict=True))
    sites = [(named("converter", plant.name) + ": bus", plant.bus) for plant in scenario.converters]
    if settings.infinite_bus is not None:
        sites.append(("network: infinite_bus", settings.infinite_bus))
    for place, bus in sites:
        if bus not in kinds:
            yield Fault(file, place, f"there is no bus {bus} in the case")
        elif kinds[bus] == ISOLATED:
            yield Fault(file, place, f"bus {bus} is marked as isolated (type 4) in the case")
    for change in scenario.generator_changes:
        place = _change_place(change)
        yield from commitment_faults(change, file, place)
        rows = (np.flatnonzero(case.generators.bus == change.bus) + 1).tolist()
        if change.bus not in kinds:
            yield Fault(file, place, f"there is no bus {change.bus} in the case")
        elif not rows:
            fed = bus_list(np.unique(case.generators.bus))
            yield Fault(file, place, f"the case has no generator there; it has them at {fed}")
        elif change.index is None and not len(scenario.generator_rows(change)):
            yield Fault(file, place, f"only ends of DC lines are there; give index, one of {rows}")
        elif change.index not in (None, *rows):
            cause = f"row {change.index} of the case's generators is not at this bus; {rows} are"
            yield Fault(file, f"{place}: index", cause)
    count = len(case.branches)
    beyond = f"there is no branch {{}}: the case has {count}, counted by row from 1"
    for row in settings.branches_out:
        if row > count:
            yield Fault(file, "network: branches_out", beyond.format(row))
    yield from contingency_faults(scenario)


def _generator_limit_faults(scenario: Scenario) -> Iterator[Fault]:
    network, units = scenario.network, scenario.network.generators
    changed: Bools = np.zeros(len(units), dtype=bool)
    for change in scenario.generator_changes:
        changed[scenario.generator_rows(change)] = True
    for low_key, high_key in (("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")):
        low, high = getattr(units, low_key), getattr(units, high_key)
        wrong = network.live_generators & (low > high)
        cause = f"the generator at bus {{}} has {low_key} ({{:g}}) above {high_key} ({{:g}})"
        yield from row_faults(network.source, "gen", wrong & ~changed, cause, units.bus, low, high)
        yield from row_faults(scenario.source, "gen", wrong & changed, cause, units.bus, low, high)


def _cut_off_faults(scenario: Scenario) -> Iterator[Fault]:
    """Converters that no branch reaches, and that have nothing to feed at their own bus."""
    network, buses = scenario.network, scenario.network.buses
    alone = (np.bincount(network.islands)[network.islands] == 1) & (buses.kind != ISOLATED)
    busy = (scenario.case.buses.load_mw != 0) | (buses.number == scenario.settings.infinite_bus)
    busy |= np.isin(buses.number, network.generators.bus[network.live_generators])
    for plant, row in zip(scenario.converters, scenario.converter_rows, strict=True):
        if alone[row] and not busy[row]:
            cause = f"bus {plant.bus} is isolated: no branch in service reaches it"
            yield Fault(scenario.source, named("converter", plant.name) + ": bus", cause)


def _island_faults(scenario: Scenario) -> Iterator[Fault]:
    network, buses, file = scenario.network, scenario.network.buses, scenario.source
    dead = ~scenario.energised & (buses.kind != ISOLATED)
    starved = np.unique(network.islands[dead & ((buses.load_mw != 0) | (buses.load_mvar != 0))])
    for island in starved[:_LISTED]:
        inside = network.islands == island
        cause = (
            f"this island has {buses.load_mw[inside].sum():g} MW of load but no source: no "
            "generator or converter in service is connected to it"
        )
        yield Fault(file, bus_list(buses.number[inside]), cause)
    if len(starved) > _LISTED:
        yield Fault(file, "", f"{len(starved) - _LISTED} more islands have load but no source")
    if not len(starved) and not scenario.energised.any():
        yield Fault(file, "", "the network has no source: no generator or converter is in service")
    elif np.any(dead & (buses.number == scenario.settings.infinite_bus)):
        cause = f"no generator or converter in service feeds bus {scenario.settings.infinite_bus}"
        yield Fault(file, "network: infinite_bus", cause)


def _machine_faults(scenario: Scenario) -> Iterator[Fault]:
    file, data = scenario.source, scenario.dynamic_data
    if data is None:
        return
    if scenario.dynamics.load_model != "impedance":
        cause = "with dynamic data a load is an impedance, so leave this key out"
        yield Fault(file, "dynamics: load_model", cause)
    for name in {x.name for x in data.machines} & {plant.name for plant in scenario.converters}:
        yield Fault(file, named("converter", name), "a machine has this name; choose another")


def horizon_faults(scenario: Scenario) -> Iterator[Fault]:
    horizon = scenario.horizon
    if horizon is None:
        return
    file, count = scenario.source, len(horizon.times)
    if not 0 < count <= MAX_PERIODS:
        yield Fault(file, "horizon", f"has {count:,} periods, but needs 1 to {MAX_PERIODS:,}")
    if not 0 < horizon.period_hours < np.inf:
        yield Fault(file, "horizon: period_hours", "must be a finite number above 0")
    if not np.isfinite(horizon.load_scale).all():
        yield Fault(file, "horizon: load_scale", "must be finite in every period")
    names = [plant.name for plant in scenario.converters]
    for name in {*horizon.available_mw, *horizon.cost_per_mwh} - set(names):
        yield Fault(file, named("horizon:", name), f"no such converter; {suggestion(name, names)}")
    for name, values in (("load_scale", horizon.load_scale), *horizon.available_mw.items()):
        if len(values) != count or not np.all(values >= 0):
            yield Fault(file, f"horizon: {name}", f"needs {count} values, each 0 or more")
    units = len(scenario.case.generators.bus)
    for row in horizon.generator_cost_per_mwh:
        if not 1 <= row <= units:
            yield Fault(file, f"horizon: generator {row}", f"the case's rows are 1 to {units}")
    for owner, prices in (*horizon.cost_per_mwh.items(), *horizon.generator_cost_per_mwh.items()):
        if len(prices) != count or np.isinf(prices).any():
            yield Fault(file, f"horizon: price of {owner}", f"needs {count} finite values")
