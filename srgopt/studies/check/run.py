"""Is this operating point certified, is it stable, and how much room does it have?"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from srgopt.certification.certificate import Certificate
from srgopt.certification.stored import Stored
from srgopt.dynamics.modal.modes import Mode
from srgopt.formats.scenario import load_scenario
from srgopt.search.study import Study
from srgopt.studies.check.headroom import Headroom, headrooms
from srgopt.studies.check.judge import Judge, critical_mode
from srgopt.studies.common import frames
from srgopt.studies.common.given import Source
from srgopt.studies.common.methods import method_of
from srgopt.studies.common.results import PeriodResult, Plan
from srgopt.studies.common.threads import one_blas_thread
from srgopt.studies.common.verify import faults
from srgopt.system.errors import SolverError
from srgopt.system.progress import Progress, quiet

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Finding:
    """What a check adds to one period's result."""

    source: Literal["stored", "search"] | None
    """Where the certificate came from, if there is one."""
    clearance: bool | None
    """Whether every setpoint keeps the scenario's clearance inside its region."""
    reason: str
    """Why there is no certificate."""
    broken_limits: tuple[str, ...]
    """In the intact network and after each outage."""
    mode: Mode | None
    """Of all those states, the mode that is furthest past the boundary, or else nearest to it."""
    outage: str | None
    """The outage that this mode follows."""
    rooms: tuple[Headroom, ...]


@dataclass(frozen=True, eq=False)
class Check(Plan):
    """The verdict on given setpoints. It has no periods if there is no power flow."""

    findings: tuple[Finding, ...] = ()
    """One for each period."""

    @property
    def within_limits(self) -> bool:
        """Whether no limit is broken, after outages too. This says nothing of stability."""
        return bool(self.findings) and not any(each.broken_limits for each in self.findings)

    @property
    def room(self) -> "DataFrame":
        """The changes that each converter has room for, in the `unit` of the row."""
        found = dict(zip(self.periods, self.findings, strict=True))
        return frames.table(self.periods, lambda period: headroom_rows(found[period]))


def headroom_rows(finding: Finding) -> frames.Rows:
    shares = finding.mode.participation if finding.mode else {}
    rows = []
    for room in finding.rooms:
        row: dict[str, Any] = {"name": room.name, "unit": room.unit}
        for key in ("in_region", "alone", "estimate"):
            row[f"{key}_min"], row[f"{key}_max"] = getattr(room, key) or (None, None)
        row |= {"limit_hz": room.limit_hz, "slope_per_s": room.slope_per_s}
        rows.append(row | {"participation": shares.get(room.name)})
    return rows


@one_blas_thread
def check(
    scenario: object,
    setpoints: object,
    *,
    period: int | None = None,
    certificate: Stored | None = None,
    progress: Progress = quiet,
) -> Check:
    """Solve the power flow for these setpoints, and judge it.

    `setpoints` is a Plan, a DataFrame, or the path of a plan.json, CSV or xlsx. Every period is
    checked unless `period`, counted from 1, names one. `certificate` and a plan's own
    certificates are checked again and tried before any search. Bad input raises InputError.
    """
    loaded, source = load_scenario(scenario), Source(setpoints)
    periods = source.periods(loaded, period)
    stored, unread = source.certificates(certificate, loaded.converters)
    notes = [*Study(loaded).notes(), *unread, *periods[0].notes]
    points, failures = [], []
    for given in periods:
        try:
            points.append(given.solved())
        except SolverError as error:
            failures.append(f"at {given.time} {error}" if given.time else str(error))
    if failures:
        message = f"Nothing was judged, since {'; '.join(failures[:3])}."
        return Check(
            loaded, "sited", "infeasible", cause="demand", message=message, notes=tuple(notes)
        )

    results: list[PeriodResult] = []
    findings: list[Finding] = []
    used: list[Certificate] = []
    assumptions: list[str] = []
    for given, point in zip(periods, points, strict=True):
        progress(f"Checking {given.time or 'the point'}")
        judge = Judge(Study(given.scenario, progress=progress), point.shed_mw)
        verdict = judge.verdict(point, stored)
        result, found = verdict.result, verdict.certificate
        place = None if found is None else _place(used, found)
        results.append(replace(result, certificate=place, cost=given.cost(point), time=given.time))
        if found and verdict.source == "stored":
            # Once it has been checked in full, later periods need only its grid side checked.
            stored = [found, *(each for each in stored if not _same(found, each))]
        findings.append(
            Finding(
                verdict.source,
                verdict.clearance,
                verdict.reason,
                tuple(faults(result)),
                *critical_mode(result),
                headrooms(judge.study.models(point.configuration), result, found),
            )
        )
        notes += [f"{given.time}: {note}" if given.time else note for note in verdict.notes]
        assumptions += judge.study.assumptions([point.configuration])
    costs = [result.cost for result in results if result.cost is not None]
    return Check(
        loaded,
        method_of(used, "sited"),
        "solved",
        tuple(results),
        tuple(used),
        cost=sum(costs) if costs else None,
        notes=tuple(notes),
        assumptions=tuple(dict.fromkeys(assumptions)),
        findings=tuple(findings),
    )


def _place(used: list[Certificate], found: Certificate) -> int:
    """Where these regions are in the list, to which they are added if they are new."""
    for place, each in enumerate(used):
        if _same(each, found):
            return place
    used.append(found)
    return len(used) - 1


def _same(one: Certificate, other: Certificate) -> bool:
    return (one.fingerprint, one.configuration) == (other.fingerprint, other.configuration)
