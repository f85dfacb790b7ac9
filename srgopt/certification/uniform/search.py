"""The boundary covered with circles: one for each cell and network, shared by all converters."""

import numpy as np

from srgopt.certification.guards.infinity import ANGLES, ON_AXIS, FarCircle
from srgopt.certification.guards.sample import Sample
from srgopt.certification.guards.search import SeparationSearch
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.discs import PASS
from srgopt.certification.sited.forms import grid_side
from srgopt.certification.uniform.circles import (
    Circle,
    best_circle,
    converter_moments,
    grid_moments,
    hull_moments,
    separating_circles,
)
from srgopt.dynamics.sweep import cell_maximum, controls
from srgopt.system.arrays import Bools, Complexes, Floats


class CircleSearch(SeparationSearch[Circle]):
    """The search of the `uniform` method.

    The outside of a circle is not convex in Y, so the guards between setpoints and between
    frequencies act on the moments, in which the test is convex for either side.
    """

    method = "uniform"
    failure = "no circle separates the converters from the network"

    def grid_norm(
        self, grid: int, discs: Circle, start: int, stop: int, scales: Floats | None = None
    ) -> Floats:
        parts, ports = [], self.grids[grid].descriptor.b.shape[1]
        for omega, s in self._nodes(start, stop, 4 * ports**2):
            moments = grid_moments(self.grids[grid].sequence_impedance(s))
            parts.append(grid_side(omega, discs.grid_forms(moments)))
        return np.concatenate(parts)

    def converter_scale(self, discs: Circle, start: int, stop: int) -> Floats:
        worst = np.zeros(stop - start)
        for sample in dict.fromkeys(self.samples):
            parts = [
                _scale(discs, omega, _moments(sample, s), sample.allowance(s))
                for omega, s in self._nodes(start, stop, sample.size)
            ]
            worst = np.maximum(worst, np.concatenate(parts))
        return worst

    def separates_far(self, circle: FarCircle, impedance: Complexes) -> bool:
        """Discs serve unless the converters lie round the network, outside of its circle."""
        if circle.discs_separate(impedance):
            return True
        own = [
            _moments(x, circle.s, k) for x, k in zip(circle.samples, circle.factors.T, strict=True)
        ]
        grid, moments = grid_moments(impedance), np.concatenate(own, axis=-1)
        errors = circle.errors.max(axis=1)
        spread = np.full(moments.shape[-1], errors[ON_AXIS])
        if (found := best_circle(moments[:, :, ON_AXIS], spread, grid[ON_AXIS])) is None:
            return False
        scale = _scale(found[0], ANGLES, moments, errors)
        norm = grid_side(ANGLES, found[0].grid_forms(grid))
        return bool(np.isfinite([scale, norm]).all() and np.all(scale * norm < PASS))

    def overlaps(self, grid: int, omega: Floats) -> Bools:
        """At which of these frequencies no circle exists, even without the models' errors."""
        sides = (self._sides(grid, each) for each in omega)
        return np.array([not separating_circles(ours, theirs) for ours, _, theirs in sides])

    def _find(self, grid: int, omega: float) -> Circle:
        found = best_circle(*self._sides(grid, omega))
        if found is None or not found[1] < PASS:
            raise NotCertifiedError(self.failure, omega, grid)
        return found[0]

    def _sides(self, grid: int, omega: float) -> tuple[Floats, Floats, Complexes]:
        """At one frequency: all the converters' moments, their errors, and the grid's moments."""
        s, samples = self.boundary.at([omega]), dict.fromkeys(self.samples)
        moments = [_moments(sample, s)[:, :, 0] for sample in samples]
        errors = [sample.allowance(s)[0] for sample in samples]
        return (
            np.concatenate(moments, axis=-1),
            np.repeat(errors, [own.shape[-1] for own in moments]),
            grid_moments(self.grids[grid].sequence_impedance(s))[0],
        )


def _scale(circle: Circle, nodes: Floats, moments: Floats, error: Floats) -> Floats:
    """For each cell, the scale at which the circle holds `_moments` and their error."""
    between = controls(nodes, np.moveaxis(moments, 2, 0))
    ends = circle.gains(moments[:, :, 1:-1])
    inner = circle.gains(np.moveaxis(between, (2, 3), (0, 1)))
    scale = cell_maximum(ends[0].max(axis=-1), inner[0].max(axis=-1))
    least = -cell_maximum(-ends[1].min(axis=-1), -inner[1].min(axis=-1))
    return circle.with_error(scale, least, np.maximum(error[1:-2], error[2:-1]))


def _moments(sample: Sample, s: Complexes, factors: Complexes | None = None) -> Floats:
    """Control points whose hull answers for the region, as [moment, part, frequency, control].

    `factors` multiply the admittance at each s.
    """

    def scaled(admittance: Complexes) -> Complexes:
        return admittance if factors is None else admittance * factors[:, None, None]

    if not sample.smooth:
        return hull_moments(scaled(sample.at(s)))
    return sample.controls_of(lambda admittance: converter_moments(scaled(admittance)), s)
