"""What the paper_*.py examples share: the command line, and the readings of the paper's tables."""

import argparse
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy import ndarray

from srgopt import AffineLpv, Gfl, Gfm, Scenario, gfl_lpv, gfm_form, load_scenario

OMEGA0 = 100 * np.pi
EXAMPLE_GRID, Z_G = 1.28 + 3.14j, 0.5 + 0.5j
"""The impedance of the paper's Example 1, and that of its table."""


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("out/paper"), help="folder for results")
    parser.add_argument("--quick", action="store_true", help="fewer frequencies and points")
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    return given


def figure(rows: int, columns: int, *, inches: float = 3.8, **keys: object) -> tuple[Figure, list]:
    sheet = Figure((inches * columns, 3.5 * rows), layout="constrained")
    return sheet, list(sheet.subplots(rows, columns, squeeze=False, subplot_kw=keys).ravel())


def current_plane(axes: Axes, title: str) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, color="grey"))
    axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), xlabel="$i_d$", ylabel="$i_q$", aspect=1)
    axes.set_title(title, fontsize=10)


def rl_admittance(impedance: complex, hz: ndarray) -> ndarray:
    """The dq admittance of a series R-L."""
    own = impedance.real + 2j * np.pi * hz * impedance.imag / OMEGA0
    return np.linalg.inv(
        own[:, None, None] * np.eye(2) + impedance.imag * np.array([[0, -1], [1, 0]])
    )


@cache
def _bundled() -> Scenario:
    return load_scenario("paper-4node")


@dataclass(frozen=True)
class Reading:
    """One way to read the 4-node study. The defaults are the bundled scenario's."""

    gfl_alone: bool = False
    """The GFL behind Z3 + Zg, with no load and no GFM."""
    filter_in_seconds: bool = False
    """The filter's impedance is 0.05·s, and not 0.05·s/ω0."""
    pll_ki_tenfold: bool = False
    """40426, which is kp²/4 as for the paper's other PLLs."""
    gfl_capacitor: bool = False
    """The table's capacitor, which the paper's GFL admittance leaves out."""
    swing_per_unit: bool = False
    """J and D give the speed in pu, and not in rad/s."""
    q_absorbed: bool = False
    """Q = v_d·i_q − v_q·i_d, as in the paper's appendix, which is positive when absorbed."""
    as_printed: bool = False
    """The filter does not see the controller's frame turn, as in the paper's admittances."""
    at_one_pu: bool = False
    """Converters are linearised at 1 pu, and not at the power flow's voltages."""

    def scenario(self, source_impedance: complex | None = None) -> Scenario:
        """`source_impedance` replaces Z3 + Zg, by a change of Zg."""
        base = _bundled()
        gfl, gfm = (dict(plant.control) for plant in base.converters)
        if self.filter_in_seconds:
            gfl["filter_l"] = gfm["filter_l"] = 0.05 * OMEGA0
        if self.pll_ki_tenfold:
            gfl["pll_ki"] *= 10
        if self.gfl_capacitor:
            gfl |= {"filter_c": 0.06, "transformer_l": 1e-3, "transformer_r": 1e-3}
        if self.swing_per_unit:
            gfm |= {"inertia_s": 0.02, "damping": 0.1}
        if source_impedance is not None:
            lines = base.case.branches
            z = lines.r_pu + 1j * lines.x_pu
            z[0] = source_impedance - z[2]
            case = replace(base.case, branches=replace(lines, r_pu=z.real, x_pu=z.imag))
            base = replace(base, case=case)
        models = ("_paper:PrintedGfl", "_paper:PrintedGfm") if self.as_printed else ("gfl", "gfm")
        changed = tuple(
            plant.model_copy(update={"model": model, "control": control})
            for plant, model, control in zip(base.converters, models, (gfl, gfm), strict=True)
        )
        if self.gfl_alone:
            return replace(base, converters=changed[:1]).with_settings(load_scale=0.0)
        return replace(base, converters=changed)

    def lpv(self, model: str, hz: ndarray) -> AffineLpv:
        """The paper's own affine form of "gfl" or "gfm", with its α = −15 and N = 1."""
        gfl, gfm = (plant.control for plant in self.scenario().converters)
        if model == "gfl":
            return gfl_lpv(gfl, 2j * np.pi * hz, 50, as_printed=True)
        return gfm_form(gfm, 2j * np.pi * hz, 50, as_printed=True).series(-15, 1)

    def setpoints(self, gfl_power: float) -> pd.DataFrame:
        """The paper's dispatch, in which the two converters share 0.7 pu."""
        names = [plant.name for plant in self.scenario().converters]
        p_mw = [100 * gfl_power, 70 - 100 * gfl_power][: len(names)]
        return pd.DataFrame({"name": names, "p_mw": p_mw, "q_mvar": -30 if self.q_absorbed else 30})


def _turned_with_frame(rates: ndarray, x: ndarray, rows: tuple[int, ...]) -> ndarray:
    """Add j·dθ/dt times each phasor that starts at one of these rows. θ is state 0."""
    for row in rows:
        rates[row] -= rates[0] * x[row + 1]
        rates[row + 1] += rates[0] * x[row]
    return rates


class PrintedGfl(Gfl):
    def derivatives(self, x: ndarray, v_bus: ndarray, references: Mapping[str, ndarray]) -> ndarray:
        return _turned_with_frame(super().derivatives(x, v_bus, references), x, rows=(2,))


class PrintedGfm(Gfm):
    def derivatives(self, x: ndarray, v_bus: ndarray, references: Mapping[str, ndarray]) -> ndarray:
        return _turned_with_frame(super().derivatives(x, v_bus, references), x, rows=(2, 8))
