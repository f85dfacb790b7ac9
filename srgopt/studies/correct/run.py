"""The smallest change that makes an operating point certified."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from srgopt.certification.refusal import NotCertifiedError, require_certifiable
from srgopt.certification.stored import Stored
from srgopt.dispatch.problem import SolverOptions
from srgopt.dynamics.model import models_for
from srgopt.formats.scenario import load_scenario
from srgopt.powerflow.units import require_costs
from srgopt.search.study import Study
from srgopt.studies.check.judge import Judge, Verdict
from srgopt.studies.common import frames
from srgopt.studies.common.given import Given, Source
from srgopt.studies.common.methods import check_method, method_of
from srgopt.studies.common.period import Baseline, PeriodResult
from srgopt.studies.common.results import Plan
from srgopt.studies.common.threads import one_blas_thread
from srgopt.studies.common.verify import faults
from srgopt.studies.correct.allowed import ACTIONS, Allowed, Bound
from srgopt.studies.correct.changes import Change, Changes
from srgopt.studies.correct.remedy import NoRemedyError, remedy
from srgopt.studies.correct.sequence import Move, in_order
from srgopt.system.errors import InputError, SolverError
from srgopt.system.point import Configuration
from srgopt.system.progress import Progress, quiet
from srgopt.system.scenario import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

MOST_ALTERNATIVES = 3
MAIN_SHARE = 0.1
"""An alternative does without a move that is at least this share of an earlier correction."""


@dataclass(frozen=True, eq=False)
class Corrected(Plan):
    """The corrected point and the way to it, or the reason why none was found."""

    steps: tuple[Move, ...] = ()
    """The moves, in the order in which to make them."""
    size: float | None = None
    """The weighted change, with the balancing power at half its weight."""
    start: PeriodResult | None = None
    """The verdict on the point given. None if it has no power flow."""
    diagnosis: tuple[str, ...] = ()
    """Why that point needs a correction."""
    alternatives: tuple["Corrected", ...] = ()

    @property
    def moves(self) -> "DataFrame":
        """The moves in order, with their cost and the critical mode before and after."""
        from pandas import DataFrame

        return DataFrame(move_rows(self))


def move_rows(result: Corrected) -> frames.Rows:
    return [
        {
            "step": number,
            "name": move.change.plant,
            "action": move.change.action,
            "before": move.change.before,
            "after": move.change.after,
            "unit": move.change.unit,
            "size": move.change.size,
            "cost": move.cost,
            "real_before_per_s": move.mode_before and move.mode_before.real_per_s,
            "hz_before": move.mode_before and move.mode_before.hz,
            "real_after_per_s": move.mode_after and move.mode_after.real_per_s,
            "hz_after": move.mode_after and move.mode_after.hz,
            "stable_after": move.stable_after,
            "warning": "; ".join(move.warnings),
        }
        for number, move in enumerate(result.steps, 1)
    ]


@one_blas_thread
def correct(
    scenario: object,
    setpoints: object,
    *,
    period: int | None = None,
    lock: Collection[str] = (),
    max_move_mw: Bound = None,
    max_move_mvar: Bound = None,
    max_move_pu_voltage: Bound = None,
    max_moved: int | None = None,
    weights: Mapping[str, float] | None = None,
    actions: Collection[str] = ACTIONS,
    allow_shedding: bool = False,
    alternatives: int = 0,
    certificate: Stored | None = None,
    time_limit_s: float | None = None,
    mip_solver: Literal["highs", "scip"] = "highs",
    ac_solver: Literal["pounce", "pyomo", "ipopt"] = "pounce",
    progress: Progress = quiet,
) -> Corrected:
    """The smallest weighted change found that makes the point certified and keeps all limits.

    `setpoints`, `period` and `certificate` are as for `check`, but only one period is corrected.
    A plant is a converter's name, or "generator N" for row N of the case. A bound is one number
    for all plants or a mapping by plant. `actions` are among "redispatch", "reactive", "voltage",
    "tuning", "mode" and "switch". Bad input raises InputError. Any other lack of a result is in
    `status`, `cause` and `message`.
    """
    loaded, source = load_scenario(scenario), Source(setpoints)
    options = SolverOptions(mip_solver, ac_solver, time_limit_s)
    check_method("sited", options)
    _check_request(loaded, period, alternatives)
    (given,) = source.periods(loaded, period)
    bounds = max_move_mw, max_move_mvar, max_move_pu_voltage
    lock, actions = ([each] if isinstance(each, str) else each for each in (lock, actions))
    allowed = Allowed(given.scenario, lock, *bounds, max_moved, weights or {}, actions)
    allowed.check()
    stored, unread = source.certificates(certificate, loaded.converters)
    study = Study(given.scenario, options, progress)
    notes = (*study.notes(), *unread, *given.notes)
    empty = Corrected(given.scenario, "sited", "solved", notes=notes)

    try:
        given = replace(given, point=given.solved())
    except SolverError as error:
        empty = replace(empty, diagnosis=(f"With these setpoints {error}.",))
    else:
        verdict = Judge(study, given.point.shed_mw).verdict(given.point, stored)
        broken = [f"{text}." for text in faults(verdict.result)]
        diagnosis = tuple(filter(None, [verdict.reason, *broken]))
        empty = replace(empty, start=verdict.result, diagnosis=diagnosis)
        if verdict.result.certified and not broken:
            return _Corrector(study, given, allowed, empty).finish(verdict)
    return _Corrector(study, given, allowed, empty).run(allow_shedding, alternatives)


def _check_request(scenario: Scenario, period: int | None, alternatives: int) -> None:
    if not scenario.has_modes:
        raise InputError.at(scenario.source, "", "it has no converters, so nothing to certify")
    if alternatives not in range(MOST_ALTERNATIVES + 1):
        cause = f"is {alternatives}, but must be from 0 to {MOST_ALTERNATIVES}"
        raise InputError.at("", "alternatives", cause)
    if period is None and scenario.horizon and (count := len(scenario.horizon.times)) > 1:
        raise InputError.at("", "period", f"name the one to correct, from 1 to {count}")
    require_costs(scenario)
    try:
        require_certifiable(models_for(scenario, Configuration()))
    except NotCertifiedError as error:
        raise InputError.at(scenario.source, "", str(error)) from None


class _Corrector:
    def __init__(self, study: Study, given: Given, allowed: Allowed, empty: Corrected) -> None:
        self.study, self.given, self.allowed, self.empty = study, given, allowed, empty
        rules = allowed.correction(given.point, given.point.configuration)
        assert rules is not None
        self.changes = Changes(given.scenario, rules)

    def run(self, shedding: bool, alternatives: int) -> Corrected:
        try:
            first = remedy(self.study, self.allowed, self.given.point, shedding)
        except NoRemedyError as error:
            if error.cause == "solver":
                return replace(self.empty, status="failed", cause="solver", message=str(error))
            message = " ".join([str(error), *self._advice(shedding)])
            return replace(self.empty, status="infeasible", cause=error.cause, message=message)
        found = [first, *self._others(first, alternatives)]
        best, *others = sorted(map(self.finish, found), key=lambda each: each.size or 0.0)
        notes = best.notes
        if len(others) < alternatives:
            notes += (f"Of {alternatives} alternatives asked for, {len(others)} could be found.",)
        if self.study.expired():
            notes += ("The time limit ended the search, so a smaller correction may exist.",)
        return replace(best, alternatives=tuple(others), notes=notes)

    def finish(self, verdict: Verdict) -> Corrected:
        given, start, point = self.given, self.empty.start, verdict.result.point
        assert verdict.certificate is not None
        before = Baseline(start.point, given.cost(start.point), start.modes) if start else None
        cost = given.cost(point)
        result = replace(verdict.result, certificate=0, cost=cost, before=before, time=given.time)
        notes = self.empty.notes
        if not verdict.clearance:
            notes += ("The point is certified, but with less than the scenario's clearance.",)
        return replace(
            self.empty,
            method=method_of([verdict.certificate], "sited"),
            periods=(result,),
            certificates=(verdict.certificate,),
            cost=cost,
            notes=notes,
            assumptions=self.study.assumptions([point.configuration]),
            steps=in_order(self.study, given, self.changes, start, result),
            size=self.changes.size(point),
        )

    def _others(self, first: Verdict, count: int) -> list[Verdict]:
        """Corrections that each do without a main move of every one before them."""
        found: list[Verdict] = []
        allowed, main = self.allowed, self._main(first)
        sheds = any(change.action == "shed" for change in self.changes.to(first.result.point))
        while main and len(found) < count and not self.study.expired():
            change = main.pop(0)
            self.study.progress(
                f"Looking for an alternative with no {change.action} of {change.plant}"
            )
            try:
                found.append(remedy(self.study, allowed.without(change), self.given.point, sheds))
            except NoRemedyError:
                continue
            allowed, main = allowed.without(change), self._main(found[-1])
        return found

    def _main(self, verdict: Verdict) -> list[Change]:
        """The plants' largest moves, largest first."""
        moves = [each for each in self.changes.to(verdict.result.point) if each.action != "shed"]
        least = MAIN_SHARE * sum(each.size for each in moves)
        return sorted((each for each in moves if each.size >= least), key=lambda each: -each.size)

    def _advice(self, shedding: bool) -> list[str]:
        """The user's own rules that may be in the way."""
        allowed = self.allowed
        bounds = allowed.max_move_mw, allowed.max_move_mvar, allowed.max_move_pu_voltage
        rules = {
            f"unlock {', '.join(allowed.lock)}": bool(allowed.lock),
            "widen the bounds on moves": any(each not in (None, {}) for each in bounds),
            "let more plants move": allowed.max_moved is not None,
            "allow more kinds of action": set(allowed.actions) != set(ACTIONS),
            "allow load shedding": not shedding,
        }
        ways = [text for text, applies in rules.items() if applies]
        return [f"It may help to {', or '.join(ways)}."] if ways else []
