"""The tables of a scenario file, each checked against its model."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from srgopt.system.controls import CONTROLS
from srgopt.system.errors import Fault
from srgopt.system.limits import MAX_CONVERTERS, MAX_SWEEP, check_size
from srgopt.system.plants import Converter, GeneratorChange, Option
from srgopt.system.schema import Model, in_model_case, lower_keys, parse_table, shown, suggestion
from srgopt.system.settings import (
    Contingency,
    DynamicsSettings,
    HorizonSettings,
    NetworkSettings,
    PaperSettings,
    StabilitySettings,
    Table,
    Uncertainty,
)
from srgopt.system.validate_plants import SCAN, named
from srgopt.system.whatif import WhatIf

_SINGLE: dict[str, type[Table]] = {
    "network": NetworkSettings,
    "stability": StabilitySettings,
    "dynamics": DynamicsSettings,
    "paper": PaperSettings,
    "uncertainty": Uncertainty,
    "horizon": HorizonSettings,
}
_KEYS = ("name", "encoding", *_SINGLE, "converter", "generator", "contingency", "whatif")
_HUGE = 1e12


class ScenarioTables:
    """Reads on past each fault, with stand-ins for bad values, so that all are found at once.

    The tables are the user's own only if `faults` is empty.
    """

    def __init__(self, data: Mapping[str, Any], file: str, case_given: bool) -> None:
        self.file = file
        self.faults: list[Fault] = []
        self._data = lower_keys(data, _KEYS)
        for key in self._data:
            if key not in _KEYS:
                self._fault(str(key)[:60], f"unknown key; {self._hint(str(key))}")
        self.name = self._data.get("name", Path(file).stem)
        if not isinstance(self.name, str):
            self._fault("name", f"must be text in quotes, but is {shown(self.name)}")
        self.network = self._network(case_given)
        self.stability = self._single(StabilitySettings, "stability") or StabilitySettings()
        self.dynamics = self._single(DynamicsSettings, "dynamics") or DynamicsSettings()
        self.paper = self._single(PaperSettings, "paper") or PaperSettings()
        self.uncertainty = self._single(Uncertainty, "uncertainty") or Uncertainty()
        self.horizon = self._single(HorizonSettings, "horizon") if "horizon" in self._data else None
        listed = self._entries(Converter, self._data.get("converter", ()), "converter")
        check_size(len(listed), MAX_CONVERTERS, "converters", file)
        plants = [self._converter(entry, place) for place, entry in listed]
        self.converters = tuple(plant for plant in plants if plant is not None)
        self.all_converters_read = None not in plants and self._data.keys() <= set(_KEYS)
        self.converter_names = [x["name"] for _, x in listed if isinstance(x.get("name"), str)]
        self.generator_changes = self._many(GeneratorChange, "generator")
        self.contingencies = self._many(Contingency, "contingency")
        self.whatifs = self._many(WhatIf, "whatif")
        check_size(len(self.whatifs), MAX_SWEEP, "what-ifs", file)

    def _fault(self, place: str, cause: str) -> None:
        self.faults.append(Fault(self.file, place, cause))

    @staticmethod
    def _hint(key: str) -> str:
        homes = (table for table, model in _SINGLE.items() if key in model.model_fields)
        return next((f"it belongs under [{table}]" for table in homes), suggestion(key, _KEYS))

    def _parse(
        self, model: type[Model], data: object, place: str, /, **stand_ins: object
    ) -> Model | None:
        table, faults = parse_table(model, data, self.file, place, stand_ins)
        self.faults += faults
        return table

    def _single(self, model: type[Model], key: str) -> Model | None:
        return self._parse(model, in_model_case(model, self._data.get(key, {})), key)

    def _network(self, case_given: bool) -> NetworkSettings:
        data = in_model_case(NetworkSettings, self._data.get("network", {}))
        if isinstance(data, dict) and case_given:
            data.setdefault("case", "")
        elif isinstance(data, dict) and data.get("case") == "":
            self._fault("network: case", "must name a file")
        stand_ins: dict[str, Any] = {"case": "", "frequency_hz": 1}
        table = self._parse(NetworkSettings, data, "network", **stand_ins)
        return table or NetworkSettings(**stand_ins)

    def _entries(
        self, model: type[Model], data: object, kind: str
    ) -> list[tuple[str, dict[str, Any]]]:
        """Each table of a list, with its place: its name, else its bus, else its number."""
        entries = in_model_case(model, [data] if isinstance(data, Mapping) else data)
        if not isinstance(entries, list) or not all(isinstance(x, dict) for x in entries):
            self._fault(kind, "must be a list of tables, each under a [[double-bracket]] header")
            return []
        places = []
        for number, entry in enumerate(entries, 1):
            if isinstance(entry.get("name"), str) and entry["name"]:
                places.append(named(kind, entry["name"]))
            elif type(entry.get("bus")) is int:
                places.append(f"{kind} at bus {shown(entry['bus'])}")
            else:
                places.append(f"{kind} number {number}")
        return list(zip(places, entries, strict=True))

    def _many(self, model: type[Model], key: str) -> tuple[Model, ...]:
        entries = self._entries(model, self._data.get(key, ()), key)
        tables = (self._parse(model, entry, place) for place, entry in entries)
        return tuple(table for table in tables if table is not None)

    def _converter(self, entry: dict[str, Any], place: str) -> Converter | None:
        _tidy_tuning(entry, None)
        options = []
        for at, option in self._entries(Option, entry.pop("option", ()), f"{place}: option"):
            _tidy_tuning(option, entry.get("model"))
            options.append(self._parse(Option, option, at, cost_per_hour=0))
        stand_ins = {"name": place[:200], "model": SCAN, "cost_per_mwh": 0}
        stand_ins |= {"rating_mva": _HUGE, "p_max_mw": _HUGE}
        plant = self._parse(Converter, {"p_max_mw": _HUGE} | entry, place, **stand_ins)
        if plant is None:
            return None
        p_max_mw = plant.p_max_mw if "p_max_mw" in entry else plant.rating_mva
        update: dict[str, Any] = {"p_max_mw": p_max_mw, "option": tuple(filter(None, options))}
        if plant.dc_line is not None:
            own = {"p_min_mw": -plant.rating_mva, "replaces_generators": False}
            update |= {key: value for key, value in own.items() if key not in entry}
        return plant.model_copy(update=update)


def _tidy_tuning(entry: dict[str, Any], inherited_model: object) -> None:
    """Put the name of a built-in model, and the keys of its `control`, in lower case."""
    model = entry.get("model", inherited_model)
    name = model.strip().lower() if isinstance(model, str) else None
    if "model" in entry and name in (*CONTROLS, SCAN):
        entry["model"] = name
    if name in CONTROLS and isinstance(entry.get("control"), Mapping):
        entry["control"] = lower_keys(entry["control"], CONTROLS[name].model_fields)
