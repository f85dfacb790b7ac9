"""The tables that show a plan. They take its periods as they are in plan.json."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from srgopt.dynamics.modal.modes import Modes
from srgopt.report.bands import bands
from srgopt.report.document import Block, Column, Periods, Row, Table, Text, counted
from srgopt.report.results.damping import plants_in
from srgopt.report.results.evidence import BANDS
from srgopt.report.results.verdict import behaviour, failure
from srgopt.studies.common.results import Plan
from srgopt.system.controls import CONTROLS
from srgopt.system.plants import BASE, OFF

TERMINAL_PLANTS = 60
PAGE_ROWS = 2000
"""The page lists no more rows in one table. The CSV files have them all."""

PLANT, PERIOD = Column("name", "Plant"), Column("period", "Period", "d")
POWER = Column("p_mw", "P MW", ".2f"), Column("q_mvar", "Q Mvar", ".2f")
VOLTAGE = Column("vm_pu", "V pu", ".3f")
LIMIT = Column("limited_by", "Limited by"), Column("limit_hz", "At Hz", ".1f")
MODE = Column("real_per_s", "Real 1/s", "+.2f"), Column("hz", "Hz", ".2f")
GENERATORS = Column("index", "Generator", "d"), Column("bus", "Bus", "d"), *POWER, VOLTAGE
_PRICE_UNITS = {"angle window": "degree", "energy": "MWh", "q_max": "Mvar", "q_min": "Mvar"}
_PRICE_UNITS |= dict.fromkeys(("p_max", "p_min", "ramp"), "MW") | {"outage swing": "pu or radian"}


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _all(periods: Periods, key: str) -> list[dict[str, Any]]:
    """The rows of all periods, numbered if there are several."""
    several = len(periods) > 1
    return [
        {"period": period["number"] if several else None, **row}
        for period in periods
        for row in period[key]
    ]


def _folded(title: str, columns: Sequence[Column], rows: Sequence[Row]) -> Table:
    cut = f": the first {PAGE_ROWS} of {len(rows)} rows" if len(rows) > PAGE_ROWS else ""
    return Table([PERIOD, *columns], rows[:PAGE_ROWS], title + cut, folded=True)


def _states(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Converters' rows with "state": the model, and any choice that was made for it."""

    def state(row: Row) -> str:
        model = row["model"] or ""
        parts = (
            model.upper() if model in CONTROLS else model,
            "" if row["choice"] == BASE else row["choice"],
        )
        return ", ".join(filter(None, parts))

    return [{**row, "state": state(row)} for row in rows]


def _setpoint_columns(rows: Sequence[Row]) -> list[Column]:
    keys = dict.fromkeys(key for row in rows for key in row if key.startswith("reference_"))
    names = (key.removeprefix("reference_").removesuffix("_pu") for key in keys)
    references = (
        Column(key, f"{_capital(name.replace('vm', 'v'))} ref", ".4f")
        for key, name in zip(keys, names, strict=True)
    )
    bus = Column("bus", "Bus", "d", page_only=True)
    power = POWER
    if min((abs(row["available_mw"]) or 1 for row in rows), default=1) < 1:
        power = replace(POWER[0], format=".4f"), replace(POWER[1], format=".4f")
    return [PLANT, bus, Column("state", "Model"), *power, VOLTAGE, *references]


def setpoints(plan: Plan, period: dict[str, Any], before: str) -> list[Block]:
    """Each plant's setpoint and references, and what holds it there."""
    rows = _states(period["converters"])
    units = [unit for unit in period["generators"] if unit["on"]]
    off = [str(unit["index"]) for unit in period["generators"] if not unit["on"]]
    units.sort(key=lambda unit: -abs(unit["p_mw"]))
    title = f"Generators, by output: {sum(unit['p_mw'] for unit in units):z,.2f} MW in all"
    blocks: list[Block] = [Table(GENERATORS, units, title, len(units) > 12 and bool(rows), 12)]
    if off:
        blocks.append(Text(f"Generators switched off: {', '.join(off)}."))
    if not rows:
        return blocks
    index = period["certificate"]
    regions = {} if index is None else plan.certificates[index].regions
    earlier = period["before"]["converters"] if period["before"] else [{}] * len(rows)
    for row, was in zip(rows, earlier, strict=True):
        row["was_mw"] = was.get("p_mw")
        row |= bands(regions[row["name"]]) if row["name"] in regions else {}
    was_mw = Column("was_mw", f"{_capital(before)} MW", ".2f")
    cut = Column("curtailed_mw", "Curtailed MW", ".2f", page_only=True)
    limits = Table([PLANT, *LIMIT, was_mw, cut, *BANDS], rows, "Limits", False, TERMINAL_PLANTS)
    return [
        Table(_setpoint_columns(rows), rows, terminal_rows=TERMINAL_PLANTS),
        Text("P and Q are at the bus. References are sent to the plant, in pu on its rating."),
        *([limits] if len(limits.filled) > 1 else []),
        *blocks,
        _bindings([period]),
    ]


def _bindings(periods: Periods) -> Table:
    rows = [x | {"per": _PRICE_UNITS.get(x["limit"], "pu")} for x in _all(periods, "bindings")]
    columns = (
        *(Column("converter", "Plant"), Column("limit", "Limit"), Column("hz", "At Hz", ".1f")),
        *(Column("outage", "After outage"), Column("price", "Price", ",.2f"), Column("per", "Per")),
    )
    return _folded("Every binding limit, and what more room would save", columns, rows)


def timeline(plan: Plan, periods: Periods) -> Table:
    """One line for each period."""
    rows: list[dict[str, Any]] = []
    for result, period in zip(plan.periods, periods, strict=True):
        number = period["number"]
        tone = behaviour(result.modes)[1] if result.modes and not result.stable else "plain"
        rows.append(
            {key: period[key] for key in ("time", "cost", "certified", "stable")}
            | (period["rightmost_mode"] or {})
            | {
                "period": number,
                "load_mw": sum(bus["load_mw"] for bus in period["buses"]),
                "converter_mw": sum(row["p_mw"] for row in period["converters"]),
                "before": result.before and result.before.cost,
                "tone": "warn" if tone == "good" else tone,
            }
        )
    # A date that all periods share only takes up room.
    if len({str(row["time"])[:11] for row in rows}) == 1 and len(str(rows[0]["time"])) > 11:
        rows = [row | {"time": row["time"][11:]} for row in rows]
    wide = max(len(str(row["time"])) for row in rows) > 8
    columns = (
        *(Column("period", "#", "d"), Column("time", "Time"), Column("load_mw", "Load MW", ",.1f")),
        Column("converter_mw", "Plants MW", ",.1f", page_only=wide),
        *(Column("cost", "Cost", ",.0f"), Column("before", "Plain cost", ",.0f", page_only=True)),
        *(Column("certified", "Certified"), Column("stable", "Stable"), *MODE),
    )
    return Table(columns, rows)


def schedule(plan: Plan, periods: Periods) -> list[Block]:
    """Each plant over a horizon, with all its setpoints folded away."""
    hours = plan.scenario.horizon.period_hours if plan.scenario.horizon else 1.0
    totals = []
    for own in zip(*(period["converters"] for period in periods), strict=True):
        power = [row["p_mw"] for row in own]
        limits = Counter(row["limited_by"] for row in own if row["limited_by"]).most_common(1)
        cut = [row["curtailed_mw"] for row in own if row["curtailed_mw"] is not None]
        totals.append(
            {
                "name": own[0]["name"],
                "on": f"{sum(row['choice'] != OFF for row in own)} of {len(own)}",
                "least": min(power),
                "most": max(power),
                "mwh": hours * sum(power),
                "cut": hours * sum(cut) if cut else None,
                "limit": "".join(f"{limit} ({count})" for limit, count in limits),
            }
        )
    columns = (
        *(PLANT, Column("on", "Periods on")),
        *(Column("least", "Min MW", ".1f"), Column("most", "Max MW", ".1f")),
        *(Column("mwh", "MWh", ",.1f"), Column("cut", "Curtailed MWh", ",.1f")),
        Column("limit", "Usual limit (periods)"),
    )
    rows, stored = _states(_all(periods, "converters")), Column("stored_mwh", "Stored MWh", ".1f")
    return [
        Table(columns, totals, terminal_rows=TERMINAL_PLANTS),
        _folded("Every setpoint", [*_setpoint_columns(rows), stored, *LIMIT], rows),
        _folded("Generators", [*GENERATORS, Column("on", "On")], _all(periods, "generators")),
        _bindings(periods),
    ]


def critical_modes(named: Mapping[str, Modes]) -> Table:
    """The limiting mode of each dispatch, and the plants that take most part in it."""
    rows = []
    for name, modes in named.items():
        if mode := modes.limiting:
            does, tone = behaviour(modes)
            rows.append(
                {"name": _capital(name), "real_per_s": mode.real_per_s, "hz": mode.hz}
                | {
                    "ratio": mode.damping_ratio,
                    "does": does,
                    "plants": plants_in(mode),
                    "tone": tone,
                }
            )
    columns = (
        *(Column("name", ""), *MODE, Column("does", "It")),
        *(Column("plants", "Mostly in"), Column("ratio", "Damping", ".1%")),
    )
    return Table(columns, rows)


def outages(periods: Periods, min_decay_per_s: float) -> list[Block]:
    """Each outage in its worst period, the worst first."""

    def severity(row: Row) -> tuple[bool, bool, float]:
        failed = row["status"] != "solved" or row["stable"] is False or bool(row["broken_limits"])
        real = row["real_per_s"]
        return failed, not row["in_regions"], -1e30 if real is None else real

    rows: dict[str, Row] = {}
    regions = any(period["certificate"] is not None for period in periods)
    for row in sorted(_all(periods, "outages"), key=severity, reverse=True):
        solved, does = row["status"] == "solved", failure(row["real_per_s"] or 0, min_decay_per_s)
        first, *more = row["broken_limits"].split("; ")
        remarks = [
            "" if solved else row["status"],
            does * (row["stable"] is False),
            first,
            f"{len(more)} more in outages.csv" * bool(more),
        ]
        row["in_regions"] = row["in_regions"] if regions and solved else None
        row["remark"] = "; ".join(filter(None, remarks))
        row["tone"] = "bad" if does == "grows" else "warn" if row["remark"] else "plain"
        rows.setdefault(row["name"], row)
    columns = (
        *(Column("name", "Outage"), Column("branch", "Branch", "d", page_only=True), PERIOD),
        *(Column("in_regions", "In regions"), Column("stable", "Stable"), *MODE),
        *(Column("frequency_hz", "Settles at (Hz)", ".3f"), Column("remark", "Remark")),
    )
    return [Table(columns, list(rows.values()), terminal_rows=12)] if rows else []


def network_summary(periods: Periods) -> Text:
    """The extremes of voltage and loading, and any load that is shed."""
    buses = [row for period in periods for row in period["buses"]]
    low, high = (pick(buses, key=lambda row: row["vm_pu"]) for pick in (min, max))
    text = (
        f"Voltages run from {low['vm_pu']:.3f} pu at bus {low['bus']} "
        f"to {high['vm_pu']:.3f} pu at bus {high['bus']}."
    )
    rated = [row for period in periods for row in period["branches"] if row["loading"] is not None]
    if top := max(rated, key=lambda row: row["loading"], default=None):
        text += (
            f" The most loaded branch is {top['index']} (bus {top['from_bus']} to "
            f"{top['to_bus']}), at {top['loading']:.0%} of its rating."
        )
    if shed := {row["bus"] for row in buses if row["shed_mw"] > 1e-3}:
        return Text(f"{text} Load is shed at {counted(len(shed), 'bus', 'buses')}.", "warn")
    return Text(text)


def network(periods: Periods) -> list[Block]:
    """All buses and branches, for a single period."""
    if len(periods) > 1:
        return []
    buses = (
        *(Column("bus", "Bus", "d"), VOLTAGE, Column("va_degree", "Angle degree", ".2f")),
        *(Column("load_mw", "Load MW", ".2f"), Column("price_per_mwh", "Price per MWh", ",.2f")),
    )
    branches = (
        *(Column("index", "Branch", "d"), Column("from_bus", "From", "d")),
        *(Column("to_bus", "To", "d"), Column("p_from_mw", "P sent MW", ".2f")),
        *(Column("q_from_mvar", "Q sent Mvar", ".2f"), Column("rating_mva", "Rating MVA", "g")),
        Column("loading", "Loading", ".0%"),
    )
    return [
        _folded("Buses and nodal prices", buses, periods[0]["buses"]),
        _folded("Branches", branches, periods[0]["branches"]),
    ]
