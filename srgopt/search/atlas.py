"""An atlas: envelopes added one by one, each for the trial hour in which the others lose most."""

from dataclasses import dataclass, replace
from itertools import islice
from math import inf

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.dispatch.problem import Period, PeriodDispatch, Problem
from srgopt.dispatch.solve import solve
from srgopt.dynamics.model import SmallSignalModel
from srgopt.search.aim import RESTARTS_PU
from srgopt.search.envelopes import WIDTH_COST, EnvelopeDescent
from srgopt.search.iterate import PeriodIterate
from srgopt.search.periods import limited
from srgopt.search.pool import best_configuration, fill_pool
from srgopt.search.study import Study
from srgopt.search.trials import trial_hours
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario

TRIALS_PER_ENVELOPE = 3
"""Enough for the worst of them to stand for a gap, and not for one hour."""
SHAPES = (("all", 1.0), ("auto", 1.0), ("auto", 0.3), ("auto", 0.0))
"""The `angles` and the depth that are tried in turn. The last is about a plan's own regions."""
FIRST_BACKOFF, BACKOFF_KEPT = 0.3, 0.9
"""Large regions lose more to discs than a plan's. Each envelope starts near the last one's."""
WORTHWHILE = WIDTH_COST + 0.005
"""The atlas is complete once no hour loses this share: its own envelope would lose nearly that."""
SHORTFALL_KEPT, MOST_EASINGS = 0.65, 5
"""An hour with no stable dispatch gets more wind, so trials gather where wind is scarce."""
CLOSER = 0.5, 0.25
"""The parts of its last easing that an hour takes back, in turn, to come nearer to that edge."""
MOST_REFUSALS = 4
"""So many hours in a row without a certificate end the search."""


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
    aimed: tuple[int, EnvelopeDescent, PeriodIterate] | None = None
    """The place in SHAPES of the first that has a stable dispatch, and that dispatch."""
    cost: float = inf
    """In the first `seen` envelopes. More can only lower it, so its loss is a bound."""
    seen: int = 0
    easings: int = 0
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
        self.study, self.size, scenario = study, size, study.scenario
        # Regions end at a plant's limits, and a calm hour takes it below its least output.
        ranges = {k: (min(x.p_min_mw, 0.0), x.p_max_mw) for k, x in enumerate(scenario.converters)}
        self._whole = limited(replace(scenario, horizon=None), ranges)
        devices = study.models(Configuration())[0].devices
        rows = zip(scenario.converters, devices, strict=False)
        variable = [
            device.follows and not plant.storage and plant.p_max_mw > 0 for plant, device in rows
        ]
        hours = list(islice(trial_hours(scenario, variable), TRIALS_PER_ENVELOPE * size))
        self._first, self._heaviest = hours[0], hours[0].settings.load_scale
        usual = -inf if scenario.horizon else self._heaviest
        self._trials = [_Trial(hour, priced=hour.settings.load_scale >= usual) for hour in hours]
        self._studies: dict[tuple[float, str], Study] = {}
        self._level = FIRST_BACKOFF
        self.envelopes: list[tuple[Certificate, float]] = []
        """Each with the lightest load that it was made for."""

    def run(self) -> Coverage:
        """Fill `envelopes`. Raises NotCertifiedError if there is none."""
        # With every plant as listed, the first envelope suits any schedule's minimum times.
        first = _Trial(self._first, Configuration())
        if not (self._aim(first) and self._add(first)):
            self._add_plan()
        self._serve(self._trials)
        for power in CLOSER:
            # Envelopes that are left over go to the hours with the least wind that can be served.
            eased = [
                x
                for x in self._trials
                if x.priced and x.easings and len(self.envelopes) < self.size
            ]
            closer = [self._with_shortfall(x.hour, SHORTFALL_KEPT**-power) for x in eased]
            trials = [_Trial(hour, easings=MOST_EASINGS) for hour in closer]
            self._trials += trials
            self._serve(trials)
        for trial in self._trials:
            if trial.plain and trial.cost == inf:
                self._dispatch(trial)
        known = [x for x in self._trials if x.cost < inf or x.aimed or self._aim(x, ease=False)]
        return Coverage(sum(trial.cost < inf for trial in known), len(known))

    def _serve(self, trials: list[_Trial]) -> None:
        """Add envelopes for the hours that lose most. Each loss is refined only while it leads."""
        waiting, refusals = list(trials), 0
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
                self._trials.remove(trial)

    def _problem(self, trial: _Trial) -> Problem:
        return self.study.problem(Period(trial.hour, configuration=trial.configuration))

    def _solve_plain(self, trial: _Trial) -> bool:
        """Find its optimum with no regard to stability, with more wind if it needs it."""
        while not (found := solve(self._problem(trial)).periods):
            if not self._ease(trial):
                return False
        trial.plain, trial.least = found[0], found[0].cost
        return True

    def _ease(self, trial: _Trial) -> bool:
        """Give it a part of the wind that it lacks. False if there is no more to give."""
        hour = self._with_shortfall(trial.hour, SHORTFALL_KEPT)
        more = hour.converters != trial.hour.converters and trial.easings < MOST_EASINGS
        trial.hour, trial.easings = hour, trial.easings + 1
        trial.plain, trial.cost, trial.seen = None, inf, 0
        return more

    def _with_shortfall(self, hour: Scenario, factor: float) -> Scenario:
        """The hour with what each plant lacks of its most power scaled."""
        limits = {}
        for k, (own, whole) in enumerate(zip(hour.converters, self._whole.converters, strict=True)):
            if own.p_max_mw < whole.p_max_mw:
                most = max(whole.p_max_mw - factor * (whole.p_max_mw - own.p_max_mw), 0.0)
                limits[k] = min(own.p_min_mw, most), most
        return limited(hour, limits)

    def _dispatch(self, trial: _Trial) -> None:
        """Lower its cost by the envelopes that it has not seen."""
        load, new = trial.hour.settings.load_scale, self.envelopes[trial.seen :]
        trial.seen = len(self.envelopes)
        if pool := [envelope for envelope, lightest in new if lightest <= load]:
            self.study.progress(
                f"Trying the atlas at other prices, with {trial.seen} of {self.size}"
            )
            period = Period(
                trial.hour, tuple(pool), start=trial.plain.point if trial.plain else None
            )
            found = solve(replace(self.study.problem(period), hasty=True))
            trial.cost = min(trial.cost, found.cost if found.periods else inf)

    def _aim(self, trial: _Trial, *, ease: bool = True) -> bool:
        """Find its best stable dispatch, or else ease it. False if it has none at all."""
        if not (trial.plain or (ease and self._solve_plain(trial))):
            return False
        assert trial.plain
        found: dict[Configuration, tuple[int, EnvelopeDescent, PeriodIterate]] = {}

        def judge(start: PeriodDispatch) -> float:
            # The shapes between these are tried only for an hour that gets an envelope.
            for shape in (0, len(SHAPES) - 1):
                if aimed := self._descend(trial, start, shape):
                    found[start.point.configuration] = aimed
                    return aimed[2].dispatch.cost
            return inf

        if trial.configuration is None:
            best = best_configuration(self.study, self._problem(trial), trial.plain, judge)
        else:
            best, _ = trial.configuration, judge(trial.plain)
        if best not in found:
            return ease and self._ease(trial)
        trial.aimed, trial.least = found[best], found[best][2].dispatch.cost
        return True

    def _descend(
        self, trial: _Trial, start: PeriodDispatch, shape: int
    ) -> tuple[int, EnvelopeDescent, PeriodIterate] | None:
        (angles, depth), configuration = SHAPES[shape], start.point.configuration
        models = self._models(trial.hour.settings.load_scale, angles, configuration)
        problem = self.study.problem(Period(trial.hour, configuration=configuration))
        descent = EnvelopeDescent(problem, models, depth, self._level, self.study.progress)
        try:
            point = descent.settled(here := descent.start(start))
            # Where the wind had to be eased, it is a want of power that stops the descent.
            if not (point or trial.easings) and (fresh := descent.restart(here, min(RESTARTS_PU))):
                point = descent.settled(fresh)
        except NotCertifiedError:  # A setpoint is beyond what its model covers.
            return None
        return None if point is None else (shape, descent, point)

    def _models(
        self, load: float, angles: str, configuration: Configuration
    ) -> list[SmallSignalModel]:
        """For an hour's load, and then for the heaviest."""
        whole, models = self._whole, []
        if angles == "all":
            whole = replace(whole, stability=whole.stability.model_copy(update={"angles": angles}))
        for scale in dict.fromkeys([load, self._heaviest]):
            if (scale, angles) not in self._studies:
                self._studies[scale, angles] = Study(whole.with_settings(load_scale=scale))
            models += self._studies[scale, angles].models(configuration)
        return models

    def _add(self, trial: _Trial) -> bool:
        """Add an envelope for this hour, of the first shape that can be certified."""
        if trial.aimed is None:
            return False
        for shape in range(min(trial.aimed[0], 1), len(SHAPES)):
            aimed, start = trial.aimed, trial.aimed[2].dispatch
            if shape != aimed[0]:
                plain = solve(
                    self._problem(replace(trial, configuration=start.point.configuration))
                )
                if not (other := self._descend(trial, (*plain.periods, start)[0], shape)):
                    continue
                aimed = other
            _, descent, point = aimed
            descent.level = max(descent.level, self._level)
            try:
                certificate, dispatch = descent.envelope(point)
            except NotCertifiedError:
                continue
            self.envelopes.append((certificate, trial.hour.settings.load_scale))
            trial.cost = dispatch.cost
            if shape == 0:
                self._level = max(BACKOFF_KEPT * descent.level, FIRST_BACKOFF)
            return True
        return False

    def _add_plan(self) -> None:
        """Add the regions of the first hour's own plan, or raise NotCertifiedError."""
        study = Study(self._first, progress=self.study.progress)
        problem = study.problem(Period(self._first))
        if not (plain := solve(problem)).periods:
            raise NotCertifiedError(f"even with no regard to stability, {plain.message}")
        best = fill_pool(study, problem, plain.periods[0])[0]
        self.envelopes.append((best.certificate, self._heaviest))
