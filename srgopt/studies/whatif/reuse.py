"""Planning a changed scenario inside the base's regions, where that costs next to nothing."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.dispatch.problem import Period, PeriodDispatch
from srgopt.powerflow.units import commitments
from srgopt.search.descent import Descent
from srgopt.search.sensitivities import FIRST_BACKOFF
from srgopt.search.study import Study
from srgopt.studies.common.results import Plan
from srgopt.studies.plan.run import plan_study
from srgopt.system.point import OperatingPoint

GOOD_ENOUGH = 0.005
"""The share of the cost that a search must promise to save, to be worth running."""
WIDE_RADIUS = 1.0
"""Of the trust region: it lets every current move by a whole rating."""
Regions = Literal["reused", "searched"]


@dataclass(frozen=True, eq=False)
class Precedent:
    """The base's certificate, and its dispatch inside it."""

    certificate: Certificate
    point: OperatingPoint

    @classmethod
    def of(cls, base: Plan) -> "Precedent | None":
        """None unless the base is one period, certified by the sited method."""
        if base.method != "sited" or not base.certified or base.scenario.horizon is not None:
            return None
        certificate = base.certificates[0]
        assert isinstance(certificate, Certificate)
        return cls(certificate, base.periods[0].point)


def plan_after(study: Study, precedent: Precedent) -> tuple[Plan, Regions, str]:
    """The plan, where its regions came from, and why."""
    try:
        certificate = study.recheck(precedent.certificate)
    except NotCertifiedError:
        return plan_study(study), "searched", "the base certificate does not hold"
    same = _same_plants(study, precedent)
    kept = plan_study(study, given=[certificate], start=precedent.point if same else None)
    if kept.cause == "demand":
        return kept, "reused", ""
    doubt = _doubt(study, kept)
    if not doubt:
        return kept, "reused", "a search promises no saving"
    fresh = plan_study(study)
    if kept.certified and not (fresh.certified and _cost(fresh) <= _cost(kept)):
        return kept, "reused", "a search found nothing cheaper"
    return fresh, "searched", doubt


def _cost(plan: Plan) -> float:
    return np.inf if plan.cost is None else plan.cost


def _same_plants(study: Study, precedent: Precedent) -> bool:
    """Whether the base's point has this scenario's shape, and so can start its solver."""
    scenario, point = study.scenario, precedent.point
    sizes = len(point.converter_p_mw), len(point.generator_p_mw)
    return sizes == (len(scenario.converters), len(scenario.network.generators))


def _doubt(study: Study, kept: Plan) -> str:
    """Why a search might beat this plan. Empty if it would not."""
    if not kept.certified:
        return "no dispatch fits the base regions"
    bar = _cost(kept) - GOOD_ENOUGH * abs(_cost(kept))
    if kept.unconstrained_cost is not None and kept.unconstrained_cost >= bar:
        return ""
    scenario = study.scenario
    if any(len(plant.choices) > 1 for plant in scenario.converters) or any(
        unit.can_disconnect for unit in commitments(scenario).values()
    ):
        return "another choice of modes or plants may cost less"
    return "regions of its own may cost less" if _descent_beats(study, kept, bar) else ""


def _descent_beats(study: Study, kept: Plan, bar: float) -> bool:
    """Whether steering from this plan, free of its regions, comes upon a cost below the bar.

    It is the steering that aims a search, and it is stopped as soon as it does. If it cannot take
    a step, nothing speaks for the plan.
    """
    period = kept.periods[0]
    assert period.price_per_mwh is not None
    start = PeriodDispatch(
        point=period.point,
        after_outages=tuple(each.point for each in period.outages if each.point),
        cost=_cost(kept),
        chosen=None,
        price_per_mwh=period.price_per_mwh,
        bindings=(),
        cut_prices=np.zeros(0),
        stored_mwh={},
    )
    configuration = period.point.configuration
    problem = study.problem(Period(study.scenario, configuration=configuration))
    descent = Descent(problem, study.models(configuration))
    descent.expired = lambda: any(cost < bar for cost in descent.tried)
    descent.search(descent.start(start), lambda cut: FIRST_BACKOFF * cut.unit, WIDE_RADIUS)
    return descent.expired() or not descent.tried
