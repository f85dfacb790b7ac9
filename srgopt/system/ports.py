"""The table of ports: every device with an admittance and a region, be it converter or machine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from srgopt.system.arrays import Ints
from srgopt.system.machines import Machine
from srgopt.system.network import Network
from srgopt.system.plants import Converter

USUAL_MACHINE_CURRENT_PU = 2.0
"""No limiter caps a machine's current. Few pass this, but the equivalent of a whole area often has
an MBASE of 100, and carries many times that."""
LOWEST_PU = 0.5
"""The voltage at which a machine's limits of power are turned into one of current."""


@dataclass(frozen=True, eq=False)
class Port:
    """All that certification and the search know of a device, beside its equations."""

    name: str
    place: int
    """In `Scenario.ports`. The converters come first, so for one of them it is its own index."""
    rating_mva: float
    """The base of its currents."""
    p_min_mw: float
    p_max_mw: float
    q_min_mvar: float | None
    q_max_mvar: float | None
    bus_row: int
    vm_pu: tuple[float, float]
    """Its bus's limits."""
    at_reference: bool
    """Whether its bus's angle is held."""
    most_current_pu: float = 1.0
    capability: tuple[tuple[tuple[float, float], ...], ...] = ()
    """As for a converter."""
    generator: int | None = None
    """A machine's row in the case's generators, from 0."""


def ports_of(
    converters: Sequence[Converter], machines: Sequence[Machine], network: Network, references: Ints
) -> tuple[Port, ...]:
    """The converters, and then the machines. `references` are the rows of the reference buses."""
    buses, units, ports = network.buses, network.generators, list[Port]()

    def add(name: str, bus: int, limits: Sequence[Any], **more: Any) -> None:
        row = int(network.rows(np.array([bus]))[0])
        band = float(buses.vm_min_pu[row]), float(buses.vm_max_pu[row])
        rating, p_min, p_max, q_min, q_max = limits
        held = row in references
        ports.append(
            Port(name, len(ports), rating, p_min, p_max, q_min, q_max, row, band, held, **more)
        )

    for x in converters:
        limits = x.rating_mva, x.p_min_mw, x.p_max_mw, x.q_min_mvar, x.q_max_mvar
        add(x.name, x.bus, limits, capability=x.capability)
    load_mva = float(np.hypot(buses.load_mw, buses.load_mvar).sum())
    for machine in machines:
        row = machine.row
        rating = float(units.base_mva[row])
        ends = (
            units.p_min_mw[row],
            units.p_max_mw[row],
            units.q_min_mvar[row],
            units.q_max_mvar[row],
        )
        # Unlimited ones are put well beyond the usual current, and beyond all the load.
        beyond = 2 * max(USUAL_MACHINE_CURRENT_PU * rating, load_mva)
        finite = np.clip(ends, -beyond, beyond).tolist()
        most_mva = np.hypot(*np.abs(finite).reshape(2, 2).max(axis=1))
        most = max(USUAL_MACHINE_CURRENT_PU, float(most_mva) / rating / LOWEST_PU)
        add(machine.name, units.bus[row], [rating, *finite], most_current_pu=most, generator=row)
    return tuple(ports)
