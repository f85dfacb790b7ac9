"""The report of a converter's scan against a grid's."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from srgopt.report.document import Bullets, Fact, Facts, Picture, Report, Section
from srgopt.studies.scans.check import ScanVerdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def describe(verdict: ScanVerdict) -> Report:
    distance, hz = verdict.closest
    data = {
        "format": 1,
        "converter": verdict.converter,
        "grid": verdict.grid,
        "compensation": verdict.compensation,
        "stable": verdict.stable,
        "growing_modes": verdict.test.growing_modes,
        "band_hz": verdict.band_hz,
        "critical": verdict.critical and asdict(verdict.critical),
        "closest": {"distance": distance, "hz": hz},
        "margin": {"distance": verdict.margin[0], "hz": verdict.margin[1]},
        "near_miss": verdict.near_miss,
        "noise": dict(zip(("converter", "grid"), verdict.test.noise, strict=True)),
        "notes": verdict.notes,
        "crossings": [asdict(crossing) for crossing in verdict.test.crossings],
        "assumptions": verdict.assumptions,
    }
    picture = Picture(lambda: _panels(verdict), "nyquist.png")
    sections = {
        "verdict": Section("Verdict", [Facts(list(_facts(verdict)))]),
        "loci": Section("Nyquist loci", [picture], page_only=True),
        "notes": Section("Notes", [Bullets(verdict.notes)] if verdict.notes else []),
        "assumptions": Section("Assumptions", [Bullets(verdict.assumptions)]),
    }
    subject = f"{Path(verdict.converter).name} against {Path(verdict.grid).name}"
    tables = {"loci.csv": verdict.loci.to_dict("records")}
    return Report("Scan check", subject, sections, "scan-check.json", data, tables)


def _facts(verdict: ScanVerdict) -> Iterator[Fact]:
    critical, (low, high) = verdict.critical, verdict.band_hz
    if verdict.stable and verdict.near_miss:
        yield Fact("Stability", "stable, but narrowly", "a locus nearly circles -1", "warn")
    elif verdict.stable:
        yield Fact("Stability", "stable", "no locus circles -1", "good")
    elif verdict.test.growing_modes % 2:
        yield Fact("Stability", "unstable", "a mode grows without oscillating", "bad")
    else:
        near = f" near {critical.hz:.1f} Hz" if critical else ""
        yield Fact("Stability", "unstable", f"an oscillation grows{near}", "bad")
    if critical:
        yield Fact("Real axis crossed at", f"{critical.value:.3f}", f"{critical.hz:.1f} Hz")
    yield Fact("Distance from -1", f"{verdict.closest[0]:.3f}", f"{verdict.closest[1]:.1f} Hz")
    margin, hz = verdict.margin
    yield Fact("Margin", f"{margin:.3f}", f"{hz:.1f} Hz, after noise and interpolation")
    yield Fact("Band", f"{low:.4g} to {high:.4g} Hz", "in the dq frame")
    if verdict.compensation:
        yield Fact("Series compensation", f"{100 * verdict.compensation:g}%")


def _panels(verdict: ScanVerdict) -> Iterator[tuple["Figure", str]]:
    from srgopt.report.plots import canvas as plots

    hz, loci, critical = verdict.test.hz, verdict.test.loci, verdict.critical
    styles: list[dict[str, Any]] = [
        {"color": plots.BLUE, "label": "locus 1"},
        {"color": plots.ORANGE, "label": "locus 2"},
    ]
    if loci.shape[1] > 2:
        styles = [{"color": plots.BLUE, "label": None if k else "loci"} for k in range(len(loci.T))]
    left = min(-2.2, 1.2 * critical.value if critical and not verdict.stable else 0)
    views = {"Loci": (left, -0.3 * left, -0.305 * left)}
    if (distance := verdict.closest[0]) < 0.05:
        reach = min(max(1.5 * abs(1 + critical.value) if critical else 0, 8 * distance), 0.5)
        views["Loci close to -1"] = (-1 - reach, -1 + reach, 4 * distance)
    for title, (low, high, height) in views.items():
        figure, axes = plots.panel(title, "Real part", "Imaginary part")
        for k, locus in enumerate(loci.T):
            # A locus that leaves for infinity, at a series capacitor's pole, is not joined up.
            shown = np.where(np.abs(locus) < -20 * left, locus, np.nan)
            axes.plot(shown.real, shown.imag, **styles[k])
        axes.plot(-1, 0, "+", color=plots.RED, markersize=10, label="-1")
        if critical:
            label = f"crossing at {critical.hz:.1f} Hz"
            axes.plot(critical.value, 0, "o", color=plots.INK, markersize=3.5, label=label)
        axes.set(xlim=(low, high), ylim=(-height, height))
        plots.legend(axes)
        yield figure, "The eigenvalues of Z Y. The pair is unstable if they circle -1."

    figure, axes = plots.panel("Distance from -1", "Frequency in the dq frame (Hz)", "|1 + locus|")
    for k, locus in enumerate(loci.T):
        axes.loglog(hz, np.abs(1 + locus), **styles[k])
    least = verdict.test.distances * (1 - verdict.test.doubt)
    axes.fill_between(
        hz, least, verdict.test.distances, color=plots.RED, alpha=0.2, linewidth=0, label="errors"
    )
    axes.set_ylim(verdict.margin[0] / 2, 100 * max(verdict.closest[0], 0.3))
    plots.legend(axes)
    yield figure, "A dip marks a lightly damped mode, whether it decays or grows."
