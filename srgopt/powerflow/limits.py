"""Checks a point against the network's complex equations, sharing none with the optimiser."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from srgopt.geometry.unions import distance_outside
from srgopt.powerflow.units import connected, converter_limits, mvar_per_mw, running
from srgopt.system.arrays import Bools, Complexes, Floats, Ints
from srgopt.system.network import ISOLATED, Network
from srgopt.system.point import OperatingPoint
from srgopt.system.scenario import Scenario


class Breach(NamedTuple):
    """A broken limit."""

    limit: tuple[str, ...]
    """Which one it is, whatever the value: the place and the quantity."""
    overshoot: float
    """The excess, as a share of the larger of the value and the limit."""
    text: str


class Violations(NamedTuple):
    """The largest power mismatch at any bus, and the broken limits."""

    residual_pu: float
    breaches: tuple[Breach, ...]


class Flows(NamedTuple):
    """MW + j·Mvar into each branch at its two ends, and the larger end over the rating."""

    from_mva: Complexes
    to_mva: Complexes
    loading: Floats


def _two_ports(network: Network) -> tuple[Ints, Complexes]:
    """The rows of each branch's two buses, and its 2x2 admittance, with branches last."""
    branches, live = network.branches, network.live_branches
    series = live / np.where(live, branches.r_pu + 1j * branches.x_pu, 1.0)
    own = series + 0.5j * branches.b_pu * live
    ratio = branches.tap * np.exp(1j * np.radians(branches.shift_degree))
    matrix = np.array([[own / abs(ratio) ** 2, -series / ratio.conj()], [-series / ratio, own]])
    return network.rows([branches.from_bus, branches.to_bus]), matrix


def bus_admittance(network: Network) -> csr_array:
    """The power flow's Ybus, in pu, with a row for each bus of the case."""
    ends, matrix = _two_ports(network)
    buses = np.arange(len(network.buses))
    shunts = (network.buses.shunt_mw + 1j * network.buses.shunt_mvar) / network.base_mva
    places = np.append(ends[[0, 0, 1, 1]], buses), np.append(ends[[0, 1, 0, 1]], buses)
    return csr_array((np.append(matrix, shunts), places), shape=(len(buses), len(buses)))


def _voltages(point: OperatingPoint) -> Complexes:
    return np.asarray(point.vm_pu * np.exp(1j * np.radians(point.va_degree)), dtype=complex)


def branch_flows(scenario: Scenario, point: OperatingPoint) -> Flows:
    """The flows in each branch of the case. One that is out of service has zeros."""
    network = scenario.network
    ends, matrix = _two_ports(network)
    voltage = _voltages(point)[ends]
    power = voltage * np.einsum("ijk,jk->ik", matrix, voltage).conj() * network.base_mva
    branches = network.branches
    current = abs(power) / np.where(voltage == 0, 1.0, abs(voltage))
    load = np.maximum(abs(power) * branches.limits_mva, current * branches.limits_current)
    return Flows(power[0], power[1], load.max(axis=0) / branches.rating_mva)


def angle_differences(scenario: Scenario, point: OperatingPoint) -> Floats:
    """The degrees by which each branch's from bus leads its to bus."""
    network = scenario.network
    ends = point.va_degree[network.rows([network.branches.from_bus, network.branches.to_bus])]
    return ends[0] - ends[1]


def mismatch_mva(scenario: Scenario, point: OperatingPoint, admittance: csr_array) -> Complexes:
    """What each bus's load and branches take, less what its plants give."""
    network, voltage = scenario.network, _voltages(point)
    buses = network.buses
    taken = voltage * (admittance @ voltage).conj() * network.base_mva
    taken += buses.load_mw + 1j * buses.load_mvar - point.shed_mw * (1 + 1j * mvar_per_mw(scenario))
    generation = point.generator_p_mw + 1j * point.generator_q_mvar
    np.subtract.at(taken, network.rows(network.generators.bus), generation)
    conversion = point.converter_p_mw + 1j * point.converter_q_mvar
    np.subtract.at(taken, scenario.converter_rows, conversion)
    return np.where(buses.kind == ISOLATED, 0.0, taken)


def violations(scenario: Scenario, point: OperatingPoint, tolerance_pu: float = 1e-6) -> Violations:
    """How far a point is from solving the power flow, and the limits that it breaks."""
    network = scenario.network
    buses, branches, units = network.buses, network.branches, network.generators
    tolerances = {"pu": tolerance_pu, "degrees": np.degrees(tolerance_pu)}
    broken: list[Breach] = []

    def check(what: str, names: list[str], values: Floats, limits: Floats, unit: str) -> None:
        slack = tolerances.get(unit, tolerance_pu * network.base_mva)
        if unit == "MVA":
            slack = np.maximum(slack, tolerance_pu * limits[1])
        for k in np.flatnonzero(~((values >= limits[0] - slack) & (values <= limits[1] + slack))):
            side, limit = ("below", limits[0]) if values[k] < limits[0][k] else ("above", limits[1])
            value, end = float(values[k]), float(limit[k])
            shown = f"{value:.6g}" if f"{value:.6g}" != f"{end:.6g}" else f"{value:.9g}"
            text = f"{names[k]}: {what} of {shown} {unit} is {side} its limit of {end:.6g}"
            share = abs(value - end) / max(abs(value), abs(end))
            broken.append(Breach((names[k], what), share, text))

    def limits(low: Floats | float, high: Floats, on: Bools, otherwise: float = 0.0) -> Floats:
        return np.array([np.where(on, low, -otherwise), np.where(on, high, otherwise)])

    names = [f"bus {number}" for number in buses.number]
    band = limits(buses.vm_min_pu, buses.vm_max_pu, scenario.energised, np.inf)
    check("voltage", names, point.vm_pu, band, "pu")
    check("load shed", names, point.shed_mw, limits(0.0, buses.load_mw, buses.load_mw > 0), "MW")

    ends = enumerate(zip(branches.from_bus, branches.to_bus, strict=True), 1)
    names = [f"branch {row} ({start} to {end})" for row, (start, end) in ends]
    live, flows = network.live_branches, branch_flows(scenario, point)
    larger = np.maximum(abs(flows.from_mva), abs(flows.to_mva))
    # Where a rating is a current, it allows fewer or more MVA than it does at 1 pu.
    allowed = np.divide(larger, flows.loading, branches.rating_mva * 1.0, where=flows.loading > 0)
    check("flow", names, larger, limits(0.0, allowed, live), "MVA")
    live = live & scenario.energised[network.rows(branches.from_bus)]
    window = limits(branches.angle_min_degree, branches.angle_max_degree, live, np.inf)
    check("angle", names, angle_differences(scenario, point), window, "degrees")

    names = [f"generator {row} at bus {bus}" for row, bus in enumerate(units.bus, 1)]
    on = running(scenario, point.configuration)
    check("P", names, point.generator_p_mw, limits(units.p_min_mw, units.p_max_mw, on), "MW")
    q_min, q_max = units.q_limits_mvar(point.generator_p_mw)
    reactive = limits(q_min, q_max, on)
    check("Q", names, point.generator_q_mvar, reactive, "Mvar")

    names = [plant.name for plant in scenario.converters]
    on = connected(scenario, point.configuration)
    p_min, p_max, q_min, q_max = converter_limits(scenario)
    p, q = point.converter_p_mw, point.converter_q_mvar
    check("P", names, p, limits(p_min, p_max, on), "MW")
    check("Q", names, q, limits(q_min, q_max, on), "Mvar")
    current = np.hypot(p, q) / scenario.ratings_mva / point.vm_pu[scenario.converter_rows]
    check("current", names, current, limits(0.0, np.ones(len(on)), on), "pu")
    for k, plant in enumerate(scenario.converters):
        if on[k] and plant.capability:
            distance = distance_outside(plant.capability, (p[k], q[k]))
            if distance > tolerance_pu * network.base_mva:
                text = f"{plant.name}: {distance:.6g} MVA outside its capability chart"
                broken.append(Breach((plant.name, "chart"), distance / plant.rating_mva, text))

    residual = abs(mismatch_mva(scenario, point, bus_admittance(network))).max()
    return Violations(float(residual / network.base_mva), tuple(broken))
