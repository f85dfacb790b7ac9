"""`srgopt whatif`."""

from typing import Annotated

import typer

import srgopt
from srgopt.cli import options
from srgopt.cli.plan import Method
from srgopt.cli.running import STORE, finish, load, output_folder, progress


def command(
    scenario: options.ScenarioArgument,
    method: Annotated[Method, typer.Option(help="As for plan.")] = "sited",
    fresh: Annotated[
        bool,
        typer.Option("--fresh", help="Search for each case's own regions: never reuse the base's."),
    ] = False,
    jobs: options.JobsOption = None,
    scheduler: options.SchedulerOption = None,
    angles: options.AnglesOption = None,
    all_outages: options.AllOutagesOption = False,
    all_plant_outages: options.AllPlantOutagesOption = False,
    time_limit: options.TimeLimitOption = None,
    mip_solver: options.MipSolverOption = "highs",
    ac_solver: options.AcSolverOption = "pounce",
    out: options.OutOption = None,
    quiet: options.QuietOption = False,
) -> None:
    """Plan each [[whatif]], and compare it with the base.

    It writes summary.csv, comparison.png, report.html, and NAME/plan.json for each case. Run it
    again to resume an interrupted batch. The time limit is for each case.

    Exit codes: 0 every case has an answer, which may be that it is infeasible or invalid; 4 there
    are results, but one is not certified or a case crashed or its solver failed; 3 and 5 no case
    has a dispatch.
    """
    from srgopt.report.results.whatif import save_case

    loaded = load(
        scenario, angles=angles, all_outages=all_outages, all_plant_outages=all_plant_outages
    )
    folder = output_folder(out, loaded.name, "whatif")
    with progress(quiet) as tell:
        result = srgopt.whatif(
            loaded,
            method=method,
            reuse=not fresh,
            resume=folder / STORE,
            jobs=jobs,
            scheduler=scheduler,
            time_limit_s=time_limit,
            mip_solver=mip_solver,
            ac_solver=ac_solver,
            finished=lambda case: save_case(case, folder),
            progress=tell,
        )
    finish(result, folder, quiet)
