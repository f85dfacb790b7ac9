"""Each form that is known to break other tools goes from its file to a certified plan.

PYPOWER's power flow confirms the solved case, and the cost is worked out from the file's prices.
"""

import numpy as np
import pytest

import srgopt
from tests.formats.samples import BRANCH, BUS, GEN, GENCOST, case_text, power_flow, saved

LOAD = "{} {} {} 0 0 0 1 1 0 110 1 1.1 0.9;"
QUADRATIC, LINEAR = (0.01, 20, 5), (30, 0)
FORMS = {
    "a base kV of 0": {"bus": BUS.replace("110", "0")},
    "a rating of 0": {"branch": BRANCH.replace(" 90 ", " 0 ").replace("150", "0")},
    "long cost rows": {"gencost": "2 0 0 3 0.01 20 5 99; 2 0 0 2 30 0 99 99"},
    "a zero cubic term": {"gencost": "2 0 0 4 0 0.01 20 5; 2 0 0 4 0 0 30 0"},
    "a piecewise cost bent by rounding": {
        "gencost": "1 0 0 3 0 0 33.33 333.34 200 2000; 2 0 0 2 30 0 0 0 0 0",
        "prices": [(10, 0), LINEAR],
    },
    "no cost table": {
        "gencost": None,
        "generator": [{"bus": 1, "cost_per_mwh": 20}, {"bus": 2, "cost_per_mwh": 30}],
        "prices": [(20, 0), LINEAR],
    },
    "a tap with swapped ends": {"branch": BRANCH.replace("1 3 0.01", "3 1 0.01")},
    "a negative reactance": {"branch": BRANCH.replace("0.15", "-0.05")},
    "bus numbers out of order and far apart": {
        "after": "mpc.bus(:,1) = [90000 7 3]; mpc.gen(:,1) = [90000 7];"
        "mpc.branch(:,1:2) = [90000 7; 7 3; 90000 3];"
    },
    "isolated buses": {"bus": BUS + LOAD.format(4, 4, 7) + LOAD.format(5, 1, 0)},
    "two islands": {
        "bus": BUS + LOAD.format(4, 1, 7) + LOAD.format(5, 3, 0),
        "gen": GEN + "5 0 0 10 -10 1 100 1 20 0",
        "branch": BRANCH + "4 5 0.01 0.1 0 0 0 0 0 0 1 0 0",
        "gencost": GENCOST + "2 0 0 3 0 9 0",
        "prices": [QUADRATIC, LINEAR, (9, 0)],
    },
    "two units on the slack bus": {
        "gen": GEN + "1 0 0 9 -9 1.02 100 1 20 0",
        "gencost": GENCOST + "2 0 0 3 0 9 0",
        "prices": [QUADRATIC, LINEAR, (9, 0)],
    },
    "two converters on one bus": {"sites": [3, 3]},
    "a converter on the infinite bus": {"sites": [1], "infinite_bus": 1},
}


def plan_for(folder, sites=(3,), infinite_bus=None, generator=(), **tables):
    path = saved(folder, "three.m", case_text(**tables))
    plant = {"model": "gfl", "rating_mva": 20, "cost_per_mwh": 1, "replaces_generators": False}
    data = {
        "network": {"case": path.name, "frequency_hz": 50, "infinite_bus": infinite_bus},
        "converter": [plant | {"name": f"c{k}", "bus": bus} for k, bus in enumerate(sites)],
        "generator": list(generator),
    }
    return srgopt.plan(srgopt.scenario_from_dict(data, folder / "s.toml"))


@pytest.mark.parametrize("name", FORMS)
def test_the_form_reaches_a_plan_that_pypower_confirms(tmp_path, name):
    form = dict(FORMS[name])
    prices = form.pop("prices", [QUADRATIC, LINEAR])
    plan = plan_for(tmp_path, **form)
    assert plan.certified and plan.stable, plan.message
    assert plan.converters.p_mw.min() > 19

    units = zip(prices, plan.generators.p_mw, strict=True)
    cost = sum(np.polyval(price, p_mw) for price, p_mw in units) + plan.converters.p_mw.sum()
    assert plan.cost == pytest.approx(cost, rel=1e-6)

    result, written = power_flow(srgopt.write_cases(plan, tmp_path / "solved.m")[0])
    live = written["bus"][:, 1] != 4
    assert np.allclose(result["bus"][live, 7:9], written["bus"][live, 7:9], atol=1e-5)
    assert np.allclose(result["gen"][:, 1], written["gen"][:, 1], atol=1e-4)
