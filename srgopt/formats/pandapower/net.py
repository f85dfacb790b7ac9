"""pandapower networks. pandapower itself works out the per-unit branches, loads and shunts."""

import copy
import json
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from srgopt.formats.imports import CaseBuilder, listed, reader_module
from srgopt.formats.pandapower.units import add_units, flag, values
from srgopt.system.arrays import Floats, Ints
from srgopt.system.errors import Fault, InputError
from srgopt.system.limits import MAX_BUSES, check_size
from srgopt.system.network import ISOLATED, PQ, REFERENCE, Network

_READ = {"bus", "line", "trafo", "trafo3w", "impedance", "ext_grid", "gen", "sgen", "load"}
_READ |= {"motor", "storage", "shunt", "ward", "asymmetric_load", "asymmetric_sgen"}
_UNSUPPORTED = {
    "xward": "use pandapower's replace_xward_by_internal_elements first",
    **dict.fromkeys(
        ("dcline", "line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "svc", "ssc", "tcsc"),
        "take it out of service, and model it as a [[converter]], a load or a shunt",
    ),
}
_USUAL_LIMITS_PU = 0.9, 1.1


def is_net(source: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def net_from_json(data: object, file: str) -> Any:
    """The net in parsed JSON. Only its tables are read: no module that it names is imported."""
    content = data.get("_object", data) if isinstance(data, Mapping) else None
    if not isinstance(content, Mapping) or "bus" not in content:
        raise InputError.at(file, "", "this JSON is not a pandapower network")
    pandapower = reader_module("pandapower", file)
    with _converting(file):
        net = pandapower.create_empty_network(add_stdtypes=False)
        for key, value in content.items():
            if isinstance(value, Mapping) and value.get("_class") == "DataFrame":
                net[key] = _frame(value)
            elif isinstance(value, Mapping) and value.get("_module") == "numpy":
                if key in ("sn_mva", "f_hz"):
                    net[key] = float(value["_object"])
            elif isinstance(value, str | int | float):
                net[key] = value
        if "format_version" not in content:
            net["format_version"] = net["version"]
        pandapower.convert_format(net, drop_invalid_geodata=True)
    return net


def _frame(stored: Mapping[str, Any]) -> Any:
    import pandas as pd

    table = json.loads(stored["_object"])
    if stored.get("orient", "split") != "split":
        return pd.DataFrame(table)
    frame = pd.DataFrame(
        table["data"], index=table["index"], columns=table["columns"], dtype=object
    )
    if frame.empty:
        frame.index = frame.index.astype(np.int64)
    return frame.astype({k: v for k, v in stored.get("dtype", {}).items() if k in frame})


@contextmanager
def _converting(file: str) -> Iterator[None]:
    """Keeps pandapower quiet, and turns its many kinds of failure into bad input."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"pandapower cannot convert this network ({type(error).__name__}: {error})"
        raise InputError.at(file, "", cause) from error
    finally:
        logger.setLevel(level)


def read_net(net: Any, source: str) -> tuple[Network, float]:
    """The network, with the net's bus indices as its bus numbers, and its frequency."""
    check_size(len(net.bus), MAX_BUSES, "buses", source)
    with _converting(source):
        if faults := list(_unsupported(net, source)):
            raise InputError(faults)
        converted = _converted(net, source)
        case = CaseBuilder(source, float(net.sn_mva))
        numbers = _bus_numbers(converted, case)
        bus_of = dict(zip(net.bus.index, numbers[_rows(converted)].tolist(), strict=True))
        _add_buses(case, converted, numbers)
        _add_branches(case, converted, numbers)
        costs = add_units(case, net, bus_of)
        _note_dropped(case, net)
    network = case.network()
    return replace(network, generators=replace(network.generators, cost=costs)), float(net.f_hz)


def _in_service(net: Any) -> Iterator[tuple[str, list[Any]]]:
    for name, table in net.items():
        if not name.startswith(("_", "res_")) and "in_service" in getattr(table, "columns", ()):
            yield name, table.index[flag(table, "in_service", True)].tolist()


def _unsupported(net: Any, source: str) -> Iterator[Fault]:
    for name, live in _in_service(net):
        if live and name in _UNSUPPORTED:
            yield Fault(source, f"{name} {listed(live)}", f"is not supported; {_UNSUPPORTED[name]}")
        for key in ("p_mw", "q_mvar", "scaling"):
            if name in _READ and key in net[name]:
                blank = net[name].loc[live, key].isna()
                if blank.any():
                    yield Fault(
                        source, f"{name} {listed(blank.index[blank].tolist())}", f"{key} is NaN"
                    )


def _converted(net: Any, source: str) -> Any:
    """A copy of the net that holds pandapower's own per-unit tables, in `_ppc`."""
    work = copy.deepcopy(net)
    work.sgen["in_service"] &= ~flag(work.sgen, "controllable", False)
    for name in ("line", "trafo", "trafo3w"):
        work[name]["max_loading_percent"] = values(work[name], "max_loading_percent", 0.0)
    to_ppc = reader_module("pandapower.converter.pypower.to_ppc", source).to_ppc
    to_ppc(work, init="flat", mode="pf", check_connectivity=False)
    # That has set the options, but its result lacks the rows that are out of service.
    work["_ppc"] = reader_module("pandapower.pd2ppc", source)._pd2ppc(work)[0]
    return work


def _rows(converted: Any) -> Ints:
    """The row in `_ppc` of each of the net's buses."""
    return np.asarray(converted._pd2ppc_lookups["bus"][converted.bus.index.to_numpy()])


def _bus_numbers(converted: Any, case: CaseBuilder) -> Ints:
    """The number for each row of `_ppc`, or -1 for a row that a closed switch has emptied."""
    table, own, rows = converted._ppc["bus"], converted.bus.index.to_numpy(), _rows(converted)
    unset = np.iinfo(np.int64).max
    numbers = np.full(len(table), unset)
    np.minimum.at(numbers, rows, own)
    ends = converted._ppc["branch"][:, :2].real.astype(int)
    added = (numbers == unset) & np.isin(np.arange(len(table)), ends)
    numbers[added] = own.max() + 1 + np.arange(added.sum())
    case.note(
        added.sum(),
        f"Buses added, from {own.max() + 1}, for star points and the ends of opened branches",
    )
    if merged := [f"{a} into {b}" for a, b in zip(own, numbers[rows], strict=True) if a != b]:
        case.notes.append(f"Closed switches merge buses: {listed(merged, 50)}.")
    return np.where(numbers == unset, -1, numbers)


def _add_buses(case: CaseBuilder, net: Any, numbers: Ints) -> None:
    table, rows = net._ppc["bus"], _rows(net)
    low, high = _voltage_limits(case, net, rows, len(table))
    kinds = table[:, 1].astype(int)
    # pandapower drops a bus that nothing reaches. Keep it, so that its load is not lost unseen.
    kinds[rows[flag(net.bus, "in_service", True) & (kinds[rows] == ISOLATED)]] = PQ
    angles = _start_angles(table, net._ppc["branch"].real)
    for k in np.argsort(numbers)[np.sum(numbers < 0) :]:
        bus, limits = int(numbers[k]), (low[k], high[k])
        case.add_bus(bus, kinds[k], table[k, 9], (table[k, 7], angles[k]), limits)
        case.add_load(bus, complex(*table[k, 2:4]))
        case.add_shunt(bus, complex(*table[k, 4:6]))


def _voltage_limits(case: CaseBuilder, net: Any, rows: Ints, size: int) -> tuple[Floats, Floats]:
    own_low, own_high = values(net.bus, "min_vm_pu", 0.0), values(net.bus, "max_vm_pu", 2.0)
    low, high = np.zeros(size), np.full(size, 2.0)  # These are pandapower's "no limit".
    np.maximum.at(low, rows, own_low)
    np.minimum.at(high, rows, own_high)
    units = net.gen[flag(net.gen, "in_service", True)]
    at = net._pd2ppc_lookups["bus"][units.bus.to_numpy()]
    np.maximum.at(low, at, values(units, "min_vm_pu", 0.0))
    np.minimum.at(high, at, values(units, "max_vm_pu", 2.0))
    is_own = np.isin(np.arange(size), rows)
    usual = "{:g} to {:g} pu".format(*_USUAL_LIMITS_PU)
    case.note(np.sum(is_own & ((low == 0) | (high == 2))), f"Buses with no limit, given {usual}")
    low = np.where(low == 0, np.where(is_own, _USUAL_LIMITS_PU[0], 0.5), low)
    high = np.where(high == 2, np.where(is_own, _USUAL_LIMITS_PU[1], 1.5), high)
    for table, controllable in ((net.ext_grid, False), (net.gen, True)):
        held = table[flag(table, "in_service", True) & ~flag(table, "controllable", controllable)]
        at = net._pd2ppc_lookups["bus"][held.bus.to_numpy()]
        low[at] = high[at] = held.vm_pu.to_numpy()
        case.note(len(held), "Sources that are not controllable, so hold their bus's voltage")
    return low, high


def _start_angles(bus: Floats, branch: Floats) -> Floats:
    """Angles with no flow, which follow the transformers' shifts from each reference bus."""
    live = branch[branch[:, 10] > 0]
    first, second = live[:, :2].astype(int).T
    shifts = dict(zip(zip(first, second, strict=True), -live[:, 9], strict=True))
    shifts |= {(b, a): -shift for (a, b), shift in shifts.items()}
    graph = coo_array((np.ones(len(live)), (first, second)), shape=(len(bus),) * 2).tocsr()
    angles = bus[:, 8].copy()
    for root in np.flatnonzero(bus[:, 1] == REFERENCE):
        order, parents = breadth_first_order(graph, root, directed=False)
        for k in order[bus[order, 1] != REFERENCE]:
            # Only vector groups count: a small shift in a mesh drives a flow instead.
            angles[k] = angles[parents[k]] + 30 * round(shifts[parents[k], k] / 30)
    return angles


def _add_branches(case: CaseBuilder, net: Any, numbers: Ints) -> None:
    column = reader_module("pandapower.pypower.idx_brch", case.source)
    table = net._ppc["branch"].real
    blocks = net._pd2ppc_lookups["branch"]
    if np.any(table[:, [column.BR_R_ASYM, column.BR_X_ASYM]].any(axis=1) & (table[:, 10] > 0)):
        cause = "an impedance that differs between its two directions is not supported"
        raise InputError.at(case.source, "impedance", cause)
    for name in ("switch", "impedance"):  # Their RATE_A is a default or a base, not a limit.
        table[slice(*blocks.get(name, (0, 0))), column.RATE_A] = 0
        if name == "switch":
            table[slice(*blocks.get(name, (0, 0))), column.TAP] = 0
    table[slice(*blocks.get("line", (0, 0))), column.TAP] = 0
    for row in table:
        shunt = complex(row[column.BR_G], row[column.BR_B]) / 2
        shunts = shunt, shunt + complex(row[column.BR_G_ASYM], row[column.BR_B_ASYM]) / 2
        ends = int(numbers[int(row[0])]), int(numbers[int(row[1])])
        case.add_branch(
            ends, complex(*row[2:4]), shunts, (row[8], row[9]), (row[5], 0, 0), row[10] > 0
        )
    spans = (f"{name} {start + 1} to {stop}" for name, (start, stop) in blocks.items())
    case.notes.append(f"Branch rows follow the net's tables: {', '.join(spans)}.")


def _note_dropped(case: CaseBuilder, net: Any) -> None:
    for name, live in _in_service(net):
        case.note(len(live) * (name not in _READ), f"Entries of net.{name} that are not used")
    shares = net.load.filter(regex="^const_[zi]").fillna(0).to_numpy().any(axis=1)
    case.note(shares.sum(), "Voltage-dependent loads taken as constant power, at 1 pu")
    for name in ("load", "storage"):
        held = flag(net[name], "controllable", False).sum()
        case.note(held, f"Controllable entries of net.{name} held at their setpoints")
    fixed = flag(net.sgen, "in_service", True) & ~flag(net.sgen, "controllable", False)
    case.note(fixed.sum(), "Static generators taken as negative load, with no converter dynamics")
    unbalanced = len(net.asymmetric_load) + len(net.asymmetric_sgen)
    case.note(unbalanced, "Asymmetric loads and generators taken as balanced")
    curves = sum(
        flag(net[name], "reactive_capability_curve", False).sum() for name in ("gen", "sgen")
    )
    case.note(curves, "Reactive capability curves that are dropped")
