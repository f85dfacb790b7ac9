"""Solves a model that has no open choice, by an interior-point method."""

import math
import os
import re
import sys
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np

from srgopt.dispatch.algebra import Program
from srgopt.dispatch.solvers.dense import solve_dense
from srgopt.dispatch.solvers.derivatives import Callbacks, Functions
from srgopt.dispatch.solvers.interrupts import Interruptible
from srgopt.system.arrays import Floats
from srgopt.system.errors import SolverError

FEASIBLE = 1e-7
"""The most by which a solution may miss a row. Bounds on variables hold exactly."""

_OPTIONS = {
    "print_level": 0,
    "tol": 1e-8,
    "constr_viol_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-8,
    "bound_relax_factor": 0.0,
}
_WARM = {"mu_init": 1e-2, "bound_push": 1e-3, "bound_frac": 1e-3}
_ESCAPED_COLON = r"\x3a"
"""As Pyomo writes the one after the solver's name."""
_ITERATIONS, _HASTY_ITERATIONS = 400, 100
_NO_SECOND_OPINION = {
    "feral_infeasibility_scaling_retry": "no",
    "feral_increase_quality_retry": "no",
    "infeasibility_mu_strategy_retry": "no",
    "infeasibility_perturbed_start_retry": "no",
    "mu_strategy_fallback": "no",
}


@dataclass(frozen=True, eq=False)
class Solution:
    """Where the solver ended. A multiplier is positive on an upper bound, negative on a lower."""

    functions: Functions
    x: Floats
    multipliers: Floats
    failure: str
    """Empty at a feasible local optimum."""

    @property
    def objective(self) -> float:
        return self.functions.objective(self.x)

    @property
    def bound_multipliers(self) -> Floats:
        functions = self.functions
        return -functions.gradient(self.x) - functions.jacobian(self.x).T @ self.multipliers


def solve_nlp(
    model: Program, start: Floats, solver: str, seconds: float, warm: bool, hasty: bool
) -> Solution:
    """A local optimum, checked against the rows.

    `warm` says that `start` is near one. A `hasty` run gives up early, since the solver takes far
    longer to be sure of infeasibility than an elastic model does.
    """
    functions = Functions(model)
    start = np.clip(start, model.lower, model.upper)
    callbacks = Callbacks(functions, start)
    options: dict[str, Any] = _OPTIONS | (_WARM if warm else {})
    options["max_iter"] = _HASTY_ITERATIONS if hasty else _ITERATIONS
    if hasty:
        options |= {"max_resto_iter": 5} | ({} if solver == "ipopt" else _NO_SECOND_OPINION)
    if solver != "ipopt":
        # A high penalty on cuts scales the objective far down, which this check takes for a fault.
        options["obj_scale_certificate_threshold"] = 0.0
    if math.isfinite(seconds):
        options["max_wall_time"] = max(seconds, 1e-3)
    if solver == "dense":
        x, multipliers, failure = _by_dense(model, callbacks, start)
    elif solver == "pounce":
        x, multipliers, failure = _by_callbacks(model, callbacks, start, options)
    else:
        x, multipliers, failure = _by_pyomo(model, callbacks, start, options, solver)
    x = np.clip(callbacks.whole(x), model.lower, model.upper)
    excess = functions.excess(x).max(initial=0.0)
    if not failure and not excess <= FEASIBLE:
        failure = f"its answer misses a constraint by {excess:.1e}"
    return Solution(functions, x, callbacks.all_rows(multipliers), failure)


def _bounds(model: Program, callbacks: Callbacks) -> tuple[Floats, Floats, Floats, Floats]:
    free, live = callbacks.free, callbacks.live
    return model.lower[free], model.upper[free], model.row_lower[live], model.row_upper[live]


def _by_dense(model: Program, callbacks: Callbacks, start: Floats) -> tuple[Floats, Floats, str]:
    x = start[callbacks.free]
    if found := solve_dense(callbacks, x, _bounds(model, callbacks)):
        return *found, ""
    return x, np.zeros(callbacks.live.sum()), "it found no optimum near its start"


def _by_callbacks(
    model: Program, callbacks: Callbacks, start: Floats, options: dict[str, Any]
) -> tuple[Floats, Floats, str]:
    free, live, bounds = callbacks.free, callbacks.live, _bounds(model, callbacks)
    with Interruptible(callbacks) as guarded:
        problem = _pounce().Problem(int(free.sum()), int(live.sum()), guarded, *bounds)
        for option in options.items():
            problem.add_option(*option)
        x, info = problem.solve(start[free])
    failure = "" if info["status"] in (0, 1) else info["status_msg"].replace("_", " ").lower()
    return x, info["mult_g"], failure


@cache
def _pounce() -> Any:
    """The solver's compiled module. Its package imports most of SciPy, for parts that are not used.

    That takes a sixth of a small plan's time, so the module is loaded without it where it can be.
    """
    # The solver logs to standard error by this variable, whatever its own options say.
    os.environ.setdefault("RUST_LOG", "error")
    package = None if "pounce" in sys.modules else find_spec("pounce")
    spec = package and PathFinder.find_spec("pounce._pounce", package.submodule_search_locations)
    if not (spec and spec.loader):
        return import_module("pounce")
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _by_pyomo(
    model: Program, callbacks: Callbacks, start: Floats, options: dict[str, Any], solver: str
) -> tuple[Floats, Floats, str]:
    import pyomo.environ as pyo
    import pyomo_pounce  # noqa: F401 (registers the solver)

    engine = pyo.SolverFactory("pounce" if solver == "pyomo" else solver)
    if not engine.available(exception_flag=False):
        raise SolverError(f"the AC solver {solver!r} is not installed, or is not on the PATH")
    built = _pyomo_model(model, callbacks, start)
    result = engine.solve(built, options=options, load_solutions=False)
    if not pyo.check_optimal_termination(result):
        return start[callbacks.free], np.zeros(len(built.row)), _in_own_words(result.solver)
    built.solutions.load_from(result)
    x = np.array([variable.value for variable in built.x.values()])
    return x, -np.array([built.dual.get(row, 0.0) for row in built.row.values()]), ""


def _in_own_words(ending: Any) -> str:
    """Why the solver stopped. Pyomo's own verdict calls every limit the limit on iterations."""
    message = ending.message if isinstance(ending.message, str) else ""
    status = message.replace(_ESCAPED_COLON, ":").partition(":")[2].partition(";")[0]
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", status).strip(" .").lower()
    return words or str(ending.termination_condition)


def _pyomo_model(model: Program, callbacks: Callbacks, start: Floats) -> Any:
    """The same model as Pyomo expressions, which Pyomo's solver then differentiates itself."""
    import pyomo.environ as pyo

    def finite(bound: Any) -> float | None:
        return float(bound) if math.isfinite(bound) else None

    built = pyo.ConcreteModel()
    x = start.tolist()
    built.x = pyo.Var(
        np.flatnonzero(callbacks.free).tolist(),
        bounds=lambda _, k: (finite(model.lower[k]), finite(model.upper[k])),
        initialize=lambda _, k: x[k],
    )
    for index, variable in built.x.items():
        x[index] = variable
    sums: list[list[Any]] = [[] for _ in model.row_lower]
    for row, k, a in zip(*(column.tolist() for column in model.linear), strict=True):
        sums[row].append(k * x[a])
    for row, k, a, b, c, d, phase in zip(*(c.tolist() for c in model.products), strict=True):
        sums[row].append(k * x[a] * x[b] * pyo.cos(x[c] - x[d] + phase))
    built.row = pyo.Constraint(
        np.flatnonzero(callbacks.live).tolist(),
        rule=lambda _, r: (finite(model.row_lower[r]), sum(sums[r]), finite(model.row_upper[r])),
    )
    linear = sum(k * x[a] for a, k in enumerate(model.costs.tolist()) if k)
    curved = sum(k * x[a] ** n for a, ks in model.curves for n, k in enumerate(ks.tolist()) if k)
    built.cost = pyo.Objective(expr=linear + curved)
    built.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return built
