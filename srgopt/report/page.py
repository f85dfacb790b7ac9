"""A report as one HTML file, with no script and nothing to fetch."""

import base64
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

import srgopt
from srgopt.report.document import Picture, Report, printable


@dataclass(frozen=True)
class _Panel:
    png: Future[bytes]
    size: tuple[int, int]
    caption: str

    @property
    def png_base64(self) -> str:
        return base64.b64encode(self.png.result()).decode()


def _pictures(report: Report) -> list[Picture]:
    blocks = (block for section in report.sections.values() for block in section.blocks)
    return [block for block in blocks if isinstance(block, Picture)]


def picture_files(report: Report) -> list[str]:
    """The names of the pictures that are also saved on their own."""
    return [picture.file for picture in _pictures(report) if picture.file]


def template(name: str) -> Template:
    """One of the package's templates. It escapes all text."""
    environment = Environment(
        loader=PackageLoader("srgopt.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "printable": printable}
    return environment.get_template(name)


def render(report: Report) -> tuple[str, dict[str, bytes]]:
    """The page, and the content of each picture that is also saved on its own."""
    panels, files = _draw(_pictures(report))
    page = template("page.html").render(
        report=report,
        sections={key: section for key, section in report.sections.items() if section.blocks},
        panels=panels,
        version=srgopt.__version__,
    )
    return page, files


def _draw(pictures: list[Picture]) -> tuple[dict[Picture, list[_Panel]], dict[str, bytes]]:
    """A second thread compresses the panels that are ready while the next are drawn."""
    if not pictures:
        return {}, {}
    from srgopt.report.plots import canvas as plots

    panels: dict[Picture, list[_Panel]] = {}
    sheets = {}
    with plots.style(), ThreadPoolExecutor(1) as encoder:
        for picture in pictures:
            images, panels[picture] = [], []
            for figure, caption in picture.draw():
                images.append(image := plots.pixels(figure))
                panels[picture].append(
                    _Panel(encoder.submit(plots.png, image), image.size, caption)
                )
            if picture.file and images:
                sheets[picture.file] = encoder.submit(plots.png, plots.tiled(images))
    return panels, {name: sheet.result() for name, sheet in sheets.items()}
