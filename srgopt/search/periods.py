"""The studies of all the periods of a horizon, and the certificates that hold in each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import RegionSet
from srgopt.dispatch.constraints.horizon import links_periods
from srgopt.dispatch.problem import Dispatch, Period, Problem
from srgopt.dispatch.solve import solve
from srgopt.search.likeness import tour, traits
from srgopt.search.study import Study
from srgopt.system.arrays import Floats
from srgopt.system.point import OperatingPoint
from srgopt.system.scenario import Horizon, Scenario

FEW = 24
"""Up to so many unlinked periods are each searched. More take their lead from a sample."""
Regions = TypeVar("Regions", bound=RegionSet, covariant=True)


@dataclass(frozen=True, eq=False)
class Rechecked(Generic[Regions]):
    """Regions that one period may use."""

    own: Regions
    """As rechecked for the period, with its edges labelled for the period's availability."""
    stored: Regions
    """What the plan keeps: the same regions with discs that pass, which other periods may share."""


class Periods:
    """A study for each period. Periods with the same load and availability share one."""

    def __init__(self, whole: Study) -> None:
        """A scenario with no horizon is a horizon of one period, which has no past or future."""
        scenario, self.studies = whole.scenario, [whole]
        self.scenario, self.horizon = (
            scenario,
            scenario.horizon or Horizon(("",), 1.0, np.ones(1), {}),
        )
        self.progress, self.expired, self.overdue = whole.progress, whole.expired, whole.overdue
        self.linked = links_periods(scenario)
        if horizon := scenario.horizon:
            keys = [row.tobytes() for row in horizon.table]
            distinct = {key: t for t, key in enumerate(keys)}
            shared = {
                key: Study(scenario.period(t), whole.options, whole.progress)
                for key, t in distinct.items()
            }
            self.studies = [shared[key] for key in keys]
        self._held: dict[tuple[Study, Certificate], Rechecked[Certificate]] = {}

    def __len__(self) -> int:
        return len(self.studies)

    def name(self, t: int) -> str:
        """What messages call a period."""
        return f"period {self.horizon.number(t)} ({self.horizon.times[t]})"

    def problem(self, periods: Sequence[Period], *, linked: bool = True) -> Problem:
        """The dispatch of all the periods, or of some that nothing links."""
        if linked and len(self) == 1 and self.scenario.horizon:
            whole = replace(periods[0].scenario, horizon=self.horizon)
            periods = [replace(periods[0], scenario=whole)]
        problem = self.studies[0].problem(*periods)
        return replace(problem, period_hours=self.horizon.period_hours)

    def solve(self, periods: Sequence[Period], *, linked: bool = True) -> Dispatch:
        return solve(self.problem(periods, linked=linked))

    def solve_at(self, asked: Mapping[int, Period], *, chained: bool = False) -> Dispatch:
        """The dispatch of the periods at these places: of all, or of any that nothing links."""
        problem = replace(self.problem(list(asked.values())), chained=chained)
        if len(self) > 1 and not self.linked:
            problem = replace(problem, numbers=tuple(map(self.horizon.number, asked)))
        return solve(problem)

    def plain(self) -> Dispatch:
        """The cheapest dispatch with no regard to stability."""
        order = tour(self.traits) if self.sampled else range(len(self))
        found = self.solve_at(
            {t: Period(self.studies[t].scenario) for t in order}, chained=self.sampled
        )
        places = np.argsort(order)[: len(found.periods)]
        return replace(found, periods=tuple(found.periods[k] for k in places))

    @property
    def sampled(self) -> bool:
        """Whether its periods are unlinked, and too many to search each."""
        return len(self) > FEW and not self.linked

    @cached_property
    def traits(self) -> Floats:
        """[period, profile], on scales in which like periods lie near each other."""
        return traits(self.scenario)

    def by_load(self, periods: Iterable[int]) -> list[int]:
        return sorted(periods, key=lambda t: self.horizon.load_scale[t])

    def widest(self, t: int, periods: Iterable[int]) -> Study:
        """The study of period t, with each plant's widest limits in any of these periods."""
        study = self.studies[t]
        plants = tuple(
            same[0].model_copy(
                update={
                    "p_min_mw": min(plant.p_min_mw for plant in same),
                    "p_max_mw": max(plant.p_max_mw for plant in same),
                }
            )
            for same in zip(*(self.studies[u].scenario.converters for u in periods), strict=True)
        )
        if plants == study.scenario.converters:
            return study
        return Study(replace(study.scenario, converters=plants), study.options, study.progress)

    def recheck(self, t: int, certificate: Certificate, *, repair: bool) -> Rechecked[Certificate]:
        """The certificate as it holds in period t, or a NotCertifiedError.

        With `repair`, the same regions get new discs if the period's load needs them.
        """
        study = self.studies[t]
        if (study, certificate) not in self._held:
            try:
                own = study.recheck(certificate)
                # One from a file is checked in full, which the periods after this one are spared.
                held = Rechecked(own, certificate if certificate.fingerprint else own)
            except NotCertifiedError:
                if not repair:
                    raise
                repaired = study.recheck(certificate, repair=True)
                held = Rechecked(repaired, repaired)
            self._held[study, certificate] = held
        return self._held[study, certificate]


def limited(scenario: Scenario, limits_mw: Mapping[int, tuple[float, float]]) -> Scenario:
    """The scenario with other least and most MW for some of its converters."""
    plants = list(scenario.converters)
    for k, (least, most) in limits_mw.items():
        plants[k] = plants[k].model_copy(update={"p_min_mw": least, "p_max_mw": most})
    return replace(scenario, converters=tuple(plants))


def with_stores_held(scenario: Scenario, point: OperatingPoint) -> Scenario:
    """The scenario with each store held at its power in this point."""
    rows = enumerate(zip(scenario.converters, point.converter_p_mw.tolist(), strict=True))
    return limited(scenario, {k: (mw, mw) for k, (plant, mw) in rows if plant.storage})
