"""A converter's linearisation at the nodes of a mesh, and the polynomials through those."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from srgopt.certification.guards.bernstein import BernsteinMesh
from srgopt.dynamics.devices.device import Device
from srgopt.system.arrays import Floats, Ints

ROUNDING = 1e-8
"""The share of a row's largest entry that may be the error of central differences."""


@dataclass(frozen=True, eq=False)
class Places:
    """Setpoints, each given by its cell and its barycentric coordinates there."""

    cell: Ints
    in_triangle: Floats
    in_interval: Floats

    @classmethod
    def grid(cls, cells: Ints, in_triangle: Floats, shares: Floats) -> "Places":
        """In each cell, every one of these currents at every share of the way up its band."""
        cell, current, voltage = np.indices((len(cells), len(in_triangle), len(shares)))
        share = shares[voltage.ravel()]
        ends = np.column_stack([1 - share, share])
        return cls(cells[cell.ravel()], in_triangle[current.ravel()], ends)


@dataclass(frozen=True, eq=False)
class Departure:
    """What the linearisation does between the nodes."""

    size: Floats
    """[cell, row, column]: the most by which each entry leaves its polynomial."""
    low: Floats
    high: Floats
    """[row, column]: each entry's range over all cells."""


class Interpolant:
    """A cell is one of the triangles of currents with one of the intervals of voltage."""

    def __init__(self, device: Device, currents: BernsteinMesh, voltages: BernsteinMesh) -> None:
        self.device, self.currents, self.voltages = device, currents, voltages
        count = len(voltages.nodes)
        self.points = np.column_stack(
            [
                np.repeat(currents.nodes, count, axis=0),
                np.tile(voltages.nodes, (len(currents.nodes), 1)),
            ]
        )
        self.matrices = device.state_space(self.points).matrix
        self.shape = len(currents.cells), len(voltages.cells)
        self.cells = np.arange(np.prod(self.shape))
        triangle, interval = np.unravel_index(self.cells, self.shape)
        self.triangles, self.bands = currents.cells[triangle], voltages.cells[interval, :, 0]
        self.nodes = (
            count * currents.cell_nodes[triangle, :, None] + voltages.cell_nodes[interval, None]
        )
        """[cell, current, voltage]."""

    def with_matrices(self, matrices: Floats) -> "Interpolant":
        """The same mesh, with other values at its nodes."""
        other = copy.copy(self)
        other.matrices = matrices
        return other

    def setpoints(self, places: Places) -> Floats:
        current = np.einsum("pv,pvx->px", places.in_triangle, self.triangles[places.cell])
        voltage = np.sum(places.in_interval * self.bands[places.cell], axis=1)
        return np.column_stack([current, voltage])

    def compared(self, places: Places) -> tuple[Floats, Floats]:
        """The linearisation, and how far it is from the polynomials, as [place, row, column]."""
        weights = (
            self.currents.interpolation(places.in_triangle)[:, :, None]
            * self.voltages.interpolation(places.in_interval)[:, None]
        )
        starts = weights[0].size * np.arange(len(weights) + 1)
        layout = weights.ravel(), self.nodes[places.cell].ravel(), starts
        blend = sparse.csr_array(layout, (len(weights), len(self.points)))
        true = self.device.state_space(self.setpoints(places)).matrix
        return true, np.abs(
            true - (blend @ self.matrices.reshape(len(self.points), -1)).reshape(true.shape)
        )

    @cached_property
    def rounding(self) -> Floats:
        """[row, 1]: the size below which an entry may be 0."""
        return np.asarray(ROUNDING * np.abs(self.matrices).max(axis=(0, 2))[:, None] + 1e-300)

    def bend(self) -> float:
        """The most by which an entry leaves its chord along the band, over its largest size."""
        voltages, shape = self.voltages.nodes[:, 0], self.matrices.shape[1:]
        values = self.matrices.reshape(-1, len(voltages), *shape)
        low, high = values[:, [voltages.argmin()]], values[:, [voltages.argmax()]]
        shares = (voltages - voltages.min()) / max(np.ptp(voltages), 1e-300)
        off = np.abs(values - low - shares[:, None, None] * (high - low)).max(axis=(0, 1))
        return float(
            np.max((off - self.rounding) / (np.abs(values).max(axis=(0, 1)) + self.rounding))
        )

    def outermost(self) -> Ints:
        """The nodes of current that lie furthest along each diagonal."""
        return np.argmax(self.currents.nodes @ [[1, -1, -1, 1], [1, 1, -1, -1]], axis=0)

    def where(self, cell: int) -> str:
        """A cell in words."""
        (i_d, i_q), (low, high) = self.triangles[cell].mean(axis=0), self.bands[cell]
        return f"near (i_d, i_q) = ({i_d:z.2f}, {i_q:z.2f}), at {low:.4f} to {high:.4f} pu"
