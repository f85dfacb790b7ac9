"""The state of the system in one period."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from srgopt.system.arrays import Floats
from srgopt.system.plants import BASE
from srgopt.system.ports import Port
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency

I_D, I_Q, VM, VA = range(4)
"""The columns of `OperatingPoint.coordinates`."""


@dataclass(frozen=True)
class Configuration:
    """The discrete state that the dynamics depend on. The default is everything as listed."""

    choices: tuple[tuple[str, str], ...] = ()
    """(converter, option or "off"), sorted, for each converter that is not in its base state."""
    stopped: tuple[int, ...] = ()
    """The rows, from 1 and sorted, of the generators that are switched off."""

    @classmethod
    def of(cls, choices: Mapping[str, str], stopped: Iterable[int] = ()) -> "Configuration":
        changed = sorted(item for item in choices.items() if item[1] != BASE)
        return cls(tuple(changed), tuple(sorted(int(row) for row in stopped)))

    def choice(self, converter: str) -> str:
        return dict(self.choices).get(converter, BASE)


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """Voltages and injections, with one entry for each row of the case and each converter.

    Whatever is out of service has zeros, and so has a bus that is not energised.
    """

    vm_pu: Floats
    va_degree: Floats
    generator_p_mw: Floats
    generator_q_mvar: Floats
    converter_p_mw: Floats
    converter_q_mvar: Floats
    shed_mw: Floats
    """Load shed at each bus, at the load's own power factor."""
    configuration: Configuration = Configuration()
    before_loss: "tuple[Contingency, OperatingPoint] | None" = None
    """In a state after the loss of a plant: that outage, and the dispatch that it struck."""

    def coordinates(self, scenario: Scenario) -> Floats:
        """For each converter: i_d = P/V and i_q = -Q/V on its rating, vm_pu and va_degree.

        A lost plant is no part of the system, so nothing is asked of it: it keeps its last ones.
        """
        rows = scenario.converter_rows
        base = scenario.ratings_mva * self.vm_pu[rows]
        currents = self.converter_p_mw / base, -self.converter_q_mvar / base
        coordinates = np.column_stack([*currents, self.vm_pu[rows], self.va_degree[rows]])
        if self.before_loss:
            outage, dispatch = self.before_loss
            lost = [plant.name == outage.converter for plant in scenario.converters]
            coordinates[lost] = dispatch.coordinates(scenario)[lost]
        return coordinates

    def after(self, outage: Contingency | None, dispatch: "OperatingPoint") -> "OperatingPoint":
        """This point, as the state that an outage leads to from a dispatch."""
        return (
            replace(self, before_loss=(outage, dispatch)) if outage and not outage.branch else self
        )

    def at_ports(self, ports: Sequence[Port]) -> Floats:
        """The same coordinates for any ports, machines among them."""
        rows = [port.bus_row for port in ports]
        powers = [
            (self.converter_p_mw[port.place], -self.converter_q_mvar[port.place])
            if port.generator is None
            else (self.generator_p_mw[port.generator], -self.generator_q_mvar[port.generator])
            for port in ports
        ]
        base = np.array([port.rating_mva for port in ports]) * self.vm_pu[rows]
        currents = np.reshape(powers, (-1, 2)) / base[:, None]
        coordinates = np.column_stack([currents, self.vm_pu[rows], self.va_degree[rows]])
        if self.before_loss:
            outage, dispatch = self.before_loss
            lost = [
                x.name == outage.converter
                if x.generator is None
                else x.generator + 1 == outage.generator
                for x in ports
            ]
            coordinates[lost] = dispatch.at_ports(ports)[lost]
        return coordinates
