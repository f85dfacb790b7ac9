"""MATPOWER's tables, from whatever file they came, to a `Network`."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from srgopt.formats.matpower.costs import read_costs
from srgopt.formats.matpower.dc_lines import with_dc_lines
from srgopt.system.arrays import Bools, Floats
from srgopt.system.errors import Fault, InputError
from srgopt.system.limits import MAX_BUSES, check_size
from srgopt.system.network import PQ, Branches, Buses, CapabilityLine, Cost, Generators, Network
from srgopt.system.validate_network import network_faults, row_faults

_WIDTHS = {"bus": 13, "gen": 10, "branch": 11}
_WHOLE = {
    "bus": {0: "the bus number", 1: "the bus type", 6: "the area", 10: "the zone"},
    "gen": {0: "the bus number", 7: "the status"},
    "branch": {0: "the from bus", 1: "the to bus", 10: "the status"},
}
_READ = {*_WIDTHS, "baseMVA", "gencost", "version", "dcline", "dclinecost"}
_UNSUPPORTED = {
    name: what
    for what, names in {
        "DC grids": "dcbus dcconv dcbranch busdc convdc branchdc",
        "user-defined constraints": "A l u user_constraints",
        "user-defined costs": "N Cw H fparm",
        "user-defined callbacks": "userfcn",
        "reserve requirements": "reserves",
        "interface flow limits": "if",
        "soft limits": "softlims",
        "storage units in a case file": "storage",
        "switches": "switch",
        "three-phase elements": "bus3p gen3p load3p line3p xfmr3p shunt3p buslink",
    }.items()
    for name in names.split()
}
# Labels, and what MATPOWER adds to a solved case.
_HARMLESS = {"areas", "gentype", "genfuel", "success", "iterations", "et", "f", "order", "om"}
_HARMLESS |= {"x", "mu", "var", "lin", "nle", "nli", "nln", "qdc", "nlc", "cost", "raw"}


def network_from_fields(
    fields: Mapping[str, object], source: str, notes: Sequence[str] = (), ties_q: bool = True
) -> Network:
    """The network in a MATPOWER case's fields. `notes` says what an import has dropped.

    `ties_q` is MATPOWER's rule that a generator which only draws power, and has one Q limit at 0,
    keeps a fixed power factor. The model for which PGLib's cases are written has no such rule.
    """
    if faults := [*_unsupported_fields(fields, source), *_shape_faults(fields, source)]:
        raise InputError(faults)
    bus, gen, branch = (_table(fields, name) for name in _WIDTHS)
    check_size(len(bus), MAX_BUSES, "buses", source)
    remarks = [*notes, *_unused_fields(fields)]
    tied = _tied_loads(gen, ties_q, remarks)
    cause = "its capability curve (PC1 to QC2MAX) has a value that is not a finite number"
    faults += row_faults(
        source, "gen", (gen[:, 7] > 0) & ~np.isfinite(gen[:, 10:16]).all(axis=1), cause
    )
    costs: tuple[Cost | None, ...] = (None,) * 2 * len(gen)
    try:
        costs = read_costs(_table(fields, "gencost"), gen[:, 7] > 0, source, remarks)
    except InputError as error:
        faults += error.faults
    network = Network(
        source=source,
        base_mva=_table(fields, "baseMVA").item(),
        buses=_buses(bus),
        branches=_branches(branch, bus),
        generators=_generators(gen, costs, bus, tied),
        notes=tuple(remarks),
    )
    if faults := [*network_faults(network), *faults]:
        raise InputError(faults)
    return with_dc_lines(network, _table(fields, "dcline"), _table(fields, "dclinecost"))


def _table(fields: Mapping[str, object], name: str) -> Floats:
    table = np.array(fields.get(name, ()), dtype=float, ndmin=2)
    return table if table.size else np.zeros((0, _WIDTHS.get(name, 0)))


def _is_table(value: object) -> bool:
    return np.asarray(value).dtype.kind in "fiub" and np.asarray(value).ndim <= 2


def _shape_faults(fields: Mapping[str, object], file: str) -> Iterator[Fault]:
    if missing := [name for name in ("baseMVA", *_WIDTHS) if name not in fields]:
        yield Fault(file, "", f"this is not a whole MATPOWER case: it has no {', '.join(missing)}")
        return
    version = fields.get("version", "2")
    if np.ravel(np.asarray(version)).tolist() not in (["1"], ["2"], [1], [2]):
        yield Fault(file, "version", "only versions 1 and 2 of the case format are supported")
    if not _is_table(fields["baseMVA"]) or _table(fields, "baseMVA").size != 1:
        yield Fault(file, "baseMVA", "must be one number")
    for name in (*_WIDTHS, "gencost", "dcline", "dclinecost"):
        if not _is_table(fields.get(name, ())):
            yield Fault(file, name, "must be a table of real numbers")
            continue
        table = _table(fields, name)
        if table.shape[1] < _WIDTHS.get(name, 0):
            yield Fault(file, name, f"has {table.shape[1]} columns, but needs {_WIDTHS[name]}")
            continue
        for column, what in _WHOLE.get(name, {}).items():
            values = table[:, column]
            whole = (np.abs(values) <= 2**53) & (values == np.floor(values))
            yield from row_faults(file, name, ~whole, what + " is {:g}, not a whole number", values)


def _unsupported_fields(fields: Mapping[str, object], file: str) -> Iterator[Fault]:
    filled = (name for name, x in fields.items() if x is None or np.size(np.asarray(x)))
    for name in dict.fromkeys(name.partition(".")[0] for name in filled):
        if name in _UNSUPPORTED:
            yield Fault(file, name, f"{_UNSUPPORTED[name]} are not supported")


def _unused_fields(fields: Mapping[str, object]) -> Iterator[str]:
    numeric = {name.partition(".")[0] for name, x in fields.items() if _is_table(x)}
    if unused := sorted(numeric - _READ - _HARMLESS - set(_UNSUPPORTED)):
        yield f"Fields outside the MATPOWER case format are not used: {', '.join(unused)}."


def _tied_loads(gen: Floats, ties_q: bool, notes: list[str]) -> Bools:
    """The dispatchable loads that keep a fixed power factor."""
    q_max, q_min, p_max, p_min = gen[:, [3, 4, 8, 9]].T
    draws = (p_min < 0) & (p_max == 0)
    tied = draws & ((q_min == 0) != (q_max == 0)) & np.isfinite(gen[:, [3, 4, 9]]).all(axis=1)
    tied &= ties_q
    if count := np.sum(draws & ~tied & (q_min != q_max) & (gen[:, 7] > 0)):
        notes.append(f"Generators that only draw power, with Q free between its limits: {count}.")
    return np.asarray(tied)


def _capability(row: list[float], tied: bool) -> tuple[CapabilityLine, ...]:
    """A load's power factor, and those sides of a trapezoid that cut the box of P and Q limits."""
    q_max, q_min, p_max, p_min = row[3], row[4], row[8], row[9]
    lines = [CapabilityLine((q_min + q_max) / p_min, 0.0, 0.0)] if tied else []
    if len(row) >= 16 and row[10] != row[11]:
        p1, p2, low1, high1, low2, high2 = row[10:16]
        for first, second, limit, sign in ((low1, low2, q_min, -1), (high1, high2, q_max, 1)):
            slope = (second - first) / (p2 - p1)
            offset = first - slope * p1
            reach = (offset + (slope * p if slope else 0) for p in (p_min, p_max))
            if any(sign * (limit - q) > 1e-9 for q in reach):
                side = {"high_mvar" if sign > 0 else "low_mvar": offset}
                lines.append(CapabilityLine(slope, **side))
    return tuple(lines)


def _buses(table: Floats) -> Buses:
    column = table.T.copy()
    return Buses(
        number=column[0].astype(np.int64),
        kind=column[1].astype(np.int64),
        load_mw=column[2],
        load_mvar=column[3],
        shunt_mw=column[4],
        shunt_mvar=column[5],
        area=column[6].astype(np.int64),
        vm_pu=column[7],
        va_degree=column[8],
        base_kv=column[9],
        zone=column[10].astype(np.int64),
        vm_max_pu=column[11],
        vm_min_pu=column[12],
    )


def _branches(table: Floats, bus: Floats) -> Branches:
    column = table.T.copy()
    # Version 1 has no angle limits: in a solved case its columns 12 and 13 hold flows.
    has_angles = len(column) >= 13 and len(column) not in (15, 19)
    low, high = column[11:13] if has_angles else np.zeros((2, len(table)))
    kv = dict(zip(bus[:, 0].tolist(), bus[:, 9].tolist(), strict=True))
    from_kv, to_kv = (np.array([kv.get(end, 0.0) for end in ends]) for ends in column[:2].tolist())
    free = (low == 0) & (high == 0)
    return Branches(
        from_bus=column[0].astype(np.int64),
        to_bus=column[1].astype(np.int64),
        r_pu=column[2],
        x_pu=column[3],
        b_pu=column[4],
        rating_mva=np.where(column[5] == 0, np.inf, column[5]),
        rating_b_mva=np.where(column[6] > 0, column[6], np.nan),
        rating_c_mva=np.where(column[7] > 0, column[7], np.nan),
        tap=np.where(column[8] == 0, 1.0, column[8]),
        shift_degree=column[9],
        angle_min_degree=np.where(free | (low <= -360), -np.inf, low),
        angle_max_degree=np.where(free | (high >= 360), np.inf, high),
        in_service=column[10] > 0,
        is_transformer=(column[8] != 0) | ((from_kv != to_kv) & (from_kv > 0) & (to_kv > 0)),
    )


def _generators(
    table: Floats, costs: tuple[Cost | None, ...], bus: Floats, tied: Bools
) -> Generators:
    column = table.T.copy()
    return Generators(
        bus=column[0].astype(np.int64),
        p_mw=column[1],
        q_mvar=column[2],
        q_max_mvar=column[3],
        q_min_mvar=column[4],
        vm_pu=column[5],
        in_service=column[7] > 0,
        p_max_mw=column[8],
        p_min_mw=column[9],
        cost=costs[: len(table)],
        reactive_cost=costs[len(table) :],
        capability=tuple(map(_capability, table.tolist(), tied.tolist())),
        holds_voltage=~np.isin(column[0], bus[bus[:, 1] == PQ, 0]) & ~tied,
        base_mva=np.where(column[6] > 0, column[6], np.nan),
    )
