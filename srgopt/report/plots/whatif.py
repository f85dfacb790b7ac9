"""The plots of a batch of what-ifs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from srgopt.report.document import Row
from srgopt.report.plots import canvas as plots
from srgopt.studies.whatif.comparison import WhatIfResult

MOST_BARS = 60
MOST_SWEEPS = 8
COLOURS = (plots.BLUE, plots.ORANGE, plots.GREEN, plots.RED, plots.INK, plots.GREY)
PALE = "#b9cde3"


def overview(rows: Sequence[Row]) -> Iterator[tuple[Figure, str]]:
    """Each case's cost. The first row is the base's."""
    costs = {
        key: np.array([row[key] if row["cost"] is not None else None for row in rows], dtype=float)
        for key in ("cost", "unconstrained_cost")
    }
    draw = _bars if len(rows) <= MOST_BARS else _dots
    figure, axes = draw(rows, costs["cost"], costs["unconstrained_cost"])
    if axes.get_legend_handles_labels()[0]:
        plots.legend(axes, 5)
    yield figure, "The cost of each case: that of the plain OPF, and what stability adds to it."


def _bars(rows: Sequence[Row], cost: Any, plain: Any) -> tuple[Figure, Axes]:
    names = [_short(row["name"]) for row in rows]
    width, height = plots.PANEL_INCHES[0], 1.0 + 0.21 * max(len(rows), 4)
    left = 0.2 + 0.072 * max(map(len, names))
    figure = Figure((width, height))
    box = left / width, 0.45 / height, 0.97 - left / width, 1 - 0.95 / height
    axes = figure.add_axes(box)
    figure.text(0.015, 1 - 0.07 / height, "Cost of each case", va="top", weight="bold", size=10)
    places, solved = np.arange(len(rows)), np.isfinite(cost)
    unsafe = np.array([row["stable"] is False for row in rows])
    for shown, colour, label in ((~unsafe, PALE, "plain OPF"), (unsafe, plots.RED, "not stable")):
        if (own := shown & solved).any():
            axes.barh(places[own], plain[own], 0.68, color=colour, label=label)
    if (own := cost > plain).any():
        premium = (cost - plain)[own]
        axes.barh(places[own], premium, 0.68, plain[own], color=plots.BLUE, label="premium")
    if solved[0]:
        axes.axvline(cost[0], color=plots.INK, linewidth=0.9, linestyle="--", label="base")
    for place in places[~solved]:
        at = axes.get_yaxis_transform()
        axes.text(0.01, place, rows[place]["result"], transform=at, va="center", color=plots.RED)
    axes.set_yticks(places, names)
    axes.set(xlabel="Cost", ylim=(len(rows) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(5))
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    return figure, axes


def _short(name: str) -> str:
    """A long name loses its middle, since its end holds the swept values."""
    return plots.label(name if len(name) <= 24 else f"{name[:11]}…{name[-12:]}")


def _dots(rows: Sequence[Row], cost: Any, plain: Any) -> tuple[Figure, Axes]:
    figure, axes = plots.panel("Cost of each case", "Case, in the table's order", "Cost")
    if np.any(cost > plain):
        axes.plot(plain, ".", color=PALE, label="plain OPF")
    axes.plot(cost, ".", color=plots.BLUE, label="plan")
    if np.isfinite(cost[0]):
        axes.axhline(cost[0], color=plots.INK, linewidth=0.9, linestyle="--", label="base")
    _mark_unstable(axes, [(k, cost[k]) for k, row in enumerate(rows) if row["stable"] is False])
    _mark_gaps(axes, np.flatnonzero(np.isnan(cost)).tolist())
    return figure, axes


def _mark_unstable(axes: Axes, points: Sequence[tuple[Any, Any]]) -> None:
    if points:
        x, y = np.array(points).T
        axes.plot(x, y, "o", color=plots.RED, fillstyle="none", label="not stable")


def _mark_gaps(axes: Axes, places: Sequence[float]) -> None:
    if places:
        at, heights = axes.get_xaxis_transform(), [0.04] * len(places)
        axes.plot(places, heights, "x", color=plots.RED, transform=at, label="no dispatch")


def sweep_panels(cases: Sequence[WhatIfResult]) -> Iterator[tuple[Figure, str]]:
    """Cost against a swept number, for the first few what-ifs that sweep one."""
    families: dict[str, list[WhatIfResult]] = {}
    for case in cases:
        families.setdefault(case.whatif, []).append(case)
    drawable = [(own, key) for own in families.values() if (key := _axis(own))]
    for own, key in drawable[:MOST_SWEEPS]:
        yield _sweep(own, key)


def _axis(cases: Sequence[WhatIfResult]) -> str | None:
    """The swept number with the most values. A bus's number is a name, not a quantity."""
    counts = {
        key: len({case.swept[key] for case in cases})
        for key in cases[0].swept
        if all(type(case.swept[key]) in (int, float) for case in cases)
        and not key.endswith((" bus", " index"))
    }
    return max((key for key in counts if counts[key] > 1), key=counts.__getitem__, default=None)


def _sweep(cases: Sequence[WhatIfResult], key: str) -> tuple[Figure, str]:
    name, others = cases[0].whatif, [other for other in cases[0].swept if other != key]
    figure, axes = plots.panel(plots.label(name, 50), plots.label(key, 50), "Cost")
    lines: dict[str, list[Any]] = {}
    for case in cases:
        label = ", ".join(str(case.swept[other]) for other in others) or "plan"
        point = case.swept[key], case.plan.cost, case.plan.unconstrained_cost
        lines.setdefault(label, []).append(point)
    gaps, few = [], len(lines) <= len(COLOURS)
    for number, (label, points) in enumerate(lines.items()):
        x, cost, plain = np.array(sorted(points, key=lambda point: point[0]), dtype=float).T
        if few:
            axes.plot(x, cost, ".-", color=COLOURS[number], label=plots.label(label, 14))
        else:
            axes.plot(x, cost, ".-", color=plots.BLUE, alpha=0.5)
        if not others and cases[0].plan.method != "none":
            axes.plot(x, plain, ".--", color=plots.GREY, label="plain OPF", zorder=1.9)
        gaps += x[np.isnan(cost)].tolist()
    _mark_unstable(axes, [(x.swept[key], x.plan.cost) for x in cases if x.plan.stable is False])
    _mark_gaps(axes, gaps)
    if axes.get_legend_handles_labels()[0]:
        plots.legend(axes, 8)
    each = f", with a line for each {' and '.join(others)}" if others else ""
    return figure, f'The sweep "{name}": cost against {key}{each}.'
