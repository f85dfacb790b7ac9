"""Counting the modes right of the boundary by the argument principle, for systems of any size.

They number the open-loop poles there, plus the clockwise turns of det(I + Z Y) along the boundary
and back round the right half-plane. Energy shows that the network has no pole right of its line.
"""

from itertools import compress

import numpy as np

from srgopt.dynamics.devices.device import Response, StateSpace
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.passivity import Asymptote, far_above, multiplier, passive_from
from srgopt.dynamics.sweep import FINEST, PoleOnLineError, resolve, resolve_grid
from srgopt.system.arrays import Complexes, Floats

BATCH = 32
"""How many frequencies are evaluated together."""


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
    rows = np.flatnonzero(np.repeat(~model.lost, 2))
    poles = np.concatenate([response.poles.ravel() for response in responses])

    def admittance(omega: Floats) -> Complexes:
        """[frequency, 2n, 2n]."""
        whole = np.zeros((len(omega), len(responses), 2, len(responses), 2), dtype=complex)
        for k, response in enumerate(responses):
            whole[:, k, :, k] = response.at(boundary.at(omega)).reshape(-1, 2, 2)
        return whole.reshape(len(omega), 2 * len(responses), -1)

    def loop(omega: Floats) -> Complexes:
        z = grid.sequence_impedance(boundary.at(omega))[:, rows[:, None], rows]
        return np.eye(z.shape[1]) + z @ admittance(omega)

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

    turned, here, matrix = 0.0, 0.0, loop(omega[:1])[0]
    for batch in np.array_split(omega[1:], 1 + len(omega) // BATCH):
        ahead = list(zip(batch, loop(batch), strict=True))[::-1]
        while ahead:
            step = _phase_step(matrix, ahead[-1][1])
            if step is not None:
                turned, (here, matrix) = turned + step, ahead.pop()
            elif abs(np.diff(boundary.at([here, ahead[-1][0]]))[0]) < FINEST:
                return None
            else:
                middle = np.array([(here + ahead[-1][0]) / 2])
                ahead.append((middle[0], loop(middle)[0]))

    # From here on I + Z Y is a product of two matrices with positive Hermitian parts, so the
    # sum of their eigenvalues' phases is continuous. It ends at 0 on the real axis.
    weights = np.tile(multiplier(omega[-1:], boundary, grid.circuit.omega0)[0], len(live))
    second = weights[:, None] * admittance(omega[-1:])[0]
    first = matrix @ np.linalg.inv(second)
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


def _phase_step(start: Complexes, end: Complexes) -> float | None:
    """The change in the determinant's phase, or None if the step is too long to be sure of it."""
    ratio = np.linalg.solve(start, end)
    change = ratio - np.eye(len(ratio))
    if np.linalg.norm(change) < 0.7:
        # The trace is then within a radian of the phase, which picks its branch.
        guess = np.trace(change).imag
        return float(guess + np.angle(np.linalg.slogdet(ratio)[0] * np.exp(-1j * guess)))
    values = np.linalg.eigvals(change)
    return float(np.angle(1 + values).sum()) if np.abs(values).max() < 0.5 else None
