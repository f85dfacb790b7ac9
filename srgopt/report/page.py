"""A report as one HTML file, with no script and nothing to fetch."""

import base64
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined

import srgopt
from srgopt.report.document import Picture, Report, printable


@dataclass(frozen=True)
class _Panel:
    png_base64: str
    size: tuple[int, int]
    caption: str


def _pictures(report: Report) -> list[Picture]:
    blocks = (block for section in report.sections.values() for block in section.blocks)
    return [block for block in blocks if isinstance(block, Picture)]


def picture_files(report: Report) -> list[str]:
    """The names of the pictures that are also saved on their own."""
    return [picture.file for picture in _pictures(report) if picture.file]


def render(report: Report) -> tuple[str, dict[str, bytes]]:
    """The page, and the content of each picture that is also saved on its own."""
    panels: dict[Picture, list[_Panel]] = {}
    files = {}
    for picture in _pictures(report):
        from srgopt.report import plots

        with plots.style():
            drawn = [(plots.pixels(figure), caption) for figure, caption in picture.draw()]
        panels[picture] = [
            _Panel(base64.b64encode(plots.png(image)).decode(), image.size, caption)
            for image, caption in drawn
        ]
        if picture.file and drawn:
            files[picture.file] = plots.png(plots.tiled([image for image, _ in drawn]))
    environment = Environment(
        loader=PackageLoader("srgopt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "printable": printable}
    page = environment.get_template("page.html").render(
        report=report,
        sections={key: section for key, section in report.sections.items() if section.blocks},
        panels=panels,
        version=srgopt.__version__,
    )
    return page, files
