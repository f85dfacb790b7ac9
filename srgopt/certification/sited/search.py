"""The boundary covered with discs: one for each cell, network and converter."""

from functools import cached_property

import numpy as np

from srgopt.certification.guards.fleet import SampleBatch, grouped
from srgopt.certification.guards.search import PASS, SeparationSearch
from srgopt.certification.parallel import for_each
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.barrier import find_discs
from srgopt.certification.sited.discs import Discs, converter_side, grid_norms, grid_side, norms
from srgopt.system.arrays import Floats

THREAD_ENTRIES = 5_000
"""Cells times points, from which one converter is worth a thread."""
OVERSTATED = 1.25
"""Each new try at discs takes the models' errors as this much larger than the last one did."""


class DiscSearch(SeparationSearch[Discs]):
    """The search of the `sited` method, in which each converter has discs of its own."""

    method = "sited"
    failure = "no discs separate the converters from the network"

    @cached_property
    def groups(self) -> list[SampleBatch]:
        return grouped(self.samples)

    def grid_norm(self, grid: int, discs: Discs, start: int, stop: int) -> Floats:
        parts = []
        for omega, s in self._nodes(start, stop, 4 * len(discs.left) ** 2):
            impedance = self.grids[grid].sequence_impedance(s)
            parts.append(grid_side(omega, discs.grid_forms(impedance, self.centre.at(s))))
        return np.concatenate(parts)

    def converter_scale(self, discs: Discs, start: int, stop: int) -> Floats:
        def scale(group: SampleBatch) -> Floats:
            parts = []
            for omega, s in self._nodes(start, stop, group.size * group.turns.shape[1]):
                centre = self.centre.at(s)[:, group.which]
                delta = discs.delta(group.which, group.at(s), group.turns, centre)
                error = group.allowance(s) * discs.error_gain[group.which]
                parts.append(converter_side(omega, delta, error))
            return np.concatenate(parts)

        light = (stop - start) * max(group.size for group in self.groups) < THREAD_ENTRIES
        return np.asarray(np.max(for_each(scale, self.groups, light=light), axis=0))

    def _find(self, grid: int, omega: float) -> Discs:
        """Discs for one frequency: first for the corners, then with the points that they miss."""
        s = self.boundary.at([omega])
        impedance, centre = self.grids[grid].sequence_impedance(s), self.centre.at(s)
        points = [sample.at(s)[0] for sample in self.samples]
        errors = np.array([sample.allowance(s)[0] for sample in self.samples])
        clouds = [
            (sample.turns[:, None] * own.T - middle)
            for sample, own, middle in zip(self.samples, points, centre[0], strict=True)
        ]
        chosen = [
            cloud[: len(cloud) // 2 + 1, sample.corners].reshape(-1, 4)
            for sample, cloud in zip(self.samples, clouds, strict=True)
        ]
        for attempt in range(9 if errors.any() else 6):
            most = max(map(len, chosen))
            deviations = np.array([np.resize(own, (most, 4)) for own in chosen])
            discs = find_discs(
                deviations.reshape(len(chosen), -1, 2, 2),
                impedance[0],
                centre.reshape(-1, 2, 2),
                diagonal=self.centre.diagonal,
            )
            if discs is None:
                break
            needs = [
                norms(discs.delta(k, points[k], sample.turns, centre[0, k])).ravel()
                + errors[k] * discs.error_gain[k]
                for k, sample in enumerate(self.samples)
            ]
            worst = max(need.max() for need in needs)
            if worst * grid_norms(discs.grid_forms(impedance, centre))[0] < PASS:
                return discs
            for k, (cloud, need) in enumerate(zip(clouds, needs, strict=True)):
                missed = cloud.reshape(-1, 4)[np.argsort(need)[-12:]]
                if errors[k]:
                    missed += errors[k] * OVERSTATED**attempt * discs.worst_errors(k, missed)
                chosen[k] = np.vstack([chosen[k], missed])
        raise NotCertifiedError(self.failure, omega, grid)
