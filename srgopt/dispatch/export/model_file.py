"""Writes the mixed-integer model for other solvers."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from srgopt.dispatch.decomposition import first_points
from srgopt.dispatch.diagnosis import plain_obstacle
from srgopt.dispatch.formulation import Formulation
from srgopt.dispatch.problem import Problem
from srgopt.dispatch.solvers.exact import Clock, heavily_loaded
from srgopt.dispatch.solvers.linear import Knowledge, Linear, linearise
from srgopt.dispatch.solvers.relaxation import in_highs
from srgopt.formats.files import write_bytes
from srgopt.powerflow.units import require_costs
from srgopt.system.errors import InputError, SolverError


def write_model(problem: Problem, path: str | Path) -> None:
    """Write the model as `.lp` or `.mps`, linearised at each period's `start` or plain optimum.

    It has the limits of every branch, and no leeway. So start from the solved dispatch.
    """
    import highspy

    suffix = Path(path).suffix.lower()
    if suffix not in (".lp", ".mps"):
        raise InputError.at(path, "", "the name of a model file must end in .lp or .mps")
    require_costs(problem.periods[0].scenario)
    for period in problem.periods:
        if obstacle := plain_obstacle(period, may_shed=True):
            raise InputError.at(period.scenario.source, "", f"there is no model, as {obstacle}")
    points = first_points(problem, Clock.allowing(problem.options.time_limit_s))
    known = Knowledge(points, np.ones_like(heavily_loaded(problem, points)))
    highs = highspy.Highs()
    highs.silent()
    highs.passModel(_for_highs(linearise(problem, known, elastic=False)))
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder) / f"model{suffix}"
        if highs.writeModel(str(draft)) == highspy.HighsStatus.kError:
            raise SolverError(f"HiGHS could not write the model for {path}")
        write_bytes(path, draft.read_bytes())


def _for_highs(linear: Linear) -> Any:
    import highspy

    lp = in_highs(linear, np.ones_like(linear.linking), np.ones_like(linear.binary))
    lp.integrality_ = [highspy.HighsVarType(int(binary)) for binary in linear.binary]
    lp.col_names_ = _column_names(linear.formulation)
    lp.row_names_ = [f"r{row}" for row in range(lp.num_row_)]
    return lp


def _column_names(formulation: Formulation) -> list[str]:
    """Names such as `p_c2_t1` for the intact network's variables. Rows and periods are from 1."""
    names = [f"x{k}" for k in range(len(formulation.model.lower))]
    for t, stage in enumerate(formulation.stages, 1):
        grid, sets = stage.grids[0], stage.status.sets
        blocks = {"p_c": grid.p, "q_c": grid.q, "p_g": grid.generator_p, "q_g": grid.generator_q}
        for prefix, variables in (blocks | {"vm_b": grid.vm, "va_b": grid.va}).items():
            for row, variable in enumerate(variables, 1):
                names[variable] = f"{prefix}{row}_t{t}"
        for place, variable in sets.items():
            names[variable] = f"set{place + 1}_t{t}"
    return ["zero", "one", *names[2:]]
