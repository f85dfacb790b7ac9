"""A network as its case file gives it: every row, in order, with the user's own bus numbers.

A limit that does not apply is infinite here, whatever the file wrote for it.
"""

from collections import Counter
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from srgopt.system.arrays import Bools, Floats, Ints

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4


@dataclass(frozen=True)
class PolynomialCost:
    """Cost per hour, the sum of `coefficients[k] * p_mw**k`."""

    coefficients: tuple[float, ...]

    def __call__(self, p_mw: float) -> float:
        return sum(c * p_mw**k for k, c in enumerate(self.coefficients))


@dataclass(frozen=True)
class PiecewiseCost:
    """Convex cost per hour through (MW, cost) points, continued past both ends."""

    points: tuple[tuple[float, float], ...]

    @property
    def lines(self) -> tuple[Floats, Floats]:
        """Slope and intercept of each segment. The cost is the largest of these lines."""
        p, cost = np.array(self.points).T
        slope = np.diff(cost) / np.diff(p)
        return slope, cost[:-1] - slope * p[:-1]

    def __call__(self, p_mw: float) -> float:
        slope, intercept = self.lines
        return float(np.max(slope * p_mw + intercept))


Cost = PolynomialCost | PiecewiseCost


_LEFT_OUT: Any = None
"""The default of an optional column, which then holds its "fill" in every row."""


def _fill_columns(table: Any) -> None:
    for column in fields(table):
        if getattr(table, column.name) is None:
            object.__setattr__(table, column.name, np.full(len(table), column.metadata["fill"]))


@dataclass(frozen=True, eq=False)
class Buses:
    """One entry for each bus. Shunts are what they draw (G) or inject (B) at 1 pu."""

    number: Ints
    kind: Ints
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats
    shunt_mvar: Floats
    vm_pu: Floats
    va_degree: Floats
    vm_min_pu: Floats
    vm_max_pu: Floats
    base_kv: Floats
    area: Ints
    zone: Ints

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Branches:
    """One entry for each branch: a pi section, with its tap and shift on the from side."""

    from_bus: Ints
    to_bus: Ints
    r_pu: Floats
    x_pu: Floats
    b_pu: Floats
    rating_mva: Floats
    tap: Floats
    shift_degree: Floats
    angle_min_degree: Floats
    angle_max_degree: Floats
    in_service: Bools
    rating_b_mva: Floats = field(default=_LEFT_OUT, metadata={"fill": np.nan})
    """The short-term rating. NaN where the file gives none."""
    rating_c_mva: Floats = field(default=_LEFT_OUT, metadata={"fill": np.nan})
    """The emergency rating. NaN where the file gives none."""

    def __post_init__(self) -> None:
        _fill_columns(self)

    def __len__(self) -> int:
        return len(self.from_bus)


@dataclass(frozen=True, eq=False)
class Generators:
    """One entry for each generator. A cost of None was not given, and is never taken as zero."""

    bus: Ints
    p_mw: Floats
    q_mvar: Floats
    vm_pu: Floats
    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    in_service: Bools
    cost: tuple[Cost | None, ...]
    holds_voltage: Bools = field(default=_LEFT_OUT, metadata={"fill": True})
    """False for a unit that injects a set Q, such as one at a PQ bus."""
    id: NDArray[np.str_] = field(default=_LEFT_OUT, metadata={"fill": ""})
    """Its name among the units of its bus: PSS/E's ID, or else its place there, from "1"."""
    base_mva: Floats = field(default=_LEFT_OUT, metadata={"fill": np.nan})
    """MBASE. NaN where the file gives none."""
    source_r_pu: Floats = field(default=_LEFT_OUT, metadata={"fill": np.nan})
    source_x_pu: Floats = field(default=_LEFT_OUT, metadata={"fill": np.nan})
    """The impedance behind which it is a source, on its `base_mva`. NaN where none is given."""

    def __post_init__(self) -> None:
        _fill_columns(self)
        if np.any(self.id == ""):
            seen: Counter[int] = Counter()
            names = []
            for bus, name in zip(self.bus.tolist(), self.id.tolist(), strict=True):
                seen[bus] += 1
                names.append(name or str(seen[bus]))
            object.__setattr__(self, "id", np.array(names))

    def extended(self, **row: object) -> "Generators":
        """The table with one more generator. Optional columns may be left out."""
        columns: dict[str, Any] = {}
        for column in fields(self):
            old: Any = getattr(self, column.name)
            new: Any = row[column.name] if column.name in row else column.metadata["fill"]
            columns[column.name] = (*old, new) if isinstance(old, tuple) else np.append(old, new)
        return Generators(**columns)

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Network:
    """Buses, branches and generators. `notes` lists what reading the file dropped or changed."""

    source: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    notes: tuple[str, ...] = ()

    def rows(self, numbers: ArrayLike) -> Ints:
        """The rows of `buses` that hold these bus numbers, which must exist."""
        order = np.argsort(self.buses.number)
        return order[np.searchsorted(self.buses.number, np.asarray(numbers), sorter=order)]

    @cached_property
    def live_branches(self) -> Bools:
        """Branches in service between buses that are not marked isolated."""
        marked = self.buses.kind == ISOLATED
        ends = marked[self.rows(self.branches.from_bus)] | marked[self.rows(self.branches.to_bus)]
        return self.branches.in_service & ~ends

    @cached_property
    def live_generators(self) -> Bools:
        """Generators in service at buses that are not marked isolated."""
        marked = self.buses.kind[self.rows(self.generators.bus)] == ISOLATED
        return self.generators.in_service & ~marked

    @cached_property
    def islands(self) -> Ints:
        """For each bus, a label that it shares with all the buses connected to it."""
        live, size = self.live_branches, len(self.buses)
        ends = self.rows(self.branches.from_bus[live]), self.rows(self.branches.to_bus[live])
        graph = coo_array((np.ones(live.sum()), ends), shape=(size, size))
        return np.asarray(connected_components(graph, directed=False)[1])
