"""Solves the mixed-integer model through cvxpy."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from srgopt.dispatch.solvers.linear import Linear
from srgopt.system.arrays import Floats
from srgopt.system.errors import SolverError

_NODES, _WORK = 100, 500_000
"""Branching ends after this many nodes, or this many nodes times variables if that is more."""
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


@dataclass(frozen=True, eq=False)
class Choice:
    """The best answer found, if any, and an objective that no answer can beat."""

    x: Floats | None
    bound: float
    cut_short: bool
    """Whether the limit on time or on nodes stopped the solver."""


def solve_mip(linear: Linear, solver: str, gap: float, seconds: float) -> Choice | None:
    """None if the model is infeasible. Raises SolverError if the solver gives no answer."""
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
    problem = cp.Problem(cp.Minimize(linear.costs @ x), constraints)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(**_options(solver, gap, seconds, max(_NODES, _WORK // x.size)))
    except cp.SolverError as error:
        raise SolverError(f"the mixed-integer solver {solver} gave no answer") from error
    if problem.status in (cp.INFEASIBLE, cp.settings.INFEASIBLE_OR_UNBOUNDED):
        return None
    stats: Any = problem.solver_stats.extra_stats
    if solver == "scip":
        found, bound = stats["model"].getNSols() > 0, stats["model"].getDualbound()
        cut_short = stats["model"].getStatus() not in ("optimal", "gaplimit")
    else:
        found, cut_short = stats.primal_solution_status == 2, problem.status == cp.USER_LIMIT
        bound = stats.mip_dual_bound if binaries else stats.objective_function_value
    if not found and not cut_short:
        raise SolverError(f"the mixed-integer solver {solver} gave no answer ({problem.status})")
    return Choice(x.value if found else None, bound, cut_short)


def _options(solver: str, gap: float, seconds: float, nodes: int) -> dict[str, Any]:
    seconds = max(seconds, 1e-3) if math.isfinite(seconds) else 1e9
    if solver == "scip":
        limits = {"limits/gap": gap, "limits/time": seconds, "limits/nodes": nodes}
        return {"solver": "SCIP", "scip_params": limits}
    limits = {"mip_rel_gap": gap, "time_limit": seconds, "mip_max_nodes": nodes}
    return {"solver": "HIGHS", **limits, **_HIGHS_DIVING}
