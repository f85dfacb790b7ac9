"""Aiming a certificate at the best dispatch that can have one."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.regions import certify_around, hint_of
from srgopt.dispatch.problem import PeriodDispatch, Problem
from srgopt.dynamics.model import SmallSignalModel
from srgopt.search.sensitivities import ModeCut
from srgopt.search.trust_region import FIRST_RADIUS, Step, TrustRegionSearch
from srgopt.system.point import VA
from srgopt.system.progress import Progress, quiet

FIRST_CAUTION = 0.06
"""In units of what typical clearances add to a mode's real part."""
FLOOR_PER_S = 0.002
ATTEMPTS = 9
TURN_DEGREE = 3.0
"""If turning the converters by this much would cross the line, all angles are not tried."""
RESTARTS_PU = (0.05, 0.4)
"""A search that is stuck starts again from active currents this low, the last one first."""
RETREATS_PU = (0.6, 0.45, 0.3, 0.2, 0.1, 0.03)
"""The caps on active current that are tried in turn, once no other dispatch has a certificate."""
WORTH_REFINING = 0.006
"""The share of the objective that must lie between a success and a failure to try between."""


@dataclass(frozen=True, eq=False)
class Aimed:
    """A certificate, and a dispatch that its regions hold with their clearance."""

    certificate: Certificate
    target: PeriodDispatch
    value: float


def aim(
    problem: Problem,
    models: Sequence[SmallSignalModel],
    start: PeriodDispatch,
    *,
    objective: Callable[[PeriodDispatch], float] = attrgetter("cost"),
    expired: Callable[[], bool] = lambda: False,
    progress: Progress = quiet,
) -> list[Aimed]:
    """Every certificate found on the way, best first. Raises NotCertifiedError if there is none.

    `problem` has one period, fixed to the configuration of `models`, which are for the intact
    network and the problem's outages. `start` is its optimum with no regard to stability.
    """
    if not models[0].names:
        empty = certify_around(models, np.zeros((1, 0, 4)), windows=False)
        return [Aimed(empty, start, objective(start))]
    steering = TrustRegionSearch(problem, models, objective, expired, progress)
    fenced = steering.fenced(start)
    here = steering.assess(fenced)
    unhindered = all(risk.excess < 0 for risk in here.risks)

    found: list[Aimed] = []
    failure: NotCertifiedError | None = None
    restarts = list(RESTARTS_PU)
    failed: tuple[float, float] | None = None
    gaps: list[float] = []
    level, passed_level = FIRST_CAUTION, np.inf

    def caution(risk: ModeCut) -> float:
        """More caution goes only to the modes near which a certificate has failed."""
        near = any(abs(risk.omega - omega) < 0.2 * omega + 3 for omega in gaps)
        return (level if near else FIRST_CAUTION) * (risk.unit + FLOOR_PER_S / FIRST_CAUTION)

    for attempt in range(ATTEMPTS):
        if attempt == 0 and unhindered:
            step: Step | None = here
        else:
            step = steering.search(here, caution, FIRST_RADIUS / (3 if attempt else 1))
        while step is None and not found and restarts and not expired():
            fresh = steering.restart(here, restarts.pop())
            step = fresh and steering.search(fresh, caution, FIRST_RADIUS)
        if step is None:
            break
        here = step
        progress(f"Certifying regions round a dispatch at {step.value:,.1f}")
        try:
            found.append(Aimed(_certify(models, step, steering.windows), step.dispatch, step.value))
            passed_level = level
        except NotCertifiedError as error:
            failure, failed = error, (level, step.value)
            if error.omega is not None and not _explains(step.risks, error.omega):
                steering.exact = True
                here = steering.assess(step.dispatch)
                gaps += [risk.omega for risk in here.risks]
            gaps += [] if error.omega is None else [error.omega]
        if expired() or failed is None:
            break
        if not found:
            level *= 3 if steering.windows else 4
        elif min(one.value for one in found) - failed[1] > WORTH_REFINING * abs(failed[1]):
            level = (failed[0] + passed_level) / 2
        else:
            break
    if failure and not found:
        found = _retreat(steering, here, expired, progress)
    if not found:
        raise failure or _never_stable(steering)
    return sorted(found, key=attrgetter("value"))


def _retreat(
    steering: TrustRegionSearch, here: Step, expired: Callable[[], bool], progress: Progress
) -> list[Aimed]:
    """A certificate at lower active currents, for when caution has not led to one."""
    for i_d_pu in RETREATS_PU:
        step = None if expired() else steering.restart(here, i_d_pu)
        if step and all(risk.excess < 0 for risk in step.risks):
            progress(f"Certifying regions round a dispatch at {step.value:,.1f}")
            with suppress(NotCertifiedError):
                certificate = _certify(steering.models, step, steering.windows)
                return [Aimed(certificate, step.dispatch, step.value)]
    return []


def _never_stable(steering: TrustRegionSearch) -> NotCertifiedError:
    risk = steering.closest
    assert risk is not None
    real = risk.excess - steering.models[0].decay
    which = (
        "hardly any setpoint moves" if risk.unit < 1e-4 else "even the safest dispatch found has"
    )
    reason = f"{which} a mode with a real part of {real:+.2f} 1/s"
    return NotCertifiedError(reason, risk.omega, risk.network)


def _explains(risks: Sequence[ModeCut], omega: float) -> bool:
    return any(abs(risk.omega - omega) < 0.2 * omega + 3 for risk in risks)


def _certify(models: Sequence[SmallSignalModel], step: Step, windows: bool) -> Certificate:
    """All-angles regions if they can be had at no cost, and else angle windows."""
    worst = sorted(step.risks, key=lambda risk: -risk.excess)[:4]
    hints = [(risk.network, risk.omega) for risk in worst]
    hopeless = any(r.excess + TURN_DEGREE * np.abs(r.slopes[..., VA]).sum() > 0 for r in worst)
    if not (windows and hopeless):
        try:
            return certify_around(models, step.states, windows=False, hints=hints)
        except NotCertifiedError as error:
            if not windows:
                raise
            hints = [*hint_of(error), *hints]
    return certify_around(models, step.states, windows=True, hints=hints)
