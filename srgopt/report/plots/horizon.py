"""A plan over time."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from srgopt.report.document import Periods
from srgopt.report.plots.canvas import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    RED,
    label,
    legend,
    name_rows,
    panel,
)
from srgopt.report.spans import span_length
from srgopt.studies.common.results import Plan
from srgopt.system.arrays import Floats, Ints
from srgopt.system.plants import BASE, OFF

COLOURS = BLUE, GREEN, ORANGE, "#7d5ba6", "#d4b106", "#3fa7b5", "#b5608a"
STATE_COLOURS = {"on": BLUE, "on, other mode": GREEN, "off": "#d9dee4"}
MOST_ROWS = 14
"""The names that fit beside one panel."""
MOST_STEPS = 200
"""A panel shows no more apart, so a longer horizon is drawn in spans."""


class _Spans(NamedTuple):
    starts: Ints
    """The first period of each."""
    hours: Floats
    """Their edges."""

    def means(self, values: Floats) -> Floats:
        counts = np.diff(self.starts, append=len(values))
        return np.asarray(np.add.reduceat(values, self.starts) / counts)


def horizon(plan: Plan, periods: Periods, before: str, after: str) -> Iterator[tuple[Figure, str]]:
    """Dispatch, who is on, stored energy, the rightmost mode and cost."""
    step = plan.scenario.horizon.period_hours if plan.scenario.horizon else 1.0
    hours = step * np.arange(len(periods) + 1)
    length = span_length(len(periods), step, MOST_STEPS)
    starts = np.arange(0, len(periods), length)
    spans = _Spans(starts, np.append(hours[starts], hours[-1]))
    each = "each period" if length == 1 else f"each span of {length * step:g} hours"
    mean = "" if length == 1 else ", as a mean"
    figure = _dispatch(periods, spans)
    yield figure, f"Active power in {each}{mean}. What a plant absorbs is below zero."
    yield _commitment(periods, hours)
    stores = {p.name: p.storage for p in plan.scenario.converters if p.storage}
    if stores:
        figure, axes = _timed("Stored energy", "Energy (MWh)", hours)
        energy = {}
        for name, store in stores.items():
            ends = [period.stored_mwh.get(name, np.nan) for period in plan.periods]
            start = ends[-1] if store.cyclic else store.initial_mwh
            energy[label(name, 12)] = np.array([start, *ends])
        if len(energy) > 4:
            energy = {f"all {len(energy)} stores": np.sum(list(energy.values()), axis=0)}
        for (name, values), colour in zip(energy.items(), COLOURS, strict=False):
            axes.plot(hours, values, color=colour, label=name)
        axes.set_ylim(0, None)
        legend(axes)
        yield figure, "Energy in store, from the start to the end of the last period."
    series = (before, ORANGE, [p["before"] or {} for p in periods]), (after, BLUE, periods)
    if any(period["rightmost_mode"] for period in periods):
        figure, axes = _timed("Rightmost mode", "Real part (1/s)", hours)
        for name, colour, rows in series:
            real = [(row.get("rightmost_mode") or {}).get("real_per_s") for row in rows]
            _steps(
                axes,
                spans.hours,
                np.fmax.reduceat(np.array(real, dtype=float), starts),
                colour,
                name,
            )
        decay = plan.scenario.stability.min_decay_per_s
        axes.axhline(-decay, color=RED, ls="--", lw=1, label="demanded")
        legend(axes)
        yield figure, f"The rightmost mode in {each}. Above 0 it grows."
    figure, axes = _timed("Cost", "Cost of the period", hours)
    for name, colour, rows in series:
        costs = np.array([row.get("cost") for row in rows], dtype=float)
        _steps(axes, spans.hours, spans.means(costs), colour, name)
    legend(axes)
    yield (
        figure,
        f"What a period costs, as a mean over {each}." if mean else "What each period costs.",
    )


def _timed(title: str, ylabel: str, hours: Floats) -> tuple[Figure, Axes]:
    figure, axes = panel(title, "Hours planned", ylabel)
    axes.locator_params("x", nbins=8, steps=[1, 2, 2.4, 3, 6, 10])
    axes.set_xlim(0, hours[-1])
    return figure, axes


def _steps(axes: Axes, hours: Floats, values: Floats, colour: str, name: str) -> None:
    if np.isfinite(values).any():
        axes.step(hours, np.append(values, values[-1]), where="post", color=colour, label=name)


def _dispatch(periods: Periods, spans: _Spans) -> Figure:
    hours = spans.hours
    names = [label(row["name"], 10) for row in periods[0]["converters"]]
    power = np.array([[row["p_mw"] for row in period["converters"]] for period in periods]).T
    layers = list(zip(names, power, strict=True))
    if len(layers) > len(COLOURS):
        layers.sort(key=lambda layer: -np.abs(layer[1]).sum())
        rest = np.sum([values for _, values in layers[len(COLOURS) - 1 :]], axis=0)
        layers[len(COLOURS) - 1 :] = [("other plants", rest)]
    units = np.array([sum(row["p_mw"] for row in period["generators"]) for period in periods])
    figure, axes = _timed("Dispatch", "Power (MW)", hours)
    colours = [*COLOURS[: len(layers)], "#b9c0c9"]
    above, below = np.zeros((2, len(hours)))
    for (name, values), colour in zip([*layers, ("generators", units)], colours, strict=True):
        values = spans.means(values)
        values = np.append(values, values[-1])
        base = np.where(values >= 0, above, below)
        axes.fill_between(hours, base, base + values, step="post", color=colour, lw=0, label=name)
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    load = np.array([sum(row["load_mw"] for row in period["buses"]) for period in periods])
    _steps(axes, hours, spans.means(load), INK, "load")
    axes.set_position((0.135, 0.15, 0.63, 0.72))
    axes.yaxis.set_label_coords(-0.16, 0.5)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1.02), reverse=True, handlelength=1.2)
    return figure


def _commitment(periods: Periods, hours: Floats) -> tuple[Figure, str]:
    names = {BASE: "on", OFF: "off"}
    states = {
        own[0]["name"]: [names.get(row["choice"], "on, other mode") for row in own]
        for own in zip(*(period["converters"] for period in periods), strict=True)
    }
    for own in zip(*(period["generators"] for period in periods), strict=True):
        states[f"generator {own[0]['index']}"] = ["on" if row["on"] else "off" for row in own]
    shown = sorted(states, key=lambda name: set(states[name]) == {"on"})[:MOST_ROWS]
    figure, axes = _timed("Plants that are on", "", hours)
    for place, name in enumerate(shown):
        runs = [(state, len(list(run)) * hours[1]) for state, run in groupby(states[name])]
        starts = np.cumsum([0, *(length for _, length in runs)])
        spans = [(start, length) for start, (_, length) in zip(starts, runs, strict=False)]
        axes.broken_barh(spans, (place - 0.35, 0.7), color=[STATE_COLOURS[x] for x, _ in runs])
    name_rows(axes, [label(name, 16) for name in shown])
    used = {state for name in shown for state in states[name]}
    keys = [Patch(color=colour, label=x) for x, colour in STATE_COLOURS.items() if x in used]
    axes.legend(handles=keys, loc="lower right", bbox_to_anchor=(1.02, 0.97), ncols=len(keys))
    rest = f" {len(states) - len(shown)} more are in the tables." * (len(states) > len(shown))
    return figure, f"Which plants are connected in each period. One that is on may give 0 MW.{rest}"
