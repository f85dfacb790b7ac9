"""An operating case, and the one map from a dispatch and a case to the state that the grid takes.

Converters keep their references. Generators keep P, and their voltage or else their Q. They share a
lost plant's power by their stated weights, and one unit balances each island. An island of
converters alone has no such unit: they share its imbalance by their droops.
No limit is enforced: `limits.violations` lists those that a state breaks.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from srgopt.powerflow.equations import SteadyStateEquations
from srgopt.powerflow.holds import Holds
from srgopt.powerflow.units import mvar_per_mw
from srgopt.system.arrays import Floats, Ints
from srgopt.system.point import VA, OperatingPoint
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency


@dataclass(frozen=True, eq=False)
class OperatingCase:
    """What a dispatch meets: a period, perhaps with an outage, and perhaps with an error."""

    period: Scenario
    """The scenario with this period's load and availability."""
    outage: Contingency | None = None
    load_error: Floats | float = 0.0
    """For each bus, the share by which its load exceeds the forecast, in P and Q alike."""
    shortfall: Floats | float = 0.0
    """For each grid-following converter, the share by which its power reference falls short."""

    @cached_property
    def scenario(self) -> Scenario:
        """The network and the loads as they are in this case."""
        scenario = self.period if self.outage is None else self.period.after(self.outage)
        return scenario.with_loads(1 + self.load_error) if np.any(self.load_error) else scenario


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The solution of a case's equations, and how it moves when they change."""

    equations: SteadyStateEquations
    x: Floats

    @cached_property
    def point(self) -> OperatingPoint:
        equations = self.equations
        return equations.balanced(self.x).after(equations.scenario.outage, equations.dispatch)

    @cached_property
    def coordinates(self) -> Floats:
        """Each converter's (i_d, i_q, vm_pu, va_degree). A lost one has no current."""
        return self.equations.at(self.x).coordinates(self.equations.scenario)

    @property
    def frequency_hz(self) -> float | None:
        """Of an island of converters alone, and of several the one furthest from nominal."""
        return self.equations.frequency_hz(self.x)

    @cached_property
    def columns(self) -> Ints:
        """Where each converter's coordinates are among the variables."""
        rows, size = self.equations.scenario.converter_rows, len(self.point.vm_pu)
        currents = 2 * size + np.arange(2 * len(rows)).reshape(2, -1)
        return np.column_stack([*currents, size + rows, rows])

    @cached_property
    def _factors(self) -> SuperLU:
        return splu(self.equations.jacobian(self.x))

    def response(self, added: Floats) -> Floats:
        """How the variables move, to first order, for each column added to the equations."""
        moves = np.zeros(added.shape)
        if added.size and self.equations.kept.any():
            moves[self.equations.unknown] = -self._factors.solve(added[self.equations.kept])
        return moves

    def error_terms(self) -> Floats:
        """What a unit of each bus's load error, and then each shortfall, adds to the equations."""
        equations, scenario = self.equations, self.equations.scenario
        buses, shed = scenario.network.buses, equations.point.shed_mw
        size, count = len(buses), len(scenario.converters)
        load = np.array([buses.load_mw - shed, buses.load_mvar - shed * mvar_per_mw(scenario)])
        terms = np.zeros((len(self.x), size + count))
        terms[np.arange(2 * size).reshape(2, -1), range(size)] = load / scenario.network.base_mva
        shortfalls = np.diag(equations.held[:, 0] * equations.follows)
        terms[2 * size : 2 * size + count, size:] = equations.unexplained(shortfalls)
        return terms

    def sensitivities(self) -> Floats:
        """[converter, coordinate, error]: the slopes in the errors of `error_terms`."""
        slopes = self.response(self.error_terms())[self.columns]
        slopes[:, VA] = np.degrees(slopes[:, VA])
        return slopes


def settle(
    case: OperatingCase,
    dispatch: OperatingPoint,
    holds: Holds,
    start: OperatingPoint | None = None,
) -> SteadyState:
    """The state in a case, reached from `start` or the dispatch. Raises SolverError if none is."""
    dispatch = replace(dispatch, shed_mw=dispatch.shed_mw * (1 + case.load_error))
    equations = SteadyStateEquations(case.scenario, dispatch, holds, case.shortfall)
    return SteadyState(equations, equations.solve(start or dispatch))
