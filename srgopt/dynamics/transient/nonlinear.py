"""The nonlinear equations of the closed loop, and of a step in one of its loads."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from srgopt.dynamics.devices.blocks import BlockModel
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.devices.limiters import ON_LIMIT, margin
from srgopt.dynamics.loop import real_form
from srgopt.dynamics.modal.spectrum import speed_state
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.pencil import Pencil
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.point import I_D, I_Q, VA, VM, OperatingPoint

RISE_S = 0.004
"""The load's current rises smoothly over this time: behind inductors alone it cannot jump."""
TURNING_S = 0.05
"""Where loads turn with their buses, the step's current follows its bus's angle with this lag."""
NUDGE = 1e-6
COLUMNS = 256
"""Of a Jacobian, which are differenced at once."""


class NonlinearLoop:
    """E·dz/dt = f(z), where z is the change of the variables of the closed loop's whole pencil.

    Each plant works in the frame in which its bus voltage starts at angle 0. The pencil scales its
    states, like its port, by the root of its rating.
    """

    def __init__(self, model: SmallSignalModel, coordinates: Floats) -> None:
        self._matrices = model.linearise(coordinates)
        self._loop, network = model.loop(self._matrices), model.grid.descriptor
        self.linear = self._loop.whole(self._matrices)
        self.model, self.size = model, self.linear.a.shape[0]
        self._network, self._scale = real_form(network.a).tocsr(), np.sqrt(model.ratings_pu)
        ports = network.b.toarray() * np.exp(1j * np.radians(coordinates[:, VA]))
        # Row k is real on the d and q rows of its bus, so that a product gives a complex number.
        pairs = np.kron(ports, np.array([[1], [-1j]])).T
        self._read = pairs.conj().T / self._scale
        self._write = pairs.T * self._scale
        self._voltage = coordinates[:, VM] + 0j
        self._current = coordinates[:, I_D] + 1j * coordinates[:, I_Q]
        self._groups = []
        for device in dict.fromkeys(model.devices):
            assert isinstance(device, NonlinearDevice)
            same = np.flatnonzero([other is device for other in model.devices])
            rest, references = device.equations.equilibrium(
                self._voltage[same], self._current[same]
            )
            rows = np.column_stack([self._loop.states[k] for k in same])
            self._groups.append((device, same, rows, rest[:, None], references))
        self._free = [room > ON_LIMIT for *_, room in self._margins(np.zeros((self.size, 1)))]

    def _voltages(self, z: Floats) -> Complexes:
        return np.asarray(self._voltage + z[: len(self._read)].T @ self._read)

    def rates(self, z: Floats) -> Floats:
        """f, for each column of z."""
        result, size, voltage = np.empty_like(z), self._network.shape[0], self._voltages(z)
        current = np.empty_like(voltage)
        for device, same, rows, rest, references in self._groups:
            x = rest + z[rows].swapaxes(1, 2) / self._scale[same]
            own = device.equations.derivatives(x, voltage[:, same], references)
            result[rows] = (own * self._scale[same]).swapaxes(1, 2)
            current[:, same] = device.equations.current(x, voltage[:, same])
        result[:size] = self._network @ z[:size] + (self._write @ (current - self._current).T).real
        return result

    def outputs(self, z: Floats) -> Complexes:
        """Voltages, injected currents, and speeds or else NaN, as [3, column of z, plant]."""
        voltage = self._voltages(z)
        current, speed = np.empty_like(voltage), np.full(voltage.shape, np.nan)
        for device, same, rows, rest, _ in self._groups:
            x = rest + z[rows].swapaxes(1, 2) / self._scale[same]
            current[:, same] = device.equations.current(x, voltage[:, same])
            if (state := speed_state(device)) is not None:
                speed[:, same] = x[state]
        return np.array([voltage, current, speed])

    def _margins(self, z: Floats) -> Iterator[tuple[str, str, Floats]]:
        """For each plant and limiter, how far from it each column of z is."""
        voltage = self._voltages(z)
        for device, same, rows, rest, references in self._groups:
            if isinstance(own := device.own_equations, BlockModel):
                x = rest + z[rows].swapaxes(1, 2) / self._scale[same]
                for signal, limit in own.limits(x, voltage[:, same], references).items():
                    room = np.broadcast_to(margin(limit), x.shape[1:])
                    for k, column in zip(same, room.T, strict=True):
                        yield self.model.names[k], signal, column

    def first_limit(self, z: Floats) -> tuple[int, str]:
        """The first column of z that is past a limiter which was free at rest, and its name."""
        passed = [
            (int(np.argmax(room < 0)), f"the {signal} of {plant}")
            for (plant, signal, room), free in zip(self._margins(z), self._free, strict=True)
            if free and np.any(room < 0)
        ]
        return min(passed, default=(z.shape[1], ""))

    def best_bus(self, mode: complex) -> int:
        """The bus at which a current excites the mode most."""
        nodes = self.model.grid.circuit.nodes
        left = np.abs(self._loop.pencil(self._matrices).refine(mode)[2][: 2 * (nodes.max() + 1)])
        node = np.hypot(left[::2], left[1::2]).argmax()
        return int(self.model.scenario.network.buses.number[nodes == node][0])


class SteppedLoad:
    """The loop with more load at a bus. If that `turns` with its bus, its angle is a last state."""

    def __init__(
        self, loop: NonlinearLoop, point: OperatingPoint, bus: int, power_mva: complex
    ) -> None:
        network = loop.model.scenario.network
        row = int(network.rows([bus])[0])
        self._loop, self._place = loop, 2 * int(loop.model.grid.circuit.nodes[row])
        self._voltage = point.vm_pu[row] * np.exp(1j * np.radians(point.va_degree[row]))
        self._drawn = np.conj(power_mva / network.base_mva / self._voltage)
        self.turns, self.linear = loop.model.follows_point, loop.linear
        if self.turns:
            e = sparse.block_diag([loop.linear.e, [[TURNING_S]]], format="csc")
            self.linear = Pencil(e, self.jacobian(0.0, np.zeros(loop.size + 1)))

    def rates(self, times: Floats, z: Floats) -> Floats:
        d, q = self._place, self._place + 1
        result = self._loop.rates(z[: self._loop.size])
        drawn = self._drawn * np.sin(np.pi / 2 * np.minimum(times / RISE_S, 1)) ** 2
        if self.turns:
            turn = np.exp(1j * z[-1])
            drawn, behind = drawn * turn, (1 + (z[d] + 1j * z[q]) / self._voltage) / turn
            result = np.vstack([result, behind.imag])
        result[d] -= drawn.real
        result[q] -= drawn.imag
        return result

    def jacobian(self, time_s: float, z: Floats) -> sparse.csc_array:
        """Of `rates`. As an island drifts, the one at rest soon serves Newton's method no more."""
        columns = []
        for first in range(0, len(z), COLUMNS):
            nudges = NUDGE * np.eye(len(z), min(COLUMNS, len(z) - first), -first)
            times = np.full(nudges.shape[1], time_s)
            ahead, behind = (self.rates(times, z[:, None] + x) for x in (nudges, -nudges))
            columns.append(sparse.csc_array((ahead - behind) / (2 * NUDGE)))
        return sparse.csc_array(sparse.hstack(columns))
