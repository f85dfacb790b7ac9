"""The boundary covered with discs: one for each cell, network and converter."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from srgopt.certification.guards.fleet import Centre, SampleBatch, grouped
from srgopt.certification.guards.sample import Sample
from srgopt.certification.guards.search import SeparationSearch
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.discs import PASS, Discs, converter_side
from srgopt.certification.sited.fit import DiscFit
from srgopt.certification.sited.forms import grid_side
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.parallel import for_each

THREAD_ENTRIES = 5_000
"""Cells times points, from which one converter is worth a thread."""
MANY_PORTS = 32
"""With more, the barrier is run only where balanced discs will not do. Those leave less to grow."""
MANY_PORTS_WITH_LOADS = 12
"""With a bound on the loads, an unbalanced barrier misses discs from this size on."""


class DiscSearch(SeparationSearch[Discs]):
    """The search of the `sited` method, in which each converter has discs of its own."""

    method = "sited"
    failure = "no discs separate the converters from the network"

    @cached_property
    def groups(self) -> list[SampleBatch]:
        return grouped(self.samples)

    def _network(self, grid: int, s: Complexes) -> tuple[Complexes, LoadEffect | None]:
        return self.grids[grid].sequence_impedance(s), self.grids[grid].load_effect(s)

    def grid_norm(
        self, grid: int, discs: Discs, start: int, stop: int, scales: Floats | None = None
    ) -> Floats:
        result, known, last = np.empty(stop - start), self.centre.grid_norms, 0
        scales = np.zeros(len(result)) if scales is None else scales
        for omega, s in self._nodes(start, stop, 4 * len(discs.left) ** 2):
            cells = slice(last, last := last + len(s) - 3)
            keys = [(self.grids[grid], discs, s[k : k + 4].tobytes()) for k in range(len(s) - 3)]
            result[cells] = [known.get(key, np.nan) for key in keys]
            if not np.all(result[cells] * scales[cells] < PASS):
                impedance, loads = self._network(grid, s)
                forms = discs.grid_forms(impedance, self.centre.at(s), loads)
                result[cells] = grid_side(omega, forms, scales[cells])
                known.update(x for x in zip(keys, result[cells], strict=True) if x[1] < np.inf)
        return result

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
        s = self.boundary.at([omega])
        impedance, loads = self._network(grid, s)
        fit = fit_at(self.samples, self.centre, s, impedance, loads)
        most = MANY_PORTS if loads is None else MANY_PORTS_WITH_LOADS
        quick = self.grids[grid].by_voltage or len(self.samples) > most
        discs = fit.from_balanced() if quick else fit.best()
        if discs is None:
            raise NotCertifiedError(self.failure, omega, grid)
        return discs


def fit_at(
    samples: Sequence[Sample],
    centre: Centre,
    s: Complexes,
    impedance: Complexes,
    loads: LoadEffect | None,
) -> DiscFit:
    """The search for discs at the only frequency of these arrays."""
    points = [sample.at(s)[0] for sample in samples]
    errors = np.array([sample.allowance(s)[0] for sample in samples])
    return DiscFit(samples, points, errors, impedance[0], centre.at(s)[0], centre.diagonal, loads)
