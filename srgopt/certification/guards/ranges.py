"""Entries of the linearisation that no polynomial fits, such as a curve's slope across a kink.

Each becomes a further axis of the mesh, along which it takes every value of its range over the
region, whatever the setpoint. That loses only how the entry is tied to the setpoint.
"""

from math import prod

import numpy as np
from scipy.sparse.csgraph import connected_components

from srgopt.certification.guards.bernstein import BernsteinMesh, interval_mesh
from srgopt.system.arrays import Bools, Floats


class EntryRanges:
    """The axes of some entries. With no entries it adds nothing to the mesh."""

    def __init__(self, entries: Bools, low: Floats, high: Floats, nonzero: Bools) -> None:
        """All are [row, column]. `nonzero` marks the entries that may be other than 0."""
        self._rows, self._columns = np.nonzero(entries)
        self._ends = np.column_stack([low[entries], high[entries]])
        self._levels = np.ones(len(self._ends), dtype=int)
        self._moves_poles = np.zeros(0, dtype=bool)
        if len(self._ends):
            links = np.pad((nonzero | entries)[:-2, :-2], (0, 2))
            loop = connected_components(links, connection="strong")[1]
            self._moves_poles = (loop[self._rows] == loop[self._columns]) & links[entries]

    @classmethod
    def none(cls, size: int) -> "EntryRanges":
        nothing = np.zeros((size, size))
        return cls(nothing != 0, nothing, nothing, nothing != 0)

    @property
    def meshes(self) -> list[BernsteinMesh]:
        """The admittance is affine in an entry outside the loops of A, so Y^H Y is quadratic."""
        return [
            interval_mesh(np.linspace(0, 1, level + 1), 3 if moving else 2, checked=moving)
            for level, moving in zip(self._levels.tolist(), self._moves_poles.tolist(), strict=True)
        ]

    def refine(self, factors: Floats) -> None:
        self._levels = np.ceil(self._levels * factors).astype(int)

    def applied(self, matrices: Floats) -> Floats:
        """Matrices [point, row, column] at every node of these axes, which comes first."""
        shares = [mesh.nodes[:, 0] for mesh in self.meshes]
        if not shares:
            return matrices[None]
        result = np.tile(matrices, (prod(map(len, shares)), 1, 1, 1))
        grid = np.stack(np.meshgrid(*shares, indexing="ij"), axis=-1).reshape(len(result), 1, -1)
        low, high = self._ends.T
        result[:, :, self._rows, self._columns] = low + grid * (high - low)
        return result
