"""The slow modes of a very large system, by a route that shares no code with srgopt's.

It is the model of `tests/reference.py` as a sparse matrix. ARPACK finds the eigenvalue nearest to a
shift, which leaves a disc with none in it. Such discs cover a strip right of the boundary.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from srgopt.system.arrays import Floats
from tests.reference import Reference, converter

SHIFT_PER_S = 20.0
"""The discs' centres. The strip reaches as far right of them as the boundary lies left."""
PLACEHOLDER_MVAR = 99_999
TOLERANCE = 1e-4
"""ARPACK's, by which share each disc is shrunk."""


class Strip(NamedTuple):
    """What the discs show."""

    rightmost: complex
    """Of the eigenvalues that were found."""
    empty: bool
    """Whether no eigenvalue lies in the strip."""
    shifts: int


class SparseReference(Reference):
    """The reference with a sparse matrix."""

    def _collect(self, network: Any, stopped: Any) -> None:
        """A limit of Q that only stands for "none" says nothing of a generator's size."""
        units = network.generators
        limits = {key: getattr(units, key) for key in ("q_min_mvar", "q_max_mvar")}
        stated = {key: np.where(abs(x) < PLACEHOLDER_MVAR, x, 0.0) for key, x in limits.items()}
        super()._collect(replace(network, generators=replace(units, **stated)), stopped)

    def _assemble(self) -> Any:
        start, end, tap, z = map(np.array, zip(*self.series, strict=True))
        across = sparse.lil_array((len(z), len(self.node)), dtype=complex)
        for row, ends in enumerate(zip(start, end, strict=True)):
            for bus, sign in zip(ends, (1 / tap[row], -1), strict=True):
                if bus in self.node:
                    across[row, self.node[bus]] = sign
        coil, each = z.imag > 0, sparse.diags_array
        r = np.maximum(z.real, np.where(coil, z.imag / 50, 1e-5))
        voltages, own = (
            sparse.hstack([across, 0 * each(r)]),
            sparse.hstack([0 * across, each(r**0)]),
        )
        currents = each(1.0 * coil) @ own + each(~coil / r) @ (voltages - own)
        elements = (
            each(coil / z.imag) @ (voltages - each(r) @ own) - each(~coil * z.imag) @ currents
        )
        shunts = each(self.g, shape=(len(self.g), own.shape[1]))
        a = sparse.vstack([-each(1 / self.c) @ (shunts + across.conj().T @ currents), elements])
        a = self.omega0 * (a - 1j * sparse.eye_array(a.shape[0]))
        return sparse.kron(a.real, np.eye(2)) + sparse.kron(a.imag, [[0, -1], [1, 0]])

    def matrix(self, coordinates: Floats) -> sparse.csc_array:
        """The state matrix at these coordinates."""
        slopes = [
            converter(model, control, self.omega0, *row)
            for (_, model, control), row in zip(self.plants, coordinates, strict=True)
        ]
        a = sparse.lil_array(sparse.block_diag([self.network, *(x[:, :14] for x in slopes)]))
        for k, (plant, *_) in enumerate(self.plants):
            first, node = self.network.shape[0] + 14 * k, self.node[plant.bus]
            a[first : first + 14, 2 * node : 2 * node + 2] = slopes[k][:, 14:]
            gain = self.omega0 / self.c[node] * plant.rating_mva / self.base
            a[2 * node : 2 * node + 2, first : first + 2] = gain * np.eye(2)
        return sparse.csc_array(a)

    def strip(self, coordinates: Floats, decay: float, up_to: float) -> Strip:
        """From Re s = -decay to beyond twice the shift, and from 0 to `up_to` rad/s."""
        a, found, covered, step = self.matrix(coordinates), [], 0.0, 0.0
        while covered < up_to:
            shift = SHIFT_PER_S + 1j * (covered + step)
            found.append(_nearest(a, shift))
            if found[-1].real >= -decay:
                break
            square = ((1 - TOLERANCE) * abs(found[-1] - shift)) ** 2 - (SHIFT_PER_S + decay) ** 2
            if square <= 0 and step == 0:
                break
            height = np.sqrt(max(square, 0.0))
            covered += step + height if height >= step else 0.0
            step = 0.7 * height
        return Strip(max(found, key=lambda value: value.real), covered >= up_to, len(found))


def _nearest(a: sparse.csc_array, shift: complex) -> complex:
    shifted = sparse.csc_array(a - shift * sparse.eye_array(a.shape[0]))
    options = {"SymmetricMode": True}
    factors = splu(shifted, "MMD_AT_PLUS_A", 1e-9, relax=1, panel_size=1, options=options)
    inverse = LinearOperator(a.shape, factors.solve, dtype=complex)
    start = np.random.default_rng(0).standard_normal(a.shape[0]) + 0j
    largest = eigs(inverse, 1, v0=start, ncv=24, tol=TOLERANCE, return_eigenvectors=False)
    return complex(shift + 1 / largest[0])
