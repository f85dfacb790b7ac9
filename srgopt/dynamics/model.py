"""The small-signal model of a whole scenario, in one configuration."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.devices.catalogue import device_for
from srgopt.dynamics.loop import Loop, turned
from srgopt.dynamics.network.circuit import build_circuit, circuit_assumptions
from srgopt.dynamics.network.dynamic import DynamicNetwork
from srgopt.powerflow.holds import Holds
from srgopt.system.arrays import Floats
from srgopt.system.errors import InputError
from srgopt.system.plants import OFF
from srgopt.system.point import VA, Configuration, OperatingPoint
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency

DAMPING_BAND = 0.8
"""Of the nominal frequency, where the damping rule ends by default. The network's own modes near
that frequency do not answer to the dispatch."""


class SmallSignalModel:
    """The grid and the connected converters.

    Arrays over converters hold only the connected ones, in the scenario's order. "Coordinates"
    have a row (i_d, i_q, vm_pu, va_degree) for each.
    """

    def __init__(self, scenario: Scenario, configuration: Configuration | None = None) -> None:
        if scenario.uncertainty:
            raise InputError.at(scenario.source, "uncertainty", "forecast error is not supported")
        self.scenario = scenario
        self.configuration = configuration or Configuration()
        choices = [self.configuration.choice(plant.name) for plant in scenario.converters]
        self.connected = np.flatnonzero([choice != OFF for choice in choices])
        """The place in the scenario of each connected converter."""
        self.plants = tuple(scenario.converters[k] for k in self.connected)
        self.names = tuple(plant.name for plant in self.plants)
        self.devices = tuple(
            device_for(scenario, scenario.converters[k], choices[k]) for k in self.connected
        )
        self.boundary = boundary_of(scenario)
        self.grid = DynamicNetwork(
            build_circuit(scenario, self.configuration),
            scenario.converter_rows[self.connected],
            scenario.ratings_mva[self.connected] / scenario.network.base_mva,
        )
        self._loops: dict[bool, Loop] = {}
        self.verdicts: dict[tuple[int, bytes], Any] = {}
        """`find_modes` keeps its results here, by coordinates."""

    @property
    def decay(self) -> float:
        """The least decay rate, in 1/s. Modes are judged by `boundary`, which may demand more."""
        return self.boundary.min_decay_per_s

    def coordinates(self, point: OperatingPoint) -> Floats:
        """The connected converters' coordinates at an operating point."""
        return point.coordinates(self.scenario)[self.connected]

    def pinned(self, dispatch: OperatingPoint, state: OperatingPoint) -> "SmallSignalModel":
        """The model for a state that an outage or an error leads to, with all references held."""
        rows = zip(self.devices, self.coordinates(dispatch), self.coordinates(state), strict=True)
        devices = tuple(device.pinned(before, after) for device, before, after in rows)
        if devices == self.devices:
            return self
        model = copy.copy(self)
        model.devices, model.verdicts = devices, {}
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

    def linearise(self, coordinates: Floats) -> list[Floats]:
        """Each converter's [[A, B], [C, D]] in the grid's frame.

        Coordinates [converter, point, 4] give each converter a matrix for each of its points.
        """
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
            network = self.grid.reduced if reduced else self.grid.descriptor
            self._loops[reduced] = Loop(network, [len(matrix) - 2 for matrix in converters])
        return self._loops[reduced]

    @cached_property
    def assumptions(self) -> tuple[str, ...]:
        """What the model assumes, in words."""
        own = (
            f"{name}: {text}"
            for name, device in zip(self.names, self.devices, strict=True)
            for text in device.assumptions
        )
        return (*circuit_assumptions(self.scenario), *own)


def boundary_of(scenario: Scenario) -> StabilityBoundary:
    """The boundary that a scenario's `[stability]` table demands."""
    wanted = scenario.stability
    hz = wanted.damping_up_to_hz or DAMPING_BAND * scenario.settings.frequency_hz
    return StabilityBoundary(wanted.min_decay_per_s, wanted.min_damping_ratio, 2 * np.pi * hz)


def models_for(
    scenario: Scenario, configuration: Configuration, outages: Sequence[Contingency] = ()
) -> list[SmallSignalModel]:
    """The model of the intact network, and then one for each outage."""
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
