"""A long horizon that nothing links, as a batch of blocks of like periods."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path

import numpy as np

from srgopt.certification.region import RegionSet
from srgopt.certification.stored import Claims
from srgopt.dispatch.constraints.horizon import links_periods
from srgopt.formats.files import PathLike
from srgopt.search.likeness import blocks, traits
from srgopt.search.study import Study
from srgopt.studies.batch.job import Job, Outcome
from srgopt.studies.batch.model_files import model_files, model_modules
from srgopt.studies.batch.runner import Runner
from srgopt.studies.batch.store import key_of
from srgopt.studies.common.methods import Method, method_of
from srgopt.studies.common.results import Plan
from srgopt.system.arrays import Ints
from srgopt.system.errors import InputError
from srgopt.system.scenario import Scenario

SMALLEST, LARGEST, WANTED = 64, 160, 16
"""Blocks are halved down to a sixteenth of the horizon, within these sizes. Larger ones share
more certificates, but take longer to show progress, and more is done again after a stop."""
LISTED = 10
"""How many blocks' reasons a message gives."""
Planner = Callable[[Study, Method, Claims | None], Plan]


def is_long(scenario: Scenario) -> bool:
    """Whether it is planned in blocks."""
    horizon = scenario.horizon
    return horizon is not None and len(horizon.times) > SMALLEST and not links_periods(scenario)


def plan_in_blocks(
    planner: Planner,
    study: Study,
    method: Method,
    claims: Claims | None,
    *,
    resume: PathLike | None,
    jobs: int | None,
    scheduler: str | None,
) -> Plan:
    """The plan of the whole horizon. The blocks follow from the profiles alone, and so does it."""
    scenario, started = study.scenario, time.monotonic()
    assert scenario.horizon is not None
    horizon, count = scenario.horizon, len(scenario.horizon.times)
    parts = blocks(traits(scenario), int(np.clip(count // WANTED, SMALLEST, LARGEST)))
    if jobs is None and scheduler is None and _needs_this_process(scenario):
        jobs = 0
    source, limit = str(Path(scenario.source).absolute()), study.options.time_limit_s or inf
    whole = Job(
        replace(scenario, source=source, whatifs=(), horizon=None),
        model_files(scenario),
        method,
        replace(study.options, time_limit_s=None),
        partial(_plan_block, planner, claims),
    )
    shared = key_of(source, whole.inputs, claims and claims.certificates)

    def plan_block(places: Ints) -> tuple[Ints, Outcome | None, bool]:
        part = horizon.part(places)
        if stored := runner.store.get(key := key_of(shared, part)):
            return places, stored, True
        if (left := started + limit - time.monotonic()) <= 0:
            return places, None, False
        options = replace(study.options, time_limit_s=left if left < inf else None)
        job = replace(whole, scenario=replace(whole.scenario, horizon=part), options=options)
        outcome = runner.planned(job)
        cut_short = outcome.plan.gap is not None and time.monotonic() > started + limit
        if outcome.plan.status != "failed" and not cut_short:
            runner.store.put(key, outcome)
        return places, outcome, False

    done: list[tuple[Ints, Plan]] = []
    planned = kept = 0
    with closing(Runner(resume, jobs, scheduler, len(parts))) as runner:
        study.progress(f"Planning {count:,} periods in {len(parts)} blocks {runner.where}")
        # Neighbours in that order take equally long, so mixing them gives a fair estimate early.
        mixed = [parts[k] for k in np.random.default_rng(0).permutation(len(parts))]
        for places, outcome, resumed in runner.each(plan_block, mixed):
            if outcome is None:
                continue
            if outcome.cause == "input":
                raise InputError(outcome.faults)
            done.append((places, outcome.plan))
            kept, planned = kept + len(places) * resumed, planned + len(places) * (not resumed)
            study.progress(_progress(count, planned, kept, time.monotonic() - started))
    done.sort(key=lambda pair: pair[0][0])
    empty = Plan(scenario, method, "solved", notes=_all(x for _, own in done for x in own.notes))
    if failed := [own for _, own in done if not own.periods]:
        solved = sum(len(own.periods) for _, own in done)
        return _failure(empty, failed, _kept(solved, count, resume))
    if planned + kept < count:
        message = f"The time limit ran out. {_kept(planned + kept, count, resume)}"
        return replace(empty, status="failed", cause="solver", message=message)
    return _joined(empty, done)


def _plan_block(planner: Planner, claims: Claims | None, study: Study, method: Method) -> Outcome:
    found = planner(study, method, claims)
    return Outcome(found, found.cause)


def _needs_this_process(scenario: Scenario) -> bool:
    """Whether a model is named as "module:Class", but is in no file that a worker could import."""
    models = [plant.model for plant in scenario.converters]
    models += [option.model or "" for plant in scenario.converters for option in plant.option]
    modules = {model.rpartition(":")[0] for model in models} - {""}
    found = set(model_modules(scenario)) - {"__main__"}
    return any(not (name.lower().endswith(".py") or name in found) for name in modules)


def _progress(count: int, planned: int, kept: int, seconds: float) -> str:
    text = f"{planned + kept:,} of {count:,} periods done"
    text += f", {kept:,} of them by an earlier run" * bool(kept)
    if not planned or planned + kept == count:
        return text
    left = seconds / planned * (count - planned - kept)
    return f"{text}; about " + (f"{left / 60:.0f} min" if left > 90 else f"{left:.0f} s") + " left"


def _kept(solved: int, count: int, resume: PathLike | None) -> str:
    kept = f" They are kept in {resume}, and the next run goes on from there."
    return f"{solved:,} of {count:,} periods were planned." + kept * bool(solved and resume)


def _all(texts: Iterable[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(texts))


def _failure(empty: Plan, failed: Sequence[Plan], kept: str) -> Plan:
    """A period with no dispatch is an answer, so it goes before a solver's failure."""
    failed = sorted(failed, key=lambda own: own.status == "failed")
    reasons = list(dict.fromkeys(own.message for own in failed))
    lines = [
        *reasons[:LISTED],
        *[f"{len(reasons) - LISTED} more blocks failed."] * (len(reasons) > LISTED),
    ]
    boxes = [own.attainable for own in failed if own.attainable is not None]
    least = min(boxes, key=lambda box: (box.load, box.shortfall), default=None)
    return replace(
        empty,
        status=failed[0].status,
        cause=failed[0].cause or "solver",
        message="\n".join([*lines, f"A block stops at its first period that fails. {kept}"]),
        attainable=least if len(boxes) == len(failed) else None,
    )


def _joined(empty: Plan, done: Sequence[tuple[Ints, Plan]]) -> Plan:
    """The blocks' periods in the horizon's order, with their certificates in one list."""
    rows = {
        int(t): (own, x) for places, own in done for t, x in zip(places, own.periods, strict=True)
    }
    used: dict[RegionSet, int] = {}
    periods = []
    for own, period in map(rows.__getitem__, sorted(rows)):
        if period.certificate is not None:
            place = used.setdefault(own.certificates[period.certificate], len(used))
            period = replace(period, certificate=place)
        periods.append(period)
    plans = [own for _, own in done]
    cost = sum(own.cost or 0.0 for own in plans)
    gaps = [own.gap * abs(own.cost or 0.0) for own in plans if own.gap is not None]
    return replace(
        empty,
        method=method_of(tuple(used), empty.method),
        periods=tuple(periods),
        certificates=tuple(used),
        cost=cost,
        unconstrained_cost=sum(own.unconstrained_cost or 0.0 for own in plans),
        gap=sum(gaps) / max(abs(cost), 1.0) if gaps else None,
        assumptions=_all(x for own in plans for x in own.assumptions),
    )
