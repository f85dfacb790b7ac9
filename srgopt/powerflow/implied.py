"""A bound on the bus voltages that power flows can have while the ports keep to some ranges.

The ports' voltage phasors fix a power flow, and their powers then follow. So their four coordinates
are more than are needed, like the readings of a state estimator. Each voltage is written as the
weighted least-squares sum of them, and its range follows from theirs.

With V = V0·exp(a + jθ), the Jacobian gives each bus's ΔS but for a remainder. Its terms are
ΔS·(exp(−2a) − 1), S0·r(−2a), and F·r(d) for each branch. Here r(x) = exp(x) − 1 − x, F is the
branch's term in S0, and d is the difference of a + jθ across it. If bounds on a and d imply
smaller ones, no power flow that is connected to this one can reach them.
"""

from itertools import compress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from srgopt.powerflow.limits import bus_admittance
from srgopt.powerflow.units import balancing_in, ports_on, regulating, running
from srgopt.system.arrays import Bools, Floats
from srgopt.system.point import I_D, I_Q, VA, VM, OperatingPoint
from srgopt.system.scenario import Scenario

NARROWEST = 1e-6
"""No range counts as narrower than this, in pu or radians."""
ROUNDS, WIDENING, LARGEST = 30, 1.03, 1.0
"""Bounds are widened by this factor until they imply smaller ones, or one is this large."""
WEIGHINGS = 3
"""In so many rounds, the readings are weighed anew with their remainders."""
EXACT = 1e-6
"""The readings fix the voltages if the weighted sums miss them by no more than this share."""


def implied_voltages(
    scenario: Scenario, point: OperatingPoint, ends: Floats
) -> tuple[Floats, bool]:
    """[2, bus]: the least and the most voltage from this power flow on, with the scenario's errors
    of load. Also whether those are a bound: if not, they are only of first order.

    `ends` is [2, port, coordinate] over `scenario.ports`. Angles hold after any common turn, and
    are infinite where they are free. Other generators keep their setpoints.
    """
    if not ports_on(scenario, point.configuration).any():
        return np.array([point.vm_pu] * 2), not scenario.uncertainty.load
    estimator = _Estimator(scenario, point, ends)
    first = found = estimator.changes(np.zeros(len(estimator.wanted)), weigh=True)
    for count in range(ROUNDS):
        bounds = WIDENING * np.abs(found).max(axis=0) + NARROWEST
        if bounds[: estimator.powers_from].max() > LARGEST:
            break
        found = estimator.changes(bounds, weigh=count < WEIGHINGS)
        if estimator.exact and np.all(np.abs(found) < bounds):
            return point.vm_pu * np.exp(found[:, : len(point.vm_pu)]), True
    return point.vm_pu * np.exp(first[:, : len(point.vm_pu)]), False


def voltage_slopes(scenario: Scenario, point: OperatingPoint) -> Floats:
    """[bus, port, coordinate]: how each ln(vm) follows the voltages and angles of the ports."""
    slopes, size = np.zeros((len(point.vm_pu), len(scenario.ports), 4)), len(point.vm_pu)
    ends = np.array([point.at_ports(scenario.ports)] * 2)
    estimator, on = _Estimator(scenario, point, ends), ports_on(scenario, point.configuration)
    rows, first = np.unique([port.bus_row for port in compress(scenario.ports, on)], True)
    angles, levels = (estimator.given.searchsorted(rows + x) for x in (0, size))
    places = np.flatnonzero(on)[first]
    slopes[:, places, VA] = np.radians(estimator.wanted[:size, angles])
    slopes[:, places, VM] = estimator.wanted[:size, levels] / point.vm_pu[rows]
    return slopes


class _Estimator:
    """It estimates each bus's a, the difference of a and then of θ across each branch, and the
    change of each power that is supplied. Its variables are each bus's θ and then its a."""

    def __init__(self, scenario: Scenario, point: OperatingPoint, ends: Floats) -> None:
        network, size = scenario.network, len(point.vm_pu)
        voltages = sparse.diags_array(point.vm_pu * np.exp(1j * np.radians(point.va_degree)))
        terms = sparse.csr_array(voltages @ (bus_admittance(network) @ voltages).conj())
        injected, each = terms.sum(axis=1), sparse.eye_array(size, format="csr")
        own = sparse.diags_array(injected)
        power = sparse.hstack([1j * (own - terms), own + terms])
        jacobian = sparse.csr_array(sparse.vstack([power.real, power.imag]))
        near, far = sparse.triu(abs(terms) + abs(terms).T, 1).tocoo().coords
        self._terms = each[near].T * terms[near, far] + each[far].T * terms[far, near]
        self._injected = np.abs([injected.real, injected.imag]).ravel()
        loads = np.append(network.buses.load_mw, network.buses.load_mvar) / network.base_mva
        self._errors = scenario.uncertainty.load * np.abs(loads)
        self._supplied = _supplied(scenario, point)
        self._ranges, at_port = _readings(scenario, point, ends, self._supplied)
        self._of_ports = np.tile(at_port, 2) & ~self._supplied

        given = np.flatnonzero(self._of_ports | self._supplied)
        self._inner = inner = np.setdiff1d(np.flatnonzero(np.tile(scenario.energised, 2)), given)
        moves = np.zeros((2 * size, len(given) + len(inner)))
        moves[given, np.arange(len(given))] = 1
        if len(inner):
            sides = np.hstack([-jacobian[inner][:, given].toarray(), np.eye(len(inner))])
            moves[inner] = splu(sparse.csc_array(jacobian[inner][:, inner])).solve(sides)
        self._known = np.flatnonzero(np.isfinite(self._ranges).all(axis=0))
        read = sparse.vstack([sparse.eye_array(2 * size), jacobian]).tocsr()[self._known]
        self._readings, (angles, levels) = read @ moves, np.split(moves, 2)
        across = levels[near] - levels[far], angles[near] - angles[far]
        self.wanted = np.vstack([levels, *across, jacobian[np.flatnonzero(self._supplied)] @ moves])
        self.powers_from, self.given, self.exact = size + 2 * len(near), given, False

    def changes(self, bounds: Floats, *, weigh: bool) -> Floats:
        """[2, estimate]: the least and the most, if none is larger than its bound."""
        doubt = self._errors + self._remainders(bounds)
        wider = np.outer([-1, 1], np.append(np.zeros(len(doubt)), doubt))
        low, high = (self._ranges + wider)[:, self._known]
        if weigh:
            half, given = np.maximum((high - low) / 2, NARROWEST), slice(len(self.given))
            inverse = np.linalg.pinv(self._readings[:, given] / half[:, None], 1e-12) / half
            self._weights = self.wanted[:, given] @ inverse
            self._missed = np.abs(self.wanted - self._weights @ self._readings)
            self.exact = bool(self._missed[:, given].max() < EXACT * np.abs(self.wanted).max())
        reach = np.abs(self._weights) @ (high - low) / 2
        reach += self._missed[:, len(self.given) :] @ doubt[self._inner]
        reach[self.powers_from :] += doubt[self._supplied]
        return np.asarray(self._weights @ (high + low) / 2 + np.outer([-1, 1], reach))

    def _remainders(self, bounds: Floats) -> Floats:
        """Of each bus's P and then its Q."""
        size = len(self._injected) // 2
        twice, (level, angle) = (
            np.tile(2 * bounds[:size], 2),
            np.split(bounds[size : self.powers_from], 2),
        )
        moved = np.where(self._of_ports, np.abs(self._ranges[:, 2 * size :]).max(axis=0), 0)
        moved[self._supplied] = bounds[self.powers_from :]
        own = (moved + self._errors) * np.expm1(twice) + self._injected * (np.expm1(twice) - twice)
        whole = np.hypot(level, angle)
        higher = np.expm1(whole) - whole - whole**2 / 2
        real, imag = np.maximum(level, angle) ** 2 / 2 + higher, level * angle + higher
        g, b = abs(self._terms.real), abs(self._terms.imag)
        return np.asarray(own + np.append(g @ real + b @ imag, b @ real + g @ imag))


def _supplied(scenario: Scenario, point: OperatingPoint) -> Bools:
    """The buses' P, and then their Q, where a generator that is no port gives whatever it takes."""
    network = scenario.network
    units, others = network.rows(network.generators.bus), running(scenario, point.configuration)
    slack = balancing_in(scenario, point.configuration)[0]
    held = np.array([np.isin(np.arange(len(units)), slack), regulating(scenario, others, slack)])
    held[:, [machine.row for machine in scenario.machines]] = False
    return np.array([np.isin(np.arange(len(point.vm_pu)), units[own]) for own in held]).ravel()


def _readings(
    scenario: Scenario, point: OperatingPoint, ends: Floats, supplied: Bools
) -> tuple[Floats, Bools]:
    """[2, reading]: the range of the change in each bus's θ, a, P and Q, which is
    infinite where it is not known. Also the buses that have ports."""
    network, size = scenario.network, len(point.vm_pu)
    on = ports_on(scenario, point.configuration)
    ports, ends = [port for port, kept in zip(scenario.ports, on, strict=True) if kept], ends[:, on]
    rows, here = np.array([x.bus_row for x in ports]), point.at_ports(ports)
    ratings = np.array([x.rating_mva for x in ports]) / network.base_mva
    powers = ends[:, None, :, :VM] * ends[None, :, :, VM, None] - here[:, :VM] * here[:, [VM]]
    powers = powers.reshape(4, -1, 2) * np.outer(ratings, [1, -1])

    ranges, changes = np.full((2, 4, size), np.inf) * [[[-1]], [[1]]], ends - here
    ranges[:, 2:, rows] = 0
    for side, (tighter, extreme) in enumerate(((np.maximum, np.min), (np.minimum, np.max))):
        tighter.at(ranges[side, 0], rows, np.radians(changes[side, :, VA]))
        tighter.at(ranges[side, 1], rows, np.log(ends[side, :, VM] / here[:, VM]))
        for reading, axis in ((2, I_D), (3, I_Q)):
            np.add.at(ranges[side, reading], rows, extreme(powers[..., axis], axis=0))
    slack, holding = supplied.reshape(2, size)
    ranges[:, 2:] = np.where([slack, holding], [[[-np.inf]], [[np.inf]]], ranges[:, 2:])
    ranges[:, 1, holding] = 0
    # Where no window sets the common turn, the reference bus does.
    windowed = network.islands[np.isfinite(ranges[0, 0])]
    references = scenario.reference_rows
    ranges[:, 0, references[~np.isin(network.islands[references], windowed)]] = 0
    return ranges.reshape(2, -1), np.isin(np.arange(size), rows)
