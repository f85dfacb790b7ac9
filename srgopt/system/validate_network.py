"""What a network must satisfy. Places are the rows of the case's tables, from 1."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from srgopt.system.arrays import Bools
from srgopt.system.errors import Fault
from srgopt.system.network import ISOLATED, PQ, Network

_SHOWN = 5
_MAY_BE_INFINITE = {"rating_mva": np.inf}
_MAY_BE_INFINITE |= dict.fromkeys(
    ("vm_max_pu", "angle_max_degree", "p_max_mw", "q_max_mvar"), np.inf
)
_MAY_BE_INFINITE |= dict.fromkeys(("angle_min_degree", "p_min_mw", "q_min_mvar"), -np.inf)


def row_faults(
    file: str, table: str, wrong: Bools, cause: str, *columns: NDArray[Any]
) -> Iterator[Fault]:
    """A fault for each of the first few wrong rows. `cause` is filled in from the columns."""
    rows = np.flatnonzero(wrong)
    for row in rows[:_SHOWN]:
        more = len(rows) - _SHOWN if row == rows[:_SHOWN][-1] else 0
        tail = f" (and {more} more rows like it)" if more > 0 else ""
        yield Fault(file, f"{table} row {row + 1}", cause.format(*(c[row] for c in columns)) + tail)


def network_faults(network: Network) -> Iterator[Fault]:
    """The faults that no scenario can repair. With none, the network's methods are safe to call."""
    file, buses, branches = network.source, network.buses, network.branches
    if not 0 < network.base_mva < np.inf:
        yield Fault(file, "baseMVA", f"is {network.base_mva:g}, but must be above 0")
    if len(buses) == 0:
        yield Fault(file, "bus", "the case has no buses")
    for name, table in (("bus", buses), ("gen", network.generators), ("branch", branches)):
        for key in (x.name for x in fields(table) if x.name != "cost" and not x.metadata):
            values = getattr(table, key)
            wrong = ~np.isfinite(values) & (values != _MAY_BE_INFINITE.get(key, 0))
            yield from row_faults(file, name, wrong, key + " is {}, not a finite number", values)
    repeated = np.ones(len(buses), dtype=bool)
    repeated[np.unique(buses.number, return_index=True)[1]] = False
    yield from row_faults(file, "bus", repeated, "bus {} is listed twice", buses.number)
    odd = (buses.kind < PQ) | (buses.kind > ISOLATED)
    yield from row_faults(file, "bus", odd, "the bus type is {}, not 1, 2, 3 or 4", buses.kind)
    ends = (
        ("gen", network.generators.bus),
        ("branch", branches.from_bus),
        ("branch", branches.to_bus),
    )
    for name, numbers in ends:
        unknown = ~np.isin(numbers, buses.number)
        yield from row_faults(file, name, unknown, "there is no bus {} in the case", numbers)


def limit_faults(network: Network) -> Iterator[Fault]:
    """The faults of buses and branches that matter only while they take part."""
    file, buses, branches = network.source, network.buses, network.branches
    low, high, used = buses.vm_min_pu, buses.vm_max_pu, buses.kind != ISOLATED
    cause = "bus {}: the voltage limits, {:g} to {:g} pu, must be in order and end above 0"
    wrong = used & ((low > high) | (high <= 0) | (low < 0))
    yield from row_faults(file, "bus", wrong, cause, buses.number, low, high)
    for wrong, cause in (
        (branches.from_bus == branches.to_bus, "has both ends on one bus"),
        (branches.rating_mva <= 0, "has a negative rating"),
        (branches.tap <= 0, "has a negative tap ratio"),
        (
            branches.angle_min_degree > branches.angle_max_degree,
            "has its angle limits the wrong way round",
        ),
    ):
        ends = branches.from_bus, branches.to_bus
        cause = "the branch from bus {} to bus {} " + cause
        yield from row_faults(file, "branch", wrong & network.live_branches, cause, *ends)
