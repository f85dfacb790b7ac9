"""The turns of a matrix's determinant about the origin, along a band of frequencies."""

from collections.abc import Callable

import numpy as np

from srgopt.system.arrays import Bools, Complexes, Floats

LONGEST_STEP = 0.3
"""How far the matrix may change between two points of its curve, as a share of itself."""
REFINEMENTS, MOST_POINTS = 30, 1_000_000
"""Steps are halved no more often than this, and to no more points."""
LOW_END_DEGREE, HIGH_END_DEGREE = 45.0, 120.0
"""How far the determinant may be from the real axis at the first frequency, and an eigenvalue
from the positive real axis at the last, for the curve to be closed without more data."""


def follow(
    matrix: Callable[[Floats], Complexes], hz: Floats, pole: float = -1.0
) -> tuple[Floats, Floats, Bools]:
    """Finer frequencies, the determinant's turn in each step, and the steps that stay too long.

    Each eigenvalue of a step's ratio turns by itself, so equal ports cannot hide a whole turn.
    `pole` is a frequency at which the determinant has a simple pole, if there is one.
    """
    for attempt in range(REFINEMENTS, -1, -1):
        hz = hz[np.abs(hz / pole - 1) > 1e-8]
        values = matrix(hz)
        ratios = np.linalg.eigvals(np.linalg.pinv(values[:-1]) @ values[1:])
        turns = np.angle(ratios).sum(axis=1)
        long = np.abs(ratios - 1).max(axis=1) > LONGEST_STEP
        for k in np.flatnonzero((hz[:-1] < pole) & (hz[1:] > pole)):
            # The path passes right of the capacitor's pole, which is half a turn clockwise.
            turn = np.angle(-ratios[k].prod())
            turns[k], long[k] = turn - np.pi, abs(turn) > LONGEST_STEP
        if not long.any() or not attempt or len(hz) > MOST_POINTS:
            break
        hz = np.union1d(hz, (hz[1:] + hz[:-1])[long] / 2)
    return hz, turns, long


def first_turn(matrix: Complexes) -> float | None:
    """The determinant's turn from 0 Hz, where the matrix is real. None if it has gone far."""
    if len(matrix) == 2:
        angles = np.angle(np.linalg.det(matrix)[None] ** 2) / 2
    else:
        angles = np.angle(np.linalg.eigvals(np.linalg.pinv(matrix.real) @ matrix))
    return float(angles.sum()) if np.abs(angles).max() <= np.radians(LOW_END_DEGREE) else None
