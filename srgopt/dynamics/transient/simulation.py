"""The nonlinear converters and machines on the network, after a step in one load."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.modal.modes import Modes, damping_ratios, find_modes
from srgopt.dynamics.modal.spectrum import SWING_HZ
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.network.islands import free_buses
from srgopt.dynamics.transient.nonlinear import RISE_S, NonlinearLoop, SteppedLoad
from srgopt.dynamics.transient.radau import integrate
from srgopt.dynamics.transient.ringdown import slowest_mode
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.errors import Fault, InputError
from srgopt.system.point import VA, OperatingPoint
from srgopt.system.progress import Progress, quiet

if TYPE_CHECKING:
    import pandas as pd

STEP_SHARE = 1e-4
"""The default step, of the smallest rating. A larger one moves the modes that it is to show."""
RANGE_PU = 0.25
"""The run stops when a plant's current or voltage has changed in size by this much."""
MAX_STEPS, FEWEST_STEPS, BLOCK = 200_000, 250, 100
RUNAWAY_PER_S = 0.1
"""A mode that grows faster than this is what a run of half a minute shows."""
CYCLES, SWING_CYCLES = 20, 10
"""These many show an oscillation well, however slowly it decays."""
CONVERTER_TIMES_S, MIXED_TIMES_S, MACHINE_TIMES_S = (1e-3, 3.0), (5e-3, 30.0), (2e-2, 30.0)
"""The longest time step and default duration: for converters, with machines, and machines alone."""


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
    sought_mode: int
    limiter: str
    notes: tuple[str, ...]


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

    `model` must be `at` the point. The eigenvalues only set up the experiment: the time step, and
    by default the duration and the bus, which is the one that excites the sought mode best.
    """
    _check(model, bus, step_mw, step_mvar, duration_s)
    coordinates = model.coordinates(point)
    notes = model.require_covered(coordinates)
    modes = find_modes(model, coordinates)
    sought = _sought(model, modes.values)
    system = NonlinearLoop(model, coordinates)
    if step_mw is None:
        step_mw = 0.0 if step_mvar else STEP_SHARE * float(model.ratings_mva.min())
    bus = system.best_bus(modes.values[sought]) if bus is None else bus
    step_s, steps = _timing(model, modes.values, modes.values[sought], duration_s)
    load = SteppedLoad(system, point, bus, complex(step_mw, step_mvar))
    states = integrate(load.rates, load.linear, step_s, load.jacobian if load.turns else None)
    traces, limiter = _follow(system, islice(states, steps), step_s, steps, progress)
    voltage, power = traces[0], traces[0] * traces[1].conj()
    angles = np.unwrap(np.angle(voltage), axis=0)
    free = np.hstack([power.real, power.imag, np.abs(voltage), _relative(model, angles)])
    ringing = bool(model.machines) and modes.values[sought].imag > 0
    mode = slowest_mode(free[int(RISE_S / step_s) + 5 :], step_s, ringing=ringing)
    quantities = {
        "p_mw": power.real * model.ratings_mva,
        "q_mvar": power.imag * model.ratings_mva,
        "vm_pu": np.abs(voltage),
        "va_degree": coordinates[:, VA] + np.degrees(angles),
    }
    if model.follows_point:
        omega0 = model.grid.circuit.omega0
        at_bus = np.diff(angles, axis=0, prepend=0) / (step_s * omega0)
        speed = np.where(np.isnan(traces[2]), at_bus, traces[2].real)
        quantities["frequency_hz"] = (1 + speed) * omega0 / (2 * np.pi)
    return StepResponse(
        step=LoadStep(bus, step_mw, step_mvar),
        traces=_table(quantities, model.names, step_s),
        left_range=len(voltage) <= steps,
        real_per_s=None if mode is None else mode.real,
        hz=None if mode is None else mode.imag / (2 * np.pi),
        modes=modes,
        sought_mode=sought,
        limiter=limiter,
        notes=notes,
    )


def _sought(model: SmallSignalModel, values: Complexes) -> int:
    """With machines the rightmost mode is often a slow drift, and the least damped one matters."""
    inside = np.flatnonzero((values.imag > 0) & (values.imag <= model.boundary.band_end))
    if not model.machines or not len(inside) or values[0].real > RUNAWAY_PER_S:
        return 0
    return int(inside[damping_ratios(values[inside]).argmin()])


def _follow(
    system: NonlinearLoop, states: Iterator[Floats], step_s: float, steps: int, progress: Progress
) -> tuple[Complexes, str]:
    """`system.outputs` up to the last step within range, and the limiter that ended it, if any."""
    history, limiter = [system.outputs(np.zeros((system.size, 1)))], ""
    # A block of steps is read at once. The range is left within a block, and cut to the step.
    while block := list(islice(states, BLOCK)):
        z = np.column_stack(block)[: system.size]
        outputs, (last, limiter) = system.outputs(z), system.first_limit(z)
        moved = np.abs(np.abs(outputs[:2]) - np.abs(history[0][:2])).max(axis=(0, 2)) > RANGE_PU
        if moved[:last].any():
            last, limiter = int(moved.argmax()), ""
        history.append(outputs[:, :last])
        done = min(BLOCK * (len(history) - 1), steps)
        progress(f"Simulated {done * step_s:.1f} of {steps * step_s:.1f} s")
        if last < len(block):
            break
    return np.concatenate(history, axis=1), limiter


def _relative(model: SmallSignalModel, angles: Floats) -> Floats:
    """The angles, less the mean of each island whose angle is free, and so drifts."""
    free = free_buses(model.scenario, model.configuration)[model.rows]
    islands = model.scenario.network.islands[model.rows]
    together = (islands[:, None] == islands) & free
    return np.asarray(angles - angles @ together / np.maximum(together.sum(axis=0), 1))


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
    if not np.any(nodes[model.rows] >= 0):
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
    model: SmallSignalModel, values: Complexes, sought: complex, duration_s: float | None
) -> tuple[float, int]:
    """A time step that resolves every mode near the sought one, and the number of steps."""
    rate = sought.real
    fastest = np.abs(values[values.real >= min(rate, 0) - 1]).max()
    longest_s, most_s = CONVERTER_TIMES_S
    if model.machines:
        longest_s, most_s = MIXED_TIMES_S if model.plants else MACHINE_TIMES_S
    step_s = longest_s / np.ceil(max(1, longest_s * fastest / 0.7))
    if duration_s is None:
        cycles = (
            SWING_CYCLES if model.machines and sought.imag < 2 * np.pi * SWING_HZ[1] else CYCLES
        )
        shown = max(abs(rate) / (12 if rate > 0 else 6), 1e-9)
        if rate <= 0 or model.machines:
            shown = max(shown, sought.imag / (2 * np.pi * cycles))
        wanted = np.clip(1 / shown, max(0.5, FEWEST_STEPS * step_s), most_s)
        return step_s, min(int(np.ceil(wanted / step_s)), MAX_STEPS // 10)
    if duration_s > MAX_STEPS * step_s:
        cause = f"at most {MAX_STEPS * step_s:g} s can be simulated in steps of {step_s:g} s"
        raise InputError.at(model.scenario.source, "duration", cause)
    return step_s, max(1, round(duration_s / step_s))


def _table(quantities: dict[str, Floats], names: tuple[str, ...], step_s: float) -> "pd.DataFrame":
    import pandas as pd

    values = np.hstack(list(quantities.values()))
    return pd.DataFrame(
        values,
        index=pd.Index(np.round(step_s * np.arange(len(values)), 12), name="time_s"),
        columns=pd.MultiIndex.from_product([quantities, names], names=["quantity", "converter"]),
    )
