"""From a generator's records to its device, which knows where its limiters start to act."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from srgopt.dynamics.devices.blocks import BlockModel
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.devices.machines.renewables import RenewablePlant
from srgopt.dynamics.devices.machines.synchronous import SynchronousMachine
from srgopt.system.arrays import Floats
from srgopt.system.errors import Fault, InputError
from srgopt.system.machines import Machine, Record
from srgopt.system.scenario import Scenario

ON_LIMIT = 1e-6
"""A signal this near a bound, in pu, is on it: the power flow and the dispatch are no finer."""


class Binding(NamedTuple):
    """A limiter that acts at a setpoint. `signal` starts with the name of its model."""

    signal: str
    value: float
    bound: float

    @property
    def outside(self) -> bool:
        return not abs(self.value - self.bound) <= ON_LIMIT

    def __str__(self) -> str:
        if not self.outside:
            return f"the {self.signal} is on its limit of {self.bound:.4g}"
        side = "above" if self.value > self.bound else "below"
        return f"the {self.signal} is {self.value:.4g}, {side} its limit of {self.bound:.4g}"


class MachineDevice(NonlinearDevice):
    """A generator with dynamic data, per unit on its MBASE. No limiter acts in its linear model."""

    equations: BlockModel

    def __init__(self, equations: BlockModel, *, ignore_limits: bool = False) -> None:
        super().__init__(equations)
        self._ignore_limits = ignore_limits

    def margins(self, points: Floats) -> dict[str, Floats]:
        """How far inside its bounds each limited signal rests at each setpoint."""
        limits = self.equations.limits(*self._arguments(points)).items()
        every = np.zeros(len(points))
        return {name: every + np.minimum(x - low, high - x) for name, (x, low, high) in limits}

    def bindings(self, point: Floats) -> list[Binding]:
        """The limiters that are reached or passed at one setpoint."""
        found = []
        for name, limit in self.equations.limits(*self._arguments(point[None])).items():
            value, low, high = (float(np.ravel(x)[0]) for x in limit)
            if not low + ON_LIMIT < value < high - ON_LIMIT:
                found.append(Binding(name, value, high if value >= high - ON_LIMIT else low))
        return found

    def covers(self, point: Floats) -> bool:
        return self.rests(point) and (
            self._ignore_limits or not any(each.outside for each in self.bindings(point))
        )

    def rests(self, point: Floats) -> bool:
        """Whether it has a steady state at a setpoint. A set power factor has none at P = 0."""
        with np.errstate(all="ignore"):
            return bool(
                np.isfinite(self.equations.derivatives(*self._arguments(point[None]))).all()
            )

    def _arguments(self, points: Floats) -> tuple[Floats, np.ndarray, dict[str, Floats]]:
        v_bus = points[:, 2] + 0j
        x, references = self.equations.equilibrium(v_bus, points[:, 0] + 1j * points[:, 1])
        return x, v_bus, references


def machine_devices(scenario: Scenario) -> list[MachineDevice]:
    """The device of each of `scenario.machines`. Raises InputError for values that make none."""
    devices, faults, assumed = [], [], scenario.dynamics
    for machine in scenario.machines:
        base_mva = float(scenario.case.generators.base_mva[machine.row])
        settings = assumed.network_model == "dynamic", assumed.ignore_limits
        hz, stator = scenario.settings.frequency_hz, _stator(scenario, machine)
        try:
            devices.append(_device(machine.records, stator, base_mva, hz, *settings))
        except ValueError as error:
            faults.append(machine_fault(scenario, machine, str(error)))
    if faults:
        raise InputError(faults)
    return devices


def machine_fault(scenario: Scenario, machine: Machine, cause: str) -> Fault:
    """A fault at the line of the record that the cause names."""
    assert scenario.dynamic_data is not None
    record = next((x for x in machine.records if x.model in cause), machine.records[0])
    bus = scenario.case.generators.bus[machine.row]
    place = f"line {record.line}: {record.model} at bus {bus}"
    return Fault(scenario.dynamic_data.source, place, cause)


def _stator(scenario: Scenario, machine: Machine) -> complex:
    """ZR of the case, with the record's subtransient reactance or else the case's ZX."""
    units, row = scenario.case.generators, machine.row
    x_pu = (
        units.source_x_pu[row] if units.source_x_pu[row] > 0 else scenario.dynamics.generator_x_pu
    )
    return complex(np.nan_to_num(units.source_r_pu[row]), machine.records[0].named.get("Xd2", x_pu))


@lru_cache(maxsize=8192)
def _device(
    records: tuple[Record, ...],
    stator: complex,
    base_mva: float,
    frequency_hz: float,
    dynamic: bool,
    ignore_limits: bool,
) -> MachineDevice:
    by_role = {record.role: record for record in records}
    equations: BlockModel
    if records[0].model == "REGCA1":
        equations = RenewablePlant(by_role, frequency_hz, dynamic=dynamic)
    else:
        equations = SynchronousMachine(by_role, stator, base_mva, frequency_hz, dynamic=dynamic)
    assert equations.layout  # The first pass through the diagram finds what its blocks refuse.
    device = MachineDevice(equations, ignore_limits=ignore_limits)
    device.identity = repr((records, stator, base_mva, frequency_hz, dynamic, ignore_limits))
    return device


def machine_statements(scenario: Scenario) -> Iterator[str]:
    """What a scenario's dynamic data assume, in words."""
    if scenario.dynamic_data is None:
        return
    yield from scenario.dynamic_data.notes
    if scenario.machines:
        limits = "even where a signal passes one" if scenario.dynamics.ignore_limits else ""
        yield (
            f"Generators that follow their dynamic data, on MBASE: {len(scenario.machines)}. "
            f"No limiter acts in their models{limits and ', ' + limits}."
        )
    reactances = scenario.case.generators.source_x_pu
    for machine in scenario.machines:
        if machine.records[0].model == "GENCLS" and not reactances[machine.row] > 0:
            x_pu = scenario.dynamics.generator_x_pu
            yield f"{machine.name}: the case gives no ZX, so its GENCLS is behind x = {x_pu:g}."
