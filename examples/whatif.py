"""Compare variants of the 14-bus system: a price, the load, and a new grid-forming plant.

Interrupt it and run it again, and it goes on where it stopped.
"""

import argparse
from pathlib import Path

import srgopt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("out/whatif"), help="folder for results")
parser.add_argument("--quick", action="store_true", help="only the prices, in this process")
given = parser.parse_args()

new_plant = {"name": "gfm9", "bus": 9, "model": "gfm", "cost_per_mwh": 45}
whatifs = [
    {"name": "price", "converter": [{"name": "gfl3", "cost_per_mwh": [25, 35]}]},
    {"name": "load", "load_scale": {"from": 0.9, "to": 1.2, "step": 0.1}},
    {"name": "new-gfm", "add_converter": [new_plant | {"rating_mva": [30, 60, 90]}]},
]
comparison = srgopt.whatif(
    "ieee14-mixed",
    whatifs[:1] if given.quick else whatifs,
    jobs=0 if given.quick else None,
    resume=given.out / ".resume",
)
srgopt.save(comparison, given.out)
srgopt.show(comparison)

table = comparison.summary
best = table.loc[table.cost.idxmin(), "name"]
print(f"\nThe cheapest case is {best}:")
print(comparison[best].plan.converters[["name", "p_mw", "q_mvar"]].round(1).to_string(index=False))
