"""The small-signal model of a whole scenario, in one configuration."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.devices.catalogue import device_for
from srgopt.dynamics.devices.device import Disconnected
from srgopt.dynamics.devices.equations import NonlinearDevice
from srgopt.dynamics.devices.machines.device import (
    MachineDevice,
    machine_devices,
    machine_fault,
    machine_statements,
)
from srgopt.dynamics.free_angle import FreeAngles, ShiftedAngles, free_angles
from srgopt.dynamics.loop import Loop, turned
from srgopt.dynamics.network.circuit import actual_buses, build_circuit, circuit_assumptions
from srgopt.dynamics.network.dynamic import DynamicNetwork
from srgopt.dynamics.network.islands import free_buses, require_forming_sources
from srgopt.dynamics.network.phasor import PhasorNetwork
from srgopt.dynamics.network.ports import NetworkDynamics
from srgopt.powerflow.holds import Holds
from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.errors import Fault, InputError
from srgopt.system.plants import OFF
from srgopt.system.point import I_D, I_Q, VA, VM, Configuration, OperatingPoint
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency

DAMPING_BAND = 0.8
"""Of the nominal frequency, where the damping rule ends by default. The network's own modes near
that frequency do not answer to the dispatch."""
LEAST_DECAY_PER_S = 0.005
"""Regions over ranges of load prove at least this decay rate: a free angle's zero lies past it."""
FRAME_RATE_PER_S = 10.0
"""How far left of the boundary a search puts the free angle's zero: clear of the slow modes."""


class SmallSignalModel:
    """The grid and its ports: the connected converters, and then the running machines.

    Arrays over ports follow the scenario's order. "Coordinates" have a row (i_d, i_q, vm_pu,
    va_degree) for each. Where the network `follows_point`, only the model `at` a point is right,
    and regions are certified on the model `over` ranges of the loads' voltages.
    """

    def __init__(self, scenario: Scenario, configuration: Configuration | None = None) -> None:
        self.scenario = scenario
        self.configuration = configuration or Configuration()
        choices = [self.configuration.choice(plant.name) for plant in scenario.converters]
        self.connected = np.flatnonzero([choice != OFF for choice in choices])
        """The place in the scenario of each connected converter."""
        self.plants = tuple(scenario.converters[k] for k in self.connected)
        machines = zip(scenario.machines, machine_devices(scenario), strict=True)
        running = {
            x: device for x, device in machines if x.row + 1 not in self.configuration.stopped
        }
        self.machines = tuple(running)
        self.devices = (
            *(device_for(scenario, scenario.converters[k], choices[k]) for k in self.connected),
            *running.values(),
        )
        self.places = np.append(
            self.connected, [len(scenario.converters) + scenario.machines.index(x) for x in running]
        ).astype(int)
        """The place of each port in the scenario's."""
        self.ports = tuple(scenario.ports[k] for k in self.places)
        self.names = tuple(port.name for port in self.ports)
        self.rows = np.array([port.bus_row for port in self.ports], dtype=int)
        self.ratings_mva = np.array([port.rating_mva for port in self.ports], dtype=float)
        self.ratings_pu = self.ratings_mva / scenario.network.base_mva
        lost_machines = scenario.lost_generators[[machine.row for machine in self.machines]]
        self.lost = np.append(scenario.lost_converters[self.connected], lost_machines)
        """The port that an outage has tripped. It keeps its place, cut off from the network."""
        pairs = zip(self.devices, self.lost, strict=True)
        self.devices = tuple(Disconnected() if lost else device for device, lost in pairs)
        self.boundary = boundary_of(scenario)
        self.follows_point = bool(actual_buses(scenario, self.configuration).any())
        """Whether loads are taken at their actual voltage, as with dynamic data or a free angle."""
        self.point: OperatingPoint | None = None
        self.load_vm_pu: Mapping[int, tuple[float, float]] | None = None
        self._near: Floats | None = None
        self._at_point: list[Floats] = []
        self.grid = self._network(None)
        self._loops: dict[bool, Loop] = {}
        self.verdicts: dict[tuple[int, bytes], Any] = {}
        """`find_modes` keeps its results here, by coordinates."""

    def _network(
        self, point: OperatingPoint | None, by_voltage: Floats | None = None
    ) -> NetworkDynamics:
        kind = PhasorNetwork if self.scenario.dynamics.network_model == "phasor" else DynamicNetwork
        circuit = build_circuit(self.scenario, self.configuration, point)
        return kind(
            circuit,
            self.rows,
            self.ratings_pu * ~self.lost,
            self.scenario.uncertainty.load,
            by_voltage,
        )

    def at(self, point: OperatingPoint) -> "SmallSignalModel":
        """The model with its loads at this power flow's voltages, and with no free angle."""
        if not self.follows_point:
            return self
        model = copy.copy(self)
        model.point, model._at_point, model._loops, model.verdicts = point, [], {}, {}
        model.grid, model.load_vm_pu, model._near = model._network(point), None, None
        return model

    @cached_property
    def load_rows(self) -> Ints:
        """The buses whose loads are taken at their actual voltage."""
        buses, actual = self.scenario.network.buses, actual_buses(self.scenario, self.configuration)
        return np.flatnonzero(actual & ((buses.load_mw != 0) | (buses.load_mvar != 0)))

    def over(
        self, load_vm_pu: Mapping[int, tuple[float, float]], near: Floats
    ) -> "SmallSignalModel":
        """The model for loads at any voltages in these ranges, by bus number.

        Its loads are in the middle of their ranges of admittance, and its grid bounds the rest.
        Its modes, at coordinates `near` these, are a guide: a certificate counts them for itself.
        """
        model, case = copy.copy(self), self.scenario.case
        model.point, model._at_point, model._loops, model.verdicts = None, [], {}, {}
        model.load_vm_pu, model._near = load_vm_pu, near
        bands = np.ones((len(case.buses), 2))
        for row in self.load_rows:
            bands[row] = load_vm_pu[int(case.buses.number[row])]
        most, least = bands.T**-2.0
        buses, units, plants = (
            np.zeros(len(x)) for x in (bands, case.generators, self.scenario.converters)
        )
        vm_pu = ((most + least) / 2) ** -0.5
        middle = OperatingPoint(vm_pu, buses, units, units, plants, plants, buses)
        model.grid = model._network(middle, (most - least) / (most + least))
        if self.decay < LEAST_DECAY_PER_S:
            model.boundary = replace(self.boundary, min_decay_per_s=LEAST_DECAY_PER_S)
        return model

    def unturned(self) -> "SmallSignalModel":
        """A model `over` its loads in the fixed frame, as plain discs see it. Its slowest modes
        mean nothing, since setpoints that are no power flow move the free angle's zero."""
        model = copy.copy(self)
        model._near, model._loops, model.verdicts = None, {}, {}
        return model

    @property
    def free_ports(self) -> Bools:
        """[port, island], for the islands whose angle is free in a model `over` its loads."""
        free = None
        if self._near is not None and self.names:
            free = (self._loops.get(False) or self.loop(self.linearise(self._near))).free
        return free.members if free else np.zeros((len(self.names), 0), dtype=bool)

    @property
    def decay(self) -> float:
        """The least decay rate, in 1/s. Modes are judged by `boundary`, which may demand more."""
        return self.boundary.min_decay_per_s

    def coordinates(self, point: OperatingPoint) -> Floats:
        """The ports' coordinates at an operating point."""
        return point.at_ports(self.ports)

    def with_load_error(self, share: float) -> "SmallSignalModel":
        """The model whose certificates allow each load to be off by this share."""
        box = self.scenario.uncertainty.model_copy(update={"load": share})
        return SmallSignalModel(replace(self.scenario, uncertainty=box), self.configuration)

    def pinned(self, dispatch: OperatingPoint, state: OperatingPoint) -> "SmallSignalModel":
        """The model for a state that an outage or an error leads to, with all references held."""
        rows = zip(self.devices, self.coordinates(dispatch), self.coordinates(state), strict=True)
        devices = tuple(device.pinned(before, after) for device, before, after in rows)
        if devices == self.devices:
            return self
        model = copy.copy(self)
        model.devices, model._at_point, model.verdicts = devices, [], {}
        return model

    def judged_by(self, boundary: StabilityBoundary) -> "SmallSignalModel":
        """The same model, with its modes judged by another boundary."""
        if boundary == self.boundary:
            return self
        model = copy.copy(self)
        model.boundary, model.verdicts = boundary, {}
        return model

    def uncovered(self, coordinates: Floats) -> list[str]:
        """The converters whose models may not be used at these coordinates."""
        rows = zip(self.names, self.devices, coordinates, strict=True)
        return [name for name, device, row in rows if not device.covers(row[:VA])]

    def require_covered(self, coordinates: Floats) -> tuple[str, ...]:
        """Raise InputError unless every model may be used here. Gives a note on each limiter that
        binds and is let pass."""
        scenario, count = self.scenario, len(self.plants)
        cause = "its setpoint is beyond what its model covers"
        faults, notes = [], []
        for k, (name, device) in enumerate(zip(self.names, self.devices, strict=True)):
            if isinstance(device, MachineDevice):
                refused, passed = device.objections(coordinates[k, :VA])
                faults += [machine_fault(scenario, self.machines[k - count], x) for x in refused]
                notes += [f"{name}: {text}." for text in passed]
            elif not device.covers(coordinates[k, :VA]):
                faults.append(Fault(scenario.source, f"converter {name}", cause))
        if faults:
            raise InputError(faults)
        return tuple(notes)

    def linearise(self, coordinates: Floats) -> list[Floats]:
        """Each converter's [[A, B], [C, D]] in the grid's frame.

        Coordinates [converter, point, 4] give each converter a matrix for each of its points.
        """
        if self.point is not None and np.array_equal(coordinates, self.coordinates(self.point)):
            self._at_point = self._at_point or self._linearised(coordinates)
            return list(self._at_point)
        return self._linearised(coordinates)

    def _linearised(self, coordinates: Floats) -> list[Floats]:
        matrices: list[Floats] = [np.zeros(0)] * len(self.devices)
        for device in dict.fromkeys(self.devices):
            same = [k for k, other in enumerate(self.devices) if other is device]
            points = coordinates[same].reshape(-1, 4)
            batch = turned(device.state_space(points[:, :VA]).matrix, points[:, VA])
            for k, own in zip(same, np.split(batch, len(same)), strict=True):
                matrices[k] = own.reshape(*coordinates.shape[1:-1], *batch.shape[1:])
        return matrices

    def loop(self, converters: list[Floats], *, reduced: bool = False) -> Loop:
        """The wiring of these converters to the network, or to its reduced model."""
        if reduced not in self._loops:
            free = self._free_angles()
            network = self.grid.reduced if reduced and not free else self.grid.descriptor
            self._loops[reduced] = Loop(network, [len(matrix) - 2 for matrix in converters], free)
        return self._loops[reduced]

    def _free_angles(self) -> FreeAngles | None:
        at = self._near if self.point is None else self.coordinates(self.point)
        if at is None:
            return None
        free = free_buses(self.scenario, self.configuration)[self.rows] & ~self.lost
        for name, device, is_free in zip(self.names, self.devices, free, strict=True):
            if is_free and not isinstance(device, NonlinearDevice):
                cause = (
                    "scans do not say how a plant follows the frequency of an island, so its "
                    "island needs an infinite bus or an ideal source"
                )
                raise InputError.at(self.scenario.source, f"converter {name}", cause)
        terminals = np.array([at[:, VM], at[:, I_D] + 1j * at[:, I_Q]])
        terminals *= np.exp(1j * np.radians(at[:, VA]))
        islands = np.where(free, self.scenario.network.islands[self.rows], -1)
        network = self.grid.descriptor
        found = free_angles(network, self.linearise(at), terminals, self.ratings_pu, islands)
        if found is None or self.point is not None:
            return found
        voltages = terminals[0] * np.sqrt(self.ratings_pu)
        return ShiftedAngles.of(found, network, voltages, self.decay + FRAME_RATE_PER_S)

    @cached_property
    def assumptions(self) -> tuple[str, ...]:
        """What the model assumes, in words."""
        own = (
            f"{name}: {text}"
            for name, device in zip(self.names, self.devices, strict=True)
            for text in device.assumptions
        )
        network = circuit_assumptions(self.scenario, self.configuration)
        return (*network, *machine_statements(self.scenario), *own)


Model = SmallSignalModel
"""Its name in release 0.1."""


def boundary_of(scenario: Scenario) -> StabilityBoundary:
    """The boundary that a scenario's `[stability]` table demands."""
    wanted = scenario.stability
    hz = wanted.damping_up_to_hz or DAMPING_BAND * scenario.settings.frequency_hz
    return StabilityBoundary(wanted.min_decay_per_s, wanted.min_damping_ratio, 2 * np.pi * hz)


def models_for(
    scenario: Scenario, configuration: Configuration, outages: Sequence[Contingency] = ()
) -> list[SmallSignalModel]:
    """The model of the intact network, and then one for each outage."""
    require_forming_sources(scenario)
    cases = [scenario, *(scenario.after(outage) for outage in outages)]
    return [SmallSignalModel(case, configuration) for case in cases]


def hold_forms(scenario: Scenario) -> Holds:
    """For each (converter, choice), what its controls keep through an outage."""
    return {
        (plant.name, choice): device_for(scenario, plant, choice).hold
        for plant in scenario.converters
        for choice in plant.choices
        if choice != OFF
    }
