"""Discs that hold whole samples at one frequency. They are only proposed here."""

from collections.abc import Sequence

import numpy as np

from srgopt.certification.guards.sample import Sample
from srgopt.certification.sited.barrier import find_discs
from srgopt.certification.sited.discs import PASS, Discs, grid_norms, norms
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.system.arrays import Complexes, Floats, Ints

OVERSTATED = 1.25
"""Each new try at discs takes the models' errors as this much larger than the last one did."""
TRIES, TRIES_WITH_ERRORS = 6, 9
ADDED_POINTS = 10
"""Each try adds this many of the points that the last discs held worst, twice: over all, and
from each of so many parts, since the worst of all are often neighbours."""


def fit_discs(
    samples: Sequence[Sample],
    points: Sequence[Complexes],
    errors: Floats,
    impedance: Complexes,
    centre: Complexes,
    *,
    diagonal: bool,
    loads: LoadEffect | None = None,
    near: Discs | None = None,
) -> Discs | None:
    """Discs first for the corners, then with the points that they miss. None if none pass.

    Each converter has `points` [entry, control], an error, and a row of `centre`. The points that
    the discs `near` hold worst are taken from the start.
    """
    clouds = [
        (sample.turns[:, None] * own.T - middle)
        for sample, own, middle in zip(samples, points, centre, strict=True)
    ]
    chosen = [
        cloud[: len(cloud) // 2 + 1, sample.corners].reshape(-1, 4)
        for sample, cloud in zip(samples, clouds, strict=True)
    ]

    def needs_of(discs: Discs) -> list[Floats]:
        return [
            norms(discs.delta(k, points[k], sample.turns, centre[k]))
            + errors[k] * discs.error_gain[k]
            for k, sample in enumerate(samples)
        ]

    def add_missed(discs: Discs, needs: list[Floats], overstated: float) -> None:
        for k, (cloud, need) in enumerate(zip(clouds, needs, strict=True)):
            missed = cloud.transpose(1, 0, 2).reshape(-1, 4)[_worst(need.T.ravel())]
            if errors[k]:
                missed += errors[k] * overstated * discs.worst_errors(k, missed)
            chosen[k] = np.vstack([chosen[k], missed])

    if near is not None:
        add_missed(near, needs_of(near), 1.0)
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
        needs = needs_of(discs)
        worst = max(need.max() for need in needs)
        if worst * grid_norms(discs.grid_forms(impedance[None], centre[None], loads))[0] < PASS:
            return discs
        add_missed(discs, needs, OVERSTATED**attempt)
    return None


def _worst(needs: Floats) -> Ints:
    """The places of the largest needs, and of the largest in each part."""
    width = -(-len(needs) // ADDED_POINTS)
    parts = np.arange(ADDED_POINTS * width).reshape(-1, width) % len(needs)
    local = parts[range(ADDED_POINTS), needs[parts].argmax(axis=1)]
    return np.union1d(local, np.argsort(needs)[-ADDED_POINTS:])
