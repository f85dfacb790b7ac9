"""Aiming a certificate at the best dispatch of one period that can have one."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.dispatch.problem import PeriodDispatch
from srgopt.powerflow.spread import UNBOUNDED
from srgopt.search.angles import HINTED_MODES, certify_states
from srgopt.search.descent import Descent
from srgopt.search.iterate import FIRST_RADIUS, PeriodIterate
from srgopt.search.sensitivities import FIRST_BACKOFF, ModeCut, worst
from srgopt.search.tolerant import certify_tolerant
from srgopt.system.point import VA

ATTEMPTS = 9
"""Enough to raise the backoff until it dwarfs the clearance, and then to bisect."""
LATER_RADIUS = FIRST_RADIUS / 3
"""After the first attempt only the backoff has changed, so the optimum is near."""
BACKOFF_FACTORS = {"auto": 3, "all": 4}
"""By the `angles` setting: each failure multiplies the backoff. All angles lose more."""
SAME_MODE_SHARE, SAME_MODE_RAD_PER_S = 0.2, 3.0
"""Separation fails about this far from the frequency of the mode that is the cause."""
SLOW_RAD_PER_S = 1.0
"""A failure below the swing modes is more likely due to a kink in a machine's model."""
TURN_DEGREE = 3.0
"""If turning the ports by this much would cross the boundary, all angles are not tried."""
RESTARTS_PU = (0.05, 0.4)
"""A search that is stuck starts again from active currents this low, the last one first."""
RETREATS_PU = (0.6, 0.45, 0.3, 0.2, 0.1, 0.03)
"""The caps on active current that are tried in turn, once no other dispatch has a certificate."""
WORTH_REFINING = 0.006
"""The share of the objective that must lie between a success and a failure to try between."""
WORTH_SAVING, SLIM_BACKOFF = 0.003, FIRST_BACKOFF / 6
"""A first backoff that costs this share of the objective pays for one try with the second."""
IMMOVABLE_PER_S = 1e-4
"""A mode that the clearances move by less than this does not answer to the dispatch."""


@dataclass(frozen=True, eq=False)
class Aimed:
    """A certificate, and a dispatch that its regions hold with their clearance."""

    certificate: Certificate
    target: PeriodDispatch
    value: float


def aim(descent: Descent, start: PeriodDispatch) -> list[Aimed]:
    """Every certificate found on the way, best first. Raises NotCertifiedError if there is none.

    `start` is the optimum of the descent's problem with no regard to stability.
    """
    if not descent.models[0].names:
        return [_certify(descent, PeriodIterate(descent.problem.periods[0], descent.models, start))]
    here, expired = descent.start(start), descent.expired
    free = here.violation < 0 and descent.problem.correction is None
    found: list[Aimed] = []
    failure: NotCertifiedError | None = None
    last_refused: PeriodDispatch | None = None
    restarts, refused = list(RESTARTS_PU), list[float]()
    level, passed_level, failed_level, failed_value = FIRST_BACKOFF, np.inf, 0.0, 0.0

    def backoff(cut: ModeCut) -> float:
        """More goes only to the modes near which a certificate has failed."""
        return cut.backoff(level if _near(refused, [cut]) else FIRST_BACKOFF)

    for attempt in range(ATTEMPTS):
        step: PeriodIterate | None = here
        if attempt or here.violation >= 0:
            step = descent.search(here, backoff, LATER_RADIUS if attempt else FIRST_RADIUS)
        while step is None and not found and restarts and not expired():
            fresh = descent.restart(here, restarts.pop())
            step = fresh and descent.search(fresh, backoff)
        if step is None:
            break
        here = step
        try:
            if failure and step.dispatch is last_refused:
                raise failure
            if not (found and found[-1].target is step.dispatch):
                found.append(_certify(descent, step, free=free and not attempt))
            passed_level = level
        except NotCertifiedError as error:
            failure, failed_level, failed_value = error, level, descent.value(step)
            last_refused = step.dispatch
            if step.models[0].machines and (error.omega or 0) < SLOW_RAD_PER_S and not found:
                here = descent.off_kinks(here, LATER_RADIUS)
                if here.dispatch is not step.dispatch:
                    continue
            if error.omega is not None:
                if not _near([error.omega], step.cuts):
                    descent.exact = True
                    here = descent.assessed(step)
                    refused += [cut.omega for cut in here.cuts]
                refused.append(error.omega)
        if expired() or failure is None:
            break
        if not found:
            level *= BACKOFF_FACTORS[descent.models[0].scenario.stability.angles]
        elif min(one.value for one in found) - failed_value > WORTH_REFINING * abs(failed_value):
            level = (failed_level + passed_level) / 2
        else:
            break
    if found and not failure and not expired():
        found += _with_less_backoff(descent, here)
    for i_d_pu in RETREATS_PU if failure else ():
        step = None if found or expired() else descent.restart(here, i_d_pu)
        if step and step.violation < 0:
            with suppress(NotCertifiedError):
                found.append(_certify(descent, step))
    if not found:
        raise failure or _never_stable(descent)
    return sorted(found, key=attrgetter("value"))


def _with_less_backoff(descent: Descent, here: PeriodIterate) -> list[Aimed]:
    """A certificate nearer to a damping rule, if the first backoff passed and is worth saving.

    That rule pushes modes left toward others, where they are sensitive and a margin is dear.
    """
    if not len(descent.models[0].boundary.corners):
        return []
    margin = max(cut.backoff(FIRST_BACKOFF + descent.overshoot) for cut in here.cuts)
    if margin * here.dispatch.cut_prices.sum() < WORTH_SAVING * abs(descent.value(here)):
        return []
    descent.overshoot = SLIM_BACKOFF
    step = descent.search(here, lambda cut: cut.backoff(SLIM_BACKOFF), LATER_RADIUS)
    with suppress(NotCertifiedError):
        return [_certify(descent, step)] if step and step is not here else []
    return []


def _near(omegas: Iterable[float], cuts: list[ModeCut]) -> bool:
    """Whether one of these modes explains a failure at one of these frequencies."""
    return any(
        abs(cut.omega - omega) < SAME_MODE_SHARE * omega + SAME_MODE_RAD_PER_S
        for omega in omegas
        for cut in cuts
    )


def _certify(descent: Descent, point: PeriodIterate, *, free: bool = False) -> Aimed:
    """`free` says that stability has cost this point nothing."""
    descent.progress(f"Certifying regions round a dispatch at {descent.value(point):,.1f}")
    if point.spread and not point.spread.bounded:
        raise NotCertifiedError(UNBOUNDED)
    cuts = worst(point.cuts, HINTED_MODES)
    hopeful = all(c.excess + TURN_DEGREE * np.abs(c.slopes[..., VA]).sum() <= 0 for c in cuts)
    hints = [(cut.network, cut.omega) for cut in cuts]
    wide = certify_tolerant(point.models, [point], hints, all_angles=hopeful) if free else None
    certificate = wide or certify_states(
        point.models, point.states, hints, all_angles=hopeful, margins=point.margins
    )
    return Aimed(certificate, point.dispatch, descent.value(point))


def _never_stable(descent: Descent) -> NotCertifiedError:
    cut = descent.safest
    assert cut is not None
    boundary = descent.models[0].boundary
    measure = boundary.measure(complex(boundary.at(cut.omega)) + cut.excess)
    fixed = cut.unit < IMMOVABLE_PER_S
    which = "hardly any setpoint moves" if fixed else "even the safest dispatch found has"
    reason = f"{which} a mode with {measure}"
    return NotCertifiedError(reason, cut.omega, cut.network)
