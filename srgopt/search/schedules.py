"""Which plants run in which mode in each period: the schedules that are worth certifying."""

from collections.abc import Iterator, Mapping

import numpy as np

from srgopt.dispatch.problem import Dispatch, Period, PeriodDispatch
from srgopt.powerflow.units import commitments
from srgopt.search.course import Course
from srgopt.search.periods import Periods, limited
from srgopt.search.pool import best_configuration
from srgopt.system.plants import OFF
from srgopt.system.point import Configuration

SAMPLED = 4
"""In how many unlike periods other configurations are tried."""
CURTAILED_MW = 1e-3
WORTHWHILE = 1e-3
"""The share of a period's cost that another configuration must save."""


def courses(periods: Periods, plain: Dispatch) -> Iterator[Course]:
    """Courses close to stable dispatches, one for each promising schedule. The first is whole."""
    best = Course(periods, dict(enumerate(plain.periods))).approach()
    scenario = periods.scenario
    plants = *scenario.converters, *commitments(scenario).values()
    switching = any(plant.can_disconnect for plant in plants)
    if switching and _hindered(best) and not periods.expired():
        other = _recommitted(best, plain)
        best = other if other and other.value < best.value else best
    yield best
    if switching or any(plant.option for plant in scenario.converters):
        yield from _variations(best)


def _hindered(course: Course) -> list[int]:
    return [t for t, leg in course.legs.items() if leg.hindered]


def _recommitted(course: Course, plain: Dispatch) -> Course | None:
    """The course of the plants that it pays to run once stability has curtailed the others."""
    periods, asked = course.periods, []
    periods.progress("Scheduling the plants again, round the curtailment")
    for t, leg in course.legs.items():
        steered, wanted = leg.dispatch.point.converter_p_mw, plain.periods[t].point.converter_p_mw
        limits = {
            k: (plant.p_min_mw, max(plant.p_min_mw, float(steered[k])))
            for k, plant in enumerate(leg.scenario.converters)
            if leg.hindered and not plant.storage and steered[k] < wanted[k] - CURTAILED_MW
        }
        asked.append(Period(limited(leg.scenario, limits), start=leg.dispatch.point))
    found = dict(enumerate(periods.solve(asked).periods))
    if all(each.point.configuration == course.legs[t].configuration for t, each in found.items()):
        return None
    other = Course(periods, found)
    for t in _hindered(course):
        other.legs[t].hindered = True
    return other.approach()


def _variations(course: Course) -> Iterator[Course]:
    """For each change that pays in a sampled period, the course that makes it where it may pay."""
    periods, legs, hindered = course.periods, course.legs, _hindered(course)
    tried = [{t: leg.configuration for t, leg in legs.items()}]
    for sample in _sample(course):
        if periods.expired():
            return
        before, after = legs[sample].configuration, _best_alone(course, sample)
        # Minimum times may forbid a switch in just the hindered periods, but none in all periods.
        for where in (hindered, list(legs)):
            schedule = tried[0] | {t: _changed(tried[0][t], before, after) for t in where}
            if schedule in tried:
                break
            if found := _following(course, schedule):
                tried.append(schedule)
                yield found
                break


def _sample(course: Course) -> list[int]:
    """A few hindered periods: the worst off, and then each the least like those before it."""
    hindered = _hindered(course)
    if not hindered:
        return []
    legs, loads = [course.legs[t] for t in hindered], course.periods.horizon.load_scale[hindered]
    scenario = course.periods.scenario
    offered = [[plant.p_max_mw for plant in leg.scenario.converters] for leg in legs]
    traits = np.column_stack([loads, offered / scenario.ratings_mva])
    taken = [int(np.argmax([leg.price if leg.close else np.inf for leg in legs]))]
    while len(taken) < SAMPLED:
        distances = np.abs(traits[:, None] - traits[taken]).max(axis=2).min(axis=1)
        if not distances.any():
            break
        taken.append(int(distances.argmax()))
    return [hindered[j] for j in taken]


def _best_alone(course: Course, t: int) -> Configuration:
    """The best configuration of one period by itself, with its stores doing as on the course."""
    periods, leg = course.periods, course.legs[t]
    periods.progress(f"Trying other modes and plants in {periods.name(t)}")
    powers = leg.dispatch.point.converter_p_mw.tolist()
    stores = [k for k, plant in enumerate(leg.scenario.converters) if plant.storage]
    scenario = limited(leg.scenario, {k: (powers[k], powers[k]) for k in stores})
    own = Period(scenario, configuration=leg.configuration)
    start = periods.solve([own], linked=False)
    if start.status != "solved":
        return leg.configuration

    def judge(plain: PeriodDispatch) -> float:
        value = Course(periods, {t: plain}, scenario).approach().value
        changed = plain.point.configuration != leg.configuration
        return value + WORTHWHILE * abs(plain.cost) * changed

    problem = periods.problem([own], linked=False)
    return best_configuration(periods.studies[t], problem, start.periods[0], judge)


def _changed(own: Configuration, before: Configuration, after: Configuration) -> Configuration:
    """`own` with the changes that turn `before` into `after`. A new mode starts no plant."""
    choices = dict(own.choices)
    for name, _ in (*before.choices, *after.choices):
        old, new = before.choice(name), after.choice(name)
        if old != new and (old == OFF or own.choice(name) != OFF):
            choices[name] = new
    were, are = set(before.stopped), set(after.stopped)
    return Configuration.of(choices, set(own.stopped) - (were - are) | (are - were))


def _following(course: Course, schedule: Mapping[int, Configuration]) -> Course | None:
    """The course of another schedule. Where nothing is linked it has only the changed periods."""
    periods = course.periods
    asked = {
        t: Period(leg.scenario, configuration=schedule[t])
        for t, leg in course.legs.items()
        if periods.linked or schedule[t] != leg.configuration
    }
    starts: dict[int, PeriodDispatch] = {}
    for batch in course.batches(list(asked)):
        starts |= zip(batch, periods.solve([asked[t] for t in batch]).periods, strict=False)
    return Course(periods, starts).approach() if starts else None
