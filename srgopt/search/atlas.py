"""An atlas: envelopes added one by one, each for the trial hour in which the others lose most."""

from dataclasses import dataclass
from itertools import islice
from math import inf

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.dispatch.problem import Period, PeriodDispatch
from srgopt.dispatch.solve import solve
from srgopt.search.atlas_study import NARROWEST, AtlasStudy, Shape
from srgopt.search.envelopes import WIDTH_COST, EnvelopeDescent
from srgopt.search.frontier import Frontier
from srgopt.search.iterate import PeriodIterate
from srgopt.search.pool import best_configuration, fill_pool
from srgopt.search.sensitivities import FIRST_BACKOFF as PLAN_BACKOFF
from srgopt.search.study import Study
from srgopt.search.trials import trial_hours, with_winds
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario

TRIALS_PER_ENVELOPE = 3
"""Enough for the worst of them to stand for a gap, and not for one hour."""
STEPS_PER_ENVELOPE = 12
"""Hours on the frontier of least wind. Each envelope there holds several."""
FRONTIER_SHARE, FRONTIER_SHARE_WITH_PROFILES = 0.75, 0.25
"""Of the envelopes, the most that go to that frontier. Profiles name the hours that matter more."""
SHAPES = (Shape("all", 1.0), Shape("auto", 1.0), Shape("auto", 0.3), NARROWEST)
"""Those that are tried in turn."""
FIRST_BACKOFF, BACKOFF_KEPT = 0.3, 0.9
"""Large regions lose more to discs than a plan's. Each envelope starts near the last one's."""
WORTHWHILE = WIDTH_COST + 0.005
"""The atlas is complete once no hour loses this share: its own envelope would lose nearly that."""
WORTH_SERVING = 5e-4
"""An envelope that serves a smaller share of all hours waits until the costs have had theirs."""
MOST_REFUSALS = 4
"""So many hours in a row without a certificate end the search."""
Aim = tuple[int, EnvelopeDescent, PeriodIterate]
"""A place in SHAPES, and the best stable dispatch with that shape."""


@dataclass(frozen=True)
class Coverage:
    """Of the trial hours that have a stable dispatch, how many have one in the atlas."""

    served: int
    trials: int


@dataclass(eq=False)
class _Trial:
    hour: Scenario
    configuration: Configuration | None = None
    plain: PeriodDispatch | None = None
    least: float = -inf
    """Its cost with an envelope of its own, or a bound on that until it has an `aimed`."""
    aimed: Aim | None = None
    """For the first shape that has a stable dispatch."""
    cost: float = inf
    """In the first `seen` envelopes. More can only lower it, so its loss is a bound."""
    seen: int = 0
    priced: bool = True
    """Whether its cost counts, and not only that it has a dispatch."""

    @property
    def loss(self) -> tuple[float, float, float]:
        """Among hours with no dispatch, an envelope for a light and calm one serves most others."""
        offered = sum(plant.p_max_mw for plant in self.hour.converters)
        share = (self.cost - self.least) / max(abs(self.least), 1.0) if self.plain else inf
        share = share if self.priced or share == inf else 0.0
        return share, -self.hour.settings.load_scale, -offered


class AtlasSearch:
    """Searches for the envelopes of one scenario."""

    def __init__(self, study: Study, size: int) -> None:
        self.size, self._atlas, self._level = size, AtlasStudy(study), FIRST_BACKOFF

    @property
    def envelopes(self) -> tuple[Certificate, ...]:
        return tuple(envelope for envelope, _ in self._atlas.envelopes)

    def run(self) -> Coverage:
        """Find the `envelopes`. Raises NotCertifiedError if there is none."""
        atlas, scenario = self._atlas, self._atlas.study.scenario
        # With every plant as listed, the first envelope suits any schedule's minimum times.
        first = _Trial(atlas.heaviest, Configuration())
        if not (self._solve_plain(first) and self._aim(first) and self._add(first)):
            first.plain = self._add_plan()
        assert first.plain
        frontier = Frontier(atlas, first.plain)
        frontier.explore(STEPS_PER_ENVELOPE * self.size)
        share = FRONTIER_SHARE_WITH_PROFILES if scenario.horizon else FRONTIER_SHARE
        frontier.cover(min(1 + round(share * self.size), self.size), WORTH_SERVING)

        hours = trial_hours(scenario, atlas.variable, frontier.winds())
        usual = -inf if scenario.horizon else atlas.heaviest.settings.load_scale
        calm = with_winds(atlas.heaviest, scenario, atlas.variable, np.zeros(len(scenario.ports)))
        trials = [first, _Trial(calm, priced=False)] + [
            _Trial(hour, priced=hour.settings.load_scale >= usual)
            for hour in islice(hours, TRIALS_PER_ENVELOPE * self.size - 2)
        ]
        self._serve(trials)
        frontier.cover(self.size)
        for trial in trials:
            if trial.cost == inf and (trial.plain or self._solve_plain(trial)):
                self._dispatch(trial)
        known = [x for x in trials if x.cost < inf or x.aimed or self._aim(x)]
        return Coverage(sum(trial.cost < inf for trial in known), len(known))

    def _serve(self, trials: list[_Trial]) -> None:
        """Add envelopes for the hours that lose most, and drop those with no stable dispatch.

        Each loss is refined only while it leads.
        """
        waiting, refusals = [trial for trial in trials if not trial.aimed], 0
        while waiting and len(self.envelopes) < self.size and refusals < MOST_REFUSALS:
            trial = max(waiting, key=lambda each: each.loss)
            if trial.loss[0] < WORTHWHILE:
                break
            if trial.plain and trial.seen < len(self.envelopes):
                self._dispatch(trial)
            elif trial.aimed:
                refusals = 0 if self._add(trial) else refusals + 1
                waiting.remove(trial)
            elif not (self._aim(trial) if trial.plain else self._solve_plain(trial)):
                waiting.remove(trial)
                trials.remove(trial)

    def _solve_plain(self, trial: _Trial) -> bool:
        """Find its optimum with no regard to stability. False if it has none."""
        trial.plain = self._atlas.plain(trial.hour, trial.configuration)
        trial.least = trial.plain.cost if trial.plain else -inf
        return trial.plain is not None

    def _dispatch(self, trial: _Trial) -> None:
        """Lower its cost by the envelopes that it has not seen."""
        first, trial.seen = trial.seen, len(self.envelopes)
        self._atlas.progress(f"Trying the atlas at other prices, with {trial.seen} of {self.size}")
        if found := self._atlas.dispatch(trial.hour, trial.plain, first):
            trial.cost = min(trial.cost, found.cost)

    def _aim(self, trial: _Trial) -> bool:
        """Find its best stable dispatch. False if it has none."""
        if trial.plain is None:
            return False
        found: dict[Configuration, Aim] = {}

        def judge(start: PeriodDispatch) -> float:
            # The shapes between these are tried only for an hour that gets an envelope.
            for shape in (0, len(SHAPES) - 1):
                if aimed := self._descend(trial, start, shape):
                    found[start.point.configuration] = aimed
                    return aimed[2].dispatch.cost
            return inf

        if trial.configuration is None:
            problem = self._atlas.problem(trial.hour, None)
            best = best_configuration(self._atlas.study, problem, trial.plain, judge)
        else:
            best, _ = trial.configuration, judge(trial.plain)
        if best in found:
            trial.aimed, trial.least = found[best], found[best][2].dispatch.cost
        return best in found

    def _descend(self, trial: _Trial, start: PeriodDispatch, shape: int) -> Aim | None:
        level = PLAN_BACKOFF if SHAPES[shape] == NARROWEST else self._level
        found = self._atlas.descend(trial.hour, start, SHAPES[shape], level)
        return found and (shape, *found)

    def _add(self, trial: _Trial) -> bool:
        """Add an envelope for this hour, of the first shape that can be certified."""
        if trial.aimed is None:
            return False
        for shape in range(min(trial.aimed[0], 1), len(SHAPES)):
            aimed, start = trial.aimed, trial.aimed[2].dispatch
            if shape != aimed[0]:
                plain = self._atlas.plain(trial.hour, start.point.configuration)
                if not (other := self._descend(trial, plain or start, shape)):
                    continue
                aimed = other
            _, descent, point = aimed
            if SHAPES[shape] != NARROWEST:
                descent.level = max(descent.level, self._level)
            try:
                certificate, dispatch = descent.envelope(point)
            except NotCertifiedError:
                continue
            self._atlas.envelopes.append((certificate, trial.hour.settings.load_scale))
            trial.cost = dispatch.cost
            if shape == 0:
                self._level = max(BACKOFF_KEPT * descent.level, FIRST_BACKOFF)
            return True
        if trial.cost == inf and (own := self._atlas.add_plan(trial.hour, trial.aimed[2].dispatch)):
            trial.cost = own.cost
            return True
        return False

    def _add_plan(self) -> PeriodDispatch:
        """Add the regions of the heaviest hour's own plan, or raise NotCertifiedError.

        Gives that hour's optimum with no regard to stability.
        """
        hour = self._atlas.heaviest
        study = Study(hour, progress=self._atlas.progress)
        problem = study.problem(Period(hour))
        if not (plain := solve(problem)).periods:
            raise NotCertifiedError(f"even with no regard to stability, {plain.message}")
        best = fill_pool(study, problem, plain.periods[0])[0]
        self._atlas.envelopes.append((best.certificate, hour.settings.load_scale))
        return plain.periods[0]
