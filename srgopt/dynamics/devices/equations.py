"""The protocol for a converter's nonlinear equations, and the device that follows from them."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

import numpy as np

from srgopt.dynamics.devices.device import Device, StateSpace
from srgopt.system.arrays import Complexes, Floats

STEP = 3e-5
"""Of the central differences. Converter equations are nearly quadratic, so they are near exact."""


@runtime_checkable
class Equations(Protocol):
    """A converter's nonlinear equations, per unit on its rating, in the grid's dq frame.

    States lie along the first axis of `x`. Every other axis is a batch, which NumPy broadcasts.
    """

    def equilibrium(self, v_bus: Complexes, i_bus: Complexes) -> tuple[Floats, dict[str, Floats]]:
        """The states and the references at rest, for a bus voltage and an injected current."""

    def derivatives(self, x: Floats, v_bus: Complexes, references: Mapping[str, Floats]) -> Floats:
        """dx/dt, per second."""

    def current(self, x: Floats, v_bus: Complexes) -> Complexes:
        """The current injected into the bus."""


class NonlinearDevice(Device):
    """A device whose linear model is the derivative of its nonlinear equations."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations

    @property
    def own_equations(self) -> Equations:
        """The equations as they were written, with no checks on what they take and give."""
        return self.equations

    def _rest(self, points: Floats) -> tuple[Complexes, Floats, dict[str, Floats]]:
        v_bus = points[:, 2] + 0j
        return v_bus, *self.equations.equilibrium(v_bus, points[:, 0] + 1j * points[:, 1])

    def references(self, points: Floats) -> dict[str, Floats]:
        return self._rest(points)[2]

    def sent(self, coordinates: Floats) -> dict[str, float]:
        """A reference such as an angle, or a part of a phasor, turns with the bus."""
        i_d, i_q, vm, degree = coordinates[:, None]
        turn = np.exp(1j * np.radians(degree))
        references = self.equations.equilibrium(vm * turn, (i_d + 1j * i_q) * turn)[1]
        return {key: float(value[0]) for key, value in references.items()}

    def state_space(self, points: Floats) -> StateSpace:
        v_bus, x, references = self._rest(points)
        size = len(x)
        nudges = STEP * np.hstack([np.eye(size + 2), -np.eye(size + 2)])[:, :, None]
        moved_x = x[:, None] + nudges[:size]
        moved_v = v_bus + nudges[size] + 1j * nudges[size + 1]
        drawn = -self.equations.current(moved_x, moved_v)
        rates = self.equations.derivatives(moved_x, moved_v, references)
        values = np.concatenate([rates, [drawn.real, drawn.imag]])
        slopes = (values[:, : size + 2] - values[:, size + 2 :]) / (2 * STEP)
        return StateSpace(np.ascontiguousarray(slopes.transpose(2, 0, 1)))
