"""`min_damping_ratio` in every study, judged by the reference model's eigenvalues."""

import json

import numpy as np
import pytest

import srgopt
from srgopt.system.errors import InputError
from tests.damping import breaking, damped, least_ratio
from tests.reference import Reference, draw
from tests.scanning import SQUARE, built_in, scan_control
from tests.studies.horizons import WIND, over, weak_grid

RATIO = 0.05
RULE = {"min_damping_ratio": RATIO}


def eigenvalues(scenario, point):
    return Reference(scenario).eigenvalues(point.coordinates(scenario))


def assert_meets(plan, ratio=RATIO):
    assert plan.certified
    rng = np.random.default_rng(0)
    for period in plan.periods:
        regions = plan.certificates[period.certificate].regions
        states = [(period.scenario.after(x.outage), x.point) for x in period.outages]
        for scenario, point in [(period.scenario, period.point), *states]:
            assert not breaking(eigenvalues(scenario, point), ratio).any()
            for _ in range(8):
                modes = Reference(scenario).eigenvalues(draw(regions, rng, corner=True))
                assert not breaking(modes, ratio).any()


@pytest.fixture(scope="module")
def plain():
    return srgopt.plan(weak_grid(WIND))


def written(result, folder):
    srgopt.save(result, folder)
    page = " ".join((folder / "report.html").read_text(encoding="utf-8").split())
    return json.loads((folder / "plan.json").read_text(encoding="utf-8")), page


def test_a_plan_with_no_rule_gives_its_least_damped_mode_and_warns(plain, tmp_path):
    data, page = written(plain, tmp_path)
    mode = data["periods"][0]["least_damped_mode"]
    expected = least_ratio(eigenvalues(plain.scenario, plain.periods[0].point))
    assert mode["damping_ratio"] == pytest.approx(expected, abs=1e-5) and 0 < expected < 0.03
    assert mode["participation"]["wind"] > 0.5
    assert "under the 3% that planners usually ask for" in page


def test_a_plan_is_steered_to_the_rule_and_not_far_past_it(plain, capsys):
    plan = srgopt.plan(weak_grid(WIND, stability=RULE))
    assert_meets(plan)
    assert plan.cost > plain.cost and plan.periods[0].modes.least_damped.damping_ratio < 1.3 * RATIO
    srgopt.show(plan)
    text = " ".join(capsys.readouterr().out.split())
    assert "5% damping or more up to 40 Hz" in text and "usually ask" not in text


def test_a_horizon_with_an_outage():
    scenario = weak_grid(WIND, stability=RULE, contingency=[{"name": "line", "branch": 3}])
    assert_meets(srgopt.plan(over(scenario, [1.0, 0.8], wind=[130, 100])))


def test_check_names_the_lightly_damped_mode_and_correct_mends_it(plain):
    scenario, given = damped(plain.scenario, RATIO), plain
    checked = srgopt.check(scenario, given)
    modes = eigenvalues(scenario, checked.periods[0].point)
    assert modes.real.max() < -0.5 and least_ratio(modes) < RATIO
    assert checked.stable is False and checked.exit_code == 4
    assert "too lightly damped" in checked.findings[0].reason
    assert_meets(srgopt.correct(scenario, given, alternatives=0))


def test_a_certificate_for_the_decay_rate_alone_is_refused(plain):
    with pytest.raises(InputError, match=r"only claims that every mode decays at 0\.5 1/s"):
        srgopt.plan(damped(plain.scenario, RATIO), certificate=plain.certificates)


def test_a_whatif_may_demand_a_ratio():
    scenario = weak_grid(WIND, whatif=[{"name": "damped"} | RULE])
    (case,) = srgopt.whatif(scenario, jobs=1).cases
    assert_meets(case.plan)


def test_an_envelope():
    scenario = weak_grid(WIND | {"rating_mva": 100, "control": {"pll_hz": 30}}, stability=RULE)
    regions = srgopt.certify(scenario).certificate.regions
    reference, rng = Reference(scenario), np.random.default_rng(0)
    ratios = [
        least_ratio(reference.eigenvalues(draw(regions, rng, corner=True))) for _ in range(60)
    ]
    assert RATIO < min(ratios) < 3 * RATIO


def test_a_scanned_plant(tmp_path):
    control = scan_control(tmp_path, built_in(pll_hz=60), SQUARE, scanned_mva=100)
    plan = srgopt.plan(weak_grid(WIND | {"model": "scan", "control": control}, stability=RULE))
    assert plan.certified
    assert RATIO < least_ratio(eigenvalues(weak_grid(WIND), plan.periods[0].point)) < 3 * RATIO


@pytest.mark.parametrize(
    ("value", "cause"),
    [(5, "for 5%, write 0.05"), (1, "for 1%, write 0.01"), (-0.1, "from 0 to below 1")],
)
def test_a_ratio_that_is_no_share(value, cause):
    with pytest.raises(InputError, match=f"min_damping_ratio.*{cause}"):
        weak_grid(WIND, stability={"min_damping_ratio": value})
    with pytest.raises(InputError, match=f"min_damping_ratio.*{cause}"):
        srgopt.whatif(weak_grid(WIND, whatif=[{"name": "a", "min_damping_ratio": value}]))
