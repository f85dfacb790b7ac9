"""Bringing all the periods of a horizon close to the cheapest dispatch that looks certifiable."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from srgopt.dispatch.problem import Period, PeriodDispatch
from srgopt.search.iterate import REACH, HorizonIterate, PeriodIterate
from srgopt.search.periods import Periods
from srgopt.search.sensitivities import ModeCut, mode_cuts, worst
from srgopt.search.trust_region import TrustRegionSearch
from srgopt.system.arrays import Floats
from srgopt.system.point import VA, Configuration
from srgopt.system.scenario import Scenario

NEAR_PU, NEAR_LOAD = 0.12, 0.15
"""Periods this close in every current, and in load, share one computation of the modes."""
DECISIVE = 4.0
"""A neighbour's modes say whether a period is constrained only if this many units from it."""
GAIN = 4e-3
"""Steps must gain, or promise, this share of the cost. Certifying them changes it by more."""


def approach(
    periods: Periods,
    starts: Mapping[int, PeriodDispatch],
    *,
    constrained: Collection[int] = (),
    alone: Scenario | None = None,
) -> HorizonIterate:
    """The iterate that these starts lead to, each in its own configuration.

    With `alone`, the only period is dispatched with that scenario and with no links.
    """
    linked, own = periods.linked and alone is None, {}
    for t, start in starts.items():
        study, configuration = periods.studies[t], start.point.configuration
        period = Period(alone or study.scenario, configuration=configuration)
        own[t] = PeriodIterate(period, study.models(configuration), start)
        own[t].constrained = t in constrained
    iterate = HorizonIterate(own, partial(periods.problem, linked=linked), linked)
    iterate.enter_domain()
    Approach(iterate, periods).run()
    return iterate


class Approach(TrustRegionSearch):
    """Keeps every step, since rejecting one period's would undo all that are linked to it."""

    most_steps = 13

    def __init__(self, iterate: HorizonIterate, periods: Periods) -> None:
        super().__init__(iterate, periods.expired, periods.progress)
        self._loads, self._hours = periods.horizon.load_scale, periods.horizon.period_hours
        self._costs = {t: each.dispatch.cost for t, each in iterate.periods.items()}
        """Of the periods that the last step moved, before it."""

    def review(self, steps: int) -> list[int] | None:
        moved = {t: self.iterate.periods[t] for t in self._costs}
        self._assess(moved)
        gains = {t: self._costs[t] - each.dispatch.cost for t, each in moved.items()}
        if self.iterate.linked:
            gains = dict.fromkeys(moved, sum(gains.values()) / len(moved))
        worth = GAIN * np.mean([abs(each.dispatch.cost) for each in moved.values()])
        moving = [
            t
            for t, each in moved.items()
            if not each.nearly_stable
            or each.price > each.penalty / 2  # It broke a cut, and so took little heed of the cost.
            or (steps == 0 and each.constrained)
            or max(gains[t], -each.violation * each.price * self._hours) > worth
        ]
        batches = self.iterate.batches(moving)
        self._costs = {t: moved[t].dispatch.cost for batch in batches for t in batch}
        return moving or None

    def _assess(self, moved: Mapping[int, PeriodIterate]) -> None:
        """Give these periods their cuts, from a period near by where there is one."""
        known: list[tuple[Configuration, float, Floats, list[ModeCut]]] = []
        for t, each in moved.items():
            states = each.states
            near = (
                found
                for configuration, load, there, found in known
                if configuration == each.configuration
                and abs(load - self._loads[t]) <= NEAR_LOAD * load
                and np.all(np.abs(there - states)[..., :VA] <= NEAR_PU * REACH[:VA])
            )
            cuts = [replace(cut, excess=cut.at(states), origin=states) for cut in next(near, [])]
            unsure = any(abs(cut.excess) <= DECISIVE * cut.unit for cut in worst(cuts, 1))
            if not cuts or (unsure and not each.cuts):
                cuts = mode_cuts(each.models, states, each.margins)
                known.append((each.configuration, self._loads[t], states, cuts))
            self.accept(each, [cut.tightened(cut.backoff()) for cut in cuts])
