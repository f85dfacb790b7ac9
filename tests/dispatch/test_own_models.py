"""Regions in a user's own model, and the exported model read back."""

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from srgopt.certification.region import Region, RegionSet
from srgopt.dispatch.export.model_file import write_model
from srgopt.dispatch.problem import Period, Problem
from srgopt.formats.scenario import load_scenario
from srgopt.studies.embed import add_to_pyomo, cvxpy_constraints
from srgopt.system.errors import InputError
from srgopt.system.point import Configuration
from tests.builders import make_scenario
from tests.dispatch.cases import box, one, region_set

SCENARIO = make_scenario(converters=[2])
PIECES = box(0, 0.3, 0.1, 0.2), box(0.7, 0.9, -0.5, -0.4)
CERTIFICATE = RegionSet({"c1": Region(PIECES, (0.95, 1.05), (-5.0, 5.0))}, Configuration())
BEST = [(60, 0.29 * 104.7, -0.11 * 104.7), (200, 0.89 * 104.7, 0.49 * 104.7)]
"""For a cap on P, the P and Q that make P + Q/100 largest, with the default clearance."""


@pytest.mark.parametrize(("cap", "p_mw", "q_mvar"), BEST)
def test_pyomo(cap, p_mw, q_mvar):
    m = pyo.ConcreteModel()
    m.p, m.q = pyo.Var(["c1"], bounds=(0, cap)), pyo.Var(["c1"], bounds=(-100, 100))
    m.vm, m.va = pyo.Var(["c1"], bounds=(0.9, 1.1)), pyo.Var(["c1"], bounds=(-90, 90))
    m.gain = pyo.Objective(expr=m.p["c1"] + m.q["c1"] / 100 + m.va["c1"], sense=pyo.maximize)
    add_to_pyomo(m, CERTIFICATE, SCENARIO, p_mw=m.p, q_mvar=m.q, vm_pu=m.vm, va_degree=m.va)
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert [v["c1"].value for v in (m.p, m.q, m.va)] == pytest.approx([p_mw, q_mvar, 4.75])


def test_cvxpy_with_one_entry_for_each_period():
    p, q, vm = (cp.Variable(2) for _ in range(3))
    tables = {"p_mw": {"c1": p}, "q_mvar": {"c1": q}, "vm_pu": {"c1": vm}, "va_degree": {"c1": 0.0}}
    caps, p_mw, q_mvar = np.array(BEST).T
    constraints = [p <= caps, *cvxpy_constraints(CERTIFICATE, SCENARIO, **tables)]
    cp.Problem(cp.Maximize(cp.sum(p + q / 100)), constraints).solve(cp.HIGHS)
    assert [*p.value, *q.value] == pytest.approx([*p_mw, *q_mvar])


@pytest.mark.parametrize(
    ("more", "cause"), [({}, "limits va_degree"), ({"va_degree": {"c1": 9.0}}, "holds from")]
)
def test_a_window_is_never_dropped_in_silence(more, cause):
    p, q = {"c1": cp.Variable()}, {"c1": cp.Variable()}
    with pytest.raises(InputError, match=cause):
        cvxpy_constraints(CERTIFICATE, SCENARIO, p_mw=p, q_mvar=q, vm_pu={"c1": 1.0}, **more)


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_the_exported_model_has_the_dispatchs_optimum(tmp_path, suffix):
    scenario = load_scenario("ieee14-gfl")
    names = [plant.name for plant in scenario.converters]
    pool = tuple(
        region_set(**{name: [box(-0.1, 0.1), box(0.2, reach)] for name in names})
        for reach in (0.3, 0.4)
    )
    answer, path = one(scenario, pool=pool), tmp_path / f"model{suffix}"
    write_model(Problem((Period(scenario, pool, start=answer.point),)), path)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert highs.getObjectiveValue() == pytest.approx(answer.cost, rel=1e-4)
    assert (answer.chosen, values["set2_t1"]) == (1, pytest.approx(1))


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.lp or \.mps"):
        write_model(Problem((Period(SCENARIO),)), tmp_path / "model.txt")
