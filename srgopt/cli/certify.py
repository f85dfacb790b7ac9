"""`srgopt certify`."""

from typing import Annotated, Literal

import typer

import srgopt
from srgopt.cli import options
from srgopt.cli.running import finish, load, paper_settings, progress, report_folder
from srgopt.system.errors import InputError

Method = Literal["sited", "uniform", "paper"]


def command(
    scenario: options.ScenarioArgument,
    method: Annotated[
        Method,
        typer.Option(help="sited and uniform certify. paper is the published rule: it does not."),
    ] = "sited",
    atlas: Annotated[
        int | None,
        typer.Option(metavar="N", help="Find up to N envelopes, for a plan to choose among."),
    ] = None,
    all_outages: options.AllOutagesOption = False,
    all_plant_outages: options.AllPlantOutagesOption = False,
    paper_form: options.PaperFormOption = None,
    paper_band: options.PaperBandOption = None,
    paper_tau: options.PaperTauOption = None,
    out: options.OutOption = None,
    quiet: options.QuietOption = False,
) -> None:
    """Find an operating envelope for each plant.

    The regions hold for all angles and the buses' voltage ranges, and need no dispatch.
    It writes certificate.json, envelope.csv, envelope.png and report.html. With --atlas it writes
    atlas.json, for plan --certificate, and a sheet for each plant.
    """
    if atlas is not None and method != "sited":
        raise InputError.at("options", "", "--atlas needs --method sited")
    paper = paper_settings(method, paper_form, paper_band, paper_tau)
    loaded = load(
        scenario, all_outages=all_outages, all_plant_outages=all_plant_outages, paper=paper
    )
    folder = report_folder(out, loaded.name)
    with progress(quiet) as tell:
        result = (
            srgopt.certify(loaded, method, progress=tell)
            if atlas is None
            else srgopt.certify_atlas(loaded, atlas, progress=tell)
        )
    finish(result, folder, quiet)
