"""The cost of plans for forecast errors and for damping ratios, over the best stable dispatch.

A scenario is a bundled one, or BUSES-CONVERTERS-SEED for a generated one, such as 30-4-0.
"""

import argparse
import re
import time
from dataclasses import replace

import srgopt
from benchmarks.baselines import eigenvalue_opf
from benchmarks.systems import generated
from srgopt.system.settings import Uncertainty

NONE, BOX = Uncertainty(), Uncertainty(load=0.03, shortfall=0.1)
RATIOS = 0.03, 0.05
BEST_STABLE = {
    "ieee14-gfl": {0.0: 4423.86, 0.03: 4638.5, 0.05: 4751.5},
    "ieee14-mixed": {0.0: 6439.42, 0.03: 6742.5, 0.05: 6982.4},
    "ieee39-mixed": {0.0: 115049.4, 0.03: 119328.3, 0.05: 123164.0},
    "ieee118-mixed": {0.0: 59828.9},
}
"""By damping ratio, the least costs that an independent OPF with eigenvalue constraints found."""


def named(name: str) -> srgopt.Scenario:
    if re.fullmatch(r"\d+-\d+-\d+", name):
        return generated(*map(int, name.split("-")))
    return srgopt.load_scenario(name)


def best_stable(name: str, scenario: srgopt.Scenario) -> float | None:
    """The independent figure, or else that of the benchmarks' own OPF with such constraints."""
    if known := BEST_STABLE.get(name, {}).get(scenario.stability.min_damping_ratio):
        return known
    found = eigenvalue_opf(scenario, thorough=True)
    return found.cost if found else None


def measured(scenario: srgopt.Scenario, best: float | None) -> tuple[str, float]:
    """The plan's cost over the best, and its CPU time."""
    start = time.process_time()
    found = srgopt.plan(scenario)
    seconds = time.process_time() - start
    if not (found.certified and found.cost):
        return "no plan" if best else "no stable dispatch found", seconds
    return f"{found.cost / best:.3f}" if best else "only the plan is stable", seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(BEST_STABLE))
    parser.add_argument("--damping", action="store_true", help="at 3%% and 5%%, with no error")
    given = parser.parse_args()
    srgopt.plan("ieee14-mixed")  # So that no time below includes an import.
    errors = "No error | With errors | Time, over no error"
    print(f"| Scenario | {'At 3% | At 5%' if given.damping else errors} |")
    for name in given.scenarios:
        scenario, cells = named(name), []
        if given.damping:
            for ratio in RATIOS:
                rule = scenario.stability.model_copy(update={"min_damping_ratio": ratio})
                damped = replace(scenario, stability=rule)
                cells.append(measured(damped, best_stable(name, damped))[0])
        else:
            best = best_stable(name, scenario)
            exact, boxed = (measured(replace(scenario, uncertainty=x), best) for x in (NONE, BOX))
            cells = [exact[0], boxed[0], f"{boxed[1] / exact[1]:.1f}"]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
