"""Many unlinked periods: a sample is searched, and blocks are kept, shared out and joined."""

import json
from dataclasses import replace

import numpy as np
import pytest

import srgopt
from srgopt.certification.certificate import establish
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.regions import seed_regions
from srgopt.dispatch.problem import Period, Problem
from srgopt.dispatch.solve import solve
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.report import describe
from srgopt.search.likeness import blocks
from srgopt.search.load_levels import LoadLevels
from srgopt.search.periods import Periods
from srgopt.search.study import Study
from srgopt.studies.plan import blocks as planning
from tests.studies.horizons import PEAKER, WIND, assert_certified, over, rightmost, weak_grid

RANDOM = np.random.default_rng(3)
LOADS, WINDS = RANDOM.uniform(0.9, 1.2, 30), RANDOM.uniform(85, 130, 30)


@pytest.fixture(scope="module")
def sampled():
    said = []
    scenario = over(weak_grid(WIND, PEAKER), LOADS, wind=WINDS)
    return srgopt.plan(scenario, progress=said.append), said


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(planning, "SMALLEST", 3)
    # Editing the source while this runs would rightly void the stored results.
    monkeypatch.setattr("srgopt.studies.batch.store._code", bytes)


def plain_costs(scenario):
    periods = range(len(scenario.horizon.times))
    return [srgopt.plan(scenario.period(t), "none").cost for t in periods]


def test_periods_that_take_others_regions_are_stable_by_the_second_model(sampled):
    plan, said = sampled
    assert_certified(plan)
    assert sum("regions of like periods" in line for line in said) >= 18
    assert 0 < sum(period.before.modes.stable for period in plan.periods) < 25


def test_they_pay_little_for_it(sampled):
    plan, said = sampled
    assert [x.before.cost for x in plan.periods] == pytest.approx(plain_costs(plan.scenario))
    for period in plan.periods:
        if period.before.modes.rightmost.real_per_s < -3:
            assert period.cost <= 1.001 * period.before.cost
    offered = [t for t in range(30) if any(f"like periods in period {t + 1} (" in x for x in said)]
    dearest = max(offered, key=lambda t: plan.periods[t].cost - plan.periods[t].before.cost)
    assert plan.periods[dearest].cost < 1.05 * srgopt.plan(plan.scenario.period(dearest)).cost


def test_blocks_hold_every_period_once_and_keep_like_ones_together():
    points = np.vstack([RANDOM.normal(0, 0.1, (50, 3)), RANDOM.normal(1, 0.1, (50, 3))])
    order = RANDOM.permutation(100)
    found = blocks(points[order], 30)
    assert sorted(np.concatenate(found)) == list(range(100))
    assert all(len(rows) <= 30 and len({*(order[rows] < 50)}) == 1 for rows in found)


def test_an_interrupted_horizon_goes_on_from_its_finished_blocks(tmp_path, small_blocks):
    scenario = over(weak_grid(WIND, PEAKER), [1.0, 1.1, 1.0, 1.1], wind=[30, 130, 32, 128])

    def stop(line):
        if line.startswith("2 of 4"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        srgopt.plan(scenario, resume=tmp_path, jobs=0, progress=stop)
    late = srgopt.plan(scenario, resume=tmp_path, jobs=0, time_limit_s=1e-9)
    assert late.status == "failed" and "2 of 4 periods were planned" in late.message
    said = []
    plan = srgopt.plan(scenario, resume=tmp_path, jobs=1, progress=said.append)
    assert said[-1] == "4 of 4 periods done, 2 of them by an earlier run"
    assert_certified(plan)
    assert [period.time for period in plan.periods] == ["t0", "t1", "t2", "t3"]
    assert [x.before.cost for x in plan.periods] == pytest.approx(plain_costs(scenario))
    assert plan.cost == pytest.approx(sum(period.cost for period in plan.periods))
    again = srgopt.plan(scenario, certificate=plan.certificates, resume=tmp_path, jobs=0)
    assert again.certified and again.periods[0].envelope is not None


def test_a_changed_period_is_planned_again_and_a_failed_one_has_its_own_number(
    tmp_path, small_blocks
):
    grid, loads = weak_grid(WIND, PEAKER), [0.5, 1.0, 0.6, 1.1, 0.7, 9.0]
    failed = srgopt.plan(over(grid, loads), "none", resume=tmp_path, jobs=0)
    assert (failed.status, failed.cause, failed.periods) == ("infeasible", "demand", ())
    assert "in period 6, demand cannot be met" in failed.message
    said, mended = [], over(grid, [*loads[:5], 1.2])
    plan = srgopt.plan(mended, "none", resume=tmp_path, jobs=0, progress=said.append)
    assert said[-1] == "6 of 6 periods done, 3 of them by an earlier run"
    assert [period.cost for period in plan.periods] == pytest.approx(plain_costs(mended))


def test_periods_with_no_dispatch_are_named_and_the_others_are_planned(tmp_path, small_blocks):
    """With 128 MW that must run, the wind is unstable under any dispatch."""
    loads, wind = [1.0, 9.0, 1.0, 1.1, 1.05], [30, 30, 130, 32, 31]
    scenario = over(weak_grid(WIND | {"p_min_mw": 128}, PEAKER), loads, wind=wind)
    failed = srgopt.plan(scenario, resume=tmp_path / "kept", jobs=0)
    assert (failed.exit_code, failed.periods) == (3, ())
    assert [(x.number, x.cause) for x in failed.unplanned] == [(2, "demand"), (3, "certificate")]
    said = []
    plan = srgopt.plan(
        scenario, resume=tmp_path / "kept", jobs=0, skip_infeasible=True, progress=said.append
    )
    assert said[-1] == "5 of 5 periods done, 5 of them by an earlier run"
    assert (plan.exit_code, plan.certified, plan.unplanned) == (4, False, failed.unplanned)
    assert list(plan.converters.query("name == 'wind'").period) == [1, 4, 5]
    for period in plan.periods:
        assert period.certified
        assert rightmost(scenario.period(period.number - 1), period.point) < -0.5
    srgopt.save(plan, tmp_path)
    for name, numbers in ("periods", "145"), ("unplanned", "23"):
        lines = (tmp_path / f"{name}.csv").read_text().splitlines()[1:]
        assert [line[0] for line in lines] == list(numbers)


def test_a_period_that_no_stored_certificate_serves_does_not_stop_its_block():
    grid = weak_grid(WIND | {"p_min_mw": 128}, PEAKER)
    stored = srgopt.plan(over(grid, [1.0], wind=[30])).certificates
    scenario = over(grid, [1.0, 1.0, 1.01], wind=[30, 130, 30])
    plan = srgopt.plan(scenario, certificate=stored, skip_infeasible=True)
    assert [x.number for x in plan.unplanned] == [2]
    assert [(x.number, x.certified) for x in plan.periods] == [(1, True), (3, True)]


def test_linked_periods_cannot_be_skipped():
    slow = weak_grid(WIND | {"ramp_mw_per_hour": 5}, PEAKER)
    with pytest.raises(srgopt.InputError, match="only be skipped"):
        srgopt.plan(over(slow, [1.0, 1.0]), skip_infeasible=True)


def test_every_certificate_passes_a_direct_check_at_the_load_of_each_of_its_periods(sampled):
    plan, _ = sampled
    for period in plan.periods:
        certificate, study = plan.certificates[period.certificate], Study(period.scenario)
        assert study.recheck(certificate).separation is not None


def test_a_check_is_not_carried_to_a_load_at_which_the_regions_are_unstable():
    scenario = over(weak_grid(WIND, PEAKER), [1.6, 1.6 + 1e-7, 0.2])
    periods, first = Periods(Study(scenario)), srgopt.plan(scenario.period(0))
    assert rightmost(scenario.period(2), first.periods[0].point) > -0.5
    levels = LoadLevels(periods)
    levels.learn(0, first.certificates[0])
    checked, carried = levels.held(0), levels.held(1)
    assert carried.own.separation is checked.own.separation
    assert 0 < carried.load_margin < checked.load_margin
    with pytest.raises(NotCertifiedError):
        levels.held(2)


def test_the_dense_method_agrees_with_the_general_one_and_leaves_infeasibility_to_it():
    base = srgopt.load_scenario("ieee39-mixed")
    start = solve(Problem((Period(base),))).periods[0].point
    for scale in 0.7, 0.9, 1.13:
        problem = Problem((Period(base.with_settings(load_scale=scale), start=start),))
        general, dense = solve(problem), solve(replace(problem, routine=True, hasty=scale < 1))
        assert (dense.status, general.status) == ("solved" if scale < 1 else "infeasible",) * 2
        assert dense.cost == pytest.approx(general.cost, rel=1e-7)
        for one, other in zip(dense.periods, general.periods, strict=True):
            assert one.price_per_mwh == pytest.approx(other.price_per_mwh, abs=1e-3)


def test_linked_periods_are_never_split(small_blocks):
    slow = weak_grid(WIND | {"ramp_mw_per_hour": 5}, PEAKER)
    plan = srgopt.plan(over(slow, [1.0] * 4, wind=[10, 100, 10, 100]), "none")
    assert plan.converters.query("name == 'wind'").p_mw.max() == pytest.approx(15, abs=1e-3)


def test_a_stable_point_outside_the_regions_does_not_stand_for_their_anchor():
    model = SmallSignalModel(weak_grid(WIND))
    stable, unstable = np.array([[[0.1, 0.0, 1.0, 0.0]], [[0.98, 0.0, 0.95, 0.0]]])
    assert find_modes(model, stable).stable and not find_modes(model, unstable).stable
    (region,) = seed_regions(model, unstable[None], windows=True)
    with pytest.raises(NotCertifiedError, match="the anchor has a mode"):
        establish([model], {"wind": region}, unstable)


def test_the_files_have_every_period_and_the_page_has_spans(sampled, tmp_path, monkeypatch):
    monkeypatch.setattr("srgopt.report.results.records.MOST_HELD", 0)
    short, _ = sampled
    scenario = over(short.scenario, np.tile(LOADS, 8), wind=np.tile(WINDS, 8))
    plan = replace(short, scenario=scenario, periods=short.periods * 8)
    (tmp_path / "stale.csv").touch()
    (tmp_path / "plan.json").write_text('{"x": "%s",\n "files": ["stale.csv"]\n}' % ("x" * 2**21))
    srgopt.save(plan, tmp_path)
    assert not (tmp_path / "stale.csv").exists()
    assert len(json.loads((tmp_path / "plan.json").read_text())["periods"]) == 240
    assert len(srgopt.read_certificates(tmp_path / "plan.json")) == len(plan.certificates)
    assert len((tmp_path / "buses.csv").read_text().splitlines()) == 1 + 3 * 240
    table = describe(plan).sections["periods"].blocks[1]
    assert [row["number"] for row in table.rows[:2]] == ["1-24", "25-48"]
    assert sum(row["cost"] for row in table.rows) == pytest.approx(8 * short.cost)
