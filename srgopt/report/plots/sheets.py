"""One plant's envelopes in MW and Mvar, side by side."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from srgopt.report.document import Row
from srgopt.report.plots.canvas import GREEN, GREY, PANEL_INCHES, label

COLUMNS = 4
ROW_INCHES, HEAD_INCHES, FOOT_INCHES = 0.95, 0.5, 0.45


def sheet(name: str, rows: Sequence[Row]) -> Iterator[tuple[Figure, str]]:
    """A small plot for each envelope of a plant's sheet, all on the same scales."""
    envelopes = {k: list(own) for k, own in groupby(rows, key=lambda row: row["envelope"])}
    columns = min(COLUMNS, len(envelopes))
    lines = math.ceil(len(envelopes) / columns)
    height = max(HEAD_INCHES + lines * ROW_INCHES + FOOT_INCHES, PANEL_INCHES[1])
    figure = Figure((PANEL_INCHES[0], height))
    figure.text(0.015, 1 - 0.07 / height, label(name, 36), va="top", weight="bold", size=10)
    figure.supxlabel("P (MW)", y=0.04 / height, size=9)
    figure.supylabel("Q (Mvar)", x=0.01, size=9)
    margins = {"top": 1 - HEAD_INCHES / height, "bottom": FOOT_INCHES / height, "hspace": 0.45}
    margins |= {"left": 0.125, "right": 0.985, "wspace": 0.12}
    grid = figure.add_gridspec(lines, columns, **margins)
    limits = {}
    for axis, key in (("xlim", "p_mw"), ("ylim", "q_mvar")):
        low, high = (pick(0.0, *(row[key] for row in rows)) for pick in (min, max))
        limits[axis] = low - 0.05 * (high - low) - 1e-3, high + 0.05 * (high - low) + 1e-3
    for place, (number, own) in enumerate(envelopes.items()):
        axes = figure.add_subplot(grid[place], **limits)
        axes.locator_params(nbins=3)
        last = place + columns >= len(envelopes)
        axes.tick_params(labelsize=7, labelleft=place % columns == 0, labelbottom=last, length=2)
        _draw(axes, number, own)
    yield (
        figure,
        f"{name}: filled at the top of each envelope's voltage band, and dashed at its bottom.",
    )


def _draw(axes: Axes, number: int, rows: Sequence[Row]) -> None:
    low, high = rows[0]["vm_min_pu"], rows[0]["vm_max_pu"]
    if low is None or math.isnan(low):
        axes.set_title(f"{number}: off", size=7, weight="normal", pad=2)
        return
    axes.set_title(f"{number}: {low:.3f}\N{EN DASH}{high:.3f} pu", size=7, weight="normal", pad=2)
    for (_, vm_pu), own in groupby(rows, key=lambda row: (row["polygon"], row["vm_pu"])):
        p_mw, q_mvar = zip(*((row["p_mw"], row["q_mvar"]) for row in own), strict=True)
        if vm_pu == high:
            axes.fill(p_mw, q_mvar, facecolor="#cfe9db", edgecolor=GREEN, lw=1)
        else:
            axes.fill(p_mw, q_mvar, fill=False, edgecolor=GREY, lw=0.7, ls="--", zorder=2)
