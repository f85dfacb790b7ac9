"""The dispatch inside a user's certificates, such as the envelopes of an atlas."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import isclose
from operator import index

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.stored import Claims
from srgopt.dispatch.problem import Dispatch, Period
from srgopt.dispatch.solve import solve
from srgopt.formats.files import read_json
from srgopt.search.checked import Claim
from srgopt.search.periods import Periods, Rechecked, with_stores_held
from srgopt.studies.common.period import NextBest, PeriodResult
from srgopt.studies.plan.pools import Pools
from srgopt.system.errors import InputError

UNCHANGED = 0.02
"""A period whose plain cost has moved by less than this share is taken to be as it was."""
SHORTLISTED = 3
"""A linked period first chooses among so many, since branching over all in every period is slow."""


class StoredPools(Pools):
    """Each period is offered every certificate, and checks those that the dispatch would take."""

    def __init__(self, periods: Periods, plain: Dispatch, claims: Claims) -> None:
        super().__init__(periods, plain)
        self._source, given = claims, claims.certificates
        # A horizon's plan lists the same regions once for each set of discs.
        outlines = [each.outline for each in given]
        self._places = [outlines.index(each) for each in outlines]
        self._claims = {k: Claim(each) for k, each in zip(self._places, given, strict=True)}
        self._offered: list[dict[int, Certificate]] = [{} for _ in plain.periods]
        self._taken: dict[int, int] = {}
        self._costs: dict[int, Mapping[int, float]] = {}
        """By period, the costs of its best few certificates, cheapest first."""
        self._refusals: dict[int, str] = {}

    def run(self) -> Dispatch:
        """The dispatch, with `held` filled. Raises InputError if a period has none that holds."""
        periods, everywhere = self.periods, range(len(self.periods))
        self._offer()
        likely = self._shortlists() if periods.linked and periods.scenario.horizon else {}
        while True:
            # Periods that have their certificate keep it, unless that leaves no dispatch.
            wanted = likely | {t: [k] for t, k in self._taken.items()}
            kept = [
                [k for k in wanted.get(t, ()) if k in offered] or list(offered)
                for t, offered in enumerate(self._offered)
            ]
            pools = ([own[k] for k in ks] for own, ks in zip(self._offered, kept, strict=True))
            found = self._solve(list(pools), runner_up=True)
            if found.status != "solved":
                if kept == [list(offered) for offered in self._offered]:
                    return found
                likely, self._taken = {}, {}
                continue
            self.starts = [each.point for each in found.periods]
            for t in periods.by_load(everywhere):
                answer = found.periods[t]
                costs = {kept[t][j]: cost for j, cost in answer.set_costs.items()}
                k = kept[t][answer.chosen or 0]
                if self._hold(t, k, costs):
                    self._taken[t] = k
            if len(self._taken) == len(periods):
                return replace(found, periods=tuple(replace(x, chosen=0) for x in found.periods))

    def described(self, t: int, result: PeriodResult) -> PeriodResult:
        """The period's result, with the place of its certificate and the cost of the next best."""
        k, costs, next_best = self._taken[t], self._costs.get(t, {}), None
        others = [other for other in costs if other != k and other in self._offered[t]]
        if others and k in costs and result.cost is not None:
            next_best = NextBest(others[0], result.cost + costs[others[0]] - costs[k])
        return replace(result, envelope=k, next_best=next_best)

    def _offer(self) -> None:
        """Offer each period the certificates that are for its plants, with its limits marked."""
        for t, study in enumerate(self.periods.studies):
            for k, claim in self._claims.items():
                try:
                    self._offered[t][k] = study.labelled(claim.certificate)
                except NotCertifiedError as error:
                    self._refuse(t, k, error)
            self._require_offer(t)
        # A program that has read its certificates will dispatch again, so none is left for later.
        if not (self._source.from_file or self.periods.scenario.horizon):
            for k in [k for k in self._offered[0] if self._claims[k].untried]:
                self._checked(0, k)

    def _shortlists(self) -> dict[int, Sequence[int]]:
        """For each linked period, the certificate that it had, or those that suit it by itself."""
        periods, earlier, lists = self.periods, self._unchanged(), dict[int, Sequence[int]]()
        for t in periods.by_load(range(len(periods))):
            if t in earlier:
                lists[t] = [earlier[t]]
                continue
            scenario = with_stores_held(periods.studies[t].scenario, self.starts[t])
            while len(places := list(self._offered[t])) > 1 and not periods.expired():
                periods.progress(f"Ranking the stored certificates in {periods.name(t)}")
                period = Period(scenario, tuple(self._offered[t].values()), start=self.starts[t])
                alone = solve(replace(periods.problem([period], linked=False), runner_up=True))
                if not alone.periods:
                    break
                costs = {places[j]: cost for j, cost in alone.periods[0].set_costs.items()}
                if self._hold(t, places[alone.periods[0].chosen or 0], costs):
                    lists[t] = list(costs)[:SHORTLISTED]
                    self.starts[t] = alone.periods[0].point
                    break
        return lists

    def _unchanged(self) -> dict[int, int]:
        """The certificate that each period had in a plan.json, if its plain cost is as it was."""
        source, found = self._source, {}
        data = read_json(source.source) if source.from_file and source.fleet is None else {}
        with suppress(KeyError, TypeError, IndexError):
            for t, (was, now) in enumerate(zip(data["periods"], self.plain.periods, strict=False)):
                if isclose(was["before"]["cost"], now.cost, rel_tol=UNCHANGED):
                    found[t] = self._places[index(was["certificate"])]
        return found

    def _hold(self, t: int, k: int, costs: Mapping[int, float]) -> bool:
        """Give a period its chosen certificate, if that and the next best by `costs` both hold."""
        others = [other for other in costs if other != k]
        if (held := self._checked(t, k)) is None or (others and not self._checked(t, others[0])):
            return False
        self.held[t] = [held]
        if others:
            self._costs[t] = costs
        return True

    def _checked(self, t: int, k: int) -> Rechecked[Certificate] | None:
        """A certificate as it holds in a period. One that does not is withdrawn there."""
        self.periods.progress(f"Checking stored certificate {k}")
        try:
            return self._claims[k].check(self.periods, t)
        except NotCertifiedError as error:
            del self._offered[t][k]
            self._refuse(t, k, error)
            self._require_offer(t)
            return None

    def _refuse(self, t: int, k: int, error: NotCertifiedError) -> None:
        name = self.periods.scenario.name
        self._refusals[t] = f"does not hold for {name}: {self._refusal(t, error)}"
        self.notes.append(f"Stored certificate {k} {self._refusals[t]}.")

    def _require_offer(self, t: int) -> None:
        if not self._offered[t]:
            raise InputError.at(self._source.source, "", f"it {self._refusals[t]}")
