"""Geometry of matrices and polygons. It knows nothing of power systems."""

from srgopt.srg.graph import Disc, Projection, boundary, chord, disc, projection
from srgopt.srg.margins import best_disc, margin, separated
from srgopt.srg.rule import PaperRule, Polytope
from srgopt.srg.sums import affine_bound, minkowski_sum

__all__ = [
    "Disc",
    "PaperRule",
    "Polytope",
    "Projection",
    "affine_bound",
    "best_disc",
    "boundary",
    "chord",
    "disc",
    "margin",
    "minkowski_sum",
    "projection",
    "separated",
]
