"""The elementary functions, each with its Taylor series, a bound on the rest, and its range."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from math import factorial, prod

import numpy as np
from numpy.polynomial import Polynomial

from srgopt.system.arrays import Floats


@dataclass(frozen=True)
class Function(ABC):
    """Where a function is not defined or has no bound, its methods give NaN or infinity."""

    @abstractmethod
    def term(self, x: Floats, n: int) -> Floats:
        """The nth derivative over n!."""

    def largest_term(self, low: Floats, high: Floats, n: int) -> Floats:
        """A bound on |term| over an interval. By default it is largest at an end."""
        return np.maximum(np.abs(self.term(low, n)), np.abs(self.term(high, n)))

    def range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and the largest value over an interval. By default the function rises."""
        return self.term(low, 0), self.term(high, 0)


def _nearest_zero(low: Floats, high: Floats) -> Floats:
    return np.clip(0.0, low, high)


class Exp(Function):
    def term(self, x: Floats, n: int) -> Floats:
        return np.exp(x) / factorial(n)


class Log(Function):
    def term(self, x: Floats, n: int) -> Floats:
        x = np.maximum(x, 0.0)
        return -((-1 / x) ** n) / n if n else np.log(x)


@dataclass(frozen=True)
class Power(Function):
    """With an exponent that is no natural number."""

    exponent: float

    def term(self, x: Floats, n: int) -> Floats:
        a = self.exponent
        weight = prod((a - k) / (k + 1) for k in range(n))
        return weight * (np.maximum(x, 0.0) if a % 1 else x) ** (a - n)

    def largest_term(self, low: Floats, high: Floats, n: int) -> Floats:
        return np.where((low <= 0) & (high >= 0), np.inf, super().largest_term(low, high, n))

    def range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        ends = self.term(low + 0.0, 0), self.term(high, 0)
        pole = (low < 0) & (high >= 0) & (self.exponent % 1 == 0)
        return np.where(pole, -np.inf, np.minimum(*ends)), np.where(pole, np.inf, np.maximum(*ends))


@dataclass(frozen=True)
class Sine(Function):
    """Ahead by some quarters of a turn, so that 1 gives the cosine."""

    quarters: int

    def term(self, x: Floats, n: int) -> Floats:
        turn = (self.quarters + n) % 4
        return (np.cos(x) if turn % 2 else np.sin(x)) * (-1) ** (turn // 2) / factorial(n)

    def largest_term(self, low: Floats, high: Floats, n: int) -> Floats:
        return np.minimum(super().largest_term(low, high, n) + (high - low), 1 / factorial(n))

    def range(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        def passes(quarter: int) -> np.ndarray:
            first, last = (x / (2 * np.pi) + (self.quarters - quarter) / 4 for x in (low, high))
            return np.ceil(first) <= last

        ends = self.term(low, 0), self.term(high, 0)
        return np.where(passes(3), -1, np.minimum(*ends)), np.where(passes(1), 1, np.maximum(*ends))


class Arctan(Function):
    def term(self, x: Floats, n: int) -> Floats:
        return -((-1 / (x - 1j)) ** n).imag / n if n else np.arctan(x)

    def largest_term(self, low: Floats, high: Floats, n: int) -> Floats:
        return (1 + _nearest_zero(low, high) ** 2) ** (-n / 2) / n


class Tanh(Function):
    def term(self, x: Floats, n: int) -> Floats:
        return _tanh_factor(n)[0](np.tanh(x)) / np.cosh(x) ** 2 if n else np.tanh(x)

    def largest_term(self, low: Floats, high: Floats, n: int) -> Floats:
        return _tanh_factor(n)[1] / np.cosh(_nearest_zero(low, high)) ** 2


@cache
def _tanh_factor(n: int) -> tuple[Polynomial, float]:
    """The polynomial q for which the term is (1 - t^2) q(t) at t = tanh x, and its largest size."""
    q = Polynomial([1.0])
    for k in range(2, n + 1):
        q = (q * Polynomial([1.0, 0.0, -1.0])).deriv() / k
    turning = np.clip(q.deriv().roots().real, -1, 1)
    return q, float(np.abs(q(np.append(turning, 1.0))).max())
