"""Screened outages against the model that has them all."""

from dataclasses import replace

import pytest

import srgopt
from srgopt.dispatch import screening
from srgopt.dispatch.problem import Period
from srgopt.dispatch.solve import solve
from srgopt.powerflow.limits import violations
from srgopt.search import descent
from srgopt.search.study import Study
from srgopt.system.settings import Contingency, StabilitySettings
from tests.builders import make_network, make_scenario
from tests.studies.horizons import PEAKER, WIND, assert_certified

ALL = {"all_branch_outages": True}


def meshed():
    """Wind behind two unequal lines, and a load behind five."""
    branches = [(2, 3, 0.02, 0.2, 0.02), (2, 3, 0.024, 0.25, 0.02)]
    branches += [(1, 2, 0.04, 0.4 + 0.1 * k, 0.0) for k in range(5)]
    network = make_network([1, (2, 140, 20), (3, 10, 2)], branches, [(1, 500, 80)])
    return make_scenario(network, (WIND, PEAKER), infinite_bus=1, stability=ALL)


def test_few_outages_enter_the_model_and_the_cost_is_that_with_all(monkeypatch):
    scenario = srgopt.load_scenario("ieee14-mixed")
    scenario = replace(scenario, stability=scenario.stability.model_copy(update=ALL))
    problem = Study(scenario).problem(Period(scenario))
    (screened,) = solve(problem).periods
    assert 0 < len(screened.modelled) < len(problem.outages) == len(screened.after_outages)
    for outage, state in zip(problem.outages, screened.after_outages, strict=True):
        found = violations(scenario.after(outage), state)
        assert found.residual_pu < 1e-6 and not found.breaches
    monkeypatch.setattr(screening, "UNSCREENED", 1000)
    (whole,) = solve(problem).periods
    assert screened.cost == pytest.approx(whole.cost, rel=1e-5)
    assert screened.price_per_mwh == pytest.approx(whole.price_per_mwh, abs=0.05)


def test_a_plan_that_few_outages_steer_holds_after_all_and_costs_the_same(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(screening, "UNSCREENED", 1)
        patch.setattr(descent, "MANY_NETWORKS", 2)
        patch.setattr(descent, "FOLLOWED_NETWORKS", 1)
        plan = srgopt.plan(meshed())
    assert_certified(plan)
    assert len(plan.periods[0].outages) == 7 and plan.premium > 0
    monkeypatch.setattr(screening, "UNSCREENED", 1000)
    assert plan.cost == pytest.approx(srgopt.plan(meshed()).cost, rel=0.01)


def test_the_outages_that_cannot_be_secured_are_named():
    scenario = meshed()
    ratings = scenario.case.branches.rating_mva.copy()
    ratings[1] = 5  # By itself it cannot carry the load at bus 3, once the wind is gone.
    case = replace(scenario.case, branches=replace(scenario.case.branches, rating_mva=ratings))
    plan = srgopt.plan(replace(scenario, case=case, converters=scenario.converters[1:]))
    assert plan.exit_code == 3
    assert plan.message.endswith('these cannot be secured even alone: "branch 1".')
    verdicts = dict(zip(plan.outages.branch, plan.outages.status, strict=True))
    assert len(verdicts) == 7
    for branch, verdict in verdicts.items():
        named = (Contingency(name="it", branch=branch),)
        alone = replace(plan.scenario, stability=StabilitySettings(), contingencies=named)
        assert (srgopt.plan(alone, "none").status == "solved") == (
            verdict == "can be secured alone"
        )
