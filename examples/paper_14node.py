"""The paper's 14-node study: do the regions grow as the PLL slows?"""

from dataclasses import replace

import numpy as np
import shapely
from _paper import arguments, current_plane, figure

from srgopt import certify, load_scenario

given = arguments(__doc__)
scenario = load_scenario("paper-14node")
PaperSettings = type(scenario.paper)
CASES = {
    "τ = 1, 0.01 to 35 Hz (bundled)": scenario.paper,
    "τ = 1, 60 to 1000 Hz": PaperSettings(band_hz=(60, 1000), tau=(1, 1)),
    "τ in (0, 1], 0.01 to 1000 Hz (paper)": PaperSettings(),
}
cases = list(CASES.items())[: 1 if given.quick else None]
sheet, panels = figure(1, len(cases))
for axes, (title, settings) in zip(panels, cases, strict=True):
    found = certify(replace(scenario, paper=settings), "paper").certificate
    for plant, colour in zip(scenario.converters, ("C2", "C1", "C0", "C3"), strict=True):
        pieces = found.regions[plant.name].polygons if found else ()
        shape = shapely.union_all(
            [shapely.polygons(piece.vertices).buffer(1e-9) for piece in pieces]
        )
        label = f"{plant.name}, PLL of {plant.control['pll_kp'] / (2 * np.pi):.0f} Hz"
        for part in shapely.get_parts(shape):
            axes.plot(*part.exterior.xy, color=colour, label=label)
        print(f"{title}: {label}: area {shape.area:.3f}")
    if not found:
        axes.text(0, 0, "empty", ha="center")
    current_plane(axes, title)
    axes.set(xlim=(-0.35, 0.35), ylim=(-0.35, 0.35))
panels[0].legend(fontsize=7, loc="upper left")
sheet.savefig(given.out / "14node_regions.png")
