"""The report of a plan.

Its sections have the keys verdict, periods, setpoints, regions, tolerance, margin, modes, outages,
network, notes and assumptions. All are always there, though some may be empty.
"""

from typing import Any

from srgopt.powerflow.outages import outage_statements, outages_of
from srgopt.report.document import Block, Bullets, Report, Section, Text, drawn_by
from srgopt.report.results import evidence, spans, tables
from srgopt.report.results.records import load_rows, plan_json, plan_tables, vertex_rows
from srgopt.report.results.strength import add_strength
from srgopt.report.results.tolerance import tolerance
from srgopt.report.results.verdict import verdict, worst
from srgopt.studies.common.results import Plan

MOST_NOTES = 60
TITLES = {
    "verdict": "Verdict",
    "periods": "Periods",
    "setpoints": "Setpoints",
    "regions": "Regions",
    "tolerance": "Forecast error",
    "margin": "Margin over frequency",
    "modes": "Critical mode",
    "outages": "Outages",
    "network": "Voltages and loadings",
    "notes": "Notes",
    "assumptions": "Assumptions",
}


def describe(
    plan: Plan, kind: str = "Plan", before: str = "plain OPF", after: str = "plan"
) -> Report:
    """`before` and `after` are what the text calls each period's baseline and its own point."""
    scenario, data = plan.scenario, plan_json(plan)
    blocks = {"verdict": verdict(plan, before, after)}
    if plan.notes:
        more = len(plan.notes) - MOST_NOTES
        rest = [f"plan.json has {more:,} more."] * (more > 0)
        blocks["notes"] = [Bullets([*plan.notes[:MOST_NOTES], *rest])]
    if plan.periods:
        blocks |= _findings(plan, data["periods"], before, after)
        secured = outages_of(scenario).secured
        data["outage_rules"] = list(outage_statements(scenario, secured))
        blocks["outages"] += map(Text, data["outage_rules"]) if secured else [evidence.NO_OUTAGE]
    blocks["tolerance"] = tolerance(plan)
    report = Report(
        kind,
        scenario.name,
        {
            key: Section(text, blocks.get(key, []), key == "assumptions")
            for key, text in TITLES.items()
        },
        "plan.json",
        data,
        {
            **plan_tables(data),
            "regions.csv": vertex_rows(scenario, plan.certificates),
            "load_ranges.csv": load_rows(plan.certificates),
        },
        problem="" if plan.periods else plan.message,
        inputs=(scenario.case.source,),
    )
    if plan.tolerance_costs:
        report.tables["tolerance_costs.csv"] = data["tolerance_costs"]
    if plan.periods:
        used = [period.point.configuration for period in plan.periods]
        add_strength(report, scenario, plan.certificates, used)
    return report


def _findings(
    plan: Plan, periods: list[dict[str, Any]], before: str, after: str
) -> dict[str, list[Block]]:
    scenario, sets = plan.scenario, plan.certificates
    blocks = {
        "regions": evidence.regions(scenario, sets, plan.periods, "regions.png", before, after),
        "margin": evidence.margin(sets, scenario.horizon is not None),
        "modes": _modes(plan, before, after),
        "outages": tables.outages(periods, scenario.stability.min_decay_per_s),
        "network": [
            tables.network_summary(periods),
            drawn_by("network", "network", scenario, periods),
            *tables.network(periods),
        ],
        "assumptions": evidence.assumptions(scenario, sets, plan.assumptions),
    }
    if len(periods) == 1:
        return blocks | {"setpoints": tables.setpoints(plan, periods[0], before)}
    over_time = drawn_by("horizon", "horizon", plan, periods, before, after, file="horizon.png")
    long = len(periods) > spans.MOST_LISTED
    lines = spans.timeline(plan, periods) if long else [tables.timeline(plan, periods)]
    return blocks | {
        "periods": [over_time, *lines],
        "setpoints": tables.schedule(plan, periods),
    }


def _modes(plan: Plan, before: str, after: str) -> list[Block]:
    """Those of the period that was the worst before, or else is the worst now."""
    periods = plan.periods
    candidates = [period.before.modes if period.before else None for period in periods]
    if not any(candidates):
        candidates = [period.modes for period in periods]
    if (modes := worst(candidates)) is None:
        return []
    place = next(k for k, each in enumerate(candidates) if each is modes)
    period = periods[place]
    pairs = (before, period.before and period.before.modes), (after, period.modes)
    named = {name: each for name, each in pairs if each and each.rightmost}
    blocks: list[Block] = [tables.critical_modes(named)]
    if period.outages:
        blocks.append(Text("These are the modes of the intact network."))
    if len(periods) > 1:
        whose = next(name for name, each in named.items() if each is modes)
        blocks.insert(
            0, Text(f"In period {period.number or place + 1}, where the {whose} is at its worst:")
        )
    return [*blocks, drawn_by("modes", "modes", named, modes.boundary, after)]
