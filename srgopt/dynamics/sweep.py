"""Frequency grids along the line Re s = -decay that are too fine for any pole to hide in."""

import numpy as np
from scipy.spatial import KDTree

from srgopt.dynamics.grid import Grid
from srgopt.system.arrays import Complexes, Floats

STEP = 0.3
"""The widest cell, as a share of its distance to the nearest pole."""
FINEST = 1e-5
"""The narrowest cell, in rad/s."""


class PoleOnLineError(Exception):
    """A pole is so near the line that no grid resolves it."""

    def __init__(self, omega: float) -> None:
        super().__init__(omega)
        self.omega = omega


def resolve(omega: Floats, decay: float, poles: Complexes, widest: float = np.inf) -> Floats:
    """Halve the cells between these nodes until each is narrow beside its nearest pole."""
    poles = poles.ravel()
    tree = KDTree(np.column_stack([poles.real + decay, np.abs(poles.imag)]))
    while True:
        middle, width = (omega[1:] + omega[:-1]) / 2, np.diff(omega)
        distance = tree.query(np.column_stack([np.zeros_like(middle), middle]))[0]
        wide = width > np.minimum(STEP * distance, widest)
        if not wide.any():
            return omega
        if width[wide].min() < FINEST:
            raise PoleOnLineError(float(middle[wide][width[wide].argmin()]))
        omega = np.union1d(omega, middle[wide])


def resolve_grid(omega: Floats, decay: float, grid: Grid) -> Floats:
    """Refine the nodes for the network's poles, or for the nearest that they could be."""
    distance = grid.pole_distance(decay)
    if distance is None:
        return resolve(omega, decay, grid.poles)
    return resolve(omega, decay, np.zeros(0, dtype=complex), widest=2 * STEP * distance)


def passivity(admittance: Complexes, omega: Floats, decay: float, omega0: float) -> Complexes:
    """The Hermitian part of M Y, for Y as [..., entry, frequency] in the sequence frame.

    With M = 1 - j*decay/w at each sequence's stationary frequency w, that of M Y_grid is never
    negative if `Grid.ringing_decay` is at least `decay`. So wherever it is positive for every
    converter, no mode lies on the line, whatever the network and the angles.
    """
    first = (1 - 1j * decay / (omega + omega0)) * admittance[..., :2, :]
    second = (1 - 1j * decay / (omega - omega0)) * admittance[..., 2:, :]
    cross = (first[..., 1, :] + second[..., 0, :].conj()) / 2
    return np.stack([first[..., 0, :].real, cross, cross.conj(), second[..., 1, :].real], axis=-2)


def lowest_eigenvalue(hermitian: Complexes) -> Floats:
    """Of 2x2 Hermitian matrices given as [..., entry, frequency]."""
    a, b, d = hermitian[..., 0, :].real, hermitian[..., 1, :], hermitian[..., 3, :].real
    return (a + d) / 2 - np.hypot((a - d) / 2, np.abs(b))
