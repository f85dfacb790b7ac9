"""Real expressions with their derivatives by the states and the bus voltage."""

from collections.abc import Callable

import numpy as np

from srgopt.dynamics.devices.equations import STEP
from srgopt.dynamics.enclosure.expressions import Expression, UntraceableError
from srgopt.dynamics.enclosure.functions import Arctan, Exp, Function, Log, Power, Sine, Tanh

Slopes = dict[int, Expression]


class Dual:
    """A value, and its derivative by each input that it depends on."""

    __slots__ = ("exponential", "slopes", "value")

    def __init__(self, value: Expression, slopes: Slopes | None = None) -> None:
        self.value = value
        self.slopes = {k: slope for k, slope in (slopes or {}).items() if slope.terms}
        self.exponential: tuple[float, float, Dual] | None = None
        """(a, b, z) if this is a + b * exp(z)."""

    @property
    def constant(self) -> float | None:
        return None if self.slopes else self.value.constant

    def of(self, number: float) -> "Dual":
        return Dual(self.value.graph.constant(number))

    def __add__(self, other: "Dual") -> "Dual":
        slopes = self.slopes | other.slopes
        for k in self.slopes.keys() & other.slopes.keys():
            slopes[k] = self.slopes[k] + other.slopes[k]
        result = Dual(self.value + other.value, slopes)
        for one, rest in ((self, other), (other, self)):
            if one.exponential and (shift := rest.constant) is not None:
                result.exponential = one.exponential[0] + shift, *one.exponential[1:]
        return result

    def scaled(self, factor: float) -> "Dual":
        result = Dual(
            self.value.scaled(factor), {k: v.scaled(factor) for k, v in self.slopes.items()}
        )
        if self.exponential:
            a, b, z = self.exponential
            result.exponential = factor * a, factor * b, z
        return result

    def __neg__(self) -> "Dual":
        return self.scaled(-1)

    def __sub__(self, other: "Dual") -> "Dual":
        return self + -other

    def __mul__(self, other: "Dual") -> "Dual":
        for one, rest in ((self, other), (other, self)):
            if (factor := one.constant) is not None:
                return rest.scaled(factor)
        return Dual(self.value * other.value) + self._chain(other.value) + other._chain(self.value)

    def _chain(self, factor: Expression) -> "Dual":
        """No value, and these slopes times a factor."""
        return Dual(factor.scaled(0), {k: factor * slope for k, slope in self.slopes.items()})

    def _through(self, value: Expression, slope: Expression) -> "Dual":
        return Dual(value, self._chain(slope).slopes)

    def exp(self) -> "Dual":
        value = _applied(Exp(), self.value)
        result = self._through(value, value)
        result.exponential = 0.0, 1.0, self
        return result

    def log(self) -> "Dual":
        return self._through(_applied(Log(), self.value), _applied(Power(-1), self.value))

    def sine(self, quarters: int) -> "Dual":
        value, other = (_applied(Sine(k), self.value) for k in (quarters, 1 - quarters))
        return self._through(value, other.scaled(-1 if quarters else 1))

    def tanh(self) -> "Dual":
        value = _applied(Tanh(), self.value)
        return self._through(value, self.of(1).value - value * value)

    def arctan(self) -> "Dual":
        slope = _applied(Power(-1), self.of(1).value + self.value * self.value)
        return self._through(_applied(Arctan(), self.value), slope)

    def power(self, exponent: float) -> "Dual":
        if exponent >= 0 and exponent % 1 == 0:
            if exponent < 2:
                return self if exponent else self.of(1)
            half = self.power(exponent // 2)
            return half * half * self.power(exponent % 2)
        if exponent == -1 and self.exponential and self.exponential[0] * self.exponential[1] > 0:
            # As a quotient of exponentials, a steep logistic curve's slope would have no bound.
            a, b, z = self.exponential
            return (self.of(1) - (z + self.of(np.log(b / a))).scaled(0.5).tanh()).scaled(0.5 / a)
        value, lower = (_applied(Power(a), self.value) for a in (exponent, exponent - 1))
        return self._through(value, lower.scaled(exponent))

    def select(self, above: "Dual", below: "Dual", *, continuous: bool = False) -> "Dual":
        """`above` where this is positive, and `below` where it is negative.

        A jump between the two counts as the slope that central differences would find across it.
        """
        zero, graph = self.value.scaled(0), self.value.graph
        slopes = {
            k: self.value.select(above.slopes.get(k, zero), below.slopes.get(k, zero))
            for k in above.slopes | below.slopes
        }
        gap = above.value - below.value
        if gap.terms and not continuous:
            steepness = graph.apply("jump", self.value, gap).scaled(1 / (2 * STEP))
            slopes |= {k: slopes.get(k, zero) + steepness for k in self.slopes}
        return Dual(self.value.select(above.value, below.value), slopes)

    def maximum(self, other: "Dual") -> "Dual":
        for one, rest in ((self, other), (other, self)):
            if (limit := one.constant) is not None and np.isinf(limit):
                return one if limit > 0 else rest
        difference = self - other
        if difference.value.constant:
            return self if difference.value.constant > 0 else other
        value = self.value.graph.apply("maximum", difference.value, self.value, other.value)
        slopes = difference.select(self, other, continuous=True).slopes
        return Dual(value if difference.value.terms else self.value, slopes)

    def hypot(self, other: "Dual") -> "Dual":
        for one, rest in ((self, other), (other, self)):
            if not one.value.terms and (rest.value.terms or one.constant == 0):
                return rest.maximum(-rest)
        square = self.value * self.value + other.value * other.value
        inverse, graph = _applied(Power(-0.5), square), square.graph
        result = Dual(_applied(Power(0.5), square))
        for part in (self, other):
            share = part.value * inverse
            result += part._chain(graph.apply("unit", share) if share.constant is None else share)
        return result

    def arctan2(self, real: "Dual") -> "Dual":
        x, y = real.value, self.value
        square = x * x + y * y
        if y.terms:
            tangent = y * _applied(Power(-1), _applied(Power(0.5), square) + x)
            value = _applied(Arctan(), tangent).scaled(2)
        else:
            value = x.select(y, self.of(np.pi).value)
        inverse = _applied(Power(-1), square)
        return Dual(value) + self._chain(x * inverse) - real._chain(y * inverse)


def _applied(function: Function, argument: Expression) -> Expression:
    if (known := argument.constant) is None:
        return argument.graph.apply("function", argument, parameter=function)
    value = float(function.term(np.array(known), 0))
    if not np.isfinite(value):
        raise UntraceableError("it has a slope that is infinite at every setpoint")
    return argument.graph.constant(value)


Choice = Callable[[Dual, Dual], Dual]
"""Gives the first where a condition holds, and the second elsewhere."""
