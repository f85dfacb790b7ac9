"""The eigenvalues of a modal analysis, and each mode's shape as a compass."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from srgopt.report.plots.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PANEL_INCHES,
    RED,
    label,
    legend,
    panel,
)
from srgopt.studies.modes import ModalAnalysis

COLOURS = (BLUE, ORANGE, GREEN, RED, "#7d4fa8", "#17a2b8", "#8c6239", INK)
"""Of the plants that are named in a compass. The others are grey."""
NEGLIGIBLE = 0.01
"""A plant with less than this of the leading one's part in a mode is not named."""
DAMPING_LINES = (0.05, 0.1)


def eigenvalues(result: ModalAnalysis) -> Iterator[tuple[Figure, str]]:
    """All the modes, and then the band of the swing modes."""
    found = result.spectrum
    views = [("All modes", "All modes, on scales that are logarithmic beyond 1.", False)]
    if found.swings.any():
        caption = "The band of the swing modes. The dashed lines are 5% and 10% of damping."
        views.append(("Swing modes", caption, True))
    real, hz = found.values.real, found.values.imag / (2 * np.pi)
    for title, caption, near in views:
        figure, axes = panel(title, "Real part (1/s)", "Frequency (Hz)")
        if near:
            top, own = 1.15 * hz[found.swings].max(), real[found.swings]
            span = max(own.max(), 0) - min(own.min(), -0.5)
            left = min(own.min(), -0.5) - 0.1 * span
            axes.set(xlim=(left, left + 1.25 * span), ylim=(-0.03 * top, top))
            for ratio in DAMPING_LINES:
                edge = -2 * np.pi * top * ratio / np.sqrt(1 - ratio**2)
                axes.plot([0, edge], [0, top], "--", color=GREY, lw=0.7)
        else:
            axes.set_xscale("symlog", linthresh=1, linscale=0.7)
            axes.set_yscale("symlog", linthresh=1, linscale=0.5)
            axes.set(xlim=(2 * min(real.min(), -1), 2 * max(real.max(), 0.5)))
            axes.set(ylim=(-0.1, 1.5 * max(hz.max(), 1)))
            axes.locator_params(axis="x", numticks=7)
        for chosen, colour, name in (
            (~found.swings & ~found.growing, GREY, "other"),
            (found.swings & ~found.growing, BLUE, "swing"),
            (found.growing, RED, "growing"),
        ):
            if chosen.any():
                axes.plot(real[chosen], hz[chosen], "o", ms=3.5, color=colour, label=name)
        axes.axvline(0, color=RED, lw=0.7)
        legend(axes)
        yield figure, caption


def shapes(result: ModalAnalysis, modes: Sequence[int]) -> Iterator[tuple[Figure, str]]:
    """For each of these modes, a compass of the plants' speeds beside their participation."""
    found = result.spectrum
    for k in modes:
        shape, shares = found.shapes[k], found.participation[k]
        weights = shares + np.abs(shape) / len(COLOURS)
        named = np.sort(np.argsort(-weights)[: len(COLOURS)])
        named = named[weights[named] >= NEGLIGIBLE * weights.max()]
        figure = Figure(PANEL_INCHES)
        hz, ratio = found.values[k].imag / (2 * np.pi), found.damping_ratios[k]
        title = f"Mode {k + 1}: {hz:.3f} Hz, {ratio:z.2%} damping".replace("-", "−")
        figure.text(0.015, 0.975, title, va="top", weight="bold", size=10)
        compass = figure.add_axes((0.07, 0.09, 0.42, 0.72), polar=True)
        compass.set(ylim=(0, 1.05), yticks=[0.5, 1], yticklabels=[])
        compass.set_xticks(np.arange(4) * np.pi / 2)
        compass.tick_params(pad=0)
        colours = dict(zip(named.tolist(), COLOURS, strict=False))
        # The longest arrows come first, so that they hide no shorter one.
        for j in sorted(range(len(shape)), key=lambda j: (j in colours, -abs(shape[j]))):
            width = 1.5 if j in colours else 0.5
            arrow = {"arrowstyle": "-|>", "color": colours.get(j, GREY), "lw": width}
            compass.annotate(
                "",
                (float(np.angle(shape[j])), abs(shape[j])),
                (0, 0),
                arrowprops=arrow | {"shrinkA": 0, "shrinkB": 0, "mutation_scale": 6 * width},
            )
        bars = figure.add_axes((0.71, 0.16, 0.26, 0.68))
        bars.barh(range(len(named)), 100 * shares[named], 0.7, color=list(colours.values()))
        bars.set_yticks(range(len(named)), [label(result.names[j], 14) for j in named])
        bars.set(xlabel="Participation (%)", ylim=(max(len(named), 4) - 0.4, -0.6))
        bars.yaxis.grid(False)
        yield figure, "Each plant's speed in the mode. Opposite arrows swing against each other."
