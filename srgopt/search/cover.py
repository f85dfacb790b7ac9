"""Covering a course with few certificates, each for a group of periods that are alike."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import RegionSet
from srgopt.certification.sited.regions import certify_around, hint_of
from srgopt.dispatch.constraints.clearance import usable
from srgopt.dynamics.model import SmallSignalModel
from srgopt.search.aim import FIRST_CAUTION
from srgopt.search.course import Course, Leg, Rows, cautious
from srgopt.search.periods import Held
from srgopt.search.sensitivities import ModeCut, risks
from srgopt.system.arrays import Floats
from srgopt.system.point import VA, VM

SHARING_COST = 0.04
"""The share of their cost that periods in which stability binds may, at worst, pay to share."""
WIDEST_PU = 0.6
"""No converter's currents are further apart than this within a group."""
FIRST_RADIUS, LEAST_RADIUS = 0.06, 0.001
AIM_INSIDE = 0.1
MOST_ROUNDS = 30
MOST_FAILURES = 4
"""Each failure triples the caution. After this many, a period is left without a certificate."""
ON_EDGE = 1e-6


@dataclass(eq=False)
class Group:
    """Periods of one configuration, by rising load, that are to share regions."""

    members: list[int]
    models: Sequence[SmallSignalModel]
    """For the lightest load with the plants' widest limits, and then for the heaviest load."""
    failures: int = 0
    hints: list[tuple[int, float]] = field(default_factory=list)
    refused: bytes | None = None
    """The setpoints round which a certificate last failed."""


class Cover:
    """Steers each group until the hull of its setpoints can be certified, and certifies it."""

    def __init__(self, course: Course, known: list[Certificate]) -> None:
        """`known` are certificates that may serve again. New ones are added to it."""
        self.course, self.legs, self.periods = course, course.legs, course.periods
        self.known = known
        self.held: dict[int, Held[Certificate]] = {}

    def run(self) -> dict[int, Held[Certificate]]:
        """For each period that could be certified, regions that hold its point on the course."""
        waiting = self._grouped([t for t, leg in self.legs.items() if leg.close])
        if self.periods.expired() and not all(leg.close for leg in self.legs.values()):
            return {}
        for count in range(MOST_ROUNDS + 1):
            waiting = [part for group in waiting for part in self._assessed(group)]
            # A step moves every linked period, so certificates wait until no group needs one.
            if not (self.course.linked and any(map(self._lacks, waiting))):
                waiting = [part for group in waiting for part in self._left_of(group)]
            if not waiting or count == MOST_ROUNDS or self.periods.overdue():
                break
            if moving := [t for group in waiting if self._lacks(group) for t in group.members]:
                self.periods.progress(f"Steering {len(moving)} periods: {self.course.cost:,.1f}")
                self.course.step(moving, AIM_INSIDE)
                waiting += self._grouped(self._release())
        return self.held

    def _grouped(self, periods: Sequence[int]) -> list[Group]:
        """Each period joins the first group in which all can afford it."""
        groups: list[list[int]] = []
        for t in self.periods.by_load(periods):
            fitting = (group for group in groups if self._alike([*group, t]))
            if group := next(fitting, None):
                group.append(t)
            else:
                groups.append([t])
        return [self._group(members) for members in groups]

    def _alike(self, members: Sequence[int]) -> bool:
        """Whether these periods can share regions, at no cost to any that stability leaves free."""
        legs = [self.legs[t] for t in members]
        if len({(leg.configuration, leg.hindered) for leg in legs}) > 1:
            return False
        states = np.array([leg.states for leg in legs])
        if np.any(np.ptp(states[..., :VM], axis=0) > WIDEST_PU):
            return False
        lacks = [
            max([0.0, *(min(risk.excess, 0) + _spreads(risk, states)[j] for risk in leg.risks)])
            for j, leg in enumerate(legs)
        ]
        if not legs[0].hindered:
            return not any(lacks)
        price = max(leg.price for leg in legs) * self.periods.horizon.period_hours
        return price * sum(lacks) <= SHARING_COST * sum(abs(leg.dispatch.cost) for leg in legs)

    def _group(self, members: list[int]) -> Group:
        """A new group, whose periods forget the cuts of any other."""
        for leg in (self.legs[t] for t in members):
            leg.risks, leg.earlier, leg.radius, leg.keep_to = [], [], FIRST_RADIUS, None
        loads, (first, last) = self.periods.horizon.load_scale, (members[0], members[-1])
        lightest = self.periods.widest(first, members).models(self.legs[first].configuration)
        heaviest = self.legs[last].models if loads[last] > loads[first] else ()
        return Group(members, [*lightest, *heaviest])

    def _halves(self, group: Group) -> list[Group]:
        """The group split across the current that varies most, or none if it is one period.

        With no converter connected, it is split by load.
        """
        if len(group.members) == 1:
            return []
        currents = np.array([self.legs[t].states[0, :, :VM].ravel() for t in group.members])
        order = np.arange(len(currents))
        if currents.size:
            order = np.argsort(currents[:, np.ptp(currents, axis=0).argmax()])
        halves = np.array_split(np.array(group.members)[order], 2)
        parts = [self._group(self.periods.by_load(half.tolist())) for half in halves]
        return [replace(part, hints=[*group.hints]) for part in parts]

    def _states(self, group: Group) -> Floats:
        return np.array([self.legs[t].states for t in group.members])

    def _lacks(self, group: Group) -> bool:
        return self.legs[group.members[0]].lack > 0

    def _assessed(self, group: Group) -> Iterator[Group]:
        """The group with the risks of its hull, or its parts if it cannot stay whole.

        Each period gets the hull's cuts at its own point, so that all make up for a lack alike.
        """
        legs, states = [self.legs[t] for t in group.members], self._states(group)
        free = len(legs) > 1 and not all(leg.hindered for leg in legs)
        found = []
        if states.size:
            hull, exact = np.concatenate(states), group.failures > 1
            for risk in risks(group.models, hull, windows=legs[0].windows, exact=exact):
                risk = replace(risk, slopes=risk.slopes.reshape(states.shape).sum(axis=0))
                spread = _spreads(risk, states).max()
                found.append(cautious(risk, FIRST_CAUTION * 3**group.failures, spread))
        lacking = any(risk.excess > 0 for risk in found)
        if lacking and (free or legs[0].radius < LEAST_RADIUS):
            for part in self._halves(group):
                yield from self._assessed(part)
            return
        for leg, own in zip(legs, states, strict=True):
            leg.learn([replace(risk, origin=own) for risk in found])
            leg.radius = max(leg.radius * (1 if lacking else 0.3), LEAST_RADIUS / 2)
        yield group

    def _left_of(self, group: Group) -> list[Group]:
        """Certify a group that looks ready. Gives whatever is left to do of it."""
        if self._lacks(group) or self.periods.overdue():
            return [group]
        legs, here = [self.legs[t] for t in group.members], self._states(group).tobytes()
        try:
            if here != group.refused:
                if not any(self._reuses(group, each) for each in self._covering(group)):
                    certificate = self._certify(group)
                    self._adopt(group, certificate)
                    self.known.append(certificate)
                return []
        except NotCertifiedError as error:
            group.hints += [] if error.omega is None else [(error.network, error.omega)]
        group.failures, group.refused = group.failures + 1, here
        if len(legs) > 1 and (group.failures > 1 or not legs[0].hindered):
            return self._halves(group)
        for leg in legs:
            leg.risks, leg.earlier, leg.radius = [], [], FIRST_RADIUS
        return [group] if group.failures <= MOST_FAILURES else []

    def _reuses(self, group: Group, certificate: Certificate) -> bool:
        try:
            self._adopt(group, certificate)
        except NotCertifiedError:
            return False
        return True

    def _covering(self, group: Group) -> Iterator[Certificate]:
        """The known certificates whose regions hold all the group's points."""
        legs = [self.legs[t] for t in group.members]
        return (each for each in self.known if all(_room(leg, each) is not None for leg in legs))

    def _certify(self, group: Group) -> Certificate:
        """Regions round the group. They are for all angles if that costs nothing."""
        first, states = self.legs[group.members[0]], np.concatenate(self._states(group))
        self.periods.progress(f"Certifying regions for {len(group.members)} periods")
        worst = sorted(first.risks, key=lambda risk: -risk.excess)[:4]
        hints = [*group.hints, *((risk.network, risk.omega) for risk in worst)]
        if not first.windows or not (first.hindered or group.hints):
            try:
                return certify_around(group.models, states, windows=False, hints=hints)
            except NotCertifiedError as error:
                if not first.windows:
                    raise
                hints = [*hint_of(error), *hints]
        return certify_around(group.models, states, windows=True, hints=hints)

    def _adopt(self, group: Group, certificate: Certificate) -> None:
        """Recheck the certificate for each of the group's periods, and keep them inside it."""
        held = {}
        for t in group.members:
            held[t] = self.periods.hold(t, certificate, repair=True)
            certificate = held[t].stored
        rooms = {t: _room(self.legs[t], each.own) for t, each in held.items()}
        if any(room is None for room in rooms.values()):
            raise NotCertifiedError("the regions do not leave every period its clearance")
        self.held |= held
        for t, room in rooms.items():
            self.legs[t].keep_to, self.legs[t].radius = room, FIRST_RADIUS

    def _release(self) -> list[int]:
        """Take their certificates from the periods that others have pulled out of them."""
        left = [t for t, held in self.held.items() if _room(self.legs[t], held.own) is None]
        for t in left:
            del self.held[t]
        return left


def _spreads(risk: ModeCut, states: Floats) -> Floats:
    """For each period's states, how much worse a mode is at the worst corner of all of them."""
    effects = (states * risk.slopes).sum(axis=1)
    parts = np.hstack([effects[..., :VM].sum(axis=2), effects[..., VM], effects[..., VA]])
    return np.sum(parts.max(axis=0) - parts, axis=1)


def _room(leg: Leg, regions: RegionSet) -> Rows | None:
    """The limits that keep a period in the regions with its clearance. None if it is outside."""
    if regions.configuration != leg.configuration:
        return None
    model, states = leg.models[0], leg.states
    weights, bounds = [], []
    for k, name in enumerate(model.names):
        region = usable(regions.regions[name], model.scenario, int(model.connected[k]))
        for state, row in enumerate(states[:, k]):
            if region is None or not region.contains(row, ON_EDGE):
                return None
            normals, offsets = next(
                each for each in region.polygons if each.contains(row[:VM], ON_EDGE)
            ).halfplanes
            rows = [*np.pad(normals, ((0, 0), (0, 2)))]
            bounds += [*offsets]
            for axis, band in ((VM, region.vm_pu), (VA, region.va_degree)):
                if band is not None:
                    rows += [-np.eye(4)[axis], np.eye(4)[axis]]
                    bounds += [-band[0], band[1]]
            weights.append(np.zeros((len(rows), *states.shape)))
            weights[-1][:, state, k] = rows
    return np.concatenate([np.zeros((0, *states.shape)), *weights]), np.array(bounds)
