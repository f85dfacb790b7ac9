"""Mehrotra's predictor-corrector method on dense matrices, for a small model near its optimum.

It has no line search and no restoration phase, and gives up where it would need one. The general
solver then takes over, so this only saves time.
"""

import numpy as np
from scipy.linalg import lapack

from srgopt.dispatch.algebra import Program
from srgopt.dispatch.solvers.derivatives import Callbacks
from srgopt.system.arrays import Floats, Ints

MOST_UNKNOWNS = 400
"""Variables and equations. Beyond so many, a sparse factorisation is quicker."""
MOST_STEPS, MOST_SHORT_STEPS, SHORT_STEP = 30, 4, 0.02
"""It gives up after so many steps, or so many in a row that go less than this share of the way."""
FEASIBLE, STATIONARY, COMPLEMENTARY = 1e-9, 1e-7, 1e-9
"""The last two are on the scale on which a typical price is 1."""
FIRST_SLACK, FIRST_PRODUCT = 0.01, 0.1
"""No slack starts below the first, and each starts with this product with its multiplier."""
TO_BOUNDARY = 0.995
SHIFTS = (0.0, 1e-4, 1e-2, 1.0, 1e2)
"""Added to the Hessian in turn, until it is positive along the equations."""


def is_small(model: Program) -> bool:
    """Whether the dense method suits it."""
    equations = np.sum(model.row_lower == model.row_upper)
    return bool(np.sum(model.lower < model.upper) + equations <= MOST_UNKNOWNS)


def solve_dense(
    callbacks: Callbacks, start: Floats, bounds: tuple[Floats, Floats, Floats, Floats]
) -> tuple[Floats, Floats] | None:
    """A local minimum and the rows' multipliers, or None. `bounds` are on x, and then on rows."""
    lower, upper = np.append(bounds[2], bounds[0]), np.append(bounds[3], bounds[1])
    with np.errstate(all="ignore"):
        return _Iterate(callbacks, start, lower, upper).run()


class _Iterate:
    """Minimises f with h = 0 and g + slack = 0. Bounds count as rows after the others."""

    def __init__(self, callbacks: Callbacks, start: Floats, lower: Floats, upper: Floats) -> None:
        self.callbacks, self.x, size = callbacks, start.copy(), len(start)
        self.equal = np.flatnonzero(lower == upper)
        above, below = (np.flatnonzero(np.isfinite(x) & (lower < upper)) for x in (upper, lower))
        self.limited: Ints = np.append(above, below)
        self.signs = np.append(np.ones(len(above)), -np.ones(len(below)))
        self.targets, self.ends = lower[self.equal], np.append(upper[above], -lower[below])
        self.jacobian = np.eye(len(lower), size, size - len(lower))
        self.count = len(lower) - size
        self.curved = np.setdiff1d(np.arange(self.count), self.equal)
        """The rows that are inequalities."""
        prices = np.abs(callbacks.gradient(self.x))
        self.scale = 1 / np.median(prices[prices > 0]) if prices.any() else 1.0
        self.slack = np.maximum(-self._residuals()[1], FIRST_SLACK)
        self.z, self.y = FIRST_PRODUCT / self.slack, np.zeros(len(self.equal))
        # A variable that is dear, such as the excess of a cut, rests on its bound at that price.
        dear = np.append(np.zeros(self.count), self.scale * callbacks.gradient(self.x))
        excess = -self.signs * dear[self.limited]
        self.z = np.where(excess > 10, excess, self.z)

    def _residuals(self) -> tuple[Floats, Floats]:
        values = np.concatenate((self.callbacks.constraints(self.x), self.x))
        return values[self.equal] - self.targets, self.signs * values[self.limited] - self.ends

    def _by_row(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.limited, values, len(self.jacobian)), dtype=float)

    def run(self) -> tuple[Floats, Floats] | None:
        callbacks, short = self.callbacks, 0
        for _ in range(MOST_STEPS):
            self.jacobian[callbacks.jacobianstructure()] = callbacks.jacobian(self.x)
            h, g = self._residuals()
            multipliers = self._by_row(self.signs * self.z)
            multipliers[self.equal] = self.y
            slope = self.scale * callbacks.gradient(self.x) + multipliers @ self.jacobian
            if (
                np.max(self.slack * self.z, initial=0.0) < COMPLEMENTARY
                and np.abs(slope).max() < STATIONARY
                and np.abs(np.append(h, g + self.slack)).max(initial=0.0) < FEASIBLE
            ):
                return self.x, multipliers[: self.count] / self.scale
            factors = self._factorised(multipliers[: self.count])
            length = factors and self._step(factors, slope, h, g + self.slack)
            short = 0 if length and length > SHORT_STEP else short + 1
            if not length or short == MOST_SHORT_STEPS:
                break
        return None

    def _factorised(self, multipliers: Floats) -> tuple[Floats, Ints] | None:
        """Of the Newton matrix without the inequalities, once it has a minimum's inertia."""
        size, weights = len(self.x), self._by_row(self.z / self.slack)
        matrix = np.zeros((size + len(self.equal),) * 2, order="F")
        rows, diagonal = self.jacobian[self.curved], np.diag_indices(size)
        matrix[:size, :size] = rows.T @ (weights[self.curved, None] * rows)
        hessian = self.callbacks.hessian(self.x, multipliers, self.scale)
        matrix[self.callbacks.hessianstructure()] += hessian
        matrix[size:, :size] = self.jacobian[self.equal]
        own = matrix[diagonal] + weights[self.count :]
        for shift in SHIFTS:
            matrix[diagonal] = own + shift
            factors, pivots, failed = lapack.dsytrf(matrix, lower=1, lwork=32 * len(matrix))
            negative = np.sum(factors.diagonal()[pivots > 0] < 0) + np.sum(pivots < 0) // 2
            if not failed and negative == len(self.equal):
                return factors, pivots
        return None

    def _step(self, factors: tuple[Floats, Ints], slope: Floats, h: Floats, g: Floats) -> float:
        """Take one step. Gives the share of it that kept the slacks positive."""
        slack, z, size = self.slack, self.z, len(self.x)

        def direction(products: Floats | float) -> tuple[Floats, Floats, Floats]:
            pull = (products + z * g) / slack - z
            right = np.concatenate((slope + self._by_row(self.signs * pull) @ self.jacobian, h))
            both = lapack.dsytrs(*factors, -right, lower=1)[0]
            moves = self.signs * (self.jacobian @ both[:size])[self.limited]
            return both, -g - moves, pull + z / slack * moves

        _, by_slack, by_z = direction(0.0)
        primal, dual = _room(slack, by_slack), _room(z, by_z)
        gap, count = float(slack @ z), max(len(z), 1)
        left = float((slack + primal * by_slack) @ (z + dual * by_z)) / (gap or 1.0)
        target = max(min(left, 1.0) ** 3 * gap / count, COMPLEMENTARY / 10)
        both, by_slack, by_z = direction(target - primal * dual * by_slack * by_z)
        share = max(TO_BOUNDARY, 1 - gap / count)
        primal, dual = _room(share * slack, by_slack), _room(share * z, by_z)
        self.x, self.slack = self.x + primal * both[:size], slack + primal * by_slack
        self.y, self.z = self.y + dual * both[size:], z + dual * by_z
        return primal if np.isfinite(both).all() else 0.0


def _room(values: Floats, changes: Floats) -> float:
    """The largest share of the changes, up to 1, that keeps the values positive."""
    return 1 / float(np.max(-changes / values, initial=1.0))
