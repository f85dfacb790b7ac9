"""The rightmost modes of a large sparse system, by shift-invert Arnoldi along the boundary.

Seen from a shift right of the boundary, the rightmost modes near its frequency are the nearest,
so they converge first. These are estimates for a search: nothing shows that none is missed.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from srgopt.dynamics.pencil import OrderedPencil, Pencil, start_vectors
from srgopt.system.arrays import Complexes
from srgopt.system.parallel import for_each

OFFSET_PER_S = 12.0
"""How far right of the axis the shifts lie: among the growth rates of an unstable dispatch."""
SPACING_RAD_PER_S = 30.0
"""Between shifts. From this far aside, a mode on the axis is still as near as one at -7 1/s."""
STEPS_PER_CHECK, MOST_STEPS = 16, 160
RESOLVED_PER_S = 0.02
"""A Ritz value whose residual says that it is this near a mode counts as one."""
SOUGHT_PER_S = 3.0
"""Steps go on while a Ritz value right of minus this is not resolved."""
DRIFT_RAD_PER_S = 6.0
"""A tracked mode may move this far in a step of a search, and still be found."""
OVERLAP = 1e-3
"""Of the spacing: neighbouring shifts both keep a mode this near their border, so none is lost."""


def rightmost_modes(
    pencil: Pencil, up_to: float, *, near: Sequence[float] = (), thorough_to: float = -1.0
) -> Complexes:
    """The modes that stand out to the right, with frequencies from 0 to `up_to` rad/s.

    Given frequencies, it looks only `near` those. Up to `thorough_to` each shift also gives its
    rightmost mode, however far left that is.
    """
    half = SPACING_RAD_PER_S / 2
    omegas = np.arange(0, up_to + half, SPACING_RAD_PER_S)
    if len(near):
        omegas = omegas[np.abs(omegas[:, None] - near).min(axis=1) <= half + DRIFT_RAD_PER_S]
    ordered, states = pencil.ordered, len(pencil.dynamic)

    def found(omega: float) -> Complexes:
        return _beside(ordered, states, OFFSET_PER_S + 1j * omega, omega <= thorough_to)

    return np.concatenate([np.zeros(0, dtype=complex), *for_each(found, omegas.tolist())])


def _beside(pencil: OrderedPencil, states: int, shift: complex, thorough: bool) -> Complexes:
    """The resolved modes whose frequencies are nearest to this shift's."""
    factors, e, size = pencil.factorised_at(shift), pencil.e, pencil.a.shape[0]
    most = min(MOST_STEPS, states - 1)
    basis = np.empty((size, most + 1), dtype=np.complex64, order="F")
    hessenberg = np.zeros((most + 1, most), dtype=complex)
    vector = factors.solve(e @ factors.solve(e @ start_vectors(size)[0]))
    basis[:, 0] = vector / np.linalg.norm(vector)
    for count in range(1, most + 1):
        known = basis[:, :count]
        vector = factors.solve(e @ known[:, -1].astype(complex)).astype(basis.dtype)
        for _ in range(2):  # One pass of Gram-Schmidt loses orthogonality as modes converge.
            parts = blas.cgemv(1, known, vector, trans=2)
            vector -= known @ parts
            hessenberg[:count, count - 1] += parts
        length = hessenberg[count, count - 1] = np.linalg.norm(vector)
        basis[:, count] = vector / length
        if count % STEPS_PER_CHECK and count < most:
            continue
        inverses, vectors = np.linalg.eig(hessenberg[:count, :count])
        values = shift + 1 / inverses
        own = np.abs(values.imag - shift.imag) <= (1 + OVERLAP) * SPACING_RAD_PER_S / 2
        resolved = length * np.abs(vectors[-1] / inverses**2) < RESOLVED_PER_S
        sought = min(-SOUGHT_PER_S, values.real[own].max(initial=-np.inf) if thorough else 0)
        if count > STEPS_PER_CHECK and resolved[own & (values.real >= sought)].all():
            break
    return np.asarray(values[own & resolved])
