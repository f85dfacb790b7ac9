"""The parts on many periods and many outages."""

import pickle
import resource
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import srgopt
from srgopt.search.likeness import blocks, traits
from srgopt.search.study import Study
from srgopt.studies.plan.blocks import LARGEST
from srgopt.studies.plan.run import plan_study
from srgopt.system.scenario import Horizon, Scenario

Rows = Iterator[Sequence[object]]
HOURS, SAMPLED_BLOCKS = 8760, 2
PERSISTENCE = 0.95
"""Of the wind, from one hour to the next."""


def made_up_year(wind: bool) -> Scenario:
    """ieee39-mixed with 66 to 94% of its load, and perhaps 70 to 100% of its wind.

    With less wind the peak cannot be met, and with less load no stable dispatch is found.
    """
    scenario, rng = srgopt.load_scenario("ieee39-mixed"), np.random.default_rng(1)
    hours = np.arange(HOURS)
    load = 0.8 + 0.07 * np.sin(2 * np.pi * (hours - 9) / 24) + 0.01 * rng.standard_normal(HOURS)
    load += 0.04 * np.cos(2 * np.pi * hours / HOURS)

    def weather() -> np.ndarray:
        gusts = np.sqrt(1 - PERSISTENCE**2) * rng.standard_normal(HOURS)
        return np.asarray(lfilter([1], [1, -PERSISTENCE], gusts))

    shared = weather()
    available = {
        plant.name: plant.p_max_mw * (0.85 + 0.15 * np.tanh(0.6 * shared + 0.45 * weather()))
        for plant in scenario.converters
        if wind and plant.model == "gfl"
    }
    times = np.datetime64("2025-01-01T00:00") + hours.astype("timedelta64[h]")
    labels = tuple(str(each).replace("T", " ") for each in times)
    return replace(scenario, horizon=Horizon(labels, 1.0, load, available))


def year() -> Rows:
    """The whole year on all cores, with its store and its files."""
    yield "Hours", "Certified", "Certificates", "Premium", "Minutes", "Of those, files", "MB"
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        plan = srgopt.plan(made_up_year(wind=True), resume=Path(folder, ".resume"))
        planned = time.perf_counter()
        srgopt.save(plan, folder)
        end = time.perf_counter()
    if not plan.periods:
        raise SystemExit(plan.message)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    minutes = (f"{seconds / 60:.1f}" for seconds in (end - start, end - planned))
    certified = sum(period.certified for period in plan.periods)
    yield HOURS, certified, len(plan.certificates), _premium([plan]), *minutes, f"{peak:.0f}"


def year_sample() -> Rows:
    """Some of the year's own blocks, from light load to heavy, and what they imply for all."""
    yield "Profiles", "Hours", "Certificates", "Premium", "CPU s an hour", "Year on two cores, min"
    for wind in (False, True):
        plans, seconds = zip(*sampled_blocks(wind, SAMPLED_BLOCKS), strict=True)
        hours = sum(len(plan.periods) for plan in plans)
        each, count = sum(seconds) / hours, sum(len(plan.certificates) for plan in plans)
        figures = _premium(plans), f"{each:.2f}", f"{each * HOURS / 120:.0f}"
        yield "Load and wind" if wind else "Load", hours, count, *figures


def sampled_blocks(wind: bool, count: int) -> Iterator[tuple[srgopt.Plan, float]]:
    """The plan of each, and its CPU seconds, with those of packing it."""
    scenario = made_up_year(wind)
    horizon = scenario.horizon
    assert horizon is not None
    parts = sorted(blocks(traits(scenario), LARGEST), key=lambda x: horizon.load_scale[x].mean())
    for k in range(count):
        part = horizon.part(parts[int((k + 0.5) / count * len(parts))])
        start = time.process_time()
        plan = plan_study(Study(replace(scenario, horizon=part)))
        if not plan.certified:
            raise SystemExit(plan.message)
        yield pickle.loads(pickle.dumps(plan)), time.process_time() - start


def _premium(plans: Sequence[srgopt.Plan]) -> str:
    cost, plain = np.sum([(plan.cost, plan.unconstrained_cost) for plan in plans], axis=0)
    return f"{cost / plain - 1:.1%}"
