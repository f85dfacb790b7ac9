import numpy as np
import pytest

from srgopt.geometry.polygon import LIMIT, SEAM, Edge, Polygon
from srgopt.geometry.presolve import connected, presolve, sign_patterns, trim


def box(left, bottom, right, top, edge=LIMIT):
    return Polygon.of([(left, bottom), (right, bottom), (right, top), (left, top)], edge)


def inside(pieces, points):
    return np.any([(piece.slack(points) >= 0).all(axis=1) for piece in pieces], axis=0)


def star(rng, hz):
    """Four quadrants, each cut by a line of its own: seldom convex."""
    return [
        part.clip(part.vertices.mean(axis=0) * rng.uniform(0.2, 3, 2), 0.5, Edge("stability", hz))
        for part in sign_patterns(Polygon.around(1, 16))
    ]


def blobs(rng, hz):
    """Polygons that overlap."""
    return [Polygon.hull(rng.uniform(-1.5, 1.5, (12, 2)), Edge("stability", hz)) for _ in range(3)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("make", "count", "most"), [(star, 100, 4), (blobs, 20, 20)])
def test_it_is_the_literal_intersection_in_few_pieces(seed, make, count, most):
    rng = np.random.default_rng(seed)
    unions = [make(rng, float(hz)) for hz in range(count)]
    pieces = presolve(unions)
    points = rng.uniform(-1.1, 1.1, (3000, 2))
    expected = np.all([inside(union, points) for union in unions], axis=0)
    assert expected.any()
    assert np.array_equal(inside(pieces, points), expected)
    assert len(pieces) <= most
    for piece in pieces:
        middles = (piece.vertices + np.roll(piece.vertices, -1, axis=0)) / 2
        for middle, edge in zip(middles, piece.edges, strict=True):
            if edge.kind == "stability":
                assert min(abs(p.slack(middle).min()) for p in unions[int(edge.hz)]) < 1e-9


def test_a_convex_union_becomes_one_piece_without_seams():
    diamond = Polygon.of([(1, 0), (0, 1), (-1, 0), (0, -1)], Edge("stability", 5.0))
    slab = box(-2, -0.5, 2, 0.5, Edge("stability", 7.0))
    (piece,) = presolve([sign_patterns(diamond), sign_patterns(slab), [Polygon.around(3, 8)]])
    assert piece.area == pytest.approx(1.5)
    assert sorted(edge.hz for edge in piece.edges) == [5, 5, 5, 5, 7, 7]


def test_an_l_shape_keeps_two_pieces():
    pieces = presolve([sign_patterns(box(-1, -1, 1, 1))[:3]])
    assert [piece.area for piece in pieces] == pytest.approx([2, 1])


def test_empty_intersections():
    assert presolve([[box(0, 0, 1, 1)], [box(1, 0, 2, 1)]]) == ()
    assert presolve([[box(0, 0, 1, 1)], []]) == ()
    with pytest.raises(ValueError, match="unbounded"):
        presolve([])


def test_sign_patterns_have_seams_on_the_axes():
    parts = sign_patterns(box(-1, 1, 2, 2))
    assert [part.area for part in parts] == pytest.approx([2, 1])
    assert [part.edges.count(SEAM) for part in parts] == [1, 1]


def test_edges_and_overlaps_join_but_corners_do_not():
    start, beside, overlap = box(0, 0, 1, 1), box(1, 0.5, 2, 3), box(1.5, 2, 4, 2.5)
    corner, apart = box(-1, -1, 0, 0), box(1, -2, 2, -1)
    pieces = [overlap, corner, beside, apart, start]
    assert connected(pieces, (0.5, 0.5)) == (overlap, beside, start)
    assert connected(pieces, (9, 9)) == ()


def test_trim_stays_inside_and_keeps_labels_and_points():
    edge = Edge("stability", 3.0)
    polygon = Polygon.around(1, 64).clip((1, 0), 0.99, edge)
    point = polygon.vertices[20]
    small = trim(polygon, 12, keep=point)
    assert len(small.edges) == len(small.vertices) == 12
    assert polygon.slack(small.vertices).min() > -1e-12
    assert small.area > 0.93 * polygon.area
    assert small.contains(point, 1e-12)
    assert small.edges.count(edge) == 1
