"""pandapower networks. pandapower itself works out the per-unit branches, loads and shunts."""

import copy
import json
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from srgopt.formats.imports import CaseBuilder, reader_module
from srgopt.formats.pandapower.units import add_units, flag, values
from srgopt.system.arrays import Floats, Ints
from srgopt.system.errors import Fault, InputError, listed
from srgopt.system.limits import MAX_BUSES, MAX_PARALLEL_CIRCUITS, check_size
from srgopt.system.network import ISOLATED, PQ, REFERENCE, Network

_READ = {"bus", "line", "trafo", "trafo3w", "impedance", "ext_grid", "gen", "sgen", "load"}
_READ |= {"motor", "storage", "shunt", "ward", "asymmetric_load", "asymmetric_sgen"}
_READ |= {"xward", "dcline"}
_UNSUPPORTED = {"line_dc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "svc", "ssc", "tcsc"}
_OPTIONS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "trafo_model": "t",
    "trafo3w_losses": "hv",
}
"""The power flow's options that change the network, with their defaults."""
_UNUSED_OPTIONS = {"distributed_slack", "enforce_p_lims", "enforce_q_lims", "tdpf", "trafo_loading"}
"""Those that change its result in other ways. The rest only steer its solver."""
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
            elif key == "user_pf_options" and isinstance(value, Mapping):
                net[key] = dict(value)
            elif isinstance(value, str | int | float):
                net[key] = value
        net["sn_mva"], net["f_hz"] = float(net["sn_mva"]), float(net["f_hz"])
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
        add_units(case, net, bus_of, numbers[_inner_rows(converted)].tolist())
        _note_dropped(case, net)
        hz = float(net.f_hz)
    return case.network(), hz


def _in_service(net: Any) -> Iterator[tuple[str, list[Any]]]:
    for name, table in net.items():
        if not name.startswith(("_", "res_")) and "in_service" in getattr(table, "columns", ()):
            yield name, table.index[flag(table, "in_service", True)].tolist()


def _unsupported(net: Any, source: str) -> Iterator[Fault]:
    for name, live in _in_service(net):
        if live and name in _UNSUPPORTED:
            remedy = "take it out of service, and model it as a [[converter]], a load or a shunt"
            yield Fault(source, f"{name} {listed(live)}", f"is not supported; {remedy}")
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
    # Setpoints that differ at one bus stop a power flow, but to an OPF they are mere starts.
    work.gen["vm_pu"] = work.ext_grid["vm_pu"] = 1.0
    work.dcline["in_service"] = False
    own = net.get("user_pf_options") or {}
    work["_options"] = {}
    reader_module("pandapower.auxiliary", source)._add_ppc_options(
        work,
        **{key: own.get(key, default) for key, default in _OPTIONS.items()},
        mode="pf",
        check_connectivity=False,
        enforce_p_lims=False,
        enforce_q_lims=False,
        recycle=None,
        init_vm_pu="flat",
        init_va_degree="flat",
    )
    # Unlike pandapower's public converter, this keeps the rows that are out of service.
    work["_ppc"] = reader_module("pandapower.pd2ppc", source)._pd2ppc(work)[0]
    work["gen"], work["ext_grid"] = net.gen, net.ext_grid
    return work


def _rows(converted: Any) -> Ints:
    """The row in `_ppc` of each of the net's buses."""
    return np.asarray(converted._pd2ppc_lookups["bus"][converted.bus.index.to_numpy()])


def _inner_rows(converted: Any) -> Ints:
    """The row in `_ppc` of the bus behind each extended ward's impedance."""
    lookups = converted._pd2ppc_lookups
    return np.asarray(lookups["bus"][lookups["aux"].get("xward", [])])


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
        f"Buses added, from {own.max() + 1}, for star points, "
        "extended wards and the ends of opened branches",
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
    for units in (net.gen, net.ext_grid):
        live = units[flag(units, "in_service", True)]
        table[net._pd2ppc_lookups["bus"][live.bus.to_numpy()], 7] = live.vm_pu.to_numpy()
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
    low[_inner_rows(net)] = high[_inner_rows(net)] = net.xward.vm_pu.to_numpy()
    wanted: dict[int, float] = {}
    for table, controllable in ((net.ext_grid, False), (net.gen, True)):
        held = table[flag(table, "in_service", True) & ~flag(table, "controllable", controllable)]
        at = net._pd2ppc_lookups["bus"][held.bus.to_numpy()]
        for row, bus, vm_pu in zip(at.tolist(), held.bus, held.vm_pu, strict=True):
            if not np.isclose(wanted.setdefault(row, vm_pu), vm_pu):
                cause = f"its sources hold it at both {wanted[row]:g} and {vm_pu:g} pu"
                raise InputError.at(case.source, f"bus {bus}", cause)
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
    circuits, is_transformer = np.ones(len(table), dtype=int), np.zeros(len(table), dtype=bool)
    for name, block in blocks.items():
        rows = slice(*block)
        is_transformer[rows] = name.startswith("trafo")
        if name in ("line", "trafo"):
            circuits[rows] = _circuits(net, name, case.source)
        elif name != "trafo3w":  # Their RATE_A is a default or a base, not a limit.
            table[rows, column.RATE_A] = 0
    further = np.repeat(np.arange(len(table)), circuits - 1)
    for k in (*range(len(table)), *further):
        row, count = table[k], circuits[k]
        shunt = complex(row[column.BR_G], row[column.BR_B]) / 2 / count
        uneven = complex(row[column.BR_G_ASYM], row[column.BR_B_ASYM]) / 2 / count
        case.add_branch(
            (int(numbers[int(row[0])]), int(numbers[int(row[1])])),
            complex(*row[2:4]) * count,
            (shunt, shunt + uneven),
            (row[column.TAP] * is_transformer[k], row[column.SHIFT]),
            (row[column.RATE_A] / count, 0, 0),
            row[column.BR_STATUS] > 0,
            limits_current=True,
            limits_mva=False,
        )
    spans = (f"{name} {start + 1} to {stop}" for name, (start, stop) in blocks.items())
    case.notes.append(f"Branch rows follow the net's tables: {', '.join(spans)}.")
    if len(further):
        firsts = listed((further + 1).tolist())
        case.notes.append(
            f"Each parallel circuit is a row of its own. Rows {len(table) + 1} to "
            f"{len(table) + len(further)} are the further circuits of rows {firsts}."
        )


def _circuits(net: Any, name: str, source: str) -> Floats:
    counts = values(net[name], "parallel", 1)
    wrong = (counts < 1) | (counts > MAX_PARALLEL_CIRCUITS) | (counts != np.floor(counts))
    if wrong.any():
        cause = f"parallel must be a whole number from 1 to {MAX_PARALLEL_CIRCUITS}"
        raise InputError.at(source, f"{name} {listed(net[name].index[wrong].tolist())}", cause)
    return counts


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
    options = net.get("user_pf_options") or {}
    for names, what in (
        (options.keys() & _OPTIONS, "applied"),
        (options.keys() & _UNUSED_OPTIONS, "not used"),
    ):
        if names:
            case.notes.append(f"Of user_pf_options, these are {what}: {', '.join(sorted(names))}.")
