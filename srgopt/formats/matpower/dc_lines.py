"""MATPOWER's `dcline` table. Each line in service becomes two more rows of the generators."""

from dataclasses import replace

import numpy as np

from srgopt.formats.matpower.costs import FREE, cost_from_row, mirrored
from srgopt.system.arrays import Bools, Floats
from srgopt.system.errors import Fault, InputError, listed
from srgopt.system.limits import MAX_DC_LINES, check_size
from srgopt.system.network import ISOLATED, Cost, DcLine, Network
from srgopt.system.validate_network import row_faults

WIDTH = 17


def with_dc_lines(network: Network, table: Floats, prices: Floats) -> Network:
    """The network with the lines in service. `prices` is the table `dclinecost`."""
    on = table[:, 2] > 0 if table.shape[1] > 2 else np.ones(len(table), dtype=bool)
    if not on.any():
        return network
    check_size(int(on.sum()), MAX_DC_LINES, "DC lines", network.source)
    if faults := _faults(network, table, on, prices):
        raise InputError(faults)
    on[on] = np.all(network.buses.kind[network.rows(table[on, :2])] != ISOLATED, axis=1)
    units, lines, places = network.generators, [], []
    for row in np.flatnonzero(on).tolist():
        own = table[row].tolist()
        line = DcLine(len(units), len(units) + 1, own[15], own[16])
        taken = np.array([own[3], own[9], own[10]])
        delivered = (1 - line.loss_share) * taken - line.loss_mw
        cost = _cost(prices[row], network.source, row) if len(prices) else FREE
        for end, (p_mw, *limits) in enumerate((-taken, delivered)):
            units = units.extended(
                bus=int(own[end]),
                p_mw=p_mw,
                q_mvar=own[5 + end],
                vm_pu=own[7 + end],
                p_min_mw=min(limits),
                p_max_mw=max(limits),
                q_min_mvar=own[11 + 2 * end],
                q_max_mvar=own[12 + 2 * end],
                in_service=True,
                cost=FREE if end else cost,
                id=f"DC{row + 1}",
                dc_line=row + 1,
            )
        lines.append(line)
        places.append(f"line {row + 1} as {len(units) - 1} and {len(units)}")
    notes = [f"The ends of DC lines are generator rows: {listed(places)}."]
    if count := np.sum(on & (table[:, 9] < 0) & (table[:, 16] > 0)):
        notes.append(f"DC lines whose linear loss turns into a gain when they reverse: {count}.")
    all_notes = (*network.notes, *notes) if lines else network.notes
    return replace(network, generators=units, dc_lines=tuple(lines), notes=all_notes)


def _faults(network: Network, table: Floats, on: Bools, prices: Floats) -> list[Fault]:
    file = network.source
    if table.shape[1] < WIDTH:
        return [Fault(file, "dcline", f"has {table.shape[1]} columns, but needs {WIDTH}")]
    faults = []
    if len(prices) and (len(prices) != len(table) or prices.shape[1] < 4):
        faults.append(Fault(file, "dclinecost", "needs a row like gencost's for each DC line"))
    low, high = table[:, 9:15:2], table[:, 10:15:2]
    finite = np.isfinite(table[:, [*range(9), 15, 16]]).all(axis=1)
    for wrong, cause in (
        (~np.isin(table[:, :2], network.buses.number).all(axis=1), "an end is at an unknown bus"),
        (table[:, 0] == table[:, 1], "both ends are on one bus"),
        (~finite, "a setpoint or a loss is not a finite number"),
        (
            ~np.all((low <= high) & (low < np.inf) & (high > -np.inf), axis=1),
            "its limits of P or Q are not numbers in order",
        ),
        (np.abs(table[:, 16]) >= 1, "LOSS1 is a share of the power, so must be below 1"),
    ):
        faults += row_faults(file, "dcline", on & wrong, cause)
    return faults


def _cost(row: Floats, file: str, index: int) -> Cost:
    try:
        return mirrored(cost_from_row(row)[0])
    except ValueError as error:
        raise InputError.at(file, f"dclinecost row {index + 1}", str(error)) from None
