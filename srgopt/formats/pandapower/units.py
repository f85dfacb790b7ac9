"""The sources of a pandapower net, and their costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from srgopt.formats.imports import CaseBuilder
from srgopt.formats.matpower.costs import PIECEWISE, POLYNOMIAL, cost_from_row
from srgopt.system.arrays import Bools, Floats
from srgopt.system.errors import InputError
from srgopt.system.network import Cost


def values(table: Any, column: str, default: float) -> Floats:
    """A column that may be absent or have gaps."""
    if column not in table:
        return np.full(len(table), default)
    return np.asarray(table[column].astype(float).fillna(default))


def flag(table: Any, column: str, default: bool) -> Bools:
    return values(table, column, float(default)) != 0


def add_units(case: CaseBuilder, net: Any, bus_of: Mapping[int, int]) -> tuple[Cost | None, ...]:
    """Add external grids, generators and controllable static generators, and give their costs."""
    prices = _costs(net, case.source)
    costs = []
    for kind in ("ext_grid", "gen", "sgen"):
        table = net[kind][flag(net[kind], "controllable", False)] if kind == "sgen" else net[kind]
        scaling = values(table, "scaling", 1.0)
        power = (values(table, "p_mw", 0.0) + 1j * values(table, "q_mvar", 0.0)) * scaling
        p_min, p_max = values(table, "min_p_mw", -np.inf), values(table, "max_p_mw", np.inf)
        if kind != "ext_grid":
            slack = flag(table, "slack", False)
            held = ~slack & (
                ~flag(table, "controllable", True) | (np.isinf(p_min) & np.isinf(p_max))
            )
            case.note(
                held.sum(), f"Entries of net.{kind} held at p_mw, as uncontrollable or unlimited"
            )
            p_min = np.where(held, power.real, np.where(np.isinf(p_min) & ~slack, 0.0, p_min))
            p_max = np.where(held, power.real, p_max)
        q_min, q_max = values(table, "min_q_mvar", -np.inf), values(table, "max_q_mvar", np.inf)
        vm_pu, on = values(table, "vm_pu", 1.0), flag(table, "in_service", True)
        base, r_pu, x_pu = _source_impedance(table, kind)
        for k, (index, bus) in enumerate(table.bus.items()):
            limits = (p_min[k], p_max[k]), (q_min[k], q_max[k])
            case.add_generator(
                bus_of[bus],
                power[k],
                vm_pu[k],
                *limits,
                on[k],
                holds_voltage=kind != "sgen",
                base_mva=base[k],
                source_r_pu=r_pu[k],
                source_x_pu=x_pu[k],
            )
            costs.append(prices.pop((kind, index), None))
    case.note(len(prices), "Costs of elements that are not dispatched, which are dropped")
    return tuple(costs)


def _source_impedance(table: Any, kind: str) -> tuple[Floats, Floats, Floats]:
    """Each source's own MVA base and its impedance on it, or NaN."""
    if kind == "ext_grid":
        weakest = values(table, "s_sc_min_mva", 0.0) > 0
        mva, ratio = (
            np.where(weakest, values(table, least, np.nan), values(table, most, np.nan))
            for least, most in (("s_sc_min_mva", "s_sc_max_mva"), ("rx_min", "rx_max"))
        )
        x_pu = 1 / np.hypot(np.nan_to_num(ratio), 1)
        return mva, ratio * x_pu, x_pu
    base = values(table, "sn_mva", np.nan)
    r_pu = values(table, "rdss_ohm", np.nan) * base / values(table, "vn_kv", np.nan) ** 2
    return base, r_pu, values(table, "xdss_pu", np.nan)


def _costs(net: Any, source: str) -> dict[tuple[str, int], Cost]:
    costs = {}
    for name in ("poly_cost", "pwl_cost"):
        for index, entry in net[name].iterrows():
            key = entry["et"], int(entry["element"])
            try:
                if key in costs:
                    raise ValueError(f"{key[0]} {key[1]} has a second cost")
                row = _polynomial(entry) if name == "poly_cost" else _piecewise(entry)
                costs[key] = cost_from_row(np.array(row, dtype=float))[0]
            except ValueError as error:
                raise InputError.at(source, f"{name} {index}", str(error)) from None
    return costs


def _polynomial(entry: Any) -> list[float]:
    if entry["cq1_eur_per_mvar"] or entry["cq2_eur_per_mvar2"]:
        raise ValueError("costs of reactive power are not supported")
    terms = entry["cp2_eur_per_mw2"], entry["cp1_eur_per_mw"], entry["cp0_eur"] + entry["cq0_eur"]
    return [POLYNOMIAL, 0, 0, 3, *terms]


def _piecewise(entry: Any) -> list[float]:
    """pandapower lists (from MW, to MW, price), and its first line passes through the origin."""
    if entry["power_type"] != "p":
        raise ValueError("costs of reactive power are not supported")
    start, stop, price = np.array(entry["points"], dtype=float).T
    if np.any(start[1:] != stop[:-1]):
        raise ValueError("each range of a piecewise cost must start where the last one ended")
    cost = start[0] * price[0] + np.r_[0, np.cumsum((stop - start) * price)]
    return [PIECEWISE, 0, 0, len(cost), *np.column_stack([np.r_[start[0], stop], cost]).ravel()]
