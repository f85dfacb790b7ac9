"""A report as one HTML file, with no script and nothing to fetch."""

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

import srgopt
from srgopt.report.document import Picture, Report, printable
from srgopt.report.drawing import draw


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
    pictures = report.blocks(Picture)
    panels, files = draw(pictures, len(report.json.get("periods", ())))
    page = template("page.html").render(
        report=report,
        sections={key: section for key, section in report.sections.items() if section.blocks},
        panels=dict(zip(pictures, panels, strict=True)),
        version=srgopt.__version__,
    )
    return page, files
