"""The cost and the time of plans for forecast errors, against those for none."""

import sys
import time
from dataclasses import replace

import srgopt
from srgopt.system.settings import Uncertainty

BOX = Uncertainty(load=0.03, shortfall=0.1)
BEST_STABLE = {
    "ieee14-gfl": 4423.86,
    "ieee14-mixed": 6439.42,
    "ieee39-mixed": 115049.4,
    "ieee118-mixed": 59828.9,
}
"""The least costs that an independent OPF with eigenvalue constraints found."""


def main(names: list[str]) -> None:
    srgopt.plan("ieee14-mixed")  # So that no time below includes an import.
    print("| Scenario | Cost over best stable, no error | With errors | Time, over no error |")
    print("|---|---|---|---|")
    for name in names or BEST_STABLE:
        costs, seconds = [], []
        for box in (Uncertainty(), BOX):
            start = time.process_time()
            found = srgopt.plan(replace(srgopt.load_scenario(name), uncertainty=box))
            seconds.append(time.process_time() - start)
            ratio = found.cost / BEST_STABLE[name] if found.certified and found.cost else None
            costs.append("not certified" if ratio is None else f"{ratio:.3f}")
        print(f"| `{name}` | {' | '.join(costs)} | {seconds[1] / seconds[0]:.1f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
