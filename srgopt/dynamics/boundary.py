"""The stability boundary: the curve in the s-plane that every mode must lie left of."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from srgopt.system.arrays import Complexes, Floats

STEP_WIDTH = 1e-3
"""A step of the curve leans by this, in rad/s and to the strict side, so that frequency alone
names each of its points."""


class Indentation(NamedTuple):
    """A band in which the curve passes further left than the rule needs, clear of a pole."""

    low: float
    high: float
    decay: float


@dataclass(frozen=True)
class StabilityBoundary:
    """The curve s = -decay(omega) + j*omega, of straight legs. It mirrors about the real axis.

    Up to `band_end`, decay = max(min_decay_per_s, omega*zeta/sqrt(1 - zeta^2)). Above, it steps
    back to min_decay_per_s. Frequencies are in rad/s, and rates in 1/s.
    """

    min_decay_per_s: float = 0.0
    min_damping_ratio: float = 0.0
    band_end: float = 0.0
    indentations: tuple[Indentation, ...] = ()

    @cached_property
    def _vertices(self) -> tuple[Floats, Floats]:
        """Frequencies from 0, and the decay rate at each. The last rate holds from there on."""
        least, zeta, end = self.min_decay_per_s, self.min_damping_ratio, self.band_end
        slope, points = zeta / math.sqrt(1 - zeta**2), {0.0: least}
        if slope * end > least:
            points |= {least / slope: least, end: slope * end, end + STEP_WIDTH: least}
        for low, high, decay in self.indentations:
            omega, rate = np.array(sorted(points.items())).T
            feet = [max(low - STEP_WIDTH, 0.0), high + STEP_WIDTH]
            rates = np.interp(feet, omega, rate).tolist()
            under = [points.pop(each) for each in omega if feet[0] <= each <= feet[1]]
            points |= dict(zip(feet, rates, strict=True))
            top = [low if feet[0] else 0.0, high]
            points |= dict.fromkeys(top, max(decay, *rates, *under))
        omega, rate = np.array(sorted(points.items())).T
        return omega, rate

    @property
    def corners(self) -> Floats:
        """The frequencies above 0 at which the curve bends. A straight line has none."""
        return self._vertices[0][1:]

    @property
    def straight_from(self) -> float:
        """From this frequency on, the curve is `line`."""
        return float(self._vertices[0][-1])

    @property
    def line(self) -> "StabilityBoundary":
        """The boundary of the decay rate alone."""
        return StabilityBoundary(self.min_decay_per_s)

    def indented(self, *indentations: Indentation) -> "StabilityBoundary":
        return replace(self, indentations=(*self.indentations, *indentations))

    def implies(self, other: "StabilityBoundary") -> bool:
        """Whether a mode left of this curve is left of the other too."""
        omega = np.union1d(self._vertices[0], other._vertices[0])
        return bool(np.all(self.decay(omega) >= other.decay(omega) - 1e-12))

    def decay(self, omega: ArrayLike) -> Floats:
        """The decay rate that a mode of each frequency must reach."""
        return np.asarray(np.interp(np.abs(omega), *self._vertices))

    def at(self, omega: ArrayLike) -> Complexes:
        """The curve's points at these frequencies."""
        return np.asarray(-self.decay(omega) + 1j * np.asarray(omega))

    def excess(self, modes: ArrayLike) -> Floats:
        """Each mode's distance from the curve, negative on its left, where modes meet the rule."""
        modes = np.asarray(modes)
        across = np.asarray(modes.real + self.decay(modes.imag))
        if not len(self.corners):
            return across
        return np.asarray(np.sign(across) * np.abs(self._from_curve(modes)))

    def excess_slopes(self, modes: Complexes, slopes: Complexes) -> Floats:
        """The slopes of `excess`, given those of the modes as [mode, ...]."""
        if not len(self.corners):
            return slopes.real
        excess = self.excess(modes)
        normal = np.where(excess == 0, 1, self._from_curve(modes) / np.where(excess, excess, 1))
        return np.asarray((normal.conj() * slopes.T).T.real)

    def distance(self, poles: ArrayLike) -> Floats:
        """How far each pole is from the nearest point of the curve."""
        return np.abs(self.excess(poles))

    def worst_first(self, modes: Complexes) -> Complexes:
        """The modes, in falling order of `excess`."""
        return modes[np.argsort(-self.excess(modes), kind="stable")]

    def _from_curve(self, modes: Complexes) -> Complexes:
        """Each mode less the curve's nearest point."""
        starts = self.at(self._vertices[0])
        legs = np.diff(starts)
        directions, lengths = np.append(legs / np.abs(legs), 1j), np.append(np.abs(legs), np.inf)
        offsets = (modes.real + 1j * np.abs(modes.imag))[..., None] - starts
        gaps = offsets - np.clip((offsets * directions.conj()).real, 0, lengths) * directions
        gap = np.take_along_axis(gaps, np.abs(gaps).argmin(axis=-1)[..., None], -1)[..., 0]
        return np.where(modes.imag < 0, gap.conj(), gap)

    def measure(self, mode: complex) -> str:
        """The mode's real part in words, or its damping ratio if only that can break the rule."""
        if self.min_damping_ratio and mode.real < -self.min_decay_per_s:
            return f"a damping ratio of {-mode.real / abs(mode):.2%}"
        return f"a real part of {mode.real:+.2f} 1/s"

    @property
    def rule(self) -> str:
        """What every mode does, in words that follow "every mode"."""
        text = f"decays at {self.min_decay_per_s:g} 1/s or faster"
        if self.min_damping_ratio:
            text += f", with {100 * self.min_damping_ratio:g}% damping or more"
            text += f" up to {self.band_end / (2 * math.pi):g} Hz"
        return text
