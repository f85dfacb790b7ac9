"""Pools, pieces, charts, clearance and plant states, against enumeration and sums by hand."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from srgopt.certification.region import Region, RegionSet
from srgopt.dispatch.constraints.clearance import usable
from srgopt.dispatch.problem import Period, Problem, SolverOptions
from srgopt.dispatch.solve import solve
from srgopt.formats.scenario import load_scenario
from srgopt.geometry.polygon import LIMIT, Polygon
from srgopt.geometry.presolve import presolve
from srgopt.system.errors import InputError
from srgopt.system.network import PolynomialCost
from srgopt.system.point import Configuration
from tests.builders import make_network, make_scenario, random_scenario
from tests.dispatch.cases import NO_CLEARANCE, STABILITY, around, box, copper_plate, one, region_set


def test_a_stability_edge_binds_with_its_clearance_frequency_and_price():
    answer = one(copper_plate([2], stability={}), pool=(region_set(c1=box(-0.5, 0.5)),))
    assert answer.point.converter_p_mw[0] == pytest.approx(49)
    (binding,) = [b for b in answer.bindings if b.limit != "bus voltage"]
    assert (binding.converter, binding.limit, binding.hz) == ("c1", "stability", 14.0)
    assert binding.price == pytest.approx((50 - 10) * 100, rel=1e-5)


@pytest.mark.parametrize(
    ("limit", "field", "band"),
    [("voltage band", "vm_pu", (0.9, 1.0)), ("angle window", "va_degree", (-9.0, -1.0))],
)
def test_the_prices_of_bands_match_finite_differences(limit, field, band):
    # A window binds only beside another, so a second plant stands on the reference bus.
    scenario = make_scenario(
        converters=[2, {"bus": 1, "replaces_generators": False, "cost_per_mwh": 90}]
    )
    width, other = 0.3 if field == "vm_pu" else 0.9, Region((box(-1, 1),), (0.5, 1.5), (0.0, 0.0))

    def answer(more):
        region = Region((box(-1, width),), (0.9, 1.1))
        region = replace(region, **{field: (band[0], band[1] + more)})
        return one(scenario, pool=(RegionSet({"c1": region, "c2": other}, Configuration()),))

    price = next(b.price for b in answer(0).bindings if b.limit == limit)
    assert price == pytest.approx((answer(-1e-3).cost - answer(1e-3).cost) / 2e-3, rel=1e-3)


def test_an_edge_on_the_plants_own_limit_leaves_it_the_whole_price():
    scenario = copper_plate([{"bus": 2, "cost_per_mwh": 80}], stability={})
    answer = one(scenario, pool=(region_set(c1=box(0, 1, edge=LIMIT)),))
    prices = {b.limit: b.price for b in answer.bindings if b.price > 0.01}
    assert prices == pytest.approx({"p_min": 30}, rel=1e-5)


def test_clearance_of_bands_and_windows():
    scenario = make_scenario(converters=[2, {"bus": 1, "replaces_generators": False}])
    region = Region((box(0, 0.5),), (0.95, 1.1), (-1.0, 0.1))
    inner = usable(region, scenario.ports[0], scenario.stability)
    assert (*inner.vm_pu, *inner.va_degree) == pytest.approx((0.953, 1.1, -0.75, -0.15))
    assert usable(region, scenario.ports[1], scenario.stability).va_degree == (-1.0, 0.1)
    assert (
        usable(replace(region, va_degree=(0.0, 0.4)), scenario.ports[0], scenario.stability) is None
    )
    assert (
        usable(replace(region, vm_pu=(1.0, 1.005)), scenario.ports[0], scenario.stability) is None
    )
    assert (
        usable(replace(region, polygons=(box(0, 0.015),)), scenario.ports[0], scenario.stability)
        is None
    )


def test_the_gap_between_two_pieces_is_not_used():
    pool = (region_set(c1=[box(0.7, 0.9), box(0.0, 0.3)]),)
    assert one(copper_plate([2], load_mw=60), pool=pool).point.converter_p_mw[0] == pytest.approx(
        30
    )


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_sets_are_not_mixed(solver):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    scenario = copper_plate([2, {"bus": 2, "cost_per_mwh": 20}], load_mw=200)
    pool = region_set(c1=box(0, 0.1), c2=box(0, 0.8)), region_set(c1=box(0, 0.7), c2=box(0, 0.1))
    answer = one(scenario, {"options": SolverOptions(mip_solver=solver)}, pool=pool)
    assert (answer.chosen, answer.cost) == (1, pytest.approx(700 + 200 + 120 * 50))


@pytest.mark.parametrize("seed", range(4))
def test_narrow_sets_far_from_the_start_are_not_lost(seed):
    rng = np.random.default_rng(seed)
    scenario = random_scenario(seed) if seed else load_scenario("ieee14-gfl")
    points = []
    for _ in range(4):
        plants = tuple(
            plant.model_copy(update={"p_max_mw": plant.p_max_mw * rng.uniform(0.05, 0.9)})
            for plant in scenario.converters
        )
        points.append(one(replace(scenario, converters=plants)).point)
    pool = tuple(around(scenario, point) for point in points)
    costs = [one(scenario, pool=(s,), start=p).cost for s, p in zip(pool, points, strict=True)]
    answer = one(scenario, pool=pool, start=points[np.argmax(costs)])
    assert answer.cost == pytest.approx(min(costs), rel=1e-6)
    taken = pool[answer.chosen].regions
    inner = {
        name: usable(taken[name], scenario.ports[k], scenario.stability)
        for k, name in enumerate(taken)
    }
    rows = answer.point.coordinates(scenario)
    assert RegionSet(inner, Configuration()).contains(list(inner), rows, 1e-7)


def test_a_set_that_only_the_ac_model_rejects_is_passed_over():
    fixed = {"bus": 1, "replaces_generators": False, "cost_per_mwh": 90}
    scenario = make_scenario(converters=[2, fixed], stability=NO_CLEARANCE)
    beside = Region((box(-1, 1),), (0.9, 1.1), (0.0, 0.0))
    impossible = Region((box(0.44, 0.45),), (0.9, 1.1), (0.3, 0.4))
    pool = (
        RegionSet({"c1": impossible, "c2": beside}, Configuration()),
        region_set(c1=box(0, 0.1), c2=box(-1, 1)),
    )
    assert one(scenario, pool=pool).chosen == 1


def wedges(rng):
    """All but a random corner of the plane, as two overlapping polygons."""
    corner, turn = rng.uniform([0.1, -0.3], [0.5, 0.3]), rng.uniform(-0.8, 0.8)
    normals = [np.array([np.cos(turn + side), np.sin(turn + side)]) for side in (-0.7, 0.7)]
    return [box(-1, 1).clip(normal, normal @ corner, STABILITY) for normal in normals]


@pytest.mark.parametrize("seed", range(3))
def test_the_presolved_model_the_literal_model_and_enumeration_agree(seed):
    rng = np.random.default_rng(seed)
    case = make_network([1, (2, 90, 20), (3, 80, 10)], [(1, 2, 0.03, 0.15), (2, 3, 0.04, 0.2)])
    scenario = make_scenario(case, [2, 3], stability=NO_CLEARANCE)
    unions = {name: [wedges(rng) for _ in range(2)] for name in ("c1", "c2")}
    costs = []
    for a, b, c, d in itertools.product(*unions["c1"], *unions["c2"]):
        single = {"c1": [[a], [b]], "c2": [[c], [d]]}
        dispatch = solve(Problem((Period(scenario, unions=single),)))
        costs += [dispatch.cost] if dispatch.periods else []
    presolved = region_set(**{name: list(presolve(u)) for name, u in unions.items()})
    assert max(costs) > 1.01 * min(costs)
    assert one(scenario, unions=unions).cost == pytest.approx(min(costs), rel=1e-5)
    assert one(scenario, pool=(presolved,)).cost == pytest.approx(min(costs), rel=1e-5)


def test_a_chart_that_is_not_convex():
    notched = [(0, -40), (80, -40), (80, -20), (30, -20), (30, 20), (70, 20), (70, 40), (0, 40)]
    for q_min, p_mw in ((-30, 80), (-10, 70)):
        answer = one(copper_plate([{"bus": 2, "capability": [notched], "q_min_mvar": q_min}]))
        assert answer.point.converter_p_mw[0] == pytest.approx(p_mw)
        assert {b.limit: b.price for b in answer.bindings}["capability"] == pytest.approx(
            40, rel=1e-4
        )


@pytest.mark.parametrize(("price", "choice", "cost"), [(1000, "gfm", 2800), (3000, "base", 3800)])
def test_an_option_is_bought_if_it_beats_curtailment(price, choice, cost):
    option = {"name": "gfm", "model": "gfm", "cost_per_hour": price}
    scenario, forming = (
        copper_plate([{"bus": 2, "option": [option]}]),
        Configuration.of({"c1": "gfm"}),
    )
    pool = region_set(c1=box(0, 0.3)), region_set(forming, c1=box(0, 0.8))
    answer = one(scenario, pool=pool)
    assert (answer.point.configuration.choice("c1"), answer.cost) == (choice, pytest.approx(cost))
    assert one(scenario, pool=pool, configuration=forming).chosen == 1


def test_a_set_without_a_plant_switches_it_off():
    chart = [[(10, -30), (60, -30), (60, 30), (10, 30)]]
    weak = {"bus": 2, "can_disconnect": True, "disconnect_cost_per_hour": 70, "capability": chart}
    off = Configuration.of({"c2": "off"})
    pool = region_set(c1=box(0, 0.2), c2=box(0, 0.2)), region_set(off, c1=box(0, 0.9))
    answer = one(copper_plate([2, weak]), pool=pool)
    assert (answer.point.configuration, answer.cost) == (off, pytest.approx(900 + 500 + 70))


@pytest.mark.parametrize("seed", range(3))
def test_switching_agrees_with_enumeration(seed):
    rng = np.random.default_rng(seed)
    units = [(1, 500, 60)] + [
        {
            "bus": bus,
            "p_min_mw": 30,
            "p_max_mw": 70,
            "q_max_mvar": np.inf,
            "cost": PolynomialCost((rng.uniform(0, 1500), 20, 0.1)),
        }
        for bus in (2, 3)
    ]
    case = make_network([1, (2, 60, 20), (3, 50, 10)], [(1, 2), (2, 3)], units)
    plant = {"bus": 3, "replaces_generators": False, "p_min_mw": 20, "p_max_mw": 40}
    plant |= {"can_disconnect": True, "running_cost_per_hour": rng.uniform(500, 2000)}
    rules = [{"bus": bus, "can_disconnect": True, "disconnect_cost_per_hour": 50} for bus in (2, 3)]
    scenario = make_scenario(case, [plant], generator=rules)
    costs = [
        one(scenario, configuration=Configuration.of({"c1": state}, stopped)).cost
        for state in ("base", "off")
        for stopped in ((), (2,), (3,), (2, 3))
    ]
    assert one(scenario).cost == pytest.approx(min(costs), rel=1e-6)


@pytest.mark.parametrize(
    ("period", "cause"),
    [
        ({"configuration": Configuration.of({"c1": "off"})}, "does not offer"),
        ({"configuration": Configuration.of({}, [1])}, "does not let it be switched off"),
        ({"pool": (region_set(other=Polygon.around(1, 4)),)}, "no region"),
    ],
)
def test_what_the_scenario_does_not_offer_is_refused(period, cause):
    with pytest.raises(InputError, match=cause):
        solve(Problem((Period(copper_plate([2]), **period),)))
