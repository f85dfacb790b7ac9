"""The regions that each period of a plan may choose from, and the dispatch inside them."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import RegionSet
from srgopt.dispatch.problem import Dispatch, Period, PeriodDispatch
from srgopt.dispatch.solve import solve
from srgopt.search.assignment import CertificateAssignment
from srgopt.search.likeness import least_alike
from srgopt.search.periods import FEW, Periods, Rechecked
from srgopt.search.pool import fill_pool
from srgopt.search.reuse import Reuse, Steered, steered_of
from srgopt.search.schedules import schedules
from srgopt.studies.common.methods import Method, fixed_regions
from srgopt.system.point import Configuration, OperatingPoint

CHOOSING = "Choosing among the regions, and solving the AC OPF inside them"
SAMPLED_SHARE, FEWEST_SAMPLED = 0.1, 12
"""Of many unlinked periods, these are searched first: enough to span the others."""


class Pools:
    """The regions that each period may choose from, all of them rechecked for that period.

    Each way of filling them ends with the dispatch inside them.
    """

    def __init__(self, periods: Periods, plain: Dispatch) -> None:
        self.periods, self.plain = periods, plain
        self.held: list[list[Rechecked[RegionSet]]] = [[] for _ in plain.periods]
        self.starts = [each.point for each in plain.periods]
        self.notes: list[str] = []
        self._turning = True
        self._answers: dict[int, PeriodDispatch] = {}
        """Of the unlinked periods that have been dispatched in their only set already."""

    def choose(self) -> Dispatch:
        """The one model of all periods, in which each takes one set of regions from its pool."""
        self.periods.progress(CHOOSING)
        asked = {
            t: Period(
                study.scenario,
                tuple(x.own for x in self.held[t]),
                start=self.starts[t],
                turning=self._turning,
            )
            for t, study in enumerate(self.periods.studies)
            if t not in self._answers
        }
        found = self.periods.solve_at(asked)
        if found.status != "solved":
            return found
        answers = self._answers | dict(zip(asked, found.periods, strict=True))
        return replace(found, periods=tuple(answers[t] for t in sorted(answers)))

    def _solve(self, pools: Sequence[Iterable[RegionSet]], runner_up: bool = False) -> Dispatch:
        self.periods.progress(CHOOSING)
        rows = zip(self.periods.studies, pools, self.starts, strict=True)
        asked = [
            Period(study.scenario, tuple(pool), start=start, turning=self._turning)
            for study, pool, start in rows
        ]
        return solve(replace(self.periods.problem(asked), runner_up=runner_up))

    def given(self, certificates: Sequence[Certificate], start: OperatingPoint | None) -> Dispatch:
        """Certificates that hold for the only period. `start` is a point near them."""
        self.held = [[Rechecked(each, each) for each in certificates]]
        self.starts = [start] if start else self.starts
        return self.choose()

    def sited(self) -> Dispatch:
        """Certificates that periods share, and failing that each period's own."""
        # Regions that are made for a dispatch hold its very angles, as exported constraints ask.
        self._turning = bool(self.periods.scenario.uncertainty)
        known: list[Certificate] = []
        if self.periods.sampled:
            self._assign_by_samples(known)
        elif self.periods.scenario.horizon:
            self._assign(range(len(self.held)), known, {})
        assigned = [t for t, held in enumerate(self.held) if held]
        for t in sorted(set(range(len(self.held))) - set(assigned)):
            try:
                self._plan_alone(t)
            except NotCertifiedError as error:
                raise self._refusal(t, error) from None
        chosen = self.choose()
        if chosen.status == "solved" or not assigned or self.periods.expired():
            return chosen
        for t in sorted(set(assigned) - set(self._answers)):
            with suppress(NotCertifiedError):
                self._plan_alone(t)
        return self.choose()

    def _assign(
        self, places: Iterable[int], known: list[Certificate], starts: Mapping[int, PeriodDispatch]
    ) -> dict[int, Steered]:
        """Steer these periods, and give their groups certificates."""
        steered: dict[int, Steered] = {}
        for iterate in schedules(self.periods, {t: self.plain.periods[t] for t in places}, starts):
            steered = steered or steered_of(iterate.periods)
            assignment = CertificateAssignment(iterate, self.periods, known)
            assignment.run()
            for t, held in assignment.held.items():
                if not self.held[t]:
                    self.starts[t] = iterate.periods[t].dispatch.point
                self._add(t, held)
        return steered

    def _assign_by_samples(self, known: list[Certificate]) -> None:
        """Certify a sample and offer its certificates to the rest, and so on with those left."""
        periods, reuse = self.periods, Reuse(self.periods, self.plain.periods)
        left = periods.by_load(range(len(periods)))
        worthwhile = True
        while left and not periods.expired():
            count = max(FEWEST_SAMPLED, round(SAMPLED_SHARE * len(left)))
            # The lightest load damps least, so regions that are made for it serve the most.
            sample = [left[j] for j in least_alike(periods.traits[left], 0, count)]
            if not worthwhile or len(left) <= FEW:
                sample = left
            starts = {t: start for t in sample if (start := reuse.start(t))}
            for t, steered in self._assign(sample, known, starts).items():
                if held := [x.stored for x in self.held[t] if isinstance(x.stored, Certificate)]:
                    reuse.learn(t, steered, held)
            for t in (t for t in left if t not in sample):
                periods.progress(f"Trying the regions of like periods in {periods.name(t)}")
                if found := reuse.answer(t):
                    self.held[t], self._answers[t] = [found[0]], found[1]
            offered = [t for t in left if t not in sample]
            left = [t for t in offered if not self.held[t]]
            # Where few periods fit, grouping all the others at once makes wider regions.
            worthwhile = 2 * len(left) <= len(offered)

    def fixed(self, method: Method) -> Dispatch:
        """The regions of a method that needs no dispatch to aim at, from the lightest load up."""
        periods, everywhere = self.periods, range(len(self.periods))
        found: dict[tuple[Configuration, float], list[RegionSet]] = {}
        for t in periods.by_load(everywhere):
            configuration = self.starts[t].configuration
            key = configuration, periods.horizon.load_scale[t]
            for each in chain.from_iterable(reversed(found.values())):
                fits = each.configuration == configuration and not self.held[t]
                if fits and isinstance(each, Certificate):
                    with suppress(NotCertifiedError):
                        self._add(t, periods.recheck(t, each, repair=False))
            if self.held[t]:
                continue
            try:
                if key not in found:
                    if periods.expired():
                        raise NotCertifiedError("the time limit ran out")
                    study = periods.widest(t, everywhere)
                    found[key], notes = fixed_regions(study, method, configuration)
                    self.notes += notes
                for each in found[key]:
                    if isinstance(each, Certificate):
                        self._add(t, periods.recheck(t, each, repair=True))
                    else:
                        self._add(t, Rechecked(each, each))
            except NotCertifiedError as error:
                raise self._refusal(t, error) from None
        return self.choose()

    def _plan_alone(self, t: int) -> None:
        """Add the certificates that the period would get if it were planned by itself."""
        periods, study = self.periods, self.periods.studies[t]
        alone, plain = [Period(study.scenario)], self.plain.periods[t:]
        if periods.scenario.horizon:
            periods.progress(f"Searching for certificates in {periods.name(t)} alone")
            if periods.expired():
                raise NotCertifiedError("the time limit ran out")
            plain = periods.solve(alone, linked=False).periods or plain
        found = fill_pool(study, periods.problem(alone, linked=False), plain[0])
        if not self.held[t]:
            self.starts[t] = found[0].target.point
        for each in found:
            self._add(t, Rechecked(each.certificate, each.certificate))

    def _add(self, t: int, held: Rechecked[RegionSet]) -> None:
        if all(held.stored is not other.stored for other in self.held[t]):
            self.held[t].append(held)

    def _refusal(self, t: int, error: NotCertifiedError) -> NotCertifiedError:
        where = f"in {self.periods.name(t)}, " if self.periods.scenario.horizon else ""
        return NotCertifiedError(where + self.periods.studies[t].explain(error))
