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
from srgopt.search.periods import Periods, Rechecked
from srgopt.search.pool import fill_pool
from srgopt.search.reuse import Answer, Reuse, Steered, steered_of
from srgopt.search.schedules import schedules
from srgopt.studies.common.methods import Method, fixed_regions
from srgopt.system.point import Configuration, OperatingPoint

CHOOSING = "Choosing among the regions, and solving the AC OPF inside them"
FEWEST_SAMPLED = 12
"""Of many unlinked periods, so many are searched at a time: enough to span the others."""
PATIENCE = 2
"""After so many searches in a row have failed, periods that are further from stable get none."""
GIVEN_UP = (
    "steering left it short of a margin, and it had no search of its own, as that failed in {}, "
    "which came nearer"
)


class Pools:
    """The regions that each period may choose from, all of them rechecked for that period.

    Each way of filling them ends with the dispatch inside them.
    """

    def __init__(self, periods: Periods, plain: Dispatch) -> None:
        self.periods, self.plain = periods, plain
        self.held: list[list[Rechecked[RegionSet]]] = [[] for _ in plain.periods]
        self.starts = [each.point for each in plain.periods]
        self.notes: list[str] = []
        self.refused: dict[int, str] = {}
        """Why periods were left out, by the places that they had."""
        self._steered: dict[int, Steered] = {}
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
        found = self.periods.solve_at(asked) if asked else Dispatch("solved")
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

    def sited(self, skipping: bool = False) -> Dispatch:
        """Certificates that periods share, and failing that each period's own.

        With `skipping`, a period for which none is found goes into `refused` and is left out.
        """
        # Regions that are made for a dispatch hold its very angles, as exported constraints ask.
        self._turning = bool(self.periods.scenario.uncertainty)
        known: list[Certificate] = []
        reuse = Reuse(self.periods, self.plain.periods)
        if self.periods.sampled:
            self._assign_by_samples(known, reuse)
        elif self.periods.scenario.horizon:
            self._assign(range(len(self.held)), known, {})
        assigned = {self.periods.horizon.number(t) for t, held in enumerate(self.held) if held}
        self._search_bare(reuse, skipping)
        if not self.held:
            return self.plain
        chosen = self.choose()
        if chosen.status == "solved" or not assigned or self.periods.expired():
            return chosen
        for t in range(len(self.held)):
            if self.periods.horizon.number(t) in assigned and t not in self._answers:
                with suppress(NotCertifiedError):
                    self._plan_alone(t)
        return self.choose()

    def _assign(
        self, places: Iterable[int], known: list[Certificate], starts: Mapping[int, PeriodDispatch]
    ) -> dict[int, PeriodDispatch]:
        """Steer these periods, and give their groups certificates. Gives a dispatch in each's."""
        inside: dict[int, PeriodDispatch] = {}
        plain = {t: self.plain.periods[t] for t in places}
        for iterate in schedules(self.periods, plain, starts):
            self._steered = steered_of(iterate.periods) | self._steered
            assignment = CertificateAssignment(iterate, self.periods, known)
            assignment.run()
            for t, held in assignment.held.items():
                if not self.held[t]:
                    inside[t] = iterate.periods[t].dispatch
                    self.starts[t] = inside[t].point
                self._add(t, held)
        return inside

    def _assign_by_samples(self, known: list[Certificate], reuse: Reuse) -> None:
        """Certify a sample and offer its certificates to the rest, and so on with those left."""
        periods, count = self.periods, FEWEST_SAMPLED
        left = periods.by_load(range(len(periods)))
        while left and not periods.expired():
            # The lightest load damps least, so regions that are made for it serve the most.
            sample = [left[j] for j in least_alike(periods.traits[left], 0, count)]
            starts = {t: start for t in sample if (start := reuse.start(t))}
            for t, inside in self._assign(sample, known, starts).items():
                self._learn(t, reuse, inside)
            offered = [t for t in left if t not in sample]
            # From the heaviest load down, regions that fail at one are not tried at the lighter.
            for t in reversed(offered):
                periods.progress(f"Trying the regions of like periods in {periods.name(t)}")
                self._take(t, reuse.answer(t))
            left = [t for t in offered if not self.held[t]]
            # Where few periods fit, grouping more of them at once makes wider regions.
            count *= 1 + (len(offered) - len(left) < len(sample))

    def _learn(self, t: int, reuse: Reuse, inside: PeriodDispatch) -> None:
        held = [x.stored for x in self.held[t] if isinstance(x.stored, Certificate)]
        self._take(t, reuse.learn(t, self._steered[t], held, inside))

    def _take(self, t: int, answer: Answer | None) -> None:
        if answer:
            self.held[t], self._answers[t] = [answer[0]], answer[1]

    def _search_bare(self, reuse: Reuse, skipping: bool) -> None:
        """Search alone each period that has no certificate, from the nearest to stable on."""
        periods, failed = self.periods, list[int]()
        bare = [t for t, held in enumerate(self.held) if not held]
        if skipping:
            bare.sort(key=lambda t: self._steered[t].violation if t in self._steered else 0.0)
        for t in bare:
            self._take(t, reuse.answer(t))
            if self.held[t]:
                continue
            far = t in self._steered and self._steered[t].violation > 0
            try:
                if far and len(failed) >= PATIENCE:
                    raise NotCertifiedError(GIVEN_UP.format(periods.name(failed[-1])))
                inside = self._plan_alone(t)
                failed.clear()
                if periods.sampled and t in self._steered:
                    self._steered[t] = replace(self._steered[t], dispatch=inside)
                    self._learn(t, reuse, inside)
            except NotCertifiedError as error:
                self._take(t, reuse.answer(t, any_cost=True))
                if not (skipping or self.held[t]) or periods.expired():
                    raise self._refusal(t, error) from None
                failed += [t] * (len(failed) < PATIENCE)
                if not self.held[t]:
                    self.refused[t] = periods.studies[t].explain(error)
        if self.refused:
            self._keep([t for t, held in enumerate(self.held) if held])

    def _keep(self, places: Sequence[int]) -> None:
        self.periods = self.periods.only(places)
        self.plain = replace(self.plain, periods=tuple(self.plain.periods[t] for t in places))
        self.held, self.starts = [self.held[t] for t in places], [self.starts[t] for t in places]
        self._answers = {k: self._answers[t] for k, t in enumerate(places) if t in self._answers}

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

    def _plan_alone(self, t: int) -> PeriodDispatch:
        """Add the certificates that the period would get by itself. Gives the best's dispatch."""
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
        return found[0].target

    def _add(self, t: int, held: Rechecked[RegionSet]) -> None:
        if all(held.stored is not other.stored for other in self.held[t]):
            self.held[t].append(held)

    def _refusal(self, t: int, error: NotCertifiedError) -> NotCertifiedError:
        where = f"in {self.periods.name(t)}, " if self.periods.scenario.horizon else ""
        return NotCertifiedError(where + self.periods.studies[t].explain(error))
