"""The faults of a what-if that show without applying it: its keys, names and single values."""

from collections.abc import Iterator, Mapping
from typing import Any

from srgopt.studies.whatif.variant import (
    RENAMED,
    SETTINGS,
    Entry,
    changed_converter,
    read_converter,
)
from srgopt.system.controls import CONTROLS
from srgopt.system.errors import Fault, InputError
from srgopt.system.plants import Converter, GeneratorChange
from srgopt.system.scenario import Scenario
from srgopt.system.schema import parse_table, shown, suggestion
from srgopt.system.settings import Table
from srgopt.system.validate_plants import converter_faults, named
from srgopt.system.whatif import NewGenerator, Removals

PLANT_TABLES: dict[str, type[Table]] = {
    "converter": Converter,
    "generator": GeneratorChange,
    "add_converter": Converter,
    "add_generator": NewGenerator,
}


def change_faults(
    scenario: Scenario, changes: Entry, only: tuple[Any, ...] | None
) -> Iterator[Fault]:
    """The faults of one variant's changes, or `only` of one key, or of one table under a key."""
    for key in changes if only is None else only[:1]:
        value = changes[key]
        if key in SETTINGS:
            table = getattr(scenario, SETTINGS[key])
            data = table.model_dump() | {RENAMED.get(key, key): value}
            yield from (Fault("", key, x.cause) for x in parse_table(type(table), data, "", "")[1])
        elif key in Removals.model_fields:
            yield from _removal_faults(scenario, key, value)
        else:
            for entry in value if only is None else [value[only[1]]]:
                check = _converter_faults if "converter" in key else _generator_faults
                yield from check(scenario, key, entry)


def _removal_faults(scenario: Scenario, key: str, value: object) -> Iterator[Fault]:
    removals, faults = parse_table(Removals, {key: value}, "", "")
    yield from faults
    case = scenario.case
    for item in getattr(removals, key, ()):
        if isinstance(item, str):
            yield from _unknown_converter(scenario, key, item)
            continue
        branch = key == "branches_out"
        kind, count = (
            ("branch", len(case.branches)) if branch else ("generator", len(case.generators))
        )
        if item > count:
            cause = f"there is no {kind} {shown(item)}: the case has {count}, counted by row from 1"
            yield Fault("", key, cause)


def _unknown_converter(scenario: Scenario, place: str, name: str, end: str = "") -> Iterator[Fault]:
    names = [plant.name for plant in scenario.converters]
    if name not in names:
        cause = f"the scenario has no converter {shown(name)}; {suggestion(name, names)}{end}"
        yield Fault("", place, cause)


def _converter_faults(scenario: Scenario, kind: str, entry: Entry) -> Iterator[Fault]:
    name = entry.get("name")
    if not isinstance(name, str):
        yield Fault("", f"{kind}: name", "is required, as text in quotes")
        return
    own = next((plant for plant in scenario.converters if plant.name == name), None)
    if kind == "converter" and own is None:
        new = " (a new plant goes under [[whatif.add_converter]])" * ("bus" in entry)
        yield from _unknown_converter(scenario, kind, name, new)
        return
    start = "" if kind == "converter" else "add_"
    try:
        if own is None or start:
            plant = read_converter(entry, "")
        else:
            plant = changed_converter(own, entry, "")
    except InputError as error:
        yield from (Fault("", start + x.place, _hinted(x, entry)) for x in error.faults)
        return
    place = named("converter", name)
    for fault in converter_faults(plant, ""):
        if fault.place.startswith((f"{place}: control", f"{place}: model")):
            yield Fault("", start + fault.place, fault.cause)
    yield from _bus_faults(scenario, start + place, plant.bus)


def _hinted(fault: Fault, entry: Mapping[str, Any]) -> str:
    """The cause, with a better hint for a gain that was put beside `control`."""
    key = fault.place.rpartition(": ")[2]
    if key in entry and any(key in model.model_fields for model in CONTROLS.values()):
        return f"unknown key; a gain goes in control = {{ {key} = ... }}"
    return fault.cause


def _generator_faults(scenario: Scenario, kind: str, entry: Entry) -> Iterator[Fault]:
    place = kind + (f" at bus {shown(entry['bus'])}" if "bus" in entry else "")
    unit, faults = parse_table(PLANT_TABLES[kind], entry, "", place)
    yield from faults
    if isinstance(unit, NewGenerator):
        yield from _bus_faults(scenario, place, unit.bus)
    elif isinstance(unit, GeneratorChange) and not len(scenario.generator_rows(unit)):
        buses = scenario.case.generators.bus.tolist()
        there = [row for row, bus in enumerate(buses, 1) if bus == unit.bus]
        if there:
            yield Fault("", f"{place}: index", f"the case's rows at this bus are {there}")
        else:
            known = ", ".join(map(str, sorted(set(buses))[:20]))
            yield Fault("", place, f"the case has no generator there; it has them at {known}")


def _bus_faults(scenario: Scenario, place: str, bus: int) -> Iterator[Fault]:
    if bus not in scenario.case.buses.number:
        yield Fault("", f"{place}: bus", f"there is no bus {shown(bus)} in the case")
