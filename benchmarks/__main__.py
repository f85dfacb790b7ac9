"""Runs the benchmarks side by side and prints Markdown tables: `python -m benchmarks [PART...]`."""

import json
import math
import os
import pickle
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.horizons import year, year_sample
from benchmarks.systems import generated, pglib
from srgopt.formats.scenario import load_scenario
from srgopt.powerflow.outages import outages_of
from srgopt.system.scenario import Horizon, Scenario
from srgopt.system.settings import Uncertainty

BEST_STABLE = {
    "ieee14-gfl": 4423.86,
    "ieee14-mixed": 6439.42,
    "ieee39-mixed": 115049.4,
    "ieee118-mixed": 59828.9,
}
"""Local optima with eigenvalue constraints, from an independent implementation."""
Rows = Iterator[Sequence[object]]


def run(job: str, scenario: Scenario) -> dict[str, Any]:
    """One job in a fresh process, with one BLAS thread, which is the quickest for all of them."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.pickle")
        path.write_bytes(pickle.dumps(scenario))
        command = [sys.executable, "-m", "benchmarks.jobs", job, str(path)]
        threads = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(command, capture_output=True, text=True, env=threads, check=False)
    if done.returncode:
        raise SystemExit(f"{job} crashed on {scenario.name}:\n{done.stderr}")
    found: dict[str, Any] = json.loads(done.stdout.splitlines()[-1])
    return found


def race(*entries: tuple[str, Scenario]) -> list[dict[str, Any]]:
    """Each job's quickest of three runs. They take turns, so that a slow spell hits all alike."""
    rounds = [[run(*entry) for entry in entries] for _ in range(3)]
    return [min(own, key=lambda found: found["seconds"]) for own in zip(*rounds, strict=True)]


def cells(found: dict[str, Any], *keys: str) -> list[str]:
    formats = {
        "cost": ",.0f",
        "plain": ",.0f",
        "real": "+.2f",
        "growth": "+.2f",
        "megabytes": ".0f",
    }
    missing = found.get("failed", "")
    return [format(found[k], formats.get(k, ".2f")) if k in found else missing for k in keys]


def ratio(found: dict[str, Any], key: str, base: float | None, digits: int = 3) -> str:
    return f"{found[key] / base:.{digits}f}" if key in found and base else ""


def all_angles(scenario: Scenario) -> Scenario:
    return replace(scenario, stability=scenario.stability.model_copy(update={"angles": "all"}))


def dispatch() -> Rows:
    yield (
        "Scenario",
        "Method",
        "Cost",
        "÷ best stable",
        "Rightmost, 1/s",
        "s",
        "÷ plan's time",
        "MB",
    )
    methods = {
        "plain": "Plain OPF",
        "pypower": "Plain OPF, PYPOWER",
        "pandapower": "Plain OPF, pandapower",
        "short circuit": "Short-circuit ratio",
        "eigenvalues": "Eigenvalue OPF, dense",
        "reduced eigenvalues": "Eigenvalue OPF, reduced",
    }
    for name, best in BEST_STABLE.items():
        scenario = load_scenario(name)
        entries = {
            "**Certified plan**": ("plan", scenario),
            "Certified, all angles": ("plan", all_angles(scenario)),
            **{method: (job, scenario) for job, method in methods.items()},
        }
        raced = {key: entries[key] for key in entries if re.match(r"\*|Eigenvalue", key)}
        results = dict(zip(raced, race(*raced.values()), strict=True))
        ours = results["**Certified plan**"]
        for method, entry in entries.items():
            found = results.get(method) or run(*entry)
            cost, real, seconds, memory = cells(found, "cost", "real", "seconds", "megabytes")
            slower = ratio(found, "seconds", ours["seconds"], 2)
            yield name, method, cost, ratio(found, "cost", best), real, seconds, slower, memory


def corners() -> Rows:
    yield "Method", "Cost", "s", "÷ plan's time"
    box = Uncertainty(load=0.03, shortfall=0.1)
    scenario = replace(load_scenario("ieee118-mixed"), uncertainty=box)
    ours, reduced = race(("plan", scenario), ("reduced eigenvalues", scenario))
    for method, found in (
        ("**Certified plan**", ours),
        ("Worst corners, dense", run("eigenvalues", scenario)),
        ("Worst corners, reduced", reduced),
    ):
        yield method, *cells(found, "cost", "seconds"), ratio(found, "seconds", ours["seconds"], 2)


def unseen() -> Rows:
    yield (
        "Buses",
        "Converters",
        "Seed",
        "Plain",
        "Its mode, 1/s",
        "Best stable",
        "Certified",
        "Ratio",
    )
    for buses, count in ((14, 3), (14, 5), (30, 4), (39, 6), (39, 9), (57, 8)):
        for seed in (1, 2):
            scenario = generated(buses, count, seed)
            ours, best = run("plan", scenario), run("best stable", scenario)
            plain, growth, cost = cells(ours, "plain", "growth", "cost")
            versus = ratio(ours, "cost", best.get("cost"))
            yield buses, count, seed, plain, growth, *cells(best, "cost"), cost, versus


def plain() -> Rows:
    yield "PGLib case", "Solver", "Cost", "s", "÷ srgopt's time", "MB"
    for buses in (118, 300):
        scenario = load_scenario(pglib(buses))
        ours = run("warm plain", scenario)
        peers = {name: run(f"warm {name.lower()}", scenario) for name in ("PYPOWER", "pandapower")}
        for name, found in ({"srgopt": ours} | peers).items():
            cost, seconds, memory = cells(found, "cost", "seconds", "megabytes")
            yield buses, name, cost, seconds, ratio(found, "seconds", ours["seconds"], 1), memory


def envelopes() -> Rows:
    yield "Scenario", "Share", "`certify`, s", "Sweep, s", "Ratio", "Points swept", "Passed"
    for name in list(BEST_STABLE)[:3]:
        ours, sweep = (run(job, load_scenario(name)) for job in ("certify", "sweep"))
        slower = ratio(sweep, "seconds", ours["seconds"], 1)
        times = *cells(ours, "share", "seconds"), *cells(sweep, "seconds")
        yield name, *times, slower, sweep["points"], sweep["passed"]


def studies() -> Rows:
    yield "On ieee14-mixed", "s", "One plan, s", "Ratio"
    warm = run("studies", load_scenario("ieee14-mixed"))
    if not warm["all_hold"]:
        raise SystemExit("a period was not certified, or a what-if did not keep the certificate")
    for name, key in ("24 unlinked periods", "day"), ("A what-if that keeps its regions", "whatif"):
        yield name, *(f"{x:.2f}" for x in (warm[key], warm["plan"], warm[key] / warm["plan"]))


def batches() -> Rows:
    yield "Study", "Result", "Cost", "s", "One plan, s", "Ratio"
    large = load_scenario("ieee118-mixed")
    every = large.stability.model_copy(update={"all_branch_outages": True})
    for name, many, one in (
        ("`ieee14-day`", load_scenario("ieee14-day"), load_scenario("ieee14-mixed")),
        ("`ieee118-mixed`, all branch outages", replace(large, stability=every), large),
    ):
        base, own = run("plan", one), run("plan", many)
        result = own.get("failed", "certified").splitlines()[-1]
        times = *cells(own, "seconds"), *cells(base, "seconds")
        cost = f"{own['cost']:,.0f}" if "cost" in own else ""
        yield name, result, cost, *times, ratio(own, "seconds", base["seconds"], 1)


def commands() -> Rows:
    yield "Command, from a cold start and with all its files", "s", "Beyond the plan, s"
    with tempfile.TemporaryDirectory() as folder:

        def seconds(words: list[str]) -> float:
            start, command = time.perf_counter(), [sys.executable, "-m", "srgopt", *words]
            subprocess.run(command, cwd=folder, capture_output=True, check=True)
            return time.perf_counter() - start

        yield "`srgopt --help`", f"{seconds(['--help']):.2f}", ""
        for name in BEST_STABLE:
            scenario = load_scenario(name)
            runs = [(seconds(["plan", name]), run("plan", scenario)["seconds"]) for _ in range(3)]
            whole, plan = np.min(runs, axis=0)
            yield f"`srgopt plan {name}`", f"{whole:.2f}", f"{whole - plan:.2f}"


def growth() -> Rows:
    yield "Buses", "Converters", "Periods", "Outages", "Plain mode, 1/s", "s", "MB"
    mixed = load_scenario("ieee14-mixed")
    every = mixed.stability.model_copy(update={"all_branch_outages": True})
    outages = outages_of(replace(mixed, stability=every)).secured
    series = [generated(buses, 5) for buses in (14, 118, 300, 1354)]
    for periods in (24, 240):
        hours = np.arange(periods)
        load = 0.85 + 0.15 * np.sin(2 * np.pi * hours / 24) + 0.03 * np.sin(hours / 17)
        series.append(replace(mixed, horizon=Horizon(tuple(map(str, hours)), 1.0, load, {})))
    series += [replace(mixed, contingencies=outages[:count]) for count in (0, 2, len(outages))]
    for scenario in series:
        periods = len(scenario.horizon.times) if scenario.horizon else 1
        sizes = (
            len(scenario.case.buses),
            len(scenario.converters),
            periods,
            len(scenario.contingencies),
        )
        yield *sizes, *cells(run("plan", scenario), "growth", "seconds", "megabytes")


def fleet() -> Rows:
    yield "Converters", "Plain mode, 1/s", "Premium", "MB", "s", "Power", "s unverified", "Power"
    counts = 20, 60, 200
    results = [run("plan", generated(1354, count)) for count in counts]
    for count, found in zip(counts, results, strict=True):
        row = [*cells(found, "growth"), f"{found['cost'] / found['plain'] - 1:.2%}"]
        row += cells(found, "megabytes")
        for key in ("seconds", "unverified"):
            slower, larger = found[key] / results[0][key], count / counts[0]
            row += [f"{found[key]:.1f}", f"{math.log(slower, larger):.2f}" if larger > 1 else ""]
        yield count, *row


PARTS: dict[str, Callable[[], Rows]] = {
    part.__name__: part
    for part in (
        dispatch,
        corners,
        unseen,
        plain,
        envelopes,
        studies,
        batches,
        commands,
        growth,
        fleet,
        year_sample,
        year,
    )
}


def main(names: Sequence[str]) -> None:
    if unknown := set(names) - set(PARTS):
        raise SystemExit(f"Unknown: {', '.join(unknown)}. The parts are {', '.join(PARTS)}.")
    for name in names or PARTS:
        print(f"\n## {name}\n")
        for number, row in enumerate(PARTS[name]()):
            print("|", " | ".join(map(str, row)), "|", flush=True)
            if number == 0:
                print("|---" * len(row) + "|")


if __name__ == "__main__":
    main(sys.argv[1:])
