"""pandapower's limits, options and less usual elements, against hand values and its own solvers."""

import copy
import warnings

import numpy as np
import pytest

import srgopt
from srgopt.formats.case import read_case
from srgopt.powerflow.newton import power_flow
from tests.builders import make_scenario
from tests.formats.samples import refusal, saved

pp = pytest.importorskip("pandapower")
LIMITS = {"min_p_mw": 0, "max_p_mw": 200, "min_q_mvar": -100, "max_q_mvar": 100}


@pytest.fixture(scope="module")
def original():
    """Two buses at 100 kV, where 1 pu is 100 ohms, and a grid at 10 per MWh."""
    net = pp.create_empty_network(sn_mva=100, add_stdtypes=False)
    pp.create_buses(net, 2, 100, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10)
    return net


@pytest.fixture
def net(original):
    return copy.deepcopy(original)


def line(net, r_ohm, x_ohm, mva=1000, nf=0, **more):
    amps = mva / 100 / 3**0.5
    pp.create_line_from_parameters(
        net, 0, 1, 1, r_ohm, x_ohm, nf, amps, max_loading_percent=100, **more
    )


def dear_generator(net, vm_pu=None, price=50, **more):
    if vm_pu:
        net.bus.loc[1, ["min_vm_pu", "max_vm_pu"]] = vm_pu
    unit = pp.create_gen(net, 1, 0, vm_pu or 1.0, **{"controllable": True} | LIMITS | more)
    return pp.create_poly_cost(net, unit, "gen", price)


def its_own_cost(net):
    net = copy.deepcopy(net)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pp.runopp(net, numba=False)
    return net.res_cost


def assert_same_power_flow(net, case=None):
    scenario = srgopt.load_scenario(case or net)
    point = power_flow(scenario, [], [])
    pp.runpp(net, numba=False)
    live = net.res_bus.dropna()
    assert point.vm_pu[scenario.case.rows(live.index)] == pytest.approx(live.vm_pu, abs=1e-8)
    assert point.generator_p_mw[0] == pytest.approx(net.res_ext_grid.p_mw[0], abs=1e-6)
    return scenario


@pytest.mark.parametrize(("vm_pu", "cost"), [(0.95, 3700.05), (1.05, 3300.05)])
def test_a_lines_limit_is_a_current(net, vm_pu, cost):
    net.ext_grid["vm_pu"] = vm_pu
    line(net, 0, 1, mva=100)
    pp.create_load(net, 1, 150)
    dear_generator(net, vm_pu)
    plan = srgopt.plan(net)
    assert plan.cost == pytest.approx(cost, abs=0.01)
    assert plan.branches.loading.iloc[0] == pytest.approx(1)
    assert not plan.periods[0].breaches


def test_an_outage_trips_one_of_several_parallel_circuits(net):
    line(net, 0, 1, mva=50, parallel=2)
    line(net, 0, 1, mva=50)
    pp.create_load(net, 1, 160)
    dear_generator(net, 1.0)
    scenario = make_scenario(net, contingency=[{"name": "circuit", "branch": 1}])
    assert srgopt.plan(scenario).cost == pytest.approx(4000, abs=0.05)
    assert "Rows 3 to 3 are the further circuits of rows 1." in " ".join(scenario.case.notes)


def transformer(net, bus, **more):
    pp.create_transformer_from_parameters(net, 1, bus, 40, 100, 20, 0.3, 16, 18, 0.5, **more)


def test_parallel_circuits_and_a_dead_transformer_keep_the_power_flow(net):
    line(net, 3, 20, nf=900, parallel=3)
    transformer(net, pp.create_bus(net, 20), parallel=2)
    transformer(net, pp.create_bus(net, 20, in_service=False))
    pp.create_load(net, 2, 50, 10)
    assert len(assert_same_power_flow(net).case.branches) == 6


@pytest.mark.parametrize(
    "option",
    [
        {"consider_line_temperature": True},
        {"calculate_voltage_angles": False},
        {"neglect_open_switch_branches": True},
        {"trafo_model": "pi"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_stored_options_of_the_power_flow_are_applied(net, tmp_path, option):
    for _ in range(2):
        line(net, 5, 20, nf=900, temperature_degree_celsius=80, alpha=0.004)
    pp.create_switch(net, 0, 1, "l", closed=False)
    transformer(net, pp.create_bus(net, 20))
    transformer(net, 2, shift_degree=5)
    pp.create_load(net, 2, 40, 10)
    pp.set_user_pf_options(net, distributed_slack=False, **option)
    notes = " ".join(
        assert_same_power_flow(net, saved(tmp_path, "a.json", pp.to_json(net))).case.notes
    )
    assert f"applied: {next(iter(option))}" in notes
    assert "not used: distributed_slack" in notes


def test_an_extended_ward_is_a_source_behind_its_impedance(net):
    net.poly_cost["cp1_eur_per_mw"] = 20.0
    line(net, 2, 10)
    pp.create_xward(net, 1, 40, 10, 10, 5, r_ohm=0, x_ohm=20, vm_pu=1.02)
    pp.create_xward(net, 1, 9, 9, 9, 9, r_ohm=1, x_ohm=5, vm_pu=1.05, in_service=False)
    assert srgopt.plan(net).cost == pytest.approx(1005.79, abs=0.01)
    assert_same_power_flow(net)


def test_a_slack_that_is_not_controllable_keeps_its_power_unless_it_is_alone(net):
    net.ext_grid["in_service"] = False
    line(net, 1, 10)
    pp.create_load(net, 1, 50)
    slack = pp.create_gen(net, 0, 20, slack=True, controllable=False, **LIMITS)
    pp.create_poly_cost(net, slack, "gen", 20)
    assert srgopt.plan(net).periods[0].point.generator_p_mw[1] > 50
    dear_generator(net)
    assert srgopt.plan(net).cost == pytest.approx(its_own_cost(net), rel=1e-5)


def test_generators_at_one_bus_may_start_from_different_voltages_and_price_q(net):
    line(net, 5, 30)
    pp.create_load(net, 1, 60, 40)
    for vm_pu, price in ((1.01, 0.02), (1.02, 0.05)):
        cost = dear_generator(net)
        net.gen.loc[net.gen.index[-1], "vm_pu"] = vm_pu
        net.poly_cost.loc[cost, ["cq1_eur_per_mvar", "cq2_eur_per_mvar2"]] = 0.3, price
    assert srgopt.plan(net).cost == pytest.approx(its_own_cost(net), rel=1e-5)
    net.gen["controllable"] = False
    assert "bus 1: its sources hold it at both 1.01 and 1.02" in refusal(read_case, net)


@pytest.mark.parametrize("way", [1, -1])
def test_a_dc_line_agrees_with_the_power_flow_and_is_dispatched(net, way):
    line(net, 2, 10, mva=30)
    pp.create_load(net, 1, 100, 10)
    dear_generator(net)
    limits = {
        f"{side}_q_{end}_mvar": q
        for end in ("from", "to")
        for side, q in (("min", -50), ("max", 50))
    }
    pp.create_dcline(net, *[0, 1][::way], 10 * way, 2, 1, 1, 1, max_p_mw=40, **limits)
    assert_same_power_flow(net)
    pp.create_poly_cost(net, 0, "dcline", 3)
    plan = srgopt.plan(net)
    grid, unit, *ends = plan.periods[0].point.generator_p_mw
    assert ends == pytest.approx([-40, 38.2], abs=1e-4)
    # The price is on what leaves the from bus.
    assert plan.cost == pytest.approx(10 * grid + 50 * unit + 3 * (40 if way > 0 else -38.2))


@pytest.mark.parametrize(("middle", "narrowed"), [(50, False), (25, True)])
def test_a_capability_curve_gives_pandapowers_limits_or_less(net, middle, narrowed):
    import pandas as pd

    line(net, 2, 10)
    curve = {"reactive_capability_curve": True, "id_q_capability_characteristic": 4}
    dear_generator(net, max_p_mw=100, curve_style="straightLineYValues", **curve)
    points = {"p_mw": [0, 50, 100], "q_min_mvar": [-30, -30, -10], "q_max_mvar": [60, middle, 20]}
    assert "gen 0: its reactive capability curve" in refusal(read_case, net)
    net["q_capability_curve_table"] = pd.DataFrame(points | {"id_q_capability_curve": 4})
    case = read_case(net)
    assert ("narrowed" in " ".join(case.notes)) == narrowed
    for p in (0, 20, 50, 75, 100):
        low, high = case.generators.q_limits_mvar(np.array([0, p]))[:, 1]
        exact = [np.interp(p, points["p_mw"], points[key]) for key in ("q_min_mvar", "q_max_mvar")]
        assert low == pytest.approx(exact[0])
        assert high <= exact[1] + 1e-9 if narrowed else high == pytest.approx(exact[1])
