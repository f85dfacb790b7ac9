"""Solves the mixed-integer model through cvxpy."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from srgopt.dispatch.linear import Linear
from srgopt.system.arrays import Floats
from srgopt.system.errors import SolverError


@dataclass(frozen=True, eq=False)
class Choice:
    """The best answer found, its objective, and a value that no answer can beat."""

    x: Floats
    objective: float
    bound: float
    timed_out: bool


def solve_mip(linear: Linear, solver: str, gap: float, seconds: float) -> Choice | None:
    """None if the model is infeasible. Raises SolverError if the solver gives no answer."""
    import cvxpy as cp

    if solver == "scip" and cp.SCIP not in cp.installed_solvers():
        raise SolverError("the solver SCIP is not installed: install srgopt[scip]")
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
            problem.solve(**_options(solver, gap, seconds))
    except cp.SolverError as error:
        raise SolverError(f"the mixed-integer solver {solver} gave no answer") from error
    if problem.status in (cp.INFEASIBLE, cp.settings.INFEASIBLE_OR_UNBOUNDED):
        return None
    stats = problem.solver_stats.extra_stats
    if solver == "scip":
        found, bound = stats["model"].getNSols() > 0, stats["model"].getDualbound()
        timed_out = stats["model"].getStatus() == "timelimit"
    else:
        found, timed_out = stats.primal_solution_status == 2, problem.status == cp.USER_LIMIT
        bound = stats.mip_dual_bound if binaries else stats.objective_function_value
    if not found or x.value is None:
        raise SolverError(f"the mixed-integer solver {solver} gave no answer ({problem.status})")
    return Choice(x.value, float(linear.costs @ x.value), bound, timed_out)


def _options(solver: str, gap: float, seconds: float) -> dict[str, Any]:
    seconds = max(seconds, 1e-3) if math.isfinite(seconds) else 1e9
    if solver == "scip":
        return {"solver": "SCIP", "scip_params": {"limits/gap": gap, "limits/time": seconds}}
    return {"solver": "HIGHS", "mip_rel_gap": gap, "time_limit": seconds}
