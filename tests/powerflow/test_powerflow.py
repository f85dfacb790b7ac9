"""The power flow and the checks, and outages in the dispatch against them."""

from dataclasses import replace

import numpy as np
import pytest

from srgopt.dispatch.problem import Period, Problem
from srgopt.dispatch.solve import solve
from srgopt.formats.scenario import load_scenario
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.holds import HOLD_POWER, Hold
from srgopt.powerflow.limits import branch_flows, violations
from srgopt.powerflow.newton import power_flow
from srgopt.system.errors import SolverError
from srgopt.system.point import Configuration
from srgopt.system.settings import Contingency
from tests.builders import make_network, make_scenario, random_scenario
from tests.dispatch.cases import NO_CLEARANCE, box, one, region_set
from tests.dispatch.test_ac import with_more_load

TRIP = Contingency(name="trip", branch=1)
HOLD_VOLTAGE = Hold(np.array([HOLD_POWER.forms[0], np.diag([0, 0, 0, 1.0])]))


def test_two_buses_against_the_closed_form():
    scenario = make_scenario(make_network(branches=[(1, 2, 0, 0.2)]), [2])
    point = power_flow(scenario, [20], [4])
    p, q, x = 0.3, 0.06, 0.2
    vm = np.sqrt(0.5 - q * x + np.sqrt(0.25 - q * x - (p * x) ** 2))
    assert point.vm_pu == pytest.approx([1, vm])
    assert point.va_degree[1] == pytest.approx(-np.degrees(np.arcsin(p * x / vm)))
    assert point.generator_p_mw == pytest.approx([30])
    assert branch_flows(scenario, point).to_mva == pytest.approx([-30 - 6j])


@pytest.mark.parametrize("seed", range(6))
def test_the_power_flow_finds_the_optimum_again(seed):
    scenario = random_scenario(seed, series_capacitors=seed % 2)
    best = one(scenario).point
    start = replace(best, va_degree=0 * best.va_degree, generator_q_mvar=0 * best.generator_q_mvar)
    point = power_flow(scenario, best.converter_p_mw, best.converter_q_mvar, start=start)
    assert point.va_degree == pytest.approx(best.va_degree, abs=1e-5)
    assert point.generator_q_mvar == pytest.approx(best.generator_q_mvar, abs=1e-4)
    assert violations(scenario, point).residual_pu < 1e-8


def test_units_on_one_bus_share_reactive_power_within_their_limits():
    units = [{"bus": 1, "q_min_mvar": 0, "q_max_mvar": 2}, {"bus": 1, "q_max_mvar": np.inf}]
    scenario = make_scenario(make_network(generators=units))
    assert violations(scenario, power_flow(scenario, [], [])) == (pytest.approx(0, abs=1e-8), ())


def test_a_converter_balances_an_island_with_no_generator():
    scenario = make_scenario(make_network(branches=[(1, 2, 0, 0.1)]), [1])
    assert power_flow(scenario, [0], [0]).converter_p_mw == pytest.approx([50])


def test_too_much_load_has_no_power_flow():
    with pytest.raises(SolverError, match="at bus 2"):
        power_flow(make_scenario(network={"load_scale": 20}), [], [])


def test_every_kind_of_broken_limit_is_listed():
    line = {"from_bus": 1, "to_bus": 2, "rating_mva": 40, "angle_min_degree": -1, "x_pu": 0.2}
    plant = {"bus": 2, "q_max_mvar": 50, "capability": [[(0, -9), (90, -9), (0, 50)]]}
    scenario = make_scenario(make_network(branches=[line]), [plant])
    point = power_flow(scenario, [110], [90])
    text = "\n".join(each.text for each in violations(scenario, point).breaches)
    of_network = "bus 2: voltage", "2): flow", "2): angle", "bus 1: P of"
    for words in (*of_network, "c1: P", "c1: Q", "c1: current", "chart"):
        assert words in text
    assert violations(scenario, replace(point, converter_p_mw=np.array([100.0])))[
        0
    ] == pytest.approx(0.1)
    unknown = violations(scenario, replace(point, generator_q_mvar=np.array([np.nan])))
    assert any("bus 1: Q of nan" in each.text for each in unknown.breaches)
    shares = {each.limit: each.overshoot for each in violations(scenario, point).breaches}
    assert shares["c1", "Q"] == pytest.approx((90 - 50) / 90)


def parallel(rating=np.inf, **plant):
    lines = [(1, 2, 0.02, 0.3, 0, rating)] * 2
    case = make_network([(1, 100, 0), 2], lines)
    return make_scenario(case, [{"bus": 2} | plant], stability=NO_CLEARANCE)


def test_a_parallel_circuit_trips_alone_and_the_other_must_carry_all():
    scenario = parallel(rating=60)
    answer = one(scenario, {"outages": (TRIP,)})
    loading = branch_flows(scenario.after(TRIP), answer.after_outages[0]).loading
    assert loading == pytest.approx([0, 1], abs=1e-6)
    assert answer.point.converter_p_mw == pytest.approx([60], abs=0.5)
    less, more = (
        one(with_more_load(scenario, 1, mw), {"outages": (TRIP,)}).cost for mw in (-0.05, 0.05)
    )
    assert answer.price_per_mwh[1] == pytest.approx((more - less) / 0.1, rel=1e-3)


def test_regions_hold_after_an_outage_with_the_holds_of_the_option_taken():
    scenario = parallel(option=[{"name": "gfm", "model": "gfm", "cost_per_hour": 1}])
    holds, piece = {("c1", "gfm"): HOLD_VOLTAGE}, box(0, 1, -0.02, 0.02)
    pool = region_set(c1=box(0, 0.2)), region_set(Configuration.of({"c1": "gfm"}), c1=piece)
    answer = one(scenario, {"outages": (TRIP,), "holds": holds}, pool=pool)
    (after,) = answer.after_outages
    assert answer.chosen == 1
    assert after.vm_pu == pytest.approx(answer.point.vm_pu)
    assert piece.contains(after.coordinates(scenario)[0, :2], 1e-7)
    assert ("stability", "trip") in {(b.limit, b.outage) for b in answer.bindings}
    again = settle(OperatingCase(scenario, TRIP), answer.point, holds).point
    assert again.converter_q_mvar == pytest.approx(after.converter_q_mvar, abs=1e-4)


def test_all_outages_of_the_14_bus_case_match_their_power_flows():
    scenario = load_scenario("ieee14-mixed")
    outages = tuple(Contingency(name=str(row), branch=row) for row in range(1, 21) if row != 14)
    holds = {("gfm6", "base"): HOLD_VOLTAGE}
    answer = one(scenario, {"outages": outages, "holds": holds})
    assert answer.cost >= one(scenario).cost
    for outage, after in zip(outages, answer.after_outages, strict=True):
        again = settle(OperatingCase(scenario, outage), answer.point, holds).point
        assert again.vm_pu == pytest.approx(after.vm_pu, abs=1e-6)
        assert again.generator_p_mw == pytest.approx(after.generator_p_mw, abs=1e-4)


@pytest.mark.parametrize("shift", [150, -30, 330])
def test_a_transformers_vector_group_only_turns_the_angles_behind_it(shift):
    def solved(degree):
        transformer = {"from_bus": 1, "to_bus": 2, "shift_degree": degree}
        scenario = make_scenario(make_network([1, 2, (3, 50, 10)], [transformer, (2, 3)]))
        return solve(Problem((Period(scenario),))).periods[0].point, power_flow(scenario, [], [])

    for plain, turned in zip(solved(0), solved(shift), strict=True):
        assert turned.generator_p_mw == pytest.approx(plain.generator_p_mw, abs=1e-5)
        assert (plain.va_degree - turned.va_degree)[1:] % 360 == pytest.approx(
            shift % 360, abs=1e-4
        )
