"""Filling the pool of certificates from which the mixed-integer model chooses."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from math import inf, prod
from operator import attrgetter

from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.envelope import envelope
from srgopt.dispatch.problem import PeriodDispatch, Problem
from srgopt.dispatch.solve import solve
from srgopt.dynamics.devices.custom import CustomDevice
from srgopt.powerflow.units import commitments
from srgopt.search.aim import Aimed, aim
from srgopt.search.descent import COST, Descent, Objective
from srgopt.search.study import Study
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario

ENUMERATED = 32
"""Up to this many configurations all are tried. Beyond it, one plant changes at a time."""
Fix = Callable[[Configuration], Problem | None]
"""Gives the problem fixed to a configuration, or None if that one is not allowed."""


def fill_pool(
    study: Study,
    problem: Problem,
    plain: PeriodDispatch,
    objective: Objective = COST,
    fix: Fix | None = None,
) -> list[Aimed]:
    """Certificates for the configurations that could be best, best first.

    `plain` solves `problem`, of one period, with no regard to stability. A configuration is
    skipped if even its plain optimum is worse than a certified dispatch in hand. Raises
    NotCertifiedError if none is found.
    """
    pool: list[Aimed] = []
    failures: list[NotCertifiedError] = []

    def judge(start: PeriodDispatch) -> float:
        configuration = start.point.configuration
        own = (fix and fix(configuration)) or _fixed(problem, configuration)
        try:
            models = study.models(configuration)
            found = aim(Descent(own, models, objective, study.expired, study.progress), start)
        except NotCertifiedError as error:
            failures.append(error)
            if not (found := _within_envelope(study, own, configuration, objective)):
                return inf
        pool.extend(found)
        return found[0].value

    best_configuration(study, problem, plain, judge, objective, fix)
    if not pool:
        raise failures[0]
    return sorted(pool, key=attrgetter("value"))


def _within_envelope(
    study: Study, problem: Problem, configuration: Configuration, objective: Objective
) -> list[Aimed]:
    """The best dispatch inside an envelope, where a custom model may have trapped the search.

    The slopes of the modes say nothing of the far side of a steep curve, or of a step beside them.
    """
    models = study.models(configuration)
    if study.expired() or not any(isinstance(x, CustomDevice) for x in models[0].devices):
        return []
    try:
        certificate = envelope(models, study.progress)[0]
    except NotCertifiedError:
        return []
    inside = replace(problem, periods=(replace(problem.periods[0], pool=(certificate,)),))
    return [Aimed(certificate, each, objective(each)) for each in solve(inside).periods]


def best_configuration(
    study: Study,
    problem: Problem,
    plain: PeriodDispatch,
    judge: Objective,
    objective: Objective = COST,
    fix: Fix | None = None,
) -> Configuration:
    """The configuration that `judge` values least, or that of `plain` if it refuses them all.

    From a configuration's plain optimum, `judge` finds its value with stability, or infinity.
    """
    best, least = plain.point.configuration, judge(plain)
    tried, centre, fix = {best}, None, fix or partial(_fixed, problem)
    while best != centre and least > objective(plain):
        centre, starts = best, list[PeriodDispatch]()
        for configuration in configurations_near(study.scenario, centre):
            if configuration not in tried and not study.expired() and (own := fix(configuration)):
                tried.add(configuration)
                starts += solve(own).periods
        for start in sorted(starts, key=objective):
            if objective(start) >= least or (least < inf and study.expired()):
                break
            if (value := judge(start)) < least:
                best, least = start.point.configuration, value
    return best


def _fixed(problem: Problem, configuration: Configuration) -> Problem:
    return replace(problem, periods=(replace(problem.periods[0], configuration=configuration),))


def configurations_near(scenario: Scenario, centre: Configuration) -> Iterator[Configuration]:
    """All configurations if they are few, and else those one change away from `centre`."""
    names = [plant.name for plant in scenario.converters]
    rows = [row + 1 for row, unit in commitments(scenario).items() if unit.can_disconnect]
    axes: list[list[object]] = [list(plant.choices) for plant in scenario.converters]
    axes += [[False, True] for _ in rows]
    here = [*map(centre.choice, names), *(row in centre.stopped for row in rows)]
    if prod(map(len, axes)) <= ENUMERATED:
        states = list(product(*axes))
    else:
        states = [(*here[:k], v, *here[k + 1 :]) for k, axis in enumerate(axes) for v in axis]
    for state in states:
        stopped = [row for row, off in zip(rows, state[len(names) :], strict=True) if off]
        yield Configuration.of(dict(zip(names, map(str, state), strict=False)), stopped)
