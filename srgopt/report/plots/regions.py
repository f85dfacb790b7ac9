"""Each plant's region: within its whole range of currents, and close up in MW and Mvar."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from matplotlib.ticker import MaxNLocator
from PIL.Image import Image

from srgopt.certification.certificate import Certificate
from srgopt.certification.region import Region, RegionSet
from srgopt.report.bands import bands
from srgopt.report.plots.canvas import BLUE, GREEN, GREY, INK, ORANGE, PANEL_INCHES, Backdrop, label
from srgopt.studies.common.results import PeriodResult
from srgopt.system.arrays import Floats
from srgopt.system.point import VM
from srgopt.system.scenario import Scenario

UP = np.array([1.0, -1.0])
"""Turns (i_d, i_q) so that more reactive power is upward."""
MOST_OUTLINES = 24
CLOUD = "#86b1dc"
_MARKS: dict[str, dict[str, Any]] = {
    "before": {"marker": "X", "color": ORANGE, "markeredgecolor": "white", "markersize": 8},
    "after": {"marker": "o", "color": BLUE, "markeredgecolor": "white", "markersize": 6},
    "outage": {"marker": ".", "color": INK, "markersize": 3},
}


def regions(
    scenario: Scenario,
    names: Sequence[str],
    sets: Sequence[RegionSet],
    periods: Sequence[PeriodResult],
    before: str,
    after: str,
) -> Iterator[tuple[Image, str]]:
    """One panel for each of these plants. All are drawn on one figure, in turn, for speed."""
    rows: dict[str, list[Floats]] = {
        "before": [p.before.point.at_ports(p.scenario.ports) for p in periods if p.before],
        "outage": [
            x.point.at_ports(p.scenario.ports) for p in periods for x in p.outages if x.point
        ],
        "after": [period.point.at_ports(period.scenario.ports) for period in periods],
    }
    points = {key: np.array(found) for key, found in rows.items() if found}
    titles = {"before": before, "after": after, "outage": "after outages"}
    proved = all(isinstance(each, Certificate) for each in sets)
    tolerances = [p.tolerance for p in periods]
    board = _Board(
        {key: titles[key] for key in points}, proved, any(x and x.excursions for x in tolerances)
    )
    for k, plant in enumerate(scenario.ports):
        if plant.name not in names:
            continue
        own = {
            n: each.regions[plant.name] for n, each in enumerate(sets) if plant.name in each.regions
        }
        at = {key: found[:, k] for key, found in points.items()}
        used = zip(periods, at.get("after", ()), strict=True)
        views = [
            (own[n], round(float(row[VM]), 4))
            for p, row in used
            if (n := p.certificate) in own and n is not None
        ] or [(region, vm_pu) for region in own.values() for vm_pu in region.vm_pu]
        views = list(dict.fromkeys(views))
        views = views[:: -(-len(views) // MOST_OUTLINES)]
        clouds = [
            (outline, float(row[VM]))
            for each, row in zip(tolerances, at.get("after", ()), strict=True)
            if each and plant.name in each.excursions
            for outline in each.excursions[plant.name].outlines[:MOST_OUTLINES]
        ]
        board.draw(
            f"{label(plant.name, 36)}, bus {scenario.case.buses.number[plant.bus_row]}",
            plant.rating_mva,
            views,
            at,
            clouds,
        )
        yield board.image(), _caption(plant.name, list(own.values()), views, at, before)


def _caption(
    name: str,
    own: Sequence[Region],
    views: Sequence[tuple[Region, float]],
    at: dict[str, Floats],
    before: str,
) -> str:
    voltages = sorted({f"{vm_pu:.3f}" for _, vm_pu in views})
    close_up = (" and " if len(voltages) < 3 else " to ").join(
        dict.fromkeys([voltages[0], voltages[-1]])
    )
    if len(own) > 1:
        return f"{name} uses {len(own)} regions. On the right they are at {close_up} pu."
    band, window = bands(own[0]).values()
    angles = "any angle" if own[0].va_degree is None else f"angles of {window} degrees"
    text = f"{name}: valid for {band} pu and {angles}. On the right it is at {close_up} pu."
    for row in at["before"] if len(at.get("before", ())) == 1 else ():
        if not own[0].contains(row, 1e-6) and any(p.contains(row[:VM]) for p in own[0].polygons):
            text += f" The {before} is outside by its voltage or angle."
    return text


class _Board:
    """A figure whose frame and key are drawn once."""

    def __init__(self, marks: dict[str, str], proved: bool, clouds: bool) -> None:
        self.figure = figure = Figure(PANEL_INCHES)
        self.colour = GREEN if proved else "#7d5ba6"
        self.fill = "#cfe9db" if proved else "#e3d9ef"
        self.whole = figure.add_axes((0.0, 0.13, 0.43, 0.745), xlim=(-1.12, 1.28), ylim=(-1.2, 1.2))
        self.close = figure.add_axes((0.565, 0.23, 0.415, 0.63), xlabel="P (MW)")
        self.whole.set_axis_off()
        self.whole.add_patch(Circle((0, 0), 1, facecolor="#f5f7f9", edgecolor=GREY, zorder=0))
        self.whole.plot(
            [-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color="#d0d6dd", lw=0.7, zorder=0.5
        )
        self.whole.text(1.06, 0, "i_d", va="center", size=8)
        self.whole.text(0, 1.07, "−i_q", ha="center", size=8)
        self.whole.text(0, -1.19, "rated current, 1 pu", ha="center", size=8, color="#55606c")
        self.close.set_ylabel("Q (Mvar)")
        self.close.xaxis.set_label_coords(0.5, -0.135)
        self.close.yaxis.set_label_coords(-0.21, 0.5)
        for axis in (self.close.xaxis, self.close.yaxis):
            axis.set_major_locator(MaxNLocator(4, min_n_ticks=3, steps=[1, 2, 5, 10]))
        self.title = figure.text(0.015, 0.975, "", va="top", weight="bold", size=10)
        edge = "certified edge" if proved else "paper's edge"
        keys: list[Any] = [
            Line2D([], [], color=self.colour, label=edge),
            Line2D([], [], color=GREY, label="own limit"),
        ]
        keys += [Line2D([], [], ls="", label=name, **_MARKS[key]) for key, name in marks.items()]
        keys += [Patch(color=CLOUD, label="errors")] * clouds
        figure.legend(
            handles=keys,
            loc="lower center",
            ncols=6,
            borderaxespad=0.2,
            columnspacing=0.7,
            handlelength=1.2,
            handletextpad=0.4,
        )
        self.moving = [self.title, self.close]
        self.frame = Backdrop(figure, self.moving)
        self.shapes: list[Any] = []

    def draw(
        self,
        title: str,
        rating_mva: float,
        views: Sequence[tuple[Region, float]],
        at: dict[str, Floats],
        clouds: Sequence[tuple[Floats, float]],
    ) -> None:
        """`clouds` are the currents that forecast errors lead to, each with its voltage."""
        for shape in self.shapes:
            shape.remove()
        self.shapes = []
        self.title.set_text(title)
        self._add(
            self.whole,
            [(region, 1.0) for region in dict(views)],
            {k: x[:, :VM] * UP for k, x in at.items()},
        )
        for axes in (self.whole, self.close):
            outlines = [
                xy * UP * (vm * rating_mva if axes is self.close else 1) for xy, vm in clouds
            ]
            cloud = PolyCollection(outlines, color=CLOUD, linewidths=1.0, zorder=1.5)
            self.shapes.append(axes.add_collection(cloud, autolim=False))
        power = {key: x[:, :VM] * UP * x[:, [VM]] * rating_mva for key, x in at.items()}
        corners = self._add(self.close, [(region, vm * rating_mva) for region, vm in views], power)
        seen = np.vstack([corners, *(x for key, x in power.items() if key != "before")])
        low, high = seen.min(axis=0), seen.max(axis=0)
        room = np.maximum(0.12 * (high - low), 0.002 * rating_mva)
        self.close.set(xlim=(low[0] - room[0], high[0] + room[0]))
        self.close.set(ylim=(low[1] - room[1], high[1] + room[1]))

    def _add(
        self, axes: Axes, scaled: Sequence[tuple[Region, float]], points: dict[str, Floats]
    ) -> Floats:
        """Draw regions and points, and return the regions' corners."""
        pieces = [(p, p.vertices * UP * scale) for region, scale in scaled for p in region.polygons]
        outlines = [xy for _, xy in pieces]
        edges = [
            ((xy[k], xy[(k + 1) % len(xy)]), self.colour if edge.kind == "stability" else GREY)
            for polygon, xy in pieces
            for k, edge in enumerate(polygon.edges)
            if edge.kind != "seam"
        ]
        fill = PolyCollection(outlines, facecolors=self.fill, edgecolors=self.fill, zorder=1)
        lines = LineCollection([e[0] for e in edges], colors=[e[1] for e in edges], linewidths=1.2)
        self.shapes += [axes.add_collection(each, autolim=False) for each in (fill, lines)]
        for key, xy in points.items():
            self.shapes += axes.plot(*xy.T, ls="", scalex=False, scaley=False, **_MARKS[key])
        return np.vstack(outlines)

    def image(self) -> Image:
        return self.frame.under([*self.moving, *(x for x in self.shapes if x.axes is self.whole)])
