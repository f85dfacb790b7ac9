"""Which islands have nothing that fixes their common angle."""

import numpy as np

from srgopt.powerflow.units import running
from srgopt.system.arrays import Bools
from srgopt.system.errors import Fault, InputError
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario
from srgopt.system.sources import Basis, sources_of
from srgopt.system.validate import bus_list


def ideal_sources(scenario: Scenario, configuration: Configuration) -> Bools:
    """The running generators that are a fixed voltage behind an impedance."""
    sources, ideal = sources_of(scenario), running(scenario, configuration)
    ideal[[machine.row for machine in scenario.machines]] = False
    return np.asarray(ideal & ((sources.admittance_pu != 0) | (sources.basis == Basis.UNKNOWN)))


def free_buses(scenario: Scenario, configuration: Configuration) -> Bools:
    """The buses of the islands with no infinite bus and no ideal source: their angle is free."""
    network = scenario.network
    held = network.buses.number == scenario.settings.infinite_bus
    held[network.rows(network.generators.bus[ideal_sources(scenario, configuration)])] = True
    return np.asarray(scenario.energised & ~np.isin(network.islands, network.islands[held]))


def require_forming_sources(scenario: Scenario) -> None:
    """Raise InputError for each island in which nothing can make a voltage for the rest to follow.

    A custom or scanned plant may be able to, so it counts.
    """
    network, free = scenario.network, free_buses(scenario, Configuration())
    buses = [network.generators.bus[each.row] for each in scenario.machines if each.forms_grid]
    buses += [plant.bus for plant in scenario.converters if plant.may_form_grid]
    formed = network.islands[np.isin(network.buses.number, buses)]
    faults = []
    for island in np.setdiff1d(network.islands[free], formed):
        numbers = network.buses.number[network.islands == island]
        cause = (
            "this island has no grid-forming source, so its grid-following plants have no voltage "
            'to follow. Give a converter there model = "gfm", keep a generator '
            "(replaces_generators = false), or make one of its buses the infinite_bus"
        )
        if np.isin(network.generators.bus[network.live_generators], numbers).any():
            cause += (
                ". Its generators hold no voltage or are ends of DC lines; short_circuit_mva "
                "under [[generator]] makes one a source"
            )
        faults.append(Fault(scenario.source, bus_list(numbers), cause))
    if faults:
        raise InputError(faults)
