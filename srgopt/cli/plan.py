"""`srgopt plan`."""

import os
from pathlib import Path
from typing import Annotated, Literal

import typer

import srgopt
from srgopt.cli import options
from srgopt.cli.running import (
    STORE,
    complain,
    finish,
    load,
    paper_settings,
    progress,
    report_folder,
    require_writable,
)
from srgopt.system.errors import InputError

Method = Literal["sited", "uniform", "paper", "none"]


def command(
    scenario: options.ScenarioArgument,
    method: Annotated[
        Method,
        typer.Option(
            help="sited and uniform certify. paper is the published rule, which does not. "
            "none is the plain AC OPF."
        ),
    ] = "sited",
    certificate: options.CertificateOption = None,
    angles: options.AnglesOption = None,
    all_outages: options.AllOutagesOption = False,
    all_plant_outages: options.AllPlantOutagesOption = False,
    paper_form: options.PaperFormOption = None,
    paper_band: options.PaperBandOption = None,
    paper_tau: options.PaperTauOption = None,
    write_case: Annotated[
        Path | None,
        typer.Option(metavar="FILE.m", help="Also write the solved case for MATPOWER."),
    ] = None,
    write_model: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the mixed-integer model, as .lp or .mps."),
    ] = None,
    cost_of_tolerance: Annotated[
        bool,
        typer.Option(
            "--cost-of-tolerance", help="Also plan for smaller and larger forecast errors."
        ),
    ] = False,
    skip_infeasible: Annotated[
        bool,
        typer.Option(
            "--skip-infeasible",
            help="Where unlinked periods have no dispatch, write the plan of all the others.",
        ),
    ] = False,
    time_limit: options.TimeLimitOption = None,
    mip_solver: options.MipSolverOption = "highs",
    ac_solver: options.AcSolverOption = "pounce",
    jobs: options.JobsOption = None,
    scheduler: options.SchedulerOption = None,
    out: options.OutOption = None,
    quiet: options.QuietOption = False,
) -> None:
    """Find the cheapest certified dispatch.

    It writes plan.json, CSV tables, regions.png and report.html. For a case file with no
    converters, the result is the plain AC OPF. Run it again to resume a long horizon.
    """
    paper = paper_settings(method, paper_form, paper_band, paper_tau)
    loaded = load(
        scenario,
        angles=angles,
        all_outages=all_outages,
        all_plant_outages=all_plant_outages,
        paper=paper,
    )
    folder = report_folder(out, loaded.name)
    _check_target(write_case, (".m",), loaded.case.source)
    _check_target(write_model, (".lp", ".mps"), loaded.case.source)
    written = []
    with progress(quiet) as tell:
        result = srgopt.plan(
            loaded,
            method,
            certificate=certificate,
            time_limit_s=time_limit,
            mip_solver=mip_solver,
            ac_solver=ac_solver,
            progress=tell,
            resume=folder / STORE,
            jobs=jobs,
            scheduler=scheduler,
            cost_of_tolerance=cost_of_tolerance,
            skip_infeasible=skip_infeasible,
        )
        if result.periods and write_case:
            written += srgopt.write_cases(result, write_case)
        if result.periods and write_model:
            tell("Writing the mixed-integer model")
            written.append(srgopt.write_model(result, write_model))
    for path in filter(None, () if result.periods else (write_case, write_model)):
        complain(f"{path} is not written, as there is no result.")
    finish(result, folder, quiet, written)


def _check_target(path: Path | None, suffixes: tuple[str, ...], case: str) -> None:
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise InputError.at(path, "", f"the name must end in {' or '.join(suffixes)}")
    require_writable(path.parent)
    if path.resolve() == Path(case).resolve():
        raise InputError.at(path, "", "this is the scenario's own case, which is never replaced")
    if os.path.isdir(path):  # noqa: PTH112 - unlike Path's, it never raises
        raise InputError.at(path, "", "this is a folder, not a file")
