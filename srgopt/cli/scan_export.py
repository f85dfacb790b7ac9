"""`srgopt scan-export`."""

from typing import Annotated

import typer

import srgopt
from srgopt.cli import options
from srgopt.cli.running import load, output_folder, progress


def command(
    scenario: options.ScenarioArgument,
    step_pu: Annotated[float, typer.Option(help="The spacing of the scanned currents.")] = 0.125,
    voltages: Annotated[int, typer.Option(help="How many voltages, over each bus's range.")] = 5,
    band_hz: Annotated[
        tuple[float, float], typer.Option(metavar="LOW HIGH", help="The band, in the dq frame.")
    ] = (0.2, 2500.0),
    frequencies: Annotated[int, typer.Option(help="How many, evenly on a log scale.")] = 100,
    out: options.OutOption = None,
    quiet: options.QuietOption = False,
) -> None:
    """Write a scenario's converter models as frequency scans.

    The folder also gets scenario.toml, in which the scans stand in for the models.
    """
    from srgopt.report.document import printable

    loaded = load(scenario)
    folder = output_folder(out, loaded.name, "scan-export")
    with progress(quiet) as tell:
        written = srgopt.export_scans(
            loaded,
            folder,
            step_pu=step_pu,
            voltages=voltages,
            band_hz=band_hz,
            frequencies=frequencies,
            progress=tell,
        )
    if not quiet:
        print(f"Wrote the scans, and a scenario that uses them: {printable(str(written))}")
