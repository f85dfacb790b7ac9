"""The evidence that no mode can cross the stability boundary."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.system.arrays import Floats, Ints

SoundMethod = Literal["sited", "uniform"]


@dataclass(frozen=True, eq=False)
class Separation:
    """The evidence. Arrays are [network, cell]."""

    omega: Floats
    """The cells' edges, in rad/s."""
    top: float
    """Passivity covers the frequencies from the last edge to this one."""
    discs: tuple[Any, ...]
    """`Discs` for the method "sited", and `Circle`s for "uniform"."""
    owner: Ints
    """Which discs serve the cell."""
    scale: Floats
    """How large they must be to hold the regions."""
    grid_norm: Floats
    """The grid's norm with those discs. Its product with `scale` is below 1."""
    method: SoundMethod = "sited"
    passive: bool = False
    """Whether the converters stay passive above `top`, which serves any network with losses.
    If not, no mode lies beyond `top` in these networks."""
    boundary: StabilityBoundary = field(default_factory=StabilityBoundary)
    """The curve that the cells lie on."""


def runs(labels: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """(label, start, stop) for each stretch of equal labels."""
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1), len(labels)]
    for start, stop in pairwise(edges):
        yield int(labels[start]), int(start), int(stop)
