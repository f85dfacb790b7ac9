"""Converter setpoints from a table, a DataFrame or a `plan.json`."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from srgopt.formats.files import read_json
from srgopt.formats.tables.sheets import (
    Names,
    Row,
    Sheet,
    column_key,
    find_table,
    read_table,
    refuse,
    sheet_of,
)
from srgopt.system.arrays import Bools, Floats
from srgopt.system.errors import Fault, InputError
from srgopt.system.plants import BASE, OFF
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario
from srgopt.system.schema import nearest, parse_table, shown, suggestion

_REQUIRED = ("name", "p_mw", "q_mvar")
_OPTIONAL = ("choice", "period")


@dataclass(frozen=True, eq=False)
class Setpoints:
    """Each converter's P and Q, in the scenario's order, and what else a plan says.

    Generators and buses are in the rows of the case. They are None unless a plan gave them.
    """

    converter_p_mw: Floats
    converter_q_mvar: Floats
    configuration: Configuration = field(default_factory=Configuration)
    generator_p_mw: Floats | None = None
    generator_q_mvar: Floats | None = None
    vm_pu: Floats | None = None
    va_degree: Floats | None = None
    shed_mw: Floats | None = None


def read_setpoints(source: object, scenario: Scenario, period: int = 0) -> Setpoints:
    """The setpoints of one period, counted from 0, with one entry for every converter.

    `source` is the path of a CSV, an xlsx or a `plan.json`, a plan as a dictionary, or a DataFrame.
    """
    if isinstance(source, Setpoints):
        return source
    content, file = _opened(source)
    if isinstance(content, _Table):
        return _from_table(content, scenario, period)
    return _from_plan(content, file, scenario, period)


def count_periods(source: object) -> int:
    """How many periods a source of setpoints holds."""
    if isinstance(source, Setpoints):
        return 1
    content, file = _opened(source)
    return len(content.periods if isinstance(content, _Table) else _plan_periods(content, file))


class _Table(NamedTuple):
    sheet: Sheet
    columns: dict[str, int]
    periods: list[list[Row]]


def _opened(source: object) -> tuple[object, str]:
    """A _Table or what should be a plan, and its name in messages."""
    if isinstance(source, Mapping):
        return source, "plan"
    if not isinstance(source, str | os.PathLike):
        return _table([_frame_sheet(source)]), "DataFrame"
    is_plan = Path(source).suffix.lower() == ".json"
    return read_json(source) if is_plan else _table(read_table(source)), str(source)


class _Entry(NamedTuple):
    place: str
    name: str
    p_mw: float
    q_mvar: float
    choice: str


def _gather(
    entries: Iterable[_Entry], file: str, scenario: Scenario, faults: list[Fault]
) -> Setpoints:
    plants = {plant.name: plant for plant in scenario.converters}
    names, given, choices = Names(plants), {}, {}
    for entry in entries:
        name = names.find(entry.name)
        if name is None:
            cause = f"there is no converter {shown(entry.name)}; {suggestion(entry.name, plants)}"
            faults.append(Fault(file, entry.place, cause))
            continue
        if name in given:
            faults.append(Fault(file, entry.place, f"converter {shown(name)} is listed twice"))
        given[name] = entry
        states = plants[name].choices
        choices[name] = Names(states).find(entry.choice or BASE) or ""
        if not choices[name]:
            cause = f"{shown(name)} has no choice {shown(entry.choice)}; "
            off = entry.choice.lower() == OFF
            hint = "it needs can_disconnect = true" if off else suggestion(entry.choice, states)
            faults.append(Fault(file, entry.place, cause + hint))
        elif choices[name] == OFF and max(abs(entry.p_mw), abs(entry.q_mvar)) > 1e-3:
            faults.append(Fault(file, entry.place, f"{shown(name)} is off, so P and Q must be 0"))
    if missing := [shown(name) for name in plants if name not in given]:
        faults.append(Fault(file, "", f"there is no setpoint for {', '.join(missing[:20])}"))
    refuse(faults)
    return Setpoints(
        converter_p_mw=np.array([given[name].p_mw for name in plants], dtype=float),
        converter_q_mvar=np.array([given[name].q_mvar for name in plants], dtype=float),
        configuration=Configuration.of(choices),
    )


def _check_period(period: int, count: int, file: str) -> None:
    if not 0 <= period < count:
        cause = f"there is no period {period}: the file has {count}, counted from 0"
        raise InputError.at(file, "", cause)


def _frame_sheet(frame: Any) -> Sheet:
    if not hasattr(frame, "reset_index") or not hasattr(frame, "columns"):
        cause = f"must be a path, a plan or a DataFrame, but is a {type(frame).__name__}"
        raise InputError.at("setpoints", "", cause)
    if "name" not in (column_key(str(title)) for title in frame.columns):
        named = frame if any(frame.index.names) else frame.rename_axis("name")
        frame = named.reset_index()
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return sheet_of("DataFrame", enumerate([list(frame.columns), *values]))


def _table(sheets: Sequence[Sheet]) -> _Table:
    def is_header(row: Row) -> bool:
        return len(set(_REQUIRED).intersection(map(column_key, row.texts))) >= 2

    sheet, header, body = find_table(sheets, is_header, "the columns " + ", ".join(_REQUIRED))
    columns = _columns(sheet, header)
    periods: dict[str, list[Row]] = {}
    for row in body:
        periods.setdefault(row.text(columns["period"]) if "period" in columns else "", []).append(
            row
        )
    return _Table(sheet, columns, list(periods.values()) or [[]])


def _from_table(table: _Table, scenario: Scenario, period: int) -> Setpoints:
    """A table with no column of periods holds for any period."""
    sheet, columns, periods = table
    period = period if "period" in columns else 0
    _check_period(period, len(periods), sheet.file)
    entries, faults = [], []
    for row in periods[period]:
        power = {"p_mw": 0.0, "q_mvar": 0.0}
        for key in power:
            try:
                power[key] = sheet.number(row.cell(columns[key]))
            except ValueError as error:
                faults.append(sheet.fault(row, error, key))
        choice = row.text(columns["choice"]) if "choice" in columns else ""
        place = sheet.fault(row, "").place
        entries.append(_Entry(place, row.text(columns["name"]), choice=choice, **power))
    return _gather(entries, sheet.file, scenario, faults)


def _columns(sheet: Sheet, header: Row) -> dict[str, int]:
    """Other columns are allowed, so that a plan's own table can be read back."""
    keys, faults = [column_key(title) for title in header.texts], []
    others = [key for key in keys if key not in (*_REQUIRED, *_OPTIONAL)]
    for key in (*_REQUIRED, *_OPTIONAL):
        close = nearest(key, others, cutoff=0.6 if key in _REQUIRED else 0.82)
        if keys.count(key) > 1:
            faults.append(sheet.fault(header, "this column appears twice", key))
        elif key not in keys and (key in _REQUIRED or (close and key not in close.split("_"))):
            hint = f'; should "{close}" be it?' if close else ""
            faults.append(sheet.fault(header, f'there is no column "{key}"{hint}'))
    refuse(faults)
    return {key: column for column, key in enumerate(keys)}


class _PlanTable(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)


class _PlanConverter(_PlanTable):
    name: str
    p_mw: float
    q_mvar: float
    choice: str | None = None


class _PlanGenerator(_PlanTable):
    index: int
    bus: int | None = None
    p_mw: float
    q_mvar: float
    on: bool = True


class _PlanBus(_PlanTable):
    bus: int
    vm_pu: float | None
    va_degree: float | None
    shed_mw: float = 0.0


class _PlanPeriod(_PlanTable):
    converters: list[_PlanConverter] = []
    generators: list[_PlanGenerator] | None = None
    buses: list[_PlanBus] | None = None


def _plan_periods(plan: object, file: str) -> Sequence[object]:
    if not isinstance(plan, Mapping) or not ("periods" in plan or "status" in plan):
        raise InputError.at(file, "", 'this is not a plan: it has no "periods"')
    if plan.get("format", 1) not in (1, "1"):
        raise InputError.at(file, "format", f"is {shown(plan['format'])}, but only 1 can be read")
    periods = plan.get("periods")
    if not isinstance(periods, list | tuple) or not periods:
        cause = f"this plan holds no setpoints; its status is {shown(plan.get('status'))}"
        raise InputError.at(file, "periods", cause)
    return periods


def _from_plan(plan: object, file: str, scenario: Scenario, period: int) -> Setpoints:
    periods = _plan_periods(plan, file)
    _check_period(period, len(periods), file)
    place = f"periods: entry {period + 1}"
    state, faults = parse_table(_PlanPeriod, periods[period], file, place)
    refuse(faults)
    assert state is not None
    causes: list[str] = []
    rest: dict[str, Any] = {}
    stopped: list[int] = []
    if state.generators is not None:
        rest |= _generator_values(state.generators, scenario, causes)
        live = (np.flatnonzero(scenario.network.live_generators) + 1).tolist()
        stopped = [unit.index for unit in state.generators if not unit.on and unit.index in live]
    if state.buses is not None:
        rest |= _bus_values(state.buses, scenario, causes)
    faults = [Fault(file, place, f"{cause}; is the plan for another scenario?") for cause in causes]
    entries = (_Entry(place, x.name, x.p_mw, x.q_mvar, x.choice or "") for x in state.converters)
    setpoints = _gather(entries, file, scenario, faults)
    configuration = Configuration.of(dict(setpoints.configuration.choices), stopped)
    return replace(setpoints, configuration=configuration, **rest)


def _generator_values(
    units: list[_PlanGenerator], scenario: Scenario, causes: list[str]
) -> dict[str, Floats]:
    network = scenario.network
    buses, live = network.generators.bus.tolist(), network.live_generators
    values, seen = np.zeros((2, len(buses))), np.zeros(len(buses), dtype=int)
    for unit in units:
        row, active = unit.index - 1, max(abs(unit.p_mw), abs(unit.q_mvar)) > 1e-3
        if not 0 <= row < len(buses) or unit.bus not in (None, buses[row]):
            causes.append(f"the case has no generator {unit.index} at bus {unit.bus}")
            continue
        seen[row] += 1
        if live[row] and unit.on:
            values[:, row] = unit.p_mw, unit.q_mvar
        elif active:
            causes.append(f"generator {unit.index} has power, but is not in service")
    causes += _coverage("generator", range(1, len(buses) + 1), seen, live)
    return {"generator_p_mw": values[0], "generator_q_mvar": values[1]}


def _bus_values(buses: list[_PlanBus], scenario: Scenario, causes: list[str]) -> dict[str, Floats]:
    rows = {number: row for row, number in enumerate(scenario.case.buses.number.tolist())}
    values, seen = np.zeros((3, len(rows))), np.zeros(len(rows), dtype=int)
    for bus in buses:
        if bus.bus not in rows:
            causes.append(f"the case has no bus {bus.bus}")
            continue
        seen[rows[bus.bus]] += 1
        if not scenario.energised[rows[bus.bus]]:
            continue
        if bus.vm_pu is None or bus.va_degree is None or bus.vm_pu <= 0:
            causes.append(f"bus {bus.bus} has no voltage")
        else:
            values[:, rows[bus.bus]] = bus.vm_pu, bus.va_degree, bus.shed_mw
    causes += _coverage("bus", rows, seen, scenario.energised)
    return {"vm_pu": values[0], "va_degree": values[1], "shed_mw": values[2]}


def _coverage(kind: str, labels: Iterable[int], seen: Iterable[int], needed: Bools) -> list[str]:
    return [
        f"{kind} {label} is {'listed twice' if count else 'missing'}"
        for label, count, need in zip(labels, seen, needed, strict=True)
        if count > 1 or (need and not count)
    ]
