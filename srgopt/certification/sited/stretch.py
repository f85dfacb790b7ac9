"""Stretching small regions where the modes allow, so that their discs leave room to grow."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from srgopt.certification.capability import UNKNOWN, bounds
from srgopt.certification.region import Region
from srgopt.dynamics.modal.modes import find_modes, sensitivities
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from srgopt.system.arrays import Floats
from srgopt.system.point import VA, VM

DIRECTIONS = 12
MODES = 12
SPENT = 0.4
"""Of a mode's distance from the boundary, what all the converters' stretches may use up."""
CURVATURE = 0.3
"""A move is charged this share of its largest effect on a mode, whatever its direction."""


class Stretch:
    """How far each seed can reach in each direction, by the slopes of the worst modes."""

    def __init__(
        self, models: Sequence[SmallSignalModel], seeds: Sequence[Region], anchor: Floats
    ) -> None:
        self._model = models[0]
        angles = 2 * np.pi * np.arange(DIRECTIONS) / DIRECTIONS
        self._rays = np.column_stack([np.cos(angles), np.sin(angles)])
        self._lengths = np.full((len(seeds), DIRECTIONS), np.inf)
        for model in models:
            guesses = model.boundary.worst_first(find_modes(model, anchor, quick=True).values)[
                :MODES
            ]
            values, slopes = sensitivities(model, anchor, guesses)
            excesses = model.boundary.excess(values)
            rises = model.boundary.excess_slopes(values, slopes)
            for excess, own, rise in zip(excesses, slopes, rises, strict=True):
                used = sum(map(_rise, seeds, anchor, rise))
                budget = SPENT * max(-excess - used, 0) / len(seeds)
                charge = CURVATURE * np.linalg.norm(own[:, :VM], axis=1, keepdims=True)
                rates = rise[:, :VM] @ self._rays.T + charge
                allowed = np.where(rates > 0, budget / np.maximum(rates, 1e-12), np.inf)
                self._lengths = np.minimum(self._lengths, allowed)

    def __call__(self, reach_pu: float, seeds: Sequence[Region]) -> list[Region]:
        """The seeds, stretched by no more than this."""
        regions = []
        for k, seed in enumerate(seeds):
            corners = seed.polygons[0].vertices
            tips = corners[np.argmax(corners @ self._rays.T, axis=0)]
            tips = tips + np.minimum(self._lengths[k], reach_pu)[:, None] * self._rays
            hull = Polygon.hull(np.vstack([corners, tips]), UNKNOWN)
            polygon = hull.intersect(bounds(self._model, k, seed.vm_pu, seed=seed))
            regions.append(seed if polygon is None else replace(seed, polygons=(polygon,)))
        return regions


def _rise(seed: Region, anchor: Floats, slopes: Floats) -> float:
    """The most that a converter adds to a mode's real part within its seed."""
    rise = np.max((seed.polygons[0].vertices - anchor[:VM]) @ slopes[:VM])
    for axis, band in ((VM, seed.vm_pu), (VA, seed.va_degree)):
        if band is not None:
            rise += np.max((np.array(band) - anchor[axis]) * slopes[axis])
    return float(rise)
