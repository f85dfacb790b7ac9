"""The equations of the steady state, and Newton's method on them."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array, csc_array
from scipy.sparse.linalg import splu

from srgopt.powerflow.droop import sharing
from srgopt.powerflow.holds import HOLD_POWER, Holds
from srgopt.powerflow.limits import bus_admittance, mismatch_mva
from srgopt.powerflow.units import balancing, connected, pickup_shares, regulating, running
from srgopt.system.arrays import Bools, Floats
from srgopt.system.errors import SolverError
from srgopt.system.point import OperatingPoint
from srgopt.system.scenario import Scenario

TOLERANCE_PU = 1e-10
ROUNDING_PU = 1e-8
"""Very short branches can keep the residual above the tolerance. It is accepted below this."""
MOST_STEPS = 40
LONGEST_STEP = 0.5
"""In radians or pu of voltage. A longer step is shortened, to stay on the upper branch."""
MOST_HALVINGS = 12
"""Of a step that overshoots a steep control curve."""


class SteadyStateEquations:
    """The balance of P and Q at each bus, and the two references that each converter holds.

    The variables are the buses' angles in radians, their voltages, and the converters' i_d and
    then i_q. The equations are in the same order. `unknown` and `kept` mark those that take part.
    """

    def __init__(
        self,
        scenario: Scenario,
        point: OperatingPoint,
        holds: Holds,
        shortfall: Floats | float = 0.0,
    ) -> None:
        network = scenario.network
        self.scenario, self.admittance = scenario, bus_admittance(network)
        on, active = (f(scenario, point.configuration) for f in (running, connected))
        self.slack_units, self.slack_plants = balancing(scenario, on, active)
        self.regulating = regulating(scenario, on, self.slack_units)
        lost_mw = point.generator_p_mw @ scenario.lost_generators
        lost_mw += point.converter_p_mw @ scenario.lost_converters
        self.dispatch = point
        self.point = replace(
            point,
            generator_p_mw=point.generator_p_mw * on + lost_mw * pickup_shares(scenario, on),
            generator_q_mvar=np.where(on & ~self.regulating, point.generator_q_mvar, 0.0),
            converter_p_mw=point.converter_p_mw * active,
            converter_q_mvar=point.converter_q_mvar * active,
        )
        self.unit_rows = network.rows(network.generators.bus)
        turning, unbalanced, unregulated = (scenario.energised.copy() for _ in range(3))
        turning[scenario.reference_rows] = False
        unbalanced[self.unit_rows[self.slack_units]] = False
        unregulated[self.unit_rows[self.regulating]] = False
        if turning.sum() + len(self.slack_plants) != unbalanced.sum():
            raise SolverError("the power flow has an island in which every plant is switched off")
        keys = [(p.name, point.configuration.choice(p.name)) for p in scenario.converters]
        self.holds = [holds.get(key, HOLD_POWER) for key in keys]
        self.sharing = None
        if holds and len(self.slack_plants):
            islands = network.islands[scenario.converter_rows]
            self.sharing = sharing(islands, active, self.slack_plants, self.holds)
            self.slack_plants = self.slack_plants[~self.sharing.members[self.slack_plants]]
        floating, self.holding = unregulated.copy(), active.copy()
        floating[scenario.converter_rows[self.slack_plants]] = False
        self.holding[self.slack_plants] = False
        self.unknown: Bools = np.concatenate([turning, floating, active, active])
        self.kept: Bools = np.concatenate([unbalanced, unregulated, self.holding, self.holding])
        if self.sharing:
            self.kept[2 * len(turning) + self.sharing.leaders] = False

        self.dispatched = self.point.coordinates(scenario)
        self.follows = self.holding & np.array([hold.follows for hold in self.holds], dtype=bool)
        self.held = self._references(self.dispatched)
        self.held[:, 0] *= 1 - shortfall * self.follows

    def vector(self, point: OperatingPoint) -> Floats:
        """The variables at a point. What is not unknown keeps its dispatched value."""
        given, own = (
            np.concatenate(
                [np.radians(p.va_degree), p.vm_pu, p.coordinates(self.scenario)[:, :2].T.ravel()]
            )
            for p in (point, self.point)
        )
        return np.where(self.unknown, given, own)

    def at(self, x: Floats) -> OperatingPoint:
        scenario, size = self.scenario, len(self.point.vm_pu)
        va, vm, currents = np.split(x, [size, 2 * size])
        p, q = currents.reshape(2, -1) * scenario.ratings_mva * vm[scenario.converter_rows]
        return replace(
            self.point, vm_pu=vm, va_degree=np.degrees(va), converter_p_mw=p, converter_q_mvar=-q
        )

    def _references(self, coordinates: Floats) -> Floats:
        values = np.zeros((len(coordinates), 2))
        for k in np.flatnonzero(self.holding):
            values[k] = self.holds[k].references(self.dispatched[k], coordinates[k : k + 1])[0]
        return values

    def unexplained(self, changes: Floats) -> Floats:
        """Changes of the first references, by converter, less what an island's droops explain."""
        return np.asarray(self.sharing.mix @ changes) if self.sharing else changes

    def frequency_hz(self, x: Floats) -> float | None:
        """Of the island of converters alone that is furthest from nominal, if there is one."""
        if not self.sharing or not len(leaders := self.sharing.leaders):
            return None
        drift = self._references(self.at(x).coordinates(self.scenario)) - self.held
        changes = -drift[leaders, 0] / self.sharing.droops
        return float(self.scenario.settings.frequency_hz * (1 + changes[np.abs(changes).argmax()]))

    def residual(self, x: Floats) -> Floats:
        point = self.at(x)
        power = mismatch_mva(self.scenario, point, self.admittance) / self.scenario.network.base_mva
        drift = self._references(point.coordinates(self.scenario)) - self.held
        drift[:, 0] = self.unexplained(drift[:, 0])
        return np.where(self.kept, np.concatenate([power.real, power.imag, drift.T.ravel()]), 0.0)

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
        slopes, coordinates = np.zeros((len(buses), 2, 4)), point.coordinates(scenario)
        for k in np.flatnonzero(self.holding):
            slopes[k] = self.holds[k].slopes(self.dispatched[k], coordinates[k])
        slopes[..., -1] = np.degrees(slopes[..., -1])
        whose, by, weights = np.arange(len(buses)), np.arange(len(buses)), np.ones(len(buses))
        if self.sharing:
            mix = self.sharing.mix.tocoo()
            whose, by, weights = mix.row, mix.col, mix.data
        for own, column in zip(slopes.T, (i_d, i_q, size + buses, buses), strict=True):
            entries += [(i_d[whose], column[by], weights * own[0][by]), (i_q, column, own[1])]
        rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        keep = self.kept[rows] & self.unknown[columns]
        places = np.cumsum(self.kept)[rows[keep]] - 1, np.cumsum(self.unknown)[columns[keep]] - 1
        return coo_array((values[keep], places), shape=(self.kept.sum(),) * 2).tocsc()

    def solve(self, start: OperatingPoint) -> Floats:
        """The variables that Newton's method reaches. Raises SolverError if it reaches none."""
        x, size, before = self.vector(start), len(start.vm_pu), np.inf
        residual = self.residual(x)
        halvings = MOST_HALVINGS if any(hold.true for hold in self.holds) else 0
        for _ in range(MOST_STEPS):
            worst = abs(residual).max()
            if worst < TOLERANCE_PU or before / 2 < worst < ROUNDING_PU:
                return x
            step, before = np.zeros(len(x)), worst
            try:
                step[self.unknown] = splu(self.jacobian(x)).solve(residual[self.kept])
            except RuntimeError:
                break
            step /= max(1.0, abs(step[: 2 * size]).max() / LONGEST_STEP)
            if not np.all((x - step)[size : 2 * size][self.scenario.energised] > 0):
                break
            for halving in range(halvings + 1):
                moved = x - step / 2**halving
                left = self.residual(moved)
                if left @ left < residual @ residual:
                    break
            x, residual = moved, left
        network = self.scenario.network
        bus = network.buses.number[np.argmax(abs(residual)[: 2 * size]) % size]
        raise SolverError(
            f"the power flow does not converge: {worst * network.base_mva:.3g} MVA is "
            f"unbalanced at bus {bus}. The network may be unable to carry these setpoints"
        )

    def balanced(self, x: Floats) -> OperatingPoint:
        """The point with the balancing power and the generators' Q filled in."""
        scenario, point = self.scenario, self.at(x)
        needed = mismatch_mva(scenario, point, self.admittance)
        p_mw, q_mvar = point.generator_p_mw.copy(), point.generator_q_mvar.copy()
        p_mw[self.slack_units] += needed.real[self.unit_rows[self.slack_units]]
        # Units on one bus stand at the same share of their range, so none breaks a limit early.
        units, rows = scenario.network.generators, self.unit_rows[self.regulating]
        limits = units.q_limits_mvar(p_mw)[:, self.regulating]
        bounded = abs(np.where(np.isfinite(limits), limits, 0.0)).sum(axis=0)
        ample = abs(needed.imag[rows]) + np.bincount(rows, bounded)[rows]
        low, high = np.clip(limits, -ample, ample)
        span = np.maximum(high - low, 0.0) + TOLERANCE_PU
        rest = needed.imag[rows] - np.bincount(rows, low)[rows]
        q_mvar[self.regulating] = low + rest * span / np.bincount(rows, span)[rows]
        return replace(point, generator_p_mw=p_mw, generator_q_mvar=q_mvar)
