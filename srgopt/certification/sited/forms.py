"""The grid's norm, from Hermitian forms P and Q: the least g for which g^2 P - Q is positive.

A Cholesky factor proves that a given g will do, at a tenth of the cost of the eigenvalues.
"""

import numpy as np
from scipy.linalg import blas, eigvalsh_tridiagonal, lapack

from srgopt.dynamics.pencil import start_vectors
from srgopt.dynamics.sweep import controls
from srgopt.system.arrays import Complexes, Floats

LARGE = 64
"""From this size on, a norm is estimated and then proved, which is quicker than computing it."""
LANCZOS_STEPS = 12
"""They find the largest eigenvalue to a few per cent, however many others lie near it."""
PADDINGS = (1.03, 1.3)
"""The estimate is tried with these factors, each of which gives up that share of the slack."""


def gram(root: Complexes) -> Complexes:
    """R^H R, for each matrix R in [..., row, column]."""
    if root.shape[-1] < LARGE:
        return np.asarray(root.conj().swapaxes(-1, -2) @ root)
    result = np.empty((*root.shape[:-2], *[root.shape[-1]] * 2), dtype=complex)
    for index in np.ndindex(root.shape[:-2]):
        half = blas.zherk(1.0, root[index].T)
        np.fill_diagonal(half, half.diagonal() / 2)
        np.add(half.T, half.conj(), out=result[index])
    return result


def grid_norms(forms: Complexes) -> Floats:
    """The norm of each pair in [..., 2, 2n, 2n]. It is inf unless P is positive."""
    result = np.full(forms.shape[:-3], np.inf)
    for index in np.ndindex(result.shape):
        values, _, failed = lapack.zhegv(forms[index][1], forms[index][0], jobz="N")
        if not failed and np.isfinite(values[-1]):
            result[index] = np.sqrt(max(values[-1], 0.0))
    return result


def norm_bound(pair: Complexes, scale: float) -> float:
    """The norm of one pair, or a little more. It may be inf if it is not below 1/scale."""
    if pair.shape[-1] >= LARGE and 0 < scale < np.inf:
        if (factor := _factor(pair, 1 / scale)) is None:
            return np.inf
        # Of Q against P - scale^2 Q, whose eigenvalues spread out as the slack vanishes.
        largest = _largest(pair[1], factor) / scale**2
        for padding in PADDINGS:
            bound = float(np.sqrt(padding * largest / (1 + scale**2 * padding * largest)))
            if _factor(pair, bound) is not None:
                return bound
    return float(grid_norms(pair))


def grid_side(omega: Floats, forms: Complexes, scales: Floats | None = None) -> Floats:
    """For each cell, a bound on the grid's norm, given `Discs.grid_forms` at the nodes.

    `scales` are those that the cells will be tested with, as for `norm_bound`. The bound's test
    holds at a cell's ends and controls, and so in their hull.
    """
    scales = np.zeros(len(omega) - 3) if scales is None else scales
    ends = np.full(len(scales) + 1, np.inf)
    for node, pair in enumerate(forms[1:-1]):
        beside = scales[max(node - 1, 0) : node + 1]
        ends[node] = norm_bound(pair, beside.max())
        if np.isinf(ends[node]) and beside.min() < beside.max() and pair.shape[-1] >= LARGE:
            ends[node] = norm_bound(pair, beside.min())
    bounds = np.maximum(ends[:-1], ends[1:])
    for cell, pairs in enumerate(controls(omega, forms).swapaxes(0, 1)):
        if np.isfinite(bounds[cell]) and any(_factor(x, bounds[cell]) is None for x in pairs):
            # A control's Q need not be positive, so only a positive P lets its bound be raised.
            own = (norm_bound(x, scales[cell]) if _positive(x[0]) else np.inf for x in pairs)
            bounds[cell] = max(bounds[cell], *own)
    return bounds


def _positive(form: Complexes) -> bool:
    return not lapack.zpotrf(form.T, lower=1, clean=0)[1]


def _factor(pair: Complexes, norm: float) -> Complexes | None:
    """The Cholesky factor of the transpose of norm^2 P - Q, or None unless that is positive."""
    matrix = norm**2 * pair[0]
    matrix -= pair[1]
    factor, failed = lapack.zpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
    return None if failed or not np.isfinite(factor.diagonal()).all() else np.asarray(factor)


def _largest(form: Complexes, factor: Complexes) -> float:
    """Lanczos's estimate of the largest eigenvalue of a form against a `_factor`."""
    vector, before = start_vectors(len(form))[0], 0.0
    vector = vector / np.linalg.norm(vector)
    diagonal, beside = [], [0.0]
    for _ in range(LANCZOS_STEPS):
        image = form.T @ blas.ztrsv(factor, vector, lower=1, trans=2)
        image = blas.ztrsv(factor, image, lower=1) - beside[-1] * before
        diagonal.append(np.vdot(vector, image).real)
        image -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(image)))
        before, vector = vector, image / max(beside[-1], np.finfo(float).tiny)
    return max(float(eigvalsh_tridiagonal(diagonal, beside[1:-1], check_finite=False)[-1]), 0.0)
