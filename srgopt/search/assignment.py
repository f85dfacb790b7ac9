"""Giving a horizon few certificates, each for a group of periods that are alike."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Margins, RegionSet, half_spaces
from srgopt.certification.sited.regions import hint_of
from srgopt.dispatch.constraints.clearance import usable, usable_load_bands
from srgopt.dynamics.model import SmallSignalModel
from srgopt.powerflow.spread import SPARE
from srgopt.search.angles import HINTED_MODES, certify_states
from srgopt.search.iterate import HorizonIterate, PeriodIterate, Rows
from srgopt.search.periods import Periods, Rechecked
from srgopt.search.sensitivities import FIRST_BACKOFF, ModeCut, mode_cuts, worst
from srgopt.search.tolerant import certify_tolerant
from srgopt.search.trust_region import TrustRegionSearch
from srgopt.system.arrays import Floats
from srgopt.system.point import VA, VM

SHARING_COST = 0.04
"""The share of their cost that periods in which stability binds may, at worst, pay to share."""
WIDEST_PU = 0.6
"""No port's currents are further apart than this within a group, or its cuts would mislead."""
FIRST_RADIUS, LEAST_RADIUS = 0.06, 0.001
"""The periods start near their optimum, so a few clearances are enough."""
SETTLED = 0.3
"""Scales the radius of a group that meets its cuts, so that linked periods hardly move it."""
MOST_FAILURES, BACKOFF_FACTOR = 4, 3
"""Each failure multiplies the backoff. After so many, a period is left without a certificate."""
GROWN_ALONE = 4
"""Once so many certificates are known, a long horizon's period that shares with none is unlike all
others. Its regions would serve few more, so they are not grown."""
ON_EDGE = 1e-6
"""A point this far beyond an edge is on it, to the solver's tolerance."""


@dataclass(eq=False)
class PeriodGroup:
    """Periods of one configuration, by rising load, that are to share regions."""

    members: dict[int, PeriodIterate]
    models: Sequence[SmallSignalModel]
    """For the lightest load with the plants' widest limits, and then for the heaviest load."""
    failures: int = 0
    hints: list[tuple[int, float]] = field(default_factory=list)
    refused: bytes | None = None
    """The setpoints round which a certificate last failed."""

    @property
    def first(self) -> PeriodIterate:
        """All have the same cuts, so this one speaks for them."""
        return next(iter(self.members.values()))

    @property
    def states(self) -> Floats:
        """[period, state, port, 4]."""
        return np.array([each.states for each in self.members.values()])

    @property
    def margins(self) -> Margins:
        return Margins.joined([each.margins for each in self.members.values()])


class CertificateAssignment(TrustRegionSearch):
    """Steers each group until the hull of its setpoints can be certified, and certifies it."""

    most_steps, overshoot = 30, 0.1

    def __init__(self, iterate: HorizonIterate, periods: Periods, known: list[Certificate]) -> None:
        """`known` are certificates that may serve again. New ones are added to it."""
        super().__init__(iterate, periods.overdue, periods.progress)
        self.periods, self.known = periods, known
        self.held: dict[int, Rechecked[Certificate]] = {}
        """For each period that has been certified, regions that hold its dispatch."""
        ready = [t for t, each in iterate.periods.items() if each.nearly_stable]
        too_late = periods.expired() and len(ready) < len(iterate.periods)
        self._waiting = [] if too_late else self._grouped(ready)

    def review(self, steps: int) -> list[int] | None:
        iterates = self.iterate.periods
        pulled_out = [t for t, x in self.held.items() if region_limits(iterates[t], x.own) is None]
        for t in pulled_out:
            del self.held[t]
        groups = [*self._waiting, *self._grouped(pulled_out)]
        groups = [part for group in groups for part in self._assessed(group)]
        # A step moves every linked period, so certificates wait until no group needs one.
        if not (self.iterate.linked and any(group.first.violation > 0 for group in groups)):
            groups = [part for group in groups for part in self._left_of(group)]
        self._waiting = groups
        moving = [t for group in groups if group.first.violation > 0 for t in group.members]
        return moving if groups else None

    def _grouped(self, periods: Sequence[int]) -> list[PeriodGroup]:
        """Each period joins the first group in which all can afford it."""
        groups: list[list[int]] = []
        for t in self.periods.by_load(periods):
            if group := next((group for group in groups if self._alike([*group, t])), None):
                group.append(t)
            else:
                groups.append([t])
        return [self._group(members) for members in groups]

    def _alike(self, members: Sequence[int]) -> bool:
        """Whether these periods can share regions, at no cost to any that stability leaves free."""
        own = [self.iterate.periods[t] for t in members]
        if len({(each.configuration, each.constrained) for each in own}) > 1:
            return False
        states = np.array([each.states for each in own])
        if np.any(np.ptp(states[..., :VM], axis=0) > WIDEST_PU):
            return False
        violations = [
            max([0.0, *(min(cut.excess, 0) + _spreads(cut, states)[j] for cut in each.cuts)])
            for j, each in enumerate(own)
        ]
        if not own[0].constrained:
            return not any(violations)
        price = max(each.price for each in own) * self.periods.horizon.period_hours
        return price * sum(violations) <= SHARING_COST * sum(abs(x.dispatch.cost) for x in own)

    def _group(self, members: list[int]) -> PeriodGroup:
        """A new group, whose periods forget the cuts of any other."""
        own = {t: self.iterate.periods[t] for t in members}
        for each in own.values():
            each.cuts, each.earlier, each.radius, each.region_limits = [], [], FIRST_RADIUS, None
        loads, (first, last) = self.periods.horizon.load_scale, (members[0], members[-1])
        lightest = self.periods.widest(first, members).models(own[first].configuration)
        heaviest = own[last].models if loads[last] > loads[first] else ()
        return PeriodGroup(own, [*lightest, *heaviest])

    def _halves(self, group: PeriodGroup) -> list[PeriodGroup]:
        """The group split across the current that varies most, or none if it is one period.

        With no port connected, it is split by load.
        """
        if len(group.members) == 1:
            return []
        currents = np.array([states[0, :, :VM].ravel() for states in group.states])
        order = np.arange(len(currents))
        if currents.size:
            order = np.argsort(currents[:, np.ptp(currents, axis=0).argmax()])
        halves = np.array_split(np.array(list(group.members))[order], 2)
        parts = [self._group(self.periods.by_load(half.tolist())) for half in halves]
        # A half may have one load, and so fewer networks than the whole.
        return [
            replace(part, hints=[x for x in group.hints if x[0] < len(part.models)])
            for part in parts
        ]

    def _assessed(self, group: PeriodGroup) -> Iterator[PeriodGroup]:
        """The group with the cuts of its hull, or its parts if it cannot stay whole.

        Each period gets the hull's cuts at its own point, so that all remove a violation alike.
        """
        own, states, cuts = group.members.values(), group.states, []
        level = FIRST_BACKOFF * BACKOFF_FACTOR**group.failures
        for cut in mode_cuts(
            group.models, np.concatenate(states), group.margins, exact=group.failures > 1
        ):
            cut = replace(cut, slopes=cut.slopes.reshape(states.shape).sum(axis=0))
            cuts.append(cut.tightened(cut.backoff(level, _spreads(cut, states).max())))
        violated = any(cut.excess > 0 for cut in cuts)
        free = len(own) > 1 and not all(each.constrained for each in own)
        if violated and (free or group.first.radius < LEAST_RADIUS):
            for part in self._halves(group):
                yield from self._assessed(part)
            return
        for each, origin in zip(own, states, strict=True):
            self.accept(each, [replace(cut, origin=origin) for cut in cuts])
            each.radius = max(each.radius * (1 if violated else SETTLED), LEAST_RADIUS / 2)
        yield group

    def _left_of(self, group: PeriodGroup) -> list[PeriodGroup]:
        """Certify a group that looks ready. Gives whatever is left to do of it."""
        if group.first.violation > 0 or self.expired():
            return [group]
        here = group.states.tobytes()
        if here != group.refused:
            try:
                self._certify(group)
                return []
            except NotCertifiedError as error:
                group.hints += hint_of(error)
        group.failures, group.refused = group.failures + 1, here
        if len(group.members) > 1 and (group.failures > 1 or not group.first.constrained):
            return self._halves(group)
        for each in group.members.values():
            each.cuts, each.earlier, each.radius = [], [], FIRST_RADIUS
        return [group] if group.failures <= MOST_FAILURES else []

    def _certify(self, group: PeriodGroup) -> None:
        """Give the group a known certificate that holds all its points, or else a new one."""
        for known in self.known:
            if all(region_limits(each, known) for each in group.members.values()):
                with suppress(NotCertifiedError):
                    return self._assign(group, known)
        self.progress(f"Certifying regions for {len(group.members)} periods")
        cuts, states = worst(group.first.cuts, HINTED_MODES), np.concatenate(group.states)
        hints = [*group.hints, *((cut.network, cut.omega) for cut in cuts)]
        free = not (group.first.constrained or group.hints)
        wide, members = None, list(group.members.values())
        # A horizon tolerates what its worst period does, and that is one where stability binds.
        grow = not (self.periods.routine and len(members) == 1 and len(self.known) >= GROWN_ALONE)
        if grow and not any(each.constrained for each in self.iterate.periods.values()):
            wide = certify_tolerant(group.models, members, hints, all_angles=free)
        certificate = wide or certify_states(
            group.models, states, hints, all_angles=free, margins=group.margins, grow=grow
        )
        self._assign(group, certificate)
        self.known.append(certificate)

    def _assign(self, group: PeriodGroup, certificate: Certificate) -> None:
        """Recheck the certificate for each of the group's periods, and keep them inside it."""
        held = {}
        for t in group.members:
            held[t] = self.periods.recheck(t, certificate, repair=True)
            certificate = held[t].stored
        limits = {t: region_limits(each, held[t].own) for t, each in group.members.items()}
        if not all(limits.values()):
            raise NotCertifiedError("the regions do not leave every period its clearance")
        self.held |= held
        for t, each in group.members.items():
            each.region_limits, each.radius = limits[t], FIRST_RADIUS


def _spreads(cut: ModeCut, states: Floats) -> Floats:
    """For each period's states, how much worse a mode is at the worst corner of all of them."""
    effects = (states * cut.slopes).sum(axis=1)
    parts = np.hstack([effects[..., :VM].sum(axis=2), effects[..., VM], effects[..., VA]])
    return np.sum(parts.max(axis=0) - parts, axis=1)


def region_limits(period: PeriodIterate, regions: RegionSet) -> Rows | None:
    """The limits that keep a period in the regions with its clearance. None if it is outside."""
    if regions.configuration != period.configuration:
        return None
    model, states = period.models[0], period.states
    weights, bounds = [], []
    settings, spread = model.scenario.stability, period.spread
    for state, point in enumerate(period.points if regions.load_vm_pu else ()):
        buses, (low, high) = usable_load_bands(regions, model.scenario, spread, state)
        if np.any(np.abs(np.clip(point.vm_pu[buses], low, high) - point.vm_pu[buses]) > ON_EDGE):
            return None
    for k, port in enumerate(model.ports):
        for state, row in enumerate(states[:, k]):
            errors = None if spread is None else spread.offsets[state, :, port.place] / SPARE**0.5
            region = usable(
                regions.regions[port.name], port, settings, errors, after_outage=state > 0
            )
            if region is None or not region.contains(row, ON_EDGE):
                return None
            piece = next(each for each in region.polygons if each.contains(row[:VM], ON_EDGE))
            rows, offsets = half_spaces(region, piece)
            bounds += [*offsets]
            weights.append(np.zeros((len(rows), *states.shape)))
            weights[-1][:, state, k] = rows
    return np.concatenate([np.zeros((0, *states.shape)), *weights]), np.array(bounds)
