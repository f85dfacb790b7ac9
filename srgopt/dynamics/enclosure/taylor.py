"""Taylor-model arithmetic on cells of setpoints, each a triangle of currents times a voltage band.

A Taylor model of a function is a polynomial, and a radius that bounds its distance from the
function over the whole cell. Each also keeps a plain interval, which takes over where the
polynomial says less, as at a kink or a steep step. Rounding is to nearest, and is not enclosed.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse

from srgopt.dynamics.enclosure.functions import Function
from srgopt.system.arrays import Floats

TRIANGLE = np.array([[1.0, -0.5], [-0.5, 1.0], [-0.5, -0.5]])
"""A cell's vertices in its first two variables. The third runs from -1 to 1 along the band."""


@dataclass(frozen=True, eq=False)
class Models:
    """A batch of Taylor models. No variable exceeds 1 in size, and so no monomial does."""

    polynomial: Floats
    """[monomial, model], by rising degree."""
    radius: Floats
    low: Floats
    high: Floats


class Arithmetic:
    """The operations on models of one order. They expect NumPy's warnings to be off."""

    def __init__(self, order: int) -> None:
        self.order = order
        powers = [p[::-1] for p in product(range(order + 1), repeat=3) if sum(p) <= order]
        self.powers = np.array(sorted(powers, key=sum))
        """[monomial, variable]."""
        degrees = self.powers.sum(axis=1)
        self._left, self._right = np.nonzero(degrees[:, None] + degrees <= order)
        places = {tuple(power): k for k, power in enumerate(self.powers.tolist())}
        sums = (self.powers[self._left] + self.powers[self._right]).tolist()
        self._into = np.array([places[tuple(power)] for power in sums])
        self._collect = sparse.csr_array((np.ones(len(sums)), (self._into, np.arange(len(sums)))))
        steps = np.arange(order + 1)
        self._by_degree = (steps[:, None] == degrees).astype(float)
        self._dropped = (steps[:, None] + steps > order).astype(float)

    def tightened(self, polynomial: Floats, radius: Floats, low: Floats, high: Floats) -> Models:
        """Models with the narrower of the two intervals, and no polynomial where it is no help."""
        corners = TRIANGLE @ polynomial[1:3]
        rest = np.abs(polynomial[3:]).sum(axis=0) + radius
        low = np.fmax(np.fmax(low, polynomial[0] + corners.min(axis=0) - rest), -np.inf)
        high = np.fmin(np.fmin(high, polynomial[0] + corners.max(axis=0) + rest), np.inf)
        half = np.abs(high - low) / 2
        useless = ~(radius <= half) | ~np.isfinite(rest + polynomial[0] + corners[0])
        if useless.any():
            finite = np.isfinite(half)
            polynomial = np.where(useless, 0.0, polynomial)
            polynomial[0] = np.where(useless & finite, (low + high) / 2, polynomial[0])
            radius = np.where(useless, np.where(finite, half, np.inf), radius)
        return Models(polynomial, radius, np.minimum(low, high), np.maximum(low, high))

    def _times(self, a: Floats, ra: Floats, b: Floats, rb: Floats) -> tuple[Floats, Floats]:
        sizes_a, sizes_b = self._by_degree @ np.abs(a), self._by_degree @ np.abs(b)
        radius = (sizes_a * (self._dropped @ sizes_b)).sum(axis=0)
        radius += sizes_a.sum(axis=0) * rb + (sizes_b.sum(axis=0) + rb) * ra
        pairs = a[self._left]
        pairs *= b[self._right]
        return self._collect @ pairs, radius

    def product(self, a: Models, b: Models, square: np.ndarray) -> Models:
        """`square` marks the models in which a and b are the same function."""
        ends = np.array([a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high])
        ends[np.isnan(ends)] = 0.0  # An infinite end stands for large values, whose product is 0.
        low = np.where(square, np.clip(0.0, a.low, a.high) ** 2, ends.min(axis=0))
        parts = self._times(a.polynomial, a.radius, b.polynomial, b.radius)
        return self.tightened(*parts, low, ends.max(axis=0))

    def function(self, function: Function, a: Models) -> Models:
        """The series about the cell's centre, with Lagrange's remainder."""
        centre = np.clip(a.polynomial[0], a.low, a.high)
        step, polynomial = a.polynomial.copy(), np.zeros_like(a.polynomial)
        step[0] -= centre
        polynomial[0], radius = function.term(centre, self.order), np.zeros_like(centre)
        for n in reversed(range(self.order)):
            polynomial, radius = self._times(polynomial, radius, step, a.radius)
            polynomial[0] += function.term(centre, n)
        reach = np.maximum(a.high - centre, centre - a.low)
        radius += function.largest_term(a.low, a.high, self.order + 1) * reach ** (self.order + 1)
        return self.tightened(polynomial, radius, *function.range(a.low, a.high))

    def select(self, sign: Models, a: Models, b: Models) -> Models:
        """a where `sign` is positive, b where it is negative, and all between where it is both."""
        gap = np.abs(a.polynomial - b.polynomial).sum(axis=0) / 2

        def chosen(first: Floats, second: Floats, both: Floats) -> Floats:
            return np.where(sign.low > 0, first, np.where(sign.high < 0, second, both))

        return self.tightened(
            chosen(a.polynomial, b.polynomial, (a.polynomial + b.polynomial) / 2),
            chosen(a.radius, b.radius, gap + np.maximum(a.radius, b.radius)),
            chosen(a.low, b.low, np.minimum(a.low, b.low)),
            chosen(a.high, b.high, np.maximum(a.high, b.high)),
        )

    def maximum(self, difference: Models, a: Models, b: Models) -> Models:
        either = self.select(difference, a, b)
        low = np.maximum(either.low, np.maximum(a.low, b.low))
        return self.tightened(either.polynomial, either.radius, low, either.high)

    def unit(self, a: Models) -> Models:
        """A function that is known to lie between -1 and 1."""
        return self.tightened(a.polynomial, a.radius, *np.clip([a.low, a.high], -1, 1))

    def jump(self, sign: Models, gap: Models) -> Models:
        """0, give or take the most that `gap` can be where `sign` is 0.

        There it equals gap - q * sign for any q, and the polynomial q that leaves least is taken.
        """
        size = np.zeros_like(sign.radius)
        crossing = np.flatnonzero((sign.low <= 0) & (sign.high >= 0))
        if len(crossing):
            g, d = sign.polynomial[:, crossing], gap.polynomial[:, crossing]
            times_g = np.zeros((len(crossing), len(g), len(g)))
            times_g[:, self._into, self._right] = g[self._left].T
            count = np.count_nonzero(self.powers.sum(axis=1) < self.order)
            quotient = np.zeros_like(g)
            quotient[:count] = np.einsum("cij,jc->ic", np.linalg.pinv(times_g[..., :count]), d)
            exact = np.zeros(len(crossing))
            multiple, radius = self._times(quotient, exact, g, sign.radius[crossing])
            left = np.abs(d - multiple).sum(axis=0) + radius + gap.radius[crossing]
            size[crossing] = np.fmin(left, np.maximum(-gap.low, gap.high)[crossing])
        return Models(np.zeros_like(sign.polynomial), size, -size, size)


@cache
def arithmetic(order: int) -> Arithmetic:
    return Arithmetic(order)
