"""Linear models with algebraic equations: E dx/dt = A x."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from srgopt.system.arrays import Complexes

SHIFT = 317.0
"""Where the pencil is inverted, in 1/s: real, of the size of the modes, and far right of them."""
VERY_FAST = 1e10
"""An eigenvalue beyond this, in 1/s, is a mode only if the algebraic equations leave room."""
UNRESOLVED = 1e15
"""Beyond this, rounding decides a mode's sign. The loop is then ill posed, and the mode grows."""
NO_CONDUCTANCE = 1e-10
"""Below this, in pu, a direct term in the algebraic equations is the linearisation's rounding."""
REAL = 1e-9
"""An eigenvalue whose imaginary part is a smaller share of it is real."""
SOLVES_PER_SHIFT, MOST_SHIFTS = 4, 8
"""Of inverse iteration. A factorisation costs as much as about five pairs of solves."""
SETTLED = 1e-9
"""A step that moves an eigenvalue by this share began with vectors good to about its root."""
FULL = 0.05
"""With more than this share of its entries, as in a reduced model, a matrix is solved densely."""


def factorised(matrix: sparse.csc_array, ordering: str = "COLAMD") -> SuperLU:
    """The LU factors of a circuit's matrix, which is too sparse for supernodes to pay."""
    return splu(matrix, ordering, relax=1, panel_size=1)


@dataclass(frozen=True, eq=False)
class Pencil:
    """The pair (E, A). A zero row of E is an algebraic equation."""

    e: sparse.csc_array
    a: sparse.csc_array

    @property
    def dynamic(self) -> np.ndarray:
        """The variables that have a derivative."""
        return np.flatnonzero(np.diff(self.e.indptr))

    def eigenvalues(self, *, rough: bool = False) -> Complexes:
        """All the finite eigenvalues, by a dense method. `rough` is in single precision."""
        dynamic = self.dynamic
        if not len(dynamic):
            return np.zeros(0, dtype=complex)
        inverse = self._inverse()[dynamic]
        # Only SciPy works in single precision, and only NumPy lets other threads run meanwhile.
        found = linalg.eigvals(inverse.astype(np.float32)) if rough else np.linalg.eigvals(inverse)
        return _shifted_back(found[self._finite(found)])

    def eigenvectors(self) -> tuple[Complexes, Complexes, Complexes]:
        """Of a real pencil, one eigenvalue of each conjugate pair, with a column x for each, and a
        column that holds w^H E for a left eigenvector w. Neither is scaled."""
        dynamic, inverse = self.dynamic, self._inverse()
        found, left, right = linalg.eig(inverse[dynamic], left=True)
        kept = self._finite(found)
        values = _shifted_back(found[kept])
        # Rounding may turn a double real eigenvalue into a pair, which is still two modes.
        values = np.where(np.abs(values.imag) < REAL * (1 + np.abs(values)), values.real, values)
        kept, values = kept[values.imag >= 0], values[values.imag >= 0]
        vectors, weights = np.zeros((2, len(inverse), len(kept)), dtype=complex)
        right = np.ascontiguousarray(right[:, kept], dtype=complex)
        vectors[dynamic], weights[dynamic] = right * found[kept], left[:, kept].conj()
        algebraic = np.setdiff1d(np.arange(len(inverse)), dynamic)
        vectors[algebraic] = (inverse[algebraic] @ right.view(float)).view(complex)
        return values, vectors, weights

    def _inverse(self) -> np.ndarray:
        """The columns of (A - SHIFT E)^-1 E that are not 0."""
        shifted = self.a - SHIFT * self.e
        columns = self.e[:, self.dynamic].toarray().astype(self.a.dtype)
        if shifted.nnz > FULL * shifted.shape[0] ** 2:
            return np.linalg.solve(shifted.toarray(), columns)
        return np.asarray(factorised(shifted).solve(columns))

    def _finite(self, found: np.ndarray) -> np.ndarray:
        """Which of the inverse's eigenvalues are modes."""
        small = np.flatnonzero(np.abs(found) < 1 / VERY_FAST)
        if len(small):
            small = small[np.argsort(np.abs(found[small]))[: self._constraints()]]
        return np.delete(np.arange(len(found)), small)

    def _constraints(self) -> int:
        """How many algebraic equations tie states together, each of which removes one mode.

        The currents into a bus with no capacitance and no conductance are one such case.
        """
        rows = np.flatnonzero(np.diff(self.e.tocsr().indptr) == 0)
        block = self.a[:, np.flatnonzero(np.diff(self.e.indptr) == 0)].tocsr()[rows]
        block.eliminate_zeros()
        used = block[np.flatnonzero(np.diff(block.indptr))][:, np.unique(block.indices)].toarray()
        return len(rows) - (int(np.linalg.matrix_rank(used, NO_CONDUCTANCE)) if used.size else 0)

    def refine(self, guess: complex) -> tuple[complex, Complexes, Complexes]:
        """The eigenvalue near a guess, with vectors x and w such that w^H E x = 1."""
        (right, left), value, adjoint = _start(self.a.shape[0]), complex(guess), self.e.T.conj()
        for count in range(SOLVES_PER_SHIFT * MOST_SHIFTS):
            if count % SOLVES_PER_SHIFT == 0:
                # The offset keeps the matrix regular when the guess is exact.
                factors = factorised(self.a - (value + 1e-9 * (1 + abs(value))) * self.e)
            right, left = factors.solve(self.e @ right), factors.solve(adjoint @ left, trans="H")
            right, left = right / np.linalg.norm(right), left / np.linalg.norm(left)
            scale = np.vdot(left, self.e @ right)
            last, value = value, complex(np.vdot(left, self.a @ right) / scale)
            if count and abs(value - last) < SETTLED * (1 + abs(value)):
                break
        return value, right, left / scale.conjugate()


@lru_cache(maxsize=8)
def _start(size: int) -> Complexes:
    """Two vectors that hold some of every mode."""
    return np.random.default_rng(0).standard_normal((2, size)) + 0j


def _shifted_back(found: np.ndarray) -> Complexes:
    return SHIFT + 1 / np.where(np.abs(found) > 1 / UNRESOLVED, found, 1 / UNRESOLVED).astype(
        complex
    )
