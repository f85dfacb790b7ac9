"""The studies of all the periods of a horizon, and the certificates that hold in each."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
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
from srgopt.search.likeness import nearest_first, tour, traits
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
    load_margin: float | None = None
    """The error of the period's loads that the grid's side allows, where that is known."""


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
        self.routine = len(self.horizon.times) > FEW and not self.linked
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
        return replace(problem, period_hours=self.horizon.period_hours, routine=self.routine)

    def solve(self, periods: Sequence[Period], *, linked: bool = True) -> Dispatch:
        return solve(self.problem(periods, linked=linked))

    def solve_at(self, asked: Mapping[int, Period]) -> Dispatch:
        """The dispatch of the periods at these places: of all, or of any that nothing links."""
        problem = self.problem(list(asked.values()))
        if len(self) > 1 and not self.linked:
            problem = replace(problem, numbers=tuple(map(self.horizon.number, asked)))
        return solve(problem)

    def plain(self) -> Dispatch:
        """The cheapest dispatch with no regard to stability."""
        if not self.sampled:
            return self.solve_at({t: Period(x.scenario) for t, x in enumerate(self.studies)})
        parts = {}
        for t, found in self.each_plain():
            if found.status != "solved":
                return replace(
                    found, message=f"in period {self.horizon.number(t)}, {found.message}"
                )
            parts[t] = found
        return Dispatch.joined([parts[t] for t in range(len(self))])

    def each_plain(self) -> Iterator[tuple[int, Dispatch]]:
        """That of each unlinked period, from the answer of the one that is most like it."""
        points: dict[int, OperatingPoint] = {}
        for t in tour(self.traits):
            near = nearest_first(self.traits, t, list(points))
            period = Period(self.studies[t].scenario, start=points[near[0]] if near else None)
            found = self.solve([period], linked=False)
            if found.periods:
                points[t] = found.periods[0].point
            yield t, found

    def only(self, places: Sequence[int]) -> "Periods":
        """These of its unlinked periods, with the studies that they have."""
        other = copy(self)
        other.horizon = self.horizon.part(np.array(places, dtype=int))
        other.scenario = replace(self.scenario, horizon=other.horizon)
        other.studies = [self.studies[t] for t in places]
        for name in ("traits", "prices"):
            vars(other).pop(name, None)
        return other

    @property
    def sampled(self) -> bool:
        """Whether its periods are unlinked, and too many to search each."""
        return len(self) > FEW and not self.linked

    @cached_property
    def traits(self) -> Floats:
        """[period, profile], on scales in which like periods lie near each other."""
        return traits(self.scenario)

    @cached_property
    def prices(self) -> list[bytes]:
        """For each period, what is equal in those with the same prices."""
        return [
            row.tobytes() for row in self.horizon.table[:, 1 + len(self.horizon.available_mw) :]
        ]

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
