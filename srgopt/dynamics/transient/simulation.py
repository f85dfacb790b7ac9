"""The nonlinear converters on the dynamic network, after a step in one load."""

from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.loop import real_form
from srgopt.dynamics.modal.modes import Modes, find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.transient.radau import integrate
from srgopt.dynamics.transient.ringdown import slowest_mode
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.errors import Fault, InputError
from srgopt.system.point import I_D, I_Q, VA, VM, OperatingPoint
from srgopt.system.progress import Progress, quiet

if TYPE_CHECKING:
    import pandas as pd

RISE_S = 0.004
"""The load's current rises smoothly over this time: behind inductors alone it cannot jump."""
STEP_SHARE = 1e-4
"""The default step, of the smallest rating. A larger one moves the modes that it is to show."""
RANGE_PU = 0.25
"""The run stops when a converter's current or voltage has changed in size by this much."""
MAX_STEPS = 200_000


@dataclass(frozen=True)
class LoadStep:
    """More load at a bus from t = 0: the constant current that draws this power at first."""

    bus: int
    p_mw: float
    q_mvar: float


class StepResponse(NamedTuple):
    """What a run gives. `studies.simulate.Simulation` describes each field."""

    step: LoadStep
    traces: "pd.DataFrame"
    left_range: bool
    real_per_s: float | None
    hz: float | None
    modes: Modes


def simulate_step(
    model: SmallSignalModel,
    point: OperatingPoint,
    *,
    bus: int | None = None,
    step_mw: float | None = None,
    step_mvar: float = 0.0,
    duration_s: float | None = None,
    progress: Progress = quiet,
) -> StepResponse:
    """The response to a load step, from rest at `point`.

    The eigenvalues only set up the experiment: the time step, and by default the duration and
    the bus, which is the one that excites the rightmost mode best.
    """
    _check(model, bus, step_mw, step_mvar, duration_s)
    coordinates = model.coordinates(point)
    modes = find_modes(model, coordinates)
    system = _System(model, coordinates)
    if step_mw is None:
        step_mw = 0.0 if step_mvar else STEP_SHARE * min(p.rating_mva for p in model.plants)
    step = LoadStep(system.best_bus(modes.values[0]) if bus is None else bus, step_mw, step_mvar)
    step_s, steps = _timing(model, modes.values, duration_s)
    push = system.push(step, point)

    def rates(times: Floats, z: Floats) -> Floats:
        risen = np.sin(np.pi / 2 * np.minimum(times / RISE_S, 1)) ** 2
        return system.rates(z) + np.outer(push, risen)

    states = islice(integrate(rates, system.linear, step_s), steps)
    history = [system.terminals(np.zeros((len(push), 1)))]
    # A block of steps is read at once. The range is left within a block, and cut to the step.
    while block := list(islice(states, 100)):
        history.append(system.terminals(np.column_stack(block)))
        done = min(100 * (len(history) - 1), steps)
        progress(f"Simulated {done * step_s:.1f} of {steps * step_s:.1f} s")
        if np.abs(np.abs(history[-1]) - np.abs(history[0])).max() > RANGE_PU:
            break
    terminals = np.concatenate(history, axis=1)
    outside = np.abs(np.abs(terminals) - np.abs(terminals[:, :1])).max(axis=(0, 2)) > RANGE_PU
    voltage, current = terminals[:, : outside.argmax() if outside.any() else None]
    power = voltage * current.conj()
    free = np.hstack([power.real, power.imag, np.abs(voltage), np.angle(voltage)])
    mode = slowest_mode(free[int(RISE_S / step_s) + 5 :], step_s)
    return StepResponse(
        step=step,
        traces=_table(model, step_s, voltage, power, coordinates[:, VA]),
        left_range=len(voltage) <= steps,
        real_per_s=None if mode is None else mode.real,
        hz=None if mode is None else mode.imag / (2 * np.pi),
        modes=modes,
    )


class _System:
    """E·dz/dt = f(z), where z is the change of the states of the closed loop's pencil.

    Each converter works in the frame in which its bus voltage starts at angle 0. The pencil
    scales its states, like its port, by the root of its rating.
    """

    def __init__(self, model: SmallSignalModel, coordinates: Floats) -> None:
        converters = model.linearise(coordinates)
        loop, network = model.loop(converters), model.grid.descriptor
        self.linear = loop.pencil(converters)
        self._model, self._network = model, real_form(network.a).tocsr()
        base = model.scenario.ratings_mva[model.connected] / model.scenario.network.base_mva
        self._scale = np.sqrt(base)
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
            rows = np.column_stack([loop.states[k] for k in same])
            self._groups.append((device.equations, same, rows, rest[:, None], references))

    def rates(self, z: Floats) -> Floats:
        """f, for each column of z."""
        result, size = np.empty_like(z), self._network.shape[0]
        voltage, current = self.terminals(z)
        for equations, same, rows, rest, references in self._groups:
            x = rest + z[rows].swapaxes(1, 2) / self._scale[same]
            own = equations.derivatives(x, voltage[:, same], references) * self._scale[same]
            result[rows] = own.swapaxes(1, 2)
        result[:size] = self._network @ z[:size] + (self._write @ (current - self._current).T).real
        return result

    def terminals(self, z: Floats) -> Complexes:
        """The voltages and the injected currents, as [2, column of z, converter]."""
        voltage = self._voltage + z[: len(self._read)].T @ self._read
        current = np.empty_like(voltage)
        for equations, same, rows, rest, _ in self._groups:
            x = rest + z[rows].swapaxes(1, 2) / self._scale[same]
            current[:, same] = equations.current(x, voltage[:, same])
        return np.array([voltage, current])

    def best_bus(self, mode: complex) -> int:
        """The bus at which a current excites the mode most."""
        nodes = self._model.grid.circuit.nodes
        left = np.abs(self.linear.refine(mode)[2][: 2 * (nodes.max() + 1)])
        node = np.hypot(left[::2], left[1::2]).argmax()
        return int(self._model.scenario.network.buses.number[nodes == node][0])

    def push(self, step: LoadStep, point: OperatingPoint) -> Floats:
        """What the whole step adds to f."""
        network = self._model.scenario.network
        row = int(network.rows([step.bus])[0])
        voltage = point.vm_pu[row] * np.exp(1j * np.radians(point.va_degree[row]))
        drawn = np.conj(complex(step.p_mw, step.q_mvar) / network.base_mva / voltage)
        result, node = np.zeros(self.linear.a.shape[0]), self._model.grid.circuit.nodes[row]
        result[2 * node : 2 * node + 2] = -drawn.real, -drawn.imag
        return result


def _check(
    model: SmallSignalModel,
    bus: int | None,
    step_mw: float | None,
    step_mvar: float,
    duration_s: float | None,
) -> None:
    numbers, nodes = model.scenario.network.buses.number, model.grid.circuit.nodes
    faults = [
        (f"converter {name}", "it is known by scans only, and has no equations to simulate")
        for name, device in zip(model.names, model.devices, strict=True)
        if not isinstance(device, NonlinearDevice)
    ]
    if not np.any(nodes[model.scenario.converter_rows[model.connected]] >= 0):
        faults.append(("converter", "none is connected, away from the infinite bus, to simulate"))
    if bus is not None and bus not in numbers:
        faults.append(("bus", f"the network has no bus {bus}"))
    elif bus is not None and bus not in numbers[nodes >= 0]:
        faults.append(("bus", f"bus {bus} is the infinite bus or is dead: a step moves nothing"))
    if not np.isfinite([step_mw or 0, step_mvar]).all() or step_mw == step_mvar == 0:
        faults.append(("step", "the load step must be finite and not 0"))
    if duration_s is not None and not 0 < duration_s < np.inf:
        faults.append(("duration", f"it must be a positive number of seconds, not {duration_s:g}"))
    if faults:
        raise InputError(Fault(model.scenario.source, *fault) for fault in faults)


def _timing(
    model: SmallSignalModel, values: Complexes, duration_s: float | None
) -> tuple[float, int]:
    """A time step that resolves every mode near the rightmost, and the number of steps."""
    rate = values[0].real
    fastest = np.abs(values[values.real >= min(rate, 0) - 1]).max()
    step_s = 1e-3 / np.ceil(max(1, 1e-3 * fastest / 0.7))
    if duration_s is None:
        # Twenty cycles show a decaying oscillation well, however slowly it decays.
        enough = 12 / rate if rate > 0 else 1 / max(-rate / 6, values[0].imag / (40 * np.pi), 1e-9)
        wanted = np.clip(enough, 0.5, 3)
        return step_s, min(int(np.ceil(wanted / step_s)), MAX_STEPS // 10)
    if duration_s > MAX_STEPS * step_s:
        cause = f"at most {MAX_STEPS * step_s:g} s can be simulated in steps of {step_s:g} s"
        raise InputError.at(model.scenario.source, "duration", cause)
    return step_s, max(1, round(duration_s / step_s))


def _table(
    model: SmallSignalModel, step_s: float, voltage: Complexes, power: Complexes, va_degree: Floats
) -> "pd.DataFrame":
    import pandas as pd

    ratings = model.scenario.ratings_mva[model.connected]
    quantities = {
        "p_mw": power.real * ratings,
        "q_mvar": power.imag * ratings,
        "vm_pu": np.abs(voltage),
        "va_degree": va_degree + np.degrees(np.unwrap(np.angle(voltage), axis=0)),
    }
    return pd.DataFrame(
        np.hstack(list(quantities.values())),
        index=pd.Index(np.round(step_s * np.arange(len(voltage)), 12), name="time_s"),
        columns=pd.MultiIndex.from_product(
            [quantities, model.names], names=["quantity", "converter"]
        ),
    )
