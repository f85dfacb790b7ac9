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
from srgopt.dynamics.modal.modes import find_modes
from srgopt.search.assignment import SHARING_COST, region_limits
from srgopt.search.iterate import HorizonIterate, PeriodIterate
from srgopt.search.likeness import nearest_first
from srgopt.search.periods import Periods, Rechecked
from srgopt.search.sensitivities import ModeCut
from srgopt.system.point import Configuration

STABLE_COST = 1e-3
"""The share of its cost that a period with a stable plain optimum may pay for others' regions."""
TRIED = 2
"""How many like periods' regions are tried. Each that does not fit wastes a solve."""


@dataclass(frozen=True, eq=False)
class Steered:
    """What the search of one period leaves to those that are like it."""

    dispatch: PeriodDispatch
    """Near its optimum, before it shared any regions."""
    cuts: Sequence[ModeCut]


Answer = tuple[Rechecked[Certificate], PeriodDispatch]


class Reuse:
    """Offers a period the regions of the steered periods that are most like it."""

    def __init__(self, periods: Periods, plain: Sequence[PeriodDispatch]) -> None:
        self.periods, self.plain = periods, plain
        self._steered: dict[int, Steered] = {}
        self._regions: dict[int, list[Certificate]] = {}
        self._discs: dict[object, dict[int, Certificate]] = {}
        """By regions, the certificate with which each period has passed."""
        self._steps: dict[tuple[int, Steered], PeriodDispatch | None] = {}
        self._tried: set[tuple[int, object]] = set()

    def learn(self, t: int, steered: Steered, held: Sequence[Certificate]) -> None:
        self._steered[t], self._regions[t] = steered, list(held)
        for each in held:
            self._discs.setdefault(each.outline, {})[t] = each

    def answer(self, t: int) -> Answer | None:
        """The period's certificate and its dispatch. None if it is worth a search of its own."""
        near = nearest_first(self.periods.traits, t, list(self._steered))
        offers: dict[object, int] = {}
        for u in near:
            offers.setdefault(tuple(each.outline for each in self._regions[u]), u)
        for certificate in (each for u in offers.values() for each in self._regions[u]):
            if self._holds_plain(t, certificate) and (
                found := self._rechecked(t, certificate, self.plain[t])
            ):
                return found
        for key, u in list(offers.items())[:TRIED]:
            if (t, key) not in self._tried and not self.periods.overdue():
                self._tried.add((t, key))
                if found := self._inside(t, self._regions[u], near[0]):
                    return found
        return None

    def _holds_plain(self, t: int, certificate: Certificate) -> bool:
        """Whether the plain optimum has its clearance in these regions, and so is the answer."""
        study, plain = self.periods.studies[t], self.plain[t]
        if certificate.configuration != plain.point.configuration or study.scenario.uncertainty:
            return False
        iterate = self._iterate(t, plain.point.configuration, plain)
        return certificate.contains(iterate.models[0].names, iterate.states[0]) and bool(
            region_limits(iterate, study.labelled(certificate))
        )

    def _inside(self, t: int, offered: Sequence[Certificate], like: int) -> Answer | None:
        study = self.periods.studies[t]
        period = Period(
            study.scenario,
            tuple(map(study.labelled, offered)),
            start=self._steered[like].dispatch.point,
        )
        for found in solve(replace(self.periods.problem([period]), hasty=True)).periods:
            if self._cheap_enough(t, found, like):
                return self._rechecked(t, offered[found.chosen or 0], found)
        return None

    def _cheap_enough(self, t: int, found: PeriodDispatch, like: int) -> bool:
        """Against the plain optimum, a like period's premium, or one step under its cuts."""
        plain, steered = self.plain[t], self._steered[like]
        if found.cost - plain.cost <= STABLE_COST * abs(plain.cost):
            return True
        own, other = (self._excess(u, self.plain[u], quick=True) for u in (t, like))
        if own < 0:
            return False
        # A premium falls with the plain optimum's excess, at most about as its square.
        share = min(own / other, 1.0) ** 2 if 0 < other < inf else 0.0
        bar = found.cost - SHARING_COST * abs(found.cost)
        if plain.cost + share * (steered.dispatch.cost - self.plain[like].cost) >= bar:
            return True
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
        return self._steps[t, like]

    def _rechecked(self, t: int, certificate: Certificate, found: PeriodDispatch) -> Answer | None:
        """With the discs of the nearest load. Its modes come first, to stand for the anchor's."""
        loads, passed = self.periods.horizon.load_scale, self._discs[certificate.outline]
        nearest = min(passed, key=lambda u: abs(loads[u] - loads[t]))
        with suppress(NotCertifiedError):
            if self._excess(t, found, quick=False) < 0:
                held = self.periods.recheck(t, passed[nearest], repair=True)
                passed[t] = held.stored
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
