"""A volt-var step between two sampled voltages, through every study that gives a certificate."""

import json
import shutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import srgopt
from srgopt.certification.certificate import recheck
from srgopt.certification.refusal import NotCertifiedError
from srgopt.cli import main
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.system.errors import InputError

POCKET = Path(__file__).parents[1] / "fixtures" / "pocket"
CURVE = "self.q_max * np.tanh((vm - self.v_mid) / self.v_width)"


def variant(folder, *changes, code=("", "")):
    """The faulty scenario with changes to its text, and one to its plant's code."""
    shutil.copy(POCKET / "grid.m", folder)
    (folder / "voltvar.py").write_text(
        (POCKET.parent / "outage/voltvar.py").read_text().replace(*code)
    )
    text = (POCKET / "fault.toml").read_text().replace("../outage/", "")
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (folder / "fault.toml").write_text(text)
    return folder / "fault.toml"


def assert_stable(path, certificate):
    """At the corners, over a band that is sampled ten times within the width of the step."""
    model, region = SmallSignalModel(srgopt.load_scenario(path)), certificate.regions["plant"]
    corners = region.polygons[0].vertices
    for current in corners[np.argmax(corners @ [[1, 1, -1, -1], [1, -1, 1, -1]], axis=0)]:
        for vm in (*np.arange(*region.vm_pu, 0.001), region.vm_pu[1]):
            assert find_modes(model, np.array([[*current, vm, 0]])).stable


@cache
def twin():
    return srgopt.certify(POCKET / "twin.toml")


def test_the_fault_has_its_published_mode():
    model = SmallSignalModel(srgopt.load_scenario(POCKET / "fault.toml"))
    mode = find_modes(model, np.array([[0, 1, 1.04, 0]])).rightmost
    assert (mode.real_per_s, mode.hz) == pytest.approx((7.1, 22.8), abs=0.06)


def test_the_twin_keeps_its_whole_range():
    assert twin().share == 1 and twin().certificate.regions["plant"].vm_pu == (0.94, 1.06)
    assert not twin().notes


def test_the_fault_gets_the_part_below_its_pocket():
    found = srgopt.certify(POCKET / "fault.toml")
    low, high = found.certificate.regions["plant"].vm_pu
    assert found.share > 0.9 and low == 0.94 and 1.015 < high < 1.035
    assert "only a part of its bus's range of 0.94 to 1.06 pu" in found.notes[-1]
    assert_stable(POCKET / "fault.toml", found.certificate)


@pytest.mark.parametrize("method", ["sited", "uniform"])
def test_a_band_that_is_unstable_in_the_middle_gets_one_side(tmp_path, method):
    small = ("rating_mva = 100", "rating_mva = 100\nq_min_mvar = -10\nq_max_mvar = 10")
    path = variant(tmp_path, ("v_mid = 1.04", "v_mid = 1.0"), small)
    model = SmallSignalModel(srgopt.load_scenario(path))
    assert not find_modes(model, np.array([[0, 0, 1.0, 0]])).stable
    certificate = srgopt.certify(path, method).certificate
    assert np.ptp(certificate.regions["plant"].vm_pu) > 0.035
    assert_stable(path, certificate)


@pytest.mark.parametrize(("slope", "whole"), [(15, True), (25, False)])
def test_a_dead_band_is_crossed_if_its_slope_is_stable(tmp_path, slope, whole):
    path = variant(tmp_path, code=(CURVE, f"{slope} * (vm - np.clip(vm, 0.98, 1.02))"))
    certificate = srgopt.certify(path).certificate
    band = (0.94, 1.06) if whole else (0.98, 1.02)
    assert certificate.regions["plant"].vm_pu == pytest.approx(band, abs=0.003)
    assert_stable(path, certificate)


def test_a_plan_next_to_the_pocket_has_regions_that_stop_short_of_it(tmp_path):
    path = variant(tmp_path, ("v_mid = 1.04", "v_mid = 1.03"))
    plan = srgopt.plan(srgopt.load_scenario(path))
    assert plan.certified and plan.converters.p_mw.item() == pytest.approx(100, abs=0.1)
    assert_stable(path, plan.certificates[0])


def test_a_plan_whose_plain_optimum_is_in_a_pocket_moves_below_it(tmp_path):
    path = variant(tmp_path, ("v_mid = 1.04", "v_mid = 1.0587"), ("0.01, lag", "0.003, lag"))
    plan = srgopt.plan(srgopt.load_scenario(path))
    assert plan.periods[0].before.modes.rightmost.real_per_s > 20
    assert plan.certified and plan.converters.p_mw.item() == pytest.approx(100, abs=0.1)
    assert_stable(path, plan.certificates[0])


def test_a_horizon_keeps_clear_of_the_pocket_and_refuses_regions_that_hold_it(tmp_path):
    (tmp_path / "day.csv").write_text("time,load_scale,plant\n1,1,100\n2,1,60\n")
    horizon = "[[converter]]", '[horizon]\nprofiles = "day.csv"\n\n[[converter]]'
    path = variant(tmp_path, horizon)
    plan = srgopt.plan(path)
    assert plan.certified and list(plan.converters.p_mw) == pytest.approx([100, 60], abs=0.1)
    for certificate in plan.certificates:
        assert_stable(path, certificate)
    with pytest.raises(InputError, match="does not hold for fault: in period"):
        srgopt.plan(path, certificate=POCKET / "unsound_certificate.json")


def test_an_unsound_stored_certificate_opens_and_is_refused():
    (stored,) = srgopt.read_certificates(POCKET / "unsound_certificate.json")
    assert stored.regions["plant"].vm_pu == (0.94, 1.06) and not stored.between_samples
    with pytest.raises(InputError, match="does not hold for fault: "):
        srgopt.plan(srgopt.load_scenario(POCKET / "fault.toml"), certificate=stored)
    at = {"p_mw": {"plant": 50.0}, "q_mvar": {"plant": 0.0}, "vm_pu": {"plant": 1.04}}
    with pytest.raises(InputError, match="does not hold for fault: "):
        srgopt.cvxpy_constraints(stored, srgopt.load_scenario(POCKET / "fault.toml"), **at)
    assert srgopt.cvxpy_constraints(stored, srgopt.load_scenario(POCKET / "twin.toml"), **at)


@pytest.mark.parametrize(
    ("code", "kind", "said"),
    [
        (("", ""), "bounded", "cover every setpoint"),
        (("np.tanh", "np.vectorize(__import__('math').tanh)"), "probed", "narrower than 0.0001 pu"),
    ],
    ids=["bounded", "probed"],
)
def test_the_result_says_what_it_rests_on(tmp_path, capsys, code, kind, said):
    path, out = variant(tmp_path, ("0.01, lag", "0.15, lag"), code=code), tmp_path / "out"
    assert main(["plan", str(path), "--out", str(out)]) == 0
    for text in (capsys.readouterr().out, (out / "report.html").read_text(encoding="utf-8")):
        assert "Between samples" in text and said in " ".join(text.split())
    (certificate,) = json.loads((out / "plan.json").read_text())["certificates"]
    basis = certificate["between_samples"]["plant"]
    assert (
        basis["kind"]
        == kind
        == srgopt.read_certificates(out / "plan.json")[0].between_samples["plant"].kind
    )
    if kind == "probed":
        assert "math" in basis["reason"]
        assert basis["narrowest_feature"] == {"voltage_pu": 0.0001, "current_pu": 0.002}


@pytest.mark.parametrize(
    "curve",
    [
        "0.04 * np.tanh((np.asarray(1j * vm).imag - 1.04) / 0.001)",
        "40 * np.clip(vm - 1.04, 0, 0.002) * (np.sum(np.stack([vm > 1, vm > 1.03]), axis=0) > 1.5)",
    ],
    ids=["the imaginary part of a plain array", "a count of comparisons"],
)
def test_a_pocket_that_the_symbols_lose_is_probed(tmp_path, curve):
    path = variant(tmp_path, code=(CURVE, curve))
    model = SmallSignalModel(srgopt.load_scenario(path))
    assert not find_modes(model, np.array([[0.5, 0, 1.0401, 0]])).stable
    stored = srgopt.read_certificates(POCKET / "unsound_certificate.json")[0]
    with pytest.raises(NotCertifiedError):
        recheck(stored, [model], repair=True)


def test_a_tolerance_stops_where_a_curve_round_the_dispatched_voltage_begins(tmp_path):
    """The curve is flat within 0.002 pu of that voltage, and again from 0.003 pu on."""
    curve = "0.04 * (np.clip(vm / 0.001 - 2, 0, 1) + np.clip(vm / 0.001 + 2, -1, 0))"
    path = variant(tmp_path, ("[[converter]]", "[uncertainty]\nload = 0.3\n\n[[converter]]"))
    grid = (tmp_path / "grid.m").read_text()
    (tmp_path / "grid.m").write_text(grid.replace("2 1 0 0", "2 1 50 20"))
    code = (tmp_path / "voltvar.py").read_text()
    fixed = code.replace(CURVE, curve.replace("vm", "(vm - self.v_mid)"))
    code = code.replace(CURVE, curve).replace(" + self.curve(vm)}", ', "v_pu": vm}')
    (tmp_path / "voltvar.py").write_text(
        code.replace("curve(vm)", 'curve(vm - references["v_pu"])')
    )
    setpoints = pd.DataFrame({"name": ["plant"], "p_mw": [50], "q_mvar": [20]})
    (result,) = srgopt.check(path, setpoints).periods
    assert not result.certified and result.tolerance.load > 0.01

    # The same plant with two references, and its curve fixed at that voltage.
    (tmp_path / "voltvar.py").write_text(fixed)
    path.write_text(path.read_text().replace("v_mid = 1.04", "v_mid = 1.0"))
    scenario = srgopt.load_scenario(path)
    assert result.point.vm_pu[1] == pytest.approx(1.0)

    def stable(error):
        case = OperatingCase(scenario, None, error)
        state, model = (
            settle(case, result.point, hold_forms(scenario)),
            SmallSignalModel(case.scenario),
        )
        return find_modes(model, state.coordinates).stable

    assert not stable(0.1)
    assert all(map(stable, np.linspace(-1, 1, 9) * result.tolerance.load))
