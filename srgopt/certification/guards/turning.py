"""A port in a frame that turns with its island: the 2x3 block [Y, G].

The third input is the frame's speed. With the bus voltage V and the injected current I,
G = (Y·jV + jI)/s. It is finite at s = 0, since a plant that turns with its bus turns its current.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.sample import Sample, window_edges
from srgopt.certification.guards.sensitivity import BY_ANGLE
from srgopt.certification.refusal import NotCertifiedError
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.devices.turning import plant_turn
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.point import I_D, I_Q, VA, VM

TURNS_OF_ENTRY = np.array([0, 2, 1, -2, 0, -1])
"""Turning a bus by an angle multiplies each entry of [Y, G] by exp(j * this * angle)."""


def bordered(admittance: Complexes, setpoints: Floats, s: Complexes) -> Complexes:
    """[Y, G] as [frequency, entry, setpoint], from Y in that form, at bus angle 0."""
    y, current = admittance.reshape(len(s), 2, 2, -1), setpoints[:, I_D] + 1j * setpoints[:, I_Q]
    turned = (y[:, :, 0] - y[:, :, 1]) * setpoints[:, VM] + [current, -current.conj()]
    border = 1j / np.sqrt(2) * turned / s[:, None, None]
    return np.concatenate([y, border[:, :, None]], axis=2).reshape(len(s), 6, -1)


def bordered_error(whole: Floats, by_angle: Floats, vm_pu: float, s: Complexes) -> Floats:
    """A bound on the error of [Y, G], given those of Y and of its answer to v_q."""
    return np.asarray(np.hypot(whole, by_angle * vm_pu / np.abs(s)))


def bordered_turns(degrees: Floats) -> Complexes:
    """Factors [turn, entry] that take [Y, G] to these bus angles."""
    return np.asarray(np.exp(1j * np.outer(np.radians(degrees), TURNS_OF_ENTRY)))


def _hull_of_turns(edges: Floats) -> Complexes:
    """Factors whose hull holds those of every angle between these. The edges come first.

    Along an arc exp(j*angle) = p/conj(p), with p linear in a parameter. So all the factors
    together are a rational quartic with positive weights, which its control points hold.
    """
    turns, halves = [bordered_turns(edges)], np.exp(0.5j * np.radians(edges))
    for p in np.column_stack([halves[:-1], halves[1:]]):
        powers = np.array(
            [reduce(np.convolve, [p] * (2 + k) + [p.conj()] * (2 - k)) for k in TURNS_OF_ENTRY]
        )
        turns.append((powers / powers[0].real).T[1:-1])
    return np.vstack(turns)


class BorderedSample(Sample):
    """The control points of [Y, G], on the mesh of a plain sample."""

    def __init__(self, plain: Sample) -> None:
        vars(self).update(vars(plain))
        self.turns = _hull_of_turns(window_edges(plain.region.va_degree))

    def _values(self, s: Complexes) -> Complexes:
        return bordered(super()._values(s), self.setpoints, s)

    def allowance(self, s: Complexes) -> Floats:
        by_angle = self._allowance(s).max(axis=1) + self.between(s, BY_ANGLE)
        return bordered_error(super().allowance(s), by_angle, self.region.vm_pu[1], s)


class BorderedCentre(Centre):
    """Each port's [Y, G] at the anchor."""

    def __init__(self, devices: Sequence[Device], anchor: Floats) -> None:
        super().__init__(devices, anchor, diagonal=False)
        self._anchor, self._factors = anchor, bordered_turns(anchor[:, VA])

    def _values(self, s: Complexes) -> Complexes:
        return bordered(super()._values(s).swapaxes(1, 2), self._anchor, s).swapaxes(1, 2)


def check_turning(name: str, sample: Sample) -> None:
    """Refuse a plant that is tied to the frame anywhere: its island's zero would be a real mode."""
    points = sample.setpoints
    for matrix, (i_d, i_q, vm) in zip(
        sample.device.state_space(points).matrix, points, strict=True
    ):
        if plant_turn(matrix, vm + 0j, i_d + 1j * i_q) is None:
            raise NotCertifiedError(f"{name} turns with its bus in only a part of its region")
