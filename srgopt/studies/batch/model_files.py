"""The files that converters' models read, so that a case can take them to another machine."""

import importlib.util
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from srgopt.formats.files import beside, read_bytes, write_bytes
from srgopt.system.controls import CONTROLS
from srgopt.system.errors import InputError
from srgopt.system.scenario import Scenario
from srgopt.system.validate_plants import SCAN

Rename = Callable[[str], str]


def model_files(scenario: Scenario) -> dict[str, bytes]:
    """The content of each scan and custom model, under the path that the scenario gives."""
    files = {}

    def read(written: str) -> str:
        files[written] = read_bytes(beside(scenario.source, written))
        return written

    renamed(scenario, read)
    return files


def model_modules(scenario: Scenario) -> dict[str, bytes]:
    """The source of each model that is named as "module:Class", as far as it can be found."""
    sources = {}
    for plant in scenario.converters:
        for model in (plant.model, *(option.model or "" for option in plant.option)):
            module = model.rpartition(":")[0]
            if module and not module.lower().endswith(".py"):
                with suppress(Exception):  # Loading the model says what is wrong with it.
                    spec: Any = importlib.util.find_spec(module)
                    sources[module] = read_bytes(spec.origin)
    return sources


@contextmanager
def provided(scenario: Scenario, files: Mapping[str, bytes]) -> Iterator[dict[str, str]]:
    """Temporary copies of the files that are missing or different here, by the scenario's path."""
    lacking = [path for path, data in files.items() if _content(scenario, path) != data]
    if not lacking:
        yield {}
        return
    with tempfile.TemporaryDirectory(prefix="srgopt-") as folder:
        copies = {}
        for number, path in enumerate(lacking):
            copies[path] = str(Path(folder, str(number), PureWindowsPath(path).name))
            write_bytes(copies[path], files[path])
        yield copies


def _content(scenario: Scenario, written: str) -> bytes | None:
    try:
        return read_bytes(beside(scenario.source, written))
    except InputError:
        return None


def renamed(scenario: Scenario, rename: Rename) -> Scenario:
    """The scenario with each path in its converters' models passed through `rename`."""
    plants = []
    for plant in scenario.converters:
        options = tuple(
            option.model_copy(update=_tuning(option.model, plant.model, option.control, rename))
            for option in plant.option
        )
        own = _tuning(plant.model, plant.model, plant.control, rename)
        plants.append(plant.model_copy(update=own | {"option": options}))
    return replace(scenario, converters=tuple(plants))


def _tuning(
    model: str | None, inherited: str, control: dict[str, Any], rename: Rename
) -> dict[str, Any]:
    if (model or inherited) == SCAN:
        return {"control": _scan_paths(control, rename)}
    if model is None or model in CONTROLS:
        return {}
    where, _, name = model.rpartition(":")
    return {"model": f"{rename(where)}:{name}"} if where.lower().endswith(".py") else {}


def _scan_paths(value: Any, rename: Rename, key: str = "") -> Any:
    if isinstance(value, Mapping):
        return {name: _scan_paths(inner, rename, str(name)) for name, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_scan_paths(inner, rename) for inner in value]
    return rename(value) if key.strip().lower() == "file" and isinstance(value, str) else value
