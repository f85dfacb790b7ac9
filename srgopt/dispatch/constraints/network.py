"""The AC model of one state of the network, in polar form and per unit."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from srgopt.dispatch.algebra import ONE, ZERO, Program, Tag
from srgopt.dispatch.constraints.status import Status
from srgopt.powerflow.limits import branch_flows
from srgopt.powerflow.units import balancing, converter_limits, mvar_per_mw
from srgopt.system.arrays import Bools, Complexes, Floats, Ints
from srgopt.system.network import Network
from srgopt.system.point import Configuration, OperatingPoint
from srgopt.system.scenario import Scenario

DEGREE = np.pi / 180
VOLTAGE_RANGE_PU = 0.1, 2.0
"""Where a bus's own limits are wider than this, the model keeps to this."""


class _Ends(NamedTuple):
    """The branches' ends, all from ends first. The power into one is

    `own * vm[near]² − mutual * vm[near] * vm[far] * exp(j * (va[near] − va[far]))`.
    """

    near: Ints
    far: Ints
    own: Complexes
    mutual: Complexes

    @classmethod
    def of(cls, network: Network, chosen: Ints) -> "_Ends":
        data = network.branches
        start, end = network.rows(data.from_bus[chosen]), network.rows(data.to_bus[chosen])
        series = 1 / (data.r_pu[chosen] - 1j * data.x_pu[chosen])
        own, tap = series - 0.5j * data.b_pu[chosen], data.tap[chosen]
        shift = np.exp(1j * DEGREE * data.shift_degree[chosen])
        mutual = np.append(series / tap / shift, series / tap * shift)
        return cls(
            np.append(start, end), np.append(end, start), np.append(own / tap**2, own), mutual
        )


@dataclass(frozen=True)
class Place:
    """A period, and a state in it: 0 is the intact network, and the outages follow."""

    period: int
    state: int = 0


class AcState:
    """The variables of one state, by row of the case. Whatever is absent has the variable ZERO.

    After an outage, what the generators hold is the very variable of the `intact` state. Only the
    `watched` branches have their limits in the model.
    """

    def __init__(
        self,
        model: Program,
        scenario: Scenario,
        status: Status,
        place: Place,
        watched: Bools,
        shed: Ints,
        intact: "AcState | None" = None,
    ) -> None:
        self.model, self.scenario, self.place, self.shed = model, scenario, place, shed
        network = self.network = scenario.network
        self.per_mw = 1 / network.base_mva
        self.unit_rows = network.rows(network.generators.bus)
        self.running, self.connected = status.stopped != ONE, status.off != ONE
        self.slack_units, self.slack_plants = balancing(scenario, self.running, self.connected)
        self._add_voltages(status, intact)
        self._add_generators(status, intact)
        self._add_converters(status)
        live = network.live_branches & scenario.energised[network.rows(network.branches.from_bus)]
        self._add_balance(np.flatnonzero(live))
        self._add_flow_limits(
            np.flatnonzero(live & watched & (network.branches.rating_mva < np.inf))
        )
        self._add_angle_limits(np.flatnonzero(live & watched))

    @property
    def ample_mva(self) -> float:
        """More than any plant needs. It stands in for an infinite limit beside a binary."""
        buses = self.network.buses
        loads = np.hypot(buses.load_mw, buses.load_mvar) + abs(buses.shunt_mvar)
        return 2 * float(loads.sum() + self.scenario.ratings_mva.sum() + self.network.base_mva)

    def tag(self, limit: str | tuple[str, str], element: str, members: Any, **more: Any) -> Tag:
        return Tag(limit, element, members, self.place.period, self.place.state, **more)

    def _variables(
        self,
        where: Bools,
        limits: Any,
        name: str | tuple[str, str],
        element: str,
        unit: float = 1.0,
    ) -> Ints:
        """Variables for some elements, between limits that are given in the user's unit."""
        result, members = np.full(len(where), ZERO), np.flatnonzero(where)
        low, high = np.asarray(limits)[:, members] * unit
        result[members] = self.model.variables(
            low, high, self.tag(name, element, members, unit=unit)
        )
        return result

    def _add_voltages(self, status: Status, intact: "AcState | None") -> None:
        """`bus voltage`: vm_min <= vm <= vm_max, and each reference bus keeps its angle."""
        buses, scenario, model = self.network.buses, self.scenario, self.model
        band = np.clip([buses.vm_min_pu, buses.vm_max_pu], *VOLTAGE_RANGE_PU)
        held = np.zeros(len(buses), dtype=bool)
        if intact:
            held[self.unit_rows[status.stopped == ZERO]] = True
            held[scenario.converter_rows[self.slack_plants]] = True
        self.vm = self._variables(scenario.energised & ~held, band, "bus voltage", "bus")
        if intact:
            self.vm[held] = intact.vm[held]
            for unit in np.flatnonzero(self.running & ~held[self.unit_rows]):
                row = self.unit_rows[unit]
                drift = model.allowance(band[1, row] - band[0, row], status.stopped[unit])
                model.total(0.0, 0.0, ([1.0, -1.0, 1.0], [self.vm[row], intact.vm[row], drift]))
        window = np.outer([-np.inf, np.inf], np.ones(len(buses)))
        window[:, scenario.reference_rows] = buses.va_degree[scenario.reference_rows] * DEGREE
        self.va = np.full(len(buses), ZERO)
        self.va[scenario.energised] = model.variables(*window[:, scenario.energised])

    def _output(self, name: str, element: str, where: Bools, limits: Any, off: Ints) -> Ints:
        """`p_min`, `p_max`, `q_min`, `q_max`: low·on <= output <= high·on."""
        limits, open_ = np.array(limits), where & (off != ZERO)
        names = f"{name}_min", f"{name}_max"
        if not open_.any():
            return self._variables(where, limits, names, element, self.per_mw)
        low, high = np.nan_to_num(limits[:, open_], posinf=self.ample_mva, neginf=-self.ample_mva)
        limits[:, open_] = np.minimum(low, 0), np.maximum(high, 0)
        output = self._variables(where, limits, names, element, self.per_mw)
        low, high = low * self.per_mw, high * self.per_mw
        self.model.rows(low, np.inf, (1.0, output[open_]), (low, off[open_]))
        self.model.rows(-np.inf, high, (1.0, output[open_]), (high, off[open_]))
        return output

    def _add_generators(self, status: Status, intact: "AcState | None") -> None:
        units, free = self.network.generators, self.running
        if intact:
            free = np.isin(np.arange(len(units)), self.slack_units)
        active, reactive = (units.p_min_mw, units.p_max_mw), (units.q_min_mvar, units.q_max_mvar)
        self.generator_p = self._output("p", "generator", free, active, status.stopped)
        self.generator_q = self._output("q", "generator", self.running, reactive, status.stopped)
        if intact:
            self.generator_p[~free] = intact.generator_p[~free]

    def _add_converters(self, status: Status) -> None:
        """`current`: P = rating·V·i_d, Q = −rating·V·i_q, and P² + Q² <= (rating·V)²."""
        model, on, limits = self.model, self.connected, converter_limits(self.scenario)
        self.p = self._output("p", "converter", on, limits[:2], status.off)
        self.q = self._output("q", "converter", on, limits[2:], status.off)
        rows = self.scenario.converter_rows
        self.coordinates = np.column_stack([0 * rows, 0 * rows, self.vm[rows], self.va[rows]])
        """For each converter: i_d, i_q, vm and va."""
        rating, vm = self.scenario.ratings_mva[on] * self.per_mw, self.vm[rows[on]]
        for axis, (power, sign) in enumerate([(self.p[on], -1.0), (self.q[on], 1.0)]):
            self.coordinates[on, axis] = model.variables(np.full(len(vm), -np.inf), np.inf)
            definition = model.rows(0.0, 0.0, (sign / rating, power))
            model.add_product(definition, 1.0, vm, self.coordinates[on, axis])
        tag = self.tag("current", "converter", np.flatnonzero(on))
        model.cone(self.p[on], self.q[on], rating, vm, tag)

    def _add_mutual(self, p_rows: Ints, q_rows: Ints, ends: _Ends) -> None:
        voltages = self.vm[ends.near], self.vm[ends.far]
        for rows, quarter in ((p_rows, 0.0), (q_rows, np.pi / 2)):
            angle = self.va[ends.near], self.va[ends.far], np.angle(ends.mutual) - quarter
            self.model.add_product(rows, -abs(ends.mutual), *voltages, angle)

    def _add_balance(self, branches: Ints) -> None:
        """`active balance`, `reactive balance`: branches and shunt take generation less load."""
        model, buses, scenario = self.model, self.network.buses, self.scenario
        live, ends = np.flatnonzero(scenario.energised), _Ends.of(self.network, branches)
        own = (buses.shunt_mw - 1j * buses.shunt_mvar) * self.per_mw
        np.add.at(own, ends.near, ends.own)
        self.balance = np.full((2, len(buses)), -1)
        """The rows of each energised bus's active and reactive balance."""
        parts = [
            ("active", buses.load_mw, own.real, self.generator_p, self.p, np.ones(len(buses))),
            (
                "reactive",
                buses.load_mvar,
                own.imag,
                self.generator_q,
                self.q,
                mvar_per_mw(scenario),
            ),
        ]
        for rows, part in zip(self.balance, parts, strict=True):
            name, load, shunt, generation, conversion, shed_share = part
            tag = self.tag(f"{name} balance", "bus", live, unit=self.per_mw, softness=1.0)
            net = -load[live] * self.per_mw
            rows[live] = model.rows(net, net, (-shed_share[live], self.shed[live]), tag=tag)
            model.add_product(rows[live], shunt[live], self.vm[live], self.vm[live])
            model.add(rows[self.unit_rows[self.running]], -1.0, generation[self.running])
            model.add(rows[scenario.converter_rows], -1.0, conversion)
        self._add_mutual(self.balance[0, ends.near], self.balance[1, ends.near], ends)

    def _add_flow_limits(self, branches: Ints) -> None:
        """`rating`: P² + Q² <= rating² at both ends."""
        self._rated, self._flows = branches, np.empty((2, 0), dtype=int)
        if not len(branches):
            return
        model, ends, members = self.model, _Ends.of(self.network, branches), np.tile(branches, 2)
        self._flows = model.variables(np.full(4 * len(branches), -np.inf), np.inf).reshape(2, -1)
        rows = model.rows(0.0, 0.0, (-1.0, self._flows.ravel())).reshape(2, -1)
        vm = self.vm[ends.near]
        model.add_product(rows, np.array([ends.own.real, ends.own.imag]), vm, vm)
        self._add_mutual(rows[0], rows[1], ends)
        rating = self.network.branches.rating_mva[members] * self.per_mw
        model.cone(
            self._flows[0], self._flows[1], rating, ONE, self.tag("rating", "branch", members)
        )

    def _add_angle_limits(self, branches: Ints) -> None:
        """`angle limit`: angle_min <= va[from] − va[to] <= angle_max."""
        data = self.network.branches
        window = np.array([data.angle_min_degree, data.angle_max_degree]) * DEGREE
        branches = branches[np.isfinite(window[:, branches]).any(axis=0)]
        if len(branches):
            start, end = self.va[self.network.rows([data.from_bus, data.to_bus])[:, branches]]
            tag = self.tag("angle limit", "branch", branches, unit=DEGREE)
            self.model.rows(*window[:, branches], (1.0, start), (-1.0, end), tag=tag)

    def write(self, point: OperatingPoint, x: Floats) -> None:
        """Put a point into this state's entries of x."""
        x[self.vm], x[self.va] = point.vm_pu, point.va_degree * DEGREE
        x[self.coordinates[:, :2]] = point.coordinates(self.scenario)[:, :2]
        for name, variables in self._powers().items():
            x[variables] = getattr(point, name) * self.per_mw
        if len(self._rated):
            flows = branch_flows(self.scenario, point)
            power = np.append(flows.from_mva[self._rated], flows.to_mva[self._rated]) * self.per_mw
            x[self._flows] = power.real, power.imag

    def read(self, x: Floats, configuration: Configuration) -> OperatingPoint:
        powers = {name: x[variables] / self.per_mw for name, variables in self._powers().items()}
        return OperatingPoint(
            x[self.vm], x[self.va] / DEGREE, configuration=configuration, **powers
        )

    def _powers(self) -> dict[str, Ints]:
        return {
            "generator_p_mw": self.generator_p,
            "generator_q_mvar": self.generator_q,
            "converter_p_mw": self.p,
            "converter_q_mvar": self.q,
            "shed_mw": self.shed,
        }
