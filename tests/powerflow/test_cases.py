"""The map from a dispatch and a case to the true state, against closed forms and the devices."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import fsolve

import srgopt
from srgopt.dispatch.formulation import CONSTRAINTS
from srgopt.dynamics.model import hold_forms
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.newton import case_point, power_flow
from srgopt.system.settings import Contingency
from tests.builders import random_scenario
from tests.dispatch.cases import one

FILES = Path(__file__).parents[1] / "fixtures" / "outage"
CENTRED = '''
import runpy
import numpy as np
VoltVar = runpy.run_path({path!r})["VoltVar"]

class Centred(VoltVar):
    """The middle of its curve is a third reference, 0.02 pu under the dispatched voltage."""

    def equilibrium(self, v_bus, i_bus):
        self.v_mid = np.abs(v_bus) - 0.02
        x, references = super().equilibrium(v_bus, i_bus)
        return x, references | {{"v_mid": self.v_mid}}

    def derivatives(self, x, v_bus, references):
        self.v_mid = references["v_mid"]
        return super().derivatives(x, v_bus, references)
'''


def volt_var(**changes):
    scenario = srgopt.load_scenario(FILES / "fault.toml")
    return replace(scenario, converters=(scenario.converters[0].model_copy(update=changes),))


def on_the_curve(p, q_before, vm_before, v_mid=1.005):
    """The voltage behind one line, with the plant's references held."""

    def mismatch(x):
        v = x[0] * np.exp(1j * x[1])
        q = q_before + 0.3 * (np.tanh((vm_before - v_mid) / 0.01) - np.tanh((x[0] - v_mid) / 0.01))
        error = v * np.conj((v - 1.06) / (0.05 + 0.5j)) - complex(p, q)
        return error.real, error.imag

    return fsolve(mismatch, [v_mid, 0.4 * p], xtol=1e-12)[0]


def checked(scenario, p_mw, q_mvar):
    start = case_point(scenario)
    start.vm_pu[0] = 1.06
    point = power_flow(scenario, [p_mw], [q_mvar], start=start)
    buses = [{"bus": 1, "vm_pu": 1.06}, {"bus": 2, "vm_pu": point.vm_pu[1]}]
    period = {
        "converters": [{"name": "plant", "p_mw": p_mw, "q_mvar": q_mvar}],
        "generators": [{"index": 1, "bus": 1, "p_mw": 0.0, "q_mvar": 0.0}],
        "buses": [bus | {"va_degree": 0.0} for bus in buses],
    }
    return srgopt.check(scenario, {"status": "solved", "periods": [period]}).periods[0]


def test_a_steep_curve_is_judged_where_the_outage_really_puts_it():
    result = checked(volt_var(), 57.9, -12.2)
    (after,) = result.outages
    assert after.point.vm_pu[1] == pytest.approx(on_the_curve(0.579, -0.122, result.point.vm_pu[1]))
    assert after.point.vm_pu[1] == pytest.approx(1.016, abs=5e-4)
    assert after.modes.rightmost.real_per_s == pytest.approx(9.8, abs=0.5)
    assert after.modes.rightmost.hz == pytest.approx(19.6, abs=0.2)
    assert (result.certified, result.stable) == (False, False)


def test_the_stable_part_of_the_curve_is_certified():
    assert checked(volt_var(), 5.0, -10.8).certified


def test_a_third_reference_stays_where_it_was_dispatched(tmp_path):
    (tmp_path / "centred.py").write_text(CENTRED.format(path=str(FILES / "voltvar.py")))
    result = checked(volt_var(model=f"{tmp_path / 'centred.py'}:Centred"), 57.9, -12.2)
    (after,), before = result.outages, result.point.vm_pu[1]
    assert after.point.vm_pu[1] == pytest.approx(on_the_curve(0.579, -0.122, before, before - 0.02))
    fixed = volt_var().converters[0].control | {"v_mid": before - 0.02}
    (same,) = checked(volt_var(control=fixed), 57.9, -12.2).outages
    assert after.modes.values[0] == pytest.approx(same.modes.values[0], abs=1e-3)
    assert after.modes.rightmost.real_per_s > 0
    assert not result.certified


def test_a_curve_that_is_centred_anew_tolerates_no_error(tmp_path):
    (tmp_path / "centred.py").write_text(CENTRED.format(path=str(FILES / "voltvar.py")))
    scenario = replace(volt_var(model=f"{tmp_path / 'centred.py'}:Centred"), contingencies=())
    tolerance = checked(scenario, 30.0, -14.0).tolerance
    assert (tolerance.load, tolerance.shortfall) == (0, 0)
    assert "the model of plant" in tolerance.limit


@pytest.mark.parametrize("least_pu", [0.94, 1.017, 1.019])
def test_the_dispatch_keeps_the_true_state_within_its_limits(least_pu):
    scenario = volt_var()
    buses = replace(scenario.case.buses, vm_min_pu=np.array([1.06, least_pu]))
    scenario = replace(scenario, case=replace(scenario.case, buses=buses))
    answer = one(scenario, {"outages": scenario.contingencies, "holds": hold_forms(scenario)})
    p, q = answer.point.converter_p_mw[0] / 100, answer.point.converter_q_mvar[0] / 100
    true = on_the_curve(p, q, answer.point.vm_pu[1])
    assert answer.after_outages[0].vm_pu[1] == pytest.approx(true, abs=1e-7)
    assert p == pytest.approx(0.6) if least_pu < 1 else true == pytest.approx(least_pu, abs=1e-6)


def test_a_unit_with_a_set_q_does_not_hold_its_voltage():
    result = srgopt.check(FILES / "fixed_q.toml", FILES / "fixed_q.csv").periods[0]
    assert result.point.vm_pu[1] == pytest.approx(0.97298, abs=1e-5)
    assert result.point.generator_q_mvar[1] == pytest.approx(5)
    secured = srgopt.plan(FILES / "fixed_q_outage.toml")
    assert secured.cost == pytest.approx(1400)
    assert secured.periods[0].outages[0].point.generator_q_mvar[1] == pytest.approx(5)


@pytest.mark.parametrize("seed", range(4))
def test_sensitivities_are_the_slopes_of_the_map(seed):
    scenario, rng = random_scenario(seed, converters=3), np.random.default_rng(seed)
    outage = Contingency(name="last", branch=len(scenario.case.branches)) if seed % 2 else None
    point, holds = power_flow(scenario, [20, 10, 30], [0, 5, -5]), hold_forms(scenario)
    load, short = rng.uniform(-1, 1, len(scenario.case.buses)), rng.uniform(0, 1, 3)
    ahead, behind = (
        settle(OperatingCase(scenario, outage, step * load, step * short), point, holds).coordinates
        for step in (1e-3, -1e-3)
    )
    slopes = settle(OperatingCase(scenario, outage), point, holds).sensitivities()
    assert slopes @ np.append(load, short) == pytest.approx((ahead - behind) / 2e-3, abs=1e-4)


def test_the_manual_lists_the_constraints_by_the_names_in_the_code():
    page = (Path(__file__).parents[2] / "docs" / "dispatch.md").read_text(encoding="utf-8")
    table = page.split("## The model")[1].split("\n\n")[2]
    listed = re.findall(r"^\| `([a-z ]+)`", table, re.MULTILINE)
    assert listed == [each.__name__.replace("_", " ") for each in CONSTRAINTS]
