"""The eigenvalue guide: linear estimates of where regions could be certified.

It need not be sound, since only a certificate is ever believed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from srgopt.certification.region import Region
from srgopt.certification.sited.regions import centre_of, seed_regions
from srgopt.dynamics.modal.modes import estimate_modes, find_modes, sensitivities
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.point import VA, VM

WATCHED_PER_S = 2.5
"""Modes this near the line are always followed, and so are the rightmost few."""
FEWEST, MOST = 3, 40
FOLLOWED = 4
"""How many modes are computed again at their own worst corner."""
TYPICAL_ROOM = np.array([0.01, 0.003, 0.25])
"""The unit of caution, in current, voltage and angle."""


@dataclass(frozen=True, eq=False)
class ModeCut:
    """One mode at the worst corner of the regions round some coordinates, and its slopes."""

    network: int
    omega: float
    excess: float
    """How far right of the line it is, in 1/s."""
    unit: float
    """What typical clearances would add to that: the unit in which caution is measured."""
    slopes: Floats
    """[state, converter, coordinate]."""
    origin: Floats

    def at(self, states: Floats) -> float:
        """The excess that the slopes predict for other coordinates."""
        return self.excess + float(np.sum(self.slopes * (states - self.origin)))


def risks(
    models: Sequence[SmallSignalModel], states: Floats, *, windows: bool, exact: bool = False
) -> list[ModeCut]:
    """The modes that could keep coordinates [state, converter, 4] from being certified.

    With `exact`, they are picked from all the system's modes and not from a quick estimate.
    """
    regions = seed_regions(models[0], states, windows=windows)
    middle = centre_of(states, regions)
    # Converters that line up reinforce each other, so that is about the worst of all angles.
    centres = [middle] if windows else [middle, middle * [1, 1, 1, 0]]
    found = []
    for network, model in enumerate(models):
        for centre in centres:
            if exact:
                guesses = find_modes(model, centre).values
            else:
                guesses = estimate_modes(model, model.linearise(centre), rough=True)
            watched = np.sum(guesses.real > -model.decay - WATCHED_PER_S)
            values, slopes = sensitivities(model, centre, guesses[: np.clip(watched, FEWEST, MOST)])
            found += _at_corners(model, network, regions, states, centre, values, slopes)
    if not windows:
        found = [replace(risk, slopes=risk.slopes * [1, 1, 1, 0]) for risk in found]
    return found


def _at_corners(
    model: SmallSignalModel,
    network: int,
    regions: Sequence[Region],
    states: Floats,
    centre: Floats,
    values: Complexes,
    slopes: Complexes,
) -> list[ModeCut]:
    corners = np.array([_worst_corner(regions, centre, own.real) for own in slopes])
    values = values + np.sum(slopes * (corners - centre), axis=(1, 2))
    for j in np.argsort(-values.real)[:FOLLOWED]:
        if values[j].real > -model.decay - WATCHED_PER_S:
            values[j : j + 1], slopes[j : j + 1] = sensitivities(
                model, corners[j], values[j : j + 1]
            )
    found = []
    for value, own in zip(values, slopes.real, strict=True):
        sizes = np.column_stack([np.hypot(*own[:, :VM].T), np.abs(own[:, VM:])])
        found.append(
            ModeCut(
                network,
                abs(value.imag),
                value.real + model.decay,
                float(np.sum(sizes * TYPICAL_ROOM)),
                _on_worst_states(own, states),
                states,
            )
        )
    return found


def _worst_corner(regions: Sequence[Region], centre: Floats, slopes: Floats) -> Floats:
    corner = centre.copy()
    for row, region, own in zip(corner, regions, slopes, strict=True):
        vertices = region.polygons[0].vertices
        row[:VM] = vertices[np.argmax(vertices @ own[:VM])]
        row[VM] = region.vm_pu[int(own[VM] > 0)]
        if region.va_degree is not None:
            row[VA] = region.va_degree[int(own[VA] > 0)]
    return corner


def _on_worst_states(slopes: Floats, states: Floats) -> Floats:
    """Each slope, put on the state (intact or after an outage) that sets that side of a region."""
    scores = states * slopes
    scores[..., :VM] = scores[..., :VM].sum(axis=2, keepdims=True)
    return np.where(np.arange(len(states))[:, None, None] == scores.argmax(axis=0), slopes, 0.0)
