"""The plan of one what-if."""

from srgopt.search.study import Study
from srgopt.studies.batch.job import Outcome
from srgopt.studies.common.methods import Method
from srgopt.studies.plan.run import plan_study
from srgopt.studies.whatif.reuse import Precedent, plan_after


def plan_case(study: Study, method: Method, precedent: Precedent | None = None) -> Outcome:
    """Inside the base's regions where that costs next to nothing, and else by a search."""
    has_modes = study.scenario.has_modes
    if precedent is not None and has_modes:
        result, regions, reason = plan_after(study, precedent)
    else:
        result, regions, reason = plan_study(study, method if has_modes else "none"), "searched", ""
    if result.method == "none" or result.unconstrained_cost is None:
        return Outcome(result, result.cause)
    return Outcome(result, result.cause, regions, reason)
