"""The report of an atlas."""

from typing import Any

from srgopt.certification.storage import FORMAT, to_json
from srgopt.dynamics.model import boundary_of
from srgopt.formats.files import safe_name
from srgopt.report import document
from srgopt.report.bands import bands
from srgopt.report.document import Block, Column, Fact, Facts, Report, Section, Table, Text, counted
from srgopt.report.results import evidence
from srgopt.report.results.strength import most_power_pu
from srgopt.studies.atlas import Atlas
from srgopt.system.plants import BASE

TERMINAL_PLANTS = 8
"""The terminal has columns for no more than these."""


def describe(atlas: Atlas) -> Report:
    """With no envelope, atlas.json holds only the reason, and so replaces a stale one."""
    scenario, sets = atlas.scenario, atlas.certificates
    data = {
        "format": FORMAT,
        "scenario": scenario.name,
        "status": "solved" if sets else "infeasible",
        "method": "sited",
        "message": atlas.message,
        "certified": atlas.certified,
        "coverage": atlas.coverage and vars(atlas.coverage),
        "notes": atlas.notes,
        "assumptions": atlas.assumptions,
        "fleet": atlas.fleet,
        "certificates": [to_json(each) for each in sets],
    }
    sections = {"verdict": Section("Verdict", _verdict(atlas))}
    report = Report("Atlas", scenario.name, sections, "atlas.json", data, problem=atlas.message)
    if sets:
        sheets, blocks = atlas.sheets, list[Block]()
        for name, sheet in sheets.items():
            stem, rows = f"sheet-{safe_name(name)}", sheet.to_dict("records")
            report.tables[f"{stem}.csv"] = rows
            if len(sheets) <= evidence.MOST_DRAWN:
                blocks.append(document.drawn_by("sheets", "sheet", name, rows, file=f"{stem}.png"))
        sections["envelopes"] = Section("Envelopes", _overview(atlas))
        sections["sheets"] = Section("Each plant's sheet", blocks, page_only=True)
        if not (scenario.contingencies or scenario.stability.all_branch_outages):
            sections["outages"] = Section("Outages", [evidence.NO_OUTAGE])
        assumed = evidence.assumptions(scenario, sets, atlas.assumptions)
        sections["assumptions"] = Section("Assumptions", assumed, page_only=True)
    sections["notes"] = Section("Notes", [document.Bullets(atlas.notes)] if atlas.notes else [])
    return report


def _verdict(atlas: Atlas) -> list[Block]:
    if not atlas.coverage:
        none = Fact("Certified", "no", "which does not mean that the system is unstable", "bad")
        return [Facts([none]), *document.paragraphs(atlas.message, "bad")]
    served, trials = atlas.coverage.served, atlas.coverage.trials
    inside = f"in each envelope, every mode {boundary_of(atlas.scenario).rule}"
    tried = "trial hours, at other prices and winds, have a dispatch in one"
    facts = [
        Fact("Certified", counted(len(atlas.certificates), "envelope"), inside, "good"),
        Fact("Coverage", f"{served} of {trials}", tried, "plain" if served == trials else "warn"),
    ]
    return [Facts(facts), Text("All plants must keep to the same envelope: regions do not mix.")]


def _overview(atlas: Atlas) -> list[Block]:
    """The most power that each envelope allows each plant."""
    plants, rows = atlas.scenario.converters, []
    for number, each in enumerate(atlas.certificates):
        row: dict[str, Any] = {"envelope": number}
        for k, plant in enumerate(plants):
            row[f"p{k}"] = 0.0
            if region := each.regions.get(plant.name):
                row[f"p{k}"] = min(most_power_pu(region) * plant.rating_mva, plant.p_max_mw)
                row["angles"] = "any" if bands(region)["window"] == "any" else "windows"
        changes = [
            f"{name} {choice}" for name, choice in each.configuration.choices if choice != BASE
        ]
        changes += [f"generator {index} off" for index in each.configuration.stopped]
        rows.append(row | {"changes": ", ".join(changes)})
    powers = (Column(f"p{k}", x.name, ".1f", k >= TERMINAL_PLANTS) for k, x in enumerate(plants))
    columns = Column("envelope", "Envelope", "d"), *powers, Column("angles", "Angles")
    text = "That is at the best voltage and reactive power. Each plant's sheet has its corners."
    return [
        Table((*columns, Column("changes", "With")), rows, "The most MW of each plant"),
        Text(text),
    ]
