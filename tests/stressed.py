"""Random scenarios in which stability binds."""

from dataclasses import replace

import numpy as np

from srgopt.system.plants import GeneratorChange
from tests.builders import random_scenario
from tests.reference import COMMON, GFL, GFM, Reference


def stressed_scenario(seed, *, wild=False, **tables):
    """A random network whose plants are made so large that some of their setpoints are unstable.

    Its first generator buys all that they export. Every third has a series capacitor, and every
    second has lightly damped resonances. With `wild`, every gain and filter is up to three times
    larger or smaller than its default.
    """
    rng = np.random.default_rng([seed, 1])
    scenario = random_scenario(
        seed,
        converters=int(rng.integers(1, 6)),
        series_capacitors=seed % 3 == 0,
        resonances=seed % 2 == 0,
        **tables,
    )
    if wild:
        scenario = replace(
            scenario, converters=tuple(_retuned(p, rng) for p in scenario.converters)
        )
    case = scenario.case
    unrated = replace(case.branches, rating_mva=np.full(len(case.branches), np.inf))
    buyer = GeneratorChange(
        bus=int(case.generators.bus[0]),
        cost_per_mwh=80,
        p_min_mw=-5000,
        q_min_mvar=-600,
        q_max_mvar=600,
    )
    scenario = replace(scenario, case=replace(case, branches=unrated), generator_changes=(buyer,))
    probe = [[rng.uniform(0.4, 0.9), 0, 1, 0]] * len(scenario.converters)
    for _ in range(16):
        if Reference(scenario).rightmost(probe) > -scenario.stability.min_decay_per_s:
            break
        scenario = replace(scenario, converters=tuple(map(_enlarged, scenario.converters)))
    return scenario


def _retuned(plant, rng):
    defaults = COMMON | (GFL if plant.model == "gfl" else GFM)
    control = {key: value * 3 ** rng.triangular(-1, 0, 1) for key, value in defaults.items()}
    return plant.model_copy(update={"control": control})


def _enlarged(plant):
    factor = 1.25 if plant.model == "gfl" else 1.05
    keys = "rating_mva", "p_min_mw", "p_max_mw"
    return plant.model_copy(update={key: factor * getattr(plant, key) for key in keys})
