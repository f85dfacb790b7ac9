"""The ways in which a system goes through srgopt, by public names and result files alone.

A study writes its inputs into a folder. It returns the system that its result speaks of, which may
be a changed one, and that result's JSON.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.random import Generator

import srgopt
from benchmarks.soundness.draws import retuned
from benchmarks.soundness.files import write_rows, write_scenario
from benchmarks.soundness.systems import System

Outcome = tuple[System, dict[str, Any]]
Study = Callable[[System, Path, Generator], Outcome]
Refusal = srgopt.SrgoptError
"""Any other exception is a crash."""


def saved(result: object, folder: Path) -> Path:
    """The path of the result's JSON file."""
    paths = srgopt.save(result, folder / "result", html=False)
    return next(path for path in paths if path.suffix == ".json")


def outcome(system: System, result: object, folder: Path) -> Outcome:
    return system, json.loads(saved(result, folder).read_text(encoding="utf-8"))


def plan(system: System, folder: Path, rng: Generator) -> Outcome:
    return outcome(system, srgopt.plan(write_scenario(system, folder)), folder)


def certify(system: System, folder: Path, rng: Generator) -> Outcome:
    return outcome(system, srgopt.certify(write_scenario(system, folder)), folder)


def certify_uniform(system: System, folder: Path, rng: Generator) -> Outcome:
    return outcome(system, srgopt.certify(write_scenario(system, folder), "uniform"), folder)


def check(system: System, folder: Path, rng: Generator) -> Outcome:
    """At setpoints that are mostly short of the limit of stability."""
    scenario = write_scenario(system, folder)
    setpoints = _setpoints(system, folder, rng, rng.uniform(0.3, 0.9))
    return outcome(system, srgopt.check(scenario, setpoints), folder)


def correct(system: System, folder: Path, rng: Generator) -> Outcome:
    """From setpoints that are mostly past it."""
    scenario = write_scenario(system, folder)
    setpoints = _setpoints(system, folder, rng, rng.uniform(1.0, 1.5))
    return outcome(system, srgopt.correct(scenario, setpoints), folder)


def plan_stored(system: System, folder: Path, rng: Generator) -> Outcome:
    """A plan inside the envelope that was stored before the system changed."""
    before = srgopt.certify(write_scenario(system, folder / "before"))
    stored, system = saved(before, folder / "before"), _changed(system, rng)
    return outcome(system, srgopt.plan(write_scenario(system, folder), certificate=stored), folder)


def atlas(system: System, folder: Path, rng: Generator) -> Outcome:
    return outcome(system, srgopt.certify_atlas(write_scenario(system, folder), 2), folder)


def plan_in_atlas(system: System, folder: Path, rng: Generator) -> Outcome:
    """A plan in an atlas that has served one before the system changed, so its checks are kept."""
    scenario = write_scenario(system, folder / "before")
    stored = saved(srgopt.certify_atlas(scenario, 2), folder / "before")
    srgopt.plan(scenario, certificate=stored)
    system = _changed(system, rng)
    return outcome(system, srgopt.plan(write_scenario(system, folder), certificate=stored), folder)


def check_stored(system: System, folder: Path, rng: Generator) -> Outcome:
    """A check of the plan, with its certificate, that was stored before the system changed."""
    before = srgopt.plan(write_scenario(system, folder / "before"))
    stored, system = saved(before, folder / "before"), _changed(system, rng)
    return outcome(system, srgopt.check(write_scenario(system, folder), stored), folder)


def _setpoints(system: System, folder: Path, rng: Generator, share: float) -> Path:
    rows: list[Any] = [("name", "p_mw", "q_mvar")]
    for plant in system.plants:
        p_pu, q_pu = min(share * system.limit_pu, 0.9), rng.uniform(-0.1, 0.15)
        rows.append((plant.name, p_pu * plant.rating_mva, q_pu * plant.rating_mva))
    write_rows(folder / "setpoints.csv", rows)
    return folder / "setpoints.csv"


def _changed(system: System, rng: Generator) -> System:
    """One change, often so small that the stored certificate is near the edge of holding."""
    factor, (first, *others) = 1 + 0.3 * rng.random() ** 3, system.plants
    scale = factor ** rng.choice([-1, 1])
    decay = system.stability["min_decay_per_s"] + 5 * (factor - 1)
    changes = [
        replace(system, lines=tuple(replace(x, z=x.z * float(scale)) for x in system.lines)),
        system.with_loads((factor ** rng.uniform(-4, 4, len(system.buses))).tolist()),
        replace(system, plants=(retuned(first, rng, factor), *others)),
        replace(
            system, plants=(replace(first, rating_mva=first.rating_mva * float(scale)), *others)
        ),
        replace(system, stability=system.stability | {"min_decay_per_s": decay}),
    ]
    if ratio := system.stability.get("min_damping_ratio"):
        rules = [{"min_damping_ratio": ratio * factor}, {"damping_up_to_hz": 48.0}]
        changes += [replace(system, stability=system.stability | rule) for rule in rules]
    return changes[rng.integers(len(changes))]
