"""`srgopt correct`."""

from collections.abc import Sequence
from typing import Annotated, Any

import typer

import srgopt
from srgopt.cli import options
from srgopt.cli.check import PeriodOption, StoredOption
from srgopt.cli.running import finish, load, progress, report_folder
from srgopt.system.errors import Fault, InputError

Texts = list[str] | None


def _bound(unit: str, what: str) -> Any:
    text = f"The most that {what} may move, for all plants or for one. May be repeated."
    return typer.Option(metavar=f"[PLANT=]{unit}", help=text)


def command(
    scenario: options.ScenarioArgument,
    setpoints: options.SetpointsOption,
    period: PeriodOption = None,
    lock: Annotated[
        Texts,
        typer.Option(
            metavar="PLANT",
            help='A converter, or "generator N" for row N, that must not move. May be repeated.',
        ),
    ] = None,
    max_move_mw: Annotated[Texts, _bound("MW", "P")] = None,
    max_move_mvar: Annotated[Texts, _bound("MVAR", "a converter's Q")] = None,
    max_move_pu_voltage: Annotated[Texts, _bound("PU", "a generator's voltage")] = None,
    max_moved: Annotated[
        int | None, typer.Option(metavar="N", help="How many plants may move.")
    ] = None,
    weight: Annotated[
        Texts,
        typer.Option(
            metavar="PLANT=FACTOR", help="How much a plant's moves count. May be repeated."
        ),
    ] = None,
    actions: Annotated[
        str, typer.Option(metavar="LIST", help="The kinds of move allowed, with commas between.")
    ] = "redispatch,reactive,voltage,tuning,mode,switch",
    allow_shedding: Annotated[
        bool, typer.Option("--allow-shedding", help="Shed load, if nothing else is found.")
    ] = False,
    alternatives: Annotated[
        int, typer.Option(metavar="N", help="Also look for up to 3 distinct alternatives.")
    ] = 0,
    certificate: StoredOption = None,
    angles: options.AnglesOption = None,
    all_outages: options.AllOutagesOption = False,
    all_plant_outages: options.AllPlantOutagesOption = False,
    time_limit: options.TimeLimitOption = None,
    mip_solver: options.MipSolverOption = "highs",
    ac_solver: options.AcSolverOption = "pounce",
    out: options.OutOption = None,
    quiet: options.QuietOption = False,
) -> None:
    """Find the smallest change that makes given setpoints certified.

    It gives the moves in order, each with its cost and the critical mode before and after, and
    writes the corrected point to plan.json.
    """
    loaded = load(
        scenario, angles=angles, all_outages=all_outages, all_plant_outages=all_plant_outages
    )
    faults: list[Fault] = []
    mw, mvar, voltage, weights = (
        _by_plant(option, texts or [], faults)
        for option, texts in (
            ("--max-move-mw", max_move_mw),
            ("--max-move-mvar", max_move_mvar),
            ("--max-move-pu-voltage", max_move_pu_voltage),
            ("--weight", weight),
        )
    )
    if "" in weights:
        faults.append(Fault("", "--weight", "name the plant, as in PLANT=2"))
    if faults:
        raise InputError(faults)
    folder = report_folder(out, loaded.name, "correct")
    with progress(quiet) as tell:
        result = srgopt.correct(
            loaded,
            setpoints,
            period=period,
            lock=lock or (),
            max_move_mw=mw,
            max_move_mvar=mvar,
            max_move_pu_voltage=voltage,
            max_moved=max_moved,
            weights=weights,
            actions=options.words([actions]),
            allow_shedding=allow_shedding,
            alternatives=alternatives,
            certificate=certificate,
            time_limit_s=time_limit,
            mip_solver=mip_solver,
            ac_solver=ac_solver,
            progress=tell,
        )
    finish(result, folder, quiet)


def _by_plant(option: str, texts: Sequence[str], faults: list[Fault]) -> dict[str, float]:
    """Each PLANT=NUMBER. A number alone comes under the empty name."""
    values = {}
    for text in texts:
        name, _, number = text.rpartition("=")
        try:
            values[name.strip()] = float(number)
        except ValueError:
            faults.append(Fault("", option, f'"{text}" must be NUMBER or PLANT=NUMBER'))
    return values
