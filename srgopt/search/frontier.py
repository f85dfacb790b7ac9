"""The hours with barely enough wind, and envelopes that each hold a neighbourhood of them.

A plant may always spill wind, so an envelope that serves some winds serves all that are higher.
An atlas is therefore feasible wherever a plan is, if it is on the frontier of least wind.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from math import inf
from typing import NamedTuple

import numpy as np

from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import RegionSet
from srgopt.dispatch.problem import PeriodDispatch
from srgopt.search.atlas_study import NARROWEST, AtlasStudy
from srgopt.search.envelopes import price_of, shifts_between
from srgopt.search.iterate import PeriodIterate
from srgopt.search.sensitivities import FIRST_BACKOFF, worst
from srgopt.search.trials import SEED, with_winds
from srgopt.system.arrays import Floats, Ints
from srgopt.system.point import I_D, VM, Configuration
from srgopt.system.scenario import Scenario

DEARER, SPARING = 100, 3
"""At so many times the dearest price, the marginal plants' wind is only taken where nothing else
will do, and the others' only where no generator will."""
PROBES, RARE = 12, 0.3
"""If fewer than this share of so many steps need their plant's wind at all, drawn winds are seldom
near the frontier. Among many plants it is then too large to cover, and wide envelopes do more."""
FEW_PLANTS = 6
"""The frontier of so few is covered, however seldom it is met."""
NO_WIND = 1e-4
"""Of a plant's most power: the solver's noise."""
LEAST_ROOM = 0.05
"""An hour that needs nearly all of a plant's power counts as if it left this share."""
NEGLIGIBLE = 5e-5
"""An envelope must promise to serve this share of all the hours that have a plan."""

FEWEST_NEIGHBOURS = 6
"""An envelope round fewer would serve those very hours, and few between them."""
BACKOFF, BACKOFF_KEPT = 0.1, 0.5
"""About what discs lose on such regions. Every bit of backoff costs hours, so each envelope starts
below the least that has passed."""
MOST_EXCHANGE = 2.0
"""Losses and congestion aside, a MW of one plant makes up for a MW of another."""
HEADROOM = 0.01
"""Of a plant's most power: about how far its region grows beyond what it must hold."""
WATCHED_MODES = 3


@dataclass(eq=False)
class _Hour:
    """One whose `marginal` plants have all their wind, and give as little of it as they can."""

    scenario: Scenario
    marginal: list[int]
    best: PeriodIterate
    gap_mw: float = inf
    """How much more they must give in the atlas."""

    def wind_mw(self, dispatch: PeriodDispatch) -> float:
        return float(dispatch.point.converter_p_mw[self.marginal].sum())

    def lower_gap(self, dispatch: PeriodDispatch | None) -> None:
        if dispatch:
            more = self.wind_mw(dispatch) - self.wind_mw(self.best.dispatch)
            self.gap_mw = min(self.gap_mw, max(more, 0.0))

    def spilt_mw(self, envelope: RegionSet) -> float:
        """How much of its dispatch lies above the most power that the envelope allows."""
        spilt, powers = 0.0, self.best.dispatch.point.converter_p_mw
        for plant, p_mw in zip(self.scenario.converters, powers.tolist(), strict=True):
            if region := envelope.regions.get(plant.name):
                i_d = max(each.vertices[:, I_D].max() for each in region.polygons)
                spilt += max(p_mw - i_d * region.vm_pu[1] * plant.rating_mva, 0.0)
        return spilt

    @property
    def room_mw(self) -> float:
        """The range of their wind over which the hour has a plan."""
        most = sum(self.scenario.converters[k].p_max_mw for k in self.marginal)
        return max(most - self.wind_mw(self.best.dispatch), LEAST_ROOM * most)


class _Neighbourhood(NamedTuple):
    places: Ints
    """Of an hour, and then of those that are nearest to it."""
    gaps_mw: Floats
    """What each hour of the frontier is expected to have in an envelope round these."""


class Frontier:
    """That of the heaviest load, in one configuration."""

    def __init__(self, atlas: AtlasStudy, usual: PeriodDispatch) -> None:
        """`usual` is a dispatch at the scenario's own prices."""
        self._atlas, plants = atlas, atlas.study.scenario.converters
        self._most_mw = np.array([plant.p_max_mw for plant in plants])
        prices = [1.0, *usual.price_per_mwh, *(plant.cost_per_mwh for plant in plants)]
        self._price = DEARER * float(np.nanmax(np.abs(prices)))
        self._configuration: Configuration | None = None
        self._hours: list[_Hour] = []
        self._winds: list[Floats] = []
        self._left: list[_Neighbourhood] = []
        """The neighbourhoods that have no envelope yet."""
        self._promised_mw = np.array([inf])
        """The least gap that each hour was promised. What was not kept is not promised again."""
        self._levels: list[float] = []
        self._seen = self._refusals = 0

    def winds(self) -> Iterator[Floats]:
        """Shares of each converter's power, spread evenly over those that have a plan."""
        if self._winds:
            yield from cycle(self._winds)
        rng = np.random.default_rng([SEED, 1])
        while True:
            yield rng.uniform(size=len(self._most_mw))

    def explore(self, steps: int) -> None:
        """Find hours on it by Gibbs sampling, unless the calm has a plan.

        Each step finds the least wind that one plant needs, given the others', and draws its wind
        between that and all. So it never leaves the winds that have a plan, however few they are.
        """
        variable, rng = self._atlas.variable, np.random.default_rng([SEED, 2])
        winds = np.ones(len(self._most_mw))
        least = self._least(winds, variable) if variable else None
        if least is None or least.max() < NO_WIND:
            return
        winds[variable], needed = rng.uniform(least, 1.0), 0
        for count, k in enumerate(islice(cycle(variable), steps), 1):
            self._atlas.progress(f"Finding hours with barely enough wind, {count} of {steps}")
            if len(variable) > 1:
                least = self._least(winds, [k])
            if least is not None:
                winds[k], needed = rng.uniform(least[0], 1.0), needed + (least[0] > NO_WIND)
            if count == PROBES and needed < RARE * PROBES and len(variable) > FEW_PLANTS:
                self._winds = []
                return
            self._winds.append(winds.copy())
        self._left, self._seen = list(self._neighbourhoods()), len(self._atlas.envelopes)

    def _least(self, winds: Floats, marginal: list[int]) -> Floats | None:
        """The least shares that these plants must give, if the hour has a plan at all."""
        atlas = self._atlas
        hour = with_winds(atlas.heaviest, atlas.study.scenario, atlas.variable, winds)
        dear = {"cost_per_mwh": self._price, "p_min_mw": 0.0}
        plants, sparing = list(hour.converters), {"cost_per_mwh": SPARING / DEARER * self._price}
        for k in atlas.variable:
            own = dear | {"p_max_mw": float(self._most_mw[k])} if k in marginal else sparing
            plants[k] = plants[k].model_copy(update=own)
        hour = replace(hour, converters=tuple(plants))

        def shares(dispatch: PeriodDispatch) -> Floats:
            return np.clip(dispatch.point.converter_p_mw[marginal] / self._most_mw[marginal], 0, 1)

        if (plain := atlas.plain(hour, self._configuration)) is None:
            return None
        served = atlas.dispatch(hour, plain)
        if served and shares(served).max() < NO_WIND:
            return shares(served)
        if (found := atlas.descend(hour, plain, NARROWEST, FIRST_BACKOFF)) is None:
            return shares(served) if served else None
        self._configuration = found[1].configuration
        self._hours.append(_Hour(hour, marginal, found[1]))
        self._hours[-1].lower_gap(served)
        return shares(found[1].dispatch)

    def cover(self, size: int, worth: float = NEGLIGIBLE) -> None:
        """Bring the atlas up to this size, while an envelope promises `worth` of all hours."""
        atlas, hours, left = self._atlas, self._hours, self._left
        rooms = np.array([hour.room_mw for hour in hours])
        while left and len(atlas.envelopes) < size and self._refusals < size:
            atlas.progress(f"Trying {len(atlas.envelopes)} envelopes with barely enough wind")
            new = [envelope for envelope, _ in atlas.envelopes[self._seen :]]
            for hour in (each for each in hours if each.gap_mw > NEGLIGIBLE * each.room_mw):
                if min(map(hour.spilt_mw, new), default=inf) < MOST_EXCHANGE * hour.gap_mw:
                    hour.lower_gap(atlas.dispatch(hour.scenario, hour.best.dispatch, self._seen))
            self._seen = len(atlas.envelopes)
            # Of the winds above an hour's least, the gap's share has no dispatch in the atlas.
            gaps = np.minimum([hour.gap_mw for hour in hours], rooms)
            gaps = np.minimum(gaps, self._promised_mw)
            gains = np.mean(np.maximum(gaps - [x.gaps_mw for x in left], 0) / rooms, axis=1)
            if gains.max() < worth:
                break
            places, promised = left.pop(int(gains.argmax()))
            if self._add(hours[places[0]], [hours[k] for k in places[1:]]):
                held = np.isin(np.arange(len(hours)), places)
                self._promised_mw = np.minimum(self._promised_mw, np.where(held, promised, inf))
            else:
                left[:] = [x for x in left if x[0][0] != places[0] or len(x[0]) < len(places)]
                if 1 < len(places) <= FEWEST_NEIGHBOURS:
                    left.append(_Neighbourhood(places[: len(places) // 2], promised))
                self._refusals += 1

    def _add(self, centre: _Hour, others: Sequence[_Hour]) -> bool:
        """Add an envelope round these hours' dispatches, if one can be certified."""
        atlas, hour, held = self._atlas, centre.scenario, [each.best for each in others]
        if not others:
            return atlas.add_plan(hour, centre.best.dispatch) is not None
        level = max(BACKOFF_KEPT * min(self._levels, default=0.0), BACKOFF)
        if (found := atlas.descend(hour, centre.best.dispatch, NARROWEST, level, held)) is None:
            return False
        descent, point = found
        try:
            certificate = descent.envelope(point, widen=False)[0]
        except NotCertifiedError:
            return False
        atlas.envelopes.append((certificate, hour.settings.load_scale))
        self._levels.append(descent.level)
        return True

    def _neighbourhoods(self) -> Iterator[_Neighbourhood]:
        """Each hour with ever more that are near it.

        Two hours are as far apart as holding both dispatches would move the worst modes.
        """
        hours = self._hours
        states = np.array([hour.best.states for hour in hours])
        prices = np.array([price_of(hour.best) for hour in hours]) / self._price
        powers = np.array([hour.best.dispatch.point.converter_p_mw for hour in hours])
        marginal = np.array([np.isin(np.arange(powers.shape[1]), x.marginal) for x in hours])
        variable = np.isin(np.arange(powers.shape[1]), self._atlas.variable)
        for place, hour in enumerate(hours):
            cuts = worst(hour.best.cuts, WATCHED_MODES)
            slopes = np.array([cut.slopes.sum(axis=0) for cut in cuts])
            moves = shifts_between(states, states[place])[:, None, 0] * slopes
            # [hour, mode, port, part]: a polygon, a band and a window are each at their own worst.
            rises = np.concatenate([moves[..., :VM].sum(axis=3, keepdims=True), moves[..., VM:]], 3)
            excess = np.array([cut.excess + cut.backoff(BACKOFF) for cut in cuts])
            distances = (excess + np.abs(rises).sum(axis=(2, 3))).max(axis=1)
            distances[place] = -inf
            order = np.argsort(distances, kind="stable")
            hulls = np.maximum.accumulate(rises[order])
            beyond = np.maximum(excess + hulls.sum(axis=(2, 3)), 0).max(axis=1)
            mw_per_decay = np.maximum.accumulate(prices[order])
            free = max(int(np.sum(beyond == 0)), 1)
            for count in sorted({free, *_sizes(len(hours))}):
                # Where stability has no price, more wind is not known to buy any margin.
                price, last = mw_per_decay[count - 1], count - 1
                if count < min(FEWEST_NEIGHBOURS, len(hours)) if price else count > free:
                    continue
                outside = np.maximum(rises - hulls[last], 0).sum(axis=(2, 3)).max(axis=1)
                # What the others cannot give in it, the marginal plants must.
                above = (powers - powers[order[:count]].max(axis=0)) * variable
                spilt = np.sum(np.maximum(above, 0) * ~marginal, axis=1)
                fits = spilt <= np.sum((HEADROOM * self._most_mw - above) * marginal, axis=1)
                gaps = price * beyond[last] + np.maximum(prices, price) * outside + spilt
                yield _Neighbourhood(order[:count], np.where(fits, gaps, inf))


def _sizes(most: int) -> Iterator[int]:
    count = FEWEST_NEIGHBOURS
    while count < most:
        yield count
        count += count // 2
    yield most
