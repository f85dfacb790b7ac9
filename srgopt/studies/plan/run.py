"""The cheapest certified dispatch."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import Any, Literal

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError, require_certifiable
from srgopt.certification.region import RegionSet
from srgopt.certification.stored import Claims, Stored, claims_of
from srgopt.dispatch.constraints.horizon import links_periods
from srgopt.dispatch.obstacles import in_words, outages_alone
from srgopt.dispatch.problem import Dispatch, Period, SolverOptions
from srgopt.formats.files import PathLike
from srgopt.formats.scenario import load_scenario
from srgopt.search.periods import Periods, Rechecked
from srgopt.search.study import Study
from srgopt.studies.batch.runner import check_jobs
from srgopt.studies.common.methods import Method, check_method, method_of
from srgopt.studies.common.period import Baseline, PeriodResult
from srgopt.studies.common.results import Cause, Plan
from srgopt.studies.common.threads import one_blas_thread
from srgopt.studies.common.tolerance import ToleranceCost, largest_part
from srgopt.studies.common.verify import faults, modes_at, priced, verify
from srgopt.studies.plan.blocks import REGARDLESS, Planner, is_long, plan_in_blocks, unplanned
from srgopt.studies.plan.pools import Pools
from srgopt.studies.plan.stored import StoredPools
from srgopt.system.errors import InputError
from srgopt.system.point import Configuration, OperatingPoint
from srgopt.system.progress import Progress, quiet
from srgopt.system.settings import StabilitySettings, Uncertainty

NO_PROOF = "That does not prove that no stable dispatch exists."
OUTSIDE_ATLAS = "No envelope of the atlas fits. A plan without --certificate may find regions."
NO_CLEARANCE = (
    "No regions were found that leave the states after outages their clearance. Those states are "
    "certified, but only the setpoints keep it."
)
CLEARANCES, LESS_SHARE = ("clearance_current_pu", "clearance_voltage_pu", "clearance_degree"), 0.1
LESS_CLEARANCE = (
    "No regions were found with the default clearances. The setpoints keep a tenth of those, so "
    "the regions are small."
)
TYPICAL_ERRORS = Uncertainty(load=0.03, shortfall=0.1)
PRICED_SHARES = (0.0, 0.5, 1.0, 1.5, 2.0)
"""The cost of tolerance is for these multiples of the scenario's box, or else of a typical one."""
NO_CLUSTER = "The cluster was not used: only a long horizon of unlinked periods is shared out."
SAME_COST = 1e-7
"""Costs that differ by less than this share are equal: it is the solver's own tolerance."""


@one_blas_thread
def plan(
    scenario: object,
    method: Method = "sited",
    *,
    certificate: Stored | None = None,
    time_limit_s: float | None = None,
    mip_solver: Literal["highs", "scip"] = "highs",
    ac_solver: Literal["pounce", "pyomo", "ipopt"] = "pounce",
    progress: Progress = quiet,
    cost_of_tolerance: bool = False,
    resume: PathLike | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    skip_infeasible: bool = False,
) -> Plan:
    """The cheapest dispatch that the method allows, verified.

    `scenario` is a path, the name of a bundled scenario, a Scenario or a pandapower network.
    With `certificate`, the dispatch keeps to those regions, once they have been checked again.
    Of several, such as an atlas, each period takes the cheapest that holds for it.
    With `cost_of_tolerance`, it is planned for smaller and larger forecast errors too.
    Bad input raises InputError. Any other lack of a result is in the Plan's `status`.

    A long horizon that nothing links is planned in blocks. `resume`, `jobs` and `scheduler` are
    then as for `whatif`: a folder that keeps each finished block, the number of worker processes,
    and the address of a Dask cluster. Periods with no dispatch are listed in `unplanned`. With
    `skip_infeasible`, the plan then holds all the others.
    """
    loaded = load_scenario(scenario)
    options = SolverOptions(mip_solver, ac_solver, time_limit_s)
    check_method(method, options, certificate is not None)
    method = method if loaded.has_modes else "none"
    if cost_of_tolerance and method != "sited":
        cause = 'the cost of tolerance needs converters, and the method "sited"'
        raise InputError.at(loaded.source, "", cause)
    check_jobs(jobs, scheduler)
    study = Study(loaded, options, progress)
    attempt: Planner = _plan
    claims = None if certificate is None else claims_of(certificate, loaded.converters)
    if skip_infeasible and (loaded.horizon is None or links_periods(loaded)):
        cause = (
            "periods can only be skipped in a horizon with no ramp, start, minimum time or store"
        )
        raise InputError.at(loaded.source, "", cause)
    if is_long(loaded) or skip_infeasible:
        planner = partial(plan_study, skipping=True)
        attempt = partial(
            plan_in_blocks,
            planner,
            skipping=skip_infeasible,
            resume=resume,
            jobs=jobs,
            scheduler=scheduler,
        )
        found = attempt(study, method, claims)
    else:
        found = plan_study(study, method, claims)
        found = replace(found, notes=(*found.notes, NO_CLUSTER)) if scheduler else found
    if cost_of_tolerance and found.cause != "demand":
        return replace(found, tolerance_costs=_tolerance_costs(attempt, study, found, claims))
    return found


def _tolerance_costs(
    planner: Planner, study: Study, found: Plan, claims: Claims | None
) -> tuple[ToleranceCost, ...]:
    """The cost for some multiples of the box, up to the first that is not met."""
    costs, asked = [], study.scenario.uncertainty
    whole = asked or TYPICAL_ERRORS
    for share in (
        share for share in PRICED_SHARES if share * max(whole.load, whole.shortfall) <= 1
    ):
        box, result = whole.scaled(share), found
        if box != asked:
            study.progress(f"Planning for errors of {box}")
            result = _attempt(planner, study, "sited", claims, uncertainty=box) or replace(
                found, periods=()
            )
        cost = result.cost if result.certified else None
        costs.append(ToleranceCost(round(box.load, 12), round(box.shortfall, 12), cost))
        if cost is None or study.expired():
            break
    return tuple(costs)


def _attempt(
    planner: Planner, study: Study, method: Method, claims: Claims | None, **changes: Any
) -> Plan | None:
    """The certified plan of a changed scenario, if one is found."""
    try:
        found = planner(study.changed(replace(study.scenario, **changes)), method, claims)
    except InputError:
        if claims is None:
            raise
        return None  # The stored certificate does not hold there.
    return found if found.periods and all(each.certified for each in found.periods) else None


def plan_study(
    study: Study,
    method: Method = "sited",
    claims: Claims | None = None,
    *,
    given: Sequence[Certificate] = (),
    start: OperatingPoint | None = None,
    skipping: bool = False,
) -> Plan:
    """Plan all the periods of a study's scenario.

    `given` are certificates that are known to hold for its only period, and `start` is near them.
    With `skipping`, unlinked periods that are found to have no dispatch go into `unplanned`.
    """
    found, scenario = _plan(study, method, claims, given, start, skipping), study.scenario
    if found.cause != "certificate" or given or method == "paper":
        return found

    again = partial(_attempt, partial(_plan, skipping=skipping), study, method, claims)
    searched = method == "sited" and claims is None and not study.expired()
    if searched and study.outages.secured and scenario.stability.clearance_after_outages:
        relaxed = scenario.stability.model_copy(update={"clearance_after_outages": False})
        if other := again(stability=relaxed):
            return replace(other, notes=(*other.notes, NO_CLEARANCE))
    if searched and (smaller := _less_clearance(study)):
        study.progress("Looking for regions with less clearance")
        if other := again(stability=smaller):
            return replace(other, notes=(*other.notes, LESS_CLEARANCE))
    if scenario.uncertainty:
        study.progress("Looking for the part of the forecast errors that can be met")
        return _with_part(
            found,
            largest_part(scenario.uncertainty, lambda box: again(uncertainty=box), study.expired),
        )
    return found


def _less_clearance(study: Study) -> StabilitySettings | None:
    """Where loads have ranges, the clearances of many ports add up to much of a swing mode's
    damping. Those that the user did not choose may then give way."""
    wanted, scenario = study.scenario.stability, study.scenario
    chosen = any(getattr(wanted, x) != getattr(StabilitySettings(), x) for x in CLEARANCES)
    if chosen or scenario.uncertainty or not study.models(Configuration())[0].follows_point:
        return None
    return wanted.model_copy(update={x: LESS_SHARE * getattr(wanted, x) for x in CLEARANCES})


def _with_part(failed: Plan, part: Plan | None) -> Plan:
    """A plan that cannot meet its box of errors, with how much of it can be met."""
    asked = failed.scenario.uncertainty
    if part is None:
        return replace(
            failed, message=f"{failed.message}\nNor was one found with no forecast error."
        )
    own = [each.tolerance for each in part.periods if each.tolerance]
    box = Uncertainty(load=min(x.load for x in own), shortfall=min(x.shortfall for x in own))
    share = min(
        met / whole
        for met, whole in ((box.load, asked.load), (box.shortfall, asked.shortfall))
        if whole
    )
    message = (
        f"Errors of {asked} cannot be met. {share:.0%} of that can: {box}, at a cost of "
        f"{part.cost:,.2f}. Put those under [uncertainty] to get that plan.\n"
        f"What limits it: {failed.message}"
    )
    return replace(failed, message=message, attainable=box)


def _plan(
    study: Study,
    method: Method,
    claims: Claims | None,
    given: Sequence[Certificate] = (),
    start: OperatingPoint | None = None,
    skipping: bool = False,
) -> Plan:
    if claims and not claims.certificates:
        raise InputError.at(claims.source, "", "there is no certificate in it")
    if claims and len(claims.certificates) == 1 and not (claims.fleet or study.scenario.horizon):
        given, claims = study.accept(claims), None
    periods = Periods(study)
    empty = Plan(study.scenario, method, "solved", notes=study.notes())
    study.progress("Solving the plain AC OPF")
    if skipping:
        periods, plain, empty = _with_dispatch(periods, empty)
        if not plain.periods:
            return empty
    else:
        plain = periods.plain()
    if plain.status != "solved":
        failed = unsolved(empty, plain, "demand")
        if failed.cause == "demand" and len(periods) == 1 and study.outages.secured:
            study.progress("Looking for the outages that cannot be secured")
            problem = periods.problem([Period(periods.studies[0].scenario)])
            alone = outages_alone(problem, study.expired)
            verdicts = {**alone, **study.outages.uncovered} if alone else {}
            message = f"{failed.message}\n{in_words(alone)}".strip()
            return replace(failed, message=message, outages_alone=tuple(verdicts.items()))
        return failed
    empty = replace(empty, unconstrained_cost=plain.cost)
    if method == "none":
        return finish(periods, empty, plain, plain, [None] * len(periods))

    pools = StoredPools(periods, plain, claims) if claims else Pools(periods, plain)
    try:
        require_certifiable(study.models(Configuration()), method)
        if given:
            chosen = pools.given(given, start)
        elif isinstance(pools, StoredPools):
            chosen = pools.run()
        else:
            skipping &= not _has_second_try(study)
            chosen = pools.sited(skipping) if method == "sited" else pools.fixed(method)
    except NotCertifiedError as error:
        return no_certificate(study, empty, str(error))
    empty = replace(empty, notes=tuple(dict.fromkeys([*empty.notes, *pools.notes])))
    if pools.refused:
        refusals = {t: no_certificate(study, empty, text) for t, text in pools.refused.items()}
        empty, periods, plain = _without(empty, periods, refusals), pools.periods, pools.plain
        if not plain.periods:
            return empty
    if chosen.status != "solved":
        failed = unsolved(empty, chosen, "certificate")
        advice = (
            f"\n{OUTSIDE_ATLAS}" if claims and claims.fleet and failed.cause != "solver" else ""
        )
        return replace(failed, message=failed.message + advice)
    taken = [own[each.chosen or 0] for own, each in zip(pools.held, chosen.periods, strict=True)]
    found = finish(periods, empty, plain, chosen, taken)
    if not isinstance(pools, StoredPools):
        return found
    return replace(found, periods=tuple(starmap(pools.described, enumerate(found.periods))))


def _has_second_try(study: Study) -> bool:
    """Whether `plan_study` asks for less where a certificate is lacking."""
    scenario = study.scenario
    cleared = study.outages.secured and scenario.stability.clearance_after_outages
    return bool(cleared or scenario.uncertainty)


def _with_dispatch(periods: Periods, empty: Plan) -> tuple[Periods, Dispatch, Plan]:
    """The periods that have a plain dispatch, that dispatch, and a plan that names the others."""
    found = dict(sorted(periods.each_plain()))
    failed = {t: unsolved(empty, x, "demand") for t, x in found.items() if x.status != "solved"}
    kept = [t for t in found if t not in failed]
    plain = Dispatch.joined([found[t] for t in kept])
    return periods.only(kept), plain, _without(empty, periods, failed)


def _without(empty: Plan, periods: Periods, failed: Mapping[int, Plan]) -> Plan:
    more = (row for t, own in failed.items() for row in unplanned(periods.horizon, [t], own))
    return replace(empty, unplanned=(*empty.unplanned, *more))


def unsolved(empty: Plan, dispatch: Dispatch, cause: Cause) -> Plan:
    """The plan for a dispatch with no answer. `cause` applies if it was infeasible."""
    if dispatch.status == "failed":
        return replace(
            empty, status="failed", cause="solver", message=f"The solver failed: {dispatch.message}"
        )
    message = REGARDLESS + dispatch.message
    if cause == "certificate":
        message = f"Inside the regions, {dispatch.message}. {NO_PROOF}"
    return replace(empty, status="infeasible", cause=cause, message=message)


def no_certificate(study: Study, empty: Plan, reason: str) -> Plan:
    """The plan for a search that found no regions."""
    if study.expired():
        message = "The time limit ran out before a certificate was found."
        return replace(empty, status="failed", cause="solver", message=message)
    message = f"The demand can be met, but no regions were found: {reason.rstrip('.')}. {NO_PROOF}"
    return replace(empty, status="infeasible", cause="certificate", message=message)


def finish(
    periods: Periods,
    empty: Plan,
    plain: Dispatch,
    chosen: Dispatch,
    taken: Sequence[Rechecked[RegionSet] | None],
) -> Plan:
    """The verified plan. It lists regions that several periods share only once."""
    periods.progress("Verifying the power flow, the limits and the eigenvalues")
    studies, results = periods.studies, list[PeriodResult]()
    used = tuple(dict.fromkeys(each.stored for each in taken if each))
    rows = zip(studies, periods.horizon.times, plain.periods, chosen.periods, taken, strict=True)
    for study, time, cheapest, dispatch, held in rows:
        own = held.own if held else None
        models, point = study.models(dispatch.point.configuration), cheapest.point
        # The winding count of a large system leaves time for the plain optimum's modes.
        with ThreadPoolExecutor(1) as aside:
            if own is not None and point is not dispatch.point:
                modes = aside.submit(
                    modes_at, study.models(point.configuration)[0], point, quick=True
                )
            margin = held.load_margin if held else None
            result = verify(
                models, study.outages, dispatch.point, own, quick=True, load_margin=margin
            )
            result = priced(result, dispatch)
        if broken := faults(result):
            where = f" in period {periods.horizon.number(len(results))}" * (len(studies) > 1)
            message = f"The solver's dispatch failed verification{where}: " + "; ".join(broken[:5])
            return replace(empty, status="failed", cause="solver", message=message)
        if held:
            before = Baseline(
                point, cheapest.cost, result.modes if point is dispatch.point else modes.result()
            )
            result = replace(result, certificate=used.index(held.stored), before=before)
        if periods.horizon.numbers:
            result = replace(result, number=periods.horizon.number(len(results)))
        results.append(replace(result, time=time) if empty.scenario.horizon else result)
    # The plain OPF is a local optimum too, and any dispatch found since is open to it.
    floor = plain.cost if plain.cost < chosen.cost - SAME_COST * abs(chosen.cost) else chosen.cost
    gap = chosen.gap
    if periods.expired():
        gap = max((chosen.cost - floor) / max(abs(chosen.cost), 1e-9) + (plain.gap or 0), gap or 0)
    return replace(
        empty,
        method=method_of(used, empty.method),
        periods=tuple(results),
        certificates=used,
        cost=chosen.cost,
        unconstrained_cost=floor,
        gap=gap,
        assumptions=studies[0].assumptions(each.point.configuration for each in results),
    )
