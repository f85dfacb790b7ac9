"""Interpolation between the operating points of scans, as weights on the scans.

The scans at one voltage form a layer, in which the weights are affine on each triangle of
currents. Between two layers they are affine in the voltage.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
import shapely
from scipy.spatial import Delaunay

from srgopt.geometry.polygon import Polygon
from srgopt.system.arrays import Floats, Ints

THINNEST_PU = 0.01
"""Currents that stray less than this from a line, or from a point, only jitter about it."""
FLAT = 1e-5
"""A triangle with a height below this is an artefact of rounding."""
MOST_NEIGHBOURS = 12


class Simplices:
    """Points of any dimension, joined into triangles, or into a chain if they lie on a line."""

    def __init__(self, points: Floats, thinnest: float = THINNEST_PU) -> None:
        self.points, self._thinnest = points, thinnest
        self._middle = points.mean(axis=0)
        axes = np.linalg.svd(points - self._middle, full_matrices=False)[2]
        self.axes = axes[np.ptp(points @ axes.T, axis=0) > thinnest]
        """The directions in which the points vary."""
        own = self._local(points)
        self.cells: Ints = np.zeros((1, 1), dtype=int)
        if len(self.axes) == 1:
            order = np.unique(own[:, 1], return_index=True)[1]
            self.cells = np.array(list(pairwise(order)))
        elif len(self.axes) == 2:
            cells = Delaunay(points).simplices
            longest = np.ptp(points[cells], axis=1).max(axis=1)
            self.cells = cells[np.abs(np.linalg.det(own[cells])) > FLAT * longest]
        self._inverses = np.linalg.inv(own[self.cells])

    def _local(self, points: Floats) -> Floats:
        return np.column_stack([np.ones(len(points)), (points - self._middle) @ self.axes.T])

    def weights(self, points: Floats) -> Floats:
        """[point, own point]. Beyond the hull, the nearest cell goes on."""
        shares = self._local(points) @ self._inverses
        cell, rows = shares.min(axis=2).argmax(axis=0), np.arange(len(points))
        result = np.zeros((len(points), len(self.points)))
        result[rows[:, None], self.cells[cell]] = shares[cell, rows]
        return result

    def left_out(self, k: int) -> Floats:
        """Rows of weights: a point's value, less what the others predict for it.

        There is a row for each triangle of its neighbours round it, so that a bend in any
        direction shows. A prediction beyond the others' hull is scaled to the size of one within
        it. Where a cell at the point is much longer than a prediction's reach, the row grows.
        """
        count, point = len(self.points), self.points[k : k + 1]
        if count == 1:
            return np.zeros((1, 1))
        squares = np.sum((self.points - point) ** 2, axis=1)
        near = np.setdiff1d(self.cells[(self.cells == k).any(axis=1)], k)
        rows = self._enclosing(near[np.argsort(squares[near])[:MOST_NEIGHBOURS]], point)
        if not len(rows):
            others = np.arange(count) != k
            rest = Simplices(self.points[others], self._thinnest)
            rows = np.zeros((1, count))
            rows[:, others] = rest.weights(point)
        rows[:, k] = -1
        rows *= 2 / np.abs(rows).sum(axis=1, keepdims=True)
        longest = squares[near].max(initial=0)
        return np.asarray(rows * np.maximum(1, longest / 3 / (np.abs(rows) @ squares))[:, None])

    def _enclosing(self, near: Ints, point: Floats) -> Floats:
        """The weights for a point in each simplex of these others that holds it."""
        size = len(self.axes) + 1
        cells = np.array(list(combinations(near, size)), dtype=int).reshape(-1, size)
        corners = self._local(self.points)[cells]
        solid = np.abs(np.linalg.det(corners)) > FLAT / 100
        shares = (self._local(point) @ np.linalg.inv(corners[solid]))[:, 0]
        rows = np.zeros((len(shares), len(self.points)))
        np.put_along_axis(rows, cells[solid], shares, axis=1)
        return rows[shares.min(axis=1) > -1e-4]


class Mesh:
    """Setpoints (i_d, i_q, vm_pu), given with the members of each layer in rising voltage."""

    def __init__(self, points: Floats, members: Sequence[Ints]) -> None:
        self._count, self._members = len(points), members
        self.layers = [Simplices(points[own, :2]) for own in members]
        self.levels = np.array([points[own, 2].mean() for own in members]).round(9)
        self._across = Simplices(self.levels[:, None], 0.0)

    def _in_layers(self, currents: Floats, shares: Floats) -> Floats:
        result = np.zeros((len(currents), self._count))
        shares = np.broadcast_to(shares, (len(currents), len(self.layers)))
        for own, layer, share in zip(self._members, self.layers, shares.T, strict=True):
            rows = np.flatnonzero(share)
            result[np.ix_(rows, own)] = share[rows, None] * layer.weights(currents[rows])
        return result

    def weights(self, points: Floats) -> Floats:
        """[setpoint, scan]."""
        return self._in_layers(points[:, :2], self._across.weights(points[:, 2:]))

    def domain(self, width: float | None) -> Polygon | None:
        """The currents that every layer covers. A layer with no area is given this half-width."""
        common: Polygon | None = Polygon.around(1e3, 4)
        for layer in self.layers:
            points = layer.points
            if len(layer.axes) < 2:
                assert width is not None
                sideways = width * layer.axes[:, ::-1] * [1, -1]
                ring = Polygon.around(width * np.cos(np.pi / 12), 12).vertices
                steps = np.vstack([sideways, -sideways]) if len(layer.axes) else ring
                points = (points[:, None] + steps).reshape(-1, 2)
            common = common and common.intersect(Polygon.hull(points))
        return common

    def left_out(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Each scan, with rows of weights for the errors of leaving it out of its layer, and of
        leaving its whole layer out."""
        for level, (own, layer) in enumerate(zip(self._members, self.layers, strict=True)):
            across = self._in_layers(layer.points, self._across.left_out(level))
            for k, scan in enumerate(own.tolist()):
                rows = layer.left_out(k)
                within = np.zeros((len(rows), self._count))
                within[:, own] = rows
                yield scan, within, across[k : k + 1]

    @cached_property
    def _creases(self) -> shapely.Geometry:
        """All lines along which the weights of some layer bend, cut at their crossings."""
        lines = []
        for layer in self.layers:
            if len(layer.axes) == 2:
                lines += list(layer.points[layer.cells[:, [0, 1, 2, 0]]])
            elif len(layer.axes) == 1:
                sideways = 10 * layer.axes[:, ::-1] * [[1, -1], [-1, 1]]
                lines += list(layer.points[:, None] + sideways)
        return shapely.union_all([shapely.LineString(line) for line in lines])

    def corners(self, polygons: Sequence[Polygon], vm_pu: tuple[float, float]) -> Floats:
        """The corners of all the cells into which the mesh cuts a region."""
        currents = [polygon.vertices for polygon in polygons]
        currents += [shapely.get_coordinates(self._creases & shapely.Polygon(x)) for x in currents]
        flat = np.vstack(currents)
        flat = flat[np.sort(np.unique(flat.round(9), axis=0, return_index=True)[1])]
        voltages = np.unique(np.clip([*vm_pu, *self.levels], *vm_pu))
        return np.array([[*current, vm] for current in flat for vm in voltages])
