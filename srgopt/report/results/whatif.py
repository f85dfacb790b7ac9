"""The report of a batch of what-ifs."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from srgopt.report.document import (
    Block,
    Bullets,
    Column,
    Fact,
    Facts,
    Report,
    Row,
    Section,
    Table,
    Text,
    drawn_by,
)
from srgopt.report.folder import write_report
from srgopt.report.results.damping import USUAL_RATIO
from srgopt.report.results.evidence import NO_OUTAGE
from srgopt.report.results.records import plan_json
from srgopt.report.results.verdict import failure
from srgopt.studies.whatif.comparison import SUMMARY_FILES, Comparison, WhatIfResult, summary_rows

TERMINAL_ROWS, MOST_CAUSES = 60, 12
SHORT_TABLE = 20
"""On the page, a table with more rows comes after the plots."""
MOST_PLANTS = 30
"""The page has a column for each converter's power, up to this many."""
_NO_DISPATCH = {
    "demand": "infeasible",
    "certificate": "none found",
    "solver": "solver failed",
    "input": "invalid",
    "crash": "crashed",
}
_COLUMNS = (
    Column("name", "Case"),
    Column("result", "Result"),
    Column("cost", "Cost", ",.1f"),
    Column("cost_change_percent", "Change %", "+.1f"),
    Column("premium", "Premium", ",.1f"),
    Column("real_per_s", "Mode 1/s", "+.2f"),
    Column("hz", "Hz", ".1f", page_only=True),
    Column("least_damping_ratio", "Least damping", ".1%", page_only=True),
    Column("converter_mw", "Converters MW", ",.1f", page_only=True),
    Column("regions", "Regions"),
)


def save_case(case: WhatIfResult, folder: Path) -> None:
    """Write NAME/plan.json under a batch's folder.

    The base comes first, and removes an earlier batch's summary, which would no longer match.
    """
    for name in () if case.whatif else SUMMARY_FILES:
        with suppress(OSError):
            (folder / name).unlink()
    write_report(_case_report(case), folder / case.folder, html=False)


def _case_report(case: WhatIfResult) -> Report:
    return Report("Plan", case.name, json_name="plan.json", json=plan_json(case.plan))


def describe(comparison: Comparison) -> Report:
    cases, summary = (comparison.base, *comparison.cases), summary_rows(comparison)
    rows = [
        row | _verdict(case, row["real_per_s"]) for case, row in zip(cases, summary, strict=True)
    ]
    lacking = [f"{case.name}: {case.plan.message}" for case in cases if not case.plan.periods]
    notes = dict.fromkeys(note for case in cases for note in case.plan.notes)
    assumptions = dict.fromkeys(text for case in cases for text in case.plan.assumptions)
    secured = any(period.outages for case in cases for period in case.plan.periods)
    details = [Column(key, key.title()) for key in ("changes", "regions", "reason", "folder")]
    report = Report("What-ifs", comparison.scenario.name, tables={"summary.csv": summary})
    report.parts = lambda: ((case.folder, _case_report(case)) for case in cases)
    report.sections = {
        "verdict": Section("Verdict", [_facts(comparison, rows)]),
        "comparison": Section("Comparison", _comparison(cases, rows)),
        "lacking": Section("Cases with no dispatch", _listed(lacking, MOST_CAUSES)),
        "outages": Section("Outages", [] if secured else [NO_OUTAGE]),
        "setpoints": Section("Setpoints", _setpoints(cases), page_only=True),
        "cases": Section("Cases", [Table([_COLUMNS[0], *details], summary)], page_only=True),
        "notes": Section("Notes", _listed(list(notes))),
        "assumptions": Section("Assumptions", _listed(list(assumptions)), page_only=True),
    }
    if lacking:
        report.problem = f"{len(lacking)} of {len(cases)} cases have no dispatch; see summary.csv."
    return report


def _verdict(case: WhatIfResult, real_per_s: float | None) -> dict[str, str]:
    plan = case.plan
    if case.cause:
        return {"result": _NO_DISPATCH[case.cause], "tone": "warn" if case.answered else "bad"}
    if plan.certified or plan.stable is None:
        return {"result": "certified" if plan.certified else "solved"}
    if plan.stable:
        return {"result": "stable, not certified"} | ({"tone": "warn"} if plan.exit_code else {})
    does = failure(real_per_s or 0, plan.scenario.stability.min_decay_per_s)
    return {"result": "unstable" if does == "grows" else does, "tone": "bad"}


def _facts(comparison: Comparison, rows: list[dict[str, Any]]) -> Facts:
    base, others = rows[0], rows[1:]
    counts = Counter(row["result"] for row in others).most_common()
    (most, number), good = counts[0], comparison.exit_code == 0
    detail = ", ".join(f"{n} {result}" for result, n in counts[1:])
    tone: Any = "good" if good and most == "certified" else "plain" if good else "warn"
    items = [Fact("What-ifs", f"{number} of {len(others)} {most}", detail, tone)]
    if base["cost"] is None:
        items.append(Fact("Base", base["result"], "no cost to compare with", "warn"))
    else:
        items.append(Fact("Base cost", f"{base['cost']:,.1f}", base["result"]))
    priced = sorted((row for row in others if row["cost"] is not None), key=lambda x: x["cost"])
    if len(priced) > 1:
        for title, row in (("Cheapest", priced[0]), ("Dearest", priced[-1])):
            items.append(Fact(title, f"{row['cost']:,.1f}", row["name"]))
    return Facts(items)


def _comparison(cases: tuple[WhatIfResult, ...], rows: list[dict[str, Any]]) -> list[Block]:
    key = (
        "Change is in cost, from the base. Premium is what stability adds to the plain OPF's cost. "
        "Mode is the real part of the rightmost one. Reused regions are the base's, checked again."
    )
    plain = all(case.plan.method == "none" for case in cases)
    columns = [column for column in _COLUMNS if not (plain and column.key == "premium")]
    blocks: list[Block] = [Table(columns, rows, terminal_rows=TERMINAL_ROWS)]
    blocks.append(Text(key, page_only=True))
    poor = [
        case.name
        for case, row in zip(cases, rows, strict=True)
        if row["least_damping_ratio"] is not None
        and 0 <= row["least_damping_ratio"] < USUAL_RATIO
        and not case.plan.scenario.stability.min_damping_ratio
    ]
    if poor:
        text = f"{len(poor)} of these {len(cases)} have no min_damping_ratio"
        blocks.append(Text(f"{text}, and a damping ratio under {USUAL_RATIO:.0%}.", "warn"))
    if resumed := sum(case.resumed for case in cases):
        blocks.append(Text(f"{resumed} of these {len(cases)} were finished by an earlier run."))
    if limited := sum(case.plan.gap is not None for case in cases):
        blocks.append(Text(f"The time limit cut {limited} short; see gap in summary.csv.", "warn"))
    pictures: list[Block] = [drawn_by("whatif", "overview", rows, file="comparison.png")]
    if any(case.swept for case in cases):
        pictures.append(drawn_by("whatif", "sweep_panels", cases))
    return blocks + pictures if len(rows) <= SHORT_TABLE else pictures + blocks


def _setpoints(cases: tuple[WhatIfResult, ...]) -> list[Block]:
    rows: list[Row] = []
    names: dict[str, None] = {}
    for case in cases:
        if periods := case.plan.periods:
            plants = [plant.name for plant in case.plan.scenario.converters]
            power = np.mean([period.point.converter_p_mw for period in periods], axis=0).tolist()
            names |= dict.fromkeys(plants)
            rows.append(dict(zip(plants, power, strict=True)) | {"": case.name})
    columns = [Column(name, name, ",.1f") for name in list(names)[:MOST_PLANTS]]
    text = "Each converter's power in MW"
    text += ", as a mean over the periods." if cases[0].plan.scenario.horizon else "."
    if len(names) > MOST_PLANTS:
        text += f" These are the first {MOST_PLANTS}; each case's plan.json has them all."
    return [Text(text), Table([Column("", "Case"), *columns], rows)] if columns else []


def _listed(items: list[str], most: int | None = None) -> list[Block]:
    if most and len(items) > most:
        items = [*items[:most], f"... and {len(items) - most} more, in summary.csv"]
    return [Bullets(items)] if items else []
