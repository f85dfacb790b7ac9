"""Estimates of a period's cost from the prices in like periods, which spare solving it."""

from math import inf

import numpy as np

from srgopt.dispatch.problem import PeriodDispatch
from srgopt.search.likeness import nearest_first
from srgopt.search.periods import Periods
from srgopt.system.arrays import Floats

NEAREST = 8
"""So many tangents are heeded. The AC problem is convex only nearly, so far ones may overstate."""


class Tangents:
    """Of the cost under one kind of limits, which is nearly convex in load and availability."""

    def __init__(self, periods: Periods) -> None:
        self.periods = periods
        self.dispatches: dict[int, PeriodDispatch] = {}
        self._slopes: dict[int, Floats] = {}

    def add(self, t: int, dispatch: PeriodDispatch) -> None:
        scenario, hours = self.periods.studies[t].scenario, self.periods.horizon.period_hours
        worth = {x.converter: x.price for x in dispatch.bindings if x.limit == "p_max"}
        by_load = dispatch.price_per_mwh @ scenario.case.buses.load_mw
        by_plant = [-worth.get(plant.name, 0.0) for plant in scenario.converters]
        self.dispatches[t], self._slopes[t] = dispatch, hours * np.array([by_load, *by_plant])

    def floor(self, t: int) -> float:
        """About the least that period t can cost, going by those with the same prices."""
        same = [u for u in self._slopes if self.periods.prices[u] == self.periods.prices[t]]
        here = self._profiles(t)
        estimates = (
            self.dispatches[u].cost + float(self._slopes[u] @ (here - self._profiles(u)))
            for u in nearest_first(self.periods.traits, t, same)[:NEAREST]
        )
        return max(estimates, default=-inf)

    def _profiles(self, t: int) -> Floats:
        scenario = self.periods.studies[t].scenario
        return np.array([scenario.settings.load_scale, *(x.p_max_mw for x in scenario.converters)])
