"""The guard against gaps between setpoints.

An admittance is not affine in (i_d, i_q, V), so a region's corners do not speak for its inside.
Here the region is cut into triangles and its voltage band into intervals. On each, the
admittance is interpolated by a polynomial, which lies in the convex hull of its Bernstein
control points. A disc that holds those points holds the polynomial. Two allowances answer for the
residual: the controls are pushed further from the affine interpolant, and the error at a point
that the polynomial does not pass through is added, magnified, in both directions.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from math import factorial, prod

import numpy as np
from scipy import sparse

from srgopt.geometry.polygon import Polygon
from srgopt.system.arrays import Floats, Ints

PUSH = 1.25
"""How far the controls are pushed from the affine interpolant; 1 is no allowance."""
RESIDUAL = 4.0
"""How much the error at the held-out point is magnified."""
HELD_OUT = {2: (0.86, 0.14), 3: (0.80, 0.14, 0.06)}
"""In an interval and in a triangle: near where a cubic's error is largest."""


@dataclass(frozen=True, eq=False)
class BernsteinMesh:
    """Where to sample a function, and how to get its control points from the samples."""

    nodes: Floats
    weights: sparse.csr_array
    """[control, node]."""
    corners: Ints
    """The controls that are plain samples at the corners of the whole set."""
    neighbours: Ints
    """Pairs of nodes that lie next to each other."""
    cells: Floats
    """[cell, vertex, axis]."""
    cell_nodes: Ints
    """[cell, node]: the nodes that each cell's polynomial passes through."""
    degree: int
    centre: Floats
    """Where the first polygon's triangles meet, or the middle of the band."""

    def interpolation(self, at: Floats) -> Floats:
        """What each node of a cell adds to its polynomial at barycentric places [..., vertex]."""
        return bernstein(self.degree, at) @ to_controls(self.cells.shape[1], self.degree)


def polygon_mesh(
    polygons: tuple[Polygon, ...], hub: Floats, degree: int, level: int
) -> BernsteinMesh:
    """A mesh on triangles that fan out from `hub`, each side of each cut into `level` parts."""
    triangles = []
    for polygon in polygons:
        centre = hub if polygon.contains(hub, 1e-12) else polygon.vertices.mean(axis=0)
        ends = zip(polygon.vertices, np.roll(polygon.vertices, -1, axis=0), strict=True)
        thick = polygon.slack(centre) > 1e-12
        triangles += [(a, b, centre) for (a, b), keep in zip(ends, thick, strict=True) if keep]
    cells = np.einsum("cij,tjx->tcix", small_triangles(level), np.array(triangles))
    corners = np.vstack([polygon.vertices for polygon in polygons])
    return _assemble(cells.reshape(-1, 3, 2), degree, corners, triangles[0][2], degree > 1)


def interval_mesh(edges: Floats, degree: int, *, checked: bool) -> BernsteinMesh:
    """A mesh on a band that is cut at these edges. `checked` adds a held-out point to each part."""
    cells = np.column_stack([edges[:-1], edges[1:]])[:, :, None]
    return _assemble(
        cells, degree, edges[[0, -1], None], edges[[0, -1], None].mean(axis=0), checked
    )


def _assemble(
    cells: Floats, degree: int, corners: Floats, centre: Floats, checked: bool
) -> BernsteinMesh:
    """Join the nets of simplices [cell, vertex, axis], so that shared points count once."""
    places, weights, marks, pairs = _template(cells.shape[1], degree, checked)
    nodes, node_of = _merge(places @ cells)
    rows, columns = np.nonzero(weights)
    offsets = len(weights) * np.arange(len(cells))[:, None]
    entries = (offsets + rows).ravel(), node_of[:, columns].ravel()
    matrix = sparse.csr_array((np.tile(weights[rows, columns], len(cells)), entries))
    # A control on a shared edge depends on that edge's nodes alone, so one copy is enough.
    tags = np.broadcast_to(marks[:, -1:], (len(cells), len(marks), 1))
    spots, spot_of = _merge(np.concatenate([marks[:, :-1] @ cells, tags], axis=2))
    first = np.unique(spot_of, return_index=True)[1]
    at_corner = np.abs(spots[:, None, :-1] - corners).max(axis=2).min(axis=1) < 1e-11
    neighbours = node_of[:, pairs].reshape(-1, 2)
    own = node_of[:, : len(lattice(cells.shape[1], degree))]
    return BernsteinMesh(
        nodes, matrix[first], np.flatnonzero(at_corner), neighbours, cells, own, degree, centre
    )


def _merge(points: Floats) -> tuple[Floats, Ints]:
    flat = points.reshape(-1, points.shape[-1])
    _, first, inverse = np.unique(flat.round(12), axis=0, return_index=True, return_inverse=True)
    return flat[first], inverse.reshape(points.shape[:-1])


@cache
def small_triangles(level: int) -> Floats:
    """The barycentric vertices of the level^2 triangles that make up one."""
    unit = np.eye(3)
    upright = [point + unit for point in lattice(3, level - 1)]
    flipped = [point + 1 - unit for point in lattice(3, level - 2)]
    return np.array(upright + flipped) / level


@cache
def lattice(vertices: int, total: int) -> Ints:
    """All the ways to share a total among a simplex's vertices."""
    return np.array([p for p in product(range(total + 1), repeat=vertices) if sum(p) == total])


def bernstein(degree: int, at: Floats) -> Floats:
    """The basis polynomials at barycentric places, as [..., polynomial]."""
    powers = lattice(at.shape[-1], degree)
    counts = [factorial(degree) / prod(map(factorial, power)) for power in powers.tolist()]
    raised = np.cumprod([np.ones_like(at), *[at] * degree], axis=0)
    factors = [raised[column, ..., k] for k, column in enumerate(powers.T)]
    return np.asarray(np.moveaxis(np.prod(factors, axis=0), 0, -1) * counts)


@cache
def to_controls(vertices: int, degree: int) -> Floats:
    """The matrix from a polynomial's values on the lattice to its control points."""
    return np.asarray(np.linalg.inv(bernstein(degree, lattice(vertices, degree) / degree)))


@cache
def _template(vertices: int, degree: int, checked: bool) -> tuple[Floats, Floats, Floats, Ints]:
    """On one simplex: the nodes, the weights, each control's place and tag, and neighbours."""
    powers = lattice(vertices, degree)
    places = powers / degree
    exact = to_controls(vertices, degree)
    affine = places @ (powers == degree).T
    weights = affine + PUSH * (exact - affine)
    marks = np.column_stack([places, np.zeros(len(places))])
    pairs = np.argwhere(np.triu(np.abs(powers[:, None] - powers).sum(axis=2) == 2))
    if checked:
        held_out = np.array([HELD_OUT[vertices]])
        guess = (bernstein(degree, held_out) @ exact)[0]
        magnified = [[*(1 - gain) * guess, gain] for gain in (RESIDUAL, -RESIDUAL)]
        weights = np.vstack([np.pad(weights, ((0, 0), (0, 1))), magnified])
        marks = np.vstack([marks, [[*held_out[0], 1], [*held_out[0], 2]]])
        places = np.vstack([places, held_out])
    return places, np.where(np.abs(weights) > 1e-12, weights, 0), marks, pairs
