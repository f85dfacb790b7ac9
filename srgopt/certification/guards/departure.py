"""How far a converter's linearisation can be from the polynomials through its samples.

Taylor models of the converter's own code bound that over each whole cell, so a feature cannot hide
between samples however narrow it is. Code that cannot run on symbols is probed instead.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from srgopt.certification.guards.bernstein import lattice, small_triangles, to_controls
from srgopt.certification.guards.interpolant import Interpolant, Places
from srgopt.certification.guards.probes import probed
from srgopt.dynamics.enclosure.jacobian import Jacobian, jacobian_of
from srgopt.dynamics.enclosure.program import CURRENT, VOLTAGE
from srgopt.dynamics.enclosure.taylor import TRIANGLE, arithmetic
from srgopt.system.arrays import Bools, Floats, Ints

ORDER = 4
"""Of the Taylor models: one more than the samples' polynomials have."""
RESOLVED = 0.03
"""The mesh is refined where the departure moves the admittance by more than about this share."""
TIGHT = 0.001
"""Cells are cut into pieces until the bound's own slack is less than about this share."""
MOST_ROUNDS, MOST_PIECES = 20, 3_000
"""Where the cutting stops. The bound holds at any stage, and only gets tighter."""
UNBOUNDED = 1e100
"""Stands for an infinite radius where pieces are ranked."""
_HALVES = np.array([[[1, 0], [0.5, 0.5]], [[0.5, 0.5], [0, 1]]])
OFF_NODE_SHARES = np.array([0.14, 0.55, 0.88])
OFF_NODE_CURRENTS = np.array([[0.85, 0.15, 0.0], [0.45, 0.0, 0.55], [0.1, 0.45, 0.45]])


def unresolved(interpolant: Interpolant, weights: Floats) -> tuple[bool, Bools]:
    """Whether the triangles are too large, and which intervals are, by a few more setpoints."""
    cells, ends = interpolant.cells.reshape(interpolant.shape), np.array([0.0, 1.0])
    some = cells[:: max(1, len(cells) // 4)]
    across = Places.grid(np.unique(cells[:, [0, -1]]), OFF_NODE_CURRENTS, ends)
    along = Places.grid(some.T.ravel(), np.eye(3)[:1], OFF_NODE_SHARES)
    in_current, in_voltage = (
        np.sum(interpolant.miss(places) * weights, axis=(1, 2)) for places in (across, along)
    )
    intervals = in_voltage.reshape(cells.shape[1], -1).max(axis=1) > RESOLVED
    return bool(in_current.max() > RESOLVED), intervals


def departure(interpolant: Interpolant, weights: Floats) -> Floats:
    """[cell, row, column]: the most by which each entry leaves its polynomial."""
    jacobian = jacobian_of(interpolant.device)
    if isinstance(jacobian, str):
        return probed(interpolant, weights)
    result = np.zeros((len(interpolant.cells), weights.size))
    result[:, jacobian.entries] = _bounded(interpolant, jacobian, weights.ravel()[jacobian.entries])
    return result.reshape(-1, *weights.shape)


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


def _bounded(interpolant: Interpolant, jacobian: Jacobian, weights: Floats) -> Floats:
    """[cell, entry]. Pieces are cut while their Taylor models' radii are most of the bound."""
    count = len(interpolant.cells)
    values = interpolant.matrices.reshape(len(interpolant.points), -1)[:, jacobian.entries]
    pieces = _Pieces(interpolant.cells, *(np.tile(np.eye(n), (count, 1, 1)) for n in (3, 2)))
    result, least, spent = np.zeros((count, len(weights))), 0.0, 0
    for remaining in reversed(range(MOST_ROUNDS)):
        gap, radius = _compared(interpolant, jacobian, values, pieces)
        slack = np.minimum(radius, UNBOUNDED) * weights
        least = max(least, float(np.max(np.maximum(gap - radius, 0) @ weights)))
        loose = slack.sum(axis=1) > max(TIGHT, least / 2)
        axes = np.where(loose, jacobian.program.axes[slack.argmax(axis=1)], 0)
        smaller = pieces.cut(axes)
        spent += len(smaller.cell)
        last = not (remaining and axes.any()) or spent > MOST_PIECES
        done = last | (axes == 0)
        np.maximum.at(result, pieces.cell[done], (gap + radius)[done])
        if last:
            break
        pieces = smaller
    return result


def _compared(
    interpolant: Interpolant, jacobian: Jacobian, values: Floats, pieces: _Pieces
) -> tuple[Floats, Floats]:
    """As [piece, entry]: the most between the two polynomials, and the Taylor model's radius.

    Their difference is a polynomial, which lies between its Bernstein control points.
    """
    polynomials, radii = jacobian.program.enclose(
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
    gap = _monomial_controls() @ np.ascontiguousarray(polynomials.transpose(2, 0, 1))
    gap -= sampled.reshape(gap.shape)
    return np.abs(gap, out=gap).max(axis=1), radii.T


@cache
def _monomial_controls() -> Floats:
    """[control, monomial], for the monomials of the Taylor models."""
    powers = arithmetic(ORDER).powers
    currents, voltages = lattice(3, ORDER) / ORDER @ TRIANGLE, lattice(2, ORDER) / ORDER @ [-1, 1]
    across = to_controls(3, ORDER) @ np.prod(currents[:, None] ** powers[:, :2], axis=2)
    along = to_controls(2, ORDER) @ voltages[:, None] ** powers[:, 2]
    return np.asarray((across[:, None] * along).reshape(-1, len(powers)))
