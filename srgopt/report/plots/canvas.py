"""The look that all plots share, and their way into PNG. No window is ever opened."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, NullLocator
from PIL import Image

from srgopt.report.document import printable

BLUE, ORANGE, GREEN, RED, GREY, INK = (
    "#1f63a8", "#d9730d", "#2b8a5c", "#c0392b", "#8a94a0", "#1d2733",
)  # fmt: skip
PANEL_INCHES = (5.2, 3.0)
_STYLE: dict[Any, Any] = {
    "figure.dpi": 150,
    "font.size": 9,
    "text.parse_math": False,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titley": 1.0,
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#e6e9ed",
    "xtick.color": "#55606c",
    "ytick.color": "#55606c",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
}


@contextmanager
def style() -> Iterator[None]:
    """The settings under which a Picture is drawn. A `$` in a name is then no formula."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def panel(title: str, xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    """A figure with one plot. Its margins are fixed, since an automatic layout is slow."""
    figure = Figure(PANEL_INCHES)
    axes = figure.add_axes((0.135, 0.15, 0.835, 0.68))
    figure.text(0.015, 0.975, title, va="top", weight="bold", size=10)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    axes.xaxis.set_label_coords(0.5, -0.13)
    axes.yaxis.set_label_coords(-0.12, 0.5)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    return figure, axes


def legend(axes: Axes, columns: int = 4) -> None:
    """The key, in one row between a panel's title and its plot."""
    axes.legend(
        loc="lower right",
        bbox_to_anchor=(1.02, 0.99),
        ncols=columns,
        columnspacing=1.1,
        handlelength=1.4,
        handletextpad=0.4,
        borderaxespad=0.1,
    )


def name_rows(axes: Axes, names: Sequence[str]) -> None:
    """Name the bars of a panel from the top down, and make room for the names."""
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.yaxis.grid(False)
    left = max(0.135, 0.04 + 0.0145 * max(map(len, names)))
    axes.set_position((left, 0.15, 0.97 - left, 0.68))


def label(name: str, most: int = 24) -> str:
    """A user's name, short enough for a plot. A key would drop one that starts with `_`."""
    text = printable(name)
    text = text if len(text) <= most else text[: most - 5] + "…" + text[-4:]
    return " " + text if text.startswith("_") else text


def pixels(figure: Figure | Image.Image) -> Image.Image:
    """The figure as it is now. Logarithmic axes get plain numbers, as formulas are off."""
    if isinstance(figure, Image.Image):
        return figure
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatter):
            axis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "−"))
            axis.set_minor_locator(NullLocator())
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return _image(canvas)


def _image(canvas: FigureCanvasAgg) -> Image.Image:
    return Image.frombytes("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")


class Backdrop:
    """The part of a figure that stays the same from panel to panel, drawn once."""

    def __init__(self, figure: Figure, changing: Sequence[Artist]) -> None:
        for artist in changing:
            artist.set_animated(True)
        self.canvas = FigureCanvasAgg(figure)
        self.canvas.draw()
        self.saved = self.canvas.copy_from_bbox(figure.bbox)

    def under(self, artists: Sequence[Artist]) -> Image.Image:
        self.canvas.restore_region(self.saved)
        for artist in artists:
            self.canvas.figure.draw_artist(artist)
        return _image(self.canvas)


def png(image: Image.Image) -> bytes:
    stream = io.BytesIO()
    image.save(stream, "png", compress_level=2)
    return stream.getvalue()


def tiled(images: Sequence[Image.Image]) -> Image.Image:
    """The images on one sheet, row by row."""
    width, height = (max(image.size[k] for image in images) for k in range(2))
    columns = math.ceil(math.sqrt(len(images) / 2))
    sheet = Image.new("RGB", (columns * width, math.ceil(len(images) / columns) * height), "white")
    for place, image in enumerate(images):
        sheet.paste(image, (place % columns * width, place // columns * height))
    return sheet
