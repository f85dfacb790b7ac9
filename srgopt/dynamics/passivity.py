"""The high frequencies, at which converters are passive and the network needs no sampling.

Take M = 1 - j*decay/w at each sequence's stationary frequency w. On the line Re s = -decay, the
Hermitian part of M Y_grid is the sum of (r - 2*decay*L)|i|^2 over the network, so it is never
negative if `Grid.ringing_decay` is at least `decay`. Wherever that of M Y is positive for every
converter, no mode can lie on the line, whatever the network and the angles.
"""

from collections.abc import Callable

import numpy as np

from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.sweep import cell_maximum, controls, resolve, with_ghosts
from srgopt.system.arrays import Complexes, Floats

LOWEST = 1.25
"""The test starts at this multiple of the grid frequency, clear of the pole that M has there."""
HIGHEST = 100.0
"""It ends at this multiple of a converter's fastest pole, where the admittance has settled."""


def multiplier(omega: Floats, boundary: StabilityBoundary, omega0: float) -> Complexes:
    """M for both sequences, as [frequency, sequence]."""
    return 1 - 1j * boundary.min_decay_per_s / (omega[:, None] + np.array([omega0, -omega0]))


def passive_band(
    device: Device,
    admittance: Callable[[Complexes], Complexes],
    poles: Complexes,
    boundary: StabilityBoundary,
    omega0: float,
) -> tuple[float, float]:
    """The highest band, in rad/s, over which a converter is passive. It may have no width.

    `admittance` gives [frequency, entry, setpoint]. The band ends where the model does: at the
    top of the device's data, or far above its poles.
    """
    low = LOWEST * omega0
    top = HIGHEST * max(np.abs(poles).max(), omega0)
    if device.band_hz is not None:
        top = 2 * np.pi * device.band_hz[1]
    if top <= low:
        return low, low
    omega = resolve(np.geomspace(low, top, 40), boundary, poles)
    nodes = with_ghosts(omega)
    s = boundary.at(nodes)
    weights = multiplier(nodes, boundary, omega0)
    scaled = admittance(s) * np.repeat(weights, 2, axis=1)[:, :, None]
    hermitian = (scaled + scaled[:, [0, 2, 1, 3]].conj()) / 2
    hermitian[:, [0, 3]] -= (device.allowance(s) * np.abs(weights).max(axis=1))[:, None, None]
    lack = cell_maximum(_lack(hermitian[1:-1]), _lack(controls(nodes, hermitian)))
    failing = np.flatnonzero(~(lack < 0))
    return float(omega[failing[-1] + 1]) if len(failing) else low, float(top)


def _lack(hermitian: Complexes) -> Floats:
    """Minus the lowest eigenvalue, at the worst setpoint, of [..., entry, setpoint]."""
    a, b, d = hermitian[..., 0, :].real, hermitian[..., 1, :], hermitian[..., 3, :].real
    return np.max(np.hypot((a - d) / 2, np.abs(b)) - (a + d) / 2, axis=-1)
