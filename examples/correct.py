"""Correct an unstable point of the 14-bus system, with one plant locked and one alternative."""

import argparse
from pathlib import Path

import pandas as pd

import srgopt

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("out/correct"), help="folder for results")
parser.add_argument("--quick", action="store_true", help="no alternative, and no page")
arguments = parser.parse_args()

setpoints = pd.DataFrame(
    {"name": ["gfl2", "gfl3", "gfm6", "gfl8"], "p_mw": [0, 110, 0, 110], "q_mvar": [0, 10, 0, 10]}
)
result = srgopt.correct(
    "ieee14-mixed", setpoints, lock=["gfl3"], alternatives=0 if arguments.quick else 1
)
srgopt.show(result)
srgopt.save(result, arguments.out, html=not arguments.quick)
raise SystemExit(result.exit_code)
