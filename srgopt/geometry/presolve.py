"""Unions of convex polygons: their intersection in few pieces, and what keeps it small."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import shapely
from numpy.typing import ArrayLike

from srgopt.geometry.polygon import SEAM, TOLERANCE, Polygon

NO_AREA = 1e-14
"""Areas below this are rounding error."""

_PRECEDENCE = {"stability": 0, "scans": 0, "limit": 1, "seam": 2}
"""Where one edge stands for several, it takes the label that comes first here."""


def presolve(unions: Sequence[Sequence[Polygon]]) -> tuple[Polygon, ...]:
    """The intersection of one or more unions of convex polygons, largest piece first.

    No piece is empty or covered by the others, no two have a convex union, and every edge keeps
    the label of the edge that it came from. Pieces can overlap only if those of a union do.
    """
    if not unions:
        raise ValueError("the intersection of no unions is unbounded")
    if not all(len(union) for union in unions):
        return ()
    if all(len(union) == 1 for union in unions):
        common, *rest = sorted((union[0] for union in unions), key=lambda piece: piece.area)
        for other in rest:
            if (part := common.intersect(other)) is None:
                return ()
            common = part
        return (common,)
    outlines = [shapely.union_all(_shapes(union)) for union in unions]
    # With the smallest first, most of the others cut nothing and cost one comparison.
    first, *others = np.argsort(shapely.area(outlines), kind="stable")
    pieces = _simplified(unions[first])
    shapes = _shapes(pieces)
    for k in others:
        is_cut = shapely.area(shapely.difference(shapes, outlines[k])) > NO_AREA
        if not is_cut.any():
            continue
        parts: list[Polygon | None] = []
        for piece, cut in zip(pieces, is_cut, strict=True):
            parts += [piece.intersect(other) for other in unions[k]] if cut else [piece]
        pieces = _simplified([part for part in parts if part is not None])
        if not pieces:
            return ()
        shapes = _shapes(pieces)
    return tuple(sorted(pieces, key=lambda piece: -piece.area))


def sign_patterns(polygon: Polygon) -> tuple[Polygon, ...]:
    """The polygon's parts in each quadrant, with seams along the axes."""
    parts = (
        polygon.clip_all(-np.diag(signs), np.zeros(2), (SEAM, SEAM))
        for signs in product((1.0, -1.0), repeat=2)
    )
    return tuple(part for part in parts if part is not None)


def connected(pieces: Sequence[Polygon], point: ArrayLike) -> tuple[Polygon, ...]:
    """The pieces that hold the point, and all that they reach through overlaps or shared edges.

    Touching at a corner does not join two pieces. The result is empty if none holds the point.
    """
    reached = [k for k, piece in enumerate(pieces) if piece.contains(point, 10 * TOLERANCE)]
    for k in reached:
        reached += [
            j for j, piece in enumerate(pieces) if j not in reached and _joined(pieces[k], piece)
        ]
    return tuple(pieces[k] for k in sorted(reached))


def trim(polygon: Polygon, max_edges: int, keep: ArrayLike | None = None) -> Polygon:
    """A polygon inside this one with at most `max_edges` edges, by cutting off small corners.

    The edge across a corner takes the label of one of the two that it replaces: a stability edge
    if there is one, and then the longer. A corner that holds a point of `keep` is cut last.
    """
    if max_edges < 3:
        raise ValueError("a polygon has at least three edges")
    kept = np.empty((0, 2)) if keep is None else np.asarray(keep, dtype=float).reshape(-1, 2)
    vertices, edges = polygon.vertices, list(polygon.edges)
    while len(edges) > max_edges:
        before = np.roll(vertices, 1, axis=0)
        chord = np.roll(vertices, -1, axis=0) - before
        outward = np.column_stack([chord[:, 1], -chord[:, 0]])
        lost_area = np.sum(outward * (vertices - before), axis=1)
        lost_points = np.sum(np.sum(outward * (kept[:, None] - before), axis=2) > NO_AREA, axis=0)
        k = int(np.lexsort((lost_area, lost_points))[0])
        lengths = np.hypot(*(np.roll(vertices, -1, axis=0) - vertices).T)
        edges[k - 1] = edges[min(k - 1, k, key=lambda j: (_PRECEDENCE[edges[j].kind], -lengths[j]))]
        del edges[k]
        vertices = np.delete(vertices, k, axis=0)
    return Polygon(vertices, tuple(edges))


def _shapes(pieces: Sequence[Polygon]) -> np.ndarray:
    return np.array([shapely.polygons(piece.vertices) for piece in pieces], dtype=object)


def _simplified(pieces: Sequence[Polygon]) -> list[Polygon]:
    """The same set with no piece that the others cover, and no two whose union is convex."""
    if len(pieces) < 2:
        return list(pieces)
    if (whole := _convex_union(pieces)) is not None:
        return [whole]
    merged: list[Polygon] = []
    waiting = sorted(pieces, key=lambda piece: piece.area)
    while waiting:
        piece = waiting.pop()
        pairs = shapely.union(_shapes(merged), shapely.polygons(piece.vertices))
        for k in np.flatnonzero(_is_convex(pairs)):
            if (both := _convex_union([merged[k], piece])) is not None:
                del merged[k]
                waiting.append(both)
                break
        else:
            merged.append(piece)
    return _without_covered(merged)


def _is_convex(shapes: np.ndarray) -> np.ndarray:
    return shapely.area(shapely.convex_hull(shapes)) - shapely.area(shapes) <= NO_AREA


def _convex_union(pieces: Sequence[Polygon]) -> Polygon | None:
    """The union if it is convex. It is then bounded by the edges that cut none of the pieces."""
    outline = shapely.union_all(_shapes(pieces))
    if not _is_convex(outline):
        return None
    corners = np.vstack([piece.vertices for piece in pieces])
    normals, offsets = map(np.concatenate, zip(*(p.halfplanes for p in pieces), strict=True))
    edges = [edge for piece in pieces for edge in piece.edges]
    outer = np.flatnonzero((corners @ normals.T).max(axis=0) <= offsets + TOLERANCE)
    rows = sorted(outer, key=lambda k: _PRECEDENCE[edges[k].kind])
    frame = Polygon.around(2 * float(np.abs(corners).max()), 4)
    union = frame.clip_all(normals[rows], offsets[rows], [edges[k] for k in rows])
    return union if union is not None and abs(union.area - outline.area) <= TOLERANCE else None


def _without_covered(pieces: list[Polygon]) -> list[Polygon]:
    shapes = _shapes(pieces)
    if shapely.area(shapes).sum() - shapely.union_all(shapes).area <= NO_AREA:
        return pieces
    needed = np.ones(len(pieces), dtype=bool)
    for k in np.argsort(shapely.area(shapes)):
        needed[k] = False
        needed[k] = shapes[k].difference(shapely.union_all(shapes[needed])).area > NO_AREA
    return [piece for piece, wanted in zip(pieces, needed, strict=True) if wanted]


def _joined(one: Polygon, other: Polygon) -> bool:
    """Whether the two overlap, or an edge of each runs along the other for some length."""
    if one.intersect(other) is not None:
        return True
    normals, _ = one.halfplanes
    on_line = np.abs(one.slack(other.vertices)) <= 10 * TOLERANCE
    for k in np.flatnonzero(on_line.sum(axis=0) >= 2):
        along = np.array([-normals[k, 1], normals[k, 0]])
        own = one.vertices[[k, (k + 1) % len(normals)]] @ along
        theirs = other.vertices[on_line[:, k]] @ along
        if min(own.max(), theirs.max()) - max(own.min(), theirs.min()) > 100 * TOLERANCE:
            return True
    return False
