"""The main job, against reference costs and a second implementation's eigenvalues."""

from dataclasses import replace

import numpy as np
import pytest

from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.regions import certify_around
from srgopt.formats.scenario import load_scenario
from srgopt.powerflow.limits import violations
from srgopt.search.study import Study
from srgopt.studies.check.run import check
from srgopt.studies.plan.run import plan
from srgopt.system.errors import InputError
from srgopt.system.settings import Contingency
from tests.builders import make_network, make_scenario
from tests.reference import Reference, draw
from tests.stressed import stressed_scenario
from tests.studies.horizons import PEAKER, WIND, weak_grid


def with_stability(scenario, **changes):
    return replace(scenario, stability=scenario.stability.model_copy(update=changes))


def weak_pair(converter=None, **tables):
    """A cheap plant that exports over two parallel lines, and oscillates at full power."""
    lines = [(1, 2, 0.01, 0.1), (1, 2, 0.01, 0.1), (2, 3, 0.02, 0.18)]
    case = make_network([(1, 300, 20), (2, 5, 1), 3], lines, [(1, 600, 80)])
    plant = {"bus": 3, "rating_mva": 160, "control": {"pll_hz": 30}} | (converter or {})
    return make_scenario(case, [plant], infinite_bus=1, **tables)


@pytest.mark.parametrize(
    ("name", "plain", "growth", "best_stable"),
    [
        ("ieee14-gfl", 2061.18, 19.95 + 87.55j, 4423.86),
        ("ieee14-mixed", 4576.39, 22.52 + 119.75j, 6439.42),
        ("ieee39-mixed", 101780.55, 4.39 + 63.06j, 115049.4),
    ],
)
def test_the_plan_is_certified_and_near_the_best_stable_cost(name, plain, growth, best_stable):
    result = plan(name)
    (period,), (certificate,), scenario = result.periods, result.certificates, result.scenario
    assert (result.exit_code, period.certified, period.broken_limits) == (0, True, ())
    assert violations(scenario, period.point).residual_pu < 1e-6
    assert result.unconstrained_cost == pytest.approx(plain, rel=1e-5)
    assert period.before.modes.values[0] == pytest.approx(growth, abs=0.1)
    assert best_stable < result.cost < 1.05 * best_stable
    assert {
        b.hz is not None for b in period.bindings if b.limit in ("stability", "angle window")
    } == {True}

    reference, rng = Reference(scenario), np.random.default_rng(0)
    coordinates = period.point.coordinates(scenario)
    assert reference.rightmost(coordinates) == pytest.approx(period.modes.values[0].real, abs=0.01)
    for _ in range(20):
        assert reference.rightmost(draw(certificate.regions, rng, corner=True)) < -0.5
    for row, region in zip(coordinates, certificate.regions.values(), strict=True):
        for angle in np.radians(np.arange(0, 360, 15)):
            moved = row + np.array([0.01 * np.cos(angle), 0.01 * np.sin(angle), 0, 0])
            own_limit = np.hypot(*moved[:2]) > 1 or not 0 <= moved[0] * row[2] <= 1
            assert own_limit or region.contains(moved, 1e-7)
        assert region.vm_pu[0] <= max(row[2] - 0.003, 0.94) + 1e-7
        assert region.vm_pu[1] >= min(row[2] + 0.003, 1.06) - 1e-7


def test_all_angles_regions_on_request():
    result = plan(with_stability(load_scenario("ieee14-mixed"), angles="all"))
    assert result.certified and result.cost < 1.05 * 6439.42
    assert {region.va_degree for region in result.certificates[0].regions.values()} == {None}


def test_a_well_damped_optimum_pays_no_premium():
    scenario = load_scenario("ieee14-mixed")
    small = [p.model_copy(update={"rating_mva": 45, "p_max_mw": 40}) for p in scenario.converters]
    result = plan(replace(scenario, converters=tuple(small)))
    assert result.certified and result.periods[0].before.modes.values[0].real < -3
    assert result.premium == 0


def test_the_plain_optimum_is_reported_as_unstable():
    result = plan("ieee14-gfl", "none")
    assert (result.exit_code, result.certified, result.stable) == (4, False, False)
    assert result.periods[0].modes.rightmost.hz == pytest.approx(13.93, abs=0.05)


def test_a_chart_that_is_not_convex_is_chosen_from():
    whole = plan(weak_pair()).periods[0].point.converter_p_mw[0]
    low = [(0, -80), (0.6 * whole, -80), (0.6 * whole, 80), (0, 80)]
    high = [(1.15 * whole, -80), (160, -80), (160, 80), (1.15 * whole, 80)]
    result = plan(weak_pair({"capability": [low, high]}))
    assert result.certified
    assert result.periods[0].point.converter_p_mw[0] == pytest.approx(0.6 * whole, abs=1e-3)


def test_the_regions_hold_after_an_outage_and_a_split_is_reported():
    outages = (Contingency(name="one circuit", branch=1), Contingency(name="spur", branch=3))
    scenario = replace(weak_pair(), contingencies=outages)
    result, intact = plan(scenario), plan(weak_pair())
    circuit, spur = result.periods[0].outages
    assert result.certified and result.cost > intact.cost
    assert (spur.status, circuit.status, circuit.in_regions) == (
        "splits the network",
        "solved",
        True,
    )
    assert any("spur" in note for note in result.notes)
    after, rng = scenario.after(outages[0]), np.random.default_rng(0)
    assert violations(after, circuit.point) == (pytest.approx(0, abs=1e-6), ())
    for case in (scenario, after):
        points = (draw(result.certificates[0].regions, rng, corner=True) for _ in range(40))
        assert max(map(Reference(case).rightmost, points)) < -0.5
    with pytest.raises(InputError, match="one circuit"):
        plan(scenario, certificate=intact.certificates)


@pytest.mark.parametrize(("seed", "branch"), [(109, 2), (146, 2), (234, 1)])
def test_the_state_after_an_outage_is_the_one_that_the_grid_reaches(seed, branch):
    """In these, the optimum with no limit on the swing lies past the nose of the voltage curve."""
    outages = (Contingency(name="line", branch=branch),)
    result = plan(replace(stressed_scenario(seed), contingencies=outages), method="none")
    assert result.status == "solved", result.message
    period = result.periods[0]
    assert "outage swing" in {each.limit for each in period.bindings}
    found = violations(result.scenario.after(outages[0]), period.outages[0].point)
    assert (found.breaches, found.residual_pu) == ((), pytest.approx(0, abs=1e-8))


def test_the_three_ways_to_have_no_plan_are_told_apart():
    results = [
        plan(weak_pair().with_settings(load_scale=5)),
        plan(weak_pair({"p_min_mw": 150})),
        plan(weak_pair(), time_limit_s=1e-9),
    ]
    found = [(result.cause, result.exit_code, result.periods) for result in results]
    assert found == [("demand", 3, ()), ("certificate", 3, ()), ("solver", 5, ())]
    assert "MW" in results[0].message and "does not prove" in results[1].message


def test_a_plan_with_every_converter_off_is_certified_and_can_be_checked():
    dear = WIND | {"cost_per_mwh": 500, "p_min_mw": 20, "can_disconnect": True}
    result = plan(weak_grid(dear))
    assert result.periods[0].point.configuration.choice("wind") == "off"
    checked = check(result.scenario, result)
    assert (result.exit_code, checked.exit_code, checked.findings[0].rooms) == (0, 0, ())


def test_a_stored_certificate_gives_the_result_its_own_method():
    scenario = weak_grid(PEAKER)
    first = plan(scenario, "uniform")
    again = plan(scenario, certificate=first.certificates), check(scenario, first)
    assert [(each.method, each.certified) for each in again] == [("uniform", True)] * 2


@pytest.mark.parametrize("seed", [10, 17])
def test_the_search_gets_past_a_plants_own_limit_and_a_local_minimum(seed):
    assert plan(stressed_scenario(seed)).certified


def test_a_search_that_backoff_does_not_help_retreats_to_lower_currents(monkeypatch):
    def only_at_low_current(models, states, **options):
        if states[..., 0].max() > 0.35:
            raise NotCertifiedError("no discs separate the converters from the network")
        return certify_around(models, states, **options)

    monkeypatch.setattr("srgopt.search.angles.certify_around", only_at_low_current)
    result = plan(weak_pair())
    coordinates = result.periods[0].point.coordinates(result.scenario)
    assert result.certified
    assert coordinates[0, 0] > 0.29
    assert Reference(result.scenario).rightmost(coordinates) < -0.5


def test_all_single_outages_cost_what_listing_them_does():
    listed = tuple(Contingency(name=str(row), branch=row) for row in (1, 2, 3))
    result = plan(with_stability(weak_pair(), all_branch_outages=True))
    assert [each.status for each in result.periods[0].outages].count("solved") == 2
    assert result.certified
    assert result.cost == pytest.approx(plan(replace(weak_pair(), contingencies=listed)).cost)


def test_a_search_cut_short_returns_its_best_verified_plan_with_a_gap(monkeypatch):
    lines = []
    monkeypatch.setattr(Study, "expired", lambda _: any("Certifying" in line for line in lines))
    result = plan(weak_pair(), progress=lines.append)
    assert result.certified
    assert result.gap == pytest.approx(result.premium / result.cost)
