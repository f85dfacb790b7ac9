"""A small algebra in which every model is written once, whichever solver then takes it.

A variable or a row is an integer, and a block of them is an array. A row is a sum of linear terms
and of products `k * x[a] * x[b] * cos(x[c] - x[d] + phase)`, between two bounds.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from srgopt.system.arrays import Bools, Floats, Ints

ZERO, ONE = 0, 1
"""Two variables that every model has, fixed at these values."""

Term = tuple[ArrayLike, ArrayLike]
"""Coefficients and variables."""

Key = tuple[Any, ...]
"""The name of a discrete choice. It starts with its period."""

Decisions = Mapping[Key, Hashable]


@dataclass(frozen=True, eq=False)
class Tag:
    """What a block of rows or bounds means to the user."""

    limit: str | tuple[str, str]
    """Its name, or the names of its lower and its upper side."""
    element: str
    """"bus", "branch", "generator" or "converter"."""
    members: ArrayLike
    """The element of each entry, by its row from 0."""
    period: int
    state: int = 0
    unit: float = 1.0
    """How much of the model's quantity makes one of the user's: a MW, a degree, a pu."""
    softness: float | None = None
    """The weight at which an elastic model may break the rows. None keeps them hard."""
    hz: Sequence[float | None] | None = None


class Products(NamedTuple):
    """Terms `k * x[a] * x[b] * cos(x[c] - x[d] + phase)`, each with the row that it is in."""

    row: Ints
    k: Floats
    a: Ints
    b: Ints
    c: Ints
    d: Ints
    phase: Floats


class Cones(NamedTuple):
    """Rows that say `hypot(x, y) <= scale * z`."""

    row: Ints
    x: Ints
    y: Ints
    scale: Floats
    z: Ints


class Program:
    """Variables, rows and an objective to minimise.

    With `decided` None, a discrete choice becomes binaries. Otherwise it is fixed as given there.
    """

    def __init__(self, decided: Decisions | None) -> None:
        self.decided = decided
        self.lower: Floats = np.array([0.0, 1.0])
        self.upper: Floats = self.lower.copy()
        self.row_lower: Floats = np.empty(0)
        self.row_upper: Floats = np.empty(0)
        self.tagged_variables: list[tuple[Tag, Ints]] = []
        self.tagged_rows: list[tuple[Tag, Ints]] = []
        self.choices: dict[Key, dict[Hashable, int]] = {}
        """The choices that were left open, with the variable of each alternative."""
        self.switched: dict[int, list[int]] = {}
        """For a binary, variables between 0 and 1 that rows hold at 0 while it is 0."""
        self.curves: list[tuple[int, Floats]] = []
        """Polynomials in the objective: the variable, and the coefficients from the constant up."""
        self._linear = _Table(int, float, int)
        self._products = _Table(int, float, int, int, int, int, float)
        self._cones = _Table(int, int, int, float, int)
        self._costs = _Table(float, int)

    def variables(self, lower: ArrayLike, upper: ArrayLike) -> Ints:
        """New variables, as many as the bounds broadcast to."""
        low, high = _flat(lower, upper)
        added = len(self.lower) + np.arange(len(low))
        self.lower, self.upper = (
            np.concatenate((self.lower, low)),
            np.concatenate((self.upper, high)),
        )
        return added

    def bound(self, x: Ints, lower: ArrayLike, upper: ArrayLike, tag: Tag | None = None) -> None:
        """Set the bounds of these variables."""
        self.lower[x], self.upper[x] = lower, upper
        if tag:
            self.tagged_variables.append((tag, x))

    def rows(
        self, lower: ArrayLike, upper: ArrayLike, *terms: Term, tag: Tag | None = None
    ) -> Ints:
        """New rows, entry by entry: `lower <= sum(k * x for k, x in terms) <= upper`."""
        low, high, *_ = _flat(lower, upper, *(variables for _, variables in terms))
        added = len(self.row_lower) + np.arange(len(low))
        self.row_lower = np.concatenate((self.row_lower, low))
        self.row_upper = np.concatenate((self.row_upper, high))
        for term in terms:
            self.add(added, *term)
        if tag:
            self.tagged_rows.append((tag, added))
        return added

    def total(self, lower: float, upper: float, *terms: Term, tag: Tag | None = None) -> Ints:
        """One new row, which bounds the sum of all the entries of the terms."""
        row = self.rows(lower, upper, tag=tag)
        for term in terms:
            self.add(row, *term)
        return row

    def add(self, rows: ArrayLike, k: ArrayLike, x: ArrayLike) -> None:
        """Add linear terms to rows."""
        self._linear.append(rows, k, x)

    def add_product(
        self,
        rows: ArrayLike,
        k: ArrayLike,
        a: ArrayLike,
        b: ArrayLike,
        angle: tuple[ArrayLike, ArrayLike, ArrayLike] = (ZERO, ZERO, 0.0),
    ) -> None:
        """Add `k * a * b * cos(c - d + phase)` to rows, where `angle` is (c, d, phase)."""
        self._products.append(rows, k, a, b, *angle)

    def cone(self, x: Ints, y: Ints, scale: Floats, z: ArrayLike, tag: Tag) -> None:
        """`hypot(x, y) <= scale * z`, as the rows `((x² + y²) / scale² − z²) / 2 <= 0`."""
        rows = self.rows(-np.inf, np.zeros(len(x)), tag=tag)
        self.add_product(rows, 0.5 / scale**2, x, x)
        self.add_product(rows, 0.5 / scale**2, y, y)
        self.add_product(rows, -0.5, z, z)
        self._cones.append(rows, x, y, scale, z)

    def minimise(self, k: ArrayLike, x: ArrayLike) -> None:
        """Add linear terms to the objective."""
        self._costs.append(k, x)

    def choose(self, key: Key, labels: Sequence[Hashable]) -> dict[Any, int]:
        """For each alternative, a variable that is 1 if it is the one taken, and otherwise 0.

        A choice that `decided` leaves out is noted in `choices`, and takes its first alternative.
        """
        if self.decided is None and len(labels) > 1:
            binaries = self.variables(np.zeros(len(labels)), 1.0)
            self.total(1.0, 1.0, (1.0, binaries))
            self.choices[key] = dict(zip(labels, binaries.tolist(), strict=True))
            return self.choices[key]
        decided = self.decided or {}
        taken = decided[key] if len(labels) > 1 and key in decided else labels[0]
        switches = {label: ONE if label == taken else ZERO for label in labels}
        if len(labels) > 1 and key not in decided:
            self.choices[key] = switches
        return switches

    def allowance(self, size: ArrayLike, switches: ArrayLike) -> int:
        """A variable whose magnitude is at most `sum(size * switches)`."""
        sizes, binaries = _flat(size, switches)
        most = float(sizes @ self.upper[binaries])
        if most == 0:
            return ZERO
        variable = self.variables(-most, most)
        if not self.fixed(binaries).all():
            for sign in (1.0, -1.0):
                self.total(-np.inf, 0.0, (sign, variable), (-sizes, binaries))
        return int(variable[0])

    def fixed(self, variables: ArrayLike) -> Bools:
        chosen = np.asarray(variables)
        return self.lower[chosen] == self.upper[chosen]

    def soften(self, weight: float) -> list[tuple[Tag, Ints, Ints]]:
        """Let the soft rows be broken at a price. Gives what each is raised and lowered by."""
        slacks = []
        for tag, rows in self.tagged_rows:
            if tag.softness is not None:
                up, down = (self.variables(np.zeros(len(rows)), np.inf) for _ in range(2))
                for sign, slack in ((1.0, up), (-1.0, down)):
                    self.add(rows, sign, slack)
                    self.minimise(weight * tag.softness, slack)
                slacks.append((tag, up, down))
        return slacks

    def drop_objective(self) -> None:
        self._costs, self.curves = _Table(float, int), []

    @property
    def linear(self) -> list[Any]:
        """The row, the coefficient and the variable of each linear term."""
        return self._linear.columns()

    @property
    def products(self) -> Products:
        return Products(*self._products.columns())

    @property
    def cones(self) -> Cones:
        return Cones(*self._cones.columns())

    @property
    def costs(self) -> Floats:
        """The objective's linear coefficient of each variable."""
        k, x = self._costs.columns()
        return np.bincount(x, k, len(self.lower)).astype(float)


class _Table:
    """Columns that grow by blocks."""

    def __init__(self, *types: type) -> None:
        self._types = types
        self._blocks: list[list[Any]] = [[np.empty(0, kind) for kind in types]]

    def append(self, *columns: ArrayLike) -> None:
        self._blocks.append(_flat(*columns))

    def columns(self) -> list[Any]:
        parts = zip(zip(*self._blocks, strict=True), self._types, strict=True)
        return [np.concatenate(blocks).astype(kind) for blocks, kind in parts]


def _flat(*arrays: ArrayLike) -> list[Any]:
    """The arrays broadcast together, as vectors."""
    given = [np.asarray(array) for array in arrays]
    shape = np.broadcast(*given).shape
    return [x.flatten() if x.shape == shape else _filled(shape, x) for x in given]


def _filled(shape: tuple[int, ...], values: np.ndarray) -> np.ndarray:
    result = np.empty(shape, values.dtype)
    result[...] = values
    return result.ravel()
