"""A network as its case file gives it: every row, in order, with the user's own bus numbers.

A limit that does not apply is infinite here, whatever the file wrote for it.
"""

from collections import Counter
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from srgopt.system.arrays import Bools, Floats, Ints

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
NEGLIGIBLE_PU = 1e-8
"""A branch with less impedance than this has none: it is a tie."""
TIE_X_PU = 1e-5
"""A tie's reactance in the steady state. With less, rounding would upset the power balance."""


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


@dataclass(frozen=True)
class CapabilityLine:
    """A limit on a generator: `low_mvar <= Q - slope * P <= high_mvar`.

    One end is infinite, or both are 0, which fixes its power factor.
    """

    slope: float
    low_mvar: float = -np.inf
    high_mvar: float = np.inf


@dataclass(frozen=True)
class DcLine:
    """A two-terminal DC line, whose ends are two rows of the generators, counted from 0.

    Of the P that it takes at its from end, it delivers `(1 - loss_share) * P - loss_mw`.
    """

    from_unit: int
    to_unit: int
    loss_mw: float
    loss_share: float


_LEFT_OUT: Any = None
"""The default of an optional column, which then holds its "fill" in every row."""


def _fill_columns(table: Any) -> None:
    for column in fields(table):
        if getattr(table, column.name) is None:
            fill, count = column.metadata["fill"], len(table)
            values = np.full(count, fill) if np.isscalar(fill) else (fill,) * count
            object.__setattr__(table, column.name, values)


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
    limits_current: Bools = field(default=_LEFT_OUT, metadata={"fill": False})
    """Whether the ratings bound the current, written as MVA at 1 pu."""
    limits_mva: Bools = field(default=_LEFT_OUT, metadata={"fill": True})
    """Whether they bound the apparent power."""
    is_transformer: Bools = field(default=_LEFT_OUT, metadata={"fill": False})
    is_tie: Bools = field(default=_LEFT_OUT, metadata={"fill": False})
    """Whether `x_pu` only stands in for no impedance: see `with_ties`."""

    def __post_init__(self) -> None:
        _fill_columns(self)

    def __len__(self) -> int:
        return len(self.from_bus)

    def with_ties(self) -> "Branches":
        """The table with a small reactance for each branch that has no impedance."""
        ties = np.hypot(self.r_pu, self.x_pu) < NEGLIGIBLE_PU
        return replace(self, x_pu=np.where(ties, TIE_X_PU, self.x_pu), is_tie=self.is_tie | ties)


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
    capability: tuple[tuple[CapabilityLine, ...], ...] = field(
        default=_LEFT_OUT, metadata={"fill": ()}
    )
    """Limits on Q that move with P, beside `q_min_mvar` and `q_max_mvar`."""
    reactive_cost: tuple[Cost | None, ...] = field(default=_LEFT_OUT, metadata={"fill": None})
    """Its cost per hour as a function of Mvar. None is no cost."""
    dc_line: Ints = field(default=_LEFT_OUT, metadata={"fill": 0})
    """The DC line, counted from 1, of which it is an end. 0 for a true generator."""

    def __post_init__(self) -> None:
        _fill_columns(self)
        if np.any(self.id == ""):
            seen: Counter[int] = Counter()
            names = []
            for bus, name in zip(self.bus.tolist(), self.id.tolist(), strict=True):
                seen[bus] += 1
                names.append(name or str(seen[bus]))
            object.__setattr__(self, "id", np.array(names))

    def q_limits_mvar(self, p_mw: Floats) -> Floats:
        """Two rows: the least and the most Q of each generator at this P."""
        limits = np.array([self.q_min_mvar, self.q_max_mvar], dtype=float)
        for row, lines in enumerate(self.capability):
            for line in lines:
                limits[0, row] = max(limits[0, row], line.low_mvar + line.slope * p_mw[row])
                limits[1, row] = min(limits[1, row], line.high_mvar + line.slope * p_mw[row])
        return limits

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
    dc_lines: tuple[DcLine, ...] = ()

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
