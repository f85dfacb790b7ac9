"""Screened outages against the model that has them all."""

from dataclasses import replace

import pytest

import srgopt
from srgopt.dispatch import screening
from srgopt.dispatch.problem import Period
from srgopt.dispatch.solve import solve
from srgopt.powerflow.limits import violations
from srgopt.search.study import Study


def with_all_outages(scenario):
    every = scenario.stability.model_copy(update={"all_branch_outages": True})
    return replace(scenario, stability=every)


def test_few_outages_enter_the_model_and_the_cost_is_that_with_all(monkeypatch):
    scenario = with_all_outages(srgopt.load_scenario("ieee14-mixed"))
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
