"""An island of converters alone has no slack: an outage or an error moves its frequency."""

from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import srgopt
from srgopt.dynamics.model import hold_forms
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.newton import power_flow
from srgopt.powerflow.outages import outages_of
from srgopt.powerflow.reach import reach
from srgopt.studies.common.tolerance import frequency_range
from srgopt.system.settings import Uncertainty
from tests.builders import make_network, make_scenario

DROOP = f"{Path(__file__).parents[2]}/examples/droop/droop.py:Droop"
PLANTS = [
    {"bus": 1, "model": "gfm", "control": {"damping": 25}, "cost_per_mwh": 60},
    {"bus": 3, "model": "gfm", "rating_mva": 50, "cost_per_mwh": 70},
    {"bus": 2, "rating_mva": 60, "control": {"frequency_gain": 20}, "cost_per_mwh": 30},
    {"bus": 2, "rating_mva": 40, "cost_per_mwh": 5},
]
MW_PER_PU = np.array([100 * 25, 50 * 50, 60 * 20, 0])


def island(plants=PLANTS, load_mw=100, **tables):
    buses = [{"number": 1, "kind": 3}, (2, load_mw, 15), (3, 10, 2)]
    return make_scenario(make_network(buses, [(1, 2), (2, 3), (1, 3)], ()), plants, **tables)


def dispatched(scenario):
    return power_flow(scenario, [0, 20, 25, 30], [0, 5, 0, 0])


def test_a_lost_plant_is_replaced_in_proportion_to_the_droops():
    scenario = island(contingency=[{"name": "wind", "converter": "c4"}])
    before = dispatched(scenario)
    after = settle(OperatingCase(scenario, scenario.contingencies[0]), before, hold_forms(scenario))
    fall = 1 - after.frequency_hz / 50
    assert fall == pytest.approx(30 / MW_PER_PU.sum(), rel=0.04)
    taken = (after.point.converter_p_mw - before.converter_p_mw)[:3]
    assert taken == pytest.approx(fall * MW_PER_PU[:3], rel=0.02)


@pytest.mark.parametrize("second", [PLANTS[1], {"bus": 3, "model": DROOP, "rating_mva": 50}])
def test_the_steady_state_is_where_the_nonlinear_equations_settle(second):
    scenario = island([PLANTS[0], second, *PLANTS[2:]])
    before, names = dispatched(scenario), [plant.name for plant in scenario.converters]
    powers = zip(names, before.converter_p_mw, before.converter_q_mvar, strict=True)
    rows = [{"name": name, "p_mw": p, "q_mvar": q} for name, p, q in powers]
    setpoints = {"periods": [{"converters": rows}]}
    run = srgopt.simulate(scenario, setpoints, bus=2, step_mw=1, duration_s=1.2)
    change = run.traces.iloc[-1] - run.traces.iloc[0]
    case = OperatingCase(scenario, load_error=np.array([0, change["p_mw"].sum() / 100, 0]))
    after = settle(case, before, hold_forms(scenario))
    assert after.frequency_hz - 50 == pytest.approx(change["frequency_hz"].mean(), rel=0.04)
    moved = after.point.converter_p_mw - before.converter_p_mw
    assert moved == pytest.approx(change["p_mw"].to_numpy(), abs=0.015)


def test_the_reachable_set_holds_every_corner_and_is_not_much_wider():
    scenario, box = island(), Uncertainty(load=0.05, shortfall=0.1)
    point, holds = dispatched(scenario), hold_forms(scenario)
    found, states = reach(OperatingCase(scenario), point, holds, box), []
    for loads, short in product(product((-0.05, 0.05), repeat=2), product((0, 0.1), repeat=2)):
        case = OperatingCase(scenario, None, np.array([0, *loads]), np.array([0, 0, *short]))
        states.append(settle(case, point, holds))
    rows, radii = np.array([x.coordinates for x in states]), np.abs(found.generators).sum(axis=2)
    assert found.bounded and np.all(np.abs(rows - found.centre) <= radii + 1e-12)
    assert np.all(2 * radii[:, 0] < 1.25 * np.ptp(rows[..., 0], axis=0))
    hz = [state.frequency_hz for state in states]
    assert frequency_range(scenario, point, box) == pytest.approx((min(hz), max(hz)))


def test_the_dispatch_leaves_each_plant_room_for_its_share():
    scenario = island(load_mw=130, contingency=[{"name": "wind", "converter": "c4"}])
    plan = srgopt.plan(scenario, "none")
    (after,) = plan.periods[0].outages
    currents = np.hypot(*after.point.coordinates(scenario)[:3, :2].T)
    assert not after.broken_limits and currents.max() <= 1 + 1e-6
    assert plan.cost > srgopt.plan(replace(scenario, contingencies=()), "none").cost + 50
    assert 49.5 < plan.outages.frequency_hz[0] < 49.8


def test_an_island_cannot_lose_its_last_forming_plant_nor_settle_with_no_droop():
    scenario = island([PLANTS[0], PLANTS[3]], contingency=[{"name": "x", "converter": "c1"}])
    assert list(outages_of(scenario).uncovered.values()) == ["takes the last source"]
    scenario = island([PLANTS[0] | {"control": {"damping": 0}}, PLANTS[3]])
    point = power_flow(scenario, [0, 30], [0, 0])
    with pytest.raises(srgopt.SolverError, match="no plant with a droop"):
        settle(OperatingCase(scenario, load_error=0.01), point, hold_forms(scenario))
