"""Voltages and loadings."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from srgopt.report.document import Periods
from srgopt.report.plots.canvas import BLUE, GREEN, GREY, RED, legend, name_rows, panel
from srgopt.system.scenario import Scenario

DRAWN_BRANCHES = 8


def network(scenario: Scenario, periods: Periods) -> Iterator[tuple[Figure, str]]:
    yield _voltages(scenario, periods)
    peaks: dict[str, float] = {}
    for row in (row for period in periods for row in period["branches"]):
        if row["loading"] is not None:
            name = f"{row['index']}: {row['from_bus']}–{row['to_bus']}"
            peaks[name] = max(peaks.get(name, 0.0), 100 * row["loading"])
    if peaks:
        names = sorted(peaks, key=lambda name: -peaks[name])[:DRAWN_BRANCHES]
        values = [peaks[name] for name in names]
        figure, axes = panel("Most loaded branches", "Loading (% of rating)", "")
        axes.barh(
            range(len(names)), values, 0.65, color=[RED if x > 100.01 else BLUE for x in values]
        )
        axes.axvline(100, color=GREY, ls="--", lw=1)
        name_rows(axes, names)
        peak = ", each at its peak" if len(periods) > 1 else ""
        yield figure, f"Branches by their row in the case and their buses{peak}."


def _voltages(scenario: Scenario, periods: Periods) -> tuple[Figure, str]:
    numbers = [row["bus"] for row in periods[0]["buses"]]
    vm_pu = np.array([[row["vm_pu"] for row in period["buses"]] for period in periods])
    buses, rows = scenario.network.buses, scenario.network.rows(numbers)
    places, size = np.arange(len(numbers)), 4.5 if len(numbers) <= 150 else 1.5
    figure, axes = panel("Bus voltages", "Bus", "Voltage (pu)")
    low, high = vm_pu.min(axis=0), vm_pu.max(axis=0)
    for name, limits in (("limits", buses.vm_min_pu), (None, buses.vm_max_pu)):
        near = np.where(np.abs(limits[rows] - 1) < 0.5, limits[rows], np.nan)
        edges = np.arange(len(numbers) + 1) - 0.5
        axes.step(edges, np.append(near, near[-1]), where="post", color=GREY, lw=1, label=name)
    if len(periods) > 1:
        axes.vlines(places, low, high, color=BLUE, lw=0.8)
    hosts = np.isin(numbers, [plant.bus for plant in scenario.converters])
    for chosen, marker, colour, name in (
        (~hosts, "o", BLUE, "bus"),
        (hosts, "D", GREEN, "with a plant"),
    ):
        if chosen.any():
            ends = np.concatenate([low[chosen], high[chosen]])
            axes.plot(np.tile(places[chosen], 2), ends, marker, ms=size, color=colour, label=name)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    axes.xaxis.set_major_formatter(
        lambda x, _: str(numbers[int(x)]) if 0 <= x < len(numbers) and x == int(x) else ""
    )
    legend(axes)
    span = " Bars span the periods." if len(periods) > 1 else ""
    return figure, f"Voltages, in the order of the case.{span}"
