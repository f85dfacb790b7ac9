"""`srgopt init`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from srgopt.cli import options
from srgopt.system.errors import InputError


def command(
    case: Annotated[
        Path, typer.Argument(metavar="CASE", help="A MATPOWER, PSS/E or pandapower network file.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="PATH",
            help="The .toml file to write, or a folder for it. By default the current folder.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that exists.")] = False,
    dynamics: options.DynamicsOption = None,
    leave_out: options.LeaveOutOption = None,
    local_signals: options.LocalSignalsOption = False,
) -> None:
    """Write a starter scenario for your network."""
    from srgopt.formats.files import write_text
    from srgopt.formats.starter import starter_scenario
    from srgopt.report.document import printable

    target = out or Path()
    if target.suffix.lower() != ".toml":
        target /= f"{case.stem}.toml"
    text = starter_scenario(
        case, target, dynamics, options.words(leave_out), local_signals=local_signals
    )
    if os.path.lexists(target) and not force:
        raise InputError.at(target, "", "this file exists; choose another with --out, or --force")
    write_text(target, text)
    name = printable(str(target))
    print(f"Wrote {name}.")
    print("Add your converters to it, and look at any line marked CHECK. Then run:")
    print(f'  srgopt plan "{name}"' if " " in name else f"  srgopt plan {name}")
