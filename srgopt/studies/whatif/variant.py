"""One variant of a scenario: its changes, and the scenario that they make."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from srgopt.formats.scenario_tables import ScenarioTables
from srgopt.system.dc_ends import dc_ends
from srgopt.system.errors import InputError
from srgopt.system.network import PQ, PV, Network, PolynomialCost
from srgopt.system.plants import Converter, GeneratorChange, Option
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency
from srgopt.system.validate import check_costs, check_scenario
from srgopt.system.whatif import NewGenerator, Removals

Entry = Mapping[str, Any]
SETTINGS = {
    "load_scale": "settings",
    "impedance_scale": "settings",
    "min_decay_per_s": "stability",
    "min_damping_ratio": "stability",
    "load_error": "uncertainty",
    "shortfall": "uncertainty",
}
"""The single values that a what-if replaces, and the part of a Scenario that holds each."""
RENAMED = {"load_error": "load"}
"""Those that have another name there."""


@dataclass(frozen=True, eq=False)
class Variant:
    """One `[[whatif]]`, with one value chosen from each of its sweeps."""

    name: str
    changes: Entry = field(default_factory=dict)
    """Under the keys of `WhatIf`. Those for plants hold lists of tables."""
    family: str = ""
    """The name of the `[[whatif]]`."""
    swept: Mapping[str, object] = field(default_factory=dict)
    """The chosen values, by a short label."""
    description: str = ""


def apply(scenario: Scenario, variant: Variant) -> Scenario:
    """The scenario with these changes. Raises InputError if together they make it invalid."""
    changes = variant.changes
    gone = Removals(**{key: changes[key] for key in Removals.model_fields if key in changes})
    for key, part in SETTINGS.items():
        if key in changes:
            table = getattr(scenario, part)
            table = table.model_validate(table.model_dump() | {RENAMED.get(key, key): changes[key]})
            scenario = replace(scenario, **{part: table})
    scenario = _with_converters(scenario, changes, gone)
    scenario = _with_generators(scenario, changes, gone)
    scenario = replace(
        scenario.with_settings(branches_out=(*scenario.settings.branches_out, *gone.branches_out)),
        contingencies=tuple(x for x in scenario.contingencies if _can_happen(x, scenario, gone)),
    )
    check_scenario(scenario)
    check_costs(scenario)
    return scenario


def read_converter(entry: Entry, file: str) -> Converter:
    """A `[[converter]]` table, read as the scenario's own are. Raises InputError."""
    data = {"network": {"frequency_hz": 1}, "converter": [dict(entry)]}
    tables = ScenarioTables(data, file, case_given=True)
    if tables.faults:
        raise InputError(tables.faults)
    return tables.converters[0]


def changed_converter(plant: Converter, entry: Entry, file: str) -> Converter:
    """The plant with other values. Gains merge as an option's do. Raises InputError."""
    table = plant.model_dump() | dict(entry)
    model, control = entry.get("model", plant.model), entry.get("control", {})
    if isinstance(model, str) and isinstance(control, dict):
        model = plant.model if model.strip().lower() == plant.model else model
        option = Option(name="new", model=model, control=control, cost_per_hour=0)
        table["control"] = plant.model_copy(update={"option": (option,)}).tuning(option.name)[1]
    if plant.storage and isinstance(entry.get("storage"), dict):
        levels = {"initial_mwh", "final_mwh"} if entry["storage"].get("cyclic") else None
        table["storage"] = plant.storage.model_dump(exclude=levels) | entry["storage"]
    changed = read_converter(table, file)
    following = {
        key: sign * changed.rating_mva
        for key, sign in (("p_max_mw", 1), ("p_min_mw", -1))
        if key not in entry and getattr(plant, key) == sign * plant.rating_mva
    }
    return changed.model_copy(update=following)


def _with_converters(scenario: Scenario, changes: Entry, gone: Removals) -> Scenario:
    file, plants = scenario.source, {plant.name: plant for plant in scenario.converters}
    for entry in changes.get("converter", ()):
        plants[entry["name"]] = changed_converter(plants[entry["name"]], entry, file)
    idle = [plants[name].bus for name in gone.converters_out if plants[name].replaces_generators]
    names = {*gone.converters_out, *gone.remove_converters}
    kept = [plant for name, plant in plants.items() if name not in names]
    kept += [read_converter(entry, file) for entry in changes.get("add_converter", ())]
    horizon = scenario.horizon
    if horizon is not None:
        absent = names - {plant.name for plant in kept}
        left = {name: mw for name, mw in horizon.available_mw.items() if name not in absent}
        # A what-if's own price takes the place of the profile's.
        absent |= {x["name"] for x in changes.get("converter", ()) if "cost_per_mwh" in x}
        prices = {name: x for name, x in horizon.cost_per_mwh.items() if name not in absent}
        horizon = replace(horizon, available_mw=left, cost_per_mwh=prices)
    units = scenario.case.generators
    ends = dc_ends(scenario.case, [plants[name] for name in gone.converters_out])
    replaced = np.flatnonzero(np.isin(units.bus, idle) & (units.dc_line == 0))
    case = _stopped(scenario.case, [*replaced, *ends])
    return replace(scenario, case=case, converters=tuple(kept), horizon=horizon)


def _with_generators(scenario: Scenario, changes: Entry, gone: Removals) -> Scenario:
    # Each change is tied to its rows, so that none reaches a generator added at the same bus.
    own = [*scenario.generator_changes]
    if "add_generator" in changes:
        own = [x for change in own for x in _by_row(scenario, change)]
    for entry in changes.get("generator", ()):
        change = GeneratorChange(**entry)
        own = [x for earlier in own for x in _overridden(scenario, earlier, change)]
        own += _by_row(scenario, change)
        if scenario.horizon and change.cost_per_mwh is not None:
            rows, old = scenario.generator_rows(change) + 1, scenario.horizon
            prices = {row: x for row, x in old.generator_cost_per_mwh.items() if row not in rows}
            scenario = replace(scenario, horizon=replace(old, generator_cost_per_mwh=prices))
    case = _stopped(scenario.case, [row - 1 for row in gone.generators_out])
    for entry in changes.get("add_generator", ()):
        unit = NewGenerator(**entry)
        for plant in scenario.converters:
            if plant.bus == unit.bus and plant.replaces_generators:
                cause = f'"{plant.name}" replaces every generator at bus {unit.bus}'
                raise InputError.at(scenario.source, "add_generator", cause)
        case = _with_unit(case, unit)
    return replace(scenario, case=case, generator_changes=tuple(own))


def _by_row(scenario: Scenario, change: GeneratorChange) -> list[GeneratorChange]:
    rows = scenario.generator_rows(change).tolist()
    return [change.model_copy(update={"index": row + 1}) for row in rows]


def _overridden(
    scenario: Scenario, earlier: GeneratorChange, later: GeneratorChange
) -> list[GeneratorChange]:
    """An earlier change with a later one's values, since a later default would not undo it."""
    rows = scenario.generator_rows(later) + 1
    given = later.model_dump(exclude_unset=True, exclude={"index"})
    parts = _by_row(scenario, earlier)
    return [part.model_copy(update=given) if part.index in rows else part for part in parts]


def _can_happen(outage: Contingency, scenario: Scenario, gone: Removals) -> bool:
    """Whether what an outage would take is still there in a variant."""
    if outage.converter:
        return any(plant.name == outage.converter for plant in scenario.converters)
    if outage.generator:
        return bool(scenario.network.live_generators[outage.generator - 1])
    return outage.branch not in gone.branches_out


def _stopped(case: Network, rows: Any) -> Network:
    in_service = case.generators.in_service.copy()
    in_service[rows] = False
    return replace(case, generators=replace(case.generators, in_service=in_service))


def _with_unit(case: Network, unit: NewGenerator) -> Network:
    units, buses = case.generators, case.buses
    here = buses.number == unit.bus
    values = unit.model_dump(exclude={"cost_per_mwh"})
    values |= {"p_mw": 0.0, "q_mvar": 0.0, "vm_pu": buses.vm_pu[here][0], "in_service": True}
    return replace(
        case,
        generators=units.extended(cost=PolynomialCost((0.0, unit.cost_per_mwh)), **values),
        buses=replace(buses, kind=np.where(here & (buses.kind == PQ), PV, buses.kind)),
    )
