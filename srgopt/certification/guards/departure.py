"""How far a converter's linearisation can be from the polynomials through its samples.

Taylor models of the converter's own code bound that over each whole cell, so a feature cannot hide
between samples however narrow it is. Code that cannot run on symbols is probed instead.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from srgopt.certification.guards.bernstein import lattice, small_triangles, to_controls
from srgopt.certification.guards.interpolant import Departure, Interpolant, Places
from srgopt.certification.guards.probes import probed
from srgopt.dynamics.enclosure.jacobian import Jacobian, jacobian_of
from srgopt.dynamics.enclosure.program import CURRENT, VOLTAGE
from srgopt.dynamics.enclosure.taylor import TRIANGLE, Models, arithmetic
from srgopt.system.arrays import Bools, Floats, Ints

ORDER = 4
"""Of the Taylor models: one more than the samples' polynomials have."""
TIGHT = 0.001
"""Cells are cut into pieces until the bound's own slack is less than about this share."""
RANGE_SLACK = 0.02
"""A range may be wider by this share than the values that are known to be in it."""
MOST_ROUNDS, MOST_PIECES = 20, 3_000
"""Where the cutting stops. The bound holds at any stage, and only gets tighter."""
UNBOUNDED = 1e100
"""Stands for an infinite radius where pieces are ranked."""
_HALVES = np.array([[[1, 0], [0.5, 0.5]], [[0.5, 0.5], [0, 1]]])
OFF_NODE_SHARES = np.array([0.14, 0.55, 0.88])
OFF_NODE_CURRENTS = np.array([[0.85, 0.15, 0.0], [0.45, 0.0, 0.55], [0.1, 0.45, 0.45]])


def unresolved(interpolant: Interpolant, weights: Floats) -> tuple[Floats, Floats]:
    """The weighted misses at a few more setpoints, between the nodes along one axis at a time.

    They are [row, column] along the current, and [interval, row, column] along the voltage.
    """
    cells, ends = interpolant.cells.reshape(interpolant.shape), np.array([0.0, 1.0])
    some = cells[:: max(1, len(cells) // 4)]
    across = Places.grid(np.unique(cells[:, [0, -1]]), OFF_NODE_CURRENTS, ends)
    along = Places.grid(some.T.ravel(), np.eye(3)[:1], OFF_NODE_SHARES)
    in_current, in_voltage = (interpolant.compared(x)[1] * weights for x in (across, along))
    return in_current.max(axis=0), in_voltage.reshape(cells.shape[1], -1, *weights.shape).max(
        axis=1
    )


def departure(
    interpolant: Interpolant, weights: Floats, ranged: Bools, finer: float = 1.0
) -> Departure:
    """For the `ranged` entries the range is made tight, and for the others the size.

    `finer` scales the slack that is left in those sizes.
    """
    jacobian = jacobian_of(interpolant.device)
    if isinstance(jacobian, str):
        return probed(interpolant, weights)
    entries, nodes = np.unravel_index(jacobian.entries, weights.shape), interpolant.matrices
    size, low, high = _bounded(interpolant, jacobian, weights[entries], ranged[entries], finer)
    found = Departure(np.zeros((len(size), *weights.shape)), nodes.min(axis=0), nodes.max(axis=0))
    found.size[:, entries[0], entries[1]] = size
    found.low[entries], found.high[entries] = low, high
    return found


@dataclass(frozen=True, eq=False)
class _Pieces:
    """Parts of cells, by the barycentric coordinates of their vertices [piece, vertex, axis]."""

    cell: Ints
    triangle: Floats
    interval: Floats

    def cut(self, axes: Ints) -> "_Pieces":
        """The pieces halved along their axes, without those that have none."""
        parts = []
        for kind in (CURRENT, VOLTAGE, CURRENT + VOLTAGE):
            triangles = small_triangles(2) if kind & CURRENT else np.eye(3)[None]
            intervals = _HALVES if kind & VOLTAGE else np.eye(2)[None]
            which = np.flatnonzero(axes == kind)
            piece, t, k = np.indices((len(which), len(triangles), len(intervals))).reshape(3, -1)
            own = which[piece]
            corners = triangles[t] @ self.triangle[own], intervals[k] @ self.interval[own]
            parts.append((self.cell[own], *corners))
        return _Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def _bounded(
    interpolant: Interpolant, jacobian: Jacobian, weights: Floats, ranged: Bools, finer: float
) -> tuple[Floats, Floats, Floats]:
    """The sizes [cell, entry] and the ends of the ranges [entry].

    Pieces are cut while their Taylor models' slack is most of the bound.
    """
    count = len(interpolant.cells)
    values = interpolant.matrices.reshape(len(interpolant.points), -1)[:, jacobian.entries]
    pieces = _Pieces(interpolant.cells, *(np.tile(np.eye(n), (count, 1, 1)) for n in (3, 2)))
    result, least, spent = np.zeros((count, len(weights))), 0.0, 0
    # Both pairs are (minus the lower end, the upper end): of the range, and of values known in it.
    ends = np.array([-values.min(axis=0), values.max(axis=0)])
    reached = ends.copy()
    for remaining in reversed(range(MOST_ROUNDS)):
        gap, models = _compared(interpolant, jacobian, values, pieces)
        radius, own = models.radius.T, np.array([-models.low.T, models.high.T])
        reached = np.maximum(reached, -own[::-1].min(axis=1))
        beyond = np.max(own - (reached + RANGE_SLACK * reached.sum(axis=0))[:, None], axis=0)
        slack = np.clip(np.where(ranged, beyond, radius), 0, UNBOUNDED) * weights
        least = max(least, float(np.max(np.maximum(gap - radius, 0) @ (weights * ~ranged))))
        loose = slack.sum(axis=1) > max(finer * TIGHT, least / 2)
        axes = np.where(loose, jacobian.program.axes[slack.argmax(axis=1)], 0)
        smaller = pieces.cut(axes)
        spent += len(smaller.cell)
        last = not (remaining and axes.any()) or spent > MOST_PIECES
        done = last | (axes == 0)
        np.maximum.at(result, pieces.cell[done], (gap + radius)[done])
        ends = np.maximum(ends, own[:, done].max(axis=1, initial=-np.inf))
        if last:
            break
        pieces = smaller
    return result, -ends[0], ends[1]


def _compared(
    interpolant: Interpolant, jacobian: Jacobian, values: Floats, pieces: _Pieces
) -> tuple[Floats, Models]:
    """The most between the two polynomials, as [piece, entry], and the Taylor models.

    Their difference is a polynomial, which lies between its Bernstein control points.
    """
    models = jacobian.program.enclose(
        pieces.triangle @ interpolant.triangles[pieces.cell],
        np.einsum("pve,pe->pv", pieces.interval, interpolant.bands[pieces.cell]),
        ORDER,
    )
    across, along = (
        to_controls(n, ORDER) @ mesh.interpolation(lattice(n, ORDER) / ORDER @ corners)
        for n, mesh, corners in (
            (3, interpolant.currents, pieces.triangle),
            (2, interpolant.voltages, pieces.interval),
        )
    )
    sampled = along[:, None] @ values[interpolant.nodes[pieces.cell]]
    sampled = across @ sampled.reshape(*sampled.shape[:2], -1)
    gap = _monomial_controls() @ np.ascontiguousarray(models.polynomial.transpose(2, 0, 1))
    gap -= sampled.reshape(gap.shape)
    return np.abs(gap, out=gap).max(axis=1), models


@cache
def _monomial_controls() -> Floats:
    """[control, monomial], for the monomials of the Taylor models."""
    powers = arithmetic(ORDER).powers
    currents, voltages = lattice(3, ORDER) / ORDER @ TRIANGLE, lattice(2, ORDER) / ORDER @ [-1, 1]
    across = to_controls(3, ORDER) @ np.prod(currents[:, None] ** powers[:, :2], axis=2)
    along = to_controls(2, ORDER) @ voltages[:, None] ** powers[:, 2]
    return np.asarray((across[:, None] * along).reshape(-1, len(powers)))
