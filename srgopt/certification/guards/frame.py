"""The network in a frame that turns with each free island, and the count of modes in that frame.

Write the ports' voltages as u + jV·φ and their currents as i + jI·φ, where the frame's speed is
s·φ = κ·θ, and θ is the island's mean angle as the currents i would set it. At a power flow this
only changes variables. It multiplies det(I + Z·Y) by 1 + κ/s, which cancels the free angle's zero.
κ falls to 0 at the frequency `top`, where the determinant joins the plain one.
"""

from collections.abc import Sequence

import numpy as np

from srgopt.certification.guards.turning import BorderedCentre
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.dynamics.sweep import FINEST, PoleOnLineError, resolve
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.point import I_D, I_Q, VA, VM

RATE = 2.0
"""κ is this many times the distance from `top`. Any positive value is valid."""
BESIDE_LOADS, WITHOUT_LOADS = 0.25, 1e-3
"""The weight of θ in the bound on the disturbances: as a share of the loads' own, or else."""
LONGEST_TURN = np.pi / 4
"""Of a determinant's phase between two frequencies, for the count to follow it."""
NO_GROUND = "an island has no load, so nothing sets its voltage while its plants are taken out"


def current_ranges(regions: Sequence[Region], anchor: Floats) -> Floats:
    """For each port: how far its current can be from the anchor's, and how large it can be."""
    ranges = []
    for region, row in zip(regions, anchor, strict=True):
        corners = np.vstack([polygon.vertices for polygon in region.polygons])
        most, moved = (np.hypot(*x.T).max() for x in (corners, corners - row[:VM]))
        turn = np.radians(np.abs(np.subtract(region.va_degree or (-180, 180), row[VA])).max())
        ranges.append((moved + most * turn, most))
    return np.array(ranges).T


class TurningFrame:
    """One network, as the map from the currents to each port's three inputs."""

    def __init__(
        self, model: SmallSignalModel, regions: Sequence[Region], anchor: Floats, top: float
    ) -> None:
        self._model, self._grid, self._anchor, self._top = model, model.grid, anchor, top
        self._members = model.free_ports * np.sqrt(model.ratings_pu)[:, None]
        turn = np.asarray(np.exp(1j * np.radians(anchor[:, VA])))
        scaled = np.repeat(self._members, 2, axis=0)
        try:
            self._steady = self._grid.sequence_impedance(np.zeros(1, dtype=complex))[0]
        except RuntimeError:
            raise NotCertifiedError(NO_GROUND) from None
        across = _turned(turn / anchor[:, VM]).conj() * scaled.T
        self._angles = across / np.sum(self._members**2, axis=0)[:, None] @ self._steady
        self._currents = _turned((anchor[:, I_D] + 1j * anchor[:, I_Q]) * turn)[:, None] * scaled
        self._ranges = np.sqrt(current_ranges(regions, anchor) ** 2 @ (self._members**2).sum(1))
        self._square = self._angles.conj().T @ self._angles
        loads = self._grid.load_effect(np.zeros(1, dtype=complex))
        self._weight = WITHOUT_LOADS
        if loads is not None and self._square.any():
            self._weight = BESIDE_LOADS * np.trace(loads.gram[0]).real / np.trace(self._square).real

    def _rate(self, s: Complexes) -> Floats:
        return RATE * (self._top - s.imag)

    def _change(self, s: Complexes) -> Complexes:
        return (self._grid.sequence_impedance(s) - self._steady) / s[:, None, None]

    def impedance(self, s: Complexes) -> Complexes:
        """[frequency, 3n, 2n]. The network's own reactances follow the frame's speed too."""
        speeds, count = self._rate(s)[:, None, None] * self._angles, len(self._members)
        voltages = self._grid.sequence_impedance(s) + self._change(s) @ self._currents @ speeds
        parts = voltages.reshape(len(s), count, 2, -1), (self._members @ speeds)[:, :, None]
        return np.concatenate(parts, axis=2).reshape(len(s), 3 * count, -1)

    def disturbances(self, s: Complexes) -> LoadEffect | None:
        """The loads' effect, and what other currents and loads than the anchor's add to the term
        in the frame's speed. A phasor network has no such term."""
        loads, count = self._grid.load_effect(s), len(self._members)
        size = self._ranges[0] * np.linalg.norm(self._change(s), axis=(1, 2))
        if size.any():
            none = np.zeros((len(s), 2 * count, 2 * count), dtype=complex)
            root, gram = (loads.root, loads.gram) if loads else (none, none)
            if self._grid.varying_loads:
                size += self._ranges[1] * self._grid.varying_loads.drift(s)
            square = (size**2 * (self._rate(s) ** 2 + 1) / self._weight)[:, None, None]
            square = root @ root.conj().swapaxes(1, 2) + square * np.eye(2 * count)
            known = np.isfinite(square).all(axis=(1, 2), keepdims=True)
            root = np.linalg.cholesky(np.where(known, square, np.eye(2 * count))).astype(complex)
            loads = LoadEffect(root, np.where(known, gram + self._weight * self._square, np.nan))
        if loads is None:
            return None
        rows = np.pad(loads.root.reshape(len(s), count, 2, -1), ((0, 0), (0, 0), (0, 1), (0, 0)))
        return LoadEffect(rows.reshape(len(s), 3 * count, -1), loads.gram)

    def modes_past_boundary(self, centre: BorderedCentre, omega: Floats) -> int | None:
        """How many there are at the anchor, in this frame. None if one is on the boundary.

        They are the plain loop's, less the turns of the two determinants' ratio. The anchor need
        not be a power flow, so the plain loop's eigenvalue near 0 may be on either side.
        """
        matrices, boundary = self._model.linearise(self._anchor), self._model.boundary
        values = self._model.loop(matrices).whole(matrices).eigenvalues()

        def phases(omega: Floats) -> Complexes:
            s, count = boundary.at(omega), len(matrices)
            blocks = centre.at(s).reshape(len(s), count, 2, 3)
            turning = blocks @ self.impedance(s).reshape(len(s), count, 3, -1)
            plain = blocks[..., :2] @ self._grid.sequence_impedance(s).reshape(len(s), count, 2, -1)
            loops = np.array([turning, plain]).reshape(2, len(s), 2 * count, -1)
            return np.asarray(np.divide(*np.linalg.slogdet(np.eye(2 * count) + loops)[0]))

        try:
            omega = resolve(omega, boundary, values)
        except PoleOnLineError:
            return None
        while True:
            found = phases(omega)
            steps = np.angle(found[1:] / found[:-1])
            if not (long := ~(np.abs(steps) < LONGEST_TURN)).any():
                return int(np.sum(boundary.excess(values) > 0)) - round(steps.sum() / np.pi)
            if np.abs(np.diff(boundary.at(omega)))[long].min() < FINEST:
                return None
            omega = np.union1d(omega, (omega[1:] + omega[:-1])[long] / 2)


def _turned(phasors: Complexes) -> Complexes:
    """j times each phasor, as one vector in the sequence frame."""
    return np.column_stack([1j * phasors, -1j * phasors.conj()]).ravel() / np.sqrt(2)
