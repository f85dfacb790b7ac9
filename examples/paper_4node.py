"""The paper's 4-node study: regions in several readings, and traces at its two dispatches."""

from dataclasses import replace

import numpy as np
from _paper import EXAMPLE_GRID, Z_G, Reading, arguments, current_plane, figure, rl_admittance
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from srgopt import SmallSignalModel, find_modes, simulate, srg

given = arguments(__doc__)
hz = np.geomspace(0.01, 1000, 20 if given.quick else 200)
ticks = np.linspace(-1, 1, 41 if given.quick else 201)
currents = np.stack(np.meshgrid(ticks, ticks), axis=-1)
allowed = np.hypot(*currents.T) <= 1
COLOURS = {"Theorem 2 accepts": "#bcd6ee", "Both forms accept": "#1f63a8"}
STARS = {"The paper's stable dispatch": "black", "Its unstable one": "red"}
CASES = {
    "example grid, τ in (0, 1]": (Reading(), EXAMPLE_GRID, (0, 1)),
    "$Z_g$, τ = 1, best disc": (Reading(), Z_G, (1, 1)),
    "$Z_g$, τ in (0, 1], filter in s": (Reading(filter_in_seconds=True), Z_G, (0, 1)),
}

sheet, panels = figure(2, 3)
for row, model in enumerate(("gfl", "gfm")):
    for axes, (title, (reading, impedance, tau)) in zip(
        panels[3 * row :], CASES.items(), strict=False
    ):
        lpv, grid = reading.lpv(model, hz), rl_admittance(impedance, hz)
        disc = srg.best_disc(lpv.terms[:1], grid, tau=tau) if tau[0] else srg.disc(grid)
        signs = srg.PaperRule.of(lpv.terms, disc, tau=tau)
        # Where rho0 = 0 the set is empty. To see a shape at all, those frequencies are skipped.
        kept = signs.rho0 > 0
        by_signs, by_theorem = (
            allowed & np.all(rule.slack(lpv.gamma(currents))[..., kept] > 0, axis=-1)
            for rule in (signs, replace(signs, form="theorem"))
        )
        shades = ListedColormap(["white", *COLOURS.values()])
        axes.pcolormesh(ticks, ticks, by_theorem * (1 + by_signs), cmap=shades, vmin=0, vmax=2)
        powers = (0.3, 0.4) if model == "gfl" else (0.4, 0.3)
        axes.scatter(powers, (-0.3, -0.3), marker="*", color=list(STARS.values()))
        current_plane(
            axes, f"{model.upper()}: {title}\n{np.sum(~kept)} of {len(hz)} frequencies skipped"
        )
        print(
            f"{model}, {title}: {np.sum(~kept)} frequencies skipped; Theorem 2 accepts "
            f"{by_theorem[allowed].mean():.1%} of the disc, and the sign form "
            f"{by_signs[allowed].mean():.1%}, up to i_d = {currents[by_signs][:, 0].max():.2f}"
        )
key = [Patch(color=colour, label=label) for label, colour in COLOURS.items()]
key += [Line2D([], [], marker="*", ls="", color=c, label=label) for label, c in STARS.items()]
sheet.legend(handles=key, loc="outside lower center", ncols=4)
sheet.savefig(given.out / "4node_regions.png")

# On the example grid Theorem 2 accepts the GFL's whole disc. How much of it is stable?
alone = Reading(gfl_alone=True, as_printed=True)
lone = SmallSignalModel(alone.scenario(source_impedance=EXAMPLE_GRID))
lattice = currents[::5, ::5][allowed[::5, ::5]]
unstable = sum(not find_modes(lone, np.array([[*row, 1, 0]])).stable for row in lattice)
print(f"The GFL alone on the example grid is unstable at {unstable} of {len(lattice)} currents")

# The second reading is shown because it gives the paper's two verdicts. It is not the paper's
# system, and a step of 6 MW would move its verdicts, so its step is small.
ALONE = Reading(gfl_alone=True, filter_in_seconds=True, pll_ki_tenfold=True, q_absorbed=True)
RUNS = {"paper-4node": (Reading(), 6.0, 8.0), "GFL alone, filter in s": (ALONE, 0.01, 2.0)}
sheet, panels = figure(2, 2, inches=5.5)
for row, (title, (reading, step_mw, seconds)) in enumerate(RUNS.items()):
    for axes, power in zip(panels[2 * row :], (0.3, 0.4), strict=False):
        duration_s = 0.15 if given.quick else seconds
        scenario, setpoints = reading.scenario(), reading.setpoints(power)
        run = simulate(scenario, setpoints, bus=4, step_mw=step_mw, duration_s=duration_s)
        for (quantity, name), trace in run.traces[["p_mw", "q_mvar"]].items():
            axes.plot(trace - trace.iloc[0], label=f"{name} {quantity}", linewidth=0.8)
        mode = run.modes.rightmost
        verdict = f"{title}, GFL at {power}: {mode.real_per_s:+.2f} 1/s at {mode.hz:.2f} Hz"
        axes.set(xlabel="Time (s)", ylabel=f"Change after a step of {step_mw:g} MW")
        axes.set_title(verdict, fontsize=10)
        axes.legend(fontsize=8, ncols=2, loc="upper right")
        print(f"{verdict}; from the traces {run.real_per_s:+.2f} 1/s at {run.hz:.2f} Hz")
sheet.savefig(given.out / "4node_traces.png")
