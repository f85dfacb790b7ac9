"""Dispatching unlinked periods inside the certificates of like periods, with no search."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.dispatch.problem import Period, PeriodDispatch
from srgopt.dispatch.solve import solve
from srgopt.dynamics.modal.modes import COUNTED_STATES, find_modes
from srgopt.search.assignment import SHARING_COST, region_limits
from srgopt.search.iterate import HorizonIterate, PeriodIterate
from srgopt.search.likeness import nearest_first
from srgopt.search.load_levels import LoadLevels
from srgopt.search.periods import Periods, Rechecked
from srgopt.search.sensitivities import ModeCut
from srgopt.search.tangents import Tangents
from srgopt.system.point import I_D, Configuration

STABLE_COST = 1e-3
"""The share of its cost that a period with a stable plain optimum may pay for others' regions."""
TRIED = 2
"""How many like periods' regions are tried at a time. Each that does not fit wastes a solve."""
DOUBT = 5e-3
"""The share of a cost by which its tangents may overstate it."""


@dataclass(frozen=True, eq=False)
class Steered:
    """What the search of one period leaves to those that are like it."""

    dispatch: PeriodDispatch
    """Near its optimum, before it shared any regions."""
    cuts: Sequence[ModeCut]

    @property
    def violation(self) -> float:
        """The worst excess of its cuts, in 1/s."""
        return max((cut.excess for cut in self.cuts), default=-1.0)


Answer = tuple[Rechecked[Certificate], PeriodDispatch]


class Offer:
    """The certificates that a searched period chooses among, and how periods have fared in them."""

    def __init__(
        self, periods: Periods, certificates: Sequence[Certificate], levels: Sequence[LoadLevels]
    ) -> None:
        self.periods, self.certificates, self.levels = periods, certificates, levels
        self.costs = Tangents(periods)
        self.tried: set[int] = set()

    def rank(self, t: int) -> tuple[bool, float]:
        """Least for the likeliest: the nearest period that tried it did fit, and it is cheap."""
        near = nearest_first(self.periods.traits, t, sorted(self.tried))
        return near[0] not in self.costs.dispatches, self.costs.floor(t)

    def may_hold(self, t: int) -> bool:
        return any(each.may_hold(t) for each in self.levels)

    def reachable(self, t: int) -> bool:
        """Whether, in some certificate, every plant has the power to reach its region."""
        plants = {plant.name: plant for plant in self.periods.studies[t].scenario.converters}
        return any(
            all(
                min(x.vertices[:, I_D].min() for x in region.polygons) * region.vm_pu[0]
                <= max(plants[name].p_max_mw / plants[name].rating_mva, 0.0) + 1e-9
                for name, region in certificate.regions.items()
                if name in plants
            )
            for certificate in self.certificates
        )

    def solve(self, t: int, start: PeriodDispatch) -> PeriodDispatch | None:
        study = self.periods.studies[t]
        pool = tuple(map(study.labelled, self.certificates))
        problem = self.periods.problem([Period(study.scenario, pool, start=start.point)])
        self.tried.add(t)
        for found in solve(replace(problem, hasty=True)).periods:
            self.costs.add(t, found)
        return self.costs.dispatches.get(t)


class Reuse:
    """Offers a period the regions that have suited the periods that are most like it."""

    def __init__(self, periods: Periods, plain: Sequence[PeriodDispatch]) -> None:
        self.periods, self.plain = periods, plain
        self._steered: dict[int, Steered] = {}
        self._offers: dict[object, Offer] = {}
        self._levels: dict[object, LoadLevels] = {}
        self._steps: dict[tuple[int, Steered], PeriodDispatch | None] = {}
        self._searched = Tangents(periods)
        """Of what periods cost with regions of their own."""

    def learn(
        self, t: int, steered: Steered, held: Sequence[Certificate], start: PeriodDispatch
    ) -> Answer | None:
        """Take in a period that was searched. Gives its dispatch in its regions, near `start`."""
        self._steered[t] = steered
        self._searched.add(t, steered.dispatch)
        key = tuple(each.outline for each in held)
        levels = [self._levels.setdefault(outline, LoadLevels(self.periods)) for outline in key]
        for own, each in zip(levels, held, strict=True):
            own.learn(t, each)
        offer = self._offers.setdefault(key, Offer(self.periods, held, levels))
        return self._rechecked(t, offer) if offer.solve(t, start) else None

    def answer(self, t: int, *, any_cost: bool = False) -> Answer | None:
        """The period's certificate and its dispatch. None if it is worth a search of its own."""
        offers = [x for x in self._offers.values() if x.may_hold(t) and x.reachable(t)]
        for certificate in (each for offer in offers for each in offer.certificates):
            if self._holds_plain(t, certificate) and (
                found := self._held(t, certificate, self.plain[t])
            ):
                return found
        untried = [x for x in offers if t not in x.tried and x.costs.dispatches]
        for offer in sorted(untried, key=lambda each: each.rank(t))[:TRIED]:
            if self.periods.overdue() or not (any_cost or self._promising(t, offer)):
                continue
            known = offer.costs.dispatches
            like = known[nearest_first(self.periods.traits, t, list(known))[0]]
            own = offer.solve(t, like)
            if own and self._cheap_enough(t, own) and (found := self._rechecked(t, offer)):
                return found
        fitting = [x for x in offers if t in x.costs.dispatches and any_cost]
        fitting.sort(key=lambda each: each.costs.dispatches[t].cost)
        return next(filter(None, (self._rechecked(t, each) for each in fitting)), None)

    def _holds_plain(self, t: int, certificate: Certificate) -> bool:
        """Whether the plain optimum has its clearance in these regions, and so is the answer."""
        study, plain = self.periods.studies[t], self.plain[t]
        if certificate.configuration != plain.point.configuration or study.scenario.uncertainty:
            return False
        iterate = self._iterate(t, plain.point.configuration, plain)
        return certificate.contains(iterate.models[0].names, iterate.states[0]) and bool(
            region_limits(iterate, study.labelled(certificate))
        )

    def _promising(self, t: int, offer: Offer) -> bool:
        """False if its tangents show it to be too dear, beside what the period is known to need."""
        floor = offer.costs.floor(t)
        floor -= DOUBT * abs(floor)
        if self._excess(t, self.plain[t], quick=True) < 0:
            return floor <= self.plain[t].cost
        own = self._searched.dispatches.get(t)
        return own is None or floor - SHARING_COST * abs(floor) <= own.cost

    def _cheap_enough(self, t: int, found: PeriodDispatch) -> bool:
        """Against the plain optimum, like periods' tangents, or one step under their cuts."""
        plain = self.plain[t]
        if found.cost - plain.cost <= STABLE_COST * abs(plain.cost):
            return True
        if self._excess(t, plain, quick=True) < 0:
            return False
        bar = found.cost - SHARING_COST * abs(found.cost)
        if max(plain.cost, self._searched.floor(t)) >= bar:
            return True
        steered = self._steered[nearest_first(self.periods.traits, t, list(self._steered))[0]]
        step = self._step(t, steered)
        same = steered.dispatch.point.configuration == found.point.configuration
        return same and step is not None and step.cost >= bar

    def start(self, t: int) -> PeriodDispatch | None:
        """Where the search of a period can start, if its plain optimum is not stable."""
        near = nearest_first(self.periods.traits, t, list(self._steered))
        if not near or self._excess(t, self.plain[t], quick=True) < 0:
            return None
        like = self._steered[near[0]]
        same = like.dispatch.point.configuration == self.plain[t].point.configuration
        return self._step(t, like) if same else None

    def _step(self, t: int, like: Steered) -> PeriodDispatch | None:
        """The period's dispatch under the cuts of a like one, and near its dispatch."""
        if (t, like) not in self._steps:
            own = self._iterate(t, like.dispatch.point.configuration, like.dispatch)
            iterate = HorizonIterate({t: own}, partial(self.periods.problem, linked=False))
            iterate.step([t], lambda x: x.cut_limits(like.cuts, [0.0] * len(like.cuts)))
            self._steps[t, like] = None if own.dispatch is like.dispatch else own.dispatch
            # A step that breaks a cut, or ends at its trust region, has prices that say little.
            inside = own.distance(self._iterate(t, own.configuration, like.dispatch).states)
            if self._steps[t, like] and own.price < own.penalty / 2 and inside < 0.99 * own.radius:
                self._searched.add(t, own.dispatch)
        return self._steps[t, like]

    def _rechecked(self, t: int, offer: Offer) -> Answer | None:
        found = offer.costs.dispatches[t]
        return self._held(t, offer.certificates[found.chosen or 0], found)

    def _held(self, t: int, certificate: Certificate, found: PeriodDispatch) -> Answer | None:
        """Its modes come first, to stand for the anchor's."""
        # It is stable, so in a small network the slow modes alone would settle nothing.
        network = self.periods.studies[t].models(certificate.configuration)[0].grid.descriptor
        with suppress(NotCertifiedError):
            if self._excess(t, found, quick=2 * network.e.nnz > COUNTED_STATES) < 0:
                held = self._levels[certificate.outline].held(t)
                return held, replace(found, chosen=0, set_costs={})
        return None

    def _excess(self, t: int, dispatch: PeriodDispatch, *, quick: bool) -> float:
        """Of the intact network's worst mode. The model keeps the modes for verification."""
        point = dispatch.point
        model = self.periods.studies[t].models(point.configuration)[0]
        coordinates = model.coordinates(point)
        if model.uncovered(coordinates):
            return inf
        modes = find_modes(model.at(point), coordinates, quick=quick)
        return float(model.boundary.excess(modes.values).max(initial=-inf))

    def _iterate(self, t: int, configuration: Configuration, at: PeriodDispatch) -> PeriodIterate:
        study = self.periods.studies[t]
        period = Period(study.scenario, configuration=configuration)
        return PeriodIterate(period, study.models(configuration), at)


def steered_of(periods: Mapping[int, PeriodIterate]) -> dict[int, Steered]:
    return {t: Steered(each.dispatch, tuple(each.cuts)) for t, each in periods.items()}
