"""The parts on a year of unlinked hours."""

import json
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

import srgopt
from srgopt.search.likeness import blocks, traits
from srgopt.search.study import Study
from srgopt.studies.plan.blocks import LARGEST
from srgopt.studies.plan.run import plan_study
from srgopt.system.scenario import Horizon, Scenario

Rows = Iterator[Sequence[object]]
HOURS, LOADS = 8760, (0.55, 1.0)
PERSISTENCE = 0.95
"""Of the weather, from one hour to the next."""
INTERRUPTED_AT = 4
"""Blocks that are finished when the first run gets its Ctrl-C."""


def made_up_year() -> Scenario:
    """ieee39-mixed with a daily and a seasonal load, and each plant's wind from 0 to 100%."""
    scenario, rng = srgopt.load_scenario("ieee39-mixed"), np.random.default_rng(1)
    hours = np.arange(HOURS)

    def weather() -> np.ndarray:
        gusts = np.sqrt(1 - PERSISTENCE**2) * rng.standard_normal(HOURS)
        return np.asarray(lfilter([1], [1, -PERSISTENCE], gusts))

    load = 0.13 * np.sin(2 * np.pi * (hours - 9) / 24) + 0.07 * np.cos(2 * np.pi * hours / HOURS)
    load += 0.015 * weather()
    shared = weather()
    available = {
        plant.name: plant.p_max_mw * ndtr(0.8 * shared + 0.6 * weather())
        for plant in scenario.converters
        if plant.model == "gfl"
    }
    times = np.datetime64("2025-01-01T00:00") + hours.astype("timedelta64[h]")
    labels = tuple(str(each).replace("T", " ") for each in times)
    load = np.interp(load, (load.min(), load.max()), LOADS)
    return replace(scenario, horizon=Horizon(labels, 1.0, load, available))


def write_year(folder: Path) -> Path:
    """The year as a user's files."""
    scenario = made_up_year()
    horizon, case = scenario.horizon, Path(scenario.case.source)
    assert horizon is not None
    columns = {"time": horizon.times, "load_scale": horizon.load_scale, **horizon.available_mw}
    pd.DataFrame(columns).to_csv(folder / "year.csv", index=False)
    (folder / case.name).write_bytes(case.read_bytes())
    text = Path(scenario.source).read_text(encoding="utf-8")
    (folder / "year.toml").write_text(f'{text}\n[horizon]\nprofiles = "year.csv"\n', "utf-8")
    return folder / "year.toml"


def year() -> Rows:
    """The command on all cores, interrupted once and run again, with all its files."""
    yield "Certified", "No dispatch", "No certificate", "Premium", "Minutes", "CPU minutes", "MB"
    with tempfile.TemporaryDirectory() as name:
        out = Path(name, "out")
        command = [sys.executable, "-m", "srgopt", "plan", str(write_year(Path(name)))]
        command += ["--skip-infeasible", "--out", str(out)]
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as first:
            while first.poll() is None and len([*out.glob(".resume/[!.]*")]) < INTERRUPTED_AT:
                time.sleep(1)
            first.send_signal(signal.SIGINT)
        subprocess.run(command, stdout=subprocess.DEVNULL, check=False)
        seconds, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        plan = json.loads((out / "plan.json").read_text(encoding="utf-8"))
    causes = [each["cause"] for each in plan["unplanned"]]
    yield (
        sum(period["certified"] for period in plan["periods"]),
        causes.count("demand"),
        len(causes) - causes.count("demand"),
        f"{plan['premium'] / plan['unconstrained_cost']:.1%}",
        *(f"{each / 60:.1f}" for each in (seconds, used.ru_utime + used.ru_stime)),
        f"{used.ru_maxrss / 1024:.0f}",
    )


def year_sample() -> Rows:
    """The year's block that is nearest to its mean load and wind."""
    yield "Hours", "Certified", "Certificates", "CPU s an hour"
    scenario = made_up_year()
    assert scenario.horizon is not None
    points = traits(scenario)
    centred = points - points.mean(axis=0)
    part = min(blocks(points, LARGEST), key=lambda x: np.abs(centred[x].mean(axis=0)).sum())
    start = time.process_time()
    plan = plan_study(Study(replace(scenario, horizon=scenario.horizon.part(part))), skipping=True)
    each = (time.process_time() - start) / len(part)
    yield len(part), sum(x.certified for x in plan.periods), len(plan.certificates), f"{each:.2f}"
