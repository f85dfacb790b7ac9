"""A plan as the content of plan.json and of its CSV tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from srgopt.certification.certificate import Certificate
from srgopt.certification.region import RegionSet
from srgopt.certification.storage import FORMAT, to_json
from srgopt.dynamics.modal.modes import Modes
from srgopt.report.document import Periods, Row
from srgopt.studies.certify import corner_rows
from srgopt.studies.common import frames
from srgopt.studies.common.results import PeriodResult, Plan
from srgopt.system.scenario import Scenario

ROWS: dict[str, Callable[[PeriodResult], frames.Rows]] = {
    "converters": frames.converter_rows,
    "generators": frames.generator_rows,
    "buses": frames.bus_rows,
    "branches": frames.branch_rows,
    "bindings": frames.binding_rows,
    "modes": frames.mode_rows,
    "outages": frames.outage_rows,
}
MOST_HELD = 100
"""More certificates than this are put into JSON one at a time, as each takes up to 400 kB."""


class _Certificates(Sequence[Row]):
    def __init__(self, sets: Sequence[RegionSet]) -> None:
        self._sets = sets

    def __len__(self) -> int:
        return len(self._sets)

    def __getitem__(self, place: Any) -> Any:
        return to_json(self._sets[place])


def plan_json(plan: Plan) -> dict[str, Any]:
    """Format 1. A key may be added, but none may go or change its meaning."""
    scenario, written = plan.scenario, _Certificates(plan.certificates)
    return {
        "format": FORMAT,
        "scenario": scenario.name,
        "status": plan.status,
        "method": plan.method,
        "cause": plan.cause,
        "message": plan.message,
        "certified": plan.certified,
        "stable": plan.stable,
        "cost": plan.cost,
        "unconstrained_cost": plan.unconstrained_cost,
        "premium": plan.premium,
        "gap": plan.gap,
        "period_hours": scenario.horizon.period_hours if scenario.horizon else 1.0,
        "min_decay_per_s": scenario.stability.min_decay_per_s,
        "min_damping_ratio": scenario.stability.min_damping_ratio,
        "uncertainty": scenario.uncertainty.model_dump(),
        "attainable": None if plan.attainable is None else plan.attainable.model_dump(),
        "tolerance_costs": [each._asdict() for each in plan.tolerance_costs],
        "notes": plan.notes,
        "assumptions": plan.assumptions,
        "outages_alone": frames.alone_rows(plan.outages_alone),
        "unplanned": [asdict(each) for each in plan.unplanned],
        "periods": [_period_json(each, k) for k, each in enumerate(plan.periods, 1)],
        "certificates": written if len(written) > MOST_HELD else list(written),
    }


def modes_json(modes: Modes | None) -> dict[str, Any]:
    """The rightmost mode, and the least damped in the damping rule's band, with plants' shares."""
    return {
        "rightmost_mode": asdict(modes.rightmost) if modes and modes.rightmost else None,
        "least_damped_mode": asdict(modes.least_damped) if modes and modes.least_damped else None,
    }


def _period_json(period: PeriodResult, place: int) -> dict[str, Any]:
    own = period.tolerance
    data = {
        "number": period.number or place,
        "time": period.time,
        "certified": period.certified,
        "stable": period.stable,
        **({"doubt": period.doubt} if period.doubt else {}),
        "certificate": period.certificate,
        "tolerance": {"load": own.load, "shortfall": own.shortfall} if own else None,
        "tolerance_frequency_hz": own.frequency_hz if own else None,
        "tolerance_limit": own.limit if own else None,
        "covering": [period.certificate] if own else [],
        "envelope": period.envelope,
        "next_best": period.next_best and asdict(period.next_best),
        "cost": period.cost,
        "residual_pu": period.residual_pu,
        "broken_limits": period.broken_limits,
        **modes_json(period.modes),
        "modes_from": period.modes and period.modes.method,
        "before": None,
    }
    if before := period.before:
        powers = before.point.converter_p_mw.tolist(), before.point.converter_q_mvar.tolist()
        data["before"] = {
            "cost": before.cost,
            "stable": before.modes and before.modes.stable,
            **modes_json(before.modes),
            "converters": [
                {"name": plant.name, "p_mw": p_mw, "q_mvar": q_mvar}
                for plant, p_mw, q_mvar in zip(period.scenario.converters, *powers, strict=True)
            ],
        }
    return data | {key: rows(period) for key, rows in ROWS.items()}


def plan_tables(data: dict[str, Any]) -> dict[str, Sequence[Row]]:
    """The tables of a plan.json over all its periods, by file name, and one row for each period."""
    summary: frames.Rows = []
    for period in data["periods"]:
        when = _when(period)
        mode = period["rightmost_mode"] or {}
        own = {key: period[key] for key in ("certified", "stable", "cost", "residual_pu")}
        summary.append(
            when
            | own
            | {"load_mw": sum(bus["load_mw"] for bus in period["buses"])}
            | {f"{key[:-1]}_mw": sum(x["p_mw"] for x in period[key]) for key in list(ROWS)[:2]}
            | {key: mode.get(key) for key in ("real_per_s", "hz")}
            | {"least_damping_ratio": (period["least_damped_mode"] or {}).get("damping_ratio")}
            | ({} if period["envelope"] is None else {"envelope": period["envelope"]})
            | {f"next_best_{key}": value for key, value in (period["next_best"] or {}).items()}
        )
    missing = [_when(x) | {key: x[key] for key in ("cause", "message")} for x in data["unplanned"]]
    joined = {f"{key}.csv": _Joined(data["periods"], key) for key in ROWS}
    alone = {"outages.csv": data["outages_alone"]} if data["outages_alone"] else {}
    return {"periods.csv": summary, "unplanned.csv": missing, **joined, **alone}


def _when(period: Row) -> dict[str, Any]:
    return {"period": period["number"]} | (
        {} if period["time"] is None else {"time": period["time"]}
    )


class _Joined(Sequence[Row]):
    """One table of all periods. Its rows are made as they are read: a year has a million."""

    def __init__(self, periods: Periods, key: str) -> None:
        self._periods, self._key = periods, key

    def __len__(self) -> int:
        return sum(len(period[self._key]) for period in self._periods)

    def __iter__(self) -> Iterator[Row]:
        for period in self._periods:
            when = _when(period)
            yield from (when | row for row in period[self._key])

    def __getitem__(self, place: Any) -> Any:
        return list(self)[place]


def vertex_rows(scenario: Scenario, sets: Sequence[RegionSet]) -> frames.Rows:
    """The regions' corners, as currents and in MW and Mvar, with the angles that they hold for."""
    rows = corner_rows(scenario, list(sets))
    for row in rows:
        own = sets[row["certificate"]]
        low, high = own.regions[row["name"]].va_degree or (None, None)
        row |= {
            "va_min_degree": low,
            "va_max_degree": high,
            "certified": isinstance(own, Certificate),
        }
    return rows


def load_rows(sets: Sequence[RegionSet]) -> frames.Rows:
    """The range of each load's voltage that the regions hold for."""
    return [
        {"certificate": index, "bus": bus, "vm_min_pu": low, "vm_max_pu": high}
        for index, regions in enumerate(sets)
        for bus, (low, high) in regions.load_vm_pu.items()
    ]
