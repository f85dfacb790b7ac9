"""A small grid on which stability binds, horizons on it, and checks that use only the results."""

from dataclasses import replace
from itertools import groupby

import numpy as np

from srgopt.system.scenario import Horizon
from tests.builders import make_network, make_scenario
from tests.reference import Reference

WIND = {"name": "wind", "bus": 3, "rating_mva": 130, "cost_per_mwh": 5, "control": {"pll_hz": 60}}
"""Cheap, behind a weak line, and unstable below its rating."""
PEAKER = {"name": "peaker", "bus": 2, "rating_mva": 60, "cost_per_mwh": 40}
PEAKER |= {"control": {"pll_hz": 5}}


def weak_grid(*plants, machine=None, **tables):
    """150 MW of load between the infinite bus, at 80 per MWh, and the wind."""
    buses = [1, (2, 140, 20), (3, 10, 2)]
    branches = [(2, 3, 0.024, 0.25, 0.04), (1, 2, 0.01, 0.1, 0.02), (1, 2, 0.04, 0.4, 0.0)]
    units = [(1, 500, 80), *([(2, 60, 45)] if machine else [])]
    tables |= {"generator": [{"bus": 2} | machine]} if machine else {}
    return make_scenario(make_network(buses, branches, units), plants, infinite_bus=1, **tables)


def over(scenario, loads, hours=1.0, **available_mw):
    profiles = {name: np.array(mw, dtype=float) for name, mw in available_mw.items()}
    times = tuple(f"t{k}" for k in range(len(loads)))
    return replace(scenario, horizon=Horizon(times, hours, np.array(loads, dtype=float), profiles))


def powers(plan, name):
    k = [plant.name for plant in plan.scenario.converters].index(name)
    return np.array([period.point.converter_p_mw[k] for period in plan.periods])


def choices(plan, name):
    return [period.point.configuration.choice(name) for period in plan.periods]


def spells(states):
    """(state, length) for each unbroken run."""
    return [(state, len(list(run))) for state, run in groupby(states)]


def rightmost(scenario, point):
    """By the second model, which shares no code with the planner's."""
    on = [point.configuration.choice(plant.name) != "off" for plant in scenario.converters]
    return Reference(scenario, point.configuration).rightmost(point.coordinates(scenario)[on])


def assert_certified(plan):
    """Every state is stable, and inside a listed certificate of its own configuration."""
    assert plan.certified, plan.message
    assert {period.certificate for period in plan.periods} == set(range(len(plan.certificates)))
    for t, period in enumerate(plan.periods):
        scenario, certificate = plan.scenario.period(t), plan.certificates[period.certificate]
        assert certificate.configuration == period.point.configuration
        states = [(scenario.after(each.outage), each.point) for each in period.outages]
        for case, point in [(scenario, period.point), *states]:
            assert rightmost(case, point) < -scenario.stability.min_decay_per_s
            for plant, row in zip(case.converters, point.coordinates(case), strict=True):
                if point.configuration.choice(plant.name) == "off":
                    assert plant.name not in certificate.regions
                    assert np.abs(row[:2]).max() < 1e-7
                else:
                    assert certificate.regions[plant.name].contains(row, 1e-6)
