"""From a generator's records to its device, which knows where its limiters start to act."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from srgopt.dynamics.devices.blocks import BlockModel
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.devices.limiters import bindings, margin, resting
from srgopt.dynamics.devices.machines.renewables import RenewablePlant
from srgopt.dynamics.devices.machines.synchronous import SynchronousMachine
from srgopt.system.arrays import Floats
from srgopt.system.errors import Fault, InputError
from srgopt.system.machines import Machine, Record
from srgopt.system.scenario import Scenario

_LIMIT_REMEDY = (
    "Change the dispatch or the record, or set ignore_limits = true under [dynamics] "
    "(--ignore-limits)"
)


class MachineDevice(NonlinearDevice):
    """A generator with dynamic data, per unit on its MBASE. No limiter acts in its linear model."""

    equations: BlockModel

    def __init__(self, equations: BlockModel, *, ignore_limits: bool = False) -> None:
        super().__init__(equations)
        self._ignore_limits = ignore_limits

    def margins(self, points: Floats) -> dict[str, Floats]:
        """How far inside its bounds each limited signal rests at each setpoint."""
        limits = resting(self.equations, points).limits
        return {name: np.zeros(len(points)) + margin(limit) for name, limit in limits.items()}

    def limiter_margins(self, points: Floats) -> dict[str, Floats]:
        return {} if self._ignore_limits else self.margins(points)

    def past_knee(self, points: Floats) -> Floats:
        """At each setpoint, as `Rotor.past_knee`. The linear model has a kink where that is 0."""
        if not isinstance(self.equations, SynchronousMachine):
            return -np.ones(len(points))
        states = resting(self.equations, points).states
        return np.asarray(np.zeros(len(points)) + self.equations.rotor.past_knee(states))

    def objections(self, point: Floats) -> tuple[list[str], list[str]]:
        """Why the model may not be used at a setpoint, and the limiters that bind but may pass."""
        blocks = resting(self.equations, point[None])
        if not np.isfinite(sum(blocks.rates.values())).all():
            return ["its equations have no steady state at this power flow"], []
        refused, passed = [], []
        for binding in bindings(blocks):
            if binding.outside and not self._ignore_limits:
                refused.append(f"at this power flow {binding}. {_LIMIT_REMEDY}")
            else:
                passed.append(f"{binding}, but is modelled as free to move")
        return refused, passed

    def covers(self, point: Floats) -> bool:
        return not self.objections(point)[0]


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
    """ZR of the case, with the record's subtransient reactance or else the case's ZX.

    On the dynamic network it has the least resistance of any inductor there.
    """
    units, assumed = scenario.case.generators, scenario.dynamics
    r_pu, x_pu = np.nan_to_num([units.source_r_pu[machine.row], units.source_x_pu[machine.row]])
    x_pu = machine.records[0].named.get("Xd2", x_pu if x_pu > 0 else assumed.generator_x_pu)
    if assumed.network_model == "dynamic":
        r_pu = max(r_pu, assumed.min_r_over_x * x_pu)
    return complex(r_pu, x_pu)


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
