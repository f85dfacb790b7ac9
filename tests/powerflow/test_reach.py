"""The reachable set against a second power flow, at corners and at the worst points found."""

import numpy as np
import pytest

from srgopt.dynamics.model import hold_forms
from srgopt.geometry.polygon import Polygon
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.newton import case_point, power_flow
from srgopt.powerflow.reach import reach
from srgopt.powerflow.spread import spread_of
from srgopt.system.settings import Contingency, Uncertainty
from tests.builders import make_network, make_scenario, random_scenario
from tests.errors import Flow
from tests.powerflow.test_cases import volt_var

BOX = Uncertainty(load=0.1, shortfall=0.25)


@pytest.mark.parametrize("seed", range(6))
def test_the_set_holds_the_extreme_states_and_little_more(seed):
    scenario = random_scenario(seed, converters=2, buses=6, uncertainty=BOX.model_dump())
    outages = (Contingency(name="last", branch=len(scenario.case.branches)),)
    point = power_flow(scenario, 0.5 * scenario.ratings_mva, [5, -5])
    spread, state = spread_of(scenario, outages, point, hold_forms(scenario)), seed % 2
    found, flow = spread.reaches[state], Flow(scenario, point, outages[0].branch * state)
    assert found.bounded
    for direction in np.random.default_rng(seed).normal(size=(3, 2, 4)) * [1, 1, 5, 0.02]:
        _, rows = flow.worst(BOX, lambda _, rows, d=direction: np.sum(d * rows))
        span = abs(np.tensordot(direction, found.generators, 2)).sum()
        assert 0.5 * span < np.sum(direction * (rows - found.centre)) <= span
        assert np.all(np.hypot(*rows[:, :2].T) <= found.current_pu)
        assert np.all(rows[:, 3, None] - rows[:, 3] <= found.leads_degree + 1e-12)
        for k, corners in enumerate(spread.offsets[state, :, :, :2].swapaxes(0, 1)):
            assert Polygon.hull(corners).contains((rows - found.nominal)[k, :2])


def near_the_nose(load_mw):
    case = make_network([1, (2, load_mw, 0)], [(1, 2, 0, 0.5)])
    scenario = make_scenario(case, [{"bus": 2, "rating_mva": 1}])
    point = power_flow(scenario, [0], [0])
    return reach(OperatingCase(scenario), point, {}, Uncertainty(load=0.05))


def test_the_remainder_covers_the_bend_of_the_voltage_curve():
    found = near_the_nose(80)
    lowest = np.sqrt(0.5 + np.sqrt(0.25 - (0.5 * 0.8 * 1.05) ** 2))
    assert found.bounded
    assert lowest - 0.005 < found.vm_pu[0, 0] <= lowest


def test_no_power_flow_is_promised_past_the_nose():
    assert not near_the_nose(96).bounded  # The line carries 100 MW at most.


def test_a_curve_that_flattens_within_the_box_is_followed():
    scenario, box = volt_var(), Uncertainty(shortfall=0.3)
    start = case_point(scenario)
    start.vm_pu[0] = 1.06
    point, holds = power_flow(scenario, [60], [-17], start=start), hold_forms(scenario)
    found = reach(OperatingCase(scenario), point, holds, box)
    assert found.bounded
    for share in np.linspace(0, box.shortfall, 5):
        (row,) = settle(OperatingCase(scenario, shortfall=share), point, holds).coordinates
        assert np.all(abs(row - found.centre[0]) <= abs(found.generators[0]).sum(axis=1))
