"""Decomposition and erosion, against distances measured point by point."""

import numpy as np
import pytest
import shapely

from srgopt.geometry.polygon import LIMIT, SEAM, Edge, Polygon
from srgopt.geometry.unions import convex_pieces, distance_outside, erode

SLOW, FAST = Edge("stability", 5.0), Edge("stability", 50.0)


def rectangle(left, right, bottom, top, edges):
    """The edges run bottom, right, top, left."""
    return Polygon(
        np.array([(left, bottom), (right, bottom), (right, top), (left, top)], float), edges
    )


def inside(pieces, points):
    found = np.zeros(len(points), dtype=bool)
    for piece in pieces:
        found |= piece.slack(points).min(axis=1) >= 0
    return found


def test_one_piece_keeps_room_from_all_but_its_limits():
    (inner,) = erode([rectangle(0, 1, 0, 1, (LIMIT, FAST, SEAM, LIMIT))], 0.1)
    assert inner.area == pytest.approx(0.81)
    assert inner.contains([0, 0])
    assert FAST in inner.edges


def test_no_room_is_kept_from_a_seam_with_a_neighbour():
    left = rectangle(0, 1, 0, 1, (LIMIT, SEAM, SLOW, LIMIT))
    right = rectangle(1 + 1e-12, 2, 0, 1, (LIMIT, FAST, SLOW, SEAM))
    (inner,) = erode([left, right], 0.1)
    assert inner.area == pytest.approx(1.9 * 0.9)
    normals = map(tuple, np.round(inner.halfplanes[0]))
    labels = {(0, -1): LIMIT, (1, 0): FAST, (0, 1): SLOW, (-1, 0): LIMIT}
    assert dict(zip(normals, inner.edges, strict=True)) == labels


def test_a_thin_union_vanishes():
    assert (
        erode([rectangle(0, 1, 0, 0.1, (SLOW,) * 4), rectangle(0, 0.1, 0, 1, (SLOW,) * 4)], 0.08)
        == ()
    )


@pytest.mark.parametrize("seed", range(25))
def test_erosion_keeps_the_clearance_and_little_more(seed):
    rng = np.random.default_rng(seed)
    clouds = rng.uniform(-0.4, 0.4, (4, 1, 2)) + rng.normal(0, 0.25, (4, 7, 2))
    pieces = [Polygon.hull(cloud, SLOW) for cloud in clouds]
    whole = shapely.union_all([shapely.Polygon(piece.vertices) for piece in pieces])
    if seed % 2:
        normal = rng.normal(size=2)
        halves = [piece.clip(sign * normal, 0, SEAM) for piece in pieces for sign in (1, -1)]
        pieces = [half for half in halves if half]
    eroded, points = erode(pieces, 0.03), rng.uniform(-1, 1, (3000, 2))
    depth = shapely.distance(whole.boundary, shapely.points(points)) * inside(pieces, points)
    assert inside(eroded, points)[depth > 0.03 * 1.09].all()
    for piece in eroded:
        shape = shapely.Polygon(piece.vertices)
        assert whole.contains(shape)
        assert shape.distance(whole.boundary) > 0.03 - 1e-7
        assert set(piece.edges) <= {SLOW, SEAM}


@pytest.mark.parametrize("seed", range(10))
def test_convex_pieces_tile_star_shaped_outlines(seed):
    rng = np.random.default_rng(seed)
    turns = np.exp(2j * np.pi * np.arange(9) / 9 * (-1) ** seed)
    stars = [rng.uniform(20, 100, 9) * turns + rng.uniform(-90, 90) for _ in range(2)]
    outlines = [np.column_stack([star.real, star.imag]) for star in stars]
    whole = shapely.union_all([shapely.Polygon(outline) for outline in outlines])
    pieces, points = convex_pieces(outlines), rng.uniform(-200, 200, (2000, 2))
    assert sum(piece.area for piece in pieces) == pytest.approx(whole.area)
    assert (inside(pieces, points) == shapely.contains_xy(whole, points)).all()


def test_a_ring_keeps_its_hole_and_a_convex_outline_stays_whole():
    bars = [(0, 3, 0, 1), (0, 3, 2, 3), (0, 1, 0, 3), (2, 3, 0, 3)]
    outlines = [rectangle(*bar, ()).vertices for bar in bars]
    assert sum(piece.area for piece in convex_pieces(outlines)) == pytest.approx(8)
    assert distance_outside(outlines, (1.5, 1.4)) == pytest.approx(0.4)
    assert len(convex_pieces([Polygon.around(1, 12).vertices])) == 1
