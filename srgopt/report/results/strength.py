"""Each plant's short-circuit ratio, beside the most that it is certified to give."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.region import Region, RegionSet
from srgopt.powerflow.strength import short_circuit_mva
from srgopt.report.document import Column, Report, Section, Table, Text
from srgopt.report.results.tables import PLANT, TERMINAL_PLANTS
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario

_COLUMNS = (
    PLANT,
    Column("rating_mva", "Rating MVA", "g"),
    Column("short_circuit_mva", "Short-circuit MVA", ",.0f"),
    Column("short_circuit_ratio", "SCR", ".2f"),
    Column("certified_max_mw", "Certified up to MW", ".1f"),
)
_KEY = (
    "SCR is the short-circuit ratio on the plant's rating: of the intact network, with no "
    "converter's contribution, and at its lowest over the periods. The certified limit is the far "
    "edge of the plant's region. It holds with the others inside theirs, and not at every Q."
)


def add_strength(
    report: Report,
    scenario: Scenario,
    sets: Sequence[RegionSet],
    configurations: Sequence[Configuration],
) -> None:
    """Give the report a section after its regions, a key in its JSON and a CSV file."""
    if not scenario.converters:
        return
    distinct = {each.stopped: each for each in configurations}.values()
    least_mva = np.min([short_circuit_mva(scenario, each) for each in distinct], axis=0)
    rows: list[dict[str, Any]] = []
    for plant, mva in zip(scenario.converters, least_mva.tolist(), strict=True):
        reach = [
            min(plant.p_max_mw, plant.rating_mva * most_power_pu(each.regions[plant.name]))
            for each in sets
            if isinstance(each, Certificate) and plant.name in each.regions
        ]
        rows.append(
            {
                "name": plant.name,
                "rating_mva": plant.rating_mva,
                "short_circuit_mva": mva,
                "short_circuit_ratio": mva / plant.rating_mva,
                "certified_max_mw": max(reach, default=None),
            }
        )
    report.json["strength"] = report.tables["strength.csv"] = rows
    blocks = Table(_COLUMNS, rows, terminal_rows=TERMINAL_PLANTS), Text(_KEY, page_only=True)
    report.insert("strength", Section("Grid strength", list(blocks)), after="regions")


def most_power_pu(region: Region) -> float:
    i_d = min(1.0, max(float(polygon.vertices[:, 0].max()) for polygon in region.polygons))
    return max(i_d * vm_pu for vm_pu in region.vm_pu)
