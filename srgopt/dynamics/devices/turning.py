"""How a plant turns with its bus."""

import numpy as np

from srgopt.system.arrays import Floats

TURNS = 1e-6
"""A plant turns with its bus if its linear model says so to this share of each equation's terms.
The central differences are good to about 1e-9, and a plant tied to the frame misses by about 1."""


def plant_turn(matrix: Floats, voltage: complex, current: complex) -> Floats | None:
    """How a plant's states change as its bus turns by one radian, or None if it does not follow.

    `matrix` is its [[A, B], [C, D]], and `current` is injected.
    """
    turned_voltage = np.array([-voltage.imag, voltage.real])
    wanted = -matrix[:, -2:] @ turned_voltage
    wanted[-2:] += current.imag, -current.real
    size = np.maximum(np.abs(matrix).sum(axis=1), np.finfo(float).tiny)
    scaled, wanted = matrix[:, :-2] / size[:, None], wanted / size
    turn = np.linalg.lstsq(scaled, wanted, rcond=TURNS / 100)[0]
    return turn if np.abs(scaled @ turn - wanted).max() < TURNS else None
