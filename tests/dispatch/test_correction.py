"""The smallest change, on a network where it can be worked by hand."""

from dataclasses import replace

import numpy as np
import pytest

from srgopt.dispatch.constraints.correction import plant_names
from srgopt.dispatch.problem import Correction, Cuts, Period, Problem
from srgopt.dispatch.solve import solve
from srgopt.powerflow.newton import power_flow
from srgopt.powerflow.units import balancing, connected, running
from srgopt.system.errors import InputError
from srgopt.system.point import Configuration
from tests.builders import make_network, make_scenario
from tests.dispatch.cases import NO_CLEARANCE, box, one, region_set


def moved_plants(scenario, origin, point):
    """The plants whose setpoints or state differ between two points."""
    network = scenario.network

    def differs(name, unit=network.base_mva):
        return abs(getattr(point, name) - getattr(origin, name)) > 1e-5 * unit

    before, after = origin.configuration, point.configuration
    plants = differs("converter_p_mw") | differs("converter_q_mvar")
    switched = [before.choice(c.name) != after.choice(c.name) for c in scenario.converters]
    on, units = running(scenario, before), differs("generator_p_mw")
    slack_units, slack_plants = balancing(scenario, on, connected(scenario, before))
    voltages = differs("vm_pu", 1.0)
    units[slack_units] = False
    plants[slack_plants] = voltages[scenario.converter_rows[slack_plants]]
    units |= (on & voltages[network.rows(network.generators.bus)]) | (
        on != running(scenario, after)
    )
    moved = np.append(plants | np.array(switched, dtype=bool), units[network.live_generators])
    return [name for name, moves in zip(plant_names(scenario), moved, strict=True) if moves]


def system(p_max_mw=500, **first):
    case = make_network([1, (2, 200, 0)], [(1, 2, 0, 0.001)], [(1, p_max_mw, 50)])
    scenario = make_scenario(case, [{"bus": 2} | first, 2], stability=NO_CLEARANCE)
    return scenario, power_flow(scenario, [80, 80], [0, 0])


def corrected(scenario, origin, period, **rules):
    correction = Correction(origin, per_pu_voltage=1e5, **rules)
    point = one(scenario, {"correction": correction}, **period).point
    return point, moved_plants(scenario, origin, point)


EITHER = {
    "pool": (region_set(c1=box(0, 0.7), c2=box(0, 1)), region_set(c1=box(0, 1), c2=box(0, 0.5)))
}
TOTAL = {"cuts": Cuts(np.array([[[[1.0, 0, 0, 0]] * 2]]), np.array([1.3]), 1e6)}


def test_a_point_that_is_inside_stays():
    assert corrected(*system(), {"pool": (region_set(c1=box(0, 1), c2=box(0, 1)),)})[1] == []


@pytest.mark.parametrize(
    ("rules", "p_mw", "moved"),
    [
        ({}, [70, 80], ["c1"]),
        ({"weights": {"c1": 9}}, [80, 50], ["c2"]),
        ({"locked": frozenset({"c1"})}, [80, 50], ["c2"]),
        ({"max_move_mw": {"c1": 5}}, [80, 50], ["c2"]),
        ({"exclude": (frozenset({"c1"}),)}, [80, 50], ["c2"]),
        ({"locked": frozenset({"generator 1"})}, [70, 90], ["c1", "c2"]),
    ],
)
def test_weights_locks_bounds_and_alternatives(rules, p_mw, moved):
    point, names = corrected(*system(), EITHER, **rules)
    assert (point.converter_p_mw, names) == (pytest.approx(p_mw, abs=0.01), moved)


def test_a_cap_on_how_many_plants_move():
    rules = {"max_move_mw": {"c1": 20}, "weights": {"c2": 2}}
    assert corrected(*system(), TOTAL, **rules)[0].converter_p_mw == pytest.approx(
        [60, 70], abs=0.01
    )
    point, names = corrected(*system(), TOTAL, max_moved=1, **rules)
    assert (point.converter_p_mw, names) == (pytest.approx([80, 50], abs=0.01), ["c2"])


@pytest.mark.parametrize(("per_choice", "choice"), [(5, "slow"), (50, "base")])
def test_a_change_of_tuning_is_weighed_against_redispatch(per_choice, choice):
    scenario, origin = system(option=[{"name": "slow", "cost_per_hour": 0}])
    slow = region_set(Configuration.of({"c1": "slow"}), c1=box(0, 1), c2=box(0, 1))
    point, names = corrected(
        scenario, origin, {"pool": (*EITHER["pool"], slow)}, per_choice=per_choice
    )
    assert (point.configuration.choice("c1"), names) == (choice, ["c1"])


@pytest.mark.parametrize("period", [TOTAL, {"pool": (region_set(c1=box(0, 0.6), c2=box(0, 0.7)),)}])
def test_load_is_shed_only_as_the_last_resort(period):
    rules = {"allow_shedding": True, "per_shed_mw": 0.1, "max_move_pu_voltage": {"generator 1": 0}}
    rules["max_move_mvar"] = {"c1": 0, "c2": 0}
    assert corrected(*system(), period, **rules)[0].shed_mw.sum() == 0
    assert corrected(*system(60), period, **rules | {"per_shed_mw": 1000})[
        0
    ].shed_mw.sum() == pytest.approx(10, abs=0.01)


def test_locks_that_leave_no_answer_are_named():
    scenario, origin = system()
    correction = Correction(origin, locked=frozenset({"c1", "c2", "generator 1"}))
    problem = Problem((Period(scenario, **EITHER),), correction=correction)
    dispatch = solve(problem)
    assert dispatch.status == "infeasible"
    assert "c1" in dispatch.message
    with pytest.raises(InputError, match="c9: there is no such"):
        solve(replace(problem, correction=Correction(origin, locked=frozenset({"c9"}))))
