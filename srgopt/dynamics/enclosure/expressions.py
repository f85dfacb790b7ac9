"""Real functions of the setpoint, as a graph of elementary operations.

An expression is an affine combination of operations, and equal operations are made once. So terms
that cancel in the equations cancel exactly here, before any bound is taken.
"""

from collections.abc import Hashable
from dataclasses import dataclass

Terms = tuple[tuple[int, float], ...]
"""(operation, weight), in rising order. Operation 0 is the constant 1."""
MOST_OPERATIONS = 20_000
"""Beyond this, as in a long iteration, bounds cost more than probes and say less."""


class UntraceableError(Exception):
    """The code does something that has no form as an expression."""


@dataclass(frozen=True)
class Operation:
    """`kind` is "one", "setpoint", "product", "function", "select", "maximum", "jump" or "unit"."""

    kind: str
    arguments: tuple[Terms, ...] = ()
    parameter: Hashable = None


class Graph:
    """The operations so far. Each uses only earlier ones, and 1 to 3 are the setpoint's axes."""

    def __init__(self) -> None:
        self.operations = [Operation("one"), *(Operation("setpoint", (), k) for k in range(3))]
        self._places: dict[Operation, int] = {}

    def constant(self, value: float) -> "Expression":
        return Expression(self, ((0, float(value)),) if value else ())

    def setpoint(self, axis: int) -> "Expression":
        return Expression(self, ((1 + axis, 1.0),))

    def apply(
        self, kind: str, *arguments: "Expression", parameter: Hashable = None
    ) -> "Expression":
        operation = Operation(kind, tuple(each.terms for each in arguments), parameter)
        place = self._places.setdefault(operation, len(self.operations))
        if place == len(self.operations):
            if place > MOST_OPERATIONS:
                raise UntraceableError(f"it takes more than {MOST_OPERATIONS:,} operations")
            self.operations.append(operation)
        return Expression(self, ((place, 1.0),))


class Expression:
    """An affine combination of a graph's operations."""

    __slots__ = ("graph", "terms")

    def __init__(self, graph: Graph, terms: Terms) -> None:
        self.graph, self.terms = graph, terms

    @property
    def constant(self) -> float | None:
        """The value, if it does not depend on the setpoint."""
        if not self.terms:
            return 0.0
        return self.terms[0][1] if self.terms[-1][0] == 0 else None

    def scaled(self, factor: float) -> "Expression":
        terms = tuple((k, factor * weight) for k, weight in self.terms) if factor else ()
        return Expression(self.graph, terms)

    def __add__(self, other: "Expression") -> "Expression":
        if not (self.terms and other.terms):
            return self if self.terms else other
        weights = dict(self.terms)
        for k, weight in other.terms:
            weights[k] = weights.get(k, 0.0) + weight
        return Expression(self.graph, tuple(sorted(pair for pair in weights.items() if pair[1])))

    def __sub__(self, other: "Expression") -> "Expression":
        return self + other.scaled(-1)

    def __mul__(self, other: "Expression") -> "Expression":
        for one, rest in ((self, other), (other, self)):
            if (factor := one.constant) is not None:
                return rest.scaled(factor)
        first, second = sorted((self._monic(), other._monic()), key=lambda each: each.terms)
        product = self.graph.apply("product", first, second)
        return product.scaled(self.terms[-1][1] * other.terms[-1][1])

    def _monic(self) -> "Expression":
        last = self.terms[-1][1]
        return Expression(self.graph, tuple((k, weight / last) for k, weight in self.terms))

    def select(self, above: "Expression", below: "Expression") -> "Expression":
        """`above` where this is positive and `below` where it is negative. At 0 it is either."""
        if above.terms == below.terms:
            return above
        return self.graph.apply("select", self, above, below)
