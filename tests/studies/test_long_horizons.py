"""Many unlinked periods: a sample is searched, and blocks are kept, shared out and joined."""

import numpy as np
import pytest

import srgopt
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
    plan, _ = sampled
    assert [x.before.cost for x in plan.periods] == pytest.approx(plain_costs(plan.scenario))
    for period in plan.periods:
        if period.before.modes.rightmost.real_per_s < -3:
            assert period.cost <= 1.001 * period.before.cost
    dearest = np.argmax([period.cost - period.before.cost for period in plan.periods])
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
