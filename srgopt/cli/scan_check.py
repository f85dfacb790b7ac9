"""`srgopt scan-check`."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import srgopt
from srgopt.cli import options
from srgopt.cli.running import finish, output_folder

Quantity = Literal["admittance", "impedance"]
QAxis = Literal["leads", "lags"]
Current = Literal["into", "out"]
Unit = Literal["si", "pu"]
Frame = Literal["dq", "sequence", "stationary"]
_FOR_GRID = "For the grid's file, where it differs."
_GridNumber = Annotated[float | None, typer.Option(help=_FOR_GRID)]


def command(
    converter: Annotated[Path, typer.Argument(metavar="CONVERTER", help="The converter's scan.")],
    grid: Annotated[Path, typer.Argument(metavar="GRID", help="The scan of the grid it sees.")],
    quantity: Annotated[Quantity, typer.Option(help="What the files hold.")],
    q_axis: Annotated[QAxis, typer.Option(help="Whether q leads or lags d.")],
    current: Annotated[Current, typer.Option(help="Into each scanned side, or out of it.")],
    frequency_hz: Annotated[float, typer.Option(help="The grid's frequency, such as 50.")],
    compensation: Annotated[
        float,
        typer.Option(
            metavar="SHARE", help="Add a series capacitor: 0.3 is 30% of the grid's reactance."
        ),
    ] = 0.0,
    unit: Annotated[Unit, typer.Option(help="It matters only if the files differ.")] = "si",
    base_mva: Annotated[float | None, typer.Option(help="The base of per-unit numbers.")] = None,
    base_kv: Annotated[float | None, typer.Option(help="The base of per-unit numbers.")] = None,
    pairs: Annotated[
        str | None,
        typer.Option(help="What pairs of columns hold, such as real-imaginary or db-degree."),
    ] = None,
    blocks: Annotated[
        bool, typer.Option("--blocks", help="Untitled pairs have all their first parts first.")
    ] = False,
    frame: Annotated[
        Frame | None,
        typer.Option(help="For sequence entries: over the dq or the stationary frequency."),
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The converter's sheet of a workbook.")] = None,
    grid_sheet: Annotated[str | None, typer.Option(help="The grid's sheet of a workbook.")] = None,
    grid_quantity: Annotated[Quantity | None, typer.Option(help=_FOR_GRID)] = None,
    grid_q_axis: Annotated[QAxis | None, typer.Option(help=_FOR_GRID)] = None,
    grid_current: Annotated[Current | None, typer.Option(help=_FOR_GRID)] = None,
    grid_unit: Annotated[Unit | None, typer.Option(help=_FOR_GRID)] = None,
    grid_base_mva: _GridNumber = None,
    grid_base_kv: _GridNumber = None,
    grid_pairs: Annotated[str | None, typer.Option(help=_FOR_GRID)] = None,
    grid_frame: Annotated[Frame | None, typer.Option(help=_FOR_GRID)] = None,
    out: options.OutOption = None,
    quiet: options.QuietOption = False,
) -> None:
    """Test a converter's frequency scan against a grid's.

    It exits with 0 if the pair is stable, 4 if not, and 2 if the scans cannot tell. It writes
    scan-check.json, loci.csv, nyquist.png and report.html.
    """
    keys = "quantity", "q_axis", "current", "unit", "base_mva", "base_kv", "pairs", "sheet", "frame"
    own = quantity, q_axis, current, unit, base_mva, base_kv, pairs, sheet, frame
    other = grid_quantity, grid_q_axis, grid_current, grid_unit, grid_base_mva, grid_base_kv

    def given(*values: object) -> dict[str, Any]:
        return {key: value for key, value in zip(keys, values, strict=True) if value is not None}

    folder = output_folder(out, converter.stem, "scan-check")
    verdict = srgopt.check_scans(
        converter,
        grid,
        frequency_hz=frequency_hz,
        compensation=compensation,
        grid_format=given(*other, grid_pairs, grid_sheet, grid_frame),
        blocks=blocks,
        **given(*own),
    )
    finish(verdict, folder, quiet)
