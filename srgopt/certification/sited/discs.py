"""Matrix discs, and the two norm tests by which alone they are accepted.

Converter k's disc is all Y = C + L Delta R with ||Delta|| <= scale, in the sequence frame. Its
centre C is a fixed offset from the converter's admittance at the anchor, so that the disc
travels with it over frequency. If the grid's ||R (I + Z C)^-1 Z L|| is below 1/scale, then
det(I + Z Y) is not zero for any admittances in the discs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from srgopt.certification.sited.forms import gram
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.dynamics.sweep import cell_maximum, controls
from srgopt.system.arrays import Complexes, Floats

PASS = 1 - 1e-6
"""The product of the two norms must be below this."""


@dataclass(frozen=True, eq=False)
class Discs:
    """One disc for each converter, as arrays [converter, 2, 2].

    A bordered disc holds [Y, G], so its offset is 2x3 and its right weight 3x3.
    """

    offset: Complexes
    left: Complexes
    right: Complexes
    load_weight: float = 0.0
    """The multiplier of the loads' bound in the grid's test. Any that is not negative is valid."""

    @property
    def inputs(self) -> int:
        return int(self.right.shape[1])

    @property
    def diagonal(self) -> bool:
        """Whether the discs commute with every rotation, and so hold for all angles."""
        parts = self.offset, self.left, self.right
        return self.inputs == 2 and not np.any(np.array(parts)[..., [0, 1], [1, 0]])

    @cached_property
    def _inverses(self) -> tuple[Complexes, Complexes]:
        return np.linalg.inv(self.left), np.linalg.inv(self.right)

    @cached_property
    def _whiten(self) -> Complexes:
        """For each converter, the map from X to L^-1 X R^-1, on entries row by row."""
        return np.einsum("kia,kbj->kijab", *self._inverses).reshape(-1, *[2 * self.inputs] * 2)

    @cached_property
    def error_gain(self) -> Floats:
        """For each converter, a bound on what a unit of error in Y adds to ||Delta||."""
        return np.asarray(
            np.prod([np.linalg.norm(x, 2, axis=(1, 2)) for x in self._inverses], axis=0)
        )

    def worst_errors(self, k: int, deviations: Complexes, *, as_tested: bool = False) -> Complexes:
        """For deviations [point, entry] from the anchor, errors of norm 1 that lead out fastest.

        `as_tested` lengthens them until they add the whole `error_gain`.
        """
        left, right = self._inverses[0][k], self._inverses[1][k]
        outside = deviations.reshape(-1, 2, self.inputs) - self.offset[k]
        u, _, vh = np.linalg.svd(left @ outside @ right)
        errors = (left.conj().T @ u[:, :, :1] @ vh[:, :1] @ right.conj().T).reshape(len(u), -1)
        rates = np.linalg.norm(errors, axis=1, keepdims=True)
        return np.asarray(errors / rates * (self.error_gain[k] / rates if as_tested else 1))

    def delta(
        self, k: int | slice, points: Complexes, turns: Complexes, centre: Complexes
    ) -> Complexes:
        """L^-1 (Y - C) R^-1 as [frequency, converter, turn, entry, point].

        Takes points [frequency, converter, entry, point], turns [converter, turn, entry] and the
        anchor's admittance [frequency, converter, entry]. An integer k drops the converter axes.
        """
        whiten = self._whiten[k][..., None, :, :]
        shift = centre + self.offset.reshape(len(self.offset), -1)[k]
        result = (whiten * turns[..., None, :]) @ points[..., None, :, :]
        result -= whiten @ shift[..., None, :, None]
        return result

    def grid_forms(
        self, impedance: Complexes, centre: Complexes, loads: LoadEffect | None = None
    ) -> Complexes:
        """Hermitian P and Q, as [frequency, 2, 2n, 2n]: the grid passes if P > scale^2 Q.

        Unlike the norm itself, they are as smooth in frequency as the open-loop parts are. With
        `loads` they are forms in the currents i and the loads' disturbance p, and P has
        `load_weight` times |p|^2 - i^H gram i, which no change of the loads makes positive.
        """
        count, size = len(self.left), impedance.shape[2]
        inputs = impedance if loads is None else np.concatenate([impedance, loads.root], axis=2)
        width = inputs.shape[2]
        rows = inputs.reshape(-1, count, self.inputs, width)
        loop = (centre.reshape(-1, *self.offset.shape) + self.offset) @ rows
        loop += np.eye(size, width).reshape(count, 2, width)
        forms = np.empty((len(rows), 2, width, width), dtype=complex)
        for side, blocks in enumerate((self._inverses[0] @ loop, self.right @ rows)):
            forms[:, side] = gram(blocks.reshape(len(rows), -1, width))
        if loads is not None:
            forms[:, 0, :size, :size] -= self.load_weight * loads.gram
            forms[:, 0, size:, size:] += self.load_weight * np.eye(size)
        return forms


def norms(delta: Complexes) -> Floats:
    """The spectral norms of 2x2 or 2x3 matrices given as [..., entry, point].

    They come from the sum and the difference of the singular values. Rounding costs at most 2e-8
    of the result, where those are equal, and the tests keep 1e-6 in hand.
    """
    if delta.shape[-2] > 4:
        upper, lower = np.split(delta, 2, axis=-2)
        first, second = ((row.real**2 + row.imag**2).sum(axis=-2) / 2 for row in (upper, lower))
        across = np.abs((upper * lower.conj()).sum(axis=-2))
        return np.asarray(np.sqrt(first + second + np.hypot(first - second, across)))
    a, b, c, d = (delta[..., k, :] for k in range(4))
    parts = np.ascontiguousarray(delta, dtype=complex).view(float)
    squares = np.einsum("...ep,...ep->...p", parts, parts)
    total, twice = squares[..., ::2] + squares[..., 1::2], 2 * np.abs(a * d - b * c)
    return np.asarray(np.sqrt(total + twice) + np.sqrt(np.abs(total - twice))) / 2


def converter_side(omega: Floats, delta: Complexes, error: Floats) -> Floats:
    """For each cell, the scale that holds every converter, given `Discs.delta` at the nodes and
    the models' errors [frequency, converter] in the same measure."""
    worst = cell_maximum(
        norms(delta[1:-1]).max(axis=(-2, -1)), norms(controls(omega, delta)).max(axis=(-2, -1))
    )
    return np.asarray((worst + np.maximum(error[1:-2], error[2:-1])).max(axis=1))
