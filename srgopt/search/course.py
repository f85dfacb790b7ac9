"""Steering all the periods of a horizon at once, each by its own cuts in its own trust region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from srgopt.dispatch.problem import Cuts, Period, PeriodDispatch
from srgopt.dynamics.model import SmallSignalModel
from srgopt.search.aim import FIRST_CAUTION, FLOOR_PER_S
from srgopt.search.periods import Periods, limited
from srgopt.search.sensitivities import ModeCut, risks
from srgopt.search.trust_region import FIRST_RADIUS, REACH, fences
from srgopt.system.arrays import Floats
from srgopt.system.point import VA, Configuration
from srgopt.system.scenario import Scenario

MOST_STEPS = 14
KEPT_STEPS, KEPT_RISKS = 3, 3
NEAR_PU, NEAR_LOAD = 0.12, 0.15
"""Periods this close in every current, and in load, share one computation of the modes."""
DECISIVE = 4.0
"""Whether a period is hindered is taken from a neighbour only this many units from the line."""
IDLE_MW = 1e-3
GAIN = 4e-3
"""The approach ends when steps gain, and promise, less than this share of the cost."""
Rows = tuple[Floats, Floats]
"""Weights [row, state, connected converter, 4] and bounds of linear limits."""


@dataclass(eq=False)
class Leg:
    """One period of a course: where it is, and the cuts that it is steered by."""

    scenario: Scenario
    """What it is dispatched with."""
    models: Sequence[SmallSignalModel]
    dispatch: PeriodDispatch
    radius: float = FIRST_RADIUS
    risks: list[ModeCut] = field(default_factory=list)
    """At the latest point that was assessed. Each excess includes the caution to be kept."""
    earlier: list[list[ModeCut]] = field(default_factory=list)
    price: float = 0.0
    """What 1/s more of damping would cost for each hour."""
    hindered: bool = False
    """Whether stability has kept it from a dispatch that it would have taken."""
    keep_to: Rows | None = None
    """The limits of regions that it should stay in. They take the place of the risks."""

    def __post_init__(self) -> None:
        """Breaking a cut by 1/s costs several times what replacing all the converters would."""
        prices = [plant.cost_per_mwh for plant in self.scenario.converters]
        dearest = np.nanmax(np.abs([1.0, *prices, *self.dispatch.price_per_mwh]))
        self.penalty = 5 * float(dearest * self.scenario.ratings_mva.sum())

    @property
    def configuration(self) -> Configuration:
        return self.dispatch.point.configuration

    @property
    def states(self) -> Floats:
        """The connected converters' coordinates, as [state, converter, 4]."""
        points = self.dispatch.point, *self.dispatch.after_outages
        return np.array([self.models[0].coordinates(point) for point in points])

    @property
    def windows(self) -> bool:
        return self.scenario.stability.angles == "auto"

    @property
    def lack(self) -> float:
        """How much damping is missing, in 1/s."""
        return max((risk.excess for risk in self.risks), default=-1.0)

    @property
    def close(self) -> bool:
        """Whether a small step would make up for what is missing."""
        return all(risk.excess < risk.unit for risk in self.risks)

    @property
    def strained(self) -> bool:
        """Whether the last step broke a cut, and so took little heed of the cost."""
        return self.price > self.penalty / 2

    def fenced(self) -> bool:
        """Whether its setpoints lie where the converters' models may be used."""
        weights, bounds = fences(self.models[0], len(self.models))
        return bool(np.all(np.tensordot(weights, self.states, 3) <= bounds + 1e-3))

    def learn(self, found: list[ModeCut]) -> None:
        """Take the risks at the present point, and trust the cuts as far as they foresaw them."""
        before, states = self.risks, self.states
        lacked, self.risks = self.lack, found
        self.hindered |= self.lack > 0
        if before:
            self.earlier = [*self.earlier[-KEPT_STEPS:], before]
            promised = max(0.0, *(risk.at(states) for risk in before))
            if self.lack > 0 and self.lack - promised > 0.6 * (max(lacked, 0) - promised):
                moved = np.max(np.abs(states[0] - before[0].origin[0]) / REACH)
                self.radius = 0.5 * min(self.radius, max(moved, self.radius / 2))

    def period(self, inside: float, radius: float) -> Period:
        """The next step, which aims `inside` units of caution further in than the risks need."""
        model, point = self.models[0], self.dispatch.point
        if self.keep_to is None:
            cuts = self._cuts()
            slopes = np.reshape([risk.slopes for risk in cuts], (len(cuts), *self.states.shape))
            ends = [np.sum(r.slopes * r.origin) - r.excess - inside * r.unit for r in cuts]
            rows = [(slopes, np.array(ends)), fences(model, len(self.models))]
        else:
            rows = [self.keep_to]
        own, bounds = (np.concatenate(parts) for parts in zip(*rows, strict=True))
        weights = np.zeros((len(own), len(self.models), len(self.scenario.converters), 4))
        weights[:, :, model.connected] = own
        centre = point.coordinates(self.scenario)
        box = centre - radius * REACH, centre + radius * REACH
        steering = Cuts(weights, bounds, self.penalty, box)
        return Period(self.scenario, configuration=self.configuration, cuts=steering, start=point)

    def _cuts(self) -> list[ModeCut]:
        """The risks, and the worst of the earlier ones that do not overstate the lack here."""
        states, most = self.states, self.lack
        worst = (sorted(found, key=lambda r: -r.excess)[:KEPT_RISKS] for found in self.earlier)
        return [*self.risks, *(r for found in worst for r in found if r.at(states) <= most)]


def cautious(risk: ModeCut, level: float = FIRST_CAUTION, spread: float = 0.0) -> ModeCut:
    """The risk with the margin that a certificate needs, which grows with the regions' size."""
    margin = level * (risk.unit + spread + FLOOR_PER_S / FIRST_CAUTION)
    return replace(risk, excess=risk.excess + margin)


class Course:
    """A dispatch of some periods, each in one configuration, that keeps to all that links them."""

    def __init__(
        self,
        periods: Periods,
        starts: Mapping[int, PeriodDispatch],
        alone: Scenario | None = None,
    ) -> None:
        """With `alone`, the only period is dispatched with that scenario and with no links."""
        self.periods, self.linked = periods, periods.linked and alone is None
        self.legs = {
            t: Leg(
                alone or periods.studies[t].scenario,
                periods.studies[t].models(start.point.configuration),
                start,
            )
            for t, start in starts.items()
        }

    @property
    def cost(self) -> float:
        return sum(leg.dispatch.cost for leg in self.legs.values())

    @property
    def value(self) -> float:
        """The cost, or infinity if some period is still far from being stable."""
        return self.cost if all(leg.close for leg in self.legs.values()) else np.inf

    def approach(self) -> "Course":
        """Bring every period close to the cheapest dispatch that looks certifiable."""
        if outside := [t for t, leg in self.legs.items() if not leg.fenced()]:
            self.step(outside, 0.0, radius=np.inf)
        moving, gains = list(self.legs), dict.fromkeys(self.legs, 0.0)
        for count in range(MOST_STEPS):
            self._assess(moving)
            legs = {t: self.legs[t] for t in moving}
            if self.linked:
                gains = dict.fromkeys(legs, sum(gains.values()) / len(legs))
            worth = GAIN * np.mean([abs(leg.dispatch.cost) for leg in legs.values()])
            hours = self.periods.horizon.period_hours
            moving = [
                t
                for t, leg in legs.items()
                if not leg.close
                or leg.strained
                or (count == 0 and leg.hindered)
                or max(gains[t], -leg.lack * leg.price * hours) > worth
            ]
            if not moving or count == MOST_STEPS - 1 or self.periods.expired():
                break
            self.periods.progress(f"Steering {len(moving)} periods: {self.cost:,.1f}")
            costs = {t: leg.dispatch.cost for t, leg in legs.items()}
            moving = self.step(moving, 0.0)
            gains = {t: costs[t] - self.legs[t].dispatch.cost for t in moving}
        return self

    def batches(self, moving: Sequence[int]) -> list[list[int]]:
        """The periods that must be dispatched together, for these to move."""
        return [list(self.legs)] if self.linked else [[t] for t in moving]

    def step(self, moving: Sequence[int], inside: float, radius: float | None = None) -> list[int]:
        """Dispatch these periods again, with all that are linked to them. Gives all of those."""
        batches = self.batches(moving)
        for batch in batches:
            legs = [self.legs[t] for t in batch]
            asked = [leg.period(inside, radius or leg.radius) for leg in legs]
            if self.linked:
                asked = self._one_way(asked)
            found = self.periods.solve(asked, linked=self.linked)
            for leg, dispatch in zip(legs, found.periods, strict=False):
                leg.dispatch, leg.price = dispatch, float(dispatch.cut_prices.sum())
                leg.hindered |= leg.price > 1e-6 * leg.penalty
            for leg in legs if found.status != "solved" else ():
                leg.radius /= 2
        return [t for batch in batches for t in batch]

    def _one_way(self, asked: list[Period]) -> list[Period]:
        """The periods with each lossy store only charging or only discharging, for a quick step.

        It keeps its direction. An idle one may charge in the cheaper half of the prices.
        """
        scenario, dispatches = self.periods.scenario, [leg.dispatch for leg in self.legs.values()]
        prices = np.array([each.price_per_mwh[scenario.converter_rows] for each in dispatches])
        powers = np.array([each.point.converter_p_mw for each in dispatches])
        middle = (prices.min(axis=0) + prices.max(axis=0)) / 2
        charges = np.where(np.abs(powers) > IDLE_MW, powers < 0, prices < middle)
        result = []
        for period, charging in zip(asked, charges, strict=True):
            limits = {
                k: (plant.p_min_mw, 0.0) if charging[k] else (0.0, plant.p_max_mw)
                for k, plant in enumerate(period.scenario.converters)
                if (store := plant.storage)
                and store.charge_efficiency * store.discharge_efficiency < 1
                and plant.p_min_mw < 0 < plant.p_max_mw
            }
            result.append(replace(period, scenario=limited(period.scenario, limits)))
        return result

    def _assess(self, moving: Sequence[int]) -> None:
        """Give these periods their risks, from a period near by where there is one."""
        loads = self.periods.horizon.load_scale
        known: list[tuple[Configuration, float, Floats, list[ModeCut]]] = []
        for t in moving:
            leg = self.legs[t]
            states = leg.states
            near = (
                found
                for configuration, load, there, found in known
                if configuration == leg.configuration
                and abs(load - loads[t]) <= NEAR_LOAD * load
                and np.all(np.abs(there - states)[..., :VA] <= NEAR_PU * REACH[:VA])
            )
            found = next(near, None)
            if found and not leg.risks:
                worst = max(found, key=lambda risk: risk.at(states))
                found = found if abs(worst.at(states)) > DECISIVE * worst.unit else None
            if found is None:
                found = risks(leg.models, states, windows=leg.windows) if states.size else []
                known.append((leg.configuration, loads[t], states, found))
            leg.learn([cautious(replace(r, excess=r.at(states), origin=states)) for r in found])
