"""A weak three-bus feeder, with a power flow and eigenvalues that share no code with srgopt."""

import numpy as np
import pandas as pd
from scipy.optimize import fsolve

from tests.builders import make_network, make_scenario
from tests.reference import Reference

Z_12, Z_23, LOAD_MVA = 0.03 + 0.22j, 0.02 + 0.2j, 60 + 10j
LINE = -0.5


def feeder(*, load_mva=LOAD_MVA, grid_mw=500.0, fast=None, slow=None, **tables):
    """Bus 1 is infinite, "slow" and the load are at bus 2, and "fast" is at bus 3.

    Two circuits join buses 1 and 2. The second is so weak that losing it is a mild outage.
    """
    circuits = [(1, 2, z.real, z.imag) for z in (Z_12 / 0.9, Z_12 / 0.1)]
    case = make_network(
        [1, (2, load_mva.real, load_mva.imag), 3],
        [*circuits, (2, 3, Z_23.real, Z_23.imag)],
        [{"bus": 1, "p_min_mw": -500.0, "p_max_mw": grid_mw}],
    )
    plants = [
        {"name": "fast", "bus": 3, "control": {"pll_hz": 60}} | (fast or {}),
        {"name": "slow", "bus": 2, "control": {"pll_hz": 10}} | (slow or {}),
    ]
    return make_scenario(case, plants, infinite_bus=1, **tables)


def table(p_mw, q_mvar=(0, 0), **columns):
    return pd.DataFrame({"name": ["fast", "slow"], "p_mw": p_mw, "q_mvar": q_mvar, **columns})


def flow(p_mw, q_mvar=(0, 0), *, grid_pu=1.0, load_mva=LOAD_MVA, z_12=Z_12):
    """The coordinates of "fast" and "slow", and the MW that the grid gives."""
    power = (np.array(p_mw) + 1j * np.array(q_mvar)) / 100

    def mismatch(x):
        v_3, v_2 = x[:2] + 1j * x[2:]
        onward = (v_2 - v_3) / Z_23
        taken = v_3 * np.conj(-onward), v_2 * np.conj(onward + (v_2 - grid_pu) / z_12)
        error = np.array(taken) - power + [0, load_mva / 100]
        return np.append(error.real, error.imag)

    x = fsolve(mismatch, [1.0, 1.0, 0.0, 0.0], xtol=1e-11)
    assert np.abs(mismatch(x)).max() < 1e-8
    v = x[:2] + 1j * x[2:]
    rows = np.column_stack([power.real / abs(v), -power.imag / abs(v), abs(v), np.angle(v, True)])
    return rows, 100 * (grid_pu * np.conj((grid_pu - v[1]) / z_12)).real


def rightmost(scenario, p_mw, q_mvar=(0, 0), configuration=None, **network):
    rows = flow(p_mw, q_mvar, **network)[0]
    on = [not configuration or configuration.choice(name) != "off" for name in ("fast", "slow")]
    return Reference(scenario, configuration).rightmost(rows[on])
