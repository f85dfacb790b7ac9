"""The hours that an atlas is made for: its scenario at other prices, winds and loads."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from srgopt.system.network import Cost, PiecewiseCost, PolynomialCost
from srgopt.system.scenario import Scenario

PRICE_FACTORS = 0.5, 1.5
"""Each plant's and generator's price is drawn between these, on its own."""
LEAST_WINDS = 0.0, 0.3, 0.6
"""In turn, the least share of its power that a plant is drawn with: calm hours and windy ones."""
LIGHT_LOAD, LIGHT_EVERY = 0.7, 12
"""Loads damp, so an envelope may fail at a lighter one. With no horizon, some hours are light."""
SEED = 0


def trial_hours(scenario: Scenario, variable: Sequence[bool]) -> Iterator[Scenario]:
    """The scenario's heaviest period as it is, and then ever more drawn ones, always the same.

    `variable` marks the converters whose available power is drawn.
    """
    rng, horizon = np.random.default_rng(SEED), scenario.horizon
    yield scenario.period(int(horizon.load_scale.argmax()) if horizon else 0)
    for count in itertools.count(1):
        hour, offered = scenario, scenario.converters
        if horizon:
            hour = scenario.period(int(rng.integers(len(horizon.times))))
            offered = hour.converters if count % 2 else offered
        elif count % LIGHT_EVERY == 0:
            hour = hour.with_settings(load_scale=LIGHT_LOAD * hour.settings.load_scale)
        least = 1.0 if horizon and count % 2 else LEAST_WINDS[count % len(LEAST_WINDS)]
        plants = []
        for plant, whole, drawn in zip(hour.converters, offered, variable, strict=True):
            p_max = whole.p_max_mw * (rng.uniform(least, 1.0) if drawn else 1.0)
            limits = {"p_max_mw": p_max, "p_min_mw": min(whole.p_min_mw, p_max)}
            price = plant.cost_per_mwh * rng.uniform(*PRICE_FACTORS)
            plants.append(plant.model_copy(update=limits | {"cost_per_mwh": price}))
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
