"""Modes before and after, and the certificate's margin over frequency."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from srgopt.certification.guards.separation import Separation
from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.modal.modes import Modes
from srgopt.report.plots.canvas import BLUE, GREY, ORANGE, RED, label, legend, name_rows, panel

DRAWN_MODES = 40
DRAWN_PLANTS = 6
DRAWN_MARGINS = 12
CURVE_POINTS = 200


def modes(
    named: Mapping[str, Modes], boundary: StabilityBoundary, after: str
) -> Iterator[tuple[Figure, str]]:
    """The rightmost eigenvalues of each dispatch, and who takes part in the critical one."""
    colours = {name: BLUE if name == after else ORANGE for name in named}
    figure, axes = panel("Rightmost modes", "Real part (1/s)", "Frequency (Hz)")
    axes.set_xscale("symlog", linthresh=1, linscale=0.7)
    axes.set_yscale("symlog", linthresh=1, linscale=0.5)
    for name, each in named.items():
        values = boundary.worst_first(each.values)[:DRAWN_MODES]
        marker, size = ("o", 4) if name == after else ("x", 6)
        hz = np.abs(values.imag) / (2 * np.pi)
        axes.plot(values.real, hz, marker, ms=size, color=colours[name], label=name)
    top = max(2 * axes.get_ylim()[1], 10, boundary.straight_from / np.pi)
    hz = np.union1d([-0.2, *np.geomspace(0.1, top, CURVE_POINTS)], boundary.corners / (2 * np.pi))
    curve = -boundary.decay(2 * np.pi * hz)
    left, right = min(axes.get_xlim()[0], 2 * curve.min(), -1), max(axes.get_xlim()[1], 1.5)
    beyond = "too little damping" if boundary.min_damping_ratio else "too slow"
    axes.fill_betweenx(hz, curve, right, color=RED, alpha=0.08, lw=0, label=f"{beyond}, or growing")
    axes.axvline(0, color=RED, lw=0.7)
    axes.set(xlim=(left, right), ylim=(-0.2, top))
    legend(axes)
    yield figure, f"Eigenvalues. In a stable dispatch each {boundary.rule}."

    shares = {name: each.limiting.participation for name, each in named.items() if each.limiting}
    plants = list(dict.fromkeys(plant for own in shares.values() for plant in own))
    plants.sort(key=lambda plant: -max(own.get(plant, 0.0) for own in shares.values()))
    plants = plants[:DRAWN_PLANTS]
    figure, axes = panel("Plants in the critical mode", "Participation (%)", "")
    height = 0.76 / len(shares)
    for k, (name, own) in enumerate(shares.items()):
        parts = [*(own.get(plant, 0.0) for plant in plants), max(1 - sum(own.values()), 0.0)]
        places = np.arange(len(parts)) + (k + 0.5) * height - 0.38
        axes.barh(places, 100 * np.array(parts), height, color=colours[name], label=name)
    name_rows(axes, [*(label(plant, 14) for plant in plants), "network"])
    legend(axes)
    yield figure, "Each plant's share of the critical mode. It need not be the same mode in both."


def margin(separations: Sequence[Separation], horizon: bool) -> Iterator[tuple[Figure, str]]:
    """1 − scale·grid_norm in each cell, for the tightest certificates.

    In a horizon a certificate's networks are those of its periods, and not only of outages.
    """
    curves = [(each.omega / (2 * np.pi), 1 - each.scale * each.grid_norm) for each in separations]
    curves.sort(key=lambda curve: curve[1].min())
    figure, axes = panel("Margin of the certificate", "Frequency (Hz)", "Margin")
    axes.set_xscale("log")
    start = min(0.1, *(hz[-1] / 100 for hz, _ in curves))
    for k, (hz, margins) in enumerate(curves[:DRAWN_MARGINS]):
        lines = [(margins[0], BLUE, "intact network")]
        if horizon:
            lines = [(margins.min(axis=0), BLUE, "worst period")]
        elif len(margins) > 1:
            lines.insert(0, (margins[1:].min(axis=0), GREY, "worst outage"))
        for values, colour, name in lines:
            axes.step(
                np.maximum(hz, start),
                np.append(values, values[-1]),
                where="post",
                color=colour,
                lw=0.5 if k else 1.2,
                label=None if k else name,
            )
    hz, margins = curves[0]
    cell = int(margins.min(axis=0).argmin())
    at, least = (hz[cell] + hz[cell + 1]) / 2, margins[:, cell].min()
    axes.plot(max(at, start), least, "o", color=RED, ms=5, clip_on=False, label="smallest")
    axes.set(xlim=(start, None), ylim=(0, None))
    legend(axes)
    thin = " Thin lines are the other sets of regions." if len(curves) > 1 else ""
    yield figure, f"The smallest margin is {least:.2g}, at {at:.3g} Hz.{thin}"
