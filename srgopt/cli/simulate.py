"""`srgopt simulate`."""

from typing import Annotated

import typer

import srgopt
from srgopt.cli import options
from srgopt.cli.running import finish, output_folder, progress


def command(
    scenario: options.ScenarioArgument,
    setpoints: options.OwnSetpointsOption = None,
    bus: Annotated[
        int | None,
        typer.Option(help="Where the load steps. By default where it excites the slowest mode."),
    ] = None,
    step_mw: Annotated[
        float | None,
        typer.Option(help="The step in load. By default 0.01% of the smallest plant's rating."),
    ] = None,
    step_mvar: Annotated[float, typer.Option(help="The step in reactive load.")] = 0.0,
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="By default 0.5 to 30, to suit the mode."),
    ] = None,
    period: Annotated[int | None, typer.Option(help="The period of a horizon, from 1.")] = None,
    dynamics: options.DynamicsOption = None,
    network_model: options.NetworkModelOption = None,
    leave_out: options.LeaveOutOption = None,
    local_signals: options.LocalSignalsOption = False,
    ignore_limits: options.IgnoreLimitsOption = False,
    out: options.OutOption = None,
    quiet: options.QuietOption = False,
) -> None:
    """Simulate the nonlinear response to a load step.

    It reads the growth or decay rate and the frequency from the traces, and compares them with
    the eigenvalues. It writes simulation.json, traces.csv, traces.png and report.html.
    """
    from srgopt.studies.common.operating import dynamic_scenario

    loaded = dynamic_scenario(
        scenario,
        dynamics,
        options.words(leave_out),
        network_model=network_model,
        local_signals=local_signals,
        ignore_limits=ignore_limits,
    )
    folder = output_folder(out, loaded.name, "simulate")
    with progress(quiet) as tell:
        result = srgopt.simulate(
            loaded,
            setpoints,
            bus=bus,
            step_mw=step_mw,
            step_mvar=step_mvar,
            duration_s=duration,
            period=period,
            progress=tell,
        )
    finish(result, folder, quiet)
