"""The variables of one operating case, in polar form and per unit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from srgopt.dispatch.algebra import ONE, ZERO, Program, Tag
from srgopt.dispatch.constraints.status import Status
from srgopt.dispatch.problem import Problem
from srgopt.powerflow.cases import OperatingCase
from srgopt.powerflow.holds import HOLD_POWER
from srgopt.powerflow.limits import branch_flows
from srgopt.powerflow.units import balancing, pickup_shares, regulating
from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.plants import OFF
from srgopt.system.point import Configuration, OperatingPoint

DEGREE = np.pi / 180
UNITS = np.array([1.0, 1.0, 1.0, DEGREE])
"""The model's value of one unit of each coordinate."""

MOST_SPEED = 0.5
"""In pu, a bound on an island's change of frequency. Beside binaries it must be finite."""

States = tuple[OperatingPoint, ...]
"""One period's point in the intact network, and then after each outage."""


@dataclass(frozen=True)
class Place:
    """A period, and a state in it: 0 is the intact network, and the outages follow."""

    period: int
    state: int = 0


@dataclass(frozen=True)
class Leeway:
    """How much the mixed-integer model forgives a set that is far from its linearisation."""

    vm_pu: float = 0.0
    va_degree: float = 0.0
    mismatch_mva: float = 0.0


@dataclass(frozen=True, eq=False)
class Guidance:
    """What the solvers have learnt of one period, which keeps the model small and true."""

    watched: Bools
    """By state, the branches whose limits are in the model."""
    near: States | None = None
    """Where references that are not quadratic are linearised."""
    reach: float = np.inf
    """How far from there, in pu of current, that linearisation is trusted."""
    swings: Mapping[int, float] | None = None
    """By state, the limit on its `outage swing`."""
    leeway: Mapping[int, Leeway] | None = None
    """By place in the pool."""


class AcState:
    """The variables of one state, by row of the case. Whatever is absent has the variable ZERO.

    After an outage, what the generators hold is the very variable of the `intact` state. `own`
    marks the entries of `vm`, `generator_p` and `generator_q` that are this state's alone.
    """

    def __init__(
        self,
        model: Program,
        problem: Problem,
        place: Place,
        status: Status,
        guidance: Guidance,
        shed: Ints,
        intact: "AcState | None" = None,
    ) -> None:
        self.model, self.problem, self.place, self.status = model, problem, place, status
        self.guidance, self.shed, self.intact = guidance, shed, intact
        self.period, self.pool = problem.periods[place.period], status.pools[place.state]
        outage = problem.outages[place.state - 1] if place.state else None
        scenario = self.scenario = OperatingCase(self.period.scenario, outage).scenario
        network = self.network = scenario.network
        self.per_mw = 1 / network.base_mva
        self.unit_rows, rows = network.rows(network.generators.bus), scenario.converter_rows
        self.running = (status.stopped != ONE) & ~scenario.lost_generators
        self.connected = (status.off != ONE) & ~scenario.lost_converters
        self.pickup = pickup_shares(scenario, self.running & (status.stopped == ZERO))
        """Of a lost plant's power. While its choice is open, a generator takes up none."""
        self.slack_units, self.slack_plants = balancing(scenario, self.running, self.connected)
        self.regulating = regulating(scenario, self.running, self.slack_units)
        self.speed = np.full(len(rows), ZERO)
        """After an outage, the change of frequency of each converter that shares by its droop."""
        if intact:
            self._share_by_droop()
        self.live = (
            network.live_branches & scenario.energised[network.rows(network.branches.from_bus)]
        )
        self.watched = self.live & guidance.watched[place.state]
        self.rated = np.flatnonzero(self.watched & (network.branches.rating_mva < np.inf))

        self.own = {"vm": scenario.energised.copy(), "p": self.running, "q": self.running}
        if intact:
            self.own["vm"][self.unit_rows[self.regulating & (status.stopped == ZERO)]] = False
            self.own["vm"][rows[self.slack_plants]] = False
            self.own["p"] = np.isin(np.arange(len(self.running)), self.slack_units)
            self.own["p"] |= self.pickup > 0
            self.own["q"] = self.regulating
        self.vm: Ints = self._variables(self.own["vm"], intact.vm if intact else ZERO)
        self.va = self._variables(scenario.energised)
        self.generator_p: Ints = self._variables(
            self.own["p"], np.where(self.running, intact.generator_p, ZERO) if intact else ZERO
        )
        self.generator_q: Ints = self._variables(
            self.own["q"], np.where(self.running, intact.generator_q, ZERO) if intact else ZERO
        )
        self.p, self.q, i_d, i_q = (self._variables(self.connected) for _ in range(4))
        self.coordinates = np.column_stack([i_d, i_q, self.vm[rows], self.va[rows]])
        """For each converter: i_d, i_q, vm and va. A lost one keeps those of the intact state."""
        if intact:
            lost = scenario.lost_converters
            self.coordinates[lost] = intact.coordinates[lost]
        self._add_ports()
        self.flows = self._variables(np.ones(4 * len(self.rated), dtype=bool)).reshape(2, -1)
        """P and Q into the rated branches, all from ends first."""
        self.balance = np.full((2, len(network.buses)), -1)
        """The rows of each energised bus's active and reactive balance."""

    def _share_by_droop(self) -> None:
        """An island of converters alone has a frequency in place of a balancing plant."""
        plants, islands = (
            self.scenario.converters,
            self.network.islands[self.scenario.converter_rows],
        )
        for slack in self.slack_plants:
            own = np.flatnonzero(self.connected & (islands == islands[slack]))
            droops = [
                self.problem.holds.get((plants[k].name, choice), HOLD_POWER).droop
                for k in own
                for choice, switch in self.status.choices[k].items()
                if choice != OFF and switch != ZERO
            ]
            if None not in droops and any(droops):
                self.speed[own] = self.model.variables(np.array([-MOST_SPEED]), MOST_SPEED)[0]
        self.slack_plants = self.slack_plants[self.speed[self.slack_plants] == ZERO]

    def _add_ports(self) -> None:
        """The same for all ports. Machines have currents only where regions or cuts need them."""
        machines = self.scenario.ports[len(self.p) :]
        units = np.array([port.generator for port in machines], dtype=int)
        on = self.running[units] & bool(self.period.pool or self.period.cuts)
        rows = self.unit_rows[units]
        own = np.column_stack(
            [self._variables(on), self._variables(on), self.vm[rows], self.va[rows]]
        )
        if self.intact:
            lost = self.scenario.lost_generators[units]
            own[lost] = self.intact.port_coordinates[len(self.p) :][lost]
        self.ports_on: Bools = np.append(self.connected, on)
        self.port_coordinates: Ints = np.vstack([self.coordinates, own])
        self.port_p: Ints = np.append(self.p, self.generator_p[units])
        self.port_q: Ints = np.append(self.q, self.generator_q[units])

    def _variables(self, where: Bools, otherwise: Ints | int = ZERO) -> Ints:
        result: Ints = np.full(len(where), otherwise)
        result[where] = self.model.variables(np.full(where.sum(), -np.inf), np.inf)
        return result

    @property
    def ample_mva(self) -> float:
        """More than any plant needs. It stands in for an infinite limit beside a binary."""
        buses = self.network.buses
        loads = np.hypot(buses.load_mw, buses.load_mvar) + abs(buses.shunt_mvar)
        return 2 * float(loads.sum() + self.scenario.ratings_mva.sum() + self.network.base_mva)

    def tag(self, limit: str | tuple[str, str], element: str, members: Any, **more: Any) -> Tag:
        return Tag(limit, element, members, self.place.period, self.place.state, **more)

    def write(self, point: OperatingPoint, x: Floats) -> None:
        """Put a point into this state's entries of x."""
        x[self.vm], x[self.va] = point.vm_pu, point.va_degree * DEGREE
        x[self.port_coordinates[:, :2]] = point.at_ports(self.scenario.ports)[:, :2]
        for name, variables in self._powers().items():
            x[variables] = getattr(point, name) * self.per_mw
        if len(self.rated):
            flows = branch_flows(self.scenario, point)
            power = np.append(flows.from_mva[self.rated], flows.to_mva[self.rated]) * self.per_mw
            x[self.flows] = power.real, power.imag

    def read(self, x: Floats, configuration: Configuration) -> OperatingPoint:
        powers: dict[str, Any] = {
            name: x[variables] / self.per_mw for name, variables in self._powers().items()
        }
        point = OperatingPoint(
            x[self.vm], x[self.va] / DEGREE, configuration=configuration, **powers
        )
        outage = self.scenario.outage
        if self.intact and outage and not outage.branch:
            return point.after(outage, self.intact.read(x, configuration))
        return point

    def _powers(self) -> dict[str, Ints]:
        return {
            "generator_p_mw": self.generator_p,
            "generator_q_mvar": self.generator_q,
            "converter_p_mw": self.p,
            "converter_q_mvar": self.q,
            "shed_mw": self.shed,
        }
