"""The loss of a generator or a converter, and the ratings after an outage."""

from dataclasses import replace

import numpy as np
import pytest

import srgopt
from srgopt.dynamics.modal.winding import count_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.report import describe
from tests.builders import make_network, make_scenario
from tests.reference import Reference


def rated(b_mva, c_mva):
    """120 MW at bus 2, behind two lines of 50 MVA. Power costs 10 at bus 1 and 50 at bus 2."""
    buses = [{"number": 1}, {"number": 2, "load_mw": 120}]
    network = make_network(
        [bus | {"vm_min_pu": 1, "vm_max_pu": 1} for bus in buses],
        [(1, 2, 0, 0.01, 0, 50)] * 2,
        [(1, 300, 10), (2, 300, 50)],
    )
    ratings = {"rating_b_mva": np.full(2, b_mva), "rating_c_mva": np.full(2, c_mva)}
    return replace(network, branches=replace(network.branches, **ratings))


@pytest.mark.parametrize(
    ("b_mva", "setting", "cost", "said"),
    [(70.0, {}, 3200, "RATE_B"), (70.0, {"outage_rating": "A"}, 4000, "RATE_A"),
     (70.0, {"outage_rating": "C"}, 2400, "RATE_C"), (np.nan, {}, 4000, "RATE_A")],
)  # fmt: skip
def test_the_short_term_rating_applies_after_an_outage(b_mva, setting, cost, said):
    outage = [{"name": "circuit", "branch": 1}]
    plan = srgopt.plan(make_scenario(rated(b_mva, 90.0), contingency=outage, stability=setting))
    assert plan.cost == pytest.approx(cost, abs=0.1)
    assert said in describe(plan).json["outage_rules"][0]


def shared(weights, **tables):
    """A cheap unit of 100 MW beside the load, and two dear ones, of which the second has 20 MW."""
    network = make_network(
        [1, 2, (3, 100)],
        [(1, 3, 0, 0.01), (2, 3, 0, 0.01)],
        [(1, 300, 50), (2, 20, 60), (3, 100, 10)],
    )
    units = [{"bus": bus, "participation": weight} for bus, weight in weights.items()]
    return make_scenario(network, generator=units, **tables)


@pytest.mark.parametrize(
    ("weights", "cheap_mw", "after_mw"),
    [({}, 100, [100, 0, 0]), ({1: 3, 2: 1, 3: 4}, 80, [80, 20, 0]), ({2: 1}, 20, [80, 20, 0])],
)
def test_lost_power_is_shared_by_the_stated_factors(weights, cheap_mw, after_mw):
    plan = srgopt.plan(shared(weights, contingency=[{"name": "cheap", "generator": 3}]))
    assert plan.generators.p_mw[2] == pytest.approx(cheap_mw, abs=1e-3)
    assert plan.periods[0].outages[0].point.generator_p_mw == pytest.approx(after_mw, abs=1e-3)
    assert ("generator 2: 1" in describe(plan).json["outage_rules"][0]) == bool(weights)


def test_the_balancing_generator_can_be_lost_too():
    scenario = shared({}, stability={"all_plant_outages": True})
    plan = srgopt.plan(scenario)
    assert list(plan.outages.status) == ["solved"] * 3 and not any(plan.outages.broken_limits)
    assert plan.periods[0].outages[0].point.generator_p_mw == pytest.approx([0, 0, 100], abs=1e-3)


def weak(**tables):
    """A grid-following plant whose bus is held up by a generator and a grid-forming plant."""
    network = make_network(
        [(1, 200), (2, 20, 5), 3],
        [(1, 2, 0.03, 0.33, 0.02), (2, 3, 0.01, 0.1, 0.02)],
        [(1, 500, 50), {"bus": 3, "p_max_mw": 5, "cost": 80, "q_min_mvar": -8, "q_max_mvar": 8}],
    )
    plants = [
        {"name": "wind", "bus": 2, "control": {"pll_hz": 60}, "rating_mva": 150, "p_max_mw": 145},
        {"name": "store", "bus": 2, "model": "gfm", "rating_mva": 80, "p_max_mw": 10},
    ]
    return make_scenario(network, plants, infinite_bus=1, **tables)


@pytest.mark.parametrize("box", [{}, {"load": 0.02, "shortfall": 0.05}], ids=["exact", "forecast"])
def test_a_plan_is_stable_once_any_plant_is_really_taken_away(box):
    scenario = weak(stability={"all_plant_outages": True}, uncertainty=box)
    plan, free = srgopt.plan(scenario), srgopt.plan(weak(uncertainty=box))
    assert plan.certified and plan.cost > 1.02 * free.cost
    assert list(plan.outages.status) == ["solved"] * 3 + ["takes the last source"]
    for result in plan.periods[0].outages[:3]:
        outage, state, case = result.outage, result.point, scenario.case
        kept = np.array([plant.name != outage.converter for plant in scenario.converters])
        units = replace(case.generators, in_service=np.arange(1, 3) != outage.generator)
        smaller = replace(
            scenario,
            converters=tuple(x for x in scenario.converters if x.name != outage.converter),
            case=replace(case, generators=units),
        )
        assert not state.converter_p_mw[~kept].any() and not state.converter_q_mvar[~kept].any()
        rows = state.coordinates(scenario)[kept]
        truth = Reference(smaller).rightmost(rows)
        assert result.modes.values[0].real == pytest.approx(truth, abs=0.01) and truth < -0.5


@pytest.mark.parametrize(
    ("outage", "cause"),
    [
        ({}, "exactly one of branch, generator and converter, but has none"),
        ({"branch": 1, "generator": 1}, "but has branch and generator"),
        ({"generator": 3}, "there is no generator 3: the case has 2"),
        ({"converter": "sun"}, 'no converter "sun": the scenario has wind, store'),
    ],
)
def test_an_outage_of_nothing_is_refused(outage, cause):
    with pytest.raises(srgopt.InputError, match=cause):
        weak(contingency=[{"name": "x"} | outage])


@pytest.mark.parametrize(("x_pu", "growing"), [(0.2, 0), (0.7, 2)])
def test_the_winding_count_of_large_systems_leaves_a_lost_converter_out(x_pu, growing):
    case = make_network([1, (2, 5, 1)], [(1, 2, 0.05, x_pu)])
    outage = {"name": "x", "converter": "c1"}
    both = make_scenario(case, [2, 2], infinite_bus=1, contingency=[outage])
    model, row = SmallSignalModel(both.after(both.contingencies[0])), [1.0, 0.0, 1.0, 0.0]
    values = Reference(make_scenario(case, [2], infinite_bus=1)).eigenvalues([row])
    assert count_modes(model, model.linearise(np.array([row, row]))) == growing
    assert np.sum(values.real > -0.5) == growing
