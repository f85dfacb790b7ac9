"""Linear models with algebraic equations: E dx/dt = A x."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from srgopt.system.arrays import Complexes, Ints
from srgopt.system.errors import SolverError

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
MOST_DENSE = 12_000
"""The eigenvalues of more states than this would take hours, and several gigabytes."""
WORTH_ORDERING = 500
"""With fewer variables, finding an order once costs more than it saves."""
OFF_DIAGONAL = 1e-6
"""A diagonal entry is the pivot unless it is a smaller share of its column. A branch's impedance is
small beside its incidence, and yet it is the pivot of nodal analysis, which fills least."""


def factorised(matrix: sparse.csc_array, ordering: str = "COLAMD") -> SuperLU:
    """The LU factors of a circuit's matrix, which is too sparse for supernodes to pay."""
    return splu(matrix, ordering, relax=1, panel_size=1)


def _on_diagonal(matrix: sparse.csc_array, ordering: str) -> SuperLU:
    options = {"SymmetricMode": True}
    return splu(matrix, ordering, OFF_DIAGONAL, relax=1, panel_size=1, options=options)


@dataclass(frozen=True, eq=False)
class OrderedPencil:
    """A pencil with its variables in an order that keeps the factors sparse at every shift."""

    e: sparse.csc_array
    a: sparse.csc_array
    places: Ints
    """Of each of the original variables."""

    def factorised_at(self, shift: complex) -> SuperLU:
        """The factors of A - shift E."""
        return _on_diagonal(self.a - shift * self.e, "NATURAL")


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
        if len(dynamic) > MOST_DENSE:
            raise SolverError(
                f"only all the eigenvalues could judge this system, and {len(dynamic):,} states "
                "are too many. A network this large must have no damping rule, no negative "
                "resistance and no slow mode of its own, and its plants must be passive at high "
                "frequency"
            )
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

    @cached_property
    def ordered(self) -> OrderedPencil:
        """The same pencil, for sparse factors at many shifts."""
        links = abs(self.a) + abs(self.e)
        dominant = sparse.csc_array(links + sparse.diags_array(links.sum(axis=0) + 1))
        places = _on_diagonal(dominant, "MMD_AT_PLUS_A").perm_c
        order = np.argsort(places)
        e, a = (sparse.csc_array(x[order][:, order], dtype=complex) for x in (self.e, self.a))
        return OrderedPencil(e, a, places)

    def refine(self, guess: complex) -> tuple[complex, Complexes, Complexes]:
        """The eigenvalue near a guess, with vectors x and w such that w^H E x = 1."""
        own = self.ordered if self.a.shape[0] > WORTH_ORDERING else None
        e, a = (own.e, own.a) if own else (self.e, self.a)
        (right, left), value, adjoint = start_vectors(a.shape[0]), complex(guess), e.T.conj()
        for count in range(SOLVES_PER_SHIFT * MOST_SHIFTS):
            if count % SOLVES_PER_SHIFT == 0:
                # The offset keeps the matrix regular when the guess is exact.
                shift = value + 1e-9 * (1 + abs(value))
                factors = own.factorised_at(shift) if own else factorised(a - shift * e)
            right, left = factors.solve(e @ right), factors.solve(adjoint @ left, trans="H")
            right, left = right / np.linalg.norm(right), left / np.linalg.norm(left)
            scale = np.vdot(left, e @ right)
            last, value = value, complex(np.vdot(left, a @ right) / scale)
            if count and abs(value - last) < SETTLED * (1 + abs(value)):
                break
        places = own.places if own else slice(None)
        return value, right[places], left[places] / scale.conjugate()


@lru_cache(maxsize=8)
def start_vectors(size: int) -> Complexes:
    """Two vectors that hold some of every mode."""
    return np.random.default_rng(0).standard_normal((2, size)) + 0j


def _shifted_back(found: np.ndarray) -> Complexes:
    return SHIFT + 1 / np.where(np.abs(found) > 1 / UNRESOLVED, found, 1 / UNRESOLVED).astype(
        complex
    )
