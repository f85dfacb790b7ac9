"""`correct`, against brute force with a power flow and eigenvalues that share no code with it."""

from itertools import pairwise, permutations, product

import numpy as np
import pytest
from scipy.optimize import brentq

import srgopt
from tests.reference import Reference
from tests.stressed import stressed_scenario
from tests.studies.feeder import LINE, Z_12, feeder, flow, rightmost, table

P_MW, Q_MVAR = [90, 60], [5, 5]
START = table(P_MW, Q_MVAR)
OPTIONS = {
    "can_disconnect": True,
    "option": [
        {"name": "calm", "control": {"current_kp": 0.6}, "cost_per_hour": 7},
        {"name": "forming", "model": "gfm", "cost_per_hour": 9},
    ],
}


def moves(result):
    return {(move.change.plant, move.change.action) for move in result.steps}


def assert_sound(result, scenario=None, **network):
    point = result.periods[0].point
    power, network["grid_pu"] = (point.converter_p_mw, point.converter_q_mvar), point.vm_pu[0]
    assert (result.certified, result.exit_code) == (True, 0)
    assert rightmost(scenario or result.scenario, *power, point.configuration, **network) < LINE
    assert np.all(np.abs(flow(*power, **network)[0][:, 2] - 1) < 0.1 + 1e-6)


def test_a_certified_point_needs_no_move():
    result = srgopt.correct(feeder(), table([40, 30]), alternatives=2)
    assert (result.steps, result.size, result.alternatives, result.exit_code) == ((), 0, (), 0)
    assert result.periods[0].point.converter_p_mw == pytest.approx([40, 30])


def test_a_stable_point_is_brought_just_within_its_limits():
    result = srgopt.correct(feeder(fast={"p_max_mw": 35}), table([40, 30]))
    assert moves(result) == {("fast", "redispatch")}
    assert result.steps[0].change.after == pytest.approx(35, abs=1e-3)


def test_a_trifling_move_is_left_out_though_another_small_one_is_needed():
    scenario = stressed_scenario(11)
    result = srgopt.correct(scenario, srgopt.plan(scenario, method="none"))
    assert 0.001 < min(move.change.size for move in result.steps) / result.size < 0.01
    assert Reference(scenario).rightmost(result.periods[0].point.coordinates(scenario)) < LINE


def test_one_plant_moves_as_far_as_bisection_says():
    result = srgopt.correct(feeder(), START, actions=["redispatch"], lock=["slow"])
    edge = brentq(lambda p: rightmost(feeder(), [p, 60], Q_MVAR) - LINE, 20, 90)
    assert_sound(result)
    assert moves(result) == {("fast", "redispatch")}
    assert edge - 4 < result.steps[0].change.after < edge


def test_two_plants_move_about_as_little_as_brute_force_finds():
    weight = 20
    result = srgopt.correct(feeder(), START, actions=["redispatch"], weights={"fast": weight})

    def size(p_mw):
        balance = abs(flow(p_mw, Q_MVAR)[1] - flow(P_MW, Q_MVAR)[1])
        return np.abs(np.subtract(p_mw, P_MW)) @ [weight, 1] + balance / 2

    edges = [
        (brentq(lambda p, slow=slow: rightmost(feeder(), [p, slow], Q_MVAR) - LINE, 20, 90), slow)
        for slow in range(0, 81, 10)
    ]
    least = min(map(size, edges))
    assert_sound(result)
    assert result.size == pytest.approx(size(result.periods[0].point.converter_p_mw), abs=0.05)
    assert least < result.size < 1.15 * least


def test_every_step_is_a_power_flow_and_no_order_does_less_harm():
    bounds = {"max_move_mw": {"fast": 12}, "max_move_mvar": 8, "max_move_pu_voltage": 0.01}
    result = srgopt.correct(feeder(), START, **bounds)
    assert_sound(result)
    assert len(result.steps) >= 4

    def state(changes):
        values = dict(
            zip(product(("redispatch", "reactive"), ("fast", "slow")), P_MW + Q_MVAR, strict=True)
        )
        values = (
            values
            | {("voltage", "generator 1"): 1.0}
            | {(c.action, c.plant): c.after for c in changes}
        )
        *power, grid_pu = values.values()
        cost = 50 * flow(power[:2], power[2:], grid_pu=grid_pu)[1] + 10 * sum(power[:2])
        return rightmost(feeder(), power[:2], power[2:], grid_pu=grid_pu), cost

    changes = [move.change for move in result.steps]
    states = [state(changes[:count]) for count in range(len(changes) + 1)]
    for move, (before, after) in zip(result.steps, pairwise(states), strict=True):
        reals = move.mode_before.real_per_s, move.mode_after.real_per_s
        assert reals == pytest.approx((before[0], after[0]), abs=0.01)
        assert move.cost == pytest.approx(after[1] - before[1], abs=0.2)
        most = {"MW": 12 if move.change.plant == "fast" else 100, "Mvar": 8, "pu": 0.01}
        assert abs(move.change.after - move.change.before) <= most[move.change.unit] + 1e-5
    assert states[1][0] == pytest.approx(min(state([each])[0] for each in changes))
    assert all(after[0] < before[0] for before, after in pairwise(states))


def test_a_step_that_makes_things_worse_is_flagged():
    # Too much Q: taking it back is needed for the voltage, and costs damping.
    result = srgopt.correct(feeder(), table([75, 30], [38, 10]))
    assert_sound(result)
    rises = [m.mode_after.real_per_s > m.mode_before.real_per_s + 0.01 for m in result.steps]
    assert any(rises)
    assert rises == ["critical mode" in text for text in result.moves.warning]


@pytest.mark.parametrize(
    ("action", "choice"), [("tuning", "calm"), ("mode", "forming"), ("switch", "off")]
)
def test_only_the_actions_allowed_are_taken(action, choice):
    result = srgopt.correct(feeder(fast=OPTIONS), table([70, 30]), actions=[action])
    assert_sound(result)
    assert moves(result) == {("fast", action)}
    assert result.periods[0].point.configuration.choice("fast") == choice
    assert srgopt.check(feeder(fast=OPTIONS), result).findings[0].source == "stored"


def test_alternatives_are_distinct_and_keep_the_cap():
    result = srgopt.correct(feeder(), START, max_moved=1, alternatives=1)
    found = [result, *result.alternatives]
    assert len(found) == 2
    assert result.size <= found[1].size
    assert all(moves(one) != moves(other) for one, other in permutations(found, 2))
    for each in found:
        assert_sound(each)
        assert len({plant for plant, _ in moves(each)}) == 1


def test_load_is_shed_only_on_request_and_only_if_need_be():
    assert not srgopt.correct(feeder(), START, allow_shedding=True).periods[0].point.shed_mw.any()
    load = 110 + 10j
    short = feeder(load_mva=load, grid_mw=5.0, slow={"p_max_mw": 15})
    start, rules = table([93, 15]), {"actions": ["redispatch"]}
    refused = srgopt.correct(short, start, **rules)
    assert (refused.exit_code, refused.cause, refused.periods) == (3, "certificate", ())
    assert "allow load shedding" in refused.message

    result = srgopt.correct(short, start, allow_shedding=True, **rules)
    shed_mw = result.periods[0].point.shed_mw[1]
    assert ("load at bus 2", "shed") in moves(result)

    def real_after_shedding(mw):
        left = load * (1 - mw / load.real)
        p_mw = brentq(lambda p: flow([p, 15], load_mva=left)[1] - 5, 0, 100)
        return rightmost(feeder(load_mva=left), [p_mw, 15], load_mva=left)

    least = brentq(lambda mw: real_after_shedding(mw) - LINE, 0, 70)
    assert least < shed_mw < least + 6
    found = result.periods[0].modes.rightmost.real_per_s
    assert found == pytest.approx(real_after_shedding(shed_mw), abs=0.02)
    again = srgopt.correct(short, result)
    assert (again.certified, again.steps) == (True, ())


def test_setpoints_with_no_power_flow_can_be_corrected():
    result = srgopt.correct(feeder(), table([400, 30]))
    assert_sound(result)
    assert result.start is None
    assert result.steps[0].mode_before is None


def test_a_correction_holds_through_an_outage():
    scenario = feeder(contingency=[{"name": "weak circuit", "branch": 2}])
    result = srgopt.correct(scenario, table([63, 30]), actions=["redispatch"])
    assert_sound(result)
    assert_sound(result, scenario.with_settings(branches_out=(2,)), z_12=Z_12 / 0.9)


@pytest.mark.parametrize(("plant", "cause"), [({}, "certificate"), ({"p_max_mw": 50}, "demand")])
def test_no_correction_says_why(plant, cause):
    result = srgopt.correct(feeder(fast=plant), START, lock=["fast"], actions=["redispatch"])
    assert (result.status, result.cause, result.exit_code) == ("infeasible", cause, 3)
    assert "unlock fast" in result.message


def test_all_faults_in_the_rules_come_together():
    rules = {"lock": ["fsat"], "max_move_mw": -1, "weights": {"slow": 0}, "actions": ["pray"]}
    with pytest.raises(srgopt.InputError, match='did you mean "fast"') as caught:
        srgopt.correct(feeder(), START, max_moved=-1, **rules)
    assert len(caught.value.faults) == 5
