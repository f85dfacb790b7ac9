"""A result inside a Python session: its verdict as HTML, and its pictures as figures."""

from typing import TYPE_CHECKING

from srgopt.report import describe
from srgopt.report.document import Picture, Table
from srgopt.report.page import template
from srgopt.system.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 60
"""As many as pandas shows of a DataFrame."""


def summary(result: object) -> str:
    """The verdict and the report's first table, in plain HTML that takes the notebook's style."""
    report = describe(result)
    table = next((x for x in report.blocks(Table) if x.rows and not x.folded), None)
    return template("notebook.html").render(report=report, table=table, most=MOST_ROWS)


def figure(result: object, section: str | None) -> "Figure":
    """All the panels of a section on one figure, pixel for pixel as the page has them."""
    from matplotlib import pyplot

    from srgopt.report.plots import canvas

    report = describe(result)
    pictures = {
        key: found
        for key, each in report.sections.items()
        if (found := [block for block in each.blocks if isinstance(block, Picture)])
    }
    section = section or next(iter(pictures), "")
    if section not in pictures:
        others = f'there is no section "{section}" with pictures, only {", ".join(pictures)}'
        raise InputError.at(report.subject, "plot", others if pictures else "there is no result")
    with canvas.style():
        sheet = canvas.tiled([canvas.pixels(x) for own in pictures[section] for x, _ in own.draw()])
        dpi = pyplot.rcParams["figure.dpi"]
    drawn = pyplot.figure(figsize=(sheet.width / dpi, sheet.height / dpi), dpi=dpi)
    axes = drawn.add_axes((0, 0, 1, 1))
    axes.imshow(sheet)
    axes.set_axis_off()
    return drawn
