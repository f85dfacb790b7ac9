"""A bound on what changes of the loads do to the grid's impedance at the ports.

Let each load's admittance y be off by a share δ of itself, with |δ| <= ε. With d = √(ε·|y|), the
impedance becomes Z − U·Δ·(I + K·Δ)⁻¹·W for a diagonal Δ with ‖Δ‖ <= 1, where U = Z_pl·d,
W = d·Z_lp and K = d·Z_ll·d. So it is Z + U·Θ·W with ‖Θ‖ <= 1/(1 − ‖K‖). Only the Gram matrices of
U and W matter, and they have the size of the ports, however many loads there are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from srgopt.system.arrays import Bools, Complexes, Floats, Ints

ADDED_RESISTANCE_S = (0.1, 0.08)
"""At actual voltages, the drop across the resistance that `min_r_over_x` adds is taken back through
these lags in the dq frame. The power flow is then a steady state, and from 10 Hz up the resistance
is whole to 3%."""
FOLLOWING_LAGS_S = (0.02, 0.03)
"""At actual voltages, a current that no passive element draws follows its bus through these lags.
As a plain negative resistance it would make the network's fastest modes grow."""
FLOOR = 1e-4
"""This share of its mean eigenvalue is added to a Gram matrix, which keeps its root smooth."""
MOST_FEEDBACK = 0.9
"""Where ‖K‖ reaches this, the loads could all but cancel the network, and no bound is given."""
BATCH_ENTRIES = 1_000_000
"""Of the impedances among ports and loads that are computed at once."""


def lagged(dq: Complexes, times_s: tuple[float, float]) -> Complexes:
    """Two lags in series, at frequencies of the dq frame."""
    return np.asarray(1 / ((1 + dq * times_s[0]) * (1 + dq * times_s[1])))


@dataclass(frozen=True, eq=False)
class Loads:
    """The loads that are impedances: a series R-L, a parallel G-C, or a negative one with lags."""

    omega0: float
    rows: Ints
    """Of their buses."""
    nodes: Ints
    resistance: Floats
    washed_out: Floats
    inductance: Floats
    conductance: Floats
    capacitance: Floats
    following: Complexes

    @classmethod
    def of(
        cls,
        nodes: Ints,
        drawn_pu: Complexes,
        following_pu: Complexes,
        actual: Bools,
        omega0: float,
        min_r_over_x: float,
    ) -> "Loads":
        """From what each bus draws at 1 pu, passively or not. A node of -1 does not move."""
        rows = np.flatnonzero((nodes >= 0) & ((drawn_pu != 0) | (following_pu != 0)))
        drawn = drawn_pu[rows]
        coil = drawn.imag > 0
        z, y = coil / np.where(coil, drawn.conj(), 1), ~coil * drawn.conj()
        resistance = np.maximum(z.real, min_r_over_x * z.imag)
        series = resistance, (resistance - z.real) * actual[rows], z.imag / omega0
        shunt = y.real, y.imag / omega0, following_pu[rows].conj()
        return cls(omega0, rows, nodes[rows], *series, *shunt)

    def frozen(self) -> "Loads":
        """Conductances of the loads' sizes at the nominal frequency, for a phasor network."""
        sizes, none = abs(self.admittance(np.array([1j * self.omega0]))[0]), 0.0 * self.rows
        return Loads(self.omega0, self.rows, self.nodes, none, none, none, sizes, none, 0j * none)

    def admittance(self, s: Complexes) -> Complexes:
        """[frequency, load], at frequencies of the stationary frame."""
        coil, s = self.inductance > 0, s[:, None]
        dq = s - 1j * self.omega0
        z = self.resistance + s * self.inductance
        shunt = self.conductance + s * self.capacitance
        if self.washed_out.any() or self.following.any():
            z = z - self.washed_out * lagged(dq, ADDED_RESISTANCE_S)
            shunt = shunt + self.following * lagged(dq, FOLLOWING_LAGS_S)
        return np.asarray(coil / np.where(coil, z, 1.0) + shunt)

    @property
    def poles(self) -> Complexes:
        """In the dq frame. A washout moves a load's own pole by little of its decay rate."""
        coil = self.inductance > 0
        times = [*ADDED_RESISTANCE_S] * int(self.washed_out.any())
        times += FOLLOWING_LAGS_S * int(self.following.any())
        own = -self.resistance[coil] / self.inductance[coil] + 1j * self.omega0
        return np.append(own, -1 / np.array(times))


@dataclass(frozen=True, eq=False)
class LoadEffect:
    """The ports' voltage is Z·i + root·p, for some p with |p|² <= iᴴ·gram·i.

    Arrays are [frequency, row, column], and both run over (port, sequence).
    """

    root: Complexes
    gram: Complexes

    def with_currents_over(self, factors: Complexes) -> "LoadEffect":
        """The effect where the columns of Z are divided by these factors [frequency, column]."""
        return LoadEffect(self.root, self.gram / (factors.conj()[:, :, None] * factors[:, None]))


class LoadVariation:
    """The loads' effect at dq frequencies. It is kept for each frequency."""

    def __init__(
        self,
        loads: Loads,
        shares: Floats | float,
        omega0: float,
        ports: int,
        among: Callable[[Complexes], Complexes],
    ) -> None:
        """Each admittance may be off by its share of itself.

        `among` gives the stationary-frame impedance among the ports and then the loads.
        """
        self._shares = shares
        self._loads, self._omega0, self._ports, self._among = loads, omega0, ports, among
        self._known: dict[complex, tuple[Complexes, float]] = {}
        self.poles: Complexes = loads.poles
        """The bound has these poles beside the network's."""

    def at(self, s: Complexes, scale: float = 1.0) -> LoadEffect:
        """The effect with all the shares scaled. It is NaN where there is no bound."""
        new = np.array([value for value in dict.fromkeys(s.tolist()) if value not in self._known])
        step = max(1, BATCH_ENTRIES // (2 * (self._ports + len(self._loads.nodes)) ** 2))
        for first in range(0, len(new), step):
            self._compute(new[first : first + step])
        parts, feedback = map(np.array, zip(*(self._known[x] for x in s.tolist()), strict=True))
        room = np.where(scale * feedback < MOST_FEEDBACK, 1 - scale * feedback, np.nan)
        gain = (scale / room)[:, None, None]
        return LoadEffect(np.sqrt(gain) * parts[:, 0], gain * parts[:, 1])

    def drift(self, s: Complexes) -> Floats:
        """A bound on the norm of (ΔZ(s) − ΔZ(0))/s, for the change ΔZ that the loads make.

        With each y(s)/y(0) put into W and K, only U, W and K depend on s.
        """
        count, both = self._ports, np.append(0, s)
        stationary = np.concatenate([both, both.conj()]) + 1j * self._omega0
        z, y = self._among(stationary), self._loads.admittance(stationary)
        weights = np.sqrt(self._shares * abs(y[0]))
        rows = (weights * y / y[0])[..., None] * z[:, count:]
        parts = z[:, :count, count:] * weights, rows[..., :count], rows[..., count:] * weights
        stacked = [part.reshape(2, len(both), -1) for part in parts]
        u, w, k = (np.linalg.norm(part, axis=(0, 2)) for part in stacked)
        du, dw, dk = (np.linalg.norm(x[:, 1:] - x[:, :1], axis=(0, 2)) for x in stacked)
        gain = 1 / np.where(k < MOST_FEEDBACK, 1 - k, np.nan)
        change = (du + u[0] * gain[0] * dk) * gain[1:] * w[1:] + u[0] * gain[0] * dw
        return np.asarray(change / abs(s))

    def _compute(self, s: Complexes) -> None:
        count, stationary = self._ports, np.concatenate([s, s.conj()]) + 1j * self._omega0
        z = self._among(stationary)
        weights = np.sqrt(self._shares * abs(self._loads.admittance(stationary)))
        u, w = z[:, :count, count:] * weights[:, None], weights[..., None] * z[:, count:, :count]
        squares = np.einsum("fa,fab,fb->f", weights**2, abs(z[:, count:, count:]) ** 2, weights**2)
        values, vectors = np.linalg.eigh(u @ u.conj().swapaxes(1, 2))
        values = np.maximum(values, 0) + FLOOR * abs(values.mean(axis=1, keepdims=True))
        root = (vectors * np.sqrt(values)[:, None]) @ vectors.conj().swapaxes(1, 2)
        both = np.stack([root, w.conj().swapaxes(1, 2) @ w], axis=1)
        whole = np.zeros((len(s), 2, 2 * count, 2 * count), dtype=complex)
        whole[..., ::2, ::2], whole[..., 1::2, 1::2] = both[: len(s)], both[len(s) :].conj()
        # The Frobenius norm over both sequences bounds the norm of each, and is smooth.
        feedback = np.sqrt(squares[: len(s)] + squares[len(s) :])
        self._known.update(zip(s.tolist(), zip(whole, feedback, strict=True), strict=True))
