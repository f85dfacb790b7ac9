"""From the paper's rule on parameters to polygons of currents."""

import numpy as np

from srgopt.dynamics.devices.lpv import AffineLpv
from srgopt.geometry.polygon import SEAM, Edge, Polygon
from srgopt.geometry.presolve import sign_patterns
from srgopt.srg import PaperRule
from srgopt.system.arrays import Floats

SIDES = 32
"""Of the polygon around the current limit."""
CELLS = 100
"""Along each half axis, of the mesh on which products of currents are mapped back."""
MAX_PIECES, MISSED_SHARE = 4, 0.05
"""A quadrant gets polygons until there are this many, or they miss only this share of it."""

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
    """A few polygons in each quadrant that cover no cell of a mesh in which the rule may fail."""
    pieces: list[Polygon] = []
    # The cells shrink towards 0, since some regions are tiny.
    ticks = np.abs(limit.vertices).max() * np.linspace(0, 1, CELLS + 1) ** 2
    mesh = np.stack(np.meshgrid(ticks, ticks), axis=-1)
    for quadrant in sign_patterns(limit):
        signs = np.sign(quadrant.vertices.mean(axis=0))
        cells = signs * np.array([mesh[:-1, :-1], mesh[1:, 1:]]).reshape(2, -1, 2)
        # Within a quadrant, a product of powers has its extremes at these two corners of a cell.
        first, last = lpv.gamma(cells)
        slack = rule.slack((first + last) / 2, np.abs(last - first) / 2)
        pieces += _covering(quadrant, np.sort(cells, axis=0), slack, hz)
    return tuple(pieces)


def _covering(quadrant: Polygon, cells: Floats, slack: Floats, hz: Floats) -> list[Polygon]:
    """Grow polygons from the passing cell nearest to 0, then from the roomiest that are left."""
    failing = slack.min(axis=1) <= 0
    if not failing.any():
        return [quadrant]
    middles, areas = cells.mean(axis=0), np.prod(cells[1] - cells[0], axis=1)
    left = ~failing & (quadrant.slack(middles).min(axis=1) > 0)
    enough = MISSED_SHARE * areas[left].sum()
    from scipy.spatial import KDTree

    room, merit = KDTree(middles[failing]).query(middles)[0], -np.hypot(*middles.T)
    pieces: list[Polygon] = []
    while len(pieces) < MAX_PIECES and areas[left].sum() > enough:
        seed = middles[left][merit[left].argmax()]
        pieces.append(_grown(quadrant, seed, cells[:, failing], hz[slack[failing].argmin(axis=1)]))
        outside = -pieces[-1].slack(middles).min(axis=1)
        left &= outside > 0
        merit = room = np.minimum(room, outside)
    return pieces


def _grown(piece: Polygon, seed: Floats, cells: Floats, hz: Floats) -> Polygon:
    """Cut off the cell nearest to the seed, square to its direction, until none is left."""
    while len(hz):
        towards = np.clip(seed, *cells) - seed
        k = np.argmin(np.hypot(*towards.T))
        reach = (cells * towards[k]).min(axis=0).sum(axis=1)
        cut = piece.clip(towards[k], reach[k], Edge("stability", float(hz[k])))
        assert cut is not None, "the seed stays inside"
        piece, cells, hz = cut, cells[:, reach < reach[k]], hz[reach < reach[k]]
    return piece
