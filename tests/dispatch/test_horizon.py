"""Ramps, commitment and storage, against schedules worked by hand or enumerated."""

import itertools

import numpy as np
import pytest

import srgopt
from srgopt.dispatch import decomposition as search
from srgopt.dispatch.problem import Period, Problem, SolverOptions
from srgopt.dispatch.solve import solve
from srgopt.dispatch.solvers.mip import Choice
from srgopt.studies.whatif.variant import changed_converter
from tests.dispatch.cases import box, checked, copper_plate, one, region_set


def day(scenario, loads_mw, pools=None, **problem):
    pools = pools or [None] * len(loads_mw)
    periods = zip(loads_mw, pools, strict=True)
    return Problem(
        tuple(Period(scenario.with_settings(load_scale=mw / 100), pool) for mw, pool in periods),
        **problem,
    )


def outputs(dispatch):
    return [period.point.converter_p_mw[0] for period in dispatch.periods]


def test_periods_with_no_link_each_take_their_own_set():
    pools = [
        (region_set(c1=box(0, a)), region_set(c1=box(0, b))) for a, b in ((0.2, 0.4), (0.6, 0.3))
    ]
    dispatch = checked(day(copper_plate([2]), [100, 100], pools))
    assert [period.chosen for period in dispatch.periods] == [1, 0]
    assert outputs(dispatch) == pytest.approx([40, 60])


def test_ramps_run_from_the_initial_output_and_ahead_of_a_fall():
    scenario = copper_plate([{"bus": 2, "ramp_mw_per_hour": 40, "initial_p_mw": 10}])
    dispatch = checked(day(scenario, [90, 90, 90, 20], period_hours=0.5))
    assert outputs(dispatch) == pytest.approx([30, 50, 40, 20])
    ramps = [b.price for b in dispatch.periods[0].bindings if b.limit == "ramp"]
    assert ramps == pytest.approx([80], rel=1e-4)


def test_a_ramp_steers_the_choice_of_sets():
    pool = region_set(c1=box(0.8, 0.9)), region_set(c1=box(0, 0.5))
    scenario = copper_plate([{"bus": 2, "ramp_mw_per_hour": 35}])
    dispatch = checked(day(scenario, [100, 100, 30], [pool] * 3))
    assert outputs(dispatch) == pytest.approx([85, 50, 30])


def test_dives_give_an_answer_and_a_gap_when_branching_is_cut_short(monkeypatch):
    monkeypatch.setattr(search, "solve_mip", lambda *_: Choice(None, 1000.0, cut_short=True))
    pool = region_set(c1=box(0.8, 0.9)), region_set(c1=box(0, 0.5))
    scenario = copper_plate([{"bus": 2, "ramp_mw_per_hour": 35}])
    dispatch = checked(day(scenario, [100, 100, 30], [pool] * 3))
    assert outputs(dispatch) == pytest.approx([85, 50, 30])
    assert dispatch.gap == pytest.approx(1 - 1000 / dispatch.cost)


def allowed(on, initially_on, up, down):
    """Whether each run that starts and ends inside the horizon lasts long enough."""
    runs = [(state, len(list(run))) for state, run in itertools.groupby([initially_on, *on])]
    return all(length >= (up if state else down) for state, length in runs[1:-1])


@pytest.mark.parametrize("seed", range(6))
def test_commitment_agrees_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    loads, (up, down) = rng.choice([10, 35, 90], 6), rng.choice([1, 2, 3, 99], 2).tolist()
    rules = {"can_disconnect": True, "start_cost": 500, "running_cost_per_hour": 1500}
    rules |= {"min_up_hours": up, "min_down_hours": down, "initially_on": bool(seed % 2)}
    if seed < 3:
        scenario = copper_plate([{"bus": 2, "p_min_mw": 20} | rules])
    else:
        units = [(1, 500, 50), (2, 100, 10)]
        scenario = copper_plate([], units, generator=[{"bus": 2, "p_min_mw": 20} | rules])
    costs = [
        np.where(on, 1500 + 10 * loads, 50 * loads).sum()
        + 500 * (np.diff([seed % 2, *on]) > 0).sum()
        for on in itertools.product([0, 1], repeat=6)
        if allowed(on, seed % 2, up, down) and np.all(loads >= 20 * np.array(on))
    ]
    assert checked(day(scenario, loads)).cost == pytest.approx(min(costs))


def test_a_plant_can_start_to_its_minimum_whatever_its_ramp():
    plant = {"bus": 2, "p_min_mw": 30, "ramp_mw_per_hour": 10, "can_disconnect": True}
    dispatch = checked(day(copper_plate([plant | {"initially_on": False}]), [90, 90]))
    assert outputs(dispatch) == pytest.approx([30, 40])


def battery(generators, price=0, **storage):
    store = {
        "energy_mwh": 27,
        "initial_mwh": 0,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.8,
    }
    plant = {"bus": 2, "p_min_mw": -50, "cost_per_mwh": price, "storage": store | storage}
    return copper_plate([plant], generators)


def test_storage_moves_energy_at_its_efficiencies():
    dispatch = checked(day(battery([(1, 100, 10), (1, 500, 50)]), [40, 160]))
    assert outputs(dispatch) == pytest.approx([-30, 21.6])
    assert [p.stored_mwh["c1"] for p in dispatch.periods] == pytest.approx([27, 0], abs=1e-5)
    worth = [b.price for b in dispatch.periods[0].bindings if b.limit == "energy"]
    assert worth == pytest.approx([0.8 * 50 - 10 / 0.9], rel=1e-4)


def test_storage_never_burns_energy_by_charging_and_discharging_at_once():
    dispatch = checked(day(battery([(1, 500, -10)], initial_mwh=27), [40, 40]))
    assert outputs(dispatch) == pytest.approx([21.6, -30])


def test_a_battery_is_not_paid_to_waste_energy():
    full = battery([(1, 500, 0)], price=10, initial_mwh=27)
    dispatch = checked(day(full, [40] * 4))
    assert outputs(dispatch) == pytest.approx([0] * 4, abs=1e-4)
    assert dispatch.cost == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("lossy", [True, False])
@pytest.mark.parametrize("price", [-45, -5, 20, 39, 41])
def test_a_batterys_price_is_paid_on_what_it_gives_out(price, lossy):
    """It can buy at 10 and sell at 50, and does if the gain covers its price."""
    losses = {} if lossy else {"charge_efficiency": 1, "discharge_efficiency": 1}
    taken, given = (30, 21.6) if lossy else (27, 27)
    gain = max((50 - price) * given - 10 * taken, 0)
    dispatch = checked(day(battery([(1, 100, 10), (1, 500, 50)], price, **losses), [40, 160]))
    assert dispatch.cost == pytest.approx(400 + 1000 + 3000 - gain)


def test_a_cyclic_store_starts_where_it_pays():
    """The peak comes first, so it starts full. With a given empty start it could do nothing."""
    cyclic = battery([(1, 100, 10), (1, 500, 50)], initial_mwh=None, cyclic=True, min_mwh=9)
    dispatch = checked(day(cyclic, [160, 40]))
    assert outputs(dispatch) == pytest.approx([14.4, -20])
    assert [p.stored_mwh["c1"] for p in dispatch.periods] == pytest.approx([9, 27], abs=1e-5)


def test_a_cyclic_store_gets_no_free_energy_in_one_period(tmp_path):
    (tmp_path / "day.csv").write_text("time,load_scale\n1,1\n")
    plant = {"bus": 2, "p_min_mw": -50, "storage": {"energy_mwh": 27, "cyclic": True}}
    plan = srgopt.plan(copper_plate([plant], horizon={"profiles": str(tmp_path / "day.csv")}))
    assert plan.converters.p_mw.tolist() == pytest.approx([0], abs=1e-5)


def test_a_store_has_either_a_starting_level_or_a_cycle():
    with pytest.raises(srgopt.InputError, match="initial_mwh: must be left out"):
        battery([1], cyclic=True)
    with pytest.raises(srgopt.InputError, match=r"initial_mwh: is required.*cyclic = true"):
        battery([1], initial_mwh=None)


def test_a_whatif_can_make_a_store_cyclic():
    changed = changed_converter(battery([1]).converters[0], {"storage": {"cyclic": True}}, "s.toml")
    assert (changed.storage.cyclic, changed.storage.initial_mwh) == (True, None)


def test_a_snapshot_has_no_energy_limit():
    answer = one(battery([(1, 500, 50)]).with_settings(load_scale=0.4))
    assert (answer.point.converter_p_mw[0], answer.stored_mwh) == (pytest.approx(40), {})


def test_a_time_limit_with_no_result_is_a_failure_and_not_infeasibility():
    options = SolverOptions(time_limit_s=1e-9)
    dispatch = solve(day(battery([(1, 500, 50)]), [40, 60], options=options))
    assert (dispatch.status, dispatch.periods) == ("failed", ())
    assert "time limit" in dispatch.message
