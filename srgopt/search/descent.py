"""The best dispatch of one period that its cuts allow. An exact penalty judges each step."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from srgopt.dispatch.problem import PeriodDispatch, Problem
from srgopt.dynamics.modal.modes import trackable
from srgopt.dynamics.model import SmallSignalModel
from srgopt.search.iterate import FIRST_RADIUS, HorizonIterate, PeriodIterate, Rows
from srgopt.search.sensitivities import WATCHED_PER_S, ModeCut, mode_cuts, worst
from srgopt.search.trust_region import KEPT_CUTS, TrustRegionSearch
from srgopt.system.point import I_D
from srgopt.system.progress import Progress, quiet

Objective = Callable[[PeriodDispatch], float]
Backoff = Callable[[ModeCut], float]
COST: Objective = attrgetter("cost")
LEAST_RADIUS = 0.002
"""A fifth of the default clearance: shorter steps change no region."""
STALL_STEPS, STALL = 4, 0.85
"""A descent gives up if so many steps leave this share of the violation."""
RECENT_STEPS = 8
"""The cuts of this many steps stay, since several modes take turns at being the worst."""
MANY_NETWORKS, FOLLOWED_NETWORKS = 24, 6
"""Beyond so many outages only the worst few steer, as the modes of all cost more than a restart."""
MOST_OVERLOOKED = 3
"""How often, beyond once for each network, a descent goes on for modes that it did not follow."""
GAIN = 1.5e-3
"""A step must promise this share of the objective: well under what the clearance costs."""
WORTH_REPEATING, SMALL_STEP, TINY_STEP = 3, 10, 2
"""In units of GAIN: what a descent must gain to be repeated, and what a step promises if it is
so small that it should overshoot, or that the radius should shrink."""
WEIGHT_OVER_PRICE, WEIGHT_KEPT, TINY = 1.5, 0.25, 1e-6
"""The penalty is exact if its weight exceeds the cuts' prices. It falls slowly, and never to 0."""
HOPELESS = 1e-3
"""A step that promises to remove less than this share of the violation ends a descent."""
POOR, SHRINK, GOOD, GROW = 0.3, 0.55, 0.75, 1.6
"""The usual rule: the share of its promise that a step gains scales the radius."""


class Descent(TrustRegionSearch):
    """Searches a problem of one period and one configuration: a horizon of one."""

    most_steps, overshoot = 45, 0.04

    def __init__(
        self,
        problem: Problem,
        models: Sequence[SmallSignalModel],
        objective: Objective = COST,
        expired: Callable[[], bool] = lambda: False,
        progress: Progress = quiet,
    ) -> None:
        iterate = HorizonIterate({}, lambda asked: replace(problem, periods=tuple(asked)))
        super().__init__(iterate, expired, progress)
        self.problem, self.models, self._objective = problem, models, objective
        self.exact = False
        """As for `mode_cuts`."""
        self.tried: list[float] = []
        """The objective after each step, stable or not."""
        self.safest: ModeCut | None = None
        """The worst cut of the safest dispatch seen."""
        self._recent: list[list[ModeCut]] = []
        self._followed: list[int] = []
        """Among many networks, those whose modes steer it. The others are only looked at last."""
        self._tracked: list[float] = []
        """The frequencies of a large system's modes that steer it. Likewise."""

    def value(self, point: PeriodIterate) -> float:
        return self._objective(point.dispatch)

    def start(self, dispatch: PeriodDispatch) -> PeriodIterate:
        """That dispatch, or the best in the range of the models if it lies beyond it, assessed."""
        price = None
        if rules := self.problem.correction:
            # A move is made up for by a second plant.
            price = 2 * rules.per_mw * max([1.0, *rules.weights.values()])
            price = rules.per_shed_mw if rules.allow_shedding else price
        first = PeriodIterate(self.problem.periods[0], self.models, dispatch, price_per_mw=price)
        self.iterate.periods[0] = first
        self.iterate.enter_domain()
        return self.assessed(first)

    def cuts_at(self, point: PeriodIterate) -> list[ModeCut]:
        followed = self._followed or range(len(self.models))
        models = [self.models[k] for k in followed]
        cuts = mode_cuts(
            models, point.states, point.margins, exact=self.exact, tracked=self._tracked
        )
        cuts = [replace(cut, network=followed[cut.network]) for cut in cuts]
        self._track(cuts)
        if not self._followed and len(models) > MANY_NETWORKS:
            self._follow(cuts)
        return [cut for cut in cuts if cut.network in (self._followed or followed)]

    def _track(self, cuts: Sequence[ModeCut]) -> None:
        """Add the frequencies of the worst of these cuts, and of those near the boundary."""
        if trackable(self.models[0]) and not self.exact:
            near = (cut for cut in cuts if cut.excess > -WATCHED_PER_S)
            self._tracked += [cut.omega for cut in (*worst(cuts, 1), *near)]

    def _follow(self, cuts: Sequence[ModeCut]) -> None:
        """Add the networks that have the worst of these cuts."""
        ranked = dict.fromkeys(cut.network for cut in worst(cuts, len(cuts)))
        self._followed = sorted({0, *self._followed, *[*ranked][:FOLLOWED_NETWORKS]})

    def _overlooked(self, point: PeriodIterate, backoff: Backoff) -> bool:
        """Whether a mode that is not followed lacks its backoff. It then is followed."""
        if not (self._followed or self._tracked) or self.expired():
            return False
        cuts = mode_cuts(self.models, point.states, point.margins, exact=self.exact)
        missed = [
            cut
            for cut in cuts
            if cut.excess + backoff(cut) > 0 and not any(map(cut.is_like, point.cuts))
        ]
        self._track(missed)
        if self._followed:
            self._follow(missed)
        return bool(missed)

    def assessed(self, point: PeriodIterate) -> PeriodIterate:
        cuts = self.cuts_at(point)
        self._recent = [*self._recent[1 - RECENT_STEPS :], cuts]
        self.safest = min(filter(None, [self.safest, *worst(cuts, 1)]), key=attrgetter("excess"))
        return replace(point, cuts=cuts)

    def restart(self, here: PeriodIterate, i_d_pu: float) -> PeriodIterate | None:
        """A fresh start, with every port's active current as near as can be within this."""
        self._recent, origin = [], np.zeros_like(here.states)
        ports = range(origin.shape[1])
        units = np.zeros((len(ports), *origin.shape))
        units[ports, 0, ports, I_D] = 1
        caps = [ModeCut(0, 0.0, -i_d_pu, 0.0, slopes, origin) for slopes in (*units, *-units)]
        trial = self.iterate.periods[0] = replace(here)
        self.iterate.step([0], lambda each: each.cut_limits(caps, [0.0] * len(caps)), np.inf)
        return None if trial.dispatch is here.dispatch else self.assessed(trial)

    def off_kinks(self, here: PeriodIterate, radius: float) -> PeriodIterate:
        """A point near by whose machines keep clear of kinks, as all steps from it then do."""
        trial = self.iterate.periods[0] = replace(here, off_kinks=True)
        if here.off_kinks or trial.passed_limiters() is None:
            return trial
        margins = [cut.backoff() for cut in here.cuts]
        self.iterate.step([0], lambda each: each.cut_limits(here.cuts, margins), radius)
        return self.assessed(trial)

    def search(
        self, here: PeriodIterate, backoff: Backoff, radius: float = FIRST_RADIUS
    ) -> PeriodIterate | None:
        """The best point found whose cuts all keep their `backoff`, if any does."""
        best = self._optimum(here, backoff, radius)
        for _ in range(len(self.models) + MOST_OVERLOOKED):
            if best is None or not self._overlooked(best, backoff):
                break
            best = self._optimum(self.assessed(best), backoff, radius)
        return best

    def _optimum(
        self, here: PeriodIterate, backoff: Backoff, radius: float
    ) -> PeriodIterate | None:
        best = self._descend(here, backoff, radius)
        # A mode's real part is not convex, so old cuts can hide better points. Look again without.
        while best is not None and best is not here:
            self._recent, here, value = [], best, self.value(best)
            best = self._descend(here, backoff, radius)
            if best is not None and value - self.value(best) < WORTH_REPEATING * GAIN * abs(value):
                break
        return best

    def _descend(
        self, here: PeriodIterate, backoff: Backoff, radius: float
    ) -> PeriodIterate | None:
        self._here, self._backoff, self._radius = here, backoff, radius
        self._best = here if self._violation(here) <= 0 else None
        self._first, self._weight, self._push = self.value(here), 0.0, 0.0
        self._violations: list[float] = []
        self.run()
        return self._best

    def _violation(self, point: PeriodIterate) -> float:
        return max(cut.excess + self._backoff(cut) for cut in point.cuts)

    def review(self, steps: int) -> list[int] | None:
        if steps and not self._judge(self.iterate.periods[0]):
            return None
        history = self._violations = [*self._violations, self._violation(self._here)]
        stalled = steps >= STALL_STEPS and history[-1] > STALL * history[-1 - STALL_STEPS]
        if self._radius < LEAST_RADIUS or (stalled and self._best is None and not self._push):
            return None
        self.iterate.periods[0] = replace(self._here, radius=self._radius)
        return [0]

    def limits(self, period: PeriodIterate) -> Rows:
        """Recent cuts. One that overstates the violation here is lowered until it does not."""
        states, cuts = period.states, list(period.cuts)
        for found in (each for each in self._recent if each is not period.cuts):
            for cut in worst(found, KEPT_CUTS * len(self._followed or self.models)):
                cuts.append(cut.tightened(-2 * max(cut.at(states) - period.violation, 0.0)))
        self._asked = [cut.tightened(self._backoff(cut)) for cut in cuts]
        margins = [self._backoff(cut) + self.overshoot * cut.unit + self._push for cut in cuts]
        return period.cut_limits(cuts, margins)

    def _judge(self, trial: PeriodIterate) -> bool:
        """Keep or reject a step, and set the next radius. False if no further step is worth it."""
        here, best, radius = self._here, self._best, trial.radius
        if trial.dispatch is here.dispatch:
            self._radius = radius
            return True
        value, moved = self.value(trial), here.distance(trial.states)
        self.tried.append(value)
        tolerance = GAIN * max(abs(value), abs(value - self._first), TINY)
        if best is not None and value > self.value(best) - tolerance:
            return False
        trial = self.assessed(trial)
        before, after = self._violation(here), self._violation(trial)
        if after <= 0:
            self._best = trial

        price = float(trial.dispatch.cut_prices[: len(self._asked)].sum())
        weight = self._weight = max(WEIGHT_OVER_PRICE * price, WEIGHT_KEPT * self._weight, TINY)
        promised = max(cut.at(trial.states) for cut in self._asked)
        merit = self.value(here) + weight * max(before, 0) - value
        expected, gained = merit - weight * max(promised, 0), merit - weight * max(after, 0)
        if expected < HOPELESS * weight * before and promised > 0:
            return False
        if gained > 0 or expected <= 0:
            self._here = trial
        if self._best is None and promised <= 0 and expected < SMALL_STEP * tolerance:
            # Short steps that keep falling short: aim further in by what they miss.
            self._push = 2 * self._push + after
        elif expected < TINY_STEP * tolerance:
            self._radius = min(radius, moved) / 2
        elif gained < POOR * expected:
            self._radius = SHRINK * min(radius, max(moved, radius / 2))
        elif gained > GOOD * expected:
            self._radius = min(GROW * radius, FIRST_RADIUS)
        return True
