"""The report of a check."""

from dataclasses import asdict
from typing import Any

from srgopt.dynamics.modal.modes import Mode
from srgopt.dynamics.model import boundary_of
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
    Tone,
)
from srgopt.report.results import damping, plan
from srgopt.studies.check.headroom import Span
from srgopt.studies.check.run import Check, Finding, headroom_rows

LISTED = 8
"""The most broken limits that the verdict lists. plan.json has them all."""
ROOM_KEY = (
    "Changes from the setpoint, within the plant's own limits. In region: to the edges of its "
    "certified region, with voltages as they are. Alone: until the power flow takes any plant "
    "out of its region, which ends at its bus's voltage limits too."
)
ESTIMATE_KEY = (
    "Estimate: the changes of this one setpoint for which the eigenvalues' slopes predict "
    "stability, and the Hz of the mode that ends them. It is no certificate. Slope: the 1/s that "
    "one more MW or Mvar adds to the critical mode."
)


def describe(check: Check) -> Report:
    report = plan.describe(check, "Check", after="checked point")
    report.json |= {"study": "check", "within_limits": check.within_limits}
    if not check.periods:
        facts = Facts([Fact("Power flow", "none", "Newton's method found no solution", "bad")])
        report.sections["verdict"].blocks = [facts, Text(check.message, "bad")]
        return report
    rows: list[dict[str, Any]] = []
    for number, (data, finding) in enumerate(
        zip(report.json["periods"], check.findings, strict=True), 1
    ):
        data |= {
            "within_limits": not finding.broken_limits,
            "certificate_from": finding.source,
            "keeps_clearance": finding.clearance,
            "not_certified_because": finding.reason or None,
            "critical_mode": finding.mode and asdict(finding.mode) | {"outage": finding.outage},
            "room": headroom_rows(finding),
        }
        rows += [{"period": number} | row for row in data["room"]]
    report.tables["room.csv"] = rows
    pairs = list(zip(check.periods, check.findings, strict=True))
    period, finding = max(
        pairs,
        key=lambda pair: (not pair[0].certified, pair[1].mode.severity if pair[1].mode else ()),
    )
    when = f" at {period.time}" if len(pairs) > 1 else ""
    report.sections["verdict"].blocks = _verdict(check, finding, when)
    report.insert("room", Section(f"Room{when}", _room(finding)), after="verdict")
    return report


def mode_fact(label: str, mode: Mode, outage: str | None, tone: Tone = "plain") -> Fact:
    """A mode, and who takes part in it."""
    shares = [(name, share) for name, share in mode.participation.items() if share >= 0.05]
    plants = ", ".join(f"{name} {share:.0%}" for name, share in shares[:4]) or "the network alone"
    after = f'; after the outage "{outage}"' if outage else ""
    return Fact(label, f"{mode.real_per_s:+.2f} 1/s", f"{mode.hz:.2f} Hz; {plants}{after}", tone)


def some(items: list[str]) -> Bullets:
    """The first few, and how many are left."""
    rest = len(items) - LISTED
    return Bullets([*items[:LISTED], f"and {rest} more, in plan.json"] if rest > 1 else items)


def _verdict(check: Check, worst: Finding, when: str) -> list[Block]:
    several, rule = len(check.periods) > 1, boundary_of(check.scenario).rule
    reasons, broken = [], []
    for period, finding in zip(check.periods, check.findings, strict=True):
        opening = f"{period.time}: " if several else ""
        reasons += [opening + finding.reason] if finding.reason else []
        broken += [opening + text for text in finding.broken_limits]
    doubt = next((period.doubt for period in check.periods if period.doubt), "")
    facts = [
        _certified(check),
        {
            True: Fact("Stable", "yes", f"every mode {rule}", "good"),
            False: Fact("Stable", "no", f"not every mode {rule}", "bad"),
            None: Fact("Stable", "not judged", doubt, "warn"),
        }[check.stable],
        Fact("Within limits", "no", f"{len(broken)} broken", "bad")
        if broken
        else Fact("Within limits", "yes", "", "good"),
    ]
    if worst.mode:
        facts.append(mode_fact(f"Critical mode{when}", worst.mode, worst.outage))
    facts += damping.facts(check.periods)
    hz = check.periods[check.findings.index(worst)].critical_hz
    if hz is not None:
        facts.append(Fact("Regions tightest at", f"{hz:.2f} Hz", when.strip()))
    if check.cost is not None:
        facts.append(Fact("Cost", f"{check.cost:,.2f}"))
    blocks: list[Block] = [Facts(facts), *damping.warning(check.periods)]
    blocks += [some(reasons)] if several else [Text(text, "warn") for text in reasons]
    if broken:
        blocks += [Text("Broken limits, which no certificate speaks of:", "warn"), some(broken)]
    return blocks


def _certified(check: Check) -> Fact:
    count = sum(period.certified for period in check.periods)
    if not check.certified:
        share = f"{count} of {len(check.periods)} periods are" if count else ""
        return Fact("Certified", "no", share, "bad" if check.stable is False else "warn")
    ways = {
        "stored": "a stored certificate, checked again",
        "search": "regions found round the point",
    }
    used = [text for key, text in ways.items() if any(f.source == key for f in check.findings)]
    clear = all(finding.clearance for finding in check.findings)
    detail = f"by {' and by '.join(used)}, {'with' if clear else 'without'} the full clearance"
    return Fact("Certified", "yes", detail, "good" if clear else "warn")


def _room(finding: Finding) -> list[Block]:
    def text(span: Span | None) -> str | None:
        return span and f"{span[0]:+z.1f} to {span[1]:+z.1f}"

    shares = finding.mode.participation if finding.mode else {}
    rows = [
        {
            "name": room.name,
            "unit": room.unit,
            "in_region": text(room.in_region),
            "alone": text(room.alone),
            "estimate": text(room.estimate)
            or (None if room.slope_per_s is None else "none helps enough"),
            "hz": room.limit_hz,
            "slope": room.slope_per_s,
        }
        for room in sorted(finding.rooms, key=lambda room: -shares.get(room.name, 0.0))
    ]
    columns = [
        Column("name", "Plant"),
        Column("unit", "Unit"),
        Column("in_region", "In region", "s"),
        Column("alone", "Alone", "s"),
        Column("estimate", "Estimate", "s"),
        Column("hz", "Hz", ".1f"),
        Column("slope", "Slope", "+.3f"),
    ]
    keys = [ROOM_KEY, ESTIMATE_KEY] if finding.source else [ESTIMATE_KEY]
    return [Table(columns, rows, terminal_rows=20), Text(" ".join(keys))] if rows else []
