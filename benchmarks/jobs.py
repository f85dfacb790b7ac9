"""One measurement in one fresh process: `python -m benchmarks.jobs JOB SCENARIO.pickle`.

Each job does its work inside `timed`, and returns what it found. What a job does outside that,
such as judging a baseline's answer by eigenvalues, is not counted in its time or memory.
"""

import json
import pickle
import resource
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

import srgopt
from srgopt.system.arrays import Floats
from srgopt.system.scenario import Scenario

Found = dict[str, Any]
measured: Found = {}


@contextmanager
def timed(key: str = "seconds") -> Iterator[None]:
    start = time.perf_counter()
    yield
    measured[key] = time.perf_counter() - start
    measured["megabytes"] = _peak_kilobytes() / 1024


def _peak_kilobytes() -> float:
    """On Linux, `getrusage` counts the peak of the process that started this one too."""
    if (status := Path("/proc/self/status")).exists():
        return float(status.read_text(encoding="utf-8").split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _judged(scenario: Scenario, cost: float, coordinates: Floats) -> Found:
    from srgopt.dynamics.modal.modes import find_modes
    from srgopt.dynamics.model import SmallSignalModel

    if not scenario.converters:
        return {"cost": cost}
    return {
        "cost": cost,
        "real": find_modes(SmallSignalModel(scenario), coordinates).values[0].real,
    }


def plan(scenario: Scenario) -> Found:
    stamps = [time.perf_counter()]
    with timed():
        result = srgopt.plan(scenario, progress=lambda _: stamps.append(time.perf_counter()))
    measured["unverified"] = stamps[-1] - stamps[0]  # The last stage is the verification.
    if not result.certified:
        return {"failed": result.message or "not certified"}
    real = max(period.modes.values[0].real for period in result.periods if period.modes)
    before = result.periods[0].before
    growth = before and before.modes and before.modes.values[0].real
    return {"cost": result.cost, "real": real, "plain": result.unconstrained_cost, "growth": growth}


def baseline(name: str, **options: bool) -> Callable[[Scenario], Found]:
    def job(scenario: Scenario) -> Found:
        with timed():
            found = getattr(import_module("benchmarks.baselines"), name)(scenario, **options)
        if found is None:
            return {"failed": "did not converge"}
        if isinstance(found, tuple):
            return _judged(scenario, *found)
        return _judged(scenario, found.cost, found.point.coordinates(scenario))

    return job


def warm(name: str) -> Callable[[Scenario], Found]:
    """A baseline's quickest of three runs, which leaves its imports out."""

    def job(scenario: Scenario) -> Found:
        runs = [baseline(name)(scenario) | measured for _ in range(3)]
        measured.update(min(runs, key=lambda run: run["seconds"]))
        return runs[-1]

    return job


def certify(scenario: Scenario) -> Found:
    with timed():
        return {"share": srgopt.certify(scenario).share}


def sweep(scenario: Scenario) -> Found:
    """Theorem 1's direct test at each point of a lattice of 0.05 pu over the half disc."""
    from srgopt.dynamics.model import SmallSignalModel
    from srgopt.srg import disc, separated

    with timed():
        model, s = SmallSignalModel(scenario), 2j * np.pi * np.geomspace(0.01, 1000, 200)
        around = disc(np.linalg.inv(model.grid.sequence_impedance(s)))
        axis = np.linspace(-1, 1, 41)
        points = np.array([(d, q, 1.0) for d in axis[20:] for q in axis if np.hypot(d, q) <= 1])
        passed = sum(
            bool(separated([device.admittance(point, s)[0]], around).all())
            for device in model.devices
            for point in points
        )
    return {"points": len(points) * len(model.devices), "passed": passed}


def studies(scenario: Scenario) -> Found:
    """One plan, a day of 24 periods, and what-ifs that keep the certificate, in a warm process."""
    day = srgopt.load_scenario("ieee14-day").horizon
    changes = [{"name": f"load {scale}", "load_scale": scale} for scale in (1.005, 1.01, 1.02)]
    srgopt.plan(scenario)
    with timed("plan"):
        srgopt.plan(scenario)
    with timed("day"):
        certified = srgopt.plan(replace(scenario, horizon=day)).certified
    stamps: list[float] = []
    batch = srgopt.whatif(
        scenario, changes, jobs=0, finished=lambda _: stamps.append(time.perf_counter())
    )
    kept = [case.plan.certified and case.regions == "reused" for case in batch.cases]
    return {"whatif": float(np.diff(stamps).mean()), "all_hold": certified and all(kept)}


JOBS: dict[str, Callable[[Scenario], Found]] = {
    "plan": plan,
    "plain": baseline("plain_opf"),
    "eigenvalues": baseline("eigenvalue_opf"),
    "reduced eigenvalues": baseline("eigenvalue_opf", dense=False),
    "best stable": baseline("eigenvalue_opf", dense=False, thorough=True),
    "short circuit": baseline("short_circuit_opf"),
    "pypower": baseline("pypower_opf"),
    "pandapower": baseline("pandapower_opf"),
    "warm plain": warm("plain_opf"),
    "warm pypower": warm("pypower_opf"),
    "warm pandapower": warm("pandapower_opf"),
    "certify": certify,
    "sweep": sweep,
    "studies": studies,
}

if __name__ == "__main__":
    found = JOBS[sys.argv[1]](pickle.loads(Path(sys.argv[2]).read_bytes()))
    print("\n" + json.dumps(found | measured))
