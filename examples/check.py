"""Check three operating points of the 14-bus system: is each certified, stable, within limits?"""

import argparse
from pathlib import Path

import pandas as pd

import srgopt

POINTS = {
    "windy": ([0, 110, 0, 110], [0, 10, 0, 10]),
    "calm": ([60, 100, 20, 50], [20, 20, 0, 5]),
    "high-voltage": ([60, 100, 20, 50], [20, 20, 20, 30]),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("out/check"), help="folder for results")
parser.add_argument("--quick", action="store_true", help="only the first point, and no page")
arguments = parser.parse_args()

scenario = srgopt.load_scenario("ieee14-mixed")
names = [plant.name for plant in scenario.converters]
for name, (p_mw, q_mvar) in list(POINTS.items())[: 1 if arguments.quick else None]:
    setpoints = pd.DataFrame({"name": names, "p_mw": p_mw, "q_mvar": q_mvar})
    result = srgopt.check(scenario, setpoints)
    print(
        f"{name}: certified {result.certified}, stable {result.stable}, "
        f"within limits {result.within_limits}. {result.findings[0].reason}"
    )
    room = result.room.dropna(axis="columns", how="all").drop(columns="period")
    print(room.round(2).to_string(index=False), end="\n\n")
    srgopt.save(result, arguments.out / name, html=not arguments.quick)
