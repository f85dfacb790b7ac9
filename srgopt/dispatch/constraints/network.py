"""The constraints of the AC network and of the plants' own limits, in one operating case."""

from typing import Any, NamedTuple

import numpy as np

from srgopt.dispatch.algebra import ONE, ZERO
from srgopt.dispatch.constraints.variables import DEGREE, AcState
from srgopt.powerflow.dc_lines import links
from srgopt.powerflow.units import converter_limits, mvar_per_mw, reactive_shares
from srgopt.system.arrays import Complexes, Ints
from srgopt.system.network import Network

VOLTAGE_RANGE_PU = 0.1, 2.0
"""Where a bus's own limits are wider than this, the model keeps to this."""
_LEAST_LEFT = 0.01
"""Of a converter's rating, so that its cone keeps an inside."""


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


def reference_angle(state: AcState) -> None:
    """va = its value in the case, at one bus of each island."""
    rows = state.scenario.reference_rows
    angles = state.network.buses.va_degree[rows] * DEGREE
    state.model.bound(state.va[rows], angles, angles)


def bus_voltage(state: AcState) -> None:
    """vm_min <= vm <= vm_max."""
    buses, own = state.network.buses, np.flatnonzero(state.own["vm"])
    low, high = np.clip([buses.vm_min_pu[own], buses.vm_max_pu[own]], *VOLTAGE_RANGE_PU)
    state.model.bound(state.vm[own], low, high, state.tag("bus voltage", "bus", own))


def p_range(state: AcState) -> None:
    """p_min·on <= P <= p_max·on, for generators and converters."""
    units, limits = state.network.generators, converter_limits(state.scenario)
    _range(state, "p", "generator", state.generator_p, (units.p_min_mw, units.p_max_mw))
    _range(state, "p", "converter", state.p, limits[:2])


def q_range(state: AcState) -> None:
    """q_min·on <= Q <= q_max·on, for generators and converters."""
    units, limits = state.network.generators, converter_limits(state.scenario)
    _range(state, "q", "generator", state.generator_q, (units.q_min_mvar, units.q_max_mvar))
    _range(state, "q", "converter", state.q, limits[2:])


def _range(state: AcState, name: str, element: str, output: Ints, given: Any) -> None:
    model, status, limits = state.model, state.status, np.array(given) * state.per_mw
    generators = element == "generator"
    where, off = (state.own[name], status.stopped) if generators else (state.connected, status.off)
    if (open_ := where & (off != ZERO)).any():
        ample = state.ample_mva * state.per_mw
        low, high = np.nan_to_num(limits[:, open_], posinf=ample, neginf=-ample)
        limits[:, open_] = np.minimum(low, 0), np.maximum(high, 0)
        model.rows(low, np.inf, (1.0, output[open_]), (low, off[open_]))
        model.rows(-np.inf, high, (1.0, output[open_]), (high, off[open_]))
    names = f"{name}_min", f"{name}_max"
    tag = state.tag(names, element, np.flatnonzero(where), unit=state.per_mw)
    model.bound(output[where], limits[0, where], limits[1, where], tag)


def capability_curve(state: AcState) -> None:
    """low·on <= Q − slope·P <= high·on, for each line that limits a generator."""
    model = state.model
    for unit, lines in enumerate(state.network.generators.capability):
        for line in lines if state.own["q"][unit] else ():
            terms = (1.0, state.generator_q[unit]), (-line.slope, state.generator_p[unit])
            low, high = line.low_mvar * state.per_mw, line.high_mvar * state.per_mw
            edge = low if np.isfinite(low) else high
            tag = state.tag("capability curve", "generator", unit, unit=state.per_mw)
            model.rows(low, high, *terms, (edge, state.status.stopped[unit]), tag=tag)


def reactive_sharing(state: AcState) -> None:
    """(Q − q_min)/range is the same for a machine and all units that hold its bus's voltage."""
    machines = [machine.row for machine in state.scenario.machines]
    rows = state.unit_rows[state.regulating]
    shared = np.intersect1d(state.unit_rows[machines], np.flatnonzero(np.bincount(rows) > 1))
    for bus in shared:
        low, shares = reactive_shares(state.scenario, state.regulating)
        units = np.flatnonzero(state.regulating & (state.unit_rows == bus))
        if np.isfinite(shares[units]).all() and np.all(state.status.stopped[units] == ZERO):
            for unit in units[1:]:
                weights = (units == unit) - shares[unit]
                end = weights @ low[units] * state.per_mw
                state.model.total(end, end, (weights, state.generator_q[units]))


def dc_line(state: AcState) -> None:
    """What a DC line delivers is what it takes less its losses. An outage changes no setpoint."""
    if state.intact:
        return
    model, powers = state.model, np.append(state.generator_p, state.p)
    for link in links(state.scenario):
        ends, loss = powers[[link.start, link.end]], -link.loss_mw * state.per_mw
        low, high = np.array(link.start_limits_mw) * state.per_mw
        if link.start >= len(state.generator_p):
            plant = link.start - len(state.generator_p)
            tag = state.tag("dc line", "converter", plant, unit=state.per_mw)
            model.rows(low, high, (1.0, ends[0]), tag=tag)
        # Two ends that are both held at a schedule need no row, which would only repeat them.
        if not model.fixed(ends).all() or not np.isclose(
            model.lower[ends] @ [link.efficiency, 1.0], loss
        ):
            model.total(loss, loss, ([link.efficiency, 1.0], ends))


def current(state: AcState) -> None:
    """P = rating·V·i_d, Q = −rating·V·i_q, and P² + Q² <= (rating·V)².

    That cone is for converters, and its rating is less what forecast errors can add to the current.
    """
    model, on = state.model, state.ports_on
    rating = np.array([port.rating_mva for port in state.scenario.ports])[on] * state.per_mw
    i_d, i_q, vm, _ = state.port_coordinates[on].T
    model.add_product(model.rows(0.0, 0.0, (-1 / rating, state.port_p[on])), 1.0, vm, i_d)
    model.add_product(model.rows(0.0, 0.0, (1 / rating, state.port_q[on])), 1.0, vm, i_q)
    on = state.connected
    rating, vm = rating[: on.sum()], vm[: on.sum()]
    tag = state.tag("current", "converter", np.flatnonzero(on))
    spread = state.period.spread
    left = (
        1.0 if spread is None else np.maximum(1 - spread.rise[state.place.state, on], _LEAST_LEFT)
    )
    model.cone(state.p[on], state.q[on], left * rating, vm, tag)


def power_balance(state: AcState) -> None:
    """At each bus, the branches and the shunt take the generation less the load, in P and in Q."""
    model, buses, scenario = state.model, state.network.buses, state.scenario
    live = np.flatnonzero(scenario.energised)
    ends = _Ends.of(state.network, np.flatnonzero(state.live))
    own = (buses.shunt_mw - 1j * buses.shunt_mvar) * state.per_mw
    np.add.at(own, ends.near, ends.own)
    parts = [
        ("active", buses.load_mw, own.real, state.generator_p, state.p, np.ones(len(buses))),
        ("reactive", buses.load_mvar, own.imag, state.generator_q, state.q, mvar_per_mw(scenario)),
    ]
    for rows, part in zip(state.balance, parts, strict=True):
        name, load, shunt, generation, conversion, shed_share = part
        tag = state.tag(f"{name} balance", "bus", live, unit=state.per_mw, softness=1.0)
        net = -load[live] * state.per_mw
        rows[live] = model.rows(net, net, (-shed_share[live], state.shed[live]), tag=tag)
        model.add_product(rows[live], shunt[live], state.vm[live], state.vm[live])
        model.add(rows[state.unit_rows[state.running]], -1.0, generation[state.running])
        model.add(rows[scenario.converter_rows], -1.0, conversion)
    _add_mutual(state, state.balance[:, ends.near], ends)


def rating(state: AcState) -> None:
    """P² + Q² <= rating², or (rating·V)² for a current, at both ends of each watched branch."""
    if not len(state.rated):
        return
    model, ends = state.model, _Ends.of(state.network, state.rated)
    rows = model.rows(0.0, 0.0, (-1.0, state.flows.ravel())).reshape(2, -1)
    vm, members = state.vm[ends.near], np.tile(state.rated, 2)
    model.add_product(rows, np.array([ends.own.real, ends.own.imag]), vm, vm)
    _add_mutual(state, rows, ends)
    branches = state.network.branches
    most = branches.rating_mva[members] * state.per_mw
    for applies, scale in (
        (branches.limits_mva, np.full(len(vm), ONE)),
        (branches.limits_current, vm),
    ):
        if (own := applies[members]).any():
            tag = state.tag("rating", "branch", members[own])
            model.cone(state.flows[0, own], state.flows[1, own], most[own], scale[own], tag)


def _add_mutual(state: AcState, p_and_q_rows: Ints, ends: _Ends) -> None:
    voltages = state.vm[ends.near], state.vm[ends.far]
    for rows, quarter in zip(p_and_q_rows, (0.0, np.pi / 2), strict=True):
        angle = state.va[ends.near], state.va[ends.far], np.angle(ends.mutual) - quarter
        state.model.add_product(rows, -abs(ends.mutual), *voltages, angle)


def angle_limit(state: AcState) -> None:
    """angle_min <= va[from] − va[to] <= angle_max, for each watched branch."""
    data = state.network.branches
    window = np.array([data.angle_min_degree, data.angle_max_degree]) * DEGREE
    branches = np.flatnonzero(state.watched & np.isfinite(window).any(axis=0))
    if len(branches):
        start, end = state.va[state.network.rows([data.from_bus, data.to_bus])[:, branches]]
        tag = state.tag("angle limit", "branch", branches, unit=DEGREE)
        state.model.rows(*window[:, branches], (1.0, start), (-1.0, end), tag=tag)
