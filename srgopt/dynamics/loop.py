"""The closed loop of a network and its converters, as one real pencil."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from srgopt.dynamics.free_angle import FreeAngles
from srgopt.dynamics.network.ports import Descriptor
from srgopt.dynamics.pencil import Pencil
from srgopt.system.arrays import Complexes, Floats, Ints


def _real_entries(matrix: sparse.csc_array) -> tuple[Floats, Ints, Ints]:
    """The values, rows and columns of `real_form`."""
    matrix = matrix.tocsc()
    columns = 2 * np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    rows, real, imag = 2 * matrix.indices, matrix.data.real, matrix.data.imag
    values = np.concatenate([real, real, imag, -imag])
    rows = np.concatenate([rows, rows + 1, rows + 1, rows])
    columns = np.concatenate([columns, columns + 1, columns, columns + 1])
    return values[values != 0], rows[values != 0], columns[values != 0]


def _matrix(values: Floats, rows: Ints, columns: Ints, *shape: int) -> sparse.csc_array:
    return sparse.csc_array((values, (rows, columns)), shape=shape)


def real_form(matrix: sparse.csc_array) -> sparse.csc_array:
    """The real matrix that acts on (d, q) pairs as `matrix` does on complex numbers."""
    return _matrix(*_real_entries(matrix), 2 * matrix.shape[0], 2 * matrix.shape[1])


def turned(matrices: Floats, degrees: Floats) -> Floats:
    """A batch of converters' [[A, B], [C, D]], each with its bus voltage at another angle."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rotations = np.tile(np.eye(matrices.shape[1]), (len(matrices), 1, 1))
    rotations[:, -2:, -2:] = np.transpose([[cos, -sin], [sin, cos]], (2, 0, 1))
    return np.asarray(rotations @ matrices @ rotations.swapaxes(1, 2))


class Loop:
    """The wiring between a network and converters with these numbers of states."""

    def __init__(
        self, network: Descriptor, sizes: Sequence[int], free: FreeAngles | None = None
    ) -> None:
        self.free = free
        first, own = 2 * network.e.shape[0], int(sum(sizes))
        size, states = first + own, first + np.arange(own)
        storage, rows, columns = _real_entries(network.e)
        places = np.append(rows, states), np.append(columns, states)
        self.e = _matrix(np.append(storage, np.ones(own)), *places, size, size)
        self._a = _matrix(*_real_entries(network.a), size, size)
        ends = np.cumsum([0, *sizes])
        self.states = [states[ends[k] : ends[k + 1]] for k in range(len(sizes))]
        """Where each converter's states are."""
        # Each converter reads its states, and then its port's two voltages.
        gains, nodes, ports = _real_entries(network.b)
        inner = np.arange(own) + 2 * np.repeat(np.arange(len(sizes)), np.diff(ends))
        places = np.append(inner, ends[1 + ports // 2] + ports), np.append(states, nodes)
        shape = own + 2 * len(sizes), size
        self._read = _matrix(np.append(np.ones(own), gains), *places, *shape)
        self._written = _matrix(np.append(np.ones(own), -gains), *places[::-1], *shape[::-1])
        self._write = self._written.T
        widths = np.diff(ends) + 2
        self._splits = np.cumsum(widths)[:-1]
        blocks = np.split(np.arange(shape[0]), self._splits)
        self._pattern = (
            np.concatenate([np.tile(block, len(block)) for block in blocks]),
            np.append(0, np.cumsum(np.repeat(widths, widths))),
        )

    def pencil(self, converters: Sequence[Floats]) -> Pencil:
        """The system less its free angles, given each plant's [[A, B], [C, D]] in the grid's
        frame."""
        whole = self.whole(converters)
        return self.free.removed(whole) if self.free else whole

    def restored(self, values: Complexes, right: Complexes) -> Complexes:
        """Eigenvectors of `pencil`, one to a column, as those of `whole`. Left ones are alike."""
        return self.free.restored(values, right) if self.free else right

    def whole(self, converters: Sequence[Floats]) -> Pencil:
        """The system with its free angles."""
        if not converters:
            return Pencil(self.e, self._a)
        entries = np.concatenate([matrix.ravel("F") for matrix in converters])
        blocks = sparse.csc_array((entries, *self._pattern))
        coupling = self._written @ blocks @ self._read
        return Pencil(self.e, sparse.csc_array(self._a + coupling))

    def local(self, right: Complexes, left: Complexes) -> list[tuple[Complexes, Complexes]]:
        """For each converter, vectors (x, w) such that a change M of its matrix moves the
        eigenvalue by w^H M x."""
        reads, writes = self._read @ right, self._write @ left
        return list(zip(np.split(reads, self._splits), np.split(writes, self._splits), strict=True))
