"""The high frequencies, at which converters are passive and the network needs no sampling.

Take M = 1 - j*decay/w at each sequence's stationary frequency w. On the line Re s = -decay, the
Hermitian part of M Y_grid is the sum of (r - 2*decay*L)|i|^2 over the network, so it is never
negative if the network's `passive_decay` is at least `decay`. Wherever that of M Y is positive
for every converter, no mode can lie on the line, whatever the network and the angles.
"""

from collections.abc import Callable, Sequence

import numpy as np

from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.pencil import NO_CONDUCTANCE
from srgopt.dynamics.sweep import cell_maximum, controls, resolve, with_ghosts
from srgopt.system.arrays import Complexes, Floats

LOWEST = 1.25
"""The test starts at this multiple of the grid frequency, clear of the pole that M has there,
and as far above the boundary's last corner."""
HIGHEST = 100.0
"""At this multiple of its fastest pole, a function has settled to its first terms in 1/s."""
LAURENT_NODES = 8
"""On a circle that far out, this many leave only rounding error in those terms."""
ROUNDING = 1e-8
"""The share of an admittance's leading term that may be the error of its linearisation."""
DOMINANCE = 4.0
"""A conductance shows passivity once it is this many times what the next term could take away."""

Admittance = Callable[[Complexes], Complexes]
"""From frequencies s to [frequency, entry, setpoint], in the sequence frame."""


def multiplier(omega: Floats, boundary: StabilityBoundary, omega0: float) -> Complexes:
    """M for both sequences, as [frequency, sequence]."""
    return 1 - 1j * boundary.min_decay_per_s / (omega[:, None] + np.array([omega0, -omega0]))


def lowest(boundary: StabilityBoundary, omega0: float) -> float:
    """The frequency below which passivity is never used."""
    return LOWEST * max(omega0, boundary.straight_from)


def far_above(poles: Complexes, omega0: float) -> float:
    """A frequency at which a function with these poles has settled."""
    return HIGHEST * float(np.abs(poles).max(initial=omega0))


def passive_from(
    admittance: Admittance,
    allowance: Callable[[Complexes], Floats],
    poles: Complexes,
    boundary: StabilityBoundary,
    omega0: float,
    top: float,
) -> float:
    """From where a converter is passive all the way to `top`, in rad/s. At worst, from `top`.

    `poles` are [setpoint, pole].
    """
    low = lowest(boundary, omega0)
    if top <= low:
        return low
    omega = resolve(np.geomspace(low, top, 40), boundary.line, poles, models=[poles[0]])
    nodes = with_ghosts(omega)
    s = boundary.line.at(nodes)
    weights = multiplier(nodes, boundary, omega0)
    hermitian = _hermitian(admittance(s) * np.repeat(weights, 2, axis=1)[:, :, None])
    hermitian[:, [0, 3]] -= (allowance(s) * np.abs(weights).max(axis=1))[:, None, None]
    lack = cell_maximum(_lack(hermitian[1:-1]), _lack(controls(nodes, hermitian)))
    failing = np.flatnonzero(~(lack < 0))
    return float(omega[failing[-1] + 1]) if len(failing) else low


def laurent(
    function: Callable[[Complexes], Complexes], radius: float, powers: Sequence[int]
) -> Complexes:
    """The coefficients of these powers of s, for a function with all its poles far inside."""
    s = np.asarray(radius * np.exp(2j * np.pi * np.arange(LAURENT_NODES) / LAURENT_NODES), complex)
    weights = s ** -np.array(powers)[:, None] / LAURENT_NODES
    return np.tensordot(weights, function(s), 1)


class Asymptote:
    """An admittance beyond `radius`, as D + K/s + K2/s^2 at each setpoint."""

    def __init__(self, admittance: Admittance, radius: float) -> None:
        self.radius = radius
        self._d, self._k, self._k2 = laurent(admittance, radius, (0, -1, -2))
        self.direct = bool(np.abs(self._d).max() > NO_CONDUCTANCE)
        """Whether the current answers the voltage at once: D is not 0."""

    def passive_from(self, boundary: StabilityBoundary) -> float:
        """The frequency from which these terms show passivity, out to the real axis, or inf.

        That takes a positive conductance D, or else a positive inductance with enough resistance.
        Either also keeps the loop with any passive network well posed. Passivity on the boundary
        alone does not: a negative inductance has it too.
        """
        decay, inverse_inductance = boundary.min_decay_per_s, _hermitian(self._k)
        size = float(np.abs(self._k).max())
        if self.direct:
            least, most = -float(_lack(_hermitian(self._d))), float(np.abs(self._d).max())
            if not least > ROUNDING * most:
                return np.inf
            return max(self.radius, DOMINANCE * (size + decay * most) / least)
        symmetric = np.abs(self._k - inverse_inductance).max() <= ROUNDING * size
        resistive = _lack(-_hermitian(self._k2) - 2 * decay * inverse_inductance) < 0
        positive = _lack(inverse_inductance) < -ROUNDING * size
        return self.radius if symmetric and positive and resistive else np.inf


def _hermitian(values: Complexes) -> Complexes:
    """The Hermitian parts of [..., entry, setpoint]."""
    return np.asarray((values + values[..., [0, 2, 1, 3], :].conj()) / 2)


def _lack(hermitian: Complexes) -> Floats:
    """Minus the lowest eigenvalue, at the worst setpoint, of [..., entry, setpoint]."""
    a, b, d = hermitian[..., 0, :].real, hermitian[..., 1, :], hermitian[..., 3, :].real
    return np.max(np.hypot((a - d) / 2, np.abs(b)) - (a + d) / 2, axis=-1)
