"""Unions of polygons: their convex pieces, and what is left of them at a distance from the edge."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from srgopt.geometry.polygon import LIMIT, SEAM, Edge, Polygon
from srgopt.system.arrays import Floats

_GAP = 1e-9
"""Pieces closer than this are taken to touch."""
_SPECK = 1e-7
"""Edges and pieces narrower than this are rounding."""
_OCTAGON = Polygon.around(1.0, 8).vertices


def distance_outside(outlines: Iterable[ArrayLike], point: ArrayLike) -> float:
    """How far a point is from a union of simple polygons, each given by its vertices."""
    import shapely

    return float(min(shapely.distance(_shapes(outlines), shapely.Point(point))))


def convex_pieces(outlines: Iterable[ArrayLike]) -> tuple[Polygon, ...]:
    """Convex polygons that tile a union of simple polygons, with seams where they meet."""
    return _decompose(_union(outlines), [], 0.0)


def erode(pieces: Sequence[Polygon], clearance: float) -> tuple[Polygon, ...]:
    """The part of a union that is `clearance` or more from its outside, as convex pieces.

    No room is kept from a "limit" edge, nor from any edge beyond which another piece goes on.
    Round a corner that points inwards, up to 8% more is kept. Edges keep their labels.
    """
    if clearance == 0 or not pieces:
        return tuple(pieces)
    if len(pieces) == 1:
        normals, offsets = pieces[0].halfplanes
        room = np.array([edge.kind != "limit" for edge in pieces[0].edges]) * clearance
        inner = pieces[0].clip_all(normals, offsets - room, pieces[0].edges)
        return () if inner is None else (inner,)
    import shapely

    whole = _union(piece.vertices for piece in pieces)
    exposed = _exposed_edges(pieces, whole)
    margins = shapely.union_all([_margin(segment, clearance) for segment, _ in exposed])
    return _decompose(whole.difference(margins) if exposed else whole, exposed, clearance)


def _shapes(outlines: Iterable[ArrayLike]) -> list[Any]:
    import shapely

    return [shapely.make_valid(shapely.Polygon(np.asarray(outline))) for outline in outlines]


def _union(outlines: Iterable[ArrayLike]) -> Any:
    """The union, without the cracks that rounding leaves between pieces."""
    import shapely

    grown = shapely.buffer(_shapes(outlines), _GAP, join_style="mitre")
    return shapely.union_all(grown).buffer(-_GAP, join_style="mitre")


def _sides(vertices: Floats) -> Floats:
    return np.stack([vertices, np.roll(vertices, -1, axis=0)], axis=1)


def _exposed_edges(pieces: Sequence[Polygon], whole: Any) -> list[tuple[Floats, Edge]]:
    """The stretches of the union's boundary that are not limits, each by its two ends."""
    import shapely

    interior = whole.buffer(-3 * _GAP, join_style="mitre")
    exposed = []
    for piece in pieces:
        outer = shapely.difference(shapely.linestrings(_sides(piece.vertices)), interior)
        for line, edge in zip(outer, piece.edges, strict=True):
            if edge.kind != "limit":
                parts = [part for part in shapely.get_parts(line) if part.length > _SPECK]
                label = Edge("stability", edge.hz)
                exposed += [(np.array(part.coords)[[0, -1]], label) for part in parts]
    return exposed


def _margin(segment: Floats, clearance: float) -> Any:
    """A polygon that holds every point within `clearance` of the segment."""
    import shapely

    x, y = (segment[1] - segment[0]) / np.linalg.norm(segment[1] - segment[0])
    corners = clearance * _OCTAGON @ np.array([[x, y], [-y, x]])
    return shapely.multipoints((segment[:, None] + corners).reshape(-1, 2)).convex_hull


def _decompose(
    shape: Any, exposed: list[tuple[Floats, Edge]], clearance: float
) -> tuple[Polygon, ...]:
    """Convex pieces of a shape. An edge takes the label of the exposed edge that it follows."""
    import shapely

    shape = shape.simplify(_GAP)
    lines = [shapely.LineString(segment) for segment, _ in exposed]

    def label(side: Floats) -> Edge:
        probes = shapely.points(side[0] + np.outer([0.25, 0.5, 0.75], side[1] - side[0]))
        probes = probes[shapely.distance(shape.boundary, probes) < _SPECK]
        if not len(probes):
            return SEAM
        distances = shapely.distance(lines, probes[len(probes) // 2]) if lines else [np.inf]
        if min(distances) > clearance * np.hypot(*_OCTAGON[0]) + _SPECK:
            return LIMIT
        return exposed[int(np.argmin(distances))][1]

    triangles = shapely.orient_polygons(shapely.constrained_delaunay_triangles(shape))
    pieces = []
    for ring in _merge([part.exterior.coords[:-1] for part in shapely.get_parts(triangles)]):
        outline = shapely.Polygon(ring)
        if outline.area > _SPECK * outline.length:
            vertices = Polygon.hull(outline.simplify(_GAP).exterior.coords).vertices
            pieces.append(Polygon(vertices, tuple(map(label, _sides(vertices)))))
    return tuple(sorted(pieces, key=lambda piece: -piece.area))


def _merge(triangles: list[list[Any]]) -> list[list[Any]]:
    """Remove each diagonal that convexity can spare, longest first (Hertel and Mehlhorn)."""
    following: dict[Any, Any] = {}
    for a, b, c in triangles:
        following |= {(a, b): c, (b, c): a, (c, a): b}
    preceding = {(b, c): a for (a, b), c in following.items()}

    def convex(a: Any, b: Any, c: Any) -> bool:
        return bool((b[0] - a[0]) * (c[1] - b[1]) - (b[1] - a[1]) * (c[0] - b[0]) >= -1e-15)

    diagonals = [(a, b) for a, b in following if a < b and (b, a) in following]
    for a, b in sorted(diagonals, key=lambda ends: -np.hypot(*np.subtract(*ends))):
        corners = (preceding[a, b], a, following[b, a]), (preceding[b, a], b, following[a, b])
        if all(convex(*corner) and corner[0] != corner[2] for corner in corners):
            for before, corner, after in corners:
                following[before, corner], preceding[corner, after] = after, before
            del following[a, b], following[b, a]
    rings = []
    while following:
        side, ring = next(iter(following)), []
        while side in following:
            ring.append(side[0])
            side = side[1], following.pop(side)
        rings.append(ring)
    return rings
