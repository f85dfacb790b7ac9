"""A scenario from a TOML file, a bundled name, a bare case or a dictionary."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from srgopt.formats.case import CASE_SUFFIXES, read_case
from srgopt.formats.files import read_text
from srgopt.system import settings
from srgopt.system.plants import Converter, GeneratorChange
from srgopt.system.scenario import Scenario
from srgopt.system.whatif import WhatIf


def _bundle() -> Path:
    package = Path(__file__).resolve().parents[1]
    return (
        package / "scenarios" if (package / "scenarios").is_dir() else package.parent / "scenarios"
    )


def bundled() -> list[str]:
    """The names of the scenarios that come with srgopt."""
    return sorted(path.stem for path in _bundle().glob("*.toml"))


def load_scenario(source: object) -> Scenario:
    """The scenario in a TOML file or under a bundled name, or a bare case as a scenario."""
    if isinstance(source, Scenario):
        return source
    path = _bundle() / f"{source}.toml" if source in bundled() else Path(str(source))
    if path.suffix in CASE_SUFFIXES:
        return scenario_from_dict({"network": {"case": path.name, "frequency_hz": 50}}, str(path))
    return scenario_from_dict(tomllib.loads(read_text(path)), str(path))


def scenario_from_dict(data: Mapping[str, Any], source: str, case: object = None) -> Scenario:
    """The scenario that a TOML file with this content would give."""
    network = settings.NetworkSettings(**{"case": "", **data["network"]})
    return Scenario(
        name=data.get("name", Path(source).stem),
        source=source,
        case=read_case(Path(source).parent / network.case if case is None else case),
        settings=network,
        converters=tuple(
            Converter(**{"p_max_mw": x["rating_mva"], **x}) for x in data.get("converter", ())
        ),
        generator_changes=tuple(GeneratorChange(**x) for x in data.get("generator", ())),
        stability=settings.StabilitySettings(**data.get("stability", {})),
        dynamics=settings.DynamicsSettings(**data.get("dynamics", {})),
        paper=settings.PaperSettings(**data.get("paper", {})),
        contingencies=tuple(settings.Contingency(**x) for x in data.get("contingency", ())),
        whatifs=tuple(WhatIf(**x) for x in data.get("whatif", ())),
    )
