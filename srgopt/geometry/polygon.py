"""Convex polygons whose edges remember where they came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from srgopt.system.arrays import Floats

TOLERANCE = 1e-10
"""Lengths below this are zero."""


@dataclass(frozen=True)
class Edge:
    """Why an edge is there.

    "stability": the test fails beyond it, at `hz` if that is known. "limit": the edge of what
    was asked for, such as a plant's own limit. "seam": another piece may go on beyond it.
    "scans": nothing is known beyond it.
    """

    kind: Literal["stability", "limit", "seam", "scans"]
    hz: float | None = None


LIMIT, SEAM = Edge("limit"), Edge("seam")


@dataclass(frozen=True, eq=False)
class Polygon:
    """Vertices counter-clockwise. Edge k runs from vertex k to the next one."""

    vertices: Floats
    edges: tuple[Edge, ...]

    @classmethod
    def of(cls, vertices: ArrayLike, edge: Edge = LIMIT) -> "Polygon":
        """The polygon with these counter-clockwise vertices, and one label on all edges."""
        points = np.asarray(vertices, dtype=float)
        return cls(points, (edge,) * len(points))

    @classmethod
    def around(cls, radius: float, sides: int, edge: Edge = LIMIT) -> "Polygon":
        """The regular polygon whose edges touch the circle about 0, one of them at angle 0."""
        angles = 2 * np.pi * (np.arange(sides) - 0.5) / sides
        corners = np.column_stack([np.cos(angles), np.sin(angles)])
        return cls.of(corners * radius / np.cos(np.pi / sides), edge)

    @classmethod
    def hull(cls, points: ArrayLike, edge: Edge = LIMIT) -> "Polygon":
        """The convex hull of points that do not all lie on one line."""
        from scipy.spatial import ConvexHull

        cloud = np.asarray(points, dtype=float)
        vertices = cloud[ConvexHull(cloud).vertices]
        return cls.of(vertices[_distinct(vertices)], edge)

    @property
    def halfplanes(self) -> tuple[Floats, Floats]:
        """Outward unit normals and offsets: the inside is `normals @ x <= offsets`."""
        step = np.roll(self.vertices, -1, axis=0) - self.vertices
        normals = np.column_stack([step[:, 1], -step[:, 0]]) / np.hypot(*step.T)[:, None]
        return normals, np.sum(normals * self.vertices, axis=1)

    @property
    def area(self) -> float:
        x, y = (self.vertices - self.vertices[0]).T
        return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2

    def slack(self, points: ArrayLike) -> Floats:
        """How far inside each edge the points are, along a new last axis."""
        normals, offsets = self.halfplanes
        return offsets - np.asarray(points, dtype=float) @ normals.T

    def contains(self, point: ArrayLike, tolerance: float = 0.0) -> bool:
        return bool(np.all(self.slack(point) >= -tolerance))

    def clip(self, normal: ArrayLike, offset: float, edge: Edge) -> "Polygon | None":
        """The part with `normal @ x <= offset`, or None if that has no area."""
        direction = np.asarray(normal, dtype=float)
        scale = float(np.hypot(*direction))
        if scale == 0:
            return self if offset >= 0 else None
        excess = (self.vertices @ direction - offset) / scale
        if excess.max() <= TOLERANCE:
            return self
        if excess.min() >= -TOLERANCE:
            return None
        points, labels = [], []
        for k, (start, label) in enumerate(zip(self.vertices, self.edges, strict=True)):
            following = (k + 1) % len(excess)
            inside = excess[k] <= 0
            if inside:
                points.append(start)
                labels.append(label)
            if inside != (excess[following] <= 0):
                share = excess[k] / (excess[k] - excess[following])
                points.append(start + share * (self.vertices[following] - start))
                labels.append(edge if inside else label)
        keep = _distinct(np.array(points))
        if len(keep) < 3:
            return None
        return Polygon(np.array(points)[keep], tuple(labels[k] for k in keep))

    def clip_all(self, normals: Floats, offsets: Floats, edges: Sequence[Edge]) -> "Polygon | None":
        """The part inside all the half-planes. Those that cut nothing cost almost nothing."""
        result: Polygon | None = self
        cutting = np.flatnonzero((self.vertices @ normals.T).max(axis=0) > offsets)
        for k in cutting.tolist():
            if result is not None:
                result = result.clip(normals[k], offsets[k], edges[k])
        return result

    def intersect(self, other: "Polygon") -> "Polygon | None":
        """The common part. Where two edges coincide, this polygon's label stays."""
        return self.clip_all(*other.halfplanes, other.edges)


def enclosing(points: Floats, edges: int, edge: Edge = LIMIT) -> Polygon:
    """A polygon round these points, with this many edges at most if that adds little to it.

    The edge goes first whose neighbours, continued until they meet, reach least far beyond it.
    """
    vertices = Polygon.hull(points).vertices
    while len(vertices) > edges:
        own = np.roll(vertices, -1, axis=0) - vertices
        before, after = np.roll(own, 1, axis=0), np.roll(own, -1, axis=0)
        turn = _cross(before, after)
        along = _cross(own, after) / np.where(turn > 0, turn, np.nan)
        heights = np.nan_to_num(along * _cross(before, own) / np.hypot(*own.T), nan=np.inf)
        k = int(heights.argmin())
        if np.isinf(heights[k]):
            break
        vertices[k] += along[k] * before[k]
        vertices = np.delete(vertices, (k + 1) % len(vertices), axis=0)
    return Polygon.of(vertices, edge)


def _cross(first: Floats, second: Floats) -> Floats:
    return np.asarray(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])


def _distinct(points: Floats) -> list[int]:
    """The vertices that start an edge of some length."""
    lengths = np.hypot(*(np.roll(points, -1, axis=0) - points).T)
    return [int(k) for k in np.flatnonzero(lengths > 10 * TOLERANCE)]
