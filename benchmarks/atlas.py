"""Dispatch in an atlas against fresh plans, at prices and winds that the atlas never saw.

    python -m benchmarks.atlas ieee14-gfl --out out/atlas

The scenario is named as in benchmarks.forecast.
An atlas that is already in the folder is used again.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import srgopt
from benchmarks.forecast import named
from srgopt.dispatch.problem import Period
from srgopt.dispatch.solve import solve
from srgopt.search.study import Study
from srgopt.system.network import PolynomialCost

SAME_COST = 1e-5


def unseen(scenario: srgopt.Scenario, seed: int, least_wind: float) -> srgopt.Scenario:
    """Every price within ±50%, and each grid-following plant's power from `least_wind` up."""
    rng, units = np.random.default_rng([1, seed]), scenario.network.generators
    plants = []
    for plant in scenario.converters:
        wind = rng.uniform(least_wind, 1) if plant.model == "gfl" else 1.0
        price = plant.cost_per_mwh * rng.uniform(0.5, 1.5)
        plants.append(
            plant.model_copy(update={"p_max_mw": wind * plant.p_max_mw, "cost_per_mwh": price})
        )
    costs = tuple(
        PolynomialCost(tuple(rng.uniform(0.5, 1.5) * np.array(each.coefficients)))
        for each in units.cost
    )
    changes = [
        each.model_copy(update={"cost_per_mwh": None}) for each in scenario.generator_changes
    ]
    case = replace(scenario.case, generators=replace(scenario.case.generators, cost=costs))
    return replace(scenario, converters=tuple(plants), generator_changes=tuple(changes), case=case)


def enumerated(scenario: srgopt.Scenario, atlas: list[srgopt.Certificate]) -> list[float]:
    """The cost in each envelope by itself, cheapest first."""
    study = Study(scenario)
    found = (solve(study.problem(Period(scenario, (study.labelled(each),)))) for each in atlas)
    return sorted(each.cost for each in found if each.periods)


def timed(function: Callable[..., Any], *arguments: Any, **keys: Any) -> tuple[Any, float]:
    started = time.process_time()
    return function(*arguments, **keys), time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--size", type=int, default=16)
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--least-wind", type=float, default=0.3)
    parser.add_argument("--enumerated", type=int, default=5, help="for so many of the draws")
    parser.add_argument("--out", type=Path, default=Path("out/atlas"))
    given = parser.parse_args()
    scenario = named(given.scenario)
    file = given.out / f"{scenario.name}-{given.size}" / "atlas.json"
    if not file.exists():
        made, seconds = timed(srgopt.certify_atlas, scenario, given.size)
        srgopt.save(made, file.parent, html=False)
        print(f"{len(made.certificates)} envelopes in {seconds:.0f} s: {made.coverage}", flush=True)
    atlas = srgopt.read_certificates(file)
    print(f"Loading and checking: {timed(srgopt.plan, scenario, certificate=atlas)[1]:.1f} s")

    costs, times, agreed = [], [], []
    for seed in range(given.draws):
        hour = unseen(scenario, seed, given.least_wind)
        fresh, fresh_s = timed(srgopt.plan, hour)
        if not fresh.certified:
            continue
        inside, inside_s = timed(srgopt.plan, hour, certificate=atlas)
        costs.append(inside.cost / fresh.cost if inside.certified else np.nan)
        times.append((inside_s, fresh_s))
        print(f"Draw {seed}: cost {costs[-1]:.3f}, {inside_s:.2f} s of {fresh_s:.2f}", flush=True)
        if len(agreed) < given.enumerated:
            chosen = [each for x in inside.periods for each in (x, x.next_best) if each]
            own, best = [each.cost for each in chosen], enumerated(hour, atlas)[:2]
            agreed.append(len(own) == len(best) and np.allclose(own, best, rtol=SAME_COST))
    inside_s, fresh_s = np.sum(times, axis=0)
    print(f"A dispatch in {np.isfinite(costs).sum()} of the {len(costs)} draws with a fresh plan")
    print(f"Cost over the fresh plan's: mean {np.nanmean(costs):.3f}, most {np.nanmax(costs):.3f}")
    print(f"CPU time over the fresh plans': {inside_s / fresh_s:.2f}")
    print(f"Enumeration gives the same best and next best in {sum(agreed)} of {len(agreed)}")


if __name__ == "__main__":
    main()
