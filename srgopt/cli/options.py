"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

MipSolver = Literal["highs", "scip"]
AcSolver = Literal["pounce", "pyomo", "ipopt"]
Angles = Literal["auto", "all"]
NetworkModel = Literal["dynamic", "phasor"]
PaperForm = Literal["signs", "theorem"]
ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A scenario file, the name of a bundled scenario, or a case file."
    ),
]
SetpointsOption = Annotated[
    Path,
    typer.Option(
        "--setpoints", metavar="FILE", help="A plan.json, or a table of name, p_mw and q_mvar."
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out", "-o", metavar="DIR", help="The folder for the results. By default under out/."
    ),
]
JobsOption = Annotated[
    int | None,
    typer.Option(
        "--jobs",
        "-j",
        metavar="N",
        help="How many what-ifs, or blocks of a long horizon, run at once. By default one for each "
        "core, up to 8, or for each of a cluster's workers. With 0 they run in this process.",
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run those on the Dask cluster at this address."),
]
QuietOption = Annotated[
    bool, typer.Option("--quiet", "-q", help="Print only errors, and why there is no result.")
]
TimeLimitOption = Annotated[
    float | None,
    typer.Option(
        "--time-limit",
        metavar="SECONDS",
        help="Stop searching after this long, and finish with the best result so far.",
    ),
]
MipSolverOption = Annotated[
    MipSolver, typer.Option("--mip-solver", help="The solver of the mixed-integer model.")
]
AcSolverOption = Annotated[
    AcSolver, typer.Option("--ac-solver", help="The solver of the exact AC OPF.")
]
CertificateOption = Annotated[
    Path | None,
    typer.Option(
        "--certificate",
        metavar="FILE",
        help="Check again, and use, the regions in a certificate.json, plan.json or atlas.json.",
    ),
]
AllOutagesOption = Annotated[
    bool, typer.Option("--all-outages", help="Hold through the loss of any single branch.")
]
AllPlantOutagesOption = Annotated[
    bool,
    typer.Option(
        "--all-plant-outages", help="Hold through the loss of any generator or converter."
    ),
]
AnglesOption = Annotated[
    Angles | None,
    typer.Option(
        "--angles",
        help="all: regions hold for all bus angles. auto: windows of angles where they pay.",
    ),
]
PaperFormOption = Annotated[
    PaperForm | None,
    typer.Option("--paper-form", help="With --method paper: sign patterns, or its Theorem 2."),
]
PaperBandOption = Annotated[
    tuple[float, float] | None,
    typer.Option("--paper-band", metavar="LOW HIGH", help="With --method paper: the band in Hz."),
]
PaperTauOption = Annotated[
    tuple[float, float] | None,
    typer.Option("--paper-tau", metavar="LOW HIGH", help="With --method paper: the range of tau."),
]
DynamicsOption = Annotated[
    Path | None,
    typer.Option("--dynamics", metavar="FILE.dyr", help="The generators' dynamic data."),
]
OwnSetpointsOption = Annotated[
    Path | None,
    typer.Option(
        "--setpoints",
        metavar="FILE",
        help="A plan.json, or a table of name, p_mw and q_mvar. With dynamic data, the default is "
        "the case's own power flow.",
    ),
]
NetworkModelOption = Annotated[
    NetworkModel | None,
    typer.Option(help="By default the scenario's, or phasor for a case with --dynamics."),
]
IgnoreLimitsOption = Annotated[
    bool, typer.Option("--ignore-limits", help="Go on where a machine's control is past a limit.")
]
LeaveOutOption = Annotated[
    list[str] | None,
    typer.Option(
        "--leave-out",
        metavar="WHAT",
        help="Records of the .dyr file to do without: a model, a bus, unknown or unmatched. "
        "Repeat it, or use commas.",
    ),
]
LocalSignalsOption = Annotated[
    bool,
    typer.Option(
        "--local-signals", help="Let controls that measure elsewhere do so at their own terminals."
    ),
]


def words(given: list[str] | None) -> list[str]:
    """The values of an option that may be repeated, and may hold several with commas between."""
    return [word.strip() for each in given or () for word in each.split(",") if word.strip()]
