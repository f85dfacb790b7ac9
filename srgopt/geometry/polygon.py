"""Convex polygons whose edges remember where they came from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from srgopt.system.arrays import Floats

TOLERANCE = 1e-10
"""Lengths below this are zero."""
STRAIGHT = 1e-14
"""A vertex this near the line through its neighbours is a rounding error, and no corner."""
SLIGHT_TURN = 1e-3
"""In radians. Where edges meet at less, rounding blurs their crossing."""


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
Points = list[list[float]]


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
        return cls.of(_directions(sides) * radius / np.cos(np.pi / sides), edge)

    @classmethod
    def hull(cls, points: ArrayLike, edge: Edge = LIMIT) -> "Polygon":
        """The convex hull of points that do not all lie on one line."""
        import shapely

        ring = shapely.convex_hull(shapely.linestrings(np.asarray(points, dtype=float)))
        vertices = shapely.get_coordinates(ring)[:0:-1].tolist()
        return cls.of(_corners([vertices[k] for k in _distinct(vertices)]), edge)

    @cached_property
    def halfplanes(self) -> tuple[Floats, Floats]:
        """Outward unit normals and offsets: the inside is `normals @ x <= offsets`."""
        step = _following(self.vertices) - self.vertices
        normals = step[:, ::-1] * [1, -1] / np.hypot(*step.T)[:, None]
        return normals, np.sum(normals * self.vertices, axis=1)

    @property
    def area(self) -> float:
        x, y = (self.vertices - self.vertices[0]).T
        return float(x @ _following(y) - y @ _following(x)) / 2

    def slack(self, points: ArrayLike) -> Floats:
        """How far inside each edge the points are, along a new last axis."""
        normals, offsets = self.halfplanes
        return offsets - np.asarray(points, dtype=float) @ normals.T

    def contains(self, point: ArrayLike, tolerance: float = 0.0) -> bool:
        return bool(np.all(self.slack(point) >= -tolerance))

    def clip(self, normal: ArrayLike, offset: float, edge: Edge) -> "Polygon | None":
        """The part with `normal @ x <= offset`, or None if that has no area."""
        return self.clip_all(np.array([normal], dtype=float), np.array([offset]), [edge])

    def clip_all(self, normals: Floats, offsets: Floats, edges: Sequence[Edge]) -> "Polygon | None":
        """The part inside all the half-planes. Those that cut nothing cost almost nothing."""
        cutting = np.flatnonzero((self.vertices @ normals.T).max(axis=0) > offsets)
        whole = points = self.vertices.tolist()
        labels = list(self.edges)
        for k in cutting.tolist():
            points, labels = _clipped(points, labels, normals[k].tolist(), offsets[k], edges[k])
            if len(points) < 3:
                return None
        return self if points is whole else Polygon(np.array(points), tuple(labels))

    def moved_out(self, offsets: Floats) -> "Polygon":
        """The polygon with its edges at these larger offsets. An edge may vanish on the way."""
        normals = self.halfplanes[0]
        before, earlier = np.roll(normals, 1, axis=0), np.roll(offsets, 1)
        turn = _cross(before, normals)
        if turn.min() > SLIGHT_TURN:
            across = earlier[:, None] * normals - offsets[:, None] * before
            vertices = across[:, ::-1] * [1, -1] / turn[:, None]
            if _cross(normals, _following(vertices) - vertices).min() > 10 * TOLERANCE:
                return Polygon(vertices, self.edges)
        ample = Polygon.around(abs(offsets).max() + 1, 4)
        return ample.clip_all(normals, offsets, self.edges) or self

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


@cache
def _directions(sides: int) -> Floats:
    """Those of a regular polygon's vertices."""
    angles = 2 * np.pi * (np.arange(sides) - 0.5) / sides
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _following(values: Floats) -> Floats:
    return np.concatenate([values[1:], values[:1]])


def _clipped(
    points: Points, labels: list[Edge], normal: list[float], offset: float, edge: Edge
) -> tuple[Points, list[Edge]]:
    """The part inside a half-plane. For so few vertices, lists are quicker than arrays."""
    (a, b), scale, offset = normal, math.hypot(*normal), float(offset)
    if scale == 0:
        return (points, labels) if offset >= 0 else ([], [])
    excess = [(a * x + b * y - offset) / scale for x, y in points]
    if max(excess) <= TOLERANCE:
        return points, labels
    if min(excess) >= -TOLERANCE:
        return [], []
    kept, own = [], []
    for k, (start, label) in enumerate(zip(points, labels, strict=True)):
        following = (k + 1) % len(excess)
        inside = excess[k] <= 0
        if inside:
            kept.append(start)
            own.append(label)
        if inside != (excess[following] <= 0):
            share = excess[k] / (excess[k] - excess[following])
            kept.append(
                [x + share * (y - x) for x, y in zip(start, points[following], strict=True)]
            )
            own.append(edge if inside else label)
    distinct = _distinct(kept)
    return [kept[k] for k in distinct], [own[k] for k in distinct]


def _distinct(points: Points) -> list[int]:
    """The vertices that start an edge of some length."""
    lengths = map(math.dist, points, points[1:] + points[:1])
    return [k for k, length in enumerate(lengths) if length > 10 * TOLERANCE]


def _corners(points: Points) -> Points:
    """The vertices of a convex polygon, without those that lie along an edge."""
    for k in reversed(range(len(points))):
        (x0, y0), (x, y), (x1, y1) = points[k - 1], points[k], points[(k + 1) % len(points)]
        twice_area = (x - x0) * (y1 - y0) - (y - y0) * (x1 - x0)
        if len(points) > 3 and twice_area <= STRAIGHT * math.hypot(x1 - x0, y1 - y0):
            del points[k]
    if len(points) < 3:
        raise ValueError("the points lie on one line")
    return points
