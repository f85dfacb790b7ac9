"""The network as resistors, inductors and capacitors, per unit on the system base."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from srgopt.system.arrays import Floats, Ints
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Circuit:
    """Series elements between nodes, and shunt G and C at them. Ideal sources are ground."""

    omega0: float
    nodes: Ints
    """The node of each bus row, or -1 where its voltage cannot deviate."""
    incidence: sparse.csr_array
    """Node voltages to the voltage across each element, with taps and phase shifts."""
    resistance: Floats
    inductance: Floats
    elastance: Floats
    """1/C of a series capacitor, and 0 for every other element."""
    conductance: Floats
    capacitance: Floats


def build_circuit(scenario: Scenario, configuration: Configuration) -> Circuit:
    """The circuit that carries the deviations from the power flow."""
    network, assumed = scenario.network, scenario.dynamics
    buses, branches, base = network.buses, network.branches, network.base_mva
    size = len(buses)
    everywhere = np.arange(size)

    start, end = network.rows(branches.from_bus), network.rows(branches.to_bus)
    live = network.live_branches & scenario.energised[start]
    start, end, charging = start[live], end[live], branches.b_pu[live] / 2
    tap = branches.tap[live] * np.exp(1j * np.radians(branches.shift_degree[live]))

    load = (buses.load_mw + 1j * buses.load_mvar) / base
    load = np.where((load.real >= 0) & (assumed.load_model == "impedance"), load, 0)
    inductive = load.imag > 0
    parallel_load = np.where(inductive, 0, load.conj())

    shunt_rows = np.concatenate([everywhere, everywhere, start, end])
    susceptance = np.concatenate(
        [buses.shunt_mvar / base, parallel_load.imag, charging / np.abs(tap) ** 2, charging]
    )
    reactor = susceptance < 0
    machine_rows, machine_z = _machines(scenario, configuration)
    grounded = np.concatenate([everywhere[inductive], shunt_rows[reactor], machine_rows])
    z = np.concatenate(
        [
            (branches.r_pu + 1j * branches.x_pu)[live],
            1 / load[inductive].conj(),
            -1j / susceptance[reactor],
            machine_z,
        ]
    )

    elements = np.concatenate([np.arange(len(z)), np.arange(len(end))])
    signs = np.concatenate([1 / tap, np.ones(len(grounded)), -np.ones(len(end))])
    columns = np.concatenate([start, grounded, end])
    free = scenario.energised & (buses.number != scenario.settings.infinite_bus)
    incidence = sparse.csr_array((signs, (elements, columns)), shape=(len(z), size))[:, free]
    used = abs(incidence).sum(axis=1) > 0
    z = z[used]

    omega0 = 2 * np.pi * scenario.settings.frequency_hz
    capacitance = np.bincount(shunt_rows, np.maximum(susceptance, 0), size)
    capacitance = np.where(capacitance > 0, capacitance, assumed.bus_capacitance_pu)
    floor = np.where(z.imag > 0, assumed.min_r_over_x * z.imag, -np.inf)
    return Circuit(
        omega0=omega0,
        nodes=np.where(free, np.cumsum(free) - 1, -1),
        incidence=incidence[used],
        resistance=np.maximum(z.real, floor),
        inductance=np.maximum(z.imag, 0) / omega0,
        elastance=np.maximum(-z.imag, 0) * omega0,
        conductance=(buses.shunt_mw / base + parallel_load.real)[free],
        capacitance=capacitance[free] / omega0,
    )


def _machines(scenario: Scenario, configuration: Configuration) -> tuple[Ints, np.ndarray]:
    """The bus row and the source impedance of each running generator that has a rating.

    A limit that is infinite says nothing of the machine's size, so it does not count.
    """
    network, assumed = scenario.network, scenario.dynamics
    units = network.generators
    limits = np.abs([units.p_max_mw, units.q_min_mvar, units.q_max_mvar])
    p_max, q_min, q_max = np.where(np.isfinite(limits), limits, 0)
    rating = np.hypot(p_max, np.maximum(q_min, q_max))
    running = network.live_generators & (rating > 0)
    running[[row - 1 for row in configuration.stopped]] = False
    z = assumed.generator_x_pu * (assumed.generator_r_over_x + 1j)
    return network.rows(units.bus[running]), z * network.base_mva / rating[running]


def circuit_assumptions(scenario: Scenario) -> tuple[str, ...]:
    """What the dynamic network assumes, in words."""
    assumed, infinite = scenario.dynamics, scenario.settings.infinite_bus
    loads = {
        "impedance": "A load is the impedance that draws it at 1 pu; one with negative P is a "
        "constant current.",
        "current": "Loads are constant currents.",
    }
    return (
        f"Every inductor has r of at least {assumed.min_r_over_x:g} x.",
        loads[assumed.load_model],
        f"A generator is an ideal source behind x = {assumed.generator_x_pu:g} and "
        f"r = {assumed.generator_r_over_x:g} x on its rating, so electromechanical modes are "
        "not covered.",
        f"A bus with no capacitance is given {assumed.bus_capacitance_pu:g} pu."
        if assumed.bus_capacitance_pu
        else "A bus with no capacitance is algebraic.",
        *([f"Bus {infinite} is an infinite bus."] if infinite is not None else []),
    )
