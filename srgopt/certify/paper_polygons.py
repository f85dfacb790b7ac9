"""From the paper's rule on parameters to polygons of currents."""

import numpy as np

from srgopt.dynamics.lpv import AffineLpv
from srgopt.srg import PaperRule
from srgopt.srg.polygon import SEAM, Edge, Polygon
from srgopt.srg.presolve import sign_patterns
from srgopt.system.arrays import Floats, Ints

SIDES = 32
"""Of the polygon around the current limit."""
CELLS = 100
"""Along each half axis, of the mesh on which products of currents are mapped back."""

Union = tuple[Polygon, ...]


def polygon_unions(
    rule: PaperRule, lpv: AffineLpv, hz: Floats, limit: Polygon
) -> tuple[Union, ...]:
    """Unions of polygons within `limit`, whose intersection passes the rule at every frequency."""
    if np.array_equal(lpv.powers, np.eye(2)):
        return tuple(_literal(rule, k, float(value), limit) for k, value in enumerate(hz))
    return (_mapped_back(rule, lpv, hz, limit) if rule.rho0.min() > 0 else (),)


def _literal(rule: PaperRule, index: int, hz: float, limit: Polygon) -> Union:
    edges = (SEAM, SEAM, SEAM, Edge("stability", hz))
    pieces = (limit.clip_all(*polytope, edges) for polytope in rule.polytopes(index))
    return tuple(piece for piece in pieces if piece is not None)


def _mapped_back(rule: PaperRule, lpv: AffineLpv, hz: Floats, limit: Polygon) -> Union:
    """One polygon in each quadrant that touches no cell of the mesh in which the rule may fail."""
    pieces = []
    # The cells shrink towards 0, since some regions are tiny.
    ticks = np.abs(limit.vertices).max() * np.linspace(0, 1, CELLS + 1) ** 2
    mesh = np.stack(np.meshgrid(ticks, ticks), axis=-1)
    for quadrant in sign_patterns(limit):
        signs = np.sign(quadrant.vertices.mean(axis=0))
        near, far = (signs * corners.reshape(-1, 2) for corners in (mesh[:-1, :-1], mesh[1:, 1:]))
        # Within a quadrant, a product of powers has its extremes at these two corners of a cell.
        first, last = lpv.gamma(near), lpv.gamma(far)
        slack = rule.slack((first + last) / 2, np.abs(last - first) / 2)
        failing = slack.min(axis=1) <= 0
        pieces.append(_clear_of(quadrant, near[failing], slack[failing].argmin(axis=1), hz))
    return tuple(piece for piece in pieces if piece is not None)


def _clear_of(quadrant: Polygon, corners: Floats, worst: Ints, hz: Floats) -> Polygon | None:
    """Cut off the failing cell nearest to 0, square to its direction, until none is left.

    Each cell is given by its corner nearest to 0, so a cut that removes that removes the cell.
    """
    piece: Polygon | None = quadrant
    while piece is not None and len(corners):
        k = np.argmin(np.hypot(*corners.T))
        if not corners[k].any():
            return None
        reach = corners @ corners[k]
        piece = piece.clip(corners[k], reach[k], Edge("stability", float(hz[worst[k]])))
        corners, worst = corners[reach < reach[k]], worst[reach < reach[k]]
    return piece
