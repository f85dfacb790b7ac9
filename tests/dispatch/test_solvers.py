"""How the solvers end: at their limits, on models with no answer, and on Ctrl-C."""

import _thread
import math
import re
import signal
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csr_array

import srgopt
from srgopt.dispatch.problem import Period, Problem, SolverOptions
from srgopt.dispatch.solve import solve
from srgopt.dispatch.solvers import mip
from srgopt.dispatch.solvers.derivatives import Callbacks
from srgopt.dispatch.solvers.linear import Linear
from srgopt.system.errors import SolverError

needs_scip = pytest.mark.skipif(not find_spec("pyscipopt"), reason="the scip extra is absent")
each_solver = pytest.mark.parametrize("solver", ["highs", pytest.param("scip", marks=needs_scip)])


def model(costs, matrix, lower, upper, binaries):
    """Its first variables are binary, and the others are free."""
    binary = np.arange(len(costs)) < binaries
    bounds = SimpleNamespace(lower=np.where(binary, 0, -np.inf), upper=np.where(binary, 1, np.inf))
    costs, matrix, lower, upper = (np.array(x, dtype=float) for x in (costs, matrix, lower, upper))
    bounds.choices = {}
    formulation, linking = SimpleNamespace(model=bounds), np.zeros(len(lower), dtype=bool)
    rows = csr_array(matrix), lower, upper, linking
    return Linear(formulation, costs, *rows, binary, None, [], 0 * costs)


def market_split():
    """A small model in which branching takes very long to find any answer."""
    matrix = np.random.default_rng(0).integers(100, size=(5, 40))
    halves = matrix.sum(axis=1) // 2
    return model(np.ones(40), matrix, halves, halves, 40)


@each_solver
@pytest.mark.parametrize("limit", ["nodes", "time"])
def test_a_limit_with_no_incumbent_cuts_short(solver, limit, monkeypatch):
    monkeypatch.setattr(mip, "_WORK", 0 if limit == "nodes" else 10**10)
    choice = mip.solve_mip(market_split(), solver, 0.0, math.inf if limit == "nodes" else 0.02)
    assert (choice.x, choice.cut_short) == (None, True)
    assert choice.bound < 40


@each_solver
def test_the_optimum_and_its_bound(solver):
    choice = mip.solve_mip(model([3, 1], [[10, 1]], [-2], [np.inf], 1), solver, 0.0, math.inf)
    assert (*choice.x, choice.bound, choice.cut_short) == pytest.approx((1, -12, -9, False))


@each_solver
def test_a_row_with_no_entries_can_make_a_model_infeasible(solver):
    empty = model([1], [[1], [0]], [0, -np.inf], [1, -1], 1)
    assert mip.solve_mip(empty, solver, 0.0, math.inf) is None


@each_solver
def test_unbounded_is_told_from_infeasible(solver):
    with pytest.raises(SolverError, match="unbounded"):
        mip.solve_mip(model([1, 1, 1], [[2, 2, 0]], [2], [2], 2), solver, 0.0, math.inf)
    assert mip.solve_mip(model([1, 1, 1], [[2, 2, 0]], [1], [1], 2), solver, 0.0, math.inf) is None


def test_any_other_status_is_a_solver_error_that_names_it(monkeypatch):
    import highspy

    status = highspy.HighsModelStatus.kMemoryLimit
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: status)
    with pytest.raises(SolverError, match="kMemoryLimit"):
        mip.solve_mip(model([1], [[1]], [0], [1], 1), "highs", 0.0, math.inf)


@needs_scip
def test_ctrl_c_inside_scip_interrupts(monkeypatch):
    import pyscipopt

    class Pressed(pyscipopt.scip.Model):
        def optimize(self):
            events = [pyscipopt.SCIP_EVENTTYPE.NODESOLVED]
            self.includeEventhdlr(Press(events), "press", "Presses Ctrl-C once.")
            super().optimize()

    class Press(pyscipopt.Eventhdlr):
        def __init__(self, events):
            self.events = events

        def eventinit(self):
            self.model.catchEvent(self.events[0], self)

        def eventexec(self, event):
            if self.events:
                self.events = []
                signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(pyscipopt.scip, "Model", Pressed)
    with pytest.raises(KeyboardInterrupt):
        mip.solve_mip(market_split(), "scip", 0.0, 20.0)


@pytest.mark.parametrize("name", ["objective", "gradient", "constraints", "jacobian", "hessian"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_exception_stops_the_ac_solver_and_comes_out(name, error, monkeypatch, capfd):
    original, calls = getattr(Callbacks, name), []

    def callback(*arguments):
        calls.append(name)
        if len(calls) == 3:
            if error is MemoryError:
                raise MemoryError
            _thread.interrupt_main()
        return original(*arguments)

    handler = signal.getsignal(signal.SIGINT)
    monkeypatch.setattr(Callbacks, name, callback)
    with pytest.raises(error):
        srgopt.plan("ieee14-gfl", "none")
    assert len(calls) < 8
    assert signal.getsignal(signal.SIGINT) is handler
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("solver", ["pounce", "pyomo"])
def test_the_time_limit_of_the_ac_solver_is_named(solver):
    options = SolverOptions(ac_solver=solver, time_limit_s=1e-9)
    dispatch = solve(Problem((Period(srgopt.load_scenario("ieee118-mixed")),), options=options))
    assert dispatch.status == "failed"
    assert re.search("maximum wall ?time exceeded$", dispatch.message)
