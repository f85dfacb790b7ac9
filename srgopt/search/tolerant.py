"""Regions that reach as far as they can, where stability costs nothing and no box is asked for."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from srgopt.certification.certificate import Certificate, Hints
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Margins
from srgopt.certification.sited.regions import certify_around
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.powerflow.outages import outages_of
from srgopt.powerflow.reach import MOST_BUSES_UNASKED
from srgopt.powerflow.spread import spread_of
from srgopt.search.angles import certify_states, margins_of
from srgopt.search.iterate import PeriodIterate
from srgopt.search.sensitivities import mode_cuts
from srgopt.system.settings import Uncertainty

ERRORS = (0.3, 0.15, 0.07, 0.03, 0.013)
"""The shares of load and of shortfall that regions are aimed at. The last leaves 1% in hand."""
MOST_TRIES = 2
"""Of the larger ones, since each costs a whole certificate."""
BACKOFF = 0.3
"""What discs lose against eigenvalues on regions this large, in units of backoff."""
Aim = tuple[Sequence[SmallSignalModel], Margins]


def certify_tolerant(
    models: Sequence[SmallSignalModel],
    periods: Sequence[PeriodIterate],
    hints: Hints,
    *,
    all_angles: bool,
) -> Certificate | None:
    """Regions round these periods for the largest forecast errors that pass, if any do.

    With `all_angles`, windows are taken only if even the least of the errors needs them.
    """
    if models[0].scenario.uncertainty or not models[0].names or models[0].follows_point:
        return None
    if len(models[0].scenario.case.buses) > MOST_BUSES_UNASKED:
        return None
    states = np.concatenate([each.states for each in periods])
    windows = not all_angles and models[0].scenario.stability.angles == "auto"

    def promising(errors: Sequence[float], backoff: float) -> Iterator[Aim]:
        for error in errors:
            if margins := _margins(periods, error):
                own = [model.with_load_error(error) for model in models]
                with suppress(NotCertifiedError):
                    cuts = mode_cuts(own, states, margins)
                    if all(cut.excess + cut.backoff(backoff) < 0 for cut in cuts):
                        yield own, margins

    for own, margins in islice(promising(ERRORS[:-1], BACKOFF), MOST_TRIES):
        with suppress(NotCertifiedError):
            return certify_around(own, states, windows=windows, margins=margins, hints=hints)
    for own, margins in promising(ERRORS[-1:], 0.0):
        with suppress(NotCertifiedError):
            return certify_states(own, states, hints, all_angles=all_angles, margins=margins)
    return None


def _margins(periods: Sequence[PeriodIterate], error: float) -> Margins | None:
    """Those for this error. None if the power flow or a current limit stops well short of it."""
    parts = []
    for each in periods:
        scenario = replace(
            each.period.scenario, uncertainty=Uncertainty(load=error, shortfall=error)
        )
        outages = outages_of(scenario).secured
        spread = spread_of(scenario, outages, each.dispatch.point, hold_forms(scenario))
        halfway = spread.current_pu - spread.rise.max(axis=0) / 2
        if not spread.bounded or (error > ERRORS[-1] and halfway.max() > 1):
            return None
        parts.append(margins_of(each.models, each.points, spread))
    return Margins.joined(parts)
