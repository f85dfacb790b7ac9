"""The AC power flow for given setpoints, by Newton's method.

Generators hold P and their bus's voltage, and one unit balances each island. No limit is enforced:
`verify.violations` lists those that the answer breaks.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import coo_array, csc_array
from scipy.sparse.linalg import splu

from srgopt.powerflow.limits import bus_admittance, mismatch_mva
from srgopt.powerflow.units import HOLD_POWER, Holds, balancing, connected, running
from srgopt.system.arrays import Bools, Floats
from srgopt.system.errors import SolverError
from srgopt.system.point import VA, Configuration, OperatingPoint
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency

_TOLERANCE_PU = 1e-9
_STEPS = 40
_LONGEST_STEP = 0.5
"""In radians or pu of voltage. A longer step is shortened, to stay on the upper branch."""


def no_load_angles(scenario: Scenario) -> Floats:
    """Bus angles at which next to nothing flows: the references', moved by the phase shifts."""
    network, references = scenario.network, scenario.reference_rows
    branches, live = network.branches, network.live_branches
    angles = np.zeros(len(network.buses))
    angles[network.islands[references]] = network.buses.va_degree[references]
    angles = angles[network.islands]
    free = np.setdiff1d(np.flatnonzero(scenario.energised), references)
    if len(free) and branches.shift_degree[live].any():
        each = sparse.eye_array(len(angles), format="csr")
        across = each[network.rows(branches.from_bus[live])]
        across = (across - each[network.rows(branches.to_bus[live])])[:, free]
        weighted = across.T / np.hypot(branches.r_pu, branches.x_pu)[live]
        shifts = (branches.shift_degree[live] + 180) % 360 - 180
        angles[free] += splu(sparse.csc_array(weighted @ across)).solve(weighted @ shifts)
    return angles


def case_point(scenario: Scenario) -> OperatingPoint:
    """The voltages and setpoints that the case file gives, with the converters idle."""
    network, idle = scenario.network, np.zeros(len(scenario.converters))
    units, live = network.generators, network.live_generators
    vm_pu = np.where(network.buses.vm_pu > 0, network.buses.vm_pu, 1.0)
    given = live & (units.vm_pu > 0)
    vm_pu[network.rows(units.bus[given])] = units.vm_pu[given]
    flat = np.ptp(network.buses.va_degree) == 0
    va_degree = no_load_angles(scenario) if flat else network.buses.va_degree
    voltages = vm_pu * scenario.energised, va_degree * scenario.energised
    generation = units.p_mw * live, units.q_mvar * live
    return OperatingPoint(*voltages, *generation, idle, idle, np.zeros(len(vm_pu)))


def power_flow(
    scenario: Scenario,
    converter_p_mw: ArrayLike,
    converter_q_mvar: ArrayLike,
    *,
    start: OperatingPoint | None = None,
    configuration: Configuration | None = None,
) -> OperatingPoint:
    """The state with these converter powers. Raises SolverError if there seems to be none.

    The generators' setpoints, the load shed and the default configuration are those of `start`,
    or else of the case.
    """
    start = start or case_point(scenario)
    point = replace(
        start,
        converter_p_mw=np.array(converter_p_mw, dtype=float),
        converter_q_mvar=np.array(converter_q_mvar, dtype=float),
        configuration=configuration or start.configuration,
    )
    return _solve(scenario, point, {})


def after_outage(
    scenario: Scenario, point: OperatingPoint, outage: Contingency, holds: Holds
) -> OperatingPoint:
    """The state once a branch has tripped, with the converters keeping `Problem.holds`."""
    return _solve(scenario.after(outage), point, holds)


def _solve(scenario: Scenario, point: OperatingPoint, holds: Holds) -> OperatingPoint:
    equations = _Equations(scenario, point, holds)
    size, unknown, kept = len(point.vm_pu), equations.unknown, equations.kept
    x = equations.start.copy()
    for _ in range(_STEPS):
        residual = equations.residual(x)
        worst = abs(residual[kept]).max(initial=0.0)
        if worst < _TOLERANCE_PU:
            return equations.balanced(x)
        step = np.zeros(len(x))
        try:
            step[unknown] = splu(equations.jacobian(x)).solve(residual[kept])
        except RuntimeError:
            break
        x -= step / max(1.0, abs(step[: 2 * size]).max() / _LONGEST_STEP)
        if not np.all(x[size : 2 * size][scenario.energised] > 0):
            break
    bus = scenario.network.buses.number[np.argmax(abs(residual * kept)[: 2 * size]) % size]
    raise SolverError(
        f"the power flow does not converge: {worst * scenario.network.base_mva:.3g} MVA is "
        f"unbalanced at bus {bus}. The network may be unable to carry these setpoints"
    )


class _Equations:
    """The balance of P and Q at each bus, and the two things that each converter holds.

    The variables are the buses' angles and voltages, and the converters' i_d and i_q.
    """

    def __init__(self, scenario: Scenario, point: OperatingPoint, holds: Holds) -> None:
        network = scenario.network
        self.scenario, self.admittance = scenario, bus_admittance(network)
        self.on, active = (f(scenario, point.configuration) for f in (running, connected))
        self.point = replace(
            point,
            generator_p_mw=point.generator_p_mw * self.on,
            generator_q_mvar=np.zeros(len(self.on)),
            converter_p_mw=point.converter_p_mw * active,
            converter_q_mvar=point.converter_q_mvar * active,
        )
        self.slack_units, self.slack_plants = balancing(scenario, self.on, active)
        self.unit_rows = network.rows(network.generators.bus)
        turning, unbalanced, floating = (scenario.energised.copy() for _ in range(3))
        turning[scenario.reference_rows] = False
        forming = scenario.converter_rows[self.slack_plants]
        unbalanced[np.append(self.unit_rows[self.slack_units], forming)] = False
        floating[np.append(self.unit_rows[self.on], forming)] = False
        if turning.sum() != unbalanced.sum():
            raise SolverError("the power flow has an island in which every plant is switched off")
        active[self.slack_plants] = False
        self.unknown: Bools = np.concatenate([turning, floating, active, active])
        self.kept: Bools = np.concatenate([unbalanced, floating, active, active])
        currents = self.point.coordinates(scenario)[:, :2].T.ravel()
        self.start = np.concatenate([np.radians(point.va_degree), point.vm_pu, currents])
        keys = [(p.name, point.configuration.choice(p.name)) for p in scenario.converters]
        self.forms = np.array([holds.get(key, HOLD_POWER) for key in keys]).reshape(-1, 2, 4, 4)
        self.held = self._holding(self.point)[0]

    def at(self, x: Floats) -> OperatingPoint:
        scenario, size = self.scenario, len(self.point.vm_pu)
        va, vm, currents = np.split(x, [size, 2 * size])
        p, q = currents.reshape(2, -1) * scenario.ratings_mva * vm[scenario.converter_rows]
        return replace(
            self.point, vm_pu=vm, va_degree=np.degrees(va), converter_p_mw=p, converter_q_mvar=-q
        )

    def _holding(self, point: OperatingPoint) -> tuple[Floats, Floats]:
        """The forms' values by form and converter, and their slopes in (1, i_d, i_q, vm)."""
        z = np.insert(point.coordinates(self.scenario)[:, :VA], 0, 1.0, axis=1)
        slopes = np.einsum("cfij,cj->ifc", self.forms + self.forms.swapaxes(2, 3), z)
        return np.einsum("ifc,ci->fc", slopes, z) / 2, slopes

    def residual(self, x: Floats) -> Floats:
        point = self.at(x)
        power = mismatch_mva(self.scenario, point, self.admittance) / self.scenario.network.base_mva
        drift = self._holding(point)[0] - self.held
        return np.concatenate([power.real, power.imag, drift.ravel()])

    def jacobian(self, x: Floats) -> csc_array:
        """The slopes of the equations that are kept, in the variables that are unknown."""
        scenario, point = self.scenario, self.at(x)
        size, buses, y = len(point.vm_pu), scenario.converter_rows, self.admittance.tocoo()
        i_d, i_q = 2 * size + np.arange(2 * len(buses)).reshape(2, -1)
        vm, turn = point.vm_pu, np.exp(1j * x[:size])
        coupling = turn[y.row] * (y.data * turn[y.col]).conj()
        power = coupling * vm[y.row] * vm[y.col]
        share = scenario.ratings_mva / scenario.network.base_mva
        of_power: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [
            (y.row, y.row, 1j * power),
            (y.row, y.col, -1j * power),
            (y.row, size + y.row, coupling * vm[y.col]),
            (y.row, size + y.col, coupling * vm[y.row]),
            (buses, size + buses, -share * (x[i_d] - 1j * x[i_q])),
            (buses, i_d, -share * vm[buses] + 0j),
            (buses, i_q, 1j * share * vm[buses]),
        ]
        rows, columns, values = (np.concatenate(part) for part in zip(*of_power, strict=True))
        entries = [(rows, columns, values.real), (size + rows, columns, values.imag)]
        for slopes, column in zip(
            self._holding(point)[1][1:], (i_d, i_q, size + buses), strict=True
        ):
            entries += [(i_d, column, slopes[0]), (i_q, column, slopes[1])]
        rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        keep = self.kept[rows] & self.unknown[columns]
        places = np.cumsum(self.kept)[rows[keep]] - 1, np.cumsum(self.unknown)[columns[keep]] - 1
        return coo_array((values[keep], places), shape=(self.kept.sum(),) * 2).tocsc()

    def balanced(self, x: Floats) -> OperatingPoint:
        """The point with the balancing power and the generators' Q filled in."""
        scenario, point = self.scenario, self.at(x)
        needed = mismatch_mva(scenario, point, self.admittance)
        point.generator_p_mw[self.slack_units] += needed.real[self.unit_rows[self.slack_units]]
        formed = needed[scenario.converter_rows[self.slack_plants]]
        point.converter_p_mw[self.slack_plants] += formed.real
        point.converter_q_mvar[self.slack_plants] += formed.imag
        # Units on one bus stand at the same share of their range, so none breaks a limit early.
        units, rows = scenario.network.generators, self.unit_rows[self.on]
        limits = np.array([units.q_min_mvar, units.q_max_mvar])[:, self.on]
        bounded = abs(np.where(np.isfinite(limits), limits, 0.0)).sum(axis=0)
        ample = abs(needed.imag[rows]) + np.bincount(rows, bounded)[rows]
        low, high = np.clip(limits, -ample, ample)
        span = high - low + _TOLERANCE_PU
        rest = needed.imag[rows] - np.bincount(rows, low)[rows]
        point.generator_q_mvar[self.on] = low + rest * span / np.bincount(rows, span)[rows]
        return point
