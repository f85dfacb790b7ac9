"""Modes, tunings and switching, against planning each configuration as a scenario of its own."""

from dataclasses import replace

import pytest

from srgopt import InputError, load_scenario, plan
from srgopt.search import pool
from srgopt.system.point import Configuration
from tests.studies.horizons import PEAKER, WIND, assert_certified, choices, powers, weak_grid

FORMING = {"name": "forming", "model": "gfm", "cost_per_hour": 200}


def built_as(scenario, name, choice):
    """The scenario with no choices, in which this plant is simply built that way."""
    plants = []
    for plant in scenario.converters:
        model, control = plant.tuning(choice if plant.name == name else "base")
        plants.append(plant.model_copy(update={"model": model, "control": control, "option": ()}))
    return replace(scenario, converters=tuple(plants))


def test_the_bundled_choice_is_the_cheapest_by_enumeration():
    scenario = load_scenario("ieee14-modes")
    prices = scenario.converters[-1].choices
    costs = {name: plan(built_as(scenario, "gfl8", name)).cost + prices[name] for name in prices}
    found = plan(scenario)
    assert_certified(found)
    assert choices(found, "gfl8") == [min(costs, key=costs.get)] == ["grid-forming"]
    assert found.cost == pytest.approx(costs["grid-forming"], rel=1e-4)
    assert found.cost < 0.8 * costs["base"]


@pytest.fixture(scope="module")
def curtailed():
    return plan(weak_grid(WIND))


@pytest.mark.parametrize(("share", "expected"), [(0.9, "forming"), (1.1, "base")])
def test_a_mode_is_bought_up_to_what_it_saves(curtailed, share, expected):
    assert curtailed.premium > 500
    option = FORMING | {"cost_per_hour": share * curtailed.premium}
    found = plan(weak_grid(WIND | {"option": [option]}))
    assert_certified(found)
    assert choices(found, "wind") == [expected]


def test_the_cheapest_tuning_that_helps_is_taken():
    options = [
        {"name": "no better", "control": {"pll_hz": 58}, "cost_per_hour": 100},
        {"name": "slow", "control": {"pll_hz": 2}, "cost_per_hour": 150},
        {"name": "slow and dear", "control": {"pll_hz": 1.5}, "cost_per_hour": 900},
    ]
    found = plan(weak_grid(WIND | {"option": options}))
    assert_certified(found)
    assert choices(found, "wind") == ["slow"]


def test_a_plant_that_cannot_run_stably_is_disconnected_at_its_price():
    wind = WIND | {"p_min_mw": 130, "can_disconnect": True, "disconnect_cost_per_hour": 70}
    found = plan(weak_grid(wind, PEAKER))
    assert_certified(found)
    assert choices(found, "wind") == ["off"]
    assert found.cost == pytest.approx(plan(weak_grid(PEAKER), "none").cost + 70, rel=1e-5)


@pytest.mark.parametrize("enumerated", [32, 1])
def test_a_machine_runs_only_if_it_pays_however_configurations_are_searched(
    monkeypatch, enumerated
):
    monkeypatch.setattr(pool, "ENUMERATED", enumerated)
    machine = {"can_disconnect": True, "running_cost_per_hour": 5000}
    found = plan(weak_grid(WIND | {"option": [FORMING]}, machine=machine))
    assert_certified(found)
    assert found.periods[0].point.configuration == Configuration.of({"wind": "forming"}, [2])


def test_the_regions_of_one_mode_are_never_used_in_another(curtailed):
    """Base mode is free and the forming regions hold full output, so mixing them would pay."""
    forming = plan(weak_grid(WIND | {"option": [FORMING]}))
    both = [*curtailed.certificates, *forming.certificates]
    dear = weak_grid(WIND | {"option": [FORMING | {"cost_per_hour": 1e5}]})
    found = plan(dear, certificate=both)
    assert_certified(found)
    assert powers(found, "wind") == pytest.approx(powers(curtailed, "wind"), abs=1e-3)
    assert choices(plan(dear, certificate=forming.certificates), "wind") == ["forming"]
    with pytest.raises(InputError, match="forming"):
        plan(weak_grid(WIND), certificate=forming.certificates)
    relabelled = replace(forming.certificates[0], configuration=Configuration())
    with pytest.raises(InputError, match="does not hold"):
        plan(dear, certificate=relabelled)
