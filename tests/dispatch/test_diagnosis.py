"""What the dispatch says when it has no answer, or no time."""

import pytest

from srgopt.dispatch import decomposition as search
from srgopt.dispatch.problem import Period, Problem
from srgopt.dispatch.solve import solve
from srgopt.dispatch.solvers import nlp
from srgopt.dispatch.solvers.exact import Clock
from tests.builders import make_network, make_scenario
from tests.dispatch.cases import box, copper_plate, region_set
from tests.dispatch.test_horizon import day


def alone(scenario, **period):
    return Problem((Period(scenario, **period),))


CONGESTED = make_network([1, (2, 50, 0)], [(1, 2, 0, 1e-3, 0, 30)])
SMALL = [(1, 40, 50)]


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (alone(copper_plate([2], load_mw=700)), ["demand cannot be met", "100 MW short"]),
        (
            alone(make_scenario(CONGESTED)),
            ["20 MW of demand", "bus 2", "rating of branch 1 (1 to 2)"],
        ),
        (
            alone(copper_plate([2], SMALL), pool=(region_set(c1=box(0, 0.45)),)),
            ["15 MW of demand", "stability of c1", "p_max of generator 1"],
        ),
        (
            alone(copper_plate([{"bus": 2, "p_min_mw": 90}], load_mw=60)),
            ["30 MW cannot be absorbed", "p_min of c1"],
        ),
        (alone(copper_plate([2]), pool=()), ["no set of regions"]),
        (
            alone(copper_plate([2], stability={}), pool=(region_set(c1=box(0, 0.01)),)),
            ["clearance"],
        ),
        (alone(copper_plate([2]), pool=(region_set(c1=box(-0.5, -0.2)),)), ["own limits"]),
        (day(copper_plate([2]), [100, 900]), ["period 2", "300 MW short"]),
        (
            day(
                copper_plate([{"bus": 2, "ramp_mw_per_hour": 10, "initial_p_mw": 0}], SMALL),
                [40, 85],
            ),
            ["25 MW of demand", "period 2", "ramp of c1"],
        ),
    ],
)
def test_the_cause_is_named(problem, words):
    dispatch = solve(problem)
    assert (dispatch.status, dispatch.periods) == ("infeasible", ())
    assert [word for word in words if word not in dispatch.message] == [], dispatch.message


def test_a_solver_that_gives_up_is_not_infeasibility(monkeypatch):
    monkeypatch.setattr(nlp, "_ITERATIONS", 1)
    monkeypatch.setattr(nlp, "_HASTY_ITERATIONS", 1)
    dispatch = solve(alone(make_scenario()))
    assert dispatch.status == "failed"
    assert "iterations" in dispatch.message


def test_at_the_time_limit_the_best_dispatch_comes_with_its_gap():
    pool = region_set(c1=box(0, 0.2)), region_set(c1=box(0, 0.3))

    class UntilTheFirstAnswer(Clock):
        @property
        def left_s(self):
            return 0.0 if running and running[0].best else 60.0

    running = []
    running.append(
        search.Search(alone(make_scenario(converters=[2]), pool=pool), UntilTheFirstAnswer(0))
    )
    dispatch = running[0].run()
    assert (dispatch.status, dispatch.periods[0].chosen) == ("solved", 1)
    assert "time limit" in dispatch.message
    assert 0 <= dispatch.gap < 0.1
