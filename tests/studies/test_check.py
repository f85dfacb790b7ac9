"""`check`, against a power flow and eigenvalues that share no code with it."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import srgopt
from srgopt.system.scenario import Horizon
from tests.builders import make_scenario
from tests.reference import Reference
from tests.stressed import stressed_scenario
from tests.studies.feeder import LINE, LOAD_MVA, Z_12, feeder, flow, rightmost, table

CALM = [40, 30]


@pytest.fixture(scope="module")
def calm():
    return srgopt.check(feeder(), table(CALM))


def test_the_power_flow_and_the_mode_are_right(calm):
    rows, grid_mw = flow(CALM)
    period = calm.periods[0]
    assert period.point.coordinates(calm.scenario) == pytest.approx(rows, abs=1e-6)
    assert calm.cost == pytest.approx(50 * grid_mw + 10 * sum(CALM), abs=1e-3)
    assert period.modes.rightmost.real_per_s == pytest.approx(rightmost(feeder(), CALM), abs=0.01)
    assert (calm.certified, calm.stable, calm.within_limits, calm.exit_code) == (True,) * 3 + (0,)
    assert (calm.findings[0].source, calm.findings[0].clearance) == ("search", True)


def test_a_table_says_that_the_generators_keep_the_cases_setpoints(calm):
    assert ["generators keep" in note for note in calm.notes] == [True]
    assert srgopt.check(feeder(), calm).notes == ()


def test_the_certified_room_is_inside_the_regions_and_stable(calm):
    regions = calm.certificates[0].regions.values()
    for index, room in enumerate(calm.findings[0].rooms):
        assert room.alone[0] < -0.5 < 0.5 < room.alone[1]
        for change in room.alone:
            power = np.array([CALM, [0, 0]], dtype=float)
            power[index % 2, index // 2] += change
            assert all(
                r.contains(row, 1e-6) for r, row in zip(regions, flow(*power)[0], strict=True)
            )
            assert rightmost(feeder(), *power) < LINE
    fast, row = next(iter(regions)), flow(CALM)[0][0]
    edge = calm.findings[0].rooms[0].in_region[1] / (100 * row[2]) * np.eye(4)[0]
    assert fast.contains(row + 0.999 * edge)
    assert not fast.contains(row + 1.01 * edge)


def test_an_unstable_point_names_its_mode_and_the_way_out():
    result = srgopt.check(feeder(), table([70, 30]))
    finding = result.findings[0]
    assert (result.certified, result.stable, result.exit_code) == (False, False, 4)
    assert "grows" in finding.reason
    assert sum(finding.mode.participation.values()) > 0.7
    room = finding.rooms[0]
    slope = rightmost(feeder(), [70.5, 30]) - rightmost(feeder(), [69.5, 30])
    assert room.slope_per_s == pytest.approx(slope, rel=0.02)
    assert (room.in_region, room.alone) == (None, None)
    assert rightmost(feeder(), [70 + room.estimate[1], 30]) == pytest.approx(LINE, abs=0.2)
    assert room.limit_hz == pytest.approx(finding.mode.hz)


def test_near_the_line_the_clearance_goes_first_and_then_the_certificate():
    edge = brentq(lambda p: rightmost(feeder(), [p, 30]) - LINE, 50, 80, xtol=1e-4)
    near, on, past = (srgopt.check(feeder(), table([edge + x, 30])) for x in (-0.8, -0.01, 0.02))
    assert (near.certified, near.findings[0].clearance) == (True, False)
    assert (on.certified, on.stable, on.exit_code) == (False, True, 4)
    assert "does not prove" in on.findings[0].reason
    assert (past.certified, past.stable) == (False, False)


@pytest.mark.parametrize(
    ("plant", "q_mvar", "broken"),
    [({}, [35, 20], "bus 3: voltage"), ({"p_max_mw": 30, "q_max_mvar": -5}, [0, 0], "fast: P")],
)
def test_broken_limits_do_not_hide_the_certificate(plant, q_mvar, broken):
    result = srgopt.check(feeder(fast=plant), table(CALM, q_mvar))
    assert (result.certified, result.within_limits, result.exit_code) == (True, False, 0)
    assert any(text.startswith(broken) for text in result.findings[0].broken_limits)


def test_too_much_current_is_judged_but_not_certified():
    result = srgopt.check(feeder(fast={"rating_mva": 20}), table([25, 0]))
    assert (result.certified, result.stable) == (False, True)
    assert "rated current" in result.findings[0].reason


def test_no_power_flow_is_its_own_outcome():
    result = srgopt.check(feeder(), table([900, 0]))
    assert (result.status, result.exit_code, result.periods) == ("infeasible", 3, ())
    assert "power flow does not converge" in result.message


def test_an_outage_can_take_the_certificate():
    outages = [{"name": "weak circuit", "branch": 2}, {"name": "spur", "branch": 3}]
    result = srgopt.check(feeder(contingency=outages), table([63, 30]))
    assert rightmost(feeder(), [63, 30]) < LINE
    after = feeder().with_settings(branches_out=(2,))
    finding = result.findings[0]
    assert (result.certified, result.stable, finding.outage) == (False, False, "weak circuit")
    expected = rightmost(after, [63, 30], z_12=Z_12 / 0.9)
    assert finding.mode.real_per_s == pytest.approx(expected, abs=0.1)
    assert "spur" in result.notes[0]
    assert srgopt.check(feeder(contingency=outages), table(CALM)).certified


def test_a_plan_checks_by_its_own_certificate_and_a_false_one_is_refused(tmp_path):
    plan = srgopt.plan(feeder())
    srgopt.save(plan, tmp_path, html=False)
    path = tmp_path / "plan.json"
    for source in (plan, path):
        result = srgopt.check(feeder(), source)
        assert (result.certified, result.within_limits) == (True, True)
        assert (result.findings[0].source, result.findings[0].clearance) == ("stored", True)
        assert result.cost == pytest.approx(plan.cost)
    assert not srgopt.check(feeder(network={"impedance_scale": 1.3}), path).certified

    data = json.loads(path.read_text())
    square = [[-1, -1], [1, -1], [1, 1], [-1, 1]]
    for region in data["certificates"][0]["regions"].values():
        region.update(polygons=[square], edges=None, vm_pu=[0.9, 1.1], va_degree=[-90, 90])
    path.write_text(json.dumps(data))
    result = srgopt.check(feeder(), table(CALM), certificate=path)
    assert result.findings[0].source == "search"
    assert "does not hold" in result.notes[-1]


def test_shed_load_leaves_the_dynamic_network(calm, tmp_path):
    srgopt.save(calm, tmp_path, html=False)
    data = json.loads((tmp_path / "plan.json").read_text())
    data["periods"][0]["buses"][1]["shed_mw"] = 45.0
    result = srgopt.check(feeder(), data)
    left = LOAD_MVA / 4
    expected = rightmost(feeder(load_mva=left), CALM, load_mva=left)
    assert result.findings[0].mode.real_per_s == pytest.approx(expected, abs=0.01)
    data["periods"][0]["buses"][1]["shed_mw"] = 61.0
    with pytest.raises(srgopt.InputError, match="sheds 61 MW of a load of 60"):
        srgopt.check(feeder(), data)


def test_each_period_has_its_own_load_and_setpoints(tmp_path):
    day = replace(feeder(), horizon=Horizon(("dawn", "noon"), 2.0, np.array([1.0, 0.5]), {}))
    frame = pd.concat([table(CALM, period=1), table([80, 30], period=2)])
    frame.to_csv(tmp_path / "day.csv", index=False)
    result = srgopt.check(day, tmp_path / "day.csv")
    assert [period.certified for period in result.periods] == [True, False]
    half = LOAD_MVA / 2
    expected = rightmost(feeder(load_mva=half), [80, 30], load_mva=half)
    for each in (
        result,
        srgopt.check(day, frame, period=2),
        srgopt.check(day, table([80, 30]), period=2),
    ):
        assert each.periods[-1].time == "noon"
        assert each.findings[-1].mode.real_per_s == pytest.approx(expected, abs=0.01)
    for scenario, setpoints, period in (
        (day, table(CALM), None),
        (feeder(), frame, None),
        (day, frame, 3),
    ):
        with pytest.raises(srgopt.InputError, match="from 1 to 2"):
            srgopt.check(scenario, setpoints, period=period)


def test_a_plan_of_a_horizon_checks_by_its_own_certificates(tmp_path, capsys):
    day = replace(feeder(), horizon=Horizon(("dawn", "noon"), 2.0, np.array([1.0, 0.5]), {}))
    plan = srgopt.plan(day)
    srgopt.save(plan, tmp_path, html=False)
    result = srgopt.check(day, tmp_path / "plan.json")
    assert [finding.source for finding in result.findings] == ["stored", "stored"]
    assert (result.certified, result.cost) == (True, pytest.approx(plan.cost))
    srgopt.show(result)
    assert "Room at" in capsys.readouterr().out
    assert srgopt.correct(day, plan, period=2).steps == ()


def test_a_case_with_no_converters_has_only_limits():
    result = srgopt.check(make_scenario(), srgopt.plan(make_scenario()))
    assert (result.stable, result.within_limits, result.exit_code) == (None, True, 0)


@pytest.mark.parametrize("seed", range(3))
def test_random_points_are_never_falsely_certified(seed):
    scenario, rng = stressed_scenario(seed), np.random.default_rng(seed)
    p_mw, q_mvar = rng.uniform([0.2, -0.1], [0.8, 0.2], (len(scenario.converters), 2)).T
    names, ratings = [plant.name for plant in scenario.converters], scenario.ratings_mva
    frame = pd.DataFrame({"name": names, "p_mw": p_mw * ratings, "q_mvar": q_mvar * ratings})
    result = srgopt.check(scenario, frame)
    real = Reference(scenario).rightmost(result.periods[0].point.coordinates(scenario))
    assert result.stable == (real < LINE)
    assert result.stable or not result.certified
