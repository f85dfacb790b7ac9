"""The judge of islands and machines shares no equation with srgopt, and finds the same modes."""

import numpy as np
import pytest

from benchmarks.soundness import flow, free_islands
from benchmarks.soundness.kinds import KINDS


@pytest.mark.parametrize(("kind", "seed"), [("island", 1), ("machines", 0), ("machines", 3)])
def test_reported_modes_are_the_judges_and_false_regions_are_found(kind, seed, tmp_path):
    rng = np.random.default_rng(seed)
    system, result = KINDS[kind].studies[1](KINDS[kind].draw(rng), tmp_path, rng)
    (period,) = result["periods"]
    assert system.outages and not KINDS[kind].judge(system, result, rng, 40).wrong
    grid, state = free_islands._Grid(system), flow.reported(system, period)
    values, _ = grid.modes(state.voltages, grid.powers(state))
    mode = period["least_damped_mode"]
    assert np.abs(values - complex(mode["real_per_s"], 2 * np.pi * mode["hz"])).min() < 1e-6

    square = [[-1.2, -1.2], [1.2, -1.2], [1.2, 1.2], [-1.2, 1.2]]
    whole = {"polygons": [square], "vm_pu": [0.7, 1.2], "va_degree": None}
    result["certificates"] = [{"regions": {port.name: whole for port in grid.ports}}]
    period |= {"certified": True, "certificate": 0, "covering": []}
    verdict = KINDS[kind].judge(system, result, rng, 400)
    assert verdict.points > 20 and any("in the regions" in text for text in verdict.false)
