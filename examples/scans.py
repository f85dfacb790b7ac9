"""Export a scenario's converters as scans, plan from the scans alone, and check that plan against
the true models."""

import argparse
from dataclasses import replace
from pathlib import Path

import srgopt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scenario", nargs="?", default="ieee14-mixed")
parser.add_argument("--out", type=Path, default=Path("out/scans"), help="folder for results")
parser.add_argument("--quick", action="store_true", help="one plant, and few scans")
given = parser.parse_args()

true, lattice = srgopt.load_scenario(given.scenario), {}
if given.quick:
    plant = true.converters[-1].model_copy(update={"q_min_mvar": -30, "q_max_mvar": 30})
    true = replace(true, converters=(plant,))
    lattice = {"step_pu": 0.25, "voltages": 3, "frequencies": 50}
from_scans = srgopt.plan(srgopt.export_scans(true, given.out / "exported", **lattice))
srgopt.show(from_scans)
srgopt.save(from_scans, given.out / "plan", html=not given.quick)

from_models, checked = srgopt.plan(true), srgopt.check(true, from_scans)
print(f"\nIt costs {from_scans.cost:,.1f}, and the plan from the models {from_models.cost:,.1f}.")
for name, result in (("the scans", from_scans), ("the true models", checked)):
    mode = result.periods[0].modes.rightmost
    print(f"By {name}, its rightmost mode is {mode.real_per_s:+.3f} 1/s at {mode.hz:.2f} Hz.")
