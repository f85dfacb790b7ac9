"""Square matrices in batches, from arrays or from python-control systems."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from srgopt.system.arrays import Complexes, Floats
from srgopt.system.errors import InputError

Operator = Any
"""An array of shape (..., n, n), or a python-control system together with `hz`."""


def response(operator: Operator, hz: ArrayLike | None = None) -> Complexes:
    """The operator's matrices, of shape (..., n, n). A system is evaluated at `hz`."""
    if hasattr(operator, "frequency_response"):
        if hz is None:
            raise InputError.at("", "hz", "give the frequencies at which to evaluate the system")
        # Frequency-response data answers in its own order, whatever order is asked for.
        ordered, places = np.unique(np.asarray(hz, dtype=float), return_inverse=True)
        s = 2j * np.pi * ordered
        values = operator(np.exp(s * operator.dt) if operator.dt else s, squeeze=False)
        operator = np.moveaxis(values, -1, 0)[places.reshape(np.shape(hz))]
    matrices = np.asarray(operator, dtype=complex)
    if matrices.ndim < 2 or not 0 < matrices.shape[-1] == matrices.shape[-2]:
        cause = f"expected square matrices of shape (..., n, n), got shape {matrices.shape}"
        raise InputError.at("", "operator", cause)
    if not np.isfinite(matrices).all():
        raise InputError.at("", "operator", "a value is not finite, as at a pole on the axis")
    return matrices


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def hermitian_part(matrices: Complexes) -> Complexes:
    return (matrices + adjoint(matrices)) / 2


def shifted(matrices: Complexes, centre: ArrayLike) -> Complexes:
    """H − centre·I, with one centre for each matrix."""
    return matrices - np.asarray(centre)[..., None, None] * np.eye(matrices.shape[-1])


def smallest_gain(matrices: Complexes) -> Floats:
    """The smallest singular value, in closed form for the 2×2 matrices of converters."""
    if matrices.shape[-1] != 2:
        return np.linalg.svd(matrices, compute_uv=False)[..., -1]
    a, b, c, d = (matrices[..., row, column] for row in (0, 1) for column in (0, 1))
    top, bottom = abs(a) ** 2 + abs(b) ** 2, abs(c) ** 2 + abs(d) ** 2
    spread = np.hypot(top - bottom, 2 * abs(a * c.conj() + b * d.conj()))
    largest = np.sqrt((top + bottom + spread) / 2)
    return abs(a * d - b * c) / np.where(largest > 0, largest, 1)
