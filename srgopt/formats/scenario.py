"""A scenario from a TOML file, a bundled name, a bare case or a dictionary."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from srgopt.formats.case import CASE_SUFFIXES, read_case_and_frequency
from srgopt.formats.files import PathLike, beside, check_encoding, code_page, decode, read_bytes
from srgopt.formats.psse.dyr import read_dyr
from srgopt.formats.scenario_tables import ScenarioTables
from srgopt.formats.tables.profiles import read_profiles
from srgopt.system.errors import InputError, listed
from srgopt.system.limits import MAX_SCENARIO_BYTES
from srgopt.system.network import ISOLATED, REFERENCE
from srgopt.system.scenario import Scenario
from srgopt.system.schema import lower_keys, nearest, parse_table
from srgopt.system.validate import check_scenario, horizon_faults, placement_faults, table_faults

ASSUMED_HZ = 50.0
_STATED_ENCODING = re.compile(
    rb"""(?im)(?:^|\r)[ \t]*encoding[ \t]*=[ \t]*["']([\w -]{1,40})["']"""
)
_TOML_HINTS = {
    "[“”‘’]": "use straight quotes",
    r"=\s*-?\d+,\d": "write numbers with a decimal point",
    r"=\s*-?\.\d": "write a digit before the decimal point",
    r'"[^"]*\\': "write paths with forward slashes",
    r"=\s*(True|TRUE|False|FALSE|NaN|Inf)\b": "write true, false, nan and inf in lower case",
    r"=\s*(?!true|false)[A-Za-z]": "put text in quotes",
}


def _bundle() -> Path:
    """The folder of the bundled scenarios: in the package of a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "scenarios"
    return installed if installed.is_dir() else package.parent / "scenarios"


def bundled() -> list[str]:
    """The names of the scenarios that come with srgopt."""
    return sorted(path.stem for path in _bundle().glob("*.toml"))


def load_scenario(source: object) -> Scenario:
    """The scenario in a TOML file or under a bundled name. Raises `InputError` with all faults.

    A case file, a pandapower net or a `Network` gives a scenario with no converters.
    """
    return source if isinstance(source, Scenario) else _load(source, {})


def is_case(source: object) -> bool:
    """Whether `load_scenario` takes this for a network alone."""
    if isinstance(source, str | os.PathLike):
        return Path(source).suffix.lower() in CASE_SUFFIXES
    return not isinstance(source, Scenario)


def with_dynamics(source: object, path: PathLike | None, settings: Mapping[str, Any]) -> Scenario:
    """`load_scenario`, with this `.dyr` file if one is given, and these keys under `[dynamics]`."""
    file = {} if path is None else {"dynamics": os.fspath(Path(path).absolute())}
    if not isinstance(source, Scenario):
        return _load(source, {"network": file, "dynamics": settings})
    given = source.dynamics.model_dump() | dict(settings)
    table, faults = parse_table(type(source.dynamics), given, source.source, "dynamics")
    if table is None:
        raise InputError(faults)
    stale = source.dynamic_data.notes if source.dynamic_data else ()
    case = replace(source.case, notes=tuple(x for x in source.case.notes if x not in stale))
    scenario = _with_machines(replace(source, case=case, dynamics=table).with_settings(**file))
    check_scenario(scenario)
    return scenario


def _with_machines(scenario: Scenario) -> Scenario:
    """The scenario with the `.dyr` file that it names."""
    if scenario.settings.dynamics is None:
        return scenario
    path, assumed = beside(scenario.source, scenario.settings.dynamics), scenario.dynamics
    data = read_dyr(
        path, scenario.case.generators, assumed.leave_out, local_signals=assumed.local_signals
    )
    return _with_notes(replace(scenario, dynamic_data=data), *data.notes)


def _changed(data: Mapping[str, Any], changes: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The tables with other values for some keys."""
    tables = lower_keys(data, changes)
    for name, values in changes.items():
        if isinstance(own := tables.get(name, {}), Mapping):
            tables[name] = lower_keys(own, values) | dict(values)
    return tables


def _load(source: Any, changes: Mapping[str, Mapping[str, Any]]) -> Scenario:
    if is_case(source):
        return _bare(source, changes)
    path = _locate(os.fspath(source))
    content = read_bytes(path, MAX_SCENARIO_BYTES)
    # The file's own code page must be known before it can be parsed.
    stated = _STATED_ENCODING.search(content)
    encoding = check_encoding(stated[1].decode(), path, "encoding") if stated else None
    with code_page(encoding) as notes:
        data = _toml(decode(content, path), path)
    return _with_notes(scenario_from_dict(_changed(data, changes), str(path)), *notes)


def scenario_from_dict(data: Mapping[str, Any], source: str, case: object = None) -> Scenario:
    """The scenario that a TOML file at `source` with this content would give.

    `case` is a `Network` or a pandapower net, in place of the file that `[network]` names.
    """
    file = os.fspath(source)
    stated = lower_keys(data, ["encoding"]).get("encoding")
    encoding = None if stated is None else check_encoding(stated, file, "encoding")
    with code_page(encoding) as notes:
        scenario = _assembled(data, file, case)
    return _with_notes(replace(scenario, encoding=encoding), *notes)


def _assembled(data: Mapping[str, Any], file: str, case: object) -> Scenario:
    tables = ScenarioTables(data, file, case_given=case is not None)
    faults, network, horizon = tables.faults, None, None
    notes: tuple[str, ...] = ()
    faults += table_faults(file, tables.converters, tables.contingencies, tables.whatifs)
    settings = tables.network
    try:
        if case is not None or settings.case:
            network, hz = read_case_and_frequency(
                beside(file, settings.case) if case is None else case
            )
            if hz not in (None, settings.frequency_hz):
                notes += (
                    f"The case is for {hz:g} Hz, but frequency_hz is {settings.frequency_hz:g}.",
                )
    except InputError as error:
        faults += error.faults
    try:
        if tables.horizon is not None:
            path, hours = beside(file, tables.horizon.profiles), tables.horizon.period_hours
            limits = {plant.name: plant.p_max_mw for plant in tables.converters}
            horizon, remarks = read_profiles(path, tables.converter_names, hours, limits)
            notes += remarks
    except InputError as error:
        faults += error.faults
    if network is None:
        raise InputError(faults)
    scenario = Scenario(
        name=tables.name,
        source=file,
        case=network,
        settings=settings,
        converters=tables.converters,
        generator_changes=tables.generator_changes,
        stability=tables.stability,
        dynamics=tables.dynamics,
        paper=tables.paper,
        uncertainty=tables.uncertainty,
        contingencies=tables.contingencies,
        whatifs=tables.whatifs,
    )
    try:
        scenario = _with_machines(scenario)
    except InputError as error:
        faults += error.faults
    faults += placement_faults(scenario, all_sources_known=tables.all_converters_read)
    if faults := faults or list(horizon_faults(replace(scenario, horizon=horizon))):
        raise InputError(dict.fromkeys(faults))
    return _with_notes(replace(scenario, horizon=horizon), *notes, *_surprises(scenario))


def _bare(source: object, changes: Mapping[str, Mapping[str, Any]]) -> Scenario:
    with code_page() as notes:
        case, hz = read_case_and_frequency(source)
    data = {"network": {"case": Path(case.source).name, "frequency_hz": hz or ASSUMED_HZ}}
    scenario = _with_notes(scenario_from_dict(_changed(data, changes), case.source, case), *notes)
    note = f"The case gives no frequency, so {ASSUMED_HZ:g} Hz is assumed."
    return scenario if hz else _with_notes(scenario, note)


def _locate(source: str) -> Path:
    """A file comes before a bundled scenario, but a folder, such as one of results, does not."""
    names = bundled()
    if os.path.isfile(source):  # noqa: PTH113 - unlike Path's, it never raises
        return Path(source)
    if source in names:
        return _bundle() / f"{source}.toml"
    if re.fullmatch(r"[\w-]*", source):
        close = nearest(source, names)
        cause = "there is no such file or bundled scenario; "
        cause += f'did you mean "{close}"? ' if close else ""
        raise InputError.at(source, "", f"{cause}Those bundled are {', '.join(names)}")
    return Path(source)


def _toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        if "\u00a0" in text:  # Text pasted from a web page has no-break spaces.
            return _toml(text.replace("\u00a0", " "), path)
        where = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
        if where is None:
            raise InputError.at(path, "", f"this is not valid TOML: {error}") from None
        line = text.split("\n")[int(where[2]) - 1].strip()[:200]
        hint = next((f"; {x}" for form, x in _TOML_HINTS.items() if re.search(form, line)), "")
        cause = f"`{line[:80]}` is not valid TOML ({where[1]}){hint}"
        raise InputError.at(path, f"line {where[2]}", cause) from None


def _surprises(scenario: Scenario) -> Iterator[str]:
    """What is legal, but may not be what the user meant."""
    case = scenario.case
    if dropped := case.buses.load_mw[case.buses.kind == ISOLATED].sum():
        yield f"{dropped:g} MW of load is at buses marked as isolated, and is not served."
    marked = scenario.energised & (case.buses.kind == REFERENCE)
    islands = scenario.network.islands
    marked &= np.bincount(islands, marked)[islands] > 1
    marked[scenario.reference_rows] = False
    if freed := case.buses.number[marked].tolist():
        yield f"An island holds one angle, so these reference buses are freed: {listed(freed)}."
    units = scenario.network.generators
    for plant in (plant for plant in scenario.converters if plant.dc_line is None):
        for line in units.dc_line[
            (units.bus == plant.bus) & units.in_service & (units.dc_line > 0)
        ]:
            yield (
                f'"{plant.name}" is a plant of its own beside an end of DC line {line}; '
                f"dc_line = {line} would make it that end."
            )
    replaced = {plant.bus for plant in scenario.converters if plant.replaces_generators}
    if scenario.dynamic_data:
        units, rows = case.generators, [machine.row for machine in scenario.dynamic_data.machines]
        if unused := sorted(replaced.intersection(units.bus[rows].tolist())):
            yield f"Converters replace the machines at these buses: {listed(unused)}."
        bare = scenario.network.live_generators & (units.bus != scenario.settings.infinite_bus)
        bare[rows] = False
        if buses := np.unique(units.bus[bare & scenario.network.generators.holds_voltage]).tolist():
            yield f"Generators with no record stay ideal sources, at buses: {listed(buses)}."
    if (bus := scenario.settings.infinite_bus) in replaced:
        yield (
            f"A converter replaces the generators at the infinite bus {bus}; "
            "replaces_generators = false keeps them."
        )
    for bus in sorted(replaced & {change.bus for change in scenario.generator_changes}):
        yield f"[[generator]] at bus {bus} has no effect: a converter replaces its generators."


def _with_notes(scenario: Scenario, *notes: str) -> Scenario:
    if not notes:
        return scenario
    all_notes = tuple(dict.fromkeys((*scenario.case.notes, *notes)))
    return replace(scenario, case=replace(scenario.case, notes=all_notes))
