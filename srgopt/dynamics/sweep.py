"""Frequency grids along the stability boundary that are too fine for any pole to hide in."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import TypeVar

import numpy as np

from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.network.ports import NetworkDynamics
from srgopt.system.arrays import Bools, Complexes, Floats, Ints

STEP = 0.3
"""The widest cell, as a share of its distance to the nearest pole."""
MOST_TURN = 4.0
"""In radians, across one cell. Near a whole turn, the nodes would show no curvature at all."""
CURVATURE = 2.0
"""How much the curvature at the nodes is magnified, as an allowance for higher terms."""
FEW_NODES = 40
MOST_EVEN_CELLS = 5_000
"""Where a bound on the poles would take more cells than this, computing them is quicker."""
PAIRS_AT_ONCE = 100_000
"""Of points and poles, whose distances then stay in the cache."""
FINEST = 1e-5
"""The narrowest cell, in rad/s."""

Nodes = TypeVar("Nodes", Floats, Complexes)


class PoleOnLineError(Exception):
    """A pole is so near the boundary that no grid resolves it."""

    def __init__(self, omega: float) -> None:
        super().__init__(omega)
        self.omega = omega


def resolve(
    omega: Floats,
    boundary: StabilityBoundary,
    poles: Complexes,
    widest: float = np.inf,
    *,
    models: Sequence[Complexes] = (),
) -> Floats:
    """Halve the cells between these nodes until each is narrow beside its nearest pole.

    `models` holds the poles of single linear models. Many of those together, as in a delay, can
    turn a function much faster than the nearest alone.
    """
    poles, omega = poles.ravel(), _with_corners(omega, boundary.corners)
    poles = poles.real + 1j * np.abs(poles.imag)
    unsure: Ints = np.arange(len(omega) - 1)
    while True:
        middle = (omega[unsure] + omega[unsure + 1]) / 2
        width = np.abs(np.diff(boundary.at(omega)))[unsure]
        wide, near = _within(boundary.at(middle), width / STEP, poles)
        wide |= width > widest
        for own in models:
            wide |= width * _turning_rate(boundary, middle, own) > MOST_TURN
        if not wide.any():
            return omega
        if width[wide].min() < FINEST:
            raise PoleOnLineError(float(middle[wide][width[wide].argmin()]))
        # A pole that is far enough from a cell is so from its halves.
        omega, poles = np.union1d(omega, middle[wide]), poles[near]
        unsure = np.add.outer(np.searchsorted(omega, middle[wide]), [-1, 0]).ravel()


def _within(points: Complexes, radii: Floats, poles: Complexes) -> tuple[Bools, Bools]:
    """The points that have a pole nearer than their radius, and those poles."""
    reached, near = np.zeros(len(points), dtype=bool), np.zeros(len(poles), dtype=bool)
    for own, squares in _squared_distances(points, poles):
        inside = squares < radii[:, None] ** 2
        reached |= inside.any(axis=1)
        near[own] = inside.any(axis=0)
    return reached, near


def distance_to(poles: Complexes, points: Complexes) -> Floats:
    """How far each point is from the nearest of these poles."""
    least = np.full(len(points), np.inf)
    for _, squares in _squared_distances(points, poles):
        least = np.minimum(least, squares.min(axis=1))
    return np.sqrt(least)


def _squared_distances(points: Complexes, poles: Complexes) -> Iterator[tuple[slice, Floats]]:
    """[point, pole], for some of the poles at a time."""
    step = max(1, PAIRS_AT_ONCE // max(len(points), 1))
    real, imag = poles.real.copy(), poles.imag.copy()
    for own in (slice(first, first + step) for first in range(0, len(poles), step)):
        squares = np.square(points.real[:, None] - real[own])
        squares += np.square(points.imag[:, None] - imag[own])
        yield own, squares


def _turning_rate(boundary: StabilityBoundary, omega: Floats, poles: Complexes) -> Floats:
    """That of the all-pass function with these poles, in radians for each unit of s.

    On a line, no function with the same poles and the same largest value changes faster.
    """
    gaps = np.abs(boundary.at(omega)[:, None] - poles)
    return np.asarray(np.sum(2 * boundary.distance(poles) / np.maximum(gaps, FINEST) ** 2, axis=1))


def _with_corners(omega: Floats, corners: Floats) -> Floats:
    """The nodes with one at each corner, which replaces any that is only a rounding error away."""
    new = corners[(omega[0] < corners) & (corners < omega[-1]) & ~np.isin(corners, omega)]
    if not len(new):
        return omega
    apart = np.abs(omega[:, None] - new).min(axis=1) > FINEST
    apart[[0, -1]] = True
    return np.union1d(omega[apart | np.isin(omega, corners)], new)


def resolve_grid(omega: Floats, boundary: StabilityBoundary, grid: NetworkDynamics) -> Floats:
    """Refine the nodes for the network's poles, or for the nearest that they could be."""
    distance = None if len(boundary.corners) else grid.pole_distance(boundary.min_decay_per_s)
    if distance is None or omega[-1] > MOST_EVEN_CELLS * 2 * STEP * distance:
        return resolve(omega, boundary, grid.poles)
    return resolve(omega, boundary, np.zeros(0, dtype=complex), widest=2 * STEP * distance)


def controls(omega: Floats, values: np.ndarray) -> np.ndarray:
    """Two more points for each cell, whose hull with the cell's ends holds the function on it.

    `values` has the nodes along its first axis, and the first and last only lend their
    curvature, so k nodes give [2, k - 3, ...]. A cubic leaves its chord by a blend of the
    curvatures at the cell's two ends. Both are magnified here.
    """
    if len(omega) < FEW_NODES < values[0].size // len(omega):
        # For much data at few nodes, one matrix product is quicker than the differences.
        flat = np.ascontiguousarray(values).reshape(len(omega), -1).view(float)
        points = _control_weights(tuple(omega.tolist())) @ flat
        return points.view(values.dtype).reshape(2, -1, *values.shape[1:])
    step = np.diff(omega).reshape(-1, *[1] * (values.ndim - 1))
    curvature = np.diff(np.diff(values, axis=0) / step, axis=0) / (step[1:] + step[:-1])
    middle, square = (values[1:-2] + values[2:-1]) / 2, CURVATURE / 2 * step[1:-1] ** 2
    return np.stack([middle - square * curvature[:-1], middle - square * curvature[1:]])


@lru_cache(maxsize=16)
def _control_weights(omega: tuple[float, ...]) -> Floats:
    """[control, node]. Every converter asks for the same in turn."""
    return controls(np.array(omega), np.eye(len(omega))).reshape(-1, len(omega))


def with_ghosts(omega: Nodes) -> Nodes:
    """The nodes with one more beyond each end, as `controls` needs."""
    return np.concatenate([[2 * omega[0] - omega[1]], omega, [2 * omega[-1] - omega[-2]]])


def straight_pieces(
    omega: Floats, boundary: StabilityBoundary, start: int, stop: int, most_cells: int
) -> Iterator[tuple[Floats, Complexes]]:
    """The nodes that `controls` needs for cells start..stop, as frequencies and as points s.

    A function is smooth along one leg of the boundary only. So no piece turns a corner, and the
    node beyond a leg's end lies on that leg's extension.
    """
    ends = np.searchsorted(omega, boundary.corners[boundary.corners < omega[-1]]).tolist()
    for low, high in pairwise([0, *ends, len(omega) - 1]):
        if max(low, start) < min(high, stop):
            leg = omega[low : high + 1]
            nodes, points = with_ghosts(leg), with_ghosts(boundary.at(leg))
            for first in range(max(low, start), min(high, stop), most_cells):
                own = slice(first - low, min(first + most_cells, high, stop) - low + 3)
                yield nodes[own], points[own]


def cell_maximum(at_nodes: Floats, at_controls: Floats) -> Floats:
    """For each cell, the largest of a convex measure over its ends and its two controls."""
    return np.maximum(np.maximum(at_nodes[:-1], at_nodes[1:]), at_controls.max(axis=0))
