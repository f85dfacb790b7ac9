"""The cost of a plan against the forecast errors that it tolerates."""

from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from srgopt.report.plots import canvas
from srgopt.studies.common.tolerance import ToleranceCost


def costs(points: Sequence[ToleranceCost]) -> Iterator[tuple[Figure, str]]:
    """The points are evenly spaced multiples of one box."""
    figure, axes = canvas.panel("The cost of tolerance", "load error / shortfall (%)", "cost")
    axes.plot([each.cost or 0.0 for each in points], marker="o", color=canvas.BLUE)
    names = [f"{100 * each.load:.3g} / {100 * each.shortfall:.3g}" for each in points]
    axes.set_xticks(range(len(points)), names)
    yield figure, "Each point is a plan that is certified for all errors up to its own."
