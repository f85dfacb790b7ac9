from dataclasses import replace

import numpy as np
import pytest

from srgopt.system.scenario import Horizon
from srgopt.system.validate import check_costs, check_scenario
from tests.builders import make_network, make_scenario, random_scenario
from tests.formats.samples import refusal

CHAIN = make_network([1, (2, 50, 10), (3, 20), (4, 5)], [(1, 2), (2, 3), (3, 4)])


def option(name, **keys):
    return {"name": name, "cost_per_hour": 1} | keys


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        ({"p_min_mw": 120}, "p_min_mw (120) is above p_max_mw (100)"),
        ({"q_min_mvar": 5, "q_max_mvar": -5}, "q_min_mvar (5) is above q_max_mvar (-5)"),
        ({"name": " "}, "the name is blank"),
        ({"model": "gflx"}, 'did you mean "gfl"?'),
        ({"model": "gfm", "control": {"pll_hz": 5}}, "control: pll_hz: unknown key"),
        ({"control": {"pll_kp": 5}}, "control: give pll_kp and pll_ki together"),
        ({"option": [option("Base")]}, "choose another name"),
        ({"option": [option("off")]}, "choose another name"),
        ({"option": [option("a"), option("a")]}, 'option "a": the name is used 2 times'),
        ({"option": [option("a", model="gfm", control={"inertia": 1})]}, 'mean "inertia_s"?'),
        ({"capability": [[[0, 0], [1, 1]]]}, "at least three"),
        ({"capability": [[[0, 0], [1, 1], [2, 2]]]}, "no area"),
        ({"capability": [[[0, 0], [9, 9], [9, 0], [0, 9]]]}, "polygon 1: crosses itself"),
        ({"storage": {"energy_mwh": 5, "initial_mwh": 6}}, "initial_mwh (6) is above energy_mwh"),
        ({"storage": {"energy_mwh": 5, "initial_mwh": 1, "min_mwh": 2}}, "is below min_mwh"),
        ({"initially_on": False, "initial_p_mw": 3}, "must be 0 when initially_on is false"),
    ],
)
def test_faults_of_a_converter(plant, cause):
    assert cause in refusal(make_scenario, CHAIN, [{"bus": 2} | plant])


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"converters": [{"bus": 2, "name": "a"}] * 2}, 'converter "a": the name is used 2 times'),
        ({"infinite_bus": 9}, "infinite_bus: there is no bus 9"),
        (
            {"network": {"branches_out": [2]}},
            "buses 3, 4: this island has 25 MW of load but no source",
        ),
        ({"network": {"branches_out": [4]}}, "there is no branch 4"),
        ({"generator": [{"bus": 2}]}, "no generator there; it has them at bus 1"),
        ({"generator": [{"bus": 1, "index": 2}]}, "is not at this bus"),
        (
            {"generator": [{"bus": 1, "p_min_mw": 600}]},
            "test.toml: gen row 1: the generator at bus 1",
        ),
        ({"contingency": [{"name": "a", "branch": 0}]}, "must be 1 or more"),
        ({"paper": {"band_hz": [10, 1]}}, "from a lower to a higher value"),
    ],
)
def test_faults_against_the_case(tables, cause):
    assert cause in refusal(make_scenario, CHAIN, **tables)


@pytest.mark.parametrize("model", ["scan", "my.py:Droop", "C:/a b/my.py:Droop", "pack.mod:Droop"])
def test_other_models_keep_their_control_as_written(model):
    scenario = make_scenario(CHAIN, [{"bus": 2, "model": model, "control": {"Any": True}}])
    assert scenario.converters[0].control == {"Any": True}


def test_too_much_demand_is_left_to_the_dispatch():
    assert make_scenario(CHAIN, network={"load_scale": 100}).network.buses.load_mw.sum() == 7500


def test_a_scenario_can_mend_its_case():
    case = make_network(
        branches=[(1, 2), (1, 2, 0, 0)], generators=[{"bus": 1, "p_min_mw": 600, "cost": None}]
    )
    change = {"bus": 1, "p_min_mw": 0, "cost_per_mwh": 7}
    scenario = make_scenario(case, network={"branches_out": [2]}, generator=[change])
    check_costs(scenario)
    assert scenario.network.generators.cost[0](2) == 14


def test_changes_made_after_loading_are_checked():
    scenario = make_scenario(CHAIN, [2])
    shrunk = scenario.converters[0].model_copy(update={"rating_mva": -1})
    horizon = Horizon(("1",), 1.0, np.ones(1), {"c2": np.array([np.nan])})
    for changed, cause in (
        (replace(scenario, converters=(shrunk,)), "rating_mva: must be above 0"),
        (scenario.with_settings(load_scale=np.nan), "load_scale: must be a finite number"),
        (scenario.with_settings(branches_out=(3,)), "bus 4: this island has 5 MW"),
        (replace(scenario, horizon=horizon), "no such converter"),
    ):
        assert cause in refusal(check_scenario, changed)


@pytest.mark.parametrize("seed", range(5))
def test_random_scenarios_are_connected_and_repeatable(seed):
    scenario = random_scenario(seed, series_capacitors=True, resonances=True)
    assert scenario.energised.all()
    assert len(scenario.reference_rows) == 1
    assert (
        scenario.converters
        == random_scenario(seed, series_capacitors=True, resonances=True).converters
    )
