"""A converter's own equations, at rest with the references that it was dispatched with."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from srgopt.dynamics.devices.equations import Equations
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.point import VA, VM

AT_REST = 1e-9
"""The largest rate, per second, of a state that is taken to be at rest as it stands."""
SETTLED = 1e-11
"""Newton's method ends with a step this small."""
MOST_STEPS = 30
NUDGE = 1e-6


class TurnedEquations:
    """Equations whose bus stands at an angle, seen in the frame of that bus."""

    def __init__(self, own: Equations, degree: Floats) -> None:
        self._own, self._turn = own, np.exp(1j * np.radians(degree))

    def equilibrium(self, v_bus: Complexes, i_bus: Complexes) -> tuple[Floats, dict[str, Floats]]:
        return self._own.equilibrium(v_bus * self._turn, i_bus * self._turn)

    def derivatives(self, x: Floats, v_bus: Complexes, references: Mapping[str, Floats]) -> Floats:
        return self._own.derivatives(x, v_bus * self._turn, references)

    def current(self, x: Floats, v_bus: Complexes) -> Complexes:
        return np.asarray(self._own.current(x, v_bus * self._turn) / self._turn)


class PinnedEquations(TurnedEquations):
    """Equations whose references after the first two keep their values at `dispatched`.

    A model's own equilibrium may choose all its references anew, such as the middle of a volt-var
    curve. The plant in the field does not. Nor do its references turn with its bus, which here
    stands at `va_degree`. Only the first two are solved for, and they are NaN where that fails.
    """

    def __init__(self, own: Equations, dispatched: Floats, va_degree: Floats) -> None:
        super().__init__(own, va_degree - dispatched[VA])
        v_bus, i_bus = dispatched[VM : VM + 1] + 0j, dispatched[:1] + 1j * dispatched[1:2]
        references = list(own.equilibrium(v_bus, i_bus)[1].items())
        self._free = [key for key, _ in references[:2]]
        self._pinned = {key: float(value[0]) for key, value in references[2:]}

    def equilibrium(self, v_bus: Complexes, i_bus: Complexes) -> tuple[Floats, dict[str, Floats]]:
        x, references = super().equilibrium(v_bus, i_bus)
        unknown = np.vstack([x, *(references[key] for key in self._free)])
        nudges = NUDGE * np.hstack([np.eye(len(unknown)), -np.eye(len(unknown))])[:, :, None]
        moving = np.ones(len(v_bus), dtype=bool)
        for _ in range(MOST_STEPS):
            residual = self._residual(unknown, v_bus, i_bus)
            moving &= ~(abs(residual).max(axis=0) < AT_REST)
            if not moving.any():
                break
            ahead, behind = np.split(self._residual(unknown[:, None] + nudges, v_bus, i_bus), 2, 1)
            jacobians = ((ahead - behind) / (2 * NUDGE)).transpose(2, 0, 1)
            for k in np.flatnonzero(moving):
                with suppress(np.linalg.LinAlgError):
                    step = np.linalg.solve(jacobians[k], residual[:, k])
                    unknown[:, k] -= step
                    moving[k] = not abs(step).max() < SETTLED
        unknown[-2:, moving] = np.nan
        return unknown[:-2], self._references(unknown)

    def _references(self, unknown: Floats) -> dict[str, Floats]:
        pinned = {key: np.full(unknown.shape[1:], value) for key, value in self._pinned.items()}
        return dict(zip(self._free, unknown[-2:], strict=True)) | pinned

    def _residual(self, unknown: Floats, v_bus: Complexes, i_bus: Complexes) -> Floats:
        x, v_bus = unknown[:-2], np.broadcast_to(v_bus, unknown.shape[1:])
        with np.errstate(all="ignore"):
            missed = self.current(x, v_bus) - i_bus
            rates = self.derivatives(x, v_bus, self._references(unknown))
        return np.concatenate([rates, [missed.real, missed.imag]])
