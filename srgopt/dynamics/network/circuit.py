"""The network as resistors, inductors and capacitors, per unit on the system base."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from srgopt.dynamics.network.stars import Star, find_stars, inductors
from srgopt.system.arrays import Bools, Complexes, Floats, Ints
from srgopt.system.errors import InputError
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario
from srgopt.system.sources import Basis, require_strength, source_statements, sources_of


@dataclass(frozen=True, eq=False)
class Circuit:
    """Series elements between nodes, and shunt G and C at them. Ideal sources are ground."""

    omega0: float
    nodes: Ints
    """The node of each bus row, or -1 where its voltage cannot deviate or is eliminated."""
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
    tap = branches.tap * np.exp(1j * np.radians(branches.shift_degree))
    stars = _stars(scenario)
    series = live.copy()
    # What is connected at a star point moves to the terminal that is electrically nearest.
    home, scale = everywhere.copy(), np.ones(size)
    for star in stars:
        series[star.legs] = False
        home[star.point], scale[star.point] = star.terminals[0], abs(star.ratio[0]) ** 2
    joined = series & branches.is_tie & (tap == 1)
    series &= ~joined
    nodes = _nodes(scenario, start[joined], end[joined], home == everywhere)

    load = (buses.load_mw + 1j * buses.load_mvar) / base
    load = np.where((load.real >= 0) & (assumed.load_model == "impedance"), load, 0)
    inductive = load.imag > 0
    parallel_load = np.where(inductive, 0, load.conj())

    shunt_rows = np.concatenate([everywhere, everywhere, start[live], end[live]])
    charging = branches.b_pu[live] / 2
    susceptance = scale[shunt_rows] * np.concatenate(
        [buses.shunt_mvar / base, parallel_load.imag, charging / np.abs(tap[live]) ** 2, charging]
    )
    shunt_rows, reactor = home[shunt_rows], susceptance < 0
    source_rows, source_z = _sources(scenario, configuration, nodes)
    grounded = np.concatenate([everywhere[inductive], shunt_rows[reactor], source_rows])
    # A tie with a ratio is a small resistor here, since a small inductor would ring.
    branch_z = np.where(branches.is_tie, branches.x_pu, branches.r_pu + 1j * branches.x_pu)
    z = np.concatenate(
        [branch_z[series], 1 / load[inductive].conj(), -1j / susceptance[reactor], source_z]
    )

    elements = np.concatenate([np.arange(len(z)), np.arange(series.sum())])
    signs = np.concatenate([1 / tap[series], np.ones(len(grounded)), -np.ones(series.sum())])
    columns = np.concatenate([start[series], grounded, end[series]])
    across = sparse.csr_array((signs, (elements, columns)), shape=(len(z), size))
    if stars:
        impedances, mixes = zip(*map(inductors, stars), strict=True)
        terminals = np.concatenate([star.terminals for star in stars])
        windings = sparse.block_diag(mixes) @ sparse.eye_array(size, format="csr")[terminals]
        z, across = np.concatenate([z, *impedances]), sparse.vstack([across, windings])
    free = np.flatnonzero(nodes >= 0)
    at_node = sparse.csr_array(
        (np.ones(len(free)), (free, nodes[free])), shape=(size, nodes.max() + 1)
    )
    incidence = sparse.csr_array(across @ at_node).sorted_indices()
    used = abs(incidence).sum(axis=1) > 0
    z = z[used]

    omega0 = 2 * np.pi * scenario.settings.frequency_hz
    capacitance = np.bincount(shunt_rows, np.maximum(susceptance, 0), size) @ at_node
    capacitance = np.where(capacitance > 0, capacitance, assumed.bus_capacitance_pu)
    conductance = scale * (buses.shunt_mw / base + parallel_load.real)
    floor = np.where(z.imag > 0, assumed.min_r_over_x * z.imag, -np.inf)
    return Circuit(
        omega0=omega0,
        nodes=nodes,
        incidence=incidence[used],
        resistance=np.maximum(z.real, floor),
        inductance=np.maximum(z.imag, 0) / omega0,
        elastance=np.maximum(-z.imag, 0) * omega0,
        conductance=np.bincount(home, conductance, size) @ at_node,
        capacitance=capacitance / omega0,
    )


def _stars(scenario: Scenario) -> list[Star]:
    """The energised stars that need other inductors than their legs."""
    numbers = scenario.network.buses.number
    stars = [star for star in find_stars(scenario.network) if scenario.energised[star.point]]
    taken = {scenario.settings.infinite_bus, *(plant.bus for plant in scenario.converters)}
    for bus in taken.intersection(int(numbers[star.point]) for star in stars):
        cause = (
            "this is the star point of a transformer, not a terminal, so it can be neither a "
            "converter's bus nor the infinite bus"
        )
        raise InputError.at(scenario.source, f"bus {bus}", cause)
    return stars


def _nodes(scenario: Scenario, start: Ints, end: Ints, kept: Bools) -> Ints:
    """The node of each bus row. Buses that these ties join share one."""
    groups = _groups(len(kept), start, end)
    stiff = groups[scenario.network.buses.number == scenario.settings.infinite_bus]
    free = scenario.energised & kept & ~np.isin(groups, stiff)
    nodes = np.full(len(kept), -1)
    nodes[free] = np.unique(groups[free], return_inverse=True)[1]
    return nodes


def _groups(size: int, start: Ints, end: Ints) -> Ints:
    if not len(start):
        return np.arange(size)
    graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1])


def _sources(
    scenario: Scenario, configuration: Configuration, nodes: Ints
) -> tuple[Ints, Complexes]:
    """The bus row and the impedance of each running generator that adds strength.

    A strength that is unknown matters if a path that avoids the infinite bus leads from that
    generator to a converter. It is then asked for.
    """
    network, sources = scenario.network, sources_of(scenario)
    rows, running = network.rows(network.generators.bus), network.live_generators.copy()
    running[[row - 1 for row in configuration.stopped]] = False
    unknown = running & (sources.basis == Basis.UNKNOWN) & (nodes[rows] >= 0)
    if unknown.any():
        branches = network.branches
        ends = np.array([branches.from_bus, branches.to_bus])[:, network.live_branches]
        ends = ends[:, np.all(ends != scenario.settings.infinite_bus, axis=0)]
        parts = _groups(len(nodes), *network.rows(ends))
        ports = scenario.converter_rows[nodes[scenario.converter_rows] >= 0]
        require_strength(scenario, unknown & np.isin(parts[rows], parts[ports]))
    running &= sources.admittance_pu != 0
    return rows[running], 1 / sources.admittance_pu[running]


def circuit_assumptions(scenario: Scenario) -> tuple[str, ...]:
    """What the dynamic network assumes, in words."""
    assumed, infinite = scenario.dynamics, scenario.settings.infinite_bus
    stars = len(_stars(scenario))
    coupled = "Transformer stars with a negative or zero leg, modelled between their terminals"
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
        *source_statements(scenario),
        *([f"{coupled}: {stars}."] if stars else []),
        f"A bus with no capacitance is given {assumed.bus_capacitance_pu:g} pu."
        if assumed.bus_capacitance_pu
        else "A bus with no capacitance is algebraic.",
        *([f"Bus {infinite} is an infinite bus."] if infinite is not None else []),
    )
