"""Plans for a box of forecast errors, judged by a second power flow and a second model."""

import json
from dataclasses import replace

import numpy as np
import pytest

import srgopt
from srgopt.report.results.records import plan_json
from srgopt.system.scenario import Horizon
from srgopt.system.settings import Contingency, Uncertainty
from tests.builders import make_network, make_scenario
from tests.errors import Flow, outside
from tests.powerflow.test_cases import volt_var
from tests.reference import Reference

BOX = {"load": 0.03, "shortfall": 0.1}


def feeder(x_pu=0.7, plant=None, **tables):
    """Two plants behind two circuits, which are too weak for all their power."""
    lines = [(1, 2, 0.1 * x_pu, x_pu)] * 2 + [(2, 3, 0.01, 0.1)]
    case = make_network([(1, 150, 0), (2, 30, 10), (3, 20, -2)], lines)
    plants = [{"bus": bus, "rating_mva": 60} | (plant or {}) for bus in (2, 3)]
    return make_scenario(case, plants, infinite_bus=1, **tables)


def assert_box_holds(result, corners=3):
    """At corners, and where climbs find the least room, the most current and the least decay."""
    data, rng = plan_json(result), np.random.default_rng(0)
    for period, entry in zip(result.periods, data["periods"], strict=True):
        box, (place,) = Uncertainty(**entry["tolerance"]), entry["covering"]
        regions = data["certificates"][place]["regions"]
        for outage in (None, *period.scenario.contingencies):
            network = period.scenario.after(outage) if outage else period.scenario
            flow = Flow(period.scenario, period.point, outage and outage.branch)
            scores = (
                lambda _, rows, regions=regions: outside(regions, rows) - 1e-7,
                lambda _, rows: np.hypot(*rows[:, :2].T).max() - 1 - 1e-7,
                lambda loads, rows, n=network: Reference(n.with_loads(loads)).rightmost(rows) + 0.5,
            )
            states = [flow.worst(box, score) for score in scores]
            states += [flow.at(box, x) for x in 1.0 * rng.integers(2, size=(corners, flow.count))]
            assert max(score(*state) for score in scores for state in states) < 0


@pytest.fixture(scope="module")
def exact():
    return srgopt.plan(feeder())


@pytest.fixture(scope="module")
def tolerant():
    return srgopt.plan(feeder(uncertainty=BOX))


def test_a_plan_holds_its_whole_box_for_little_more(exact, tolerant):
    assert tolerant.certified
    assert plan_json(tolerant)["periods"][0]["tolerance"] == BOX
    assert exact.premium > 0
    assert exact.cost < tolerant.cost < 1.08 * exact.cost
    assert tolerant.unconstrained_cost == pytest.approx(exact.unconstrained_cost)
    assert_box_holds(tolerant)


def test_a_plan_with_no_box_states_the_one_that_it_holds(exact):
    (period,) = exact.periods
    assert 0 < period.tolerance.load < 0.03
    assert period.tolerance.limit
    assert_box_holds(exact)


@pytest.mark.parametrize("periods", [1, 2])
def test_a_plan_with_no_premium_tolerates_several_percent(periods):
    horizon = Horizon(("1", "2"), 1.0, np.array([0.8, 1.0]), {}) if periods > 1 else None
    result = srgopt.plan(replace(feeder(plant={"p_max_mw": 15}), horizon=horizon))
    assert result.premium == pytest.approx(0, abs=1e-3)
    assert min(period.tolerance.load for period in result.periods) > 0.02
    assert_box_holds(result, corners=1)


def test_a_plant_at_its_current_limit_tolerates_no_error():
    tolerance = srgopt.plan(feeder(0.3, {"rating_mva": 20, "p_max_mw": 30})).periods[0].tolerance
    assert tolerance.load == 0
    assert "current limit" in tolerance.limit


def test_errors_do_not_take_a_plant_past_its_current_limit():
    scenario = feeder(0.3, {"rating_mva": 20}, uncertainty={"load": 0.2})
    result = srgopt.plan(scenario)
    currents = np.hypot(*result.periods[0].point.coordinates(scenario)[:, :2].T)
    assert result.certified
    assert np.all(currents < 0.9995)
    assert_box_holds(result)


def test_outages_and_periods_each_hold_the_box():
    horizon = Horizon(("1", "2"), 1.0, np.array([0.8, 1.0]), {"c1": np.array([0.0, 60.0])})
    scenario = replace(feeder(0.3, uncertainty=BOX), horizon=horizon)
    result = srgopt.plan(replace(scenario, contingencies=(Contingency(name="one", branch=1),)))
    assert result.certified
    assert_box_holds(result, corners=1)


def test_check_says_how_much_of_the_box_a_point_holds_and_correct_restores_it(exact, tolerant):
    assert srgopt.check(tolerant.scenario, tolerant).findings[0].source == "stored"
    checked = srgopt.check(tolerant.scenario, exact)
    assert (checked.certified, checked.stable, checked.exit_code) == (False, True, 4)
    assert checked.periods[0].tolerance.load < 0.03
    assert "but not for the 3% of load and 10% of shortfall" in checked.findings[0].reason
    assert_box_holds(checked, corners=1)
    corrected = srgopt.correct(tolerant.scenario, exact)
    assert corrected.certified
    assert corrected.periods[0].tolerance.box == Uncertainty(**BOX)
    assert_box_holds(corrected, corners=1)


def test_a_stored_certificate_serves_the_box_that_it_has_room_for(exact, tolerant, tmp_path):
    for name, result in (("wide", tolerant), ("narrow", exact)):
        (tmp_path / f"{name}.json").write_text(json.dumps(plan_json(result), default=float))
    again = srgopt.plan(tolerant.scenario, certificate=tmp_path / "wide.json")
    assert again.certified
    assert again.cost == pytest.approx(tolerant.cost, rel=1e-3)
    assert_box_holds(again, corners=1)
    with pytest.raises(srgopt.InputError, match="does not hold"):
        srgopt.plan(tolerant.scenario, certificate=tmp_path / "narrow.json")


def test_a_box_that_cannot_be_met_gives_the_part_that_can():
    must_run = {"rating_mva": 20, "p_min_mw": 21.5, "p_max_mw": 21.5}
    result = srgopt.plan(feeder(0.3, must_run, uncertainty={"load": 0.9}))
    assert (result.exit_code, result.periods) == (3, ())
    assert 0 < result.attainable.load < 0.9
    assert f"{result.attainable.load / 0.9:.0%} of that can" in result.message
    assert "current" in result.message.partition("What limits it")[2]


def test_a_what_if_replaces_the_box():
    sweep = [{"name": "error", "load_error": [0.05], "shortfall": 0.1}]
    result = srgopt.whatif(feeder(plant={"p_max_mw": 15}, whatif=sweep), jobs=1).cases[0].plan
    assert result.certified
    assert result.periods[0].tolerance.box == Uncertainty(load=0.05, shortfall=0.1)


def test_the_cost_of_tolerance_rises_and_is_reported(tmp_path):
    scenario = feeder(0.3, {"rating_mva": 20}, uncertainty={"load": 0.4})
    result = srgopt.plan(scenario, cost_of_tolerance=True)
    loads, _, costs = zip(*result.tolerance_costs, strict=True)
    assert loads == (0, 0.2, 0.4, 0.6, 0.8)
    assert costs[2] == result.cost
    assert np.all(np.diff(costs) > 0)
    srgopt.save(result, tmp_path)
    assert len((tmp_path / "tolerance_costs.csv").read_text().splitlines()) == 6
    assert "Most current pu" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("value", "words"), [(3, "for 3%, write 0.03"), (-0.1, "but is -0.1")])
def test_a_share_outside_0_to_1_is_refused(value, words):
    with pytest.raises(srgopt.InputError, match="uncertainty: load: must be a share") as error:
        feeder(uncertainty={"load": value})
    assert words in str(error.value)


def test_a_steep_curve_is_planned_in_its_stable_part():
    result = srgopt.plan(volt_var(p_max_mw=12))
    (after,) = result.periods[0].outages
    assert result.certified
    assert after.modes.stable
    assert result.periods[0].point.converter_p_mw[0] > 10
    assert "only the setpoints keep it" in result.notes[-1]
