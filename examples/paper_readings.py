"""Is the 4-node system stable at a GFL power of 0.3 and unstable at 0.4? In every reading."""

from dataclasses import asdict, fields, replace
from itertools import product

import numpy as np
import pandas as pd
from _paper import Reading, arguments

from srgopt import SmallSignalModel, find_modes, power_flow

given = arguments(__doc__)
readings = [Reading(*flags) for flags in product((False, True), repeat=len(fields(Reading)))]
# A lone GFL has no swing equation. With the load, absorbing Q leaves no power flow.
readings = [r for r in readings if not (r.swing_per_unit if r.gfl_alone else r.q_absorbed)]
rows = []
for reading in readings[:: 31 if given.quick else 1]:
    row, scenario = asdict(reading), reading.scenario()
    model = SmallSignalModel(scenario)
    for power in (0.3, 0.4):
        setpoints = reading.setpoints(power)
        point = power_flow(scenario, setpoints.p_mw, setpoints.q_mvar)
        if reading.at_one_pu:
            point = replace(point, vm_pu=np.ones(4), va_degree=np.zeros(4))
        mode = find_modes(model, model.coordinates(point)).rightmost
        row |= {f"real_per_s_{power}": mode.real_per_s, f"hz_{power}": mode.hz}
    rows.append(row)
table = pd.DataFrame(rows)
low, high = table["real_per_s_0.3"] < 0, table["real_per_s_0.4"] < 0
table["verdict"] = low.map({True: "stable", False: "unstable"}) + high.map(
    {True: ", stable", False: ", unstable"}
)
table.to_csv(given.out / "readings.csv", index=False)
print("The number of readings with each verdict at 0.3 and at 0.4:")
keys = ["gfl_alone", "filter_in_seconds", "swing_per_unit"]
print(table.groupby(keys)["verdict"].value_counts().to_string())
print("\nThose that give the paper's verdicts:")
print(table[low & ~high].drop(columns="verdict").round(2).to_string(index=False))
