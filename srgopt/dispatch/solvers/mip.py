"""Solves the mixed-integer model by HiGHS, or by SCIP through cvxpy, which has the exact cones."""

import math
import signal
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from srgopt.dispatch.solvers.linear import Linear
from srgopt.dispatch.solvers.nlp import FEASIBLE
from srgopt.dispatch.solvers.relaxation import in_highs
from srgopt.system.arrays import Floats
from srgopt.system.errors import SolverError

_NODES, _WORK = 100, 500_000
"""Branching ends after this many nodes, or this many nodes times variables if that is more."""
_COMMITMENT_FACTOR = 4
"""With no sets to choose among, nodes are cheap, and a poor schedule misleads a whole search."""
_HIGHS_DIVING = {
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 1,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""With few binaries over a large LP, plain diving finds answers long before HiGHS's heuristics."""
_HIGHS_FEASIBLE = 2
"""Its `kSolutionStatusFeasible`."""

# The statuses of HiGHS, and of SCIP. HiGHS calls its limit on nodes a solution limit.
_SOLVED = {"kOptimal", "optimal", "gaplimit"}
_CUT_SHORT = {"kTimeLimit", "kSolutionLimit", "kIterationLimit", "timelimit", "nodelimit"}
_INFEASIBLE = {"kInfeasible", "infeasible"}
_UNBOUNDED = {"kUnbounded", "unbounded"}
_INFEASIBLE_OR_UNBOUNDED = {"kUnboundedOrInfeasible", "inforunbd"}


@dataclass(frozen=True, eq=False)
class Choice:
    """The best answer found, if any, and an objective that no answer can beat."""

    x: Floats | None
    bound: float
    cut_short: bool
    """Whether the limit on time or on nodes stopped the solver."""


class _End(NamedTuple):
    """How a solver ended, with its status in its own words."""

    status: str
    found: bool
    bound: float


def solve_mip(linear: Linear, solver: str, gap: float, seconds: float) -> Choice | None:
    """None if the model is infeasible. Raises SolverError if the solver gives no answer."""
    # cvxpy hands SCIP no row that has no entries, even one that cannot hold.
    empty = abs(linear.matrix).sum(axis=1) == 0
    if np.any(np.maximum(linear.row_lower, -linear.row_upper)[empty] > FEASIBLE):
        return None
    end, x = _solve(linear, solver, gap, seconds)
    if end.status in _INFEASIBLE_OR_UNBOUNDED:
        # With no objective a model cannot be unbounded.
        end, _ = _solve(replace(linear, costs=0 * linear.costs), solver, gap, seconds)
        if end.status in _INFEASIBLE_OR_UNBOUNDED:
            return None
        end = _End("unbounded" if end.found else end.status, False, -math.inf)
    if end.status in _INFEASIBLE:
        return None
    if end.status in _UNBOUNDED:
        raise SolverError("the mixed-integer model is unbounded: its cost can fall without limit")
    if end.status in _CUT_SHORT or (end.status in _SOLVED and end.found):
        return Choice(x, end.bound, end.status in _CUT_SHORT)
    raise SolverError(f"the mixed-integer solver {solver} gave no answer ({end.status})")


def _solve(linear: Linear, solver: str, gap: float, seconds: float) -> tuple[_End, Floats | None]:
    with_sets = any(key[1] == "set" for key in linear.formulation.model.choices)
    work = _WORK if with_sets else _COMMITMENT_FACTOR * _WORK
    options = _options(solver, gap, seconds, max(_NODES, work // len(linear.costs)))
    return _by_scip(linear, options) if solver == "scip" else _by_highs(linear, options)


def _by_highs(linear: Linear, options: dict[str, Any]) -> tuple[_End, Floats | None]:
    """It is called directly, since cvxpy takes longer to import than most models take to solve."""
    import highspy

    model = in_highs(linear, np.ones_like(linear.linking), np.ones_like(linear.binary))
    if integer := bool(linear.binary.any()):
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        model.integrality_ = [kinds[binary] for binary in linear.binary.tolist()]
    highs = highspy.Highs()
    highs.silent()
    for option in options.items():
        highs.setOptionValue(*option)
    highs.passModel(model)
    highs.run()
    status, info = highs.getModelStatus().name, highs.getInfo()
    bound = info.objective_function_value if status in _SOLVED else -math.inf
    found = info.primal_solution_status == _HIGHS_FEASIBLE
    end = _End(status, found, info.mip_dual_bound if integer else bound)
    usable = found and status in _SOLVED | _CUT_SHORT
    return end, np.array(highs.getSolution().col_value) if usable else None


def _by_scip(linear: Linear, options: dict[str, Any]) -> tuple[_End, Floats | None]:
    """The solver's own result is read, since cvxpy takes several limits for errors or answers."""
    import cvxpy as cp

    problem, x = _problem(linear)
    try:
        data, chain, inverse = problem.get_problem_data("SCIP")
        raw = chain.solve_via_data(problem, data, solver_opts=options)
    except cp.SolverError as error:
        raise SolverError(f"the mixed-integer solver scip gave no answer: {error}") from error
    end = _scip_end(raw)
    if end.status == "userinterrupt":
        signal.raise_signal(signal.SIGINT)  # SCIP has taken the Ctrl-C that was meant for Python.
    if not (end.found and end.status in _SOLVED | _CUT_SHORT):
        return end, None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        problem.unpack_results(raw, chain, inverse)
    return end, x.value


def _problem(linear: Linear) -> tuple[Any, Any]:
    """The cvxpy problem, and its one variable."""
    import cvxpy as cp

    model, matrix = linear.formulation.model, linear.matrix
    binaries = (np.flatnonzero(linear.binary),) if linear.binary.any() else False
    x = cp.Variable(len(linear.costs), bounds=[model.lower, model.upper], boolean=binaries)
    equal = linear.row_lower == linear.row_upper
    constraints = [matrix[equal] @ x == linear.row_upper[equal]]
    for sign, bound in ((-1.0, linear.row_lower), (1.0, linear.row_upper)):
        rows = np.isfinite(bound) & ~equal
        if rows.any():
            constraints.append((sign * matrix[rows]) @ x <= sign * bound[rows])
    if linear.cones and len(linear.cones.row):
        _, first, second, scale, z = linear.cones
        constraints.append(cp.SOC(cp.multiply(scale, x[z]), cp.vstack([x[first], x[second]])))
    return cp.Problem(cp.Minimize(linear.costs @ x), constraints), x


def _scip_end(raw: dict[str, Any]) -> _End:
    model = raw["model"]
    bound = model.getDualbound()
    bound = -math.inf if model.isInfinity(-bound) else bound
    return _End(model.getStatus(), model.getNSols() > 0, bound)


def _options(solver: str, gap: float, seconds: float, nodes: int) -> dict[str, Any]:
    seconds = max(seconds, 1e-3) if math.isfinite(seconds) else 1e9
    if solver == "scip":
        limits = {"limits/gap": gap, "limits/time": seconds, "limits/nodes": nodes}
        heeded = signal.getsignal(signal.SIGINT) is not signal.SIG_IGN
        return {"scip_params": limits | {"misc/catchctrlc": heeded}}
    return {"mip_rel_gap": gap, "time_limit": seconds, "mip_max_nodes": nodes, **_HIGHS_DIVING}
