"""Plans over a horizon, judged by a second dynamic model and by sums over the results."""

from dataclasses import replace

import numpy as np
import pytest

from srgopt import InputError, load_scenario, plan, save
from srgopt.certification.storage import from_json, to_json
from srgopt.search.study import Study
from tests.stressed import stressed_scenario
from tests.studies.horizons import (
    PEAKER,
    WIND,
    assert_certified,
    choices,
    over,
    powers,
    rightmost,
    spells,
    weak_grid,
)

LOADS, WINDS = [1.0, 1.02, 1.05, 0.95, 1.0], [np.inf, 130, 125, 25, 20]
BATTERY = {"name": "battery", "bus": 2, "rating_mva": 20, "p_min_mw": -15, "p_max_mw": 15}
BATTERY |= {"cost_per_mwh": 0, "control": {"pll_hz": 5}}


@pytest.fixture(scope="module")
def unlinked():
    return plan(over(weak_grid(WIND), LOADS, wind=WINDS))


def test_every_period_is_stable_where_the_plain_optimum_is_not(unlinked):
    assert_certified(unlinked)
    plain = [rightmost(each.scenario, each.before.point) for each in unlinked.periods]
    assert min(plain[:3]) > 0
    assert [each.time for each in unlinked.periods] == ["t0", "t1", "t2", "t3", "t4"]
    assert unlinked.cost == pytest.approx(sum(each.cost for each in unlinked.periods))


def test_well_damped_periods_pay_nothing(unlinked):
    for t in (3, 4):
        alone = plan(unlinked.scenario.period(t), "none")
        assert unlinked.periods[t].cost == pytest.approx(alone.cost, rel=1e-6)


def test_sharing_regions_costs_little_more_than_planning_alone(unlinked):
    assert len(unlinked.certificates) < len(LOADS)
    alone = plan(unlinked.scenario.period(1))
    assert unlinked.periods[1].cost == pytest.approx(alone.cost, rel=0.03)


def test_each_periods_certificate_passes_from_its_file_with_no_new_discs(unlinked):
    for t, period in enumerate(unlinked.periods):
        stored = from_json(to_json(unlinked.certificates[period.certificate]), "plan.json", "")
        assert Study(unlinked.scenario.period(t)).recheck(stored).regions.keys() == {"wind"}


def test_stored_certificates_give_the_same_plan(unlinked):
    again = plan(unlinked.scenario, certificate=unlinked.certificates)
    assert_certified(again)
    assert again.cost == pytest.approx(unlinked.cost, rel=1e-3)


def test_linked_periods_keep_their_stored_certificates_unless_they_changed(unlinked, tmp_path):
    file, lines = save(unlinked, tmp_path, html=False)[0], []
    ramped = weak_grid(WIND | {"ramp_mw_per_hour": 500})
    found = plan(over(ramped, LOADS[::3], wind=WINDS[::3]), certificate=file, progress=lines.append)
    assert_certified(found)
    assert [line[-13:] for line in lines if line.startswith("Ranking")] == ["period 2 (t1)"]
    assert found.cost == pytest.approx(sum(each.cost for each in unlinked.periods[::3]), rel=1e-3)


def test_regions_that_start_at_no_power_serve_a_period_with_none_available():
    day = plan(over(weak_grid(PEAKER), [1.0], peaker=[0.3]))
    night = plan(over(weak_grid(PEAKER), [1.0], peaker=[0]), certificate=day.certificates)
    assert_certified(night)
    assert powers(night, "peaker") == pytest.approx([0], abs=1e-6)


def test_a_stored_certificate_that_fails_in_a_period_is_refused(unlinked):
    weaker = over(weak_grid(WIND, network={"impedance_scale": 1.2}), [1.0, 1.0])
    taken = unlinked.certificates[unlinked.periods[0].certificate]
    with pytest.raises(InputError, match=r"does not hold.*period 1 \(t0\)"):
        plan(weaker, certificate=taken)


def test_ramps_and_energy_add_up_in_half_hours():
    store = {"energy_mwh": 12, "initial_mwh": 4, "min_mwh": 1}
    store |= {"charge_efficiency": 0.9, "discharge_efficiency": 0.8}
    wind = WIND | {"ramp_mw_per_hour": 40, "initial_p_mw": 70}
    scenario = weak_grid(wind, PEAKER, BATTERY | {"storage": store})
    found = plan(over(scenario, [0.7, 0.7, 1.3, 1.3], hours=0.5, wind=[130, 130, 130, 45]))
    assert_certified(found)
    steps = np.diff([70, *powers(found, "wind")])
    assert np.abs(steps).max() == pytest.approx(20, abs=1e-4)
    flows = powers(found, "battery")
    energy = 4 - 0.5 * np.cumsum(np.where(flows > 0, flows / 0.8, flows * 0.9))
    assert [each.stored_mwh["battery"] for each in found.periods] == pytest.approx(energy, abs=1e-4)
    assert (energy.max(), energy[-1]) == pytest.approx((12, 4), abs=1e-3)
    bought = sum(each.point.generator_p_mw[0] for each in found.periods)
    by_hand = 80 * bought + 5 * powers(found, "wind").sum() + 40 * powers(found, "peaker").sum()
    assert found.cost == pytest.approx(0.5 * by_hand)


@pytest.mark.parametrize(("hours", "expected"), [(None, 1), (2, 2), (100, 3)])
def test_a_minimum_up_time_is_unlimited_when_blank_and_clipped_when_long(hours, expected):
    peaker = PEAKER | {"can_disconnect": True, "initially_on": False, "start_cost": 50}
    peaker |= {"p_min_mw": 10, "min_up_hours": hours}
    scenario = over(weak_grid(WIND, peaker), [0.2, 1.0, 0.2, 0.2], wind=[40] * 4)
    found = plan(scenario, "none")
    running = [choice != "off" for choice in choices(found, "peaker")]
    assert [length for on, length in spells(running) if on] == [expected]


def test_a_plant_is_started_because_stability_curtails_another():
    peaker = PEAKER | {"can_disconnect": True, "initially_on": False, "start_cost": 100}
    peaker |= {"running_cost_per_hour": 100, "min_up_hours": 2}
    found = plan(over(weak_grid(WIND, peaker), [0.8, 0.8]))
    assert_certified(found)
    assert [each.before.point.configuration.choice("peaker") for each in found.periods] == [
        "off"
    ] * 2
    assert choices(found, "peaker") == ["base"] * 2
    bought = sum(each.point.generator_p_mw[0] for each in found.periods)
    energy = 80 * bought + 5 * powers(found, "wind").sum() + 40 * powers(found, "peaker").sum()
    assert found.cost == pytest.approx(energy + 100 + 2 * 100)


def test_a_mode_is_bought_only_in_the_periods_that_need_it():
    forming = {"name": "forming", "model": "gfm", "cost_per_hour": 200}
    found = plan(over(weak_grid(WIND | {"option": [forming]}), [1, 1, 1], wind=[130, 20, 130]))
    assert_certified(found)
    assert choices(found, "wind") == ["forming", "base", "forming"]


def test_every_period_is_secured_against_an_outage():
    scenario = weak_grid(WIND, contingency=[{"name": "one circuit", "branch": 3}])
    found = plan(over(scenario, [1.0, 0.9], wind=[130, 120]))
    assert_certified(found)
    assert all(len(each.outages) == 1 for each in found.periods)


def test_periods_own_plans_are_joined_where_no_schedule_is_found(monkeypatch):
    monkeypatch.setattr("srgopt.studies.plan.pools.schedules", lambda *given: [])
    assert_certified(plan(over(weak_grid(WIND | {"ramp_mw_per_hour": 50}), [1.0, 0.9])))


def test_one_period_keeps_to_the_ramp_from_its_initial_output():
    wind = WIND | {"ramp_mw_per_hour": 10, "initial_p_mw": 15}
    found = plan(over(weak_grid(wind), [1.0]))
    assert_certified(found)
    assert powers(found, "wind") == pytest.approx([25], abs=1e-4)


def test_an_unstable_plain_horizon_says_so():
    found = plan(over(weak_grid(WIND), [1, 1], wind=[20, 130]), "none")
    assert [each.stable for each in found.periods] == [True, False]
    assert (found.certified, found.certificates, found.exit_code) == (False, (), 4)


def test_the_papers_regions_certify_no_period():
    found = plan(over(weak_grid(WIND), [1, 1], wind=[20, 130]), "paper")
    assert not any(each.certified for each in found.periods)


def test_the_three_ways_to_fail_are_told_apart():
    short = plan(over(weak_grid(WIND), [1, 9]))
    assert (short.status, short.cause) == ("infeasible", "demand")
    assert "period 2" in short.message
    forced = plan(over(weak_grid(WIND | {"p_min_mw": 130}), [1, 1], wind=[20, 130]))
    assert (forced.status, forced.cause, forced.periods) == ("infeasible", "certificate", ())
    assert "period 2 (t1)" in forced.message
    late = plan(over(weak_grid(WIND), [1, 1]), time_limit_s=1e-3)
    assert (late.status, late.cause, late.periods) == ("failed", "solver", ())


def test_a_random_grid_is_certified_within_its_ramps():
    grid = stressed_scenario(2)
    steps = [0.15 * plant.rating_mva for plant in grid.converters]
    plants = zip(grid.converters, steps, strict=True)
    slow = tuple(plant.model_copy(update={"ramp_mw_per_hour": step}) for plant, step in plants)
    offered = {slow[0].name: slow[0].rating_mva * np.array([1, 0.8, 0.3, 0.5])}
    found = plan(over(replace(grid, converters=slow), [0.8, 0.9, 1, 1.1], **offered))
    assert_certified(found)
    assert found.premium > 0
    for plant, step in zip(slow, steps, strict=True):
        assert np.abs(np.diff(powers(found, plant.name))).max() <= step + 1e-4


def test_the_bundled_day_is_unstable_at_night_and_not_at_noon():
    day = load_scenario("ieee14-day")
    assert (len(day.horizon.times), day.horizon.period_hours) == (24, 1)
    assert [plan(day.period(hour), "none").stable for hour in (3, 12)] == [False, True]


def test_a_uniform_certificate_serves_several_periods():
    strong = weak_grid(PEAKER, network={"impedance_scale": 0.2})
    found = plan(over(strong, [1.0, 1.05]), "uniform")
    assert_certified(found)
    assert len(found.certificates) == 1


def test_a_period_takes_another_stored_certificate_if_the_cheapest_fails(unlinked):
    weaker = over(weak_grid(WIND, network={"impedance_scale": 1.1}), [1.0, 1.0], wind=[130, 25])
    found = plan(weaker, certificate=unlinked.certificates)
    assert_certified(found)
    assert any("does not hold" in note for note in found.notes)


def test_periods_with_every_converter_off_share_a_certificate():
    scenario = stressed_scenario(7081)
    (plant,) = scenario.converters
    idle = plant.model_copy(update={"can_disconnect": True, "running_cost_per_hour": 1.0})
    result = plan(over(replace(scenario, converters=(idle,)), [0.7, 1.0], **{plant.name: [0, 0]}))
    assert_certified(result)
    assert choices(result, plant.name) == ["off", "off"]
    assert len(result.certificates) == 1
