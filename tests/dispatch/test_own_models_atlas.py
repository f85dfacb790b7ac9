"""An atlas in a user's own model: one envelope for all plants, against known optima."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from srgopt import InputError, add_to_pyomo, cvxpy_constraints
from srgopt.certification.region import Region, RegionSet
from srgopt.system.point import Configuration
from tests.builders import make_scenario
from tests.dispatch.cases import box

SCENARIO = make_scenario(converters=[2, 2])
NAMES, BAND = ["c1", "c2"], (0.95, 1.0)


def envelope(band=BAND, window=None, **pieces):
    regions = {
        name: Region(tuple(box(*x) for x in own), band, window) for name, own in pieces.items()
    }
    return RegionSet(regions, Configuration.of({x: "off" for x in NAMES if x not in pieces}))


ATLAS = [
    envelope(c1=[(0, 0.8)], c2=[(0, 0.1)]),
    envelope(window=(2.0, 5.0), c1=[(0, 0.1), (0.25, 0.3)], c2=[(0, 0.7)]),
    envelope(band=(0.9, 0.96), c1=[(0, 1.0)]),
]
BEST = [((100, 100), 1, (30, 70)), ((20, 100), 1, (10, 70)), ((100, 0), 2, (96, 0))]
BEST += [((80, 20), 0, (80, 10))]
"""For the MW that the plants have: the envelope and the powers that give the most in all."""


@pytest.mark.parametrize(("offered", "taken", "powers"), BEST)
def test_pyomo(offered, taken, powers):
    m = pyo.ConcreteModel()
    m.p = pyo.Var(NAMES, bounds=lambda _, name: (0, offered[NAMES.index(name)]))
    m.q, m.va = pyo.Var(NAMES, bounds=(-100, 100)), pyo.Var(NAMES, bounds=(-90, 90))
    m.vm = pyo.Var(NAMES, bounds=(0.9, 1.1))
    m.total = pyo.Objective(expr=sum(m.p.values()), sense=pyo.maximize)
    given = {"p_mw": m.p, "q_mvar": m.q, "vm_pu": m.vm, "va_degree": m.va, "clearance": False}
    block = add_to_pyomo(m, ATLAS, SCENARIO, **given)
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    pyo.SolverFactory("highs").solve(m)
    assert [m.p[name].value for name in NAMES] == pytest.approx(powers, abs=1e-6)
    assert [k for k, each in block.envelope.items() if each.indicator_var.value] == [taken]


def test_cvxpy_takes_an_envelope_for_each_period():
    offered, taken, powers = map(np.array, zip(*BEST, strict=True))
    p, q, vm, va = ({name: cp.Variable(len(BEST)) for name in NAMES} for _ in range(4))
    chosen = cp.Variable((len(BEST), len(ATLAS)))
    given = {"p_mw": p, "q_mvar": q, "vm_pu": vm, "va_degree": va, "clearance": False}
    constraints = cvxpy_constraints(ATLAS, SCENARIO, **given, envelope=chosen)
    constraints += [p[name] <= offered[:, k] for k, name in enumerate(NAMES)]
    cp.Problem(cp.Maximize(cp.sum(p["c1"] + p["c2"])), constraints).solve(cp.HIGHS)
    assert np.column_stack([p[name].value for name in NAMES]) == pytest.approx(powers, abs=1e-6)
    assert chosen.value.argmax(axis=1).tolist() == taken.tolist()
    assert np.all(np.abs(va["c1"].value[taken == 1] - 3.5) <= 1.5 + 1e-6)


def test_a_plain_number_leaves_only_the_envelopes_that_hold_for_it():
    p, q = ({name: cp.Variable() for name in NAMES} for _ in range(2))
    given = {"p_mw": p, "q_mvar": q, "va_degree": dict.fromkeys(NAMES, 0.0), "clearance": False}
    constraints = cvxpy_constraints(ATLAS, SCENARIO, vm_pu=dict.fromkeys(NAMES, 1.0), **given)
    most = cp.Problem(cp.Maximize(sum(p.values())), constraints).solve(cp.HIGHS)
    assert most == pytest.approx(90)
    with pytest.raises(InputError, match=r"vm_pu is 1\.05"):
        cvxpy_constraints(ATLAS, SCENARIO, vm_pu=dict.fromkeys(NAMES, 1.05), **given)
