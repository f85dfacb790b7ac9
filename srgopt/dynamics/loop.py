"""The closed loop of a network and its converters, as one real pencil."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from srgopt.dynamics.free_angle import FreeAngles
from srgopt.dynamics.network.ports import Descriptor
from srgopt.dynamics.pencil import Pencil
from srgopt.system.arrays import Complexes, Floats


def real_form(matrix: sparse.csc_array) -> sparse.csc_array:
    """The real matrix that acts on (d, q) pairs as `matrix` does on complex numbers."""
    real = sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, [[0, -1], [1, 0]])
    real = sparse.csc_array(real)
    real.eliminate_zeros()
    return real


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
        e, a, b = real_form(network.e), real_form(network.a), real_form(network.b)
        own = int(sum(sizes))
        self.e = sparse.block_diag([e, sparse.eye_array(own)], format="csc")
        self._a = sparse.block_diag([a, sparse.csc_array((own, own))], format="csc")
        ends = np.cumsum([0, *sizes])
        self.states = [e.shape[0] + np.arange(ends[k], ends[k + 1]) for k in range(len(sizes))]
        """Where each converter's states are."""
        order = [
            index
            for k in range(len(sizes))
            for index in (*range(ends[k], ends[k + 1]), own + 2 * k, own + 2 * k + 1)
        ]
        self._read = sparse.block_array([[None, sparse.eye_array(own)], [b.T, None]]).tocsr()[order]
        self._write = sparse.diags_array(np.where(np.array(order) < own, 1.0, -1.0)) @ self._read
        self._splits = np.cumsum([size + 2 for size in sizes])[:-1]
        self._written, self._read_by_column = sparse.csc_array(self._write.T), self._read.tocsc()
        ones = [np.ones((size + 2, size + 2)) for size in sizes]
        self._pattern = sparse.block_diag(ones or [np.ones((0, 0))], format="csc")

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
        blocks = sparse.csc_array((entries, self._pattern.indices, self._pattern.indptr))
        coupling = self._written @ blocks @ self._read_by_column
        return Pencil(self.e, sparse.csc_array(self._a + coupling))

    def local(self, right: Complexes, left: Complexes) -> list[tuple[Complexes, Complexes]]:
        """For each converter, vectors (x, w) such that a change M of its matrix moves the
        eigenvalue by w^H M x."""
        reads, writes = self._read @ right, self._write @ left
        return list(zip(np.split(reads, self._splits), np.split(writes, self._splits), strict=True))
