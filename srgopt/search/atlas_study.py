"""What the steps of the search for an atlas share: its envelopes, and the models for any hour."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.dispatch.problem import Period, PeriodDispatch, Problem
from srgopt.dispatch.solve import solve
from srgopt.dynamics.model import SmallSignalModel
from srgopt.search.aim import RESTARTS_PU, aim
from srgopt.search.descent import Descent
from srgopt.search.envelopes import EnvelopeDescent
from srgopt.search.iterate import PeriodIterate
from srgopt.search.periods import limited
from srgopt.search.study import Study
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario


class Shape(NamedTuple):
    """The `angles` setting of an envelope, and the share of each active current it reaches down."""

    angles: Literal["all", "auto"]
    depth: float


NARROWEST = Shape("auto", 0.0)
"""About a plan's own regions."""


class AtlasStudy:
    """One scenario, whose hours differ in prices, winds and load."""

    def __init__(self, study: Study) -> None:
        self.study, self.progress, scenario = study, study.progress, study.scenario
        # Regions end at a plant's limits, and a calm hour takes it below its least output.
        ranges = {k: (min(x.p_min_mw, 0.0), x.p_max_mw) for k, x in enumerate(scenario.converters)}
        self._whole = limited(replace(scenario, horizon=None), ranges)
        horizon = scenario.horizon
        self.heaviest = scenario.period(int(horizon.load_scale.argmax()) if horizon else 0)
        rows = enumerate(
            zip(scenario.converters, study.models(Configuration())[0].devices, strict=False)
        )
        self.variable = [
            k
            for k, (plant, own) in rows
            if own.follows and not plant.storage and plant.p_max_mw > 0
        ]
        """The places of the converters whose available power varies."""
        self.envelopes: list[tuple[Certificate, float]] = []
        """Each with the lightest load that it was made for."""
        self._studies: dict[tuple[float, str], Study] = {}

    def problem(self, hour: Scenario, configuration: Configuration | None) -> Problem:
        return self.study.problem(Period(hour, configuration=configuration))

    def plain(self, hour: Scenario, configuration: Configuration | None) -> PeriodDispatch | None:
        """The hour's optimum with no regard to stability."""
        return next(iter(solve(self.problem(hour, configuration)).periods), None)

    def dispatch(
        self, hour: Scenario, start: PeriodDispatch | None, first: int = 0
    ) -> PeriodDispatch | None:
        """The hour's optimum in the envelopes from the `first` on."""
        load = hour.settings.load_scale
        pool = tuple(envelope for envelope, lightest in self.envelopes[first:] if lightest <= load)
        if not pool:
            return None
        problem = self.study.problem(Period(hour, pool, start=start.point if start else None))
        return next(iter(solve(replace(problem, hasty=True)).periods), None)

    def descend(
        self,
        hour: Scenario,
        start: PeriodDispatch,
        shape: Shape,
        level: float,
        others: Sequence[PeriodIterate] = (),
    ) -> tuple[EnvelopeDescent, PeriodIterate] | None:
        """The hour's best dispatch at which such an envelope keeps this backoff, if it has one.

        The envelope also holds the `others`, each moved as this one moves from its start.
        """
        configuration = start.point.configuration
        models = self._models(hour.settings.load_scale, shape.angles, configuration)
        problem = self.problem(hour, configuration)
        descent = EnvelopeDescent(problem, models, shape.depth, level, self.progress)
        descent.hold(others, PeriodIterate(problem.periods[0], models, start))
        try:
            point = descent.settled(here := descent.start(start))
            if not (point or others) and (fresh := descent.restart(here, min(RESTARTS_PU))):
                point = descent.settled(fresh)
        except NotCertifiedError:  # A setpoint is beyond what its model covers.
            return None
        return None if point is None else (descent, point)

    def add_plan(self, hour: Scenario, start: PeriodDispatch) -> PeriodDispatch | None:
        """Add the regions that a plan finds for this hour, and give its dispatch, if it has one."""
        load, configuration = hour.settings.load_scale, start.point.configuration
        models = self._models(load, NARROWEST.angles, configuration)
        try:
            best = aim(Descent(self.problem(hour, configuration), models), start)[0]
        except NotCertifiedError:
            return None
        self.envelopes.append((best.certificate, load))
        return best.target

    def _models(
        self, load: float, angles: str, configuration: Configuration
    ) -> list[SmallSignalModel]:
        """For an hour's load, and then for the heaviest."""
        whole, models = self._whole, []
        if angles == "all":
            whole = replace(whole, stability=whole.stability.model_copy(update={"angles": angles}))
        for scale in dict.fromkeys([load, self.heaviest.settings.load_scale]):
            if (scale, angles) not in self._studies:
                self._studies[scale, angles] = Study(whole.with_settings(load_scale=scale))
            models += self._studies[scale, angles].models(configuration)
        return models
