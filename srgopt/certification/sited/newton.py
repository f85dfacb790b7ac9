"""The Newton step of the barrier: by a Cholesky factor, or for many ports by conjugate gradients.

The Hessian has a block for each converter, a border for the variables that all of them share, and
the grid's part tr(X W Y W), in which W ties each pair of converters together.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from srgopt.system.arrays import Complexes, Floats, Ints

HESSIAN_ENTRIES = 25_000
"""So many are computed at once, which keeps their factors in the cache."""
MOST_FACTORISED = 520
"""With more unknowns, conjugate gradients are quicker than a factor."""
RESIDUAL, MOST_PRODUCTS = 0.05, 80
"""They stop at this share of the gradient, or after so many. Any stage gives a way downhill."""


@dataclass(frozen=True, eq=False)
class Hessian:
    """Its variables are each converter's weights of the `basis`, and then the shared ones."""

    coupling: Complexes
    """W."""
    basis: Complexes
    block: int
    """The size of the diagonal blocks that the basis is made of."""
    own: Floats
    """[converter, weight, weight], without the grid's part."""
    border: Floats
    """[shared variable, variable]."""

    def solve(self, target: Floats) -> Floats | None:
        """The step, or None if rounding has cost the Hessian its definiteness."""
        size = len(target) - len(self.border)
        if size > MOST_FACTORISED:
            return self._iterated(target, size)
        whole = np.zeros((len(target),) * 2)
        _pair_terms(self.coupling, self.block, whole[:size, :size])
        index = np.arange(size).reshape(len(self.own), -1)
        whole[index[:, :, None], index[:, None]] += self.own
        whole[:, size:] = self.border.T
        _, step, failed = lapack.dposv(whole.T, target, lower=1, overwrite_a=1)
        return None if failed else np.asarray(step)

    def _iterated(self, target: Floats, size: int) -> Floats | None:
        """In variables in which each converter's own block of the Hessian is the identity."""
        count, rows = len(self.own), self.basis.shape[1]
        flat, strips = (
            self.basis.reshape(len(self.basis), -1),
            self.coupling.reshape(count, rows, -1),
        )
        corners = np.einsum("kakb->kab", strips.reshape(count, rows, count, rows))[:, None]
        mapped = (corners @ self.basis @ corners).reshape(count, *flat.shape)
        try:
            factors = np.linalg.cholesky(self.own + (mapped @ flat.conj().T).real)
        except np.linalg.LinAlgError:
            return None
        whiten, shared = np.linalg.inv(factors), self.border[:, size:].diagonal() ** -0.5

        def scaled(x: Floats, by: Floats) -> Floats:
            return np.append(by @ x[:size].reshape(count, -1, 1), shared * x[size:])

        def times(x: Floats) -> Floats:
            x = scaled(x, whiten.swapaxes(1, 2))
            weights = x[:size].reshape(count, -1)
            moved = (weights @ flat).reshape(count, rows, rows) @ strips
            blocks = strips @ moved.reshape(count * rows, count, rows).swapaxes(0, 1)
            own = (blocks.reshape(count, -1) @ flat.conj().T).real + (
                self.own @ weights[..., None]
            )[..., 0]
            return scaled(
                np.append(own.ravel() + x[size:] @ self.border[:, :size], self.border @ x), whiten
            )

        operator = LinearOperator((len(target),) * 2, times, dtype=float)
        found = cg(operator, scaled(target, whiten), rtol=RESIDUAL, maxiter=MOST_PRODUCTS)[0]
        return scaled(found, whiten.swapaxes(1, 2))


@lru_cache(maxsize=8)
def _pairings(blocks: int, q: int) -> Ints:
    """[factor, term, column]: where `_pair_terms` finds each factor, in a row of (Re, Im, -Re)."""
    block, c, d = np.indices((blocks, q, q)).reshape(3, -1)
    c, d, imag, minus = q * block + c, q * block + d, q * blocks, 2 * q * blocks
    return np.array([[c, imag + c, minus + d, imag + d], [d, imag + d, imag + c, c]])


def _pair_terms(m: Complexes, q: int, hessian: Floats) -> None:
    """Fill the upper triangle, which is all that is read, from the q x q blocks of m.

    Entry (a, b; c, d) of a block is Re(conj(m_ac) m_bd) - Im(conj(m_ad) m_bc).
    """
    blocks = len(m) // q
    parts = np.hstack([m.real, m.imag, -m.real]).reshape(blocks, q, -1)
    step = max(1, HESSIAN_ENTRIES // (q * q * len(hessian)))
    for k in range(0, blocks, step):
        start = q * q * k
        first, second = (parts[k : k + step].take(x, 2) for x in _pairings(blocks, q)[..., start:])
        rows = np.einsum("kajx,kbjx->kabx", first, second).reshape(-1, len(hessian) - start)
        hessian[start : start + len(rows), start:] = rows
