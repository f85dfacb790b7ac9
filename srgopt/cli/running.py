"""The steps that commands share: load, make room for results, show progress, and finish."""

import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from srgopt.system.errors import Fault, InputError
from srgopt.system.progress import Progress
from srgopt.system.progress import quiet as no_progress

if TYPE_CHECKING:
    from srgopt.system.scenario import Scenario

Pair = tuple[float, float]
STORE = ".resume"
"""The folder, among the results, that keeps the finished parts of a batch."""
LOG_EVERY_S = 2.0
"""Where progress goes to a file or a pipe, lines are at least this far apart."""


def complain(heading: str, items: Iterable[object] = ()) -> None:
    """Tell the user on standard error. Lines are not wrapped, so that paths stay whole."""
    from srgopt.report.document import printable

    print(printable(heading), *(f"  {printable(str(x))}" for x in items), sep="\n", file=sys.stderr)


def load(
    source: str,
    *,
    angles: str | None = None,
    all_outages: bool = False,
    all_plant_outages: bool = False,
    paper: Mapping[str, object] | None = None,
) -> "Scenario":
    """The scenario, with what the options say in place of its own settings. None says nothing."""
    from srgopt.formats.scenario import load_scenario
    from srgopt.system.schema import parse_table
    from srgopt.system.validate import placement_faults

    scenario = load_scenario(source)
    faults: list[Fault] = []
    tables = {
        "stability": {
            "angles": angles,
            "all_branch_outages": all_outages or None,
            "all_plant_outages": all_plant_outages or None,
        },
        "paper": paper or {},
    }
    for key, options in tables.items():
        if given := {name: value for name, value in options.items() if value is not None}:
            own = getattr(scenario, key)
            table, found = parse_table(type(own), own.model_dump() | given, "options", key)
            scenario, faults = replace(scenario, **{key: table or own}), faults + found
    if paper:
        faults += [replace(fault, file="options") for fault in placement_faults(scenario)]
    if faults:
        raise InputError(faults)
    return scenario


def paper_settings(
    method: str, form: str | None, band_hz: Pair | None, tau: Pair | None
) -> dict[str, object]:
    """The `--paper-...` options that were given, for `load`."""
    options = {"form": form, "band_hz": band_hz, "tau": tau}
    given: dict[str, object] = {key: value for key, value in options.items() if value is not None}
    if given and method != "paper":
        raise InputError.at("options", "", "the --paper-... options need --method paper")
    return given


def output_folder(out: Path | None, name: str, below: str = "") -> Path:
    """`--out`, or else out/NAME/BELOW. It is tried now, so that no long work is lost to it.

    A command that may read a plan passes its own name as `below`, and so never replaces one.
    """
    from srgopt.formats.files import safe_name

    folder = Path("out", safe_name(name), below) if out is None else out
    require_writable(folder)
    return folder


def report_folder(out: Path | None, name: str, below: str = "") -> Path:
    """`output_folder` for a study with pictures, whose drawing is made ready while it runs."""
    from srgopt.report import drawing

    folder = output_folder(out, name, below)
    drawing.prepare()
    return folder


def require_writable(folder: Path) -> None:
    """Raise InputError unless files can be made in this folder. Nothing is left behind."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError.at(folder, "", f"cannot be written: {nearest} is a file, not a folder")
        tempfile.TemporaryFile(dir=nearest).close()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise InputError.at(folder, "", f"cannot be written: {reason.lower()}") from None


@contextmanager
def progress(quiet: bool) -> Iterator[Progress]:
    """Progress on standard error: one moving line on a terminal, and a short log elsewhere."""
    from rich.console import Console
    from rich.progress import Progress as Display
    from rich.progress import SpinnerColumn, TextColumn, TimeElapsedColumn

    from srgopt.report.document import printable

    console = Console(stderr=True)
    if quiet:
        yield no_progress
    elif not console.is_interactive:
        yield _Log()
    else:
        text = TextColumn("{task.description}", markup=False)
        columns = SpinnerColumn("line"), TimeElapsedColumn(), text
        with Display(*columns, console=console, transient=True, refresh_per_second=5) as display:
            task = display.add_task("Starting", total=None)
            yield lambda message: display.update(task, description=printable(message))


class _Log:
    def __init__(self) -> None:
        self.started, self.due = time.monotonic(), 0.0

    def __call__(self, message: str) -> None:
        elapsed = time.monotonic() - self.started
        if elapsed >= self.due:
            self.due = elapsed + LOG_EVERY_S
            with suppress(BrokenPipeError):
                complain(f"[{elapsed:4.0f} s] {message}")


def finish(result: object, folder: Path, quiet: bool, also: Iterable[Path] = ()) -> NoReturn:
    """Save the result, print its summary, and leave with its `exit_code`, or 0 if it has none.

    `also` are files that the command has written itself.
    """
    from srgopt.report import describe
    from srgopt.report.folder import write_report
    from srgopt.report.terminal import print_report

    report, code = describe(result), getattr(result, "exit_code", 0)
    files = write_report(report, folder, also=list(also))
    if not quiet:
        print_report(report, files)
    elif report.problem:
        first, *rest = report.problem.split("\n")
        complain(first, rest)
    raise typer.Exit(code)
