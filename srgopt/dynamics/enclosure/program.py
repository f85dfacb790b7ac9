"""Expressions, evaluated as Taylor models on many cells at once."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import numpy as np
from scipy import sparse

from srgopt.dynamics.enclosure.expressions import Expression, Operation, Terms
from srgopt.dynamics.enclosure.taylor import TRIANGLE, Arithmetic, Models, arithmetic
from srgopt.system.arrays import Floats

GIVEN = 4
"""The constant 1 and the setpoint's three axes."""
CURRENT, VOLTAGE = 1, 2
CHUNK_ENTRIES = 1_000_000
"""Operations times monomials times cells, in one pass."""
_FROM_VERTICES = np.linalg.inv(np.column_stack([np.ones(3), TRIANGLE]))


class _Sums:
    """Affine combinations of the operations' models."""

    def __init__(self, sums: Sequence[Terms], places: dict[int, int]) -> None:
        starts = np.cumsum([0, *map(len, sums)])
        columns = np.array([places[k] for terms in sums for k, _ in terms], dtype=int)
        weights = np.array([weight for terms in sums for _, weight in terms], dtype=float)
        self.count, size = len(sums), len(places)
        self._weights = sparse.csr_array((weights, columns, starts), (self.count, size))
        # Three rows for each operation hold its radius, its upper end and minus its lower end.
        swap = weights < 0
        rows = np.concatenate([3 * columns, 3 * columns + 2 - swap, 3 * columns + 1 + swap])
        starts = np.concatenate([starts[:-1], starts[-1] + starts[:-1], 2 * starts[-1] + starts])
        layout = np.tile(np.abs(weights), 3), rows, starts
        self._bounds = sparse.csr_array(layout, (3 * self.count, 3 * size))

    def of(self, rules: Arithmetic, polynomials: Floats, bounds: Floats) -> Models:
        """From [operation, monomial, cell] and [operation, 3, cell], models by sum and cell."""
        size, terms, cells = polynomials.shape
        summed = (self._weights @ polynomials.reshape(size, -1)).reshape(-1, terms, cells)
        radius, below, high = (self._bounds @ bounds.reshape(-1, cells)).reshape(3, -1)
        return rules.tightened(summed.swapaxes(0, 1).reshape(terms, -1), radius, -below, high)


@dataclass(frozen=True, eq=False)
class _Stage:
    """Operations of one kind that do not depend on each other."""

    kind: str
    parameter: Any
    arguments: _Sums
    """The first argument of every operation, then the second, and so on."""
    squares: np.ndarray

    def run(self, rules: Arithmetic, polynomials: Floats, bounds: Floats) -> Models:
        every, cells = self.arguments.of(rules, polynomials, bounds), polynomials.shape[2]
        size = len(self.squares) * cells
        parts = [
            Models(every.polynomial[:, own], every.radius[own], every.low[own], every.high[own])
            for own in (slice(k, k + size) for k in range(0, len(every.radius), size))
        ]
        if self.kind == "product":
            return rules.product(parts[0], parts[1], np.repeat(self.squares, cells))
        if self.kind == "function":
            return rules.function(self.parameter, parts[0])
        result: Models = getattr(rules, self.kind)(*parts)
        return result


class Program:
    """The operations that some expressions need, in stages."""

    def __init__(self, expressions: Sequence[Expression]) -> None:
        operations = expressions[0].graph.operations
        groups = _grouped(operations, [each.terms for each in expressions])
        order = [*range(GIVEN), *(k for group in groups for k in group)]
        places = {k: place for place, k in enumerate(order)}
        self._size, self._stages = len(order), []
        for group in groups:
            own = [operations[k] for k in group]
            columns = zip(*(each.arguments for each in own), strict=True)
            sums = _Sums([terms for column in columns for terms in column], places)
            squares = np.array([each.arguments[0] == each.arguments[-1] for each in own])
            self._stages.append(_Stage(own[0].kind, own[0].parameter, sums, squares))
        self._results = _Sums([each.terms for each in expressions], places)
        axes = {0: 0, 1: CURRENT, 2: CURRENT, 3: VOLTAGE}

        def used(*sums: Terms) -> int:
            return reduce(or_, (axes[k] for terms in sums for k, _ in terms), 0)

        for k in order[GIVEN:]:
            axes[k] = used(*operations[k].arguments)
        self.axes = np.array([used(each.terms) for each in expressions])
        """What each expression depends on: CURRENT, VOLTAGE, or the sum of both."""

    def enclose(self, triangles: Floats, bands: Floats, order: int) -> Models:
        """The expressions' models, along the axes [expression, cell].

        The cells are triangles [cell, vertex, axis] of currents with bands [cell, end] of voltage.
        """
        rules = arithmetic(order)
        step = max(1, CHUNK_ENTRIES // (self._size * len(rules.powers)))
        with np.errstate(all="ignore"):
            parts = [
                self._run(rules, triangles[k : k + step], bands[k : k + step])
                for k in range(0, len(bands), step)
            ]
        return Models(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))

    def at(self, points: Floats) -> tuple[Floats, Floats]:
        """The values [expression, point], and their radii, which are 0 except on a kink."""
        found = self.enclose(np.repeat(points[:, None, :2], 3, axis=1), points[:, [2, 2]], 1)
        return found.polynomial[0], found.radius

    def _run(self, rules: Arithmetic, triangles: Floats, bands: Floats) -> list[Floats]:
        terms, cells = len(rules.powers), len(bands)
        polynomials, bounds = np.zeros((self._size, terms, cells)), np.zeros((self._size, 3, cells))
        polynomials[0, 0] = 1
        polynomials[1:3, :3] = (_FROM_VERTICES @ triangles).T
        polynomials[3, 0], polynomials[3, 3] = bands.mean(axis=1), np.diff(bands)[:, 0] / 2
        bounds[0, 1:] = [[1], [-1]]
        bounds[1:3, 1], bounds[1:3, 2] = triangles.max(axis=1).T, -triangles.min(axis=1).T
        bounds[3, 1], bounds[3, 2] = bands[:, 1], -bands[:, 0]
        start = GIVEN
        for stage in self._stages:
            found, own = stage.run(rules, polynomials, bounds), len(stage.squares)
            rows, start = slice(start, start + own), start + own
            polynomials[rows] = found.polynomial.reshape(terms, own, cells).swapaxes(0, 1)
            for k, bound in enumerate((found.radius, found.high, -found.low)):
                bounds[rows, k] = bound.reshape(own, cells)
        found = self._results.of(rules, polynomials, bounds)
        rest = (each.reshape(-1, cells) for each in (found.radius, found.low, found.high))
        return [found.polynomial.reshape(terms, -1, cells), *rest]


def _grouped(operations: Sequence[Operation], results: Sequence[Terms]) -> list[list[int]]:
    """The operations that the results need, grouped by depth and kind, shallowest first."""
    needed = {k for terms in results for k, _ in terms}
    for k in reversed(range(len(operations))):
        if k in needed:
            needed.update(j for terms in operations[k].arguments for j, _ in terms)
    depths = dict.fromkeys(range(GIVEN), 0)
    groups = defaultdict(list)
    for k in sorted(needed - set(depths)):
        operation = operations[k]
        depths[k] = 1 + max(depths[j] for terms in operation.arguments for j, _ in terms)
        groups[depths[k], operation.kind, operation.parameter].append(k)
    return [groups[key] for key in sorted(groups, key=lambda key: key[0])]
