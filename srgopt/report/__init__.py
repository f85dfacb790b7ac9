"""Results as JSON, CSV tables, pictures, an HTML page and a summary for the terminal.

A module here turns one type of result into a `document.Report`, with its function `describe`.
Everything else works on the Report, so each section is written once for page and terminal.
"""

from importlib import import_module
from os import PathLike
from pathlib import Path

from srgopt.report.document import Report

# A result's class, and the module of `results` that describes it. A subclass comes first.
_DESCRIBED_IN = {
    "Check": "checked",
    "Corrected": "corrected",
    "Plan": "plan",
    "Envelope": "envelope",
    "Atlas": "atlas",
    "ScanVerdict": "scans",
    "Comparison": "whatif",
    "Simulation": "traces",
    "ModalAnalysis": "modes",
}


def describe(result: object) -> Report:
    """All that there is to write and show about a result."""
    for kind in type(result).__mro__:
        if kind.__name__ in _DESCRIBED_IN:
            module = import_module(f"srgopt.report.results.{_DESCRIBED_IN[kind.__name__]}")
            report: Report = module.describe(result)
            return report
    raise TypeError(f"a {type(result).__name__} is not a result of srgopt")


def save(result: object, directory: str | PathLike[str], *, html: bool = True) -> list[Path]:
    """Write the files that the command line writes for a result, and return their paths.

    With `html=False`, the page and the pictures are left out, which is much quicker.
    """
    from srgopt.report.folder import write_report

    report, folder = describe(result), Path(directory)
    paths = write_report(report, folder, html=html)
    for name, part in report.parts():
        paths += write_report(part, folder / name, html=False)
    return paths


def show(result: object) -> None:
    """Print the summary that the command line prints for a result."""
    from srgopt.report.terminal import print_report

    print_report(describe(result))
