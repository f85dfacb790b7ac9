"""Counting the modes right of the boundary by the argument principle, for systems of any size.

They number the open-loop poles there, plus the clockwise turns of det(I + Z Y) along the boundary
and back round the right half-plane. Energy shows that the network has no pole right of its line.
"""

from itertools import compress

import numpy as np
from scipy.linalg import block_diag, lapack

from srgopt.dynamics.devices.device import Response, StateSpace
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.passivity import Asymptote, far_above, multiplier, passive_from
from srgopt.dynamics.sweep import FINEST, PoleOnLineError, resolve, resolve_grid
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.parallel import for_each

BATCH_ENTRIES = 100_000
"""Of the matrices that are evaluated together."""
LONGEST_STEP = 0.5
"""No eigenvalue of the ratio between neighbouring matrices may be further from 1."""
SQUARINGS = 3


def count_modes(model: SmallSignalModel, converters: list[Floats]) -> int | None:
    """How many eigenvalues lie right of the boundary, given the converters' matrices.

    None where this method cannot tell: a pole is on the boundary, or a part is not passive at high
    frequency.
    """
    boundary, grid = model.boundary, model.grid
    if not grid.decays_at(boundary.min_decay_per_s):
        return None
    # Each of the network's poles stands for a conjugate pair.
    in_network = 2 * int(np.sum(boundary.excess(grid.poles) > 0)) if len(boundary.corners) else 0
    live = np.flatnonzero(~model.lost)
    if not len(live):
        return in_network
    responses = [Response(StateSpace(converters[k][None])) for k in live]
    size = 2 * len(live)
    poles = np.concatenate([response.poles.ravel() for response in responses])

    def admittance(omega: Floats) -> Complexes:
        """[frequency, converter, 2, 2]."""
        s = boundary.at(omega)
        return np.stack([response.at(s).reshape(-1, 2, 2) for response in responses], axis=1)

    def loop(omega: Floats) -> Complexes:
        """[frequency, 2n, 2n]. Z couples no two sequences, and Y no two ports."""
        z = grid.impedance(boundary.at(omega))[..., live[:, None], live]
        product = z.swapaxes(1, 2)[..., None] * admittance(omega).swapaxes(1, 2)[:, None]
        return np.asarray(np.eye(size) + product.reshape(len(omega), size, size))

    def turn(nodes: Floats) -> float:
        """The change in the determinant's phase along these nodes, or NaN if it is unsure."""
        matrix, *later = map(_Factorised, loop(nodes))
        turned, here, ahead = 0.0, nodes[0], list(zip(nodes[1:], later, strict=True))[::-1]
        while ahead:
            step = _phase_step(matrix, ahead[-1][1])
            if step is not None:
                turned, (here, matrix) = turned + step, ahead.pop()
            elif abs(np.diff(boundary.at([here, ahead[-1][0]]))[0]) < FINEST:
                return np.nan
            else:
                middle = np.array([(here + ahead[-1][0]) / 2])
                ahead.append((middle[0], _Factorised(loop(middle)[0])))
        return turned

    try:
        cut = _passive_from(model, responses)
        if cut is None:
            return None
        omega = resolve(
            resolve_grid(np.linspace(0, cut, 9), boundary, grid),
            boundary,
            poles,
            models=[each.poles[0] for each in responses],
        )
    except PoleOnLineError:
        return None

    step = max(16, BATCH_ENTRIES // size**2)
    batches = [omega[first : first + step + 1] for first in range(0, len(omega) - 1, step)]
    grid.prepare(boundary.at(omega))
    turned = sum(for_each(turn, batches))
    if np.isnan(turned):
        return None

    # From here on I + Z Y is a product of two matrices with positive Hermitian parts, so the
    # sum of their eigenvalues' phases is continuous. It ends at 0 on the real axis.
    weights = np.tile(multiplier(omega[-1:], boundary, grid.circuit.omega0)[0], len(live))
    second = weights[:, None] * block_diag(*admittance(omega[-1:])[0])
    first = loop(omega[-1:])[0] @ np.linalg.inv(second)
    turned -= np.angle(np.linalg.eigvals(np.array([first, second]))).sum()
    return int(np.sum(boundary.excess(poles) > 0)) + in_network - round(turned / np.pi)


def _passive_from(model: SmallSignalModel, responses: list[Response]) -> float | None:
    """The frequency above which every converter is passive, out to the real axis."""
    cut, boundary, omega0 = 0.0, model.boundary, model.grid.circuit.omega0
    for device, own in zip(compress(model.devices, ~model.lost), responses, strict=True):
        top = Asymptote(own.at, far_above(own.poles, omega0)).passive_from(boundary)
        if device.band_hz or np.isinf(top):
            return None
        low = passive_from(own.at, device.allowance, own.poles, boundary, omega0, top)
        if low >= top:
            return None
        cut = max(cut, low)
    return cut


class _Factorised:
    """A matrix, its LU factors and its determinant's phase, up to whole turns."""

    def __init__(self, matrix: Complexes) -> None:
        self.matrix = matrix.T  # It has the same determinant, and LAPACK's layout.
        self.factors, self.pivots, _ = lapack.zgetrf(self.matrix)
        swaps = np.count_nonzero(self.pivots != np.arange(len(matrix)))
        self.phase = float(np.angle(self.factors.diagonal()).sum() + np.pi * swaps)


def _phase_step(start: _Factorised, end: _Factorised) -> float | None:
    """The change in the determinant's phase, or None if the step is too long to be sure of it."""
    change = lapack.zgetrs(start.factors, start.pivots, end.matrix - start.matrix)[0]
    guess = _rough_phase(change) if np.isfinite(change).all() else None
    if guess is None:
        return None
    return float(guess + np.angle(np.exp(1j * (end.phase - start.phase - guess))))


def _rough_phase(change: Complexes) -> float | None:
    """That of det(I + C) to within a radian, which picks its branch. None unless C is small.

    The eigenvalues of a power of C have squares that sum to no more than those of its entries. That
    bounds them, and the rest of the logarithm's series, far more cheaply than computing them does.
    """
    if np.linalg.norm(change) < 0.7:
        return float(np.trace(change).imag)
    square = power = change @ change
    pairs = (square, change), (square, square)
    cubes, fourths = (np.einsum("ab,ba->", *pair) for pair in pairs)
    series = np.trace(change) - np.trace(square) / 2 + cubes / 3 - fourths / 4
    for order in 2 ** np.arange(1, SQUARINGS + 1):
        power = power if order == 2 else power @ power
        radius = np.linalg.norm(power) ** (1 / order)
        # By Hölder's inequality, the sum of the eigenvalues' sizes to the fifth is at most this.
        fifths = radius**5 * len(change) ** max(1 - 2.5 / order, 0)
        if radius < LONGEST_STEP and fifths < 5 * (1 - radius):
            return float(series.imag)
    return None
