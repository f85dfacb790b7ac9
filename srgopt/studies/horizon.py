"""The cheapest certified dispatch over a horizon."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from srgopt.certify.certificate import Certificate
from srgopt.certify.refusal import NotCertifiedError
from srgopt.certify.region import RegionSet
from srgopt.dispatch.problem import Dispatch, Period, SolverOptions
from srgopt.studies.cover import Cover
from srgopt.studies.methods import Method, fixed_regions
from srgopt.studies.periods import Held, Periods
from srgopt.studies.plan import finish, no_certificate, unsolved
from srgopt.studies.pool import fill_pool
from srgopt.studies.results import Plan
from srgopt.studies.schedules import courses
from srgopt.studies.study import Stored, as_certificates
from srgopt.system.errors import InputError
from srgopt.system.progress import Progress
from srgopt.system.scenario import Scenario


def plan_horizon(
    scenario: Scenario,
    method: Method,
    certificate: Stored | None,
    options: SolverOptions,
    progress: Progress,
) -> Plan:
    """What `plan` does for a scenario with a horizon."""
    assert scenario.horizon is not None
    periods = Periods(scenario, scenario.horizon, options, progress)
    empty = Plan(scenario, method, "solved", notes=periods.studies[0].notes())
    progress(f"Solving the plain AC OPF of {len(periods)} periods")
    plain = periods.solve([Period(study.scenario) for study in periods.studies])
    if plain.status != "solved":
        return unsolved(empty, plain, "demand")
    empty = replace(empty, unconstrained_cost=plain.cost)
    if method == "none":
        return _timed(periods, finish(periods.studies, empty, plain, plain, [None] * len(periods)))

    pools = Pools(periods, plain)
    if certificate is not None:
        fillings = pools.stored(certificate)
    else:
        fillings = pools.sited() if method == "sited" else pools.fixed(method)
    try:
        for _ in fillings:
            if all(pools.held) and (chosen := pools.choose()).status == "solved":
                break
    except NotCertifiedError as error:
        return no_certificate(periods.studies[0], empty, str(error))
    empty = replace(empty, notes=tuple(dict.fromkeys([*empty.notes, *pools.notes])))
    if chosen.status != "solved":
        return unsolved(empty, chosen, "certificate")
    taken = [own[each.chosen or 0] for own, each in zip(pools.held, chosen.periods, strict=True)]
    found = finish(periods.studies, empty, plain, chosen, [each.own for each in taken])
    return _timed(periods, _sharing(found, [each.stored for each in taken]))


class Pools:
    """The regions that each period may choose from.

    Each way of filling them yields whenever they are worth a try, and then goes on to more costly
    means. By its end every period has regions, or it has raised an error.
    """

    def __init__(self, periods: Periods, plain: Dispatch) -> None:
        self.periods, self.plain = periods, plain
        self.held: list[list[Held[RegionSet]]] = [[] for _ in plain.periods]
        self.starts = [each.point for each in plain.periods]
        self.notes: list[str] = []

    def choose(self) -> Dispatch:
        """The one model of all periods, in which each takes one set of regions from its pool."""
        self.periods.progress("Choosing among the regions, and solving the AC OPF inside them")
        rows = zip(self.periods.studies, self.held, self.starts, strict=True)
        return self.periods.solve(
            [
                Period(study.scenario, tuple(each.own for each in held), start=start)
                for study, held, start in rows
            ]
        )

    def sited(self) -> Iterator[None]:
        """Certificates along courses through all periods, and then each period's own."""
        known: list[Certificate] = []
        for course in courses(self.periods, self.plain):
            for t, held in Cover(course, known).run().items():
                if not self.held[t]:
                    self.starts[t] = course.legs[t].dispatch.point
                self._add(t, held)
        bare = [t for t, held in enumerate(self.held) if not held]
        for t in bare:
            try:
                self._plan_alone(t)
            except NotCertifiedError as error:
                raise self._refusal(t, error) from None
        yield
        if not self.periods.expired():
            for t in sorted(set(range(len(self.held))) - set(bare)):
                with suppress(NotCertifiedError):
                    self._plan_alone(t)
            yield

    def fixed(self, method: Method) -> Iterator[None]:
        """The regions of a method that needs no dispatch to aim at."""
        periods, everywhere = self.periods, range(len(self.periods))
        found: dict[tuple[object, ...], list[RegionSet]] = {}
        for t in periods.by_load(everywhere):
            configuration = self.starts[t].configuration
            key = configuration, periods.horizon.load_scale[t]
            earlier = [
                sets
                for (own, _), sets in found.items()
                if own == configuration and method != "paper"
            ]
            self._offer(t, earlier[-1] if earlier else [], mend=True)
            if self.held[t]:
                continue
            if key not in found:
                if periods.expired():
                    raise NotCertifiedError("the time limit ran out")
                try:
                    found[key], notes = fixed_regions(
                        periods.widest(t, everywhere), method, configuration
                    )
                except NotCertifiedError as error:
                    raise self._refusal(t, error) from None
                self.notes += notes
            if refusal := self._offer(t, found[key], mend=True):
                raise self._refusal(t, refusal)
        yield

    def stored(self, stored: Stored) -> Iterator[None]:
        """The user's certificates where they hold as they are, and then with new discs."""
        given: list[RegionSet] = [*as_certificates(stored)]
        source = str(stored) if isinstance(stored, str | Path) else "certificate"
        for mend in (False, True):
            for t in range(len(self.held)):
                self.periods.progress(f"Checking the stored certificates in {self.periods.name(t)}")
                refusal = self._offer(t, given, mend=mend)
                if mend and not self.held[t]:
                    cause = self._refusal(t, refusal or NotCertifiedError("there are no regions"))
                    name = self.periods.scenario.name
                    raise InputError.at(source, "", f"it does not hold for {name}: {cause}")
            yield

    def _offer(self, t: int, sets: list[RegionSet], *, mend: bool) -> NotCertifiedError | None:
        """Give a period those of the sets that hold in it. If none does, gives the reason."""
        refusal = None
        for each in sets:
            try:
                if isinstance(each, Certificate):
                    self._add(t, self.periods.hold(t, each, mend=mend))
                else:
                    self._add(t, Held(each, each))
            except NotCertifiedError as error:
                refusal = error
        return None if self.held[t] else refusal

    def _plan_alone(self, t: int) -> None:
        """Add the certificates that the period would get if it were planned by itself."""
        periods, study = self.periods, self.periods.studies[t]
        periods.progress(f"Searching for certificates in {periods.name(t)} alone")
        if periods.expired():
            raise NotCertifiedError("the time limit ran out")
        alone = [Period(study.scenario)]
        plain = periods.solve(alone, linked=False).periods or self.plain.periods[t:]
        found = fill_pool(study, periods.problem(alone, linked=False), plain[0])
        if not self.held[t]:
            self.starts[t] = found[0].target.point
        for each in found:
            self._add(t, Held(each.certificate, each.certificate))

    def _add(self, t: int, held: Held[RegionSet]) -> None:
        if all(held.stored is not other.stored for other in self.held[t]):
            self.held[t].append(held)

    def _refusal(self, t: int, error: NotCertifiedError) -> NotCertifiedError:
        reason = self.periods.studies[t].explain(error)
        return NotCertifiedError(f"in {self.periods.name(t)}, {reason}")


def _sharing(plan: Plan, stored: list[RegionSet]) -> Plan:
    """The plan with one entry in `certificates` for each that several periods share."""
    if plan.status != "solved":
        return plan
    used = tuple(dict.fromkeys(stored))
    rows = zip(plan.periods, stored, strict=True)
    results = tuple(replace(each, certificate=used.index(own)) for each, own in rows)
    return replace(plan, periods=results, certificates=used)


def _timed(periods: Periods, plan: Plan) -> Plan:
    rows = zip(plan.periods, periods.horizon.times, strict=False)
    return replace(plan, periods=tuple(replace(each, time=time) for each, time in rows))
