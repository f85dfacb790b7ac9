"""The paper's Examples 1 to 4: SRGs, tight chords, centres and half-widths, and margins."""

import numpy as np
from _paper import EXAMPLE_GRID, Reading, arguments, figure, rl_admittance
from matplotlib import colormaps

from srgopt import gfm_form, srg

given = arguments(__doc__)
hz = np.geomspace(0.01, 1000, 30 if given.quick else 200)
few, points = hz[:: len(hz) // 10 if given.quick else 3], 48 if given.quick else 128
grid, gfl, gfm = rl_admittance(EXAMPLE_GRID, hz), Reading().lpv("gfl", hz), Reading().lpv("gfm", hz)

sheet, panels = figure(1, 3, inches=4.2, projection="3d")
stacks = {
    "SRG of the example grid": srg.boundary(rl_admittance(EXAMPLE_GRID, few), points=points),
    "Its tight chord": srg.chord(rl_admittance(EXAMPLE_GRID, few), points=points),
    "SRG of the GFL's $Y_0$": srg.boundary(Reading().lpv("gfl", few).terms[0], points=points),
}
for axes, (title, outlines) in zip(panels, stacks.items(), strict=True):
    for level, outline in zip(np.log10(few), outlines, strict=True):
        closed, colour = np.append(outline, outline[0]), colormaps["viridis"]((level + 2) / 5)
        for half in (closed, closed.conj()):
            axes.plot(half.real, half.imag, level, color=colour, linewidth=0.8)
    axes.set(title=title, xlabel="Re", ylabel="Im", zlabel="log10 Hz")
    axes.locator_params(nbins=4)
    axes.set_box_aspect(None, zoom=0.85)
sheet.savefig(given.out / "srg.png")

sheet, panels = figure(2, 3)
for k, (shapes, centres, widths) in enumerate([panels[:3], panels[3:]], 1):
    term = Reading().lpv("gfl", np.array([0.1, 0.21, 0.46, 1.0])).terms[k]
    for outline, chord in zip(
        srg.boundary(term, points=points), srg.chord(term, points=points), strict=True
    ):
        shapes.fill(chord.real, chord.imag, color="0.85")
        shapes.plot(outline.real, outline.imag, outline.real, -outline.imag, color="C1")
    shapes.set(title=f"SRG and chord of $Y_{k}$, 0.1 to 1 Hz", xlabel="Re", ylabel="Im", aspect=1)
    shadow = srg.projection(gfl.terms[k])
    centres.semilogx(hz, shadow.centre)
    centres.set(title=f"Centre $c_{k}$", xlabel="Hz", ylim=(-1.1, 1.1))
    widths.semilogx(hz, shadow.half_width)
    widths.set(title=f"Half-width $r_{k}$", xlabel="Hz", ylim=(0, 1.1))
sheet.savefig(given.out / "terms.png")

sheet, panels = figure(1, 3)
for axes, name, y0 in zip(panels, ("GFL", "GFM"), (gfl.terms[0], gfm.terms[0]), strict=False):
    margins = {
        "τ in (0, 1], smallest disc": srg.margin(y0, grid),
        "τ = 1, best disc": srg.margin(y0, srg.best_disc([y0], grid, tau=(1, 1)), tau=(1, 1)),
    }
    for (label, rho0), style in zip(margins.items(), ("-", "--"), strict=True):
        axes.semilogx(hz, rho0, style, label=label)
        print(f"{name}, {label}: rho0 = 0 at {np.sum(rho0 == 0)} of {len(hz)} frequencies")
    axes.set_yscale("symlog", linthresh=1e-3)
    axes.set(title=f"Margin $ρ_0$ of the {name}", xlabel="Hz", ylim=(-2e-4, 100))
    axes.legend(fontsize=8, loc="upper left" if name == "GFL" else "lower left")
control = Reading().scenario().converters[1].control
form = gfm_form(control, 2j * np.pi * hz, 50, as_printed=True)
for order in (1, 3):
    panels[2].loglog(hz, form.series_error(0.0, -15, order), label=f"N = {order}")
panels[2].set(title="Error of the GFM's series, α = −15", xlabel="Hz", ylim=(1e-6, 3))
panels[2].legend()
sheet.savefig(given.out / "margins.png")
