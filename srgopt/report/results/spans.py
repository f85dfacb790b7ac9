"""A horizon that is too long to show period by period, as spans of periods."""

from itertools import pairwise

import numpy as np

from srgopt.report.document import Block, Column, Periods, Table, Text
from srgopt.report.spans import span_length
from srgopt.studies.common.results import Plan

MOST_LISTED = 96
"""Up to so many periods each have a line."""
MOST_SPANS, DEAREST = 14, 10


def timeline(plan: Plan, periods: Periods) -> list[Block]:
    """One line for each span, and the periods in which stability costs most."""
    assert plan.scenario.horizon is not None
    length = span_length(len(periods), plan.scenario.horizon.period_hours, MOST_SPANS)
    edges = [*range(0, len(periods), length), len(periods)]
    when = Column("number", "Periods"), Column("time", "From")
    money = Column("cost", "Cost", ",.0f"), Column("premium", "Premium", ".1%")
    load, real = Column("load_mw", "Load MW", ",.0f"), Column("real", "Real 1/s", "+.2f")
    counts = (
        Column("certified", "Certified", "d", page_only=True),
        Column("unstable", "Plain OPF not stable", "d", page_only=True),
    )
    blocks: list[Block] = [
        Table([*when, load, *money, *counts, real], [_row(periods, *x) for x in pairwise(edges)]),
        Text("The load is the mean, and the mode the rightmost. periods.csv has every period."),
    ]
    premiums = np.array([x["cost"] - x["before"]["cost"] if x["before"] else 0.0 for x in periods])
    dearest = [t for t in np.argsort(-premiums)[:DEAREST].tolist() if premiums[t] > 0.5]
    columns = Column("number", "Period"), Column("time", "Time"), load, *money, real
    rows = [_row(periods, t, t + 1) for t in dearest]
    title = "The periods in which stability costs most"
    return [*blocks, Table(columns, rows, title, page_only=True)] if rows else blocks


def _row(periods: Periods, start: int, stop: int) -> dict[str, object]:
    own = periods[start:stop]
    before = [period["before"] for period in own if period["before"]]
    cost, plain = (sum(each["cost"] for each in rows) for rows in (own, before))
    modes = [period["rightmost_mode"] for period in own if period["rightmost_mode"]]
    return {
        "number": f"{own[0]['number']}" + f"-{own[-1]['number']}" * (len(own) > 1),
        "time": own[0]["time"],
        "load_mw": sum(bus["load_mw"] for period in own for bus in period["buses"]) / len(own),
        "cost": cost,
        "premium": cost / plain - 1 if plain > 0 else None,
        "certified": sum(period["certified"] for period in own),
        "unstable": sum(each["stable"] is False for each in before) if before else None,
        "real": max((mode["real_per_s"] for mode in modes), default=None),
        "tone": "warn" if any(period["stable"] is False for period in own) else "plain",
    }
