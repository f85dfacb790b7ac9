"""A plan in other tools' formats."""

from dataclasses import replace
from pathlib import Path

from srgopt.dispatch.export import model_file as export
from srgopt.dispatch.problem import Period
from srgopt.formats.files import PathLike
from srgopt.formats.matpower.writer import write_case
from srgopt.search.study import Study
from srgopt.studies.common.results import Plan
from srgopt.system.errors import InputError


def write_cases(plan: Plan, path: PathLike) -> list[Path]:
    """Write the solved MATPOWER case. Several periods go to NAME_01.m, NAME_02.m and so on."""
    target, count = _target(plan, path), len(plan.periods)
    numbered = (f"{target.stem}_{k:0{max(2, len(str(count)))}}" for k in range(1, count + 1))
    paths = [target] if count == 1 else [target.with_stem(stem) for stem in numbered]
    for own, period in zip(paths, plan.periods, strict=True):
        write_case(own, period.scenario, period.point)
    return paths


def write_model(plan: Plan, path: PathLike) -> Path:
    """Write the mixed-integer model over the plan's regions, linearised at its dispatch."""
    target, horizon = _target(plan, path), plan.scenario.horizon
    periods = []
    for period in plan.periods:
        pool = None if period.certificate is None else (plan.certificates[period.certificate],)
        # The dispatch links the periods of a scenario that has a horizon, even a single one.
        periods.append(Period(replace(period.scenario, horizon=horizon), pool, start=period.point))
    problem = Study(plan.periods[0].scenario).problem(*periods)
    hours = horizon.period_hours if horizon else 1.0
    export.write_model(replace(problem, period_hours=hours), target)
    return target


def _target(plan: Plan, path: PathLike) -> Path:
    if not plan.periods:
        raise InputError.at(path, "", f"there is nothing to write: the plan is {plan.status}")
    return Path(path)
