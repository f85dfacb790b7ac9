"""The evidence that no mode can cross the stability boundary."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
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

    @property
    def bordered_cells(self) -> int:
        """How many cells have bordered discs, for a free angle. They are the lowest."""
        wide = np.array([self.method == "sited" and x.inputs > 2 for x in self.discs])
        return int(wide[self.owner[0]].sum())

    @property
    def bordered_to(self) -> float:
        """The frequency at which those end, or 0."""
        return float(self.omega[self.bordered_cells])

    def split(self) -> tuple["Separation", "Separation"]:
        """The bordered cells, and the others."""
        cell = self.bordered_cells
        below = replace(self._cells(0, cell), top=self.bordered_to)
        return below, self._cells(cell, len(self.omega) - 1)

    def _cells(self, start: int, stop: int) -> "Separation":
        used, owner = np.unique(self.owner[:, start:stop], return_inverse=True)
        return replace(
            self,
            omega=self.omega[start : stop + 1],
            discs=tuple(self.discs[k] for k in used),
            owner=owner,
            scale=self.scale[:, start:stop],
            grid_norm=self.grid_norm[:, start:stop],
        )

    def after(self, below: "Separation") -> "Separation":
        """With the cells that end where these start."""
        return replace(
            self,
            omega=np.append(below.omega, self.omega[1:]),
            discs=(*below.discs, *self.discs),
            owner=np.hstack([below.owner, self.owner + len(below.discs)]),
            scale=np.hstack([below.scale, self.scale]),
            grid_norm=np.hstack([below.grid_norm, self.grid_norm]),
        )


def runs(labels: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """(label, start, stop) for each stretch of equal labels."""
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1), len(labels)]
    for start, stop in pairwise(edges):
        yield int(labels[start]), int(start), int(stop)
