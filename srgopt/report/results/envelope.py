"""The report of an envelope."""

from typing import Any

import numpy as np

from srgopt.certification.region import RegionSet
from srgopt.certification.storage import FORMAT, to_json
from srgopt.dynamics.model import boundary_of
from srgopt.powerflow.outages import outages_of
from srgopt.report.bands import bands
from srgopt.report.document import (
    Block,
    Bullets,
    Column,
    Fact,
    Facts,
    Report,
    Section,
    Table,
    Text,
    paragraphs,
)
from srgopt.report.results import basis, evidence
from srgopt.report.results.records import load_rows, vertex_rows
from srgopt.report.results.strength import add_strength
from srgopt.studies.certify import Envelope
from srgopt.system.scenario import Scenario


def describe(envelope: Envelope) -> Report:
    """With no regions, certificate.json holds only the reason, and so replaces a stale one."""
    scenario, regions = envelope.scenario, envelope.certificate
    data: dict[str, Any] = {
        "format": FORMAT,
        "scenario": scenario.name,
        "status": "infeasible" if regions is None else "solved",
        "method": envelope.method,
        "message": envelope.message,
        "certified": envelope.certified,
        "share": envelope.share,
        "notes": envelope.notes,
        "assumptions": envelope.assumptions,
    }
    sections = {"verdict": Section("Verdict", _verdict(envelope))}
    report = Report("Envelope", scenario.name, sections, "certificate.json", data)
    if regions is None:
        report.problem = envelope.message
    else:
        data |= to_json(regions)
        report.tables["envelope.csv"] = vertex_rows(scenario, [regions])
        report.tables["load_ranges.csv"] = load_rows([regions])
        drawn = evidence.regions(scenario, [regions], (), "envelope.png")
        sections["regions"] = Section("Regions", [*_reach(scenario, regions), *drawn])
        sections["margin"] = Section("Margin over frequency", evidence.margin([regions]))
        secured = outages_of(scenario).secured
        sections["outages"] = Section("Outages", [] if secured else [evidence.NO_OUTAGE])
    sections["notes"] = Section("Notes", [Bullets(envelope.notes)] if envelope.notes else [])
    if regions is not None:
        assumed = evidence.assumptions(scenario, [regions], envelope.assumptions)
        sections["assumptions"] = Section("Assumptions", assumed, page_only=True)
        add_strength(report, scenario, [regions], [regions.configuration])
    return report


def _verdict(envelope: Envelope) -> list[Block]:
    method = Fact("Method", envelope.method)
    if envelope.certificate is None:
        none = Fact("Certified", "no", "which does not mean that the system is unstable", "bad")
        return [Facts([none, method]), *paragraphs(envelope.message, "bad")]
    if not envelope.certified:
        return [Facts([Fact("Certified", "no", "the paper's rule is no proof", "warn"), method])]
    inside = f"in the regions, every mode {boundary_of(envelope.scenario).rule}"
    facts = [Fact("Certified", "yes", inside, "good"), method]
    if envelope.share is not None:
        detail = "of every plant's capability at once, before the regions grew"
        facts.append(Fact("Share", f"{envelope.share:.1%}", detail))
    return [Facts([*facts, *basis.facts([envelope.certificate])])]


def _reach(scenario: Scenario, regions: RegionSet) -> list[Block]:
    """How far each region goes along each axis."""
    rows = []
    for plant in scenario.converters:
        if (region := regions.regions.get(plant.name)) is None:
            continue
        vm_pu = float(np.clip(1.0, *region.vm_pu))
        currents = np.vstack([polygon.vertices for polygon in region.polygons])
        # A polygon's corners reach a little beyond the current limit, which still applies.
        power = np.clip(currents, -1, 1) * [1, -1] * vm_pu * plant.rating_mva
        ends = dict(
            zip(("p_min", "q_min", "p_max", "q_max"), (*power.min(0), *power.max(0)), strict=True)
        )
        rows.append({"name": plant.name, "rating": plant.rating_mva} | ends | bands(region))
    columns = (
        *(Column("name", "Plant"), Column("rating", "Rating MVA", "g", page_only=True)),
        *(Column("p_min", "Min MW", ".1f"), Column("p_max", "Max MW", ".1f")),
        *(Column("q_min", "Min Mvar", ".1f"), Column("q_max", "Max Mvar", ".1f"), *evidence.BANDS),
    )
    text = (
        "These are the extremes at 1 pu of voltage, or as near as the band allows. A region is "
        "not the box that they span: envelope.csv has its corners."
    )
    return [Table(columns, rows), Text(text)]
