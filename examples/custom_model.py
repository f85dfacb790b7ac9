"""Plan with a converter whose equations are in droop/droop.py, and simulate the result."""

import argparse
from pathlib import Path

import srgopt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("out/droop"), help="folder for results")
parser.add_argument("--quick", action="store_true", help="a short simulation, and no pages")
given = parser.parse_args()

scenario = srgopt.load_scenario(Path(__file__).parent / "droop" / "scenario.toml")
plan = srgopt.plan(scenario)
srgopt.show(plan)
srgopt.save(plan, given.out / "plan", html=not given.quick)

simulation = srgopt.simulate(scenario, plan, duration_s=0.3 if given.quick else None)
srgopt.show(simulation)
srgopt.save(simulation, given.out / "simulation", html=not given.quick)
