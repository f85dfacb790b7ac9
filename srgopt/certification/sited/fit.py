"""Discs that hold whole samples at one frequency. They are only proposed here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from srgopt.certification.guards.sample import Sample, window_edges
from srgopt.certification.sited.balance import balanced_discs
from srgopt.certification.sited.barrier import find_discs, improved_discs
from srgopt.certification.sited.discs import PASS, Discs, norms
from srgopt.certification.sited.forms import norm_bound
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.system.arrays import Complexes, Floats

OVERSTATED = 1.25
"""Each new try at discs takes the models' errors as this much larger than the last one did."""
TRIES, TRIES_WITH_ERRORS = 6, 9
TRIES_AS_TESTED = 2
"""These come first, and take the errors as the test does. That is quick where they are small."""
ADDED_POINTS = 12
"""Each try adds this many of the points that the last discs held worst."""
AMPLE = 0.8
"""Balanced discs whose two norms have a smaller product than this are not worth improving."""


@dataclass(frozen=True, eq=False)
class DiscFit:
    """The search for discs at one frequency.

    Each converter has `points` [entry, control], an error, and a row of `centre`.
    """

    samples: Sequence[Sample]
    points: Sequence[Complexes]
    errors: Floats
    impedance: Complexes
    centre: Complexes
    diagonal: bool
    loads: LoadEffect | None

    @cached_property
    def _clouds(self) -> list[Complexes]:
        rows = zip(self.samples, self.points, self.centre, strict=True)
        return [sample.turns[:, None] * own.T - middle for sample, own, middle in rows]

    @cached_property
    def _corners(self) -> list[Complexes]:
        return [
            cloud[: len(window_edges(x.region.va_degree)), x.corners].reshape(-1, cloud.shape[-1])
            for x, cloud in zip(self.samples, self._clouds, strict=True)
        ]

    def balanced(self) -> tuple[Discs | None, float]:
        """Discs by balancing alone, and the product of their two norms."""
        blocks = self._stacked(self._corners), self.errors, self.impedance, self._middles
        discs = balanced_discs(*blocks, diagonal=self.diagonal, loads=self.loads)
        if discs is None:
            return None, np.inf
        sizes = np.sqrt([max(need.max(), 1.0) for need in self._needs(discs)])[:, None, None]
        discs = replace(discs, left=discs.left * sizes, right=discs.right * sizes)
        return discs, self._product(discs)

    def from_balanced(self) -> Discs | None:
        """Balanced discs where they leave ample room, and else the best that those lead to."""
        near, product = self.balanced()
        if product < AMPLE:
            return near
        return self.best(near) or (near if product < PASS else None)

    def best(self, near: Discs | None = None) -> Discs | None:
        """By the barrier, in the coordinates of any balanced discs that are `near`.

        First for the corners, then with the points that they miss. None if none pass.
        """
        find = find_discs if near is None else partial(improved_discs, near)

        def holding(wanted: list[Complexes]) -> Discs | None:
            blocks = self._stacked(wanted), self.impedance, self._middles
            return find(*blocks, diagonal=self.diagonal, loads=self.loads)

        first = holding(self._corners)
        if first is None or self._product(first) < PASS:
            return first
        rounds = [(True, TRIES_AS_TESTED), (False, TRIES_WITH_ERRORS - 1)]
        for as_tested, tries in rounds if self.errors.any() else [(False, TRIES - 1)]:
            chosen, last = self._corners, first
            for attempt in range(tries):
                chosen = self._with_missed(chosen, last, OVERSTATED**attempt, as_tested)
                if (discs := holding(chosen)) is None:
                    break
                if self._product(last := discs) < PASS:
                    return discs
        return None

    @property
    def _middles(self) -> Complexes:
        return self.centre.reshape(len(self.centre), 2, -1)

    def _stacked(self, wanted: list[Complexes]) -> Complexes:
        shape = max(map(len, wanted)), *self._middles.shape[1:]
        return np.array([np.resize(own, shape) for own in wanted])

    def _needs(self, discs: Discs) -> list[Floats]:
        return [
            norms(discs.delta(k, self.points[k], sample.turns, self.centre[k])).ravel()
            + self.errors[k] * discs.error_gain[k]
            for k, sample in enumerate(self.samples)
        ]

    def _product(self, discs: Discs) -> float:
        forms = discs.grid_forms(self.impedance[None], self.centre[None], self.loads)
        scale = float(max(need.max() for need in self._needs(discs)))
        return scale * norm_bound(forms[0], scale)

    def _with_missed(
        self, chosen: list[Complexes], discs: Discs, factor: float, as_tested: bool
    ) -> list[Complexes]:
        wider = []
        for k, (cloud, need) in enumerate(zip(self._clouds, self._needs(discs), strict=True)):
            missed = cloud.reshape(-1, cloud.shape[-1])[np.argsort(need)[-ADDED_POINTS:]]
            if error := self.errors[k]:
                missed += error * factor * discs.worst_errors(k, missed, as_tested=as_tested)
            wider.append(np.vstack([chosen[k], missed]))
        return wider
