"""The search for one certified point near a given one."""

from dataclasses import replace
from itertools import product

import numpy as np

from srgopt.certification.refusal import NotCertifiedError
from srgopt.dispatch.constraints.correction import plant_names
from srgopt.dispatch.problem import Period, PeriodDispatch, Problem
from srgopt.dispatch.solve import solve
from srgopt.search.aim import Aimed
from srgopt.search.pool import configurations_near, fill_pool
from srgopt.search.study import Study
from srgopt.studies.check.judge import Judge, Verdict
from srgopt.studies.common.given import rounded
from srgopt.studies.common.results import Cause
from srgopt.studies.common.verify import faults
from srgopt.studies.correct.allowed import ACTIONS, Allowed
from srgopt.studies.correct.changes import Changes
from srgopt.system.errors import SrgoptError
from srgopt.system.point import Configuration, OperatingPoint

SHEDDING_ROUNDS = 4
"""Shedding changes the dynamic network, so the search starts again with the loads that remain."""
OVERSHOOT, LONGEST_STRIDE = 1.05, 5
"""A round assumes a little more shedding than the secant, which is trusted for only so far."""
TRIFLE = 0.01
"""A move below this share of the whole is left out, where that adds no more than this share."""


class NoRemedyError(SrgoptError):
    """No correction was found."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause = cause


def remedy(study: Study, allowed: Allowed, origin: OperatingPoint, shedding: bool) -> Verdict:
    """A certified point within all limits. Load is shed only if none is found without."""
    try:
        return _Search(study, allowed, origin, False).run()
    except NoRemedyError as error:
        if not shedding or error.cause == "solver":
            raise
    study.progress("Trying again, with load shedding")
    return _Search(study, allowed, origin, True).run()


def _stride(rounds: list[tuple[float, float]]) -> float:
    """By the secant through the last two (MW assumed shed, MW shed), how far to step, and a bit."""
    if len(rounds) < 2:
        return 1.0
    (assumed_0, shed_0), (assumed_1, shed_1) = rounds[-2:]
    closed = (shed_0 - assumed_0) - (shed_1 - assumed_1)
    if not closed:
        return 1.0
    return OVERSHOOT * float(np.clip((assumed_1 - assumed_0) / closed, 1, LONGEST_STRIDE))


class _Search:
    def __init__(
        self, whole: Study, allowed: Allowed, origin: OperatingPoint, shedding: bool
    ) -> None:
        # What the origin sheds stays shed, so the dispatch sees only the loads that remain.
        self.whole, self.study = whole, Judge(whole, origin.shed_mw).study
        self.already_shed, self.allowed, self.shedding = origin.shed_mw, allowed, shedding
        self.origin = replace(origin, shed_mw=np.zeros(len(origin.shed_mw)))
        self.staying = self.problem(origin.configuration)
        assert self.staying is not None
        assert self.staying.correction is not None
        self.changes = Changes(self.study.scenario, self.staying.correction)

    def problem(self, configuration: Configuration) -> Problem | None:
        """The smallest change in one configuration, with no regard to stability."""
        rules = self.allowed.correction(self.origin, configuration)
        if rules is None:
            return None
        problem = self.study.problem(Period(self.study.scenario, configuration=configuration))
        return replace(problem, correction=replace(rules, allow_shedding=self.shedding))

    def size(self, dispatch: PeriodDispatch) -> float:
        return self.changes.size(dispatch.point)

    def run(self) -> Verdict:
        plain = self._within_limits()
        shed_mw, rounds = self._whole(plain.point).shed_mw, []
        for _ in range(SHEDDING_ROUNDS if self.shedding else 1):
            pool = self._pool(Judge(self.whole, shed_mw).study, plain)
            for each, dispatch in self._choose(pool):
                point = self._whole(dispatch.point)
                verdict = Judge(self.whole, point.shed_mw).verdict(point, [each.certificate])
                broken = faults(verdict.result)
                if verdict.result.certified and not broken:
                    return verdict
            rounds.append((shed_mw.sum(), point.shed_mw.sum()))
            ahead = shed_mw + _stride(rounds) * (point.shed_mw - shed_mw)
            shed_mw = rounded(self.whole.scenario, replace(point, shed_mw=ahead)).shed_mw
        if broken or not self.shedding:
            why = "; ".join(broken[:5]) or verdict.reason
            raise NoRemedyError("solver", f"The solver's point failed verification: {why}")
        raise self._uncertified("the point has no certificate with the loads that remain")

    def _whole(self, point: OperatingPoint) -> OperatingPoint:
        shed_mw = point.shed_mw + self.already_shed
        return rounded(self.whole.scenario, replace(point, shed_mw=shed_mw))

    def _within_limits(self) -> PeriodDispatch:
        """The smallest change that keeps the limits, with other states only if it needs them."""
        self.study.progress("Finding the smallest change that keeps the limits")
        assert self.staying is not None
        first = solve(self.staying)
        if first.periods:
            return first.periods[0]
        others = set(configurations_near(self.study.scenario, self.origin.configuration))
        found = [
            period
            for each in sorted(others - {self.origin.configuration}, key=repr)
            if not self.study.expired() and (problem := self.problem(each))
            for period in solve(problem).periods
        ]
        if found:
            return min(found, key=self.size)
        if first.status == "failed":
            raise NoRemedyError("solver", f"The solver failed: {first.message}")
        message = "The allowed moves cannot keep the limits, even with no regard to stability"
        raise NoRemedyError("demand", f"{message}: {first.message.rstrip('.')}.")

    def _pool(self, remaining: Study, plain: PeriodDispatch) -> list[Aimed]:
        assert self.staying is not None
        try:
            return fill_pool(remaining, self.staying, plain, self.size, self.problem)
        except NotCertifiedError as error:
            raise self._uncertified(remaining.explain(error)) from None

    def _choose(self, pool: list[Aimed]) -> list[tuple[Aimed, PeriodDispatch]]:
        """The mixed-integer model's choice from the pool, and the search's own best after it."""
        self.study.progress("Choosing among the regions, and solving the AC model inside them")
        best = pool[0]
        problem = self.problem(best.certificate.configuration)
        assert problem is not None

        def rules(each: Aimed) -> object:
            own = self.allowed.correction(self.origin, each.certificate.configuration)
            return own and (own.max_move_mw, own.max_move_mvar, own.max_move_pu_voltage)

        alike = [each for each in pool if rules(each) == rules(best)]
        regions = tuple(each.certificate for each in alike)
        period = Period(self.study.scenario, regions, start=best.target.point)
        chosen = solve(replace(problem, periods=(period,))).periods
        chosen = (*(tidy for each in chosen for tidy in self._tidy(period, each)), *chosen)
        return [*((alike[each.chosen or 0], each) for each in chosen), (best, best.target)]

    def _tidy(self, period: Period, found: PeriodDispatch) -> list[PeriodDispatch]:
        """The dispatch without its trifling moves, or without the smaller of them, if it can be."""
        moves = [each for each in self.changes.to(found.point) if each.action != "shed"]
        least = TRIFLE * sum(each.size for each in moves)
        configuration = found.point.configuration
        period = replace(period, configuration=configuration, start=found.point)
        tried = {len(moves)}
        for size in (least, least / 10, least / 100):
            needed = {(each.plant, each.action) for each in moves if each.size >= size}
            spared = set(product(plant_names(self.study.scenario), ACTIONS)) - needed
            allowed = replace(self.allowed, barred=frozenset(spared))
            rules = allowed.correction(self.origin, configuration)
            if rules is not None and len(needed) not in tried:
                rules = replace(rules, allow_shedding=self.shedding)
                tidy = solve(replace(self.study.problem(period), correction=rules)).periods
                if tidy and self.size(tidy[0]) <= self.size(found) + least:
                    return list(tidy)
            tried.add(len(needed))
        return []

    def _uncertified(self, reason: str) -> NoRemedyError:
        if self.study.expired():
            return NoRemedyError("solver", "The time limit ran out before a correction was found.")
        message = (
            f"The allowed moves can keep the limits, but reached no certified point: "
            f"{reason.rstrip('.')}. That does not prove that no correction exists."
        )
        return NoRemedyError("certificate", message)
