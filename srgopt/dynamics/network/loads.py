"""A bound on what changes of the loads do to the grid's impedance at the ports.

Let each load's admittance y be off by a share δ of itself, with |δ| <= ε. With d = √(ε·|y|), the
impedance becomes Z − U·Δ·(I + K·Δ)⁻¹·W for a diagonal Δ with ‖Δ‖ <= 1, where U = Z_pl·d,
W = d·Z_lp and K = d·Z_ll·d. So it is Z + U·Θ·W with ‖Θ‖ <= 1/(1 − ‖K‖). Only the Gram matrices of
U and W matter, and they have the size of the ports, however many loads there are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from srgopt.system.arrays import Complexes, Floats, Ints

FLOOR = 1e-4
"""This share of its mean eigenvalue is added to a Gram matrix, which keeps its root smooth."""
MOST_FEEDBACK = 0.9
"""Where ‖K‖ reaches this, the loads could all but cancel the network, and no bound is given."""
BATCH_ENTRIES = 1_000_000
"""Of the impedances among ports and loads that are computed at once."""


@dataclass(frozen=True, eq=False)
class Loads:
    """The loads that are impedances: a series R-L, or a parallel G-C, at each of these nodes."""

    nodes: Ints
    resistance: Floats
    inductance: Floats
    conductance: Floats
    capacitance: Floats

    @classmethod
    def of(cls, nodes: Ints, drawn_pu: Complexes, omega0: float, min_r_over_x: float) -> "Loads":
        """From what each bus's impedance draws at 1 pu. A node of -1 does not move."""
        kept = (nodes >= 0) & (drawn_pu != 0)
        drawn = drawn_pu[kept]
        coil = drawn.imag > 0
        z, y = coil / drawn.conj(), ~coil * drawn.conj()
        resistance = np.maximum(z.real, min_r_over_x * z.imag)
        return cls(nodes[kept], resistance, z.imag / omega0, y.real, y.imag / omega0)

    def frozen(self, omega0: float) -> "Loads":
        """Conductances of the sizes that the loads have at this frequency, for a phasor network."""
        sizes, none = abs(self.admittance(np.array([1j * omega0]))[0]), np.zeros(len(self.nodes))
        return Loads(self.nodes, none, none, sizes, none)

    def admittance(self, s: Complexes) -> Complexes:
        """[frequency, load], at frequencies of the stationary frame."""
        coil, s = self.inductance > 0, s[:, None]
        series = coil / np.where(coil, self.resistance + s * self.inductance, 1.0)
        return np.asarray(series + self.conductance + s * self.capacitance)

    @property
    def poles(self) -> Floats:
        """In the stationary frame."""
        coil = self.inductance > 0
        return -self.resistance[coil] / self.inductance[coil]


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
        self.poles: Complexes = loads.poles + 1j * omega0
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
