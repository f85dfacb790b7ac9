"""The rightmost modes of a large sparse system, by shift-invert Arnoldi along the boundary.

Seen from a shift right of the boundary, the rightmost modes near its frequency are the nearest,
so they converge first. These are estimates for a search: nothing shows that none is missed.
"""

from functools import partial

import numpy as np
from scipy.linalg import blas

from srgopt.dynamics.pencil import Pencil, start_vectors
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
OVERLAP = 1e-3
"""Of the spacing: neighbouring shifts both keep a mode this near their border, so none is lost."""


def rightmost_modes(pencil: Pencil, up_to: float) -> Complexes:
    """The modes that stand out to the right, with frequencies from 0 to `up_to` rad/s."""
    half = SPACING_RAD_PER_S / 2
    shifts = OFFSET_PER_S + 1j * np.arange(0, up_to + half, SPACING_RAD_PER_S)
    near = partial(_near, pencil, reach=half * (1 + OVERLAP))
    return np.concatenate([near(shifts[0]), *for_each(near, shifts[1:].tolist())])


def _near(pencil: Pencil, shift: complex, reach: float) -> Complexes:
    """The resolved modes whose frequencies are within `reach` of the shift's."""
    factors, e, size = pencil.ordered.factorised_at(shift), pencil.ordered.e, pencil.a.shape[0]
    most = min(MOST_STEPS, len(pencil.dynamic) - 1)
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
        own = np.abs(values.imag - shift.imag) <= reach
        resolved = length * np.abs(vectors[-1] / inverses**2) < RESOLVED_PER_S
        if count > STEPS_PER_CHECK and resolved[own & (values.real > -SOUGHT_PER_S)].all():
            break
    return np.asarray(values[own & resolved])
