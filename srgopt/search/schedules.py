"""Which plants run in which mode in each period: the schedules that are worth certifying."""

from collections.abc import Iterator, Mapping

import numpy as np

from srgopt.dispatch.problem import Period, PeriodDispatch
from srgopt.powerflow.units import commitments
from srgopt.search.approach import approach
from srgopt.search.iterate import HorizonIterate
from srgopt.search.likeness import least_alike
from srgopt.search.periods import Periods, limited, with_stores_held
from srgopt.search.pool import best_configuration
from srgopt.system.plants import OFF
from srgopt.system.point import Configuration

SAMPLED = 4
"""In how many unlike periods other configurations are tried. Each costs about a plan."""
CURTAILED_MW = 1e-3
"""Less than this is the solver's noise."""
WORTHWHILE = 1e-3
"""The share of a period's cost that another configuration must save."""


def schedules(
    periods: Periods, plain: Mapping[int, PeriodDispatch], starts: Mapping[int, PeriodDispatch]
) -> Iterator[HorizonIterate]:
    """A nearly stable iterate for each promising schedule. The first has all these periods.

    `starts` are nearer to the optimum, for some periods that stability is known to constrain.
    """
    best, scenario = approach(periods, {**plain, **starts}, constrained=starts), periods.scenario
    plants = *scenario.converters, *commitments(scenario).values()
    switching = any(plant.can_disconnect for plant in plants)
    if switching and _constrained(best) and not periods.expired():
        other = _recommitted(periods, best, plain)
        best = other if other and other.stable_cost < best.stable_cost else best
    yield best
    if switching or any(plant.option for plant in scenario.converters):
        yield from _variations(periods, best)


def _constrained(iterate: HorizonIterate) -> list[int]:
    return [t for t, each in iterate.periods.items() if each.constrained]


def _recommitted(
    periods: Periods, best: HorizonIterate, plain: Mapping[int, PeriodDispatch]
) -> HorizonIterate | None:
    """With the plants that it pays to run once stability has curtailed the others."""
    periods.progress("Scheduling the plants again, round the curtailment")
    asked = []
    for t, each in best.periods.items():
        steered, wanted = each.dispatch.point.converter_p_mw, plain[t].point.converter_p_mw
        limits = {
            k: (plant.p_min_mw, max(plant.p_min_mw, float(steered[k])))
            for k, plant in enumerate(each.period.scenario.converters)
            if each.constrained and not plant.storage and steered[k] < wanted[k] - CURTAILED_MW
        }
        asked.append(Period(limited(each.period.scenario, limits), start=each.dispatch.point))
    found = dict(zip(best.periods, periods.solve(asked).periods, strict=False))
    if all(each.point.configuration == best.periods[t].configuration for t, each in found.items()):
        return None
    return approach(periods, found, constrained=_constrained(best))


def _variations(periods: Periods, best: HorizonIterate) -> Iterator[HorizonIterate]:
    """For each change that pays in a sampled period, the schedule with it where it may pay."""
    tried = [{t: each.configuration for t, each in best.periods.items()}]
    for sample in _sample(periods, best):
        if periods.expired():
            return
        before, after = tried[0][sample], _best_alone(periods, best, sample)
        # Minimum times may forbid a switch in just the constrained periods, but none in all.
        for where in (_constrained(best), best.periods):
            schedule = tried[0] | {t: _changed(tried[0][t], before, after) for t in where}
            if schedule in tried:
                break
            if found := _following(periods, best, schedule):
                tried.append(schedule)
                # A start or a stop ties its periods together, so it must pay as a whole.
                whole = periods.linked and _same_modes(before, after)
                if not whole or found.stable_cost <= best.stable_cost:
                    yield found
                break


def _same_modes(before: Configuration, after: Configuration) -> bool:
    """Whether the two differ only in which plants run."""
    names = (name for name, _ in (*before.choices, *after.choices))
    pairs = ({before.choice(name), after.choice(name)} for name in names)
    return all(len(pair) == 1 or OFF in pair for pair in pairs)


def _sample(periods: Periods, best: HorizonIterate) -> list[int]:
    """A few constrained periods: the worst off, and then each the least like those before it."""
    places = _constrained(best)
    if not places:
        return []
    own, loads = [best.periods[t] for t in places], periods.horizon.load_scale[places]
    offered = [[plant.p_max_mw for plant in each.period.scenario.converters] for each in own]
    traits = np.column_stack([loads, offered / periods.scenario.ratings_mva])
    worst = int(np.argmax([each.price if each.nearly_stable else np.inf for each in own]))
    return [places[j] for j in least_alike(traits, worst, SAMPLED)]


def _best_alone(periods: Periods, best: HorizonIterate, t: int) -> Configuration:
    """The best configuration of one period by itself, with its stores doing as they do."""
    periods.progress(f"Trying other modes and plants in {periods.name(t)}")
    here = best.periods[t]
    scenario = with_stores_held(here.period.scenario, here.dispatch.point)
    own = [Period(scenario, configuration=here.configuration)]
    start = periods.solve(own, linked=False)
    if start.status != "solved":
        return here.configuration

    def judge(plain: PeriodDispatch) -> float:
        value = approach(periods, {t: plain}, alone=scenario).stable_cost
        changed = plain.point.configuration != here.configuration
        return value + WORTHWHILE * abs(plain.cost) * changed

    problem = periods.problem(own, linked=False)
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


def _following(
    periods: Periods, best: HorizonIterate, schedule: Mapping[int, Configuration]
) -> HorizonIterate | None:
    """The iterate of another schedule. Where nothing is linked it has only the changed periods."""
    changed = [t for t, each in best.periods.items() if schedule[t] != each.configuration]
    starts: dict[int, PeriodDispatch] = {}
    for batch in best.batches(changed):
        asked = [Period(periods.studies[t].scenario, configuration=schedule[t]) for t in batch]
        starts |= zip(batch, periods.solve(asked).periods, strict=False)
    return approach(periods, starts) if starts else None
