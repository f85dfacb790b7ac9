"""The sources and DC lines of a pandapower net, and their costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from srgopt.formats.imports import CaseBuilder, DcEnd
from srgopt.formats.matpower.costs import FREE, PIECEWISE, POLYNOMIAL, cost_from_row, mirrored
from srgopt.system.arrays import Bools, Floats
from srgopt.system.errors import InputError
from srgopt.system.network import TIE_X_PU, CapabilityLine, Cost

Prices = dict[tuple[str, int], dict[str, Cost]]
"""For each element, its `cost` and `reactive_cost`."""


def values(table: Any, column: str, default: float) -> Floats:
    """A column that may be absent or have gaps."""
    if column not in table:
        return np.full(len(table), default)
    return np.asarray(table[column].astype(float).fillna(default))


def flag(table: Any, column: str, default: bool) -> Bools:
    return values(table, column, float(default)) != 0


def add_units(case: CaseBuilder, net: Any, bus_of: Mapping[int, int], inner: list[int]) -> None:
    """Add all that is dispatched. `inner` has the bus behind each extended ward's impedance."""
    prices = _costs(net, case.source)
    tables = {"ext_grid": net.ext_grid, "gen": net.gen}
    tables["sgen"] = net.sgen[flag(net.sgen, "controllable", False)]
    held = _held(tables)
    for kind, table in tables.items():
        case.note(
            held[kind].sum(), f"Entries of net.{kind} held at p_mw, as uncontrollable or unlimited"
        )
        _add_table(case, net, kind, table, held[kind], bus_of, prices)
    wards = net.xward
    for bus, vm_pu, on in zip(inner, wards.vm_pu, flag(wards, "in_service", True), strict=True):
        stiff = {"base_mva": case.base_mva, "source_x_pu": TIE_X_PU, "cost": FREE}
        case.add_generator(bus, 0j, vm_pu, (0, 0), (-np.inf, np.inf), on, **stiff)
    case.note(len(wards), "Extended wards whose voltage sources became the last generator rows")
    _add_dc_lines(case, net.dcline, bus_of, prices)
    case.note(len(prices), "Costs of elements that are not dispatched, which are dropped")


def _held(tables: Mapping[str, Any]) -> dict[str, Bools]:
    """The units that keep their p_mw. A slack is free if nothing else could balance the net."""
    held = {"ext_grid": np.zeros(len(tables["ext_grid"]), dtype=bool)}
    for kind in ("gen", "sgen"):
        table = tables[kind]
        limits = values(table, "min_p_mw", -np.inf), values(table, "max_p_mw", np.inf)
        unlimited = np.isinf(limits).all(axis=0) & ~flag(table, "slack", False)
        held[kind] = unlimited | ~flag(table, "controllable", True)
    if not any(np.any(flag(tables[kind], "in_service", True) & ~held[kind]) for kind in held):
        held["gen"] &= ~flag(tables["gen"], "slack", False)
    return held


def _add_table(
    case: CaseBuilder,
    net: Any,
    kind: str,
    table: Any,
    held: Bools,
    bus_of: Mapping[int, int],
    prices: Prices,
) -> None:
    scaling = values(table, "scaling", 1.0)
    power = (values(table, "p_mw", 0.0) + 1j * values(table, "q_mvar", 0.0)) * scaling
    absorbs = flag(table, "slack", False) | (kind == "ext_grid")
    p_min, p_max = values(table, "min_p_mw", -np.inf), values(table, "max_p_mw", np.inf)
    p_min = np.where(held, power.real, np.where(np.isinf(p_min) & ~absorbs, 0.0, p_min))
    p_max = np.where(held, power.real, p_max)
    q_min, q_max = values(table, "min_q_mvar", -np.inf), values(table, "max_q_mvar", np.inf)
    vm_pu, on = values(table, "vm_pu", 1.0), flag(table, "in_service", True)
    own, curved = _source_impedance(table, kind), flag(table, "reactive_capability_curve", False)
    for k, (index, bus) in enumerate(table.bus.items()):
        columns: dict[str, Any] = {key: column[k] for key, column in own.items()}
        columns |= prices.pop((kind, index), {})
        p_limits, q_limits = (p_min[k], p_max[k]), (q_min[k], q_max[k])
        if curved[k]:
            q_limits, columns["capability"] = _curve(case, net, kind, index, p_limits)
        columns["holds_voltage"] = kind != "sgen"
        case.add_generator(bus_of[bus], power[k], vm_pu[k], p_limits, q_limits, on[k], **columns)


def _source_impedance(table: Any, kind: str) -> dict[str, Floats]:
    """Each source's own MVA base and its impedance on it, or NaN."""
    if kind == "ext_grid":
        weakest = values(table, "s_sc_min_mva", 0.0) > 0
        base, ratio = (
            np.where(weakest, values(table, least, np.nan), values(table, most, np.nan))
            for least, most in (("s_sc_min_mva", "s_sc_max_mva"), ("rx_min", "rx_max"))
        )
        x_pu = 1 / np.hypot(np.nan_to_num(ratio), 1)
        r_pu = ratio * x_pu
    else:
        base, x_pu = values(table, "sn_mva", np.nan), values(table, "xdss_pu", np.nan)
        r_pu = values(table, "rdss_ohm", np.nan) * base / values(table, "vn_kv", np.nan) ** 2
    base, r_pu, x_pu = (np.where(np.isfinite(x), x, np.nan) for x in (base, r_pu, x_pu))
    return {"base_mva": np.where(base > 0, base, np.nan), "source_r_pu": r_pu, "source_x_pu": x_pu}


def _curve(
    case: CaseBuilder, net: Any, kind: str, index: int, p_limits: tuple[float, float]
) -> tuple[tuple[float, float], tuple[CapabilityLine, ...]]:
    """The box of Q, and the lines that cut it. The curve is level beyond its first and last P."""
    unit, place = net[kind].loc[index], f"{kind} {index}"
    rows = net.get("q_capability_curve_table")
    if rows is not None:
        rows = rows[rows.id_q_capability_curve == unit.id_q_capability_characteristic]
        points = rows.sort_values("p_mw")[["p_mw", "q_min_mvar", "q_max_mvar"]].to_numpy(float)
    if rows is None or not len(points) or not np.isfinite(points).all():
        cause = "its reactive capability curve is not in q_capability_curve_table, or has gaps"
        raise InputError.at(case.source, place, cause)
    known = points[:, 0]
    ends = np.clip(p_limits, known[0] - 1e6, known[-1] + 1e6)
    p = np.unique([*ends, *known[(known > ends[0]) & (known < ends[1])]])
    low, high = np.interp(p, known, points[:, 1]), np.interp(p, known, points[:, 2])
    if unit.get("curve_style") == "constantYValue":
        step = np.maximum(np.searchsorted(known, p, side="right") - 1, 0)
        case.notes.append(f"The stepped capability curve of {place} is taken at its narrowest.")
        return (points[step, 1].max(), points[step, 2].min()), ()
    lines, convex = [], True
    for q, side, sign in ((low, "low_mvar", -1), (high, "high_mvar", 1)):
        slopes = np.diff(q) / np.diff(p)
        convex &= bool(np.all(sign * np.diff(slopes) <= 1e-12))
        offsets = (q[:-1] - slopes * p[:-1]).tolist()
        lines += [
            CapabilityLine(slope, **{side: offset})
            for slope, offset in zip(slopes.tolist(), offsets, strict=True)
        ]
    if not convex:
        case.notes.append(f"The capability curve of {place} is narrowed, to make it convex.")
    return (low.min(), high.max()), tuple(lines)


def _add_dc_lines(case: CaseBuilder, table: Any, bus_of: Mapping[int, int], prices: Prices) -> None:
    """Each flows only in the direction of its p_mw, as in pandapower's OPF."""
    p_mw, most = values(table, "p_mw", 0.0), values(table, "max_p_mw", np.nan)
    losses = values(table, "loss_mw", 0.0), values(table, "loss_percent", 0.0) / 100
    on, sides = flag(table, "in_service", True), []
    for end in ("from", "to"):
        low = values(table, f"min_q_{end}_mvar", -np.inf)
        high = values(table, f"max_q_{end}_mvar", np.inf)
        rows = zip(table[f"{end}_bus"], low, high, values(table, f"vm_{end}_pu", 1.0), strict=True)
        sides.append([DcEnd(bus_of[bus], 0.0, (a, b), vm_pu) for bus, a, b, vm_pu in rows])
    for k, index in enumerate(table.index):
        price = prices.pop(("dcline", index), {})
        if not on[k]:
            case.add_idle_dc_line()
            continue
        if "reactive_cost" in price:
            raise InputError.at(case.source, f"dcline {index}", "a DC line cannot have a cost of Q")
        size, way = abs(p_mw[k]), 1 if p_mw[k] >= 0 else -1
        limits = (size, size) if np.isnan(most[k]) else (0.0, most[k])
        start, stop = (sides[0][k], sides[1][k])[::way]
        own = {"cost": mirrored(price.get("cost", FREE))}
        columns = (own, {}) if way > 0 else ({}, own)
        case.add_dc_line(start, stop, size, limits, (losses[0][k], losses[1][k]), columns)
    case.note(int(np.sum(on & np.isnan(most))), "DC lines with no max_p_mw, held at p_mw")


def _costs(net: Any, source: str) -> Prices:
    prices: Prices = {}
    for name in ("poly_cost", "pwl_cost"):
        for index, entry in net[name].iterrows():
            own = prices.setdefault((entry["et"], int(entry["element"])), {})
            try:
                for key, row in (_polynomial if name == "poly_cost" else _piecewise)(entry).items():
                    if key in own:
                        raise ValueError(f"{entry['et']} {entry['element']} has a second cost")
                    own[key] = cost_from_row(np.array(row, dtype=float))[0]
            except ValueError as error:
                raise InputError.at(source, f"{name} {index}", str(error)) from None
    return prices


def _polynomial(entry: Any) -> dict[str, list[float]]:
    active = entry["cp2_eur_per_mw2"], entry["cp1_eur_per_mw"], entry["cp0_eur"] + entry["cq0_eur"]
    reactive = entry["cq2_eur_per_mvar2"], entry["cq1_eur_per_mvar"], 0
    rows = {"cost": active} | ({"reactive_cost": reactive} if any(reactive) else {})
    return {key: [POLYNOMIAL, 0, 0, 3, *terms] for key, terms in rows.items()}


def _piecewise(entry: Any) -> dict[str, list[float]]:
    """pandapower lists (from, to, price), and its first line passes through the origin."""
    start, stop, price = np.array(entry["points"], dtype=float).T
    if np.any(start[1:] != stop[:-1]):
        raise ValueError("each range of a piecewise cost must start where the last one ended")
    cost = start[0] * price[0] + np.r_[0, np.cumsum((stop - start) * price)]
    row = [PIECEWISE, 0, 0, len(cost), *np.column_stack([np.r_[start[0], stop], cost]).ravel()]
    return {"cost" if entry["power_type"] == "p" else "reactive_cost": row}
