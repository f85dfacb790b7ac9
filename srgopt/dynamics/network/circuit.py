"""The network as resistors, inductors and capacitors, per unit on the system base."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from srgopt.dynamics.network.islands import free_buses, ideal_sources
from srgopt.dynamics.network.loads import ADDED_RESISTANCE_S, FOLLOWING_LAGS_S, Loads, lagged
from srgopt.dynamics.network.stars import Star, find_stars, inductors
from srgopt.powerflow.units import mvar_per_mw, running
from srgopt.system.arrays import Bools, Complexes, Floats, Ints
from srgopt.system.errors import InputError
from srgopt.system.point import Configuration, OperatingPoint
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
    loads: Loads
    washed_out: Floats
    """The part of each element's resistance that is absent in the steady state."""
    following: Complexes
    """The admittance at each node that acts through `FOLLOWING_LAGS_S`."""

    @property
    def is_plain(self) -> bool:
        """Whether it has only R, L and C."""
        return not (self.washed_out.any() or self.following.any())

    def trapping(self, ports: Ints) -> Ints:
        """The bus rows that only capacitors join to ground and to the plants at these rows.

        Their charge is a mode that never decays.
        """
        size, links = len(self.conductance), abs(self.incidence[self.elastance == 0])
        parts = connected_components(links.T @ links, directed=False)[1]
        grounded = (self.conductance != 0) | (self.following != 0)
        grounded |= (np.diff(links.indptr) == 1) @ links > 0
        grounded |= np.isin(np.arange(size), self.nodes[ports])
        charged = np.bincount(parts, (self.elastance > 0) @ abs(self.incidence)) > 0
        trapped = np.flatnonzero(charged[parts] & ~np.isin(parts, parts[grounded]))
        return np.flatnonzero(np.isin(self.nodes, trapped))

    def admittances(
        self, s: np.ndarray, capacitive_s: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of the elements and of the nodes, with a row for each stationary-frame frequency."""
        inductive = s[:, None]
        capacitive = inductive if capacitive_s is None else capacitive_s[:, None]
        own = np.where(self.elastance > 0, capacitive, inductive)
        series: np.ndarray = self.resistance + own * self.inductance
        shunt: np.ndarray = self.conductance + capacitive * self.capacitance
        if not self.is_plain:
            dq = inductive - 1j * self.omega0
            series = series - self.washed_out * lagged(dq, ADDED_RESISTANCE_S)
            shunt = shunt + self.following * lagged(dq, FOLLOWING_LAGS_S)
        lift = np.where(self.elastance > 0, own, 1)
        return lift / (lift * series + self.elastance), shunt


def actual_buses(scenario: Scenario, configuration: Configuration) -> Bools:
    """Where loads are taken at their actual voltage: with dynamic data, and in free islands."""
    return scenario.energised if scenario.dynamic_data else free_buses(scenario, configuration)


def following_generators(scenario: Scenario, configuration: Configuration) -> Ints:
    """The rows of the running generators at those buses that are neither sources nor machines."""
    network = scenario.network
    fixed = running(scenario, configuration) & ~ideal_sources(scenario, configuration)
    fixed[[machine.row for machine in scenario.machines]] = False
    return np.flatnonzero(
        fixed & actual_buses(scenario, configuration)[network.rows(network.generators.bus)]
    )


def build_circuit(
    scenario: Scenario, configuration: Configuration, point: OperatingPoint | None = None
) -> Circuit:
    """The circuit that carries the deviations from the power flow.

    Given a point, it draws exactly that point's currents at the `actual_buses`, so that nothing
    there is tied to the frame.
    """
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
    actual, following = np.zeros(size, dtype=bool), np.zeros(size, dtype=complex)
    if point is not None:
        actual = actual_buses(scenario, configuration)
        passive, following = _drawn(scenario, configuration, point) * actual
        load = np.where(actual, passive, load)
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
    dynamic, at_actual = assumed.network_model == "dynamic", actual @ at_node > 0
    stray = np.where(capacitance > 0, 0, assumed.bus_capacitance_pu * dynamic)
    conductance = scale * (buses.shunt_mw / base + parallel_load.real)
    floor = np.where((z.imag > 0) & dynamic, assumed.min_r_over_x * z.imag, -np.inf)
    resistance = np.maximum(z.real, floor)
    return Circuit(
        omega0=omega0,
        nodes=nodes,
        incidence=incidence[used],
        resistance=resistance,
        inductance=np.maximum(z.imag, 0) / omega0,
        elastance=np.maximum(-z.imag, 0) * omega0,
        conductance=np.bincount(home, conductance, size) @ at_node,
        capacitance=(capacitance + stray) / omega0,
        loads=Loads.of(
            nodes[home],
            load * scale + 0j,
            following,
            actual,
            omega0,
            assumed.min_r_over_x * dynamic,
        ),
        washed_out=(resistance - z.real) * (abs(incidence[used]) @ at_actual > 0),
        following=following.conj() @ at_node - 1j * stray * at_actual,
    )


def _drawn(scenario: Scenario, configuration: Configuration, point: OperatingPoint) -> Complexes:
    """What each bus would draw at 1 pu, as two rows: by its passive load, and by all the rest.

    The rest is a load with negative P, and the generators that are neither sources nor machines.
    """
    network, buses = scenario.network, scenario.network.buses
    shed = point.shed_mw * (1 + 1j * mvar_per_mw(scenario))
    load = buses.load_mw + 1j * buses.load_mvar - shed
    passive = np.where(buses.load_mw >= 0, np.maximum(load.real, 0) + 1j * load.imag, 0)
    fixed = following_generators(scenario, configuration)
    rest = np.where(buses.load_mw >= 0, 0, load)
    given = point.generator_p_mw + 1j * point.generator_q_mvar
    np.subtract.at(rest, network.rows(network.generators.bus[fixed]), given[fixed])
    return np.array([passive, rest]) / network.base_mva / np.where(point.vm_pu, point.vm_pu, 1) ** 2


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
    generator to a converter or a machine. It is then asked for. Otherwise any value will do, and
    the generator is taken at the size of the system's base.
    """
    network, sources = scenario.network, sources_of(scenario)
    rows, ideal = network.rows(network.generators.bus), ideal_sources(scenario, configuration)
    unknown = ideal & (sources.basis == Basis.UNKNOWN) & (nodes[rows] >= 0)
    if unknown.any():
        branches = network.branches
        ends = np.array([branches.from_bus, branches.to_bus])[:, network.live_branches]
        ends = ends[:, np.all(ends != scenario.settings.infinite_bus, axis=0)]
        parts = _groups(len(nodes), *network.rows(ends))
        ports = np.concatenate([scenario.converter_rows, rows[[x.row for x in scenario.machines]]])
        ports = ports[nodes[ports] >= 0]
        require_strength(scenario, unknown & np.isin(parts[rows], parts[ports]))
    assumed, admittance = scenario.dynamics, sources.admittance_pu[ideal]
    stand_in = 1 / (assumed.generator_x_pu * (assumed.generator_r_over_x + 1j))
    return rows[ideal], np.reciprocal(np.where(admittance == 0, stand_in, admittance))


def circuit_assumptions(scenario: Scenario, configuration: Configuration) -> Iterator[str]:
    """What the network's model assumes, in words."""
    assumed, infinite = scenario.dynamics, scenario.settings.infinite_bus
    actual, dynamic = actual_buses(scenario, configuration), assumed.network_model == "dynamic"
    if dynamic:
        yield f"Every inductor has r of at least {assumed.min_r_over_x:g} x."
    else:
        yield "The network is a phasor network: algebraic, at the nominal frequency."
    if (scenario.energised & ~actual).any():
        yield {
            "impedance": "A load is the impedance that draws it at 1 pu; one with negative P is a "
            "constant current.",
            "current": "Loads are constant currents.",
        }[assumed.load_model]
    if actual.any():
        where = "A load" if scenario.dynamic_data else "In an island with a free angle, a load"
        yield f"{where} is the impedance that draws it at its actual voltage."
    if actual.any() and dynamic:
        lags, slower = (
            " and ".join(f"{1000 * time_s:g}" for time_s in times)
            for times in (FOLLOWING_LAGS_S, ADDED_RESISTANCE_S)
        )
        yield (
            f"There a negative load follows its bus through lags of {lags} ms, and what is added "
            f"to an inductor's r is washed out through lags of {slower} ms."
        )
    if free_buses(scenario, configuration).any():
        yield "An island has no infinite bus and no ideal source. Its free angle is not a mode."
    if not actual.any() or ideal_sources(scenario, configuration).any():
        which = " with no dynamic record" if scenario.dynamic_data else ""
        yield (
            f"A generator{which} is an ideal source behind x = {assumed.generator_x_pu:g} and "
            f"r = {assumed.generator_r_over_x:g} x on its rating, so {'its ' if which else ''}"
            "electromechanical modes are not covered."
        )
    for text in source_statements(scenario):
        yield text.replace("constant currents", "negative loads") if actual.any() else text
    if stars := len(_stars(scenario)):
        coupled = "Transformer stars with a negative or zero leg, modelled between their terminals"
        yield f"{coupled}: {stars}."
    if dynamic and assumed.bus_capacitance_pu:
        yield f"A bus with no capacitance is given {assumed.bus_capacitance_pu:g} pu."
    elif dynamic:
        yield "A bus with no capacitance is algebraic."
    if infinite is not None:
        yield f"Bus {infinite} is an infinite bus."
