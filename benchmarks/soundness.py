"""The soundness campaign: `python -m benchmarks.soundness [--systems N] [--first SEED]`.

It certifies random systems in which stability binds, and judges points of their regions by the
dense eigenvalues of a second implementation. It exits with 1 if any certificate is false.
"""

import argparse
import os
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

import srgopt
from srgopt.powerflow.outages import outages_of
from srgopt.system.scenario import Scenario
from tests.reference import Reference, climb, draw
from tests.stressed import stressed_scenario

KINDS = ("plan", "plan, all angles", "plan", "envelope", "plan, one outage")
DRAWN = 110


@dataclass(frozen=True)
class Trial:
    seed: int
    kind: str
    traits: tuple[str, ...]
    drawn: int = 0
    searched: int = 0
    excess: float = -np.inf
    """How far right of the demanded line the worst point is, in 1/s."""


def _wild(seed: int) -> bool:
    return seed % 7 < 2


def system(seed: int) -> tuple[str, Scenario]:
    kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng([seed, 2])
    stability = {
        "min_decay_per_s": float(rng.choice([0.0, 0.2, 0.5, 0.5, 1.0, 2.0])),
        "angles": "all" if "all angles" in kind else "auto",
    }
    scenario = stressed_scenario(seed, wild=_wild(seed), stability=stability)
    if "outage" in kind:
        every = scenario.stability.model_copy(update={"all_branch_outages": True})
        outages = outages_of(replace(scenario, stability=every)).secured
        scenario = replace(scenario, contingencies=outages[-1:])
    return kind, scenario


def trial(seed: int) -> Trial:
    kind, scenario = system(seed)
    traits = ["series capacitor"] * bool(np.any(scenario.case.branches.x_pu < 0))
    traits += ["resonances"] * (seed % 2 == 0)
    traits += ["wild gains"] * _wild(seed)
    traits += ["mixed fleet"] * (len({plant.model for plant in scenario.converters}) > 1)
    if kind == "envelope":
        certificate = srgopt.certify(scenario).certificate
    else:
        certificate = next(iter(srgopt.plan(scenario).certificates), None)
    if certificate is None:
        return Trial(seed, kind, tuple(traits))
    rng, worst, drawn, searched = np.random.default_rng(seed), -np.inf, 0, 0
    for case in (scenario, *map(scenario.after, scenario.contingencies)):
        reference = Reference(case)
        points = [draw(certificate.regions, rng, corner=k % 2 == 0) for k in range(DRAWN)]
        reals = [reference.rightmost(point) for point in points]
        top, count = climb(reference, certificate.regions, points[int(np.argmax(reals))])
        worst, drawn, searched = max(worst, top), drawn + DRAWN, searched + count
    excess = worst + scenario.stability.min_decay_per_s
    return Trial(seed, kind, tuple(traits), drawn, searched, excess)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=300)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    options, trials = parser.parse_args(), []
    with ProcessPoolExecutor(options.jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
        for each in pool.map(trial, range(options.first, options.first + options.systems)):
            found = f"{each.excess:+.4f} 1/s from the line" if each.drawn else "no certificate"
            print(f"seed {each.seed}, {each.kind}: {found}", flush=True)
            trials.append(each)
    certified = [each for each in trials if each.drawn]
    false = [each.seed for each in certified if not each.excess < 0]
    counts = Counter(word for each in certified for word in (each.kind, *each.traits))
    print(f"\n{len(certified)} of {len(trials)} systems got a certificate: {dict(counts)}")
    print(f"{sum(each.drawn for each in certified):,} points drawn")
    print(f"{sum(each.searched for each in certified):,} more tried by the search")
    print(f"{sum(each.excess > -0.1 for each in certified)} came within 0.1 1/s of the line")
    print(f"nearest: {max((each.excess for each in certified), default=np.nan):+.4f} 1/s")
    print(f"false certificates: {len(false)} {false or ''}")
    return int(bool(false))


if __name__ == "__main__":
    raise SystemExit(main())
