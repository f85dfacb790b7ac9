"""A long horizon that nothing links, as a batch of blocks of like periods."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from math import inf
from operator import attrgetter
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
from srgopt.studies.common.period import Unplanned
from srgopt.studies.common.results import Plan
from srgopt.system.arrays import Ints
from srgopt.system.errors import InputError, listed
from srgopt.system.scenario import Horizon, Scenario
from srgopt.system.settings import Uncertainty

SMALLEST, LARGEST, WANTED = 64, 280, 16
"""Blocks are halved down to a sixteenth of the horizon, within these sizes. Larger ones share
more certificates, but take longer to show progress, and more is done again after a stop."""
LISTED = 10
"""How many periods of each cause a message names."""
_LACKS = {
    "demand": "no dispatch meets the demand",
    "certificate": "no certified dispatch was found",
    "solver": "a solver gave no result",
}
REGARDLESS = "Even with no regard to stability, "
SKIP = " To get their plan, add --skip-infeasible."
LEFT_OUT = "unplanned.csv lists them. Costs, tables and pictures are of the other periods alone."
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
    skipping: bool,
) -> Plan:
    """The plan of the whole horizon. The blocks follow from the profiles alone, and so does it.

    With `skipping`, it holds the periods that have a dispatch even if others have none.
    """
    scenario, started = study.scenario, time.monotonic()
    assert scenario.horizon is not None
    horizon, count = scenario.horizon, len(scenario.horizon.times)
    parts = blocks(traits(scenario), int(np.clip(count // WANTED, SMALLEST, LARGEST)))
    if jobs is None and scheduler is None and (len(parts) == 1 or _needs_this_process(scenario)):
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
        in_doubt = outcome.plan.gap is not None or outcome.plan.unplanned
        cut_short = in_doubt and time.monotonic() > started + limit
        if outcome.plan.status != "failed" and not cut_short:
            runner.store.put(key, outcome)
        return places, outcome, False

    done: list[Plan] = []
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
            done.append(_accounted(outcome.plan, horizon.part(places)))
            kept, planned = kept + len(places) * resumed, planned + len(places) * (not resumed)
            study.progress(_progress(count, planned, kept, time.monotonic() - started))
    done.sort(key=lambda own: own.scenario.horizon.number(0) if own.scenario.horizon else 0)
    missing = tuple(sorted((x for own in done for x in own.unplanned), key=attrgetter("number")))
    notes = _all(x for own in done for x in own.notes)
    empty = Plan(scenario, method, "solved", notes=notes, unplanned=missing)
    solved = sum(len(own.periods) for own in done)
    late = time.monotonic() > started + limit and any(x.cause == "solver" for x in missing)
    if late or planned + kept < count:
        message = f"The time limit ran out. {_kept(solved, count, resume)}"
        return replace(empty, status="failed", cause="solver", message=message, unplanned=())
    if missing and not (skipping and solved):
        return _failure(empty, done, _kept(solved, count, resume) + SKIP * bool(solved))
    lines = [*_reasons(missing, count), *[LEFT_OUT] * bool(missing)]
    return replace(_joined(empty, done), message="\n".join(lines))


def unplanned(horizon: Horizon, places: Iterable[int], failed: Plan) -> Iterator[Unplanned]:
    """These periods, with the reason of a plan that failed."""
    for t in places:
        yield Unplanned(
            horizon.number(t), horizon.times[t], failed.cause or "solver", failed.message
        )


def _accounted(found: Plan, horizon: Horizon) -> Plan:
    """With each of the block's periods in `periods` or in `unplanned`."""
    named = {x.number for x in found.periods} | {x.number for x in found.unplanned}
    left = (t for t in range(len(horizon.times)) if horizon.number(t) not in named)
    return replace(found, unplanned=(*found.unplanned, *unplanned(horizon, left, found)))


def _plan_block(planner: Planner, claims: Claims | None, study: Study, method: Method) -> Outcome:
    found = _by_halves(planner, claims, study, method)
    return Outcome(found, found.cause)


def _by_halves(planner: Planner, claims: Claims | None, study: Study, method: Method) -> Plan:
    """Where one period stops the planner, its block is halved until that period is alone.

    A block that cannot meet its forecast errors stays whole: it says what part it can meet.
    """
    found, scenario = planner(study, method, claims), study.scenario
    assert scenario.horizon is not None
    horizon, named = scenario.horizon, {each.number for each in found.unplanned}
    left = np.array([t for t in range(len(horizon.times)) if horizon.number(t) not in named])
    if found.status == "solved" or found.attainable or study.expired():
        return found
    if len(left) < 2:
        return replace(_accounted(found, horizon), status="solved", cause=None)
    plans = []
    for half in blocks(traits(scenario)[left], (len(left) + 1) // 2):
        part = horizon.part(left[half])
        own = _by_halves(planner, claims, study.changed(replace(scenario, horizon=part)), method)
        plans.append(_accounted(own, part))
    missing = *found.unplanned, *(x for own in plans for x in own.unplanned)
    notes = _all(x for own in plans for x in own.notes)
    joined = _joined(Plan(scenario, method, "solved", notes=notes, unplanned=missing), plans)
    return replace(joined, attainable=_attainable(plans))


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


def _reasons(missing: Sequence[Unplanned], count: int) -> Iterator[str]:
    """For each cause, its periods, and the reason of the first."""
    for cause, lack in _LACKS.items():
        if own := [each for each in missing if each.cause == cause]:
            numbers = listed([each.number for each in own], LISTED)
            yield f"In {len(own):,} of {count:,} periods {lack}: {numbers}."
            yield f"The first is at {own[0].time}: in period {own[0].number}, {_plain(own[0])}"


def _plain(period: Unplanned) -> str:
    """Its message, as the end of a sentence."""
    text = period.message.removeprefix(REGARDLESS)
    return text[:1].lower() + text[1:].rstrip(".") + "."


def _attainable(plans: Sequence[Plan]) -> Uncertainty | None:
    """The errors that all can meet, if those alone are why some have no plan."""
    boxes = [own.attainable for own in plans if own.unplanned]
    known = [box for box in boxes if box is not None]
    least = min(known, key=lambda box: (box.load, box.shortfall), default=None)
    return least if len(known) == len(boxes) else None


def _failure(empty: Plan, done: Sequence[Plan], kept: str) -> Plan:
    """A period with no dispatch is an answer, so it goes before a solver's failure."""
    assert empty.scenario.horizon is not None
    first = min(empty.unplanned, key=lambda each: each.cause == "solver")
    return replace(
        empty,
        status="failed" if first.cause == "solver" else "infeasible",
        cause=first.cause,
        message="\n".join([*_reasons(empty.unplanned, len(empty.scenario.horizon.times)), kept]),
        attainable=_attainable(done),
    )


def _joined(empty: Plan, plans: Sequence[Plan]) -> Plan:
    """The blocks' periods in the horizon's order, with their certificates in one list."""
    plans = [own for own in plans if own.periods]
    rows = {period.number or 0: (own, period) for own in plans for period in own.periods}
    used: dict[RegionSet, int] = {}
    periods = []
    for own, period in map(rows.__getitem__, sorted(rows)):
        if period.certificate is not None:
            place = used.setdefault(own.certificates[period.certificate], len(used))
            period = replace(period, certificate=place)
        periods.append(period)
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
