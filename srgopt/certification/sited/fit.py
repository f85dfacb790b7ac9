"""Discs that hold whole samples at one frequency. They are only proposed here."""

from collections.abc import Sequence

import numpy as np

from srgopt.certification.guards.sample import Sample, window_edges
from srgopt.certification.sited.barrier import find_discs
from srgopt.certification.sited.discs import PASS, Discs, grid_norms, norms
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.system.arrays import Complexes, Floats

OVERSTATED = 1.25
"""Each new try at discs takes the models' errors as this much larger than the last one did."""
TRIES, TRIES_WITH_ERRORS = 6, 9
TRIES_AS_TESTED = 2
"""These come first, and take the errors as the test does. That is quick where they are small."""
ADDED_POINTS = 12
"""Each try adds this many of the points that the last discs held worst."""


def fit_discs(
    samples: Sequence[Sample],
    points: Sequence[Complexes],
    errors: Floats,
    impedance: Complexes,
    centre: Complexes,
    *,
    diagonal: bool,
    loads: LoadEffect | None = None,
) -> Discs | None:
    """Discs first for the corners, then with the points that they miss. None if none pass.

    Each converter has `points` [entry, control], an error, and a row of `centre`.
    """
    clouds = [
        (sample.turns[:, None] * own.T - middle)
        for sample, own, middle in zip(samples, points, centre, strict=True)
    ]
    entries = centre.shape[1]
    corners = [
        cloud[: len(window_edges(sample.region.va_degree)), sample.corners].reshape(-1, entries)
        for sample, cloud in zip(samples, clouds, strict=True)
    ]

    def needs_of(discs: Discs) -> list[Floats]:
        return [
            norms(discs.delta(k, points[k], sample.turns, centre[k])).ravel()
            + errors[k] * discs.error_gain[k]
            for k, sample in enumerate(samples)
        ]

    def with_missed(
        chosen: list[Complexes], discs: Discs, factor: float, as_tested: bool
    ) -> list[Complexes]:
        wider = []
        for k, (cloud, need) in enumerate(zip(clouds, needs_of(discs), strict=True)):
            missed = cloud.reshape(-1, entries)[np.argsort(need)[-ADDED_POINTS:]]
            if errors[k]:
                missed += errors[k] * factor * discs.worst_errors(k, missed, as_tested=as_tested)
            wider.append(np.vstack([chosen[k], missed]))
        return wider

    def holding(wanted: list[Complexes]) -> Discs | None:
        most = max(map(len, wanted))
        deviations = np.array([np.resize(own, (most, 2, entries // 2)) for own in wanted])
        middles = centre.reshape(len(centre), 2, -1)
        return find_discs(deviations, impedance, middles, diagonal=diagonal, loads=loads)

    def passes(discs: Discs) -> bool:
        norm = grid_norms(discs.grid_forms(impedance[None], centre[None], loads))[0]
        return bool(max(need.max() for need in needs_of(discs)) * norm < PASS)

    first = holding(corners)
    if first is None or passes(first):
        return first
    rounds = [(True, TRIES_AS_TESTED), (False, TRIES_WITH_ERRORS - 1)]
    for as_tested, tries in rounds if errors.any() else [(False, TRIES - 1)]:
        chosen, last = corners, first
        for attempt in range(tries):
            chosen = with_missed(chosen, last, OVERSTATED**attempt, as_tested)
            if (discs := holding(chosen)) is None:
                break
            if passes(last := discs):
                return discs
    return None
