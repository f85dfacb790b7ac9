"""The bound on the loads' voltages, against true power flows that are pushed to a box's edges."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import srgopt
from srgopt.dynamics.model import hold_forms
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.implied import implied_voltages
from srgopt.system.settings import Uncertainty
from tests.records import TWO_AREA


@cache
def scenario_of(name):
    if name == "island":
        return srgopt.load_scenario("ieee14-island")
    scenario = srgopt.load_scenario(TWO_AREA / "stressed.toml")
    if name == "sources":
        data = replace(scenario.dynamic_data, machines=scenario.dynamic_data.machines[:2])
        return replace(scenario, dynamic_data=data)
    return scenario


@cache
def point_of(name):
    return srgopt.plan(scenario_of(name), "none").periods[0].point


def flows(scenario, point, size, rng):
    """Power flows with the ports' setpoints and the loads moved at random."""
    is_port = np.isin(np.arange(len(point.vm_pu)), [port.bus_row for port in scenario.ports])
    own = np.isin(np.arange(len(point.generator_p_mw)), [x.row for x in scenario.machines])
    steps = {"vm_pu": 0.01 * is_port, "generator_p_mw": 40 * own}
    steps |= {"converter_p_mw": 8, "converter_q_mvar": 4}
    for _ in range(6):
        moved = {
            key: (old := getattr(point, key)) + size * step * rng.choice([-1, 1], len(old))
            for key, step in steps.items()
        }
        errors = scenario.uncertainty.load * rng.choice([-1, 1], len(is_port))
        case = OperatingCase(scenario, load_error=errors)
        yield settle(case, replace(point, **moved), hold_forms(scenario)).point


@pytest.mark.parametrize("name", ["island", "machines", "sources"])
@pytest.mark.parametrize(("size", "load_error"), [(0.1, 0.0), (0.6, 0.0), (0.1, 0.01)])
def test_the_least_box_round_two_power_flows_implies_both(name, size, load_error):
    """Each lies at a corner of that box, where the first order alone misses it."""
    scenario = replace(scenario_of(name), uncertainty=Uncertainty(load=load_error))
    point = point_of(name)
    for state in flows(scenario, point, size, np.random.default_rng(0)):
        both = np.array([each.at_ports(scenario.ports) for each in (point, state)])
        (low, high), sure = implied_voltages(scenario, point, np.sort(both, axis=0))
        assert sure and np.all((low <= state.vm_pu + 1e-9) & (state.vm_pu - 1e-9 <= high))
        assert np.max(high - low) < 0.2 * size + 4 * load_error


def test_a_box_that_is_too_wide_has_no_bound():
    scenario = scenario_of("machines")
    point = point_of("machines")
    ends = point.at_ports(scenario.ports) + np.outer([-1, 1], [1, 1, 0.2, 50])[:, None]
    assert not implied_voltages(scenario, point, ends)[1]
