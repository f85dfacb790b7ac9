"""The stability boundary: the curve in the s-plane that every mode must lie left of."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from srgopt.system.arrays import Complexes, Floats


@dataclass(frozen=True)
class StabilityBoundary:
    """The curve s = -decay(omega) + j*omega. Frequencies are in rad/s, and rates in 1/s."""

    min_decay_per_s: float

    def decay(self, omega: ArrayLike) -> Floats:
        """The decay rate that a mode of each frequency must reach."""
        return np.full(np.shape(omega), self.min_decay_per_s)

    def at(self, omega: ArrayLike) -> Complexes:
        """The curve's points at these frequencies."""
        return np.asarray(-self.decay(omega) + 1j * np.asarray(omega))

    def excess(self, modes: ArrayLike) -> Floats:
        """How far right of the curve each mode is. A mode meets the rule if this is negative."""
        return np.asarray(np.real(modes) + self.decay(np.imag(modes)))

    def excess_slopes(self, modes: Complexes, slopes: Complexes) -> Floats:
        """The slopes of `excess`, given those of the modes as [mode, ...]."""
        return slopes.real

    def distance(self, poles: ArrayLike) -> Floats:
        """How far each pole is from the nearest point of the curve."""
        return np.abs(self.excess(poles))

    @property
    def rule(self) -> str:
        """What every mode does, in words that follow "every mode"."""
        return f"decays at {self.min_decay_per_s:g} 1/s or faster"
