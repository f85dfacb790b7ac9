"""`srgopt plan`."""

from enum import StrEnum
from typing import Annotated

import typer

from srgopt.cli import options
from srgopt.cli.running import finish, load, output_folder, progress


class Method(StrEnum):
    sited = "sited"
    uniform = "uniform"
    paper = "paper"
    none = "none"


def command(
    scenario: options.ScenarioArgument,
    method: Annotated[
        Method,
        typer.Option(
            help="sited and uniform certify. paper is the published rule, which does not. "
            "none is the plain AC OPF."
        ),
    ] = Method.sited,
    certificate: options.CertificateOption = None,
    angles: options.AnglesOption = None,
    all_outages: options.AllOutagesOption = False,
    paper_form: options.PaperFormOption = None,
    paper_band: options.PaperBandOption = None,
    paper_tau: options.PaperTauOption = None,
    time_limit: options.TimeLimitOption = None,
    mip_solver: options.MipSolverOption = options.MipSolver.highs,
    ac_solver: options.AcSolverOption = options.AcSolver.pounce,
    out: options.OutOption = None,
    quiet: options.QuietOption = False,
) -> None:
    """Find the cheapest certified dispatch.

    It writes plan.json, CSV tables, regions.png and report.html. For a case file with no
    converters, the result is the plain AC OPF.
    """
    from srgopt.studies.plan import plan

    paper = {"form": paper_form and paper_form.value, "band_hz": paper_band, "tau": paper_tau}
    loaded = load(scenario, angles=angles, all_outages=all_outages, paper=paper)
    folder = output_folder(out, loaded.name)
    with progress(quiet) as tell:
        result = plan(
            loaded,
            method.value,
            certificate=certificate,
            time_limit_s=time_limit,
            mip_solver=mip_solver.value,
            ac_solver=ac_solver.value,
            progress=tell,
        )
    finish(result, folder, quiet)
