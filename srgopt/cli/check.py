"""`srgopt check`."""

from pathlib import Path
from typing import Annotated

import typer

import srgopt
from srgopt.cli import options
from srgopt.cli.running import finish, load, progress, report_folder

PeriodOption = Annotated[
    int | None,
    typer.Option("--period", metavar="N", help="Use only this period of a horizon, from 1."),
]
StoredOption = Annotated[
    Path | None,
    typer.Option(
        "--certificate",
        metavar="FILE",
        help="A certificate.json or plan.json to check again and try, before any search.",
    ),
]


def command(
    scenario: options.ScenarioArgument,
    setpoints: options.SetpointsOption,
    period: PeriodOption = None,
    certificate: StoredOption = None,
    angles: options.AnglesOption = None,
    all_outages: options.AllOutagesOption = False,
    all_plant_outages: options.AllPlantOutagesOption = False,
    out: options.OutOption = None,
    quiet: options.QuietOption = False,
) -> None:
    """Say whether given setpoints are certified, stable and within limits.

    It solves the power flow, and gives each plant's room and the mode that limits it. The exit
    code is 0 if the point is certified, 4 if it is not, and 3 if there is no power flow.
    """
    loaded = load(
        scenario, angles=angles, all_outages=all_outages, all_plant_outages=all_plant_outages
    )
    folder = report_folder(out, loaded.name, "check")
    with progress(quiet) as tell:
        result = srgopt.check(
            loaded, setpoints, period=period, certificate=certificate, progress=tell
        )
    finish(result, folder, quiet)
