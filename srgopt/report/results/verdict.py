"""The verdict on a plan, in words. Solved, certified and stable are three separate facts."""

from collections.abc import Sequence

from srgopt.dynamics.modal.modes import Mode, Modes
from srgopt.dynamics.model import boundary_of
from srgopt.report.document import Block, Bullets, Fact, Facts, Text, Tone, counted, paragraphs
from srgopt.report.results import basis, damping
from srgopt.studies.common.results import PeriodResult, Plan

_CAUSES = {
    "demand": "the demand cannot be met",
    "certificate": "no certified dispatch was found",
    "solver": "a solver gave no result",
}
TOO_LIGHTLY_DAMPED = "is too lightly damped"
LISTED_FAULTS, LISTED_PERIODS = 10, 48
SHOWN_GAP = 0.0005
"""A smaller gap would be printed as 0.0%, and is no cause for a warning."""


def behaviour(modes: Modes) -> tuple[str, Tone]:
    """What the limiting mode does. One that decays too slowly is not one that grows."""
    if modes.stable or (mode := modes.limiting) is None:
        return "decays", "good"
    does = failure(mode.real_per_s, modes.boundary.min_decay_per_s)
    return does, "bad" if does == "grows" else "warn"


def failure(real_per_s: float, min_decay_per_s: float) -> str:
    """What a mode with this real part does, given that it breaks the rule."""
    if real_per_s > 0:
        return "grows"
    return TOO_LIGHTLY_DAMPED if real_per_s < -min_decay_per_s else "decays too slowly"


def conduct(modes: Modes, mode: Mode, where: str = "") -> str:
    """What the limiting mode does, with its figure."""
    boundary, (does, tone) = modes.boundary, behaviour(modes)
    if does == TOO_LIGHTLY_DAMPED:
        ratios = f"{mode.damping_ratio:.2%}; {100 * boundary.min_damping_ratio:g}% is demanded"
        return f"{mode_name(mode)} {does}{where}, at {ratios}"
    demanded = f"; {boundary.min_decay_per_s:g} is demanded" * (tone == "warn")
    return f"{mode_name(mode)} {does}{where}, at {abs(mode.real_per_s):.3g} 1/s{demanded}"


def mode_name(mode: Mode) -> str:
    return (
        f"an oscillation of {mode.hz:.3g} Hz"
        if mode.hz > 1e-3
        else "a mode that does not oscillate"
    )


def worst(candidates: Sequence[Modes | None]) -> Modes | None:
    """The modes whose limiting one is the worst."""
    known = [
        ((not modes.stable, modes.limiting.severity), modes)
        for modes in candidates
        if modes and modes.limiting
    ]
    return max(known, key=lambda pair: pair[0])[1] if known else None


def verdict(plan: Plan, before: str, after: str) -> list[Block]:
    """The headline facts, and what they mean."""
    if not plan.periods:
        facts = [Fact("Status", plan.status, _CAUSES.get(plan.cause or "", ""), "bad")]
        if plan.unconstrained_cost is not None:
            facts.append(Fact("Plain cost", f"{plan.unconstrained_cost:,.2f}", "without stability"))
        return [Facts(facts), *paragraphs(plan.message, "bad"), Text("There are no setpoints.")]
    facts = [
        _status(plan),
        _certified(plan),
        _stable(plan),
        *damping.facts(plan.periods),
        *_tolerance(plan),
        *_costs(plan),
        *_envelopes(plan),
    ]
    facts += basis.facts(plan.certificates)
    blocks: list[Block] = [Facts(facts), *_story(plan, before, after), *paragraphs(plan.message)]
    blocks += damping.warning(plan.periods)
    broken = [
        _when(plan, period) + text for period in plan.periods for text in period.broken_limits
    ]
    if broken:
        more = [f"and {len(broken) - LISTED_FAULTS} more"] * (len(broken) > LISTED_FAULTS)
        blocks += [Text("Limits are broken:", "bad"), Bullets(broken[:LISTED_FAULTS] + more)]
    return blocks


def _when(plan: Plan, period: PeriodResult) -> str:
    number = period.number or plan.periods.index(period) + 1
    return f"period {number}: " if len(plan.periods) > 1 else ""


def _status(plan: Plan) -> Fact:
    residual = max(period.residual_pu for period in plan.periods)
    detail = f"method {plan.method}, AC residual {residual:.0e} pu"
    if plan.gap and plan.gap >= SHOWN_GAP:
        return Fact("Status", plan.status, f"{detail}; stopped at a gap of {plan.gap:.1%}", "warn")
    return Fact("Status", plan.status, detail)


def _certified(plan: Plan) -> Fact:
    if plan.certified:
        secured = sum(each.status == "solved" for each in plan.periods[0].outages)
        also = f", also after {counted(secured, 'outage')}" if secured else ""
        if split := len(plan.periods[0].outages) - secured:
            also += f"; not covered: {counted(split, 'outage')} that cannot be secured"
        return Fact("Certified", "yes", f"every plant is inside its region{also}", "good")
    if not plan.scenario.has_modes:
        return Fact("Certified", "no", "there are no converters to certify")
    count = sum(period.certified for period in plan.periods)
    reasons = {"none": "the plain OPF ignores stability", "paper": "the paper's rule is no proof"}
    share = f"only {count:,} of {len(plan.periods) + len(plan.unplanned):,} periods are" * bool(
        count
    )
    return Fact("Certified", "no", reasons.get(plan.method, share), "warn")


def _tolerance(plan: Plan) -> list[Fact]:
    """The box of forecast errors that every period tolerates."""
    own = [(period, period.tolerance) for period in plan.periods if period.tolerance]
    if len(own) < len(plan.periods):
        return []
    period, least = min(own, key=lambda pair: (pair[1].load, pair[1].shortfall))
    shortfall = min(each.shortfall for _, each in own)
    value = f"{100 * least.load:.3g}% load, {100 * shortfall:.3g}% shortfall"
    if hz := [end for _, each in own for end in each.frequency_hz or ()]:
        value += f", at {min(hz):.3f} to {max(hz):.3f} Hz"
    if least.limit is None:
        return [Fact("Tolerance", value, "certified for all forecast errors up to these", "good")]
    tone: Tone = "warn" if plan.scenario.uncertainty else "plain"
    return [Fact("Tolerance", value, f"{_when(plan, period)}limited by {least.limit}", tone)]


def _stable(plan: Plan) -> Fact:
    if plan.stable is None:
        why = "beyond what the models cover" if plan.scenario.has_modes else "no converters"
        if any(each.status == "no power flow" for p in plan.periods for each in p.outages):
            why = "an outage leaves no power flow"
        why = next((period.doubt for period in plan.periods if period.doubt), why)
        return Fact("Stable", "not judged", why, "warn" if plan.scenario.has_modes else "plain")
    if plan.stable:
        return Fact("Stable", "yes", f"every mode {boundary_of(plan.scenario).rule}", "good")
    places = [(period.modes, "") for period in plan.periods] + [
        (each.modes, f" after {each.outage.name}") for p in plan.periods for each in p.outages
    ]
    modes = worst([modes for modes, _ in places])
    if modes is None or modes.limiting is None:
        return Fact("Stable", "no", tone="bad")
    where = next(text for own, text in places if own is modes)
    return Fact("Stable", "no", conduct(modes, modes.limiting, where), behaviour(modes)[1])


def _envelopes(plan: Plan) -> list[Fact]:
    """Which of the stored certificates it chose."""
    chosen = [str(each.envelope) for each in plan.periods if each.envelope is not None]
    if len(chosen) != 1:
        detail = "by period; periods.csv has the cost of each one's next best"
        if len(chosen) > LISTED_PERIODS:
            return [Fact("Envelopes", f"{len(set(chosen))} used", "periods.csv has each period's")]
        return [Fact("Envelopes", " ".join(chosen), detail)] if chosen else []
    detail = "no dispatch was found in any other"
    if other := plan.periods[0].next_best:
        detail = f"the next best, {other.envelope}, would cost {other.cost:,.2f}"
    return [Fact("Envelope", chosen[0], detail)]


def _money(value: float) -> str:
    """A year's sums leave no room for the cents."""
    return f"{value:z,.2f}" if abs(value) < 1e6 else f"{value:,.0f}"


def _costs(plan: Plan) -> list[Fact]:
    if plan.cost is None:
        return []
    horizon, count = plan.scenario.horizon, len(plan.periods)
    span = f"over {counted(count * horizon.period_hours, 'hour')}" if horizon else "per hour"
    facts = [Fact("Cost", _money(plan.cost), span)]
    plain, premium = plan.unconstrained_cost, plan.premium
    if plan.method != "none" and plain is not None and premium is not None:
        share = f"{premium / plain:z.1%} " if plain > 0 else ""
        detail = f"{share}over {plain:,.2f} without stability"
        facts.append(Fact("Premium", _money(premium), detail))
    return facts


def _story(plan: Plan, before: str, after: str) -> list[Block]:
    """What was wrong before, and what "not certified" does and does not say."""
    sentences = []
    tone: Tone = "good" if plan.certified else "warn"
    baselines = [period.before.modes for period in plan.periods if period.before]
    if (modes := worst(baselines)) and modes.limiting:
        count = sum(not each.stable for each in baselines if each)
        often = f" in {count} of {len(baselines)} periods" if len(baselines) > 1 else ""
        outages = " in the intact network" if plan.periods[0].outages else ""
        sentences.append(
            f"The {before} is stable{outages}."
            if modes.stable
            else f"The {before} is not stable{often}: {conduct(modes, modes.limiting)}."
        )
        if plan.certified:
            sentences.append(f"The {after} is certified.")
    if plan.stable and not all(period.certified for period in plan.periods):
        sentences.append(
            f"Not certified does not mean unstable: the eigenvalues show that the {after} is "
            "stable, but nothing is proved for setpoints around it."
        )
    if plan.stable is False:
        sentences.append(f"The {after} does not meet the demand for stability.")
        tone = _stable(plan).tone
    return [Text(" ".join(sentences), tone)] if sentences else []
