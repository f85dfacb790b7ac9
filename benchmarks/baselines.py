"""Other ways to dispatch the same scenarios. None of them gives a certificate."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from srgopt.dispatch.problem import Cuts, Period, PeriodDispatch, Problem
from srgopt.dispatch.solve import solve
from srgopt.dynamics.modal.modes import estimate_modes
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.dynamics.network.dynamic import DynamicNetwork
from srgopt.formats.scenario import scenario_from_dict
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.search.aim import RESTARTS_PU
from srgopt.search.descent import COST, Descent
from srgopt.search.iterate import PeriodIterate
from srgopt.search.sensitivities import WATCHED_PER_S, ModeCut, mode_cuts, worst
from srgopt.system.arrays import Floats
from srgopt.system.controls import GfmControl
from srgopt.system.errors import SolverError
from srgopt.system.network import PolynomialCost
from srgopt.system.point import I_D
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Uncertainty


def plain_opf(scenario: Scenario) -> PeriodDispatch:
    """The AC OPF with no regard to stability."""
    return solve(Problem((Period(scenario),))).periods[0]


class CornerDescent(Descent):
    """Cuts on the modes at the forecast, and at the corners of a box that are worst for them."""

    def __init__(self, scenario: Scenario, box: Uncertainty) -> None:
        super().__init__(Problem((Period(scenario),)), [SmallSignalModel(scenario)])
        self._scenario, self._box, self._holds = scenario, box, hold_forms(scenario)

    def cuts_at(self, point: PeriodIterate) -> list[ModeCut]:
        cuts, dispatch = super().cuts_at(point), point.dispatch.point
        if not self._box:
            return cuts
        slopes = settle(OperatingCase(self._scenario), dispatch, self._holds).sensitivities()
        watched = [cut for cut in cuts if cut.excess > -WATCHED_PER_S] or worst(cuts, 1)
        corners = {tuple(np.tensordot(cut.slopes[0], slopes) > 0) for cut in watched}
        # Loads damp by their impedance too, which those slopes leave out.
        corners.add((False,) * slopes.shape[2])
        for corner in sorted(corners):
            high, short = np.split(np.array(corner), [len(self._scenario.case.buses)])
            errors = self._box.load * (2 * high - 1.0), self._box.shortfall * short
            case = OperatingCase(self._scenario, None, *errors)
            with suppress(SolverError):
                state = settle(case, dispatch, self._holds).coordinates
                found = mode_cuts([SmallSignalModel(case.scenario)], state[None], exact=self.exact)
                cuts += [replace(cut, origin=point.states) for cut in found]
        return cuts


def eigenvalue_opf(
    scenario: Scenario, *, dense: bool = True, thorough: bool = False
) -> PeriodDispatch | None:
    """The AC OPF with eigenvalue constraints, by successive linearisation in a trust region.

    It has srgopt's own AC solver, analytic sensitivities and step control, so that only the
    method differs. It keeps no clearance, and ends on the boundary. With `dense` each step takes
    all the eigenvalues, and otherwise those of srgopt's reduced network. `thorough` goes on from
    several starts until nothing more is gained, for an estimate of the best stable cost.
    With a box of forecast errors it guards the modes at its worst corners, but no current limit.
    """
    none = dict.fromkeys(("clearance_current_pu", "clearance_voltage_pu", "clearance_degree"), 0.0)
    box, stability = scenario.uncertainty, scenario.stability.model_copy(update=none)
    scenario = replace(scenario, stability=stability, uncertainty=Uncertainty())
    descent = CornerDescent(scenario, box)
    descent.exact = dense
    first, ends = descent.start(plain_opf(scenario)), []
    for level in (None, *(RESTARTS_PU if thorough else ())):
        step = first if level is None else descent.restart(first, level)
        for _ in range(6 if thorough else 1):
            step = step and descent.search(step, lambda cut: 0.0)
            ends += [step.dispatch] if step else []
    return min(ends, key=COST, default=None)


def short_circuit_opf(scenario: Scenario) -> PeriodDispatch:
    """The AC OPF with a floor on the generalised short-circuit ratio of the grid-following plants.

    That ratio is the inverse of the largest eigenvalue of diag(P/V²)·X, where X is the reactance
    between their ports. A grid-forming plant counts as a source behind its transformer. The floor
    is the highest critical ratio of any of the plants alone. The limit is convex: cuts impose it.
    """
    model = SmallSignalModel(scenario)
    following = np.array([plant.model == "gfl" for plant in model.plants])
    floor = max(_critical_ratio(scenario, k) for k in np.flatnonzero(following))
    reactance = _port_reactance(model, following)
    root = np.linalg.cholesky(reactance + 1e-12 * np.eye(len(reactance)))
    dispatch, weights = plain_opf(scenario), []
    for _ in range(40):
        i_d, _, vm, _ = model.coordinates(dispatch.point)[following].T
        values, vectors = np.linalg.eigh(root.T * (i_d / vm) @ root)
        if values[-1] * floor < 1.001:
            break
        weights.append(np.zeros((1, len(following), 4)))
        weights[-1][0, following, I_D] = (root @ vectors[:, -1]) ** 2 / vm
        cuts = Cuts(np.array(weights), np.full(len(weights), 1 / floor), 1e7)
        dispatch = solve(Problem((Period(scenario, cuts=cuts, start=dispatch.point),))).periods[0]
    return dispatch


def _port_reactance(model: SmallSignalModel, following: Any) -> Floats:
    grid: DynamicNetwork = model.grid
    z = grid.impedance(np.zeros(1, dtype=complex))[0, 0]
    sources = [
        0 if follows else 1 / (1j * GfmControl(**plant.control).transformer_l)
        for plant, follows in zip(model.plants, following, strict=True)
    ]
    x = np.linalg.solve(np.eye(len(z)) + z * sources, z).imag[np.ix_(following, following)]
    return np.asarray((x + x.T) / 2)


def _critical_ratio(scenario: Scenario, k: int) -> float:
    """The short-circuit ratio at which one plant, at full power behind a line, meets the line."""
    from scipy.optimize import brentq

    case, plant = scenario.case, scenario.converters[k]
    ends = case.branches.from_bus[0], case.branches.to_bus[0]

    def excess(ratio: float) -> float:
        x_pu = np.full(len(case.branches), 1 / ratio)
        first = np.arange(len(case.branches)) == 0
        line = replace(case.branches, r_pu=x_pu / 10, x_pu=x_pu, b_pu=0 * x_pu, in_service=first)
        line = replace(line, tap=np.ones_like(x_pu), shift_degree=0 * x_pu)
        nothing = 0 * case.buses.load_mw
        keys = "load_mw", "load_mvar", "shunt_mw", "shunt_mvar"
        buses = replace(case.buses, **dict.fromkeys(keys, nothing))
        units = replace(case.generators, bus=np.full(len(case.generators), ends[0]))
        own = {"name": "alone", "bus": int(ends[1]), "model": "gfl", "control": plant.control}
        data = {
            "network": {
                "frequency_hz": scenario.settings.frequency_hz,
                "infinite_bus": int(ends[0]),
            },
            "converter": [own | {"rating_mva": case.base_mva, "cost_per_mwh": 0}],
        }
        alone = replace(case, buses=buses, branches=line, generators=units)
        model = SmallSignalModel(scenario_from_dict(data, "one plant", alone))
        rightmost = estimate_modes(model, model.linearise(np.array([[1.0, 0.0, 1.0, 0.0]])))[0]
        return float(rightmost.real + scenario.stability.min_decay_per_s)

    return float(brentq(excess, 1.0, 20.0, xtol=0.01))


def pypower_case(scenario: Scenario) -> dict[str, Any]:
    """The scenario as PYPOWER's arrays, with the converters last.

    It has no current limit, so each converter gets |Q| of at most a third of its rating instead.
    """
    network = scenario.network
    buses, lines, units = network.buses, network.branches, network.generators
    live, plants = np.flatnonzero(network.live_generators), scenario.converters
    bus = np.zeros((len(buses), 13))
    bus[:, :6] = np.column_stack(
        [buses.number, buses.kind, buses.load_mw, buses.load_mvar, buses.shunt_mw, buses.shunt_mvar]
    )
    bus[:, 6:11] = 1, 1, 0, 100, 1
    bus[:, 11], bus[:, 12] = buses.vm_max_pu, buses.vm_min_pu
    bus[scenario.converter_rows, 1] = np.maximum(bus[scenario.converter_rows, 1], 2)
    branch = np.zeros((len(lines), 13))
    branch[:, :5] = np.column_stack(
        [lines.from_bus, lines.to_bus, lines.r_pu, lines.x_pu, lines.b_pu]
    )
    branch[:, 5], branch[:, 8] = lines.rating_mva, np.where(lines.tap == 1, 0, lines.tap)
    branch[:, 9:] = np.column_stack(
        [lines.shift_degree, lines.in_service, lines.angle_min_degree, lines.angle_max_degree]
    )
    limits = np.column_stack(
        [units.bus, units.q_max_mvar, units.q_min_mvar, units.p_max_mw, units.p_min_mw]
    )
    own = [(p.bus, p.rating_mva / 3, -p.rating_mva / 3, p.p_max_mw, p.p_min_mw) for p in plants]
    gen = np.zeros((len(live) + len(plants), 21))
    gen[:, [0, 3, 4, 8, 9]] = [*limits[live], *own]
    gen[:, 1], gen[:, 5:8] = gen[:, 8:10].mean(axis=1), (1, network.base_mva, 1)
    costs = [units.cost[row] for row in live] + [
        PolynomialCost((0, p.cost_per_mwh)) for p in plants
    ]
    gencost = np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(gen), 1))
    for row, cost in zip(gencost, costs, strict=True):
        assert isinstance(cost, PolynomialCost)
        row[7 - len(cost.coefficients) :] = cost.coefficients[::-1]
    arrays = {"bus": bus, "branch": branch, "gen": gen, "gencost": gencost}
    return {"version": "2", "baseMVA": network.base_mva, **arrays}


def pypower_opf(scenario: Scenario) -> tuple[float, Floats] | None:
    """PYPOWER's cost and converter coordinates, or None if it does not converge."""
    from pypower.api import ppoption, runopf

    result = runopf(pypower_case(scenario), ppoption(VERBOSE=0, OUT_ALL=0))
    if not result["success"]:
        return None
    power = result["gen"][len(result["gen"]) - len(scenario.converters) :, 1:3]
    return float(result["f"]), _coordinates(scenario, power, result["bus"][:, 7:9])


def pandapower_opf(scenario: Scenario) -> tuple[float, Floats] | None:
    """pandapower's cost and converter coordinates, or None if it does not converge."""
    import pandapower
    from pandapower.converter.pypower import from_ppc

    net = from_ppc(pypower_case(scenario), f_hz=scenario.settings.frequency_hz)
    net.ext_grid["controllable"] = True
    try:
        pandapower.runopp(net, numba=False)
    except pandapower.OPFNotConverged:
        return None
    buses = net.res_bus.loc[scenario.network.buses.number]
    load = scenario.network.buses.load_mw, scenario.network.buses.load_mvar
    shunts = net.res_shunt.groupby(net.shunt.bus).sum().reindex(buses.index, fill_value=0)
    injected = np.column_stack(load) + shunts[["p_mw", "q_mvar"]].to_numpy(dtype=float)
    injected -= buses[["p_mw", "q_mvar"]].to_numpy()
    voltages = buses[["vm_pu", "va_degree"]].to_numpy()
    return float(net.res_cost), _coordinates(scenario, injected[scenario.converter_rows], voltages)


def _coordinates(scenario: Scenario, power: Floats, voltages: Floats) -> Floats:
    own = voltages[scenario.converter_rows]
    return np.column_stack([power * [1, -1] / (scenario.ratings_mva * own[:, 0])[:, None], own])
