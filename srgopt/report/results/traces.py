"""The report of a simulation: its traces, and its mode beside the eigenvalues."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from srgopt.dynamics.transient.simulation import RANGE_PU
from srgopt.report.document import Bullets, Fact, Facts, Picture, Report, Section, Text
from srgopt.report.results.records import modes_json
from srgopt.studies.simulate import AGREEMENT, Simulation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOTTED = {
    "p_mw": ("Active power", "MW"),
    "q_mvar": ("Reactive power", "Mvar"),
    "vm_pu": ("Bus voltage", "pu"),
    "frequency_hz": ("Frequency", "Hz"),
}
MOST_LINES = 4


def describe(run: Simulation) -> Report:
    flat = run.traces.set_axis([f"{name}.{key}" for key, name in run.traces.columns], axis=1)
    sought, notes = run.modes.values[run.sought_mode], (*run.scenario.case.notes, *run.notes)
    data = {
        "format": 1,
        "scenario": run.scenario.name,
        "step": asdict(run.step),
        "duration_s": float(flat.index[-1]),
        "left_range": run.left_range,
        "stable": run.modes.stable,
        "simulated_mode": {"real_per_s": run.real_per_s, "hz": run.hz},
        **modes_json(run.modes),
        "agrees": run.matching_mode == run.sought_mode,
        "sought_mode": {"real_per_s": sought.real, "hz": sought.imag / (2 * np.pi)},
        "limiter": run.limiter or None,
        "notes": notes,
        "assumptions": run.assumptions,
    }
    sections = {
        "verdict": Section("Verdict", [Facts(_facts(run)), *_remarks(run)]),
        "traces": Section("Traces", [Picture(lambda: _panels(run), "traces.png")], page_only=True),
        "notes": Section("Notes", [Bullets(notes)] if notes else []),
        "assumptions": Section("Assumptions", [Bullets(run.assumptions)], page_only=True),
    }
    tables = {"traces.csv": flat.reset_index().to_dict("records")}
    return Report("Simulation", run.scenario.name, sections, "simulation.json", data, tables)


def _mode(real_per_s: float, hz: float) -> str:
    return f"{real_per_s:+.3f} 1/s at {hz:.2f} Hz"


def _facts(run: Simulation) -> list[Fact]:
    step, first, demand = run.step, run.modes.values[0], run.scenario.stability.min_decay_per_s
    size = f"{step.p_mw:+g} MW" + (f", {step.q_mvar:+g} Mvar" if step.q_mvar else "")
    seen = Fact("From the traces", "no mode", "they are too short or too flat", "warn")
    if run.real_per_s is not None and run.hz is not None:
        grows = run.real_per_s > 0
        value = _mode(run.real_per_s, run.hz)
        seen = Fact(seen.label, value, "grows" if grows else "decays", "bad" if grows else "good")
    verdict = "unstable" if first.real > 0 else f"slower than the demanded {demand:g} 1/s"
    if first.real < -demand:
        verdict = "fast enough, but a mode is too lightly damped"
    sought = run.modes.values[run.sought_mode]
    least = Fact("Least damped mode", _mode(sought.real, sought.imag / (2 * np.pi)))
    return [
        Fact("Load step", size, f"at bus {step.bus}, followed for {run.traces.index[-1]:g} s"),
        seen,
        *([least] if run.sought_mode else []),
        Fact(
            "Rightmost eigenvalue",
            _mode(first.real, abs(first.imag) / (2 * np.pi)),
            "stable" if run.modes.stable else verdict,
            "good" if run.modes.stable else "bad",
        ),
    ]


def _remarks(run: Simulation) -> Iterator[Text]:
    if run.limiter:
        yield Text(f"The run stopped where a limiter starts to act: {run.limiter}.", "warn")
    elif run.left_range:
        yield Text(
            f"The run stopped where it left the small-signal range: a plant's current or "
            f"voltage moved by {RANGE_PU:g} pu, or too far for the solver to follow.",
            "warn",
        )
    which = "least damped" if run.sought_mode else "rightmost"
    if run.matching_mode == run.sought_mode:
        pair = f"traces and the {which} mode" if run.sought_mode else "two"
        yield Text(f"The {pair} agree to {AGREEMENT:.0%}.")
    elif run.matching_mode is not None:
        value = run.modes.values[run.matching_mode]
        yield Text(
            f"The {which} mode hardly shows in this response. The traces agree to "
            f"{AGREEMENT:.0%} with the eigenvalue {_mode(value.real, value.imag / (2 * np.pi))}."
        )
    elif run.real_per_s is not None:
        yield Text(
            f"The two differ by more than {AGREEMENT:.0%}. A large step moves the modes, and "
            "traces cannot part modes that lie close together. Try a smaller step or a longer run.",
            "warn",
        )


def _panels(run: Simulation) -> Iterator[tuple["Figure", str]]:
    from srgopt.report.plots import canvas as plots

    for key, (title, unit) in PLOTTED.items():
        if key not in run.traces:
            continue
        change = run.traces[key] - run.traces[key].iloc[0]
        shown = change.abs().max().nlargest(MOST_LINES).index
        figure, axes = plots.panel(title, "Time (s)", f"Change ({unit})")
        axes.set_prop_cycle(color=[plots.BLUE, plots.ORANGE, plots.GREEN, plots.RED])
        axes.ticklabel_format(axis="y", scilimits=(-3, 4))
        for name in change.columns[change.columns.isin(shown)]:
            axes.plot(change.index, change[name], label=plots.label(name, 12), linewidth=0.9)
        plots.legend(axes)
        whose = "each plant" if len(shown) == change.shape[1] else "those that move most"
        yield figure, f"{title} of {whose}, less its value before the step."
