"""A period's results as rows with the user's own ids. JSON, CSV and DataFrames all use these."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from srgopt.powerflow.limits import branch_flows
from srgopt.powerflow.units import running
from srgopt.studies.common.period import PeriodResult
from srgopt.system.plants import OFF
from srgopt.system.settings import Contingency

if TYPE_CHECKING:
    from pandas import DataFrame

Rows = list[dict[str, Any]]
LISTED_MODES = 20
STABILITY_LIMITS = ("stability", "voltage band", "angle window")


def table(periods: Sequence[PeriodResult], rows: Callable[[PeriodResult], Rows]) -> "DataFrame":
    """The rows of all periods. `period` counts from 1, and `time` is there for a horizon."""
    from pandas import DataFrame

    return DataFrame(
        {"period": period.number or number}
        | ({} if period.time is None else {"time": period.time})
        | row
        for number, period in enumerate(periods, 1)
        for row in rows(period)
    )


def converter_rows(period: PeriodResult) -> Rows:
    point, rows = period.point, []
    coordinates = point.coordinates(period.scenario).tolist()
    for k, plant in enumerate(period.scenario.converters):
        choice, p_mw = point.configuration.choice(plant.name), float(point.converter_p_mw[k])
        own = [binding for binding in period.bindings if binding.converter == plant.name]
        # Prices are in different units, so they rank only the limits of one kind.
        limit = max(
            own,
            key=lambda b: (
                b.limit in ("stability", "scanned area"),
                b.limit in STABILITY_LIMITS,
                b.price,
            ),
            default=None,
        )
        before = float(period.before.point.converter_p_mw[k]) if period.before else None
        references = period.references.get(plant.name, {})
        rows.append(
            {
                "name": plant.name,
                "bus": plant.bus,
                "choice": choice,
                "model": None if choice == OFF else plant.tuning(choice)[0],
                "p_mw": p_mw,
                "q_mvar": float(point.converter_q_mvar[k]),
                **dict(
                    zip(("i_d_pu", "i_q_pu", "vm_pu", "va_degree"), coordinates[k], strict=True)
                ),
                **{f"reference_{key}": value for key, value in references.items()},
                "available_mw": plant.p_max_mw,
                "unused_mw": max(plant.p_max_mw - p_mw, 0.0),
                "curtailed_mw": None
                if before is None or plant.storage
                else max(before - p_mw, 0.0),
                "limited_by": limit and limit.limit,
                "limit_hz": limit and limit.hz,
                **({"stored_mwh": period.stored_mwh.get(plant.name)} if period.stored_mwh else {}),
            }
        )
    return rows


def generator_rows(period: PeriodResult) -> Rows:
    network, point = period.scenario.network, period.point
    on, at = running(period.scenario, point.configuration), network.rows(network.generators.bus)
    return [
        {
            "index": int(row) + 1,
            "bus": int(network.generators.bus[row]),
            "on": bool(on[row]),
            "p_mw": float(point.generator_p_mw[row]),
            "q_mvar": float(point.generator_q_mvar[row]),
            "vm_pu": float(point.vm_pu[at[row]]),
        }
        for row in np.flatnonzero(network.live_generators)
    ]


def bus_rows(period: PeriodResult) -> Rows:
    buses, point, prices = period.scenario.network.buses, period.point, period.price_per_mwh
    return [
        {
            "bus": int(buses.number[row]),
            "vm_pu": float(point.vm_pu[row]),
            "va_degree": float(point.va_degree[row]),
            "price_per_mwh": None if prices is None else _finite(prices[row]),
            "load_mw": float(buses.load_mw[row]),
            "shed_mw": float(point.shed_mw[row]),
        }
        for row in np.flatnonzero(period.scenario.energised)
    ]


def branch_rows(period: PeriodResult) -> Rows:
    network, flows = period.scenario.network, branch_flows(period.scenario, period.point)
    branches = network.branches
    return [
        {
            "index": int(row) + 1,
            "from_bus": int(branches.from_bus[row]),
            "to_bus": int(branches.to_bus[row]),
            "p_from_mw": float(flows.from_mva[row].real),
            "q_from_mvar": float(flows.from_mva[row].imag),
            "p_to_mw": float(flows.to_mva[row].real),
            "q_to_mvar": float(flows.to_mva[row].imag),
            "rating_mva": _finite(branches.rating_mva[row]),
            "loading": float(flows.loading[row]) if np.isfinite(branches.rating_mva[row]) else None,
        }
        for row in np.flatnonzero(network.live_branches)
    ]


def binding_rows(period: PeriodResult) -> Rows:
    return [asdict(binding) for binding in period.bindings]


def mode_rows(period: PeriodResult) -> Rows:
    values = period.modes.values[:LISTED_MODES].tolist() if period.modes else []
    return [
        {
            "real_per_s": value.real,
            "hz": abs(value.imag) / (2 * np.pi),
            "damping_ratio": -value.real / abs(value) if value else 0.0,
        }
        for value in values
    ]


def outage_rows(period: PeriodResult) -> Rows:
    rows = []
    for result in period.outages:
        mode = result.modes and result.modes.rightmost
        damped = result.modes and result.modes.least_damped
        rows.append(
            {
                "name": result.outage.name,
                "branch": result.outage.branch,
                "status": result.status,
                "in_regions": result.in_regions,
                "stable": result.modes and result.modes.stable,
                "real_per_s": mode and mode.real_per_s,
                "hz": mode and mode.hz,
                "broken_limits": "; ".join(result.broken_limits),
                "generator": result.outage.generator,
                "converter": result.outage.converter,
                "least_damping_ratio": damped and damped.damping_ratio,
                "least_damped_hz": damped and damped.hz,
                "frequency_hz": result.frequency_hz,
            }
        )
    return rows


def alone_rows(verdicts: Sequence[tuple[Contingency, str]]) -> Rows:
    keys = "name", "branch", "generator", "converter"
    return [{key: getattr(x, key) for key in keys} | {"status": own} for x, own in verdicts]


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
