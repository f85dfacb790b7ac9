"""From `[[whatif]]` tables to single variants, with every fault found before any work starts."""

import copy
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from srgopt.studies.whatif.variant import SETTINGS, Variant
from srgopt.studies.whatif.variant_faults import PLANT_TABLES, change_faults
from srgopt.system.controls import CONTROLS
from srgopt.system.errors import Fault, InputError
from srgopt.system.limits import MAX_SWEEP, check_size
from srgopt.system.scenario import Scenario
from srgopt.system.schema import in_model_case, lower_keys, parse_table, suggestion
from srgopt.system.validate_plants import name_faults, named
from srgopt.system.whatif import Range, Removals, WhatIf

Path = tuple[Any, ...]
"""The keys and list positions that lead to one value of a what-if."""
_RANGE_KEYS = ("from", "to", "step", "count")
_LISTS = ("capability", "option", "files", "holds_behind_pu")
"""Keys of a converter whose single value is a list. They are never swept."""
_GAINS = {key for model in CONTROLS.values() for key in model.model_fields}


@dataclass(frozen=True)
class _Sweep:
    path: Path
    values: Sequence[Any]


def variants_of(scenario: Scenario, tables: Sequence[WhatIf | Mapping[str, Any]]) -> list[Variant]:
    """One variant for each combination of each table's swept values. Raises InputError."""
    file, faults, families = scenario.source, [], []
    check_size(len(tables), MAX_SWEEP, "what-ifs", file)
    total = 0
    for number, table in enumerate(tables, 1):
        data = table.model_dump() if isinstance(table, WhatIf) else _plain(table)
        whatif, found = parse_table(
            WhatIf, in_model_case(WhatIf, data), file, f"whatif number {number}"
        )
        faults += found
        if whatif is not None:
            family = _Family(scenario, whatif)
            total += family.size
            check_size(min(total, 10**18), MAX_SWEEP, "what-if cases", file, family.place)
            families.append(family)
    for family in families:
        faults += family.faults or family.value_faults()
    variants = [] if faults else [each for family in families for each in family.variants()]
    faults += name_faults("whatif", (variant.name for variant in variants), file)
    if faults:
        raise InputError(dict.fromkeys(faults))
    return variants


class _Family:
    """The variants of one `[[whatif]]`."""

    def __init__(self, scenario: Scenario, whatif: WhatIf) -> None:
        self.scenario, self.name = scenario, whatif.name
        self.place = named("whatif", whatif.name)
        self.faults: list[Fault] = []
        self.sweeps: list[_Sweep] = []
        self.changes = whatif.model_dump(exclude={"name"}, exclude_none=True)
        for key, value in self.changes.items():
            if key in SETTINGS:
                self._scan((key,), value)
            elif key in Removals.model_fields:
                self._removals(key, value)
            else:
                self.changes[key] = self._entries(key, value)
                self._plants(key)

    @property
    def size(self) -> int:
        return prod(len(sweep.values) for sweep in self.sweeps)

    def value_faults(self) -> Iterator[Fault]:
        """The faults of each value on its own. Those of a combination are for its row to say."""
        first = self._chosen([sweep.values[0] for sweep in self.sweeps])
        faults = list(change_faults(self.scenario, first, None))
        for sweep in self.sweeps:
            changes, known = copy.deepcopy(first), len(faults)
            for value in sweep.values[1:]:
                _put(changes, sweep.path, value)
                found = change_faults(self.scenario, changes, sweep.path[:2])
                faults += [fault for fault in found if fault not in faults]
                if len(faults) > known + 3:
                    break
        for fault in faults:
            place = ": ".join(filter(None, (self.place, fault.place)))
            yield Fault(self.scenario.source, place, fault.cause)

    def variants(self) -> Iterator[Variant]:
        for values in product(*(sweep.values for sweep in self.sweeps)):
            changes = self._chosen(values)
            paths = (sweep.path for sweep in self.sweeps)
            swept = {_label(changes, path): x for path, x in zip(paths, values, strict=True)}
            name = "-".join([self.name, *map(_text, values)])
            yield Variant(name, changes, self.name, swept, ", ".join(_words(changes)))

    def _chosen(self, values: Sequence[Any]) -> dict[str, Any]:
        changes = _plain(self._unswept)
        for sweep, value in zip(self.sweeps, values, strict=True):
            _put(changes, sweep.path, value)
        return dict(changes)

    @property
    def _unswept(self) -> dict[str, Any]:
        """The changes with a gap for each sweep, so that a copy does not copy its values."""
        for sweep in self.sweeps:
            _put(self.changes, sweep.path, None)
        return self.changes

    def _fault(self, place: str, cause: str) -> None:
        self.faults.append(Fault(self.scenario.source, f"{self.place}: {place}", cause))

    def _scan(self, path: Path, value: object) -> None:
        """Note a sweep, if the value is a list or a range."""
        values = self._range(path, value) if isinstance(value, dict) else value
        if isinstance(values, list | tuple):
            self._sweep(path, values)

    def _sweep(self, path: Path, values: Sequence[Any]) -> None:
        place = _label(self.changes, path)
        check_size(len(values), MAX_SWEEP, "values", self.scenario.source, f"{self.place}: {place}")
        if not values:
            self._fault(place, "a sweep needs at least one value")
        elif repeated := [text for text, n in Counter(map(_text, values)).items() if n > 1]:
            self._fault(place, f"the sweep has {repeated[0][:60]} more than once")
        self.sweeps.append(_Sweep(path, values))

    def _range(self, path: Path, value: dict[str, Any]) -> list[float] | None:
        place, data = _label(self.changes, path), lower_keys(value, _RANGE_KEYS)
        if unknown := [str(key)[:60] for key in data if key not in _RANGE_KEYS]:
            cause = f"unknown key of a range; {suggestion(unknown[0], _RANGE_KEYS)}"
            self._fault(f"{place}: {unknown[0]}", cause)
            return None
        found, faults = parse_table(Range, data, self.scenario.source, f"{self.place}: {place}")
        self.faults += faults
        return found.values if found else None

    def _removals(self, key: str, value: object) -> None:
        """A list is one set of outages. A list of lists, or a range of rows, is a sweep."""
        if isinstance(value, dict):
            step = {} if "count" in value else {"step": 1}
            rows = self._range((key,), step | lower_keys(value, _RANGE_KEYS))
            if rows:
                self._sweep((key,), [[row] for row in rows])
        elif not isinstance(value, list | tuple):
            self.changes[key] = [value]
        elif any(isinstance(x, list | tuple) for x in value):
            self._sweep((key,), [x if isinstance(x, list | tuple) else [x] for x in value])

    def _entries(self, key: str, value: Any) -> list[dict[str, Any]]:
        """The tables under a key: a list, a single one, or one under each converter's name."""
        if isinstance(value, dict):
            by_name = "converter" in key and all(isinstance(x, dict) for x in value.values())
            value = [{"name": name} | x for name, x in value.items()] if by_name else [value]
        if not isinstance(value, list | tuple) or not all(isinstance(x, dict) for x in value):
            self._fault(key, f"must be tables, each under a [[whatif.{key}]] header")
            return []
        return list(in_model_case(PLANT_TABLES[key], value))

    def _plants(self, kind: str) -> None:
        for place, entry in enumerate(self.changes[kind]):
            if isinstance(entry.get("control"), dict) and self._built_in(entry):
                entry["control"] = lower_keys(entry["control"], _GAINS)
            for key, value in entry.items():
                if key in ("control", "storage") and isinstance(value, dict):
                    for inner, own in value.items():
                        ranged = isinstance(own, dict) and ("from" in own or "to" in own)
                        if inner not in _LISTS and (ranged or not isinstance(own, dict)):
                            self._scan((kind, place, key, inner), own)
                elif key not in ("name", *_LISTS):
                    self._scan((kind, place, key), value)

    def _built_in(self, entry: Mapping[str, Any]) -> bool:
        own = (plant.model for plant in self.scenario.converters if plant.name == entry.get("name"))
        return str(entry.get("model", next(own, ""))).strip().lower() in CONTROLS


def _plain(value: Any) -> Any:
    """A copy made of dictionaries, lists and Python's own numbers, also of arrays and ranges."""
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(inner) for inner in (value[: 10**6] if isinstance(value, range) else value)]
    return value.tolist() if hasattr(value, "tolist") else value


def _put(changes: Any, path: Path, value: object) -> None:
    for step in path[:-1]:
        changes = changes[step]
    changes[path[-1]] = value


def _text(value: object) -> str:
    """A value as it stands in a name."""
    if isinstance(value, list | tuple):
        return "+".join(map(_text, value)) or "none"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _subject(kind: str, entry: Mapping[str, Any]) -> str:
    if "converter" in kind:
        return str(entry.get("name", kind))[:200]
    if "index" in entry:
        return f"generator {_text(entry['index'])[:20]}"
    return "new generator" if kind == "add_generator" else f"bus {_text(entry.get('bus'))[:20]}"


def _label(changes: Mapping[str, Any], path: Path) -> str:
    if len(path) == 1:
        return str(path[0])
    kind, place = path[:2]
    several = kind == "add_generator" and len(changes[kind]) > 1
    return _subject(kind, changes[kind][place]) + several * f" {place + 1}" + f" {path[-1]}"


def _words(changes: Mapping[str, Any]) -> Iterator[str]:
    """The changes, each in a few words."""
    for kind, value in changes.items():
        if kind not in PLANT_TABLES:
            yield f"{kind} {_text(value)}"
            continue
        for entry in value:
            if kind.startswith("add_"):
                size = "rating_mva" if "rating_mva" in entry else "p_max_mw"
                what = entry.get("name", "generator")
                yield f"add {what} at bus {_text(entry['bus'])} with {size} {_text(entry[size])}"
                continue
            own = ("name",) if kind == "converter" else ("bus", "index")
            flat = {key: x for key, x in entry.items() if key not in own}
            flat |= flat.pop("control", {}) | (flat.pop("storage", None) or {})
            for key, x in flat.items():
                yield f"{_subject(kind, entry)} {key} {'changed' if key in _LISTS else _text(x)}"
