"""Many unlinked periods: a sample is searched, and blocks are kept, shared out and joined."""

import json
from dataclasses import replace

import numpy as np
import pytest

import srgopt
from srgopt.certification.certificate import establish
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.regions import seed_regions
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.report import describe
from srgopt.search.likeness import blocks
from srgopt.studies.plan import blocks as planning
from tests.studies.horizons import PEAKER, WIND, assert_certified, over, weak_grid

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


def test_the_files_have_every_period_and_the_page_has_spans(sampled, tmp_path):
    short, _ = sampled
    scenario = over(short.scenario, np.tile(LOADS, 8), wind=np.tile(WINDS, 8))
    plan = replace(short, scenario=scenario, periods=short.periods * 8)
    (tmp_path / "stale.csv").touch()
    (tmp_path / "plan.json").write_text('{"x": "%s",\n "files": ["stale.csv"]\n}' % ("x" * 2**21))
    srgopt.save(plan, tmp_path)
    assert not (tmp_path / "stale.csv").exists()
    assert len(json.loads((tmp_path / "plan.json").read_text())["periods"]) == 240
    assert len((tmp_path / "buses.csv").read_text().splitlines()) == 1 + 3 * 240
    table = describe(plan).sections["periods"].blocks[1]
    assert [row["number"] for row in table.rows[:2]] == ["1-24", "25-48"]
    assert sum(row["cost"] for row in table.rows) == pytest.approx(8 * short.cost)
