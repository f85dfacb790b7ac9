"""The hours that an atlas is made for: its scenario at other prices, winds and loads."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from srgopt.search.periods import limited
from srgopt.system.arrays import Floats
from srgopt.system.network import Cost, PiecewiseCost, PolynomialCost
from srgopt.system.scenario import Scenario

PRICE_FACTORS = 0.5, 1.5
"""Each plant's and generator's price is drawn between these, on its own."""
LEAST_WINDS = 0.0, 0.3, 0.6
"""In turn, the least share of its power that a plant is drawn with: calm hours and windy ones."""
LIGHT_LOAD, LIGHT_EVERY = 0.7, 12
"""Loads damp, so an envelope may fail at a lighter one. With no horizon, some hours are light."""
SEED = 0


def with_winds(hour: Scenario, whole: Scenario, variable: Sequence[int], winds: Floats) -> Scenario:
    """The hour, in which each variable converter has its share of the power it has in `whole`."""
    plants = whole.converters
    most = {k: float(winds[k]) * plants[k].p_max_mw for k in variable}
    return limited(hour, {k: (min(plants[k].p_min_mw, mw), mw) for k, mw in most.items()})


def trial_hours(
    scenario: Scenario, variable: Sequence[int], winds: Iterable[Floats]
) -> Iterator[Scenario]:
    """Drawn hours, always the same. With a horizon, every other one has a period's own winds."""
    rng, horizon = np.random.default_rng(SEED), scenario.horizon
    for count, shares in enumerate(winds, 1):
        hour, least = scenario, LEAST_WINDS[count % len(LEAST_WINDS)]
        if horizon:
            hour = scenario.period(int(rng.integers(len(horizon.times))))
        elif count % LIGHT_EVERY == 0:
            hour = hour.with_settings(load_scale=LIGHT_LOAD * hour.settings.load_scale)
        if not (horizon and count % 2):
            hour = with_winds(hour, scenario, variable, least + (1 - least) * shares)
        plants = [
            x.model_copy(update={"cost_per_mwh": x.cost_per_mwh * rng.uniform(*PRICE_FACTORS)})
            for x in hour.converters
        ]
        costs = tuple(_scaled(x, rng.uniform(*PRICE_FACTORS)) for x in hour.network.generators.cost)
        yield replace(
            hour,
            converters=tuple(plants),
            case=replace(hour.case, generators=replace(hour.case.generators, cost=costs)),
            generator_changes=tuple(
                change.model_copy(update={"cost_per_mwh": None})
                for change in hour.generator_changes
            ),
        )


def _scaled(cost: Cost | None, factor: float) -> Cost | None:
    if isinstance(cost, PiecewiseCost):
        return PiecewiseCost(tuple((p_mw, factor * value) for p_mw, value in cost.points))
    return cost and PolynomialCost(tuple(factor * each for each in cost.coefficients))
