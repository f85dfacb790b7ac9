"""The values and the exact sparse derivatives of a model."""

import numpy as np
from scipy.sparse import csr_array

from srgopt.dispatch.algebra import Program
from srgopt.system.arrays import Bools, Floats, Ints


class Functions:
    """The objective and the rows of a finished model, as functions of all its variables."""

    def __init__(self, model: Program) -> None:
        self.model = model
        self.shape = len(model.row_lower), len(model.lower)
        rows, self._coefficients, columns = model.linear
        self._matrix = csr_array((self._coefficients, (rows, columns)), shape=self.shape)
        self._costs = model.costs
        self._terms = terms = model.products
        a, b, c, d = terms.a, terms.b, terms.c, terms.d
        self._curved = np.array([variable for variable, _ in model.curves], dtype=int)
        curves = np.zeros((max([3, *(len(k) for _, k in model.curves)]), len(self._curved)))
        for column, (_, k) in enumerate(model.curves):
            curves[: len(k), column] = k
        self._curves = [np.polynomial.polynomial.polyder(curves, order) for order in range(3)]
        self.jacobian_places = (
            np.concatenate([rows, np.tile(terms.row, 4)]),
            np.concatenate([columns, a, b, c, d]),
        )
        first = np.concatenate([a, a, a, b, b, c, c, d, self._curved])
        second = np.concatenate([b, c, d, c, d, d, c, d, self._curved])
        self.hessian_places = np.maximum(first, second), np.minimum(first, second)
        self._twice = np.where(a == b, 2.0, 1.0)

    def _curve(self, x: Floats, order: int) -> Floats:
        at, (*lower, value) = x[self._curved], self._curves[order]
        for coefficient in reversed(lower):
            value = coefficient + value * at
        return np.asarray(value)

    def _factors(self, x: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        terms = self._terms
        angle = x[terms.c] - x[terms.d] + terms.phase
        return x[terms.a], x[terms.b], terms.k * np.cos(angle), terms.k * np.sin(angle)

    def objective(self, x: Floats) -> float:
        return float(self._costs @ x + self._curve(x, 0).sum())

    def gradient(self, x: Floats) -> Floats:
        return self._costs + np.bincount(self._curved, self._curve(x, 1), len(x))

    def values(self, x: Floats) -> Floats:
        a, b, cos, _ = self._factors(x)
        return self._matrix @ x + np.bincount(self._terms.row, a * b * cos, self.shape[0])

    def excess(self, x: Floats) -> Floats:
        """How far outside its bounds each row is. Negative inside."""
        values = self.values(x)
        return np.maximum(self.model.row_lower - values, values - self.model.row_upper)

    def jacobian_entries(self, x: Floats) -> Floats:
        """The entries at `jacobian_places`. Those at one place add up."""
        a, b, cos, sin = self._factors(x)
        turning = a * b * sin
        return np.concatenate([self._coefficients, b * cos, a * cos, -turning, turning])

    def jacobian(self, x: Floats) -> csr_array:
        return csr_array((self.jacobian_entries(x), self.jacobian_places), shape=self.shape)

    def hessian_entries(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        """The entries at `hessian_places` of `weight * objective + multipliers @ values`."""
        a, b, cos, sin = self._factors(x)
        share = multipliers[self._terms.row]
        cos, sin = share * cos, share * sin
        by_a, by_b, whole = b * sin, a * sin, a * b * cos
        mixed = [self._twice * cos, -by_a, by_a, -by_b, by_b, whole]
        return np.concatenate([*mixed, -whole, -whole, weight * self._curve(x, 2)])


class Callbacks:
    """What an Ipopt-like solver calls, over the free variables and the rows that have one."""

    def __init__(self, functions: Functions, start: Floats) -> None:
        model = functions.model
        self._functions, self._x = functions, start.copy()
        self.free = model.lower < model.upper
        rows, columns = functions.jacobian_places
        self.live = np.bincount(rows[self.free[columns]], minlength=functions.shape[0]) > 0
        self._jacobian = _Pattern(rows, columns, self.live, self.free)
        self._hessian = _Pattern(*functions.hessian_places, self.free, self.free)

    def whole(self, x: Floats) -> Floats:
        """All the model's variables, given the free ones."""
        self._x[self.free] = x
        return self._x

    def all_rows(self, multipliers: Floats) -> Floats:
        """The multipliers of all the model's rows, given those of the live ones."""
        result = np.zeros(len(self.live))
        result[self.live] = multipliers
        return result

    def objective(self, x: Floats) -> float:
        return self._functions.objective(self.whole(x))

    def gradient(self, x: Floats) -> Floats:
        return self._functions.gradient(self.whole(x))[self.free]

    def constraints(self, x: Floats) -> Floats:
        return self._functions.values(self.whole(x))[self.live]

    def jacobianstructure(self) -> tuple[Ints, Ints]:
        return self._jacobian.places

    def jacobian(self, x: Floats) -> Floats:
        return self._jacobian.gather(self._functions.jacobian_entries(self.whole(x)))

    def hessianstructure(self) -> tuple[Ints, Ints]:
        return self._hessian.places

    def hessian(self, x: Floats, multipliers: Floats, weight: float) -> Floats:
        entries = self._functions.hessian_entries(self.whole(x), self.all_rows(multipliers), weight)
        return self._hessian.gather(entries)


class _Pattern:
    """Sums the entries at each place of a sparse matrix, in the rows and columns that are kept."""

    def __init__(self, rows: Ints, columns: Ints, kept_rows: Bools, kept_columns: Bools) -> None:
        self._kept = np.flatnonzero(kept_rows[rows] & kept_columns[columns])
        row = (np.cumsum(kept_rows) - 1)[rows[self._kept]]
        column = (np.cumsum(kept_columns) - 1)[columns[self._kept]]
        places, self._slot = np.unique(row * len(kept_columns) + column, return_inverse=True)
        self.places = np.divmod(places, len(kept_columns))

    def gather(self, entries: Floats) -> Floats:
        return np.bincount(self._slot, entries[self._kept], len(self.places[0])).astype(float)
