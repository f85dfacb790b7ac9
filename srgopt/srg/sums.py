"""Minkowski sums of SRGs, and the paper's Lemma 1. The results are shapely geometries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from srgopt.srg.graph import boundary, chord
from srgopt.srg.matrices import Operator
from srgopt.system.arrays import Complexes
from srgopt.system.errors import InputError

Shapes = Any
"""A shapely geometry in (Re z, Im z), or an array with one for each frequency."""


def minkowski_sum(outline: Complexes, *convex: Complexes) -> Shapes:
    """The set inside `outline` and its mirror image, plus any number of convex sets.

    `outline` comes from `boundary` or `chord` and need not be convex. The others come from
    `chord`, and each may be multiplied by a real number first.
    """
    sets = (outline, *convex)
    batch = np.broadcast_shapes(*(points.shape[:-1] for points in sets))
    spread = [np.broadcast_to(points, (*batch, points.shape[-1])) for points in sets]
    shapes = np.empty(batch, dtype=object)
    for index in np.ndindex(batch):
        shapes[index] = _sum(*(points[index] for points in spread))
    return shapes[()]


def affine_bound(
    terms: Sequence[Operator], gamma: ArrayLike, hz: ArrayLike | None = None, *, points: int = 128
) -> Shapes:
    """Lemma 1: SRG(Y0) ⊕ Σ γ_k·chord(Y_k), which holds the SRG of Y0 + Σ γ_k·Y_k.

    `terms` is (Y0, Y1, ...), and `gamma` has one number for each term after the first.
    """
    weights = np.asarray(gamma, dtype=float)
    if weights.shape != (len(terms) - 1,):
        cause = f"expected {len(terms) - 1} values, one for each term after Y0, got {weights.size}"
        raise InputError.at("", "gamma", cause)
    scaled = (w * chord(y, hz, points=points) for w, y in zip(weights, terms[1:], strict=True))
    return minkowski_sum(boundary(terms[0], hz, points=points), *scaled)


def _sum(outline: Complexes, *convex: Complexes) -> Shapes:
    import shapely

    def plane(points: Complexes) -> np.ndarray:
        return np.stack([points.real, points.imag], axis=-1)

    total = np.zeros(1, dtype=complex)
    for points in convex:
        cloud = shapely.multipoints(plane(np.add.outer(total, points).ravel()))
        total = shapely.get_coordinates(cloud.convex_hull) @ np.array([1, 1j])
    parts = []
    for half in (outline, outline.conj()):
        swept = np.hstack([np.add.outer(ends, total) for ends in (half, np.roll(half, 1))])
        parts += [
            *shapely.convex_hull(shapely.multipoints(plane(swept))),
            shapely.make_valid(shapely.polygons(plane(half + total[0]))),
        ]
    return shapely.union_all(parts)
