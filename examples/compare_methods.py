"""The regions of `paper`, `uniform` and `sited`, drawn over the currents that are truly stable.

The truth is a lattice of eigenvalues at 1 pu. Where there are several converters, all take the
same current, at angle 0, and a method accepts it if it lies in the region of each.
"""

from dataclasses import replace

import numpy as np
import shapely
from _paper import EXAMPLE_GRID, Z_G, Reading, arguments, current_plane, figure
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from shapely.plotting import plot_polygon

import srgopt
from srgopt import Scenario, SmallSignalModel, find_modes

STABLE, UNSTABLE, ACCEPTED, WRONG = "#d5ead0", "#dcdcdc", "#1f63a8", "#c62828"


def lone_gfl(impedance: complex) -> Scenario:
    """The paper's GFL behind one impedance, free to take any current within its rating."""
    scenario = Reading(gfl_alone=True).scenario(impedance)
    plant = scenario.converters[0].model_copy(update={"p_min_mw": -100.0})
    return replace(scenario, converters=(plant,))


def accepted_by(scenario: Scenario, method: str, **paper: object) -> shapely.Geometry:
    """The currents that lie in every converter's region."""
    scenario = replace(scenario, paper=type(scenario.paper)(**paper))
    found = srgopt.certify(scenario, method).certificate
    if found is None:
        return shapely.Polygon()
    return shapely.intersection_all(
        [
            shapely.union_all([shapely.Polygon(p.vertices).buffer(1e-9) for p in region.polygons])
            for region in found.regions.values()
        ]
    )


given = arguments(__doc__)
# The paper's sets are empty with its own band and τ. Each case relaxes them just far enough for
# ρ0 to be positive, as the message of `--method paper` suggests.
cases = {"GFL on the example grid": (lone_gfl(EXAMPLE_GRID), {"band_hz": (56, 1000)})}
if not given.quick:
    cases["GFL on Zg"] = lone_gfl(Z_G), {"tau": (1, 1)}
    cases["ieee14-gfl"] = srgopt.load_scenario("ieee14-gfl"), {"band_hz": (42, 1000)}
ticks = np.linspace(-1, 1, 11 if given.quick else 41).round(9)
i_d, i_q = np.meshgrid(ticks, ticks)

sheet, panels = figure(len(cases), 4, inches=3.4)
for row, (title, (scenario, relaxed)) in enumerate(cases.items()):
    model, plant = SmallSignalModel(scenario), scenario.converters[0]
    within = (np.hypot(i_d, i_q) <= 1 + 1e-9) & (i_d >= plant.p_min_mw / plant.rating_mva)
    stable = np.zeros_like(within)
    stable[within] = [
        find_modes(model, np.tile([d, q, 1, 0], (len(model.names), 1))).values[0].real < 0
        for d, q in zip(i_d[within], i_q[within], strict=True)
    ]
    unstable = within & ~stable
    print(f"{title}: {stable.sum()} stable and {unstable.sum()} unstable points")
    as_published = "empty" if accepted_by(scenario, "paper").is_empty else "not empty"
    print(f"  paper is {as_published} with its own band and tau; below, {relaxed}")
    shapes = {
        "paper, theorem": accepted_by(scenario, "paper", form="theorem", **relaxed),
        "paper, signs": accepted_by(scenario, "paper", form="signs", **relaxed),
        "uniform": accepted_by(scenario, "uniform"),
        "sited": accepted_by(scenario, "sited"),
    }
    for axes, (method, shape) in zip(panels[4 * row :], shapes.items(), strict=False):
        inside = shapely.intersects_xy(shape, i_d, i_q)
        coverage, wrong = inside[stable].mean(), inside & unstable
        print(f"  {method:15} covers {coverage:6.1%}, and accepts {wrong.sum():4} unstable points")
        shades = ListedColormap(["white", UNSTABLE, STABLE])
        axes.pcolormesh(ticks, ticks, within * (1 + stable), cmap=shades, vmin=0, vmax=2)
        verdict = f"{method}: empty"
        if not shape.is_empty:
            plot_polygon(shape, axes, add_points=False, facecolor="none", edgecolor=ACCEPTED, lw=2)
            verdict = f"{method}: {coverage:.1%}, {wrong.sum()} unstable"
        axes.plot(i_d[wrong], i_q[wrong], ".", color=WRONG, ms=2.5)
        current_plane(axes, f"{title}\n{verdict}")
        axes.grid(False)
key = [
    Patch(color=STABLE, label="stable"),
    Patch(color=UNSTABLE, label="unstable"),
    Line2D([], [], color=ACCEPTED, lw=2, label="the method's region"),
    Line2D([], [], color=WRONG, marker=".", ls="", label="unstable, but accepted"),
]
sheet.legend(handles=key, loc="outside lower center", ncols=4)
sheet.savefig(given.out / "compare_methods.png")
