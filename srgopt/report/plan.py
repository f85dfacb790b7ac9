"""The report of a plan.

Its sections have the keys verdict, periods, setpoints, regions, margin, modes, outages, network,
notes and assumptions. All are always there, though some may be empty.
"""

from srgopt.report.document import Fact, Facts, Report, Section, Text
from srgopt.report.records import plan_json, plan_tables
from srgopt.studies.results import Plan

KEYS = "verdict periods setpoints regions margin modes outages network notes assumptions"


def describe(
    plan: Plan, kind: str = "Plan", before: str = "plain OPF", after: str = "plan"
) -> Report:
    """`before` and `after` are what the text calls each period's baseline and its own point."""
    data = plan_json(plan)
    report = Report(kind, plan.scenario.name, json_name="plan.json", json=data)
    report.tables |= plan_tables(data)
    report.problem = "" if plan.periods else plan.message
    report.sections = {key: Section(key.title(), []) for key in KEYS.split()}
    report.sections["verdict"].blocks += [Facts([Fact("Status", plan.status)]), Text(plan.message)]
    return report
