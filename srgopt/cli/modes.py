"""`srgopt modes`."""

from typing import Annotated

import typer

import srgopt
from srgopt.cli import options
from srgopt.cli.running import finish, output_folder, progress, require_writable


def command(
    scenario: options.ScenarioArgument,
    dynamics: options.DynamicsOption = None,
    setpoints: options.OwnSetpointsOption = None,
    network_model: options.NetworkModelOption = None,
    leave_out: options.LeaveOutOption = None,
    local_signals: options.LocalSignalsOption = False,
    ignore_limits: options.IgnoreLimitsOption = False,
    period: Annotated[int | None, typer.Option(help="The period of a horizon, from 1.")] = None,
    out: options.OutOption = None,
    quiet: options.QuietOption = False,
) -> None:
    """List the modes: frequencies, damping, participation and shapes.

    It writes modes.csv, participation.csv, shapes.csv, modes.json, pictures and report.html. It
    exits with 4 if a mode grows.
    """
    if out is not None:
        require_writable(out)
    with progress(quiet) as tell:
        result = srgopt.modes(
            scenario,
            setpoints,
            dynamics=dynamics,
            network_model=network_model,
            leave_out=options.words(leave_out),
            local_signals=local_signals,
            ignore_limits=ignore_limits,
            period=period,
            progress=tell,
        )
    finish(result, output_folder(out, result.scenario.name, "modes"), quiet)
