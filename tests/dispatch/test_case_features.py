"""Capability curves, costs of Q, dispatchable loads and DC lines, against hand values and peers."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import srgopt
from srgopt.dynamics.model import SmallSignalModel
from srgopt.formats.case import read_case
from srgopt.formats.matpower.statements import read_fields
from srgopt.system.errors import InputError
from tests.builders import make_scenario
from tests.formats.fuzzing import edits, quick
from tests.formats.samples import case_text, damaged, power_flow, refusal, saved, stock_case

SAMPLES = Path(__file__).parents[1] / "fixtures" / "networks"
CURVE = "mpc.gen = [mpc.gen [0 100 -30 6 -10 -12; 0 0 0 0 0 0]];\n"
LOAD = "mpc.gen(2, [1:5 9 10]) = [3 0 0 0 -40 0 -80]; mpc.gencost(2, 5:6) = [0.1 30];\n"
DC_LINE = "mpc.dcline = [1 3 1 10 9 0 0 1.02 1 -20 40 -10 10 -10 10 1 0.02];\n"


@pytest.mark.parametrize(
    ("name", "cost"),
    [("capability", 3000), ("reactive_cost", 620), ("flexible_load", 1000), ("dc_line", 2300)],
)
def test_a_sample_costs_what_was_worked_out_by_hand(tmp_path, name, cost):
    plan = srgopt.plan(SAMPLES / f"{name}.m")
    assert plan.cost == pytest.approx(cost, abs=0.05)
    assert not plan.periods[0].breaches
    srgopt.write_cases(plan, tmp_path / "solved.m")
    solved, written = power_flow(tmp_path / "solved.m")
    assert solved["bus"][:, 7:9] == pytest.approx(written["bus"][:, 7:9], abs=1e-5)
    if name != "dc_line":
        assert srgopt.plan(tmp_path / "solved.m").cost == pytest.approx(cost, abs=0.05)


def pypower_cost(text):
    from pypower.api import opf, ppoption

    case = read_fields(text, "a.m") | {"baseMVA": 100.0}
    case["gen"] = np.pad(case["gen"], ((0, 0), (0, 21 - case["gen"].shape[1])))
    result = opf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    assert result["success"]
    return result["f"]


@pytest.mark.parametrize("change", [CURVE, LOAD], ids=["curve", "load"])
def test_the_cost_is_pypowers(tmp_path, change):
    text = case_text(after=change)
    cost = srgopt.plan(saved(tmp_path, "a.m", text)).cost
    assert cost == pytest.approx(pypower_cost(text), rel=1e-5)
    assert abs(cost - pypower_cost(case_text())) > 1e-4 * cost


def test_a_piecewise_cost_of_q(tmp_path):
    """Unit 1 pays 1 for each Mvar beyond 10, and unit 2 pays 3 for each."""
    rows = (
        "2 0 0 2 10 0 0 0 0 0; 2 0 0 2 50 0 0 0 0 0; 1 0 0 3 0 0 10 0 20 10; 1 0 0 3 -9 27 0 0 9 27"
    )
    text = (SAMPLES / "reactive_cost.m").read_text() + f"mpc.gencost = [{rows}];"
    assert srgopt.plan(saved(tmp_path, "a.m", text)).cost == pytest.approx(530, abs=1e-3)


def test_a_unit_that_is_switched_off_is_free_of_its_curve(tmp_path):
    after = "mpc.gen = [mpc.gen [0 0 0 0 0 0; 0 80 10 50 0 20]];"
    off = {"bus": 2, "can_disconnect": True, "running_cost_per_hour": 1e3}
    plan = srgopt.plan(
        make_scenario(saved(tmp_path, "a.m", case_text(after=after)), generator=[off])
    )
    assert plan.periods[0].point.configuration.stopped == (2,)


def test_a_curve_holds_after_an_outage_and_in_a_check(tmp_path):
    path = saved(tmp_path, "a.m", case_text(after=CURVE + "mpc.gen(2, 4) = 90;"))
    plant = {"bus": 3, "rating_mva": 10}
    scenario = make_scenario(path, [plant], contingency=[{"name": "x", "branch": 1}])
    period = srgopt.plan(scenario, method="none").periods[0]
    for point in (period.point, period.outages[0].point):
        assert point.generator_q_mvar[0] <= 6 - 0.18 * point.generator_p_mw[0] + 1e-4
    checked = srgopt.check(scenario, saved(tmp_path, "now.csv", "name,p_mw,q_mvar\nc1,0,0\n"))
    assert ("generator 1 at bus 1", "Q") in [each.limit for each in checked.periods[0].breaches]


def test_a_dc_line_joins_two_islands_at_its_own_price(tmp_path):
    """Of 40 MW at 10 + 5 per MWh, 38 arrive. The other 62 cost 50."""
    after = "mpc.branch(1, 11) = 0; mpc.dclinecost = [2 0 0 2 5 0];"
    path = saved(tmp_path, "a.m", (SAMPLES / "dc_line.m").read_text() + after)
    plan = srgopt.plan(path)
    assert plan.cost == pytest.approx(40 * 15 + 62 * 50, abs=1e-3)
    assert plan.periods[0].point.generator_p_mw == pytest.approx([40, 62, -40, 38], abs=1e-4)


def test_changes_at_a_bus_leave_a_dc_line_alone_and_it_adds_no_strength(tmp_path):
    text = (SAMPLES / "dc_line.m").read_text() + "mpc.dcline(1, 12:15) = [-20 20 -20 20];"
    scenario = make_scenario(
        saved(tmp_path, "a.m", text), [2], generator=[{"bus": 1, "p_max_mw": 9}]
    )
    units = scenario.network.generators
    assert units.in_service.tolist() == [True, False, True, True]
    assert units.p_max_mw[[0, 2]].tolist() == [9, 0]
    model = SmallSignalModel(scenario)
    assert len(model.grid.circuit.inductance) == 2, "the line and generator 1"
    assert "DC lines that are constant currents" in " ".join(model.assumptions)
    assert "dc_line = 1" in " ".join(scenario.case.notes)


@pytest.mark.parametrize("buses", [[1], [2], [1, 2]])
def test_a_converter_stands_at_either_end_of_a_dc_line(tmp_path, buses):
    plants = [{"bus": bus, "dc_line": 1, "cost_per_mwh": 0, "rating_mva": 60} for bus in buses]
    scenario = make_scenario(SAMPLES / "dc_line.m", plants)
    plan = srgopt.plan(scenario)
    assert plan.certified
    assert plan.cost == pytest.approx(2300, abs=0.05)
    expected = [{1: -40, 2: 38}[bus] for bus in buses]
    assert plan.periods[0].point.converter_p_mw == pytest.approx(expected, abs=1e-3)
    rows = "".join(f"c{k},{-20 if bus == 1 else 18.5},0\n" for k, bus in enumerate(buses, 1))
    setpoints = saved(tmp_path, "now.csv", "name,p_mw,q_mvar\n" + rows)
    period = srgopt.check(scenario, setpoints).periods[0]
    ends = period.point.generator_p_mw[2:].sum() + period.point.converter_p_mw.sum()
    assert ends == pytest.approx(-1.5)
    assert not any("DC line" in each.text for each in period.breaches)


def test_a_grid_forming_dc_converter_feeds_an_island(tmp_path):
    """The island's 19.5 MW need 21.03 at the other end, in a plan and in a check alike."""
    after = "mpc.branch(1, 11) = 0; mpc.gen(2, 8) = 0; mpc.bus(2, 3) = 19.5;"
    path = saved(tmp_path, "a.m", (SAMPLES / "dc_line.m").read_text() + after)
    scenario = make_scenario(path, [{"bus": 2, "dc_line": 1, "model": "gfm", "cost_per_mwh": 0}])
    setpoints = saved(tmp_path, "now.csv", "name,p_mw,q_mvar\nc1,5,0\n")
    for result in (srgopt.plan(scenario, method="none"), srgopt.check(scenario, setpoints)):
        assert result.periods[0].point.generator_p_mw[0] == pytest.approx(20.5 / 0.975)
        assert not result.periods[0].breaches


def test_a_check_reports_dc_converters_that_disagree(tmp_path):
    plants = [{"bus": bus, "dc_line": 1} for bus in (1, 2)]
    setpoints = saved(tmp_path, "now.csv", "name,p_mw,q_mvar\nc1,-50,0\nc2,50,0\n")
    period = srgopt.check(make_scenario(SAMPLES / "dc_line.m", plants), setpoints).periods[0]
    assert {("DC line 1", "balance"), ("DC line 1", "P")} <= {x.limit for x in period.breaches}


@pytest.mark.parametrize(
    "gone", [{"generators_out": [3]}, {"converters_out": ["c1"]}], ids=["row", "converter"]
)
def test_a_dc_line_that_loses_an_end_carries_nothing(gone):
    plant = {"bus": 2, "dc_line": 1, "cost_per_mwh": 0}
    scenario = make_scenario(SAMPLES / "dc_line.m", [plant], whatif=[{"name": "out"} | gone])
    summary = srgopt.whatif(scenario, method="none").summary
    assert summary.cost.iloc[-1] == pytest.approx(30 * 10 + 70 * 50, abs=0.05)


@pytest.mark.parametrize(
    ("plants", "cause"),
    [
        ([{"bus": 1, "dc_line": 2}], "no DC line 2 in service"),
        ([{"bus": 2, "dc_line": 1}], "ends are at buses 1 and 3"),
        ([{"bus": 1, "dc_line": 1}] * 2, "another converter"),
        ([{"bus": 1, "dc_line": 1, "can_disconnect": True}], "can_disconnect"),
    ],
)
def test_a_misplaced_dc_converter_is_refused(tmp_path, plants, cause):
    assert cause in refusal(make_scenario, saved(tmp_path, "a.m", case_text(after=DC_LINE)), plants)


def test_a_second_reference_bus_is_freed_with_a_note(tmp_path):
    scenario = srgopt.load_scenario(saved(tmp_path, "a.m", case_text(after="mpc.bus(2, 2) = 3;")))
    assert "reference buses are freed: 2." in " ".join(scenario.case.notes)


@quick
@given(edits)
def test_damaged_curves_and_dc_lines_are_read_or_refused(tmp_path, edits):
    after = damaged(CURVE + LOAD + DC_LINE + "mpc.dclinecost = [1 0 0 2 0 0 9 9];", edits)
    try:
        units = read_case(saved(tmp_path, "a.m", case_text(after=after))).generators
    except InputError as error:
        assert "a.m" in str(error)
    else:
        assert not np.isnan(units.q_limits_mvar(units.p_mw)[:, units.in_service]).any()


@pytest.mark.parametrize(("name", "cost"), [("case9Q", 5301.10), ("case30Q", 623.01)])
def test_matpowers_cases_with_costs_of_q_solve(name, cost):
    assert srgopt.plan(stock_case(name)).cost == pytest.approx(cost, abs=0.01)


def test_dc_lines_carry_what_matpowers_own_test_expects(tmp_path):
    text = (stock_case("case9").parents[1] / "lib" / "t" / "t_case9_dcline.m").read_text()
    point = srgopt.plan(saved(tmp_path, "a.m", text + "\nmpc.dclinecost = [];")).periods[0].point
    assert point.generator_p_mw[3:] == pytest.approx(
        [-10, 8.9, -2.2776, 2.2776, -10, 9.5], abs=2e-3
    )


def test_rts_gmlc_solves_and_its_dc_line_saves_a_little(tmp_path):
    path = stock_case("case_RTS_GMLC")
    without = saved(tmp_path, "a.m", path.read_bytes() + b"\nmpc.dcline(:, 3) = 0;")
    cost = srgopt.plan(without).cost
    assert cost == pytest.approx(231536.19, abs=0.05)
    assert cost - 50 < srgopt.plan(path).cost < cost - 1
