"""Discs that hold whole samples at one frequency. They are only proposed here."""

from collections.abc import Sequence

import numpy as np

from srgopt.certification.guards.sample import Sample
from srgopt.certification.sited.barrier import find_discs
from srgopt.certification.sited.discs import PASS, Discs, grid_norms, norms
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.system.arrays import Complexes, Floats

OVERSTATED = 1.25
"""Each new try at discs takes the models' errors as this much larger than the last one did."""
TRIES, TRIES_WITH_ERRORS = 6, 9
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
    chosen = [
        cloud[: len(cloud) // 2 + 1, sample.corners].reshape(-1, 4)
        for sample, cloud in zip(samples, clouds, strict=True)
    ]
    for attempt in range(TRIES_WITH_ERRORS if errors.any() else TRIES):
        most = max(map(len, chosen))
        deviations = np.array([np.resize(own, (most, 4)) for own in chosen])
        discs = find_discs(
            deviations.reshape(len(chosen), -1, 2, 2),
            impedance,
            centre.reshape(-1, 2, 2),
            diagonal=diagonal,
            loads=loads,
        )
        if discs is None:
            break
        needs = [
            norms(discs.delta(k, points[k], sample.turns, centre[k])).ravel()
            + errors[k] * discs.error_gain[k]
            for k, sample in enumerate(samples)
        ]
        worst = max(need.max() for need in needs)
        if worst * grid_norms(discs.grid_forms(impedance[None], centre[None], loads))[0] < PASS:
            return discs
        for k, (cloud, need) in enumerate(zip(clouds, needs, strict=True)):
            missed = cloud.reshape(-1, 4)[np.argsort(need)[-ADDED_POINTS:]]
            if errors[k]:
                missed += errors[k] * OVERSTATED**attempt * discs.worst_errors(k, missed)
            chosen[k] = np.vstack([chosen[k], missed])
    return None
