"""The command line: arguments, progress and exit codes.

Each command is the function `command` in a module of its own. It imports the library only when
it runs, so that `--help` is quick, and it leaves errors to `main`.
"""

import atexit
import gc
import io
import sys
import traceback
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

import srgopt
from srgopt.cli.running import complain
from srgopt.system.errors import InputError, SolverError, SrgoptError

# Modules of this package, in the order of the help. "scan_check" gives `srgopt scan-check`.
COMMANDS = (
    "plan",
    "certify",
    "check",
    "correct",
    "whatif",
    "modes",
    "simulate",
    "scan_check",
    "scan_export",
    "init",
    "scenarios",
)
BUG, BAD_INPUT, NONE_FOUND, SOLVER_FAILED, INTERRUPTED = 1, 2, 3, 5, 130
OBJECTS_PER_COLLECTION = 50_000
"""Nearly all objects come from imports and stay. So a command that has the process to itself looks
for garbage seldom, and not at its exit."""


def _version(asked: bool) -> None:
    if asked:
        print(f"srgopt {srgopt.__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Plan setpoints that are certified small-signal stable, for grids full of converters.

    Try: srgopt plan ieee14-gfl

    Exit codes: 0 done; 1 a bug; 2 bad input; 3 no feasible certified dispatch was found; 4 a
    result exists but is not certified, or is unstable; 5 a solver failed with no result.
    """


def application() -> typer.Typer:
    """All the commands."""
    app = typer.Typer(
        callback=_top,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in COMMANDS:
        app.command(name.replace("_", "-"))(import_module(f"srgopt.cli.{name}").command)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code. Only a bug shows a traceback."""
    if arguments is None:
        gc.set_threshold(OBJECTS_PER_COLLECTION)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        application()(arguments, prog_name="srgopt")
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            complain("Interrupted.")
        return int(stop.code or 0)
    except InputError as error:
        count = len(error.faults)
        complain(f"Bad input, with {count} faults:" if count > 1 else "Bad input:", error.faults)
        return BAD_INPUT
    except SolverError as error:
        complain("A solver failed:", [error])
        return SOLVER_FAILED
    except SrgoptError as error:
        complain("No certificate was found, which does not mean that none exists:", [error])
        return NONE_FOUND
    except Exception:
        traceback.print_exc()
        complain("This is a bug in srgopt. Please report it with the lines above and your input.")
        return BUG
    return 0
