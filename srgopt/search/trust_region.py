"""The one steering loop: review the dispatch, cut off its unstable modes, and dispatch again."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from srgopt.search.iterate import HorizonIterate, PeriodIterate, Rows
from srgopt.search.sensitivities import ModeCut, worst
from srgopt.system.progress import Progress

KEPT_STEPS, KEPT_CUTS = 3, 3
"""Beside the last step's cuts, so many of so many more steps stay, to stop the steps cycling."""
MISSED = 0.6
"""A step that misses this share of the decay that its cuts promised halves the radius."""


@dataclass(eq=False)
class TrustRegionSearch(ABC):
    """Steers an iterate by cuts in a trust region. Its kinds differ in how they review a step.

    `Descent` finds the optimum of one period, `Approach` brings a horizon near its own, and
    `CertificateAssignment` takes a horizon from there into regions.
    """

    iterate: HorizonIterate
    expired: Callable[[], bool]
    progress: Progress
    most_steps: ClassVar[int]
    overshoot = 0.0
    """Cuts aim this many units of backoff further in than is needed, to allow for curvature."""

    def run(self) -> None:
        for count in range(self.most_steps + 1):
            moving = self.review(count)
            if moving is None or count == self.most_steps or self.expired():
                return
            if moving:
                self.progress(f"Steering, step {count + 1}: {self.iterate.cost:,.1f}")
                self.iterate.step(moving, self.limits)

    @abstractmethod
    def review(self, steps: int) -> list[int] | None:
        """Assess the iterate after so many steps. Gives the periods to move, or None to stop."""

    def limits(self, period: PeriodIterate) -> Rows:
        """Its regions' limits. Or else its cuts, with earlier ones that do not overstate them."""
        if period.region_limits:
            return period.region_limits
        states, most = period.states, period.violation
        earlier = (cut for found in period.earlier for cut in worst(found, KEPT_CUTS))
        cuts = [*period.cuts, *(cut for cut in earlier if cut.at(states) <= most)]
        return period.cut_limits(cuts, [self.overshoot * cut.unit for cut in cuts])

    def accept(self, period: PeriodIterate, cuts: list[ModeCut]) -> None:
        """Keep a step, with the cuts at its end, and trust the cuts as far as they foresaw it."""
        before, violated, period.cuts = period.cuts, max(period.violation, 0), cuts
        period.constrained |= period.violation > 0
        if before:
            period.earlier = [*period.earlier[-KEPT_STEPS:], before]
            promised = max(0.0, *(cut.at(period.states) for cut in before))
            if period.violation > max(promised + MISSED * (violated - promised), 0):
                moved = period.distance(before[0].origin)
                period.radius = min(period.radius, max(moved, period.radius / 2)) / 2
