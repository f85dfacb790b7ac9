"""Separation along the whole stability boundary, with no gap between frequencies.

It is cut into cells, each narrow beside its distance to any pole of the network or of a
converter. In each cell, for each network, one set of discs passes both norm tests at the cell's
ends and at its control points. `high_frequency` answers for all above the last cell.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import ClassVar, Generic, TypeVar

import numpy as np

from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.high_frequency import dissipative, high_frequencies
from srgopt.certification.guards.infinity import FarCircle
from srgopt.certification.guards.sample import Sample
from srgopt.certification.guards.separation import Separation, SoundMethod, runs
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.discs import PASS
from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.network.ports import NetworkDynamics
from srgopt.dynamics.sweep import (
    PoleOnLineError,
    resolve,
    resolve_grid,
    straight_pieces,
    with_ghosts,
)
from srgopt.system.arrays import Bools, Complexes, Floats

STORED_FAIL = "the stored discs do not pass"
THRIFT = 0.5
"""Discs serve other cells until this share of the slack that they have in their own is gone."""
MOST_SPLITS = 150
NARROWEST = 2e-3
"""A cell this narrow, in rad/s, is not split again."""
CHUNK_ENTRIES = 20_000

Shape = TypeVar("Shape")


class SeparationSearch(ABC, Generic[Shape]):
    """Covers the boundary with discs, and keeps those of `start` wherever they pass.

    `trusted` says that `start` was made for these very converters and regions. Its converter
    side then stands, and the regions are sampled only if a cell needs new discs. The cells start
    at the frequency `lowest`.
    """

    method: ClassVar[SoundMethod]
    failure: ClassVar[str]

    def __init__(
        self,
        grids: Sequence[NetworkDynamics],
        centre: Centre,
        boundary: StabilityBoundary,
        sampler: Callable[[], Sequence[Sample]],
        start: Separation | None = None,
        *,
        trusted: bool = False,
        lowest: float = 0.0,
    ) -> None:
        self._lowest = lowest
        self.grids, self.centre, self.boundary, self._sampler = grids, centre, boundary, sampler
        trusted = trusted and start is not None and start.passive and dissipative(grids, boundary)
        self._stored_to = 0.0 if start is None else start.omega[-1]
        try:
            if start is not None and trusted:
                omega, self.top, self.passive = start.omega, start.top, start.passive
            else:
                omega = self._converter_nodes(start)
            for grid in grids:
                omega = resolve_grid(omega, boundary, grid)
                if grid.varying_loads and len(grid.varying_loads.poles):
                    omega = resolve(omega, boundary, grid.varying_loads.poles)
        except PoleOnLineError as error:
            reason = "a pole of the network or of a converter lies on the stability boundary"
            raise NotCertifiedError(reason, error.omega) from None
        self.omega = omega
        self.discs: list[Shape] = list(start.discs) if start else []
        self.owner = np.full((len(grids), len(omega) - 1), -1)
        self.scale, self.norm = np.full((2, *self.owner.shape), np.inf)
        if start is not None:
            rows = [row if row < len(start.owner) else 0 for row in range(len(grids))]
            cells = np.minimum(np.searchsorted(start.omega, omega[1:]), len(start.omega) - 1) - 1
            self.owner = start.owner[rows][:, cells]
            if trusted:
                self.scale = start.scale[rows][:, cells]
        self.settled: Bools = np.zeros(self.owner.shape, dtype=bool)
        self._splits = 0

    @cached_property
    def samples(self) -> Sequence[Sample]:
        return self._sampler()

    def _converter_nodes(self, start: Separation | None) -> Floats:
        cut, self.top, self.passive = high_frequencies(
            self.samples, self.grids, self.centre, self.boundary, self.separates_far
        )
        return self._resolved(max(cut, 2 * self._lowest), start)

    def _resolved(self, cut: float, start: Separation | None) -> Floats:
        """Cells up to this frequency or beyond, which are narrow beside the converters' poles."""
        omega: Floats = np.linspace(self._lowest, cut, 9, dtype=float)
        if start is not None and np.array_equal(start.boundary.corners, self.boundary.corners):
            omega = start.omega
        if cut > omega[-1]:
            omega = np.append(omega, max(cut, 1.05 * omega[-1]))
        poles = [self.centre.poles, *(sample.poles.ravel() for sample in self.samples)]
        models = [sample.poles[0] for sample in dict.fromkeys(self.samples)]
        return resolve(omega, self.boundary, np.concatenate(poles), models=models)

    def _nodes(self, start: int, stop: int, weight: int) -> Iterator[tuple[Floats, Complexes]]:
        """The nodes that cells start..stop need, in pieces that suit data of this size."""
        return straight_pieces(
            self.omega, self.boundary, start, stop, max(12, CHUNK_ENTRIES // weight)
        )

    def separates_far(self, circle: FarCircle, impedance: Complexes) -> bool:
        """The test on a circle round all the modes."""
        return circle.discs_separate(impedance)

    @abstractmethod
    def grid_norm(
        self, grid: int, discs: Shape, start: int, stop: int, scales: Floats | None = None
    ) -> Floats:
        """For each cell, a bound on the grid's norm with these discs.

        It may be inf where the norm is too large for the cell's scale anyway.
        """

    @abstractmethod
    def converter_scale(self, discs: Shape, start: int, stop: int) -> Floats:
        """For each cell, the scale of these discs that holds all the regions."""

    @abstractmethod
    def _find(self, grid: int, omega: float) -> Shape:
        """Discs for one frequency, or a NotCertifiedError."""

    def run(self, hints: Sequence[tuple[int, float]] = (), *, search: bool = True) -> Separation:
        """The separation, or a NotCertifiedError. Hints are (network, frequency) where it may fail.

        With `search` off, the cells that `start` has must pass with the discs that they have.
        """
        for grid, omega in hints:
            cell = int(np.searchsorted(self.omega, omega, side="right")) - 1
            if 0 <= cell < self.owner.shape[1]:
                self._test(grid, cell, cell + 1)
                if not self.settled[grid, cell]:
                    self._repair(grid, cell, omega, search)
        for grid in range(len(self.grids)):
            self.grids[grid].prepare(self.boundary.at(with_ghosts(self.omega)))
            self.owner[grid] = np.where(self.owner[grid] < 0, self.owner[0], self.owner[grid])
            for done, start, stop in list(runs(self.settled[grid])):
                if not done:
                    self._test(grid, start, stop)
            while not self.settled[: grid + 1].all():
                self._repair_longest_gap(int(self.settled.all(axis=1).argmin()), search)
        used, owner = np.unique(self.owner, return_inverse=True)
        discs = tuple(self.discs[k] for k in used)
        return Separation(
            self.omega,
            self.top,
            discs,
            owner,
            self.scale,
            self.norm,
            self.method,
            self.passive,
            self.boundary,
        )

    def _test(self, grid: int, start: int, stop: int) -> None:
        """Run both tests on these cells with the discs that they have."""
        for index, first, last in runs(self.owner[grid, start:stop]):
            cells, span = slice(start + first, start + last), (start + first, start + last)
            if index < 0:
                continue
            known = np.where(self.owner[:, cells] == index, self.scale[:, cells], np.inf).min(
                axis=0
            )
            if np.isinf(known).any():
                known = self.converter_scale(self.discs[index], *span)
            self.scale[grid, cells] = known
            self.norm[grid, cells] = self.grid_norm(grid, self.discs[index], *span, known)
            self.settled[grid, cells] = self.scale[grid, cells] * self.norm[grid, cells] < PASS

    def _repair_longest_gap(self, grid: int, search: bool) -> None:
        gaps = [run for run in runs(self.settled[grid]) if not run[0]]
        _, start, stop = max(gaps, key=lambda run: run[2] - run[1])
        cell = (start + stop) // 2
        self._repair(grid, cell, float(self.omega[cell : cell + 2].mean()), search)

    def _repair(self, grid: int, cell: int, omega: float, search: bool) -> None:
        """Give a cell discs made for a frequency in it, and split it if they are not enough."""
        if not search and self.omega[cell] < self._stored_to:
            raise NotCertifiedError(STORED_FAIL, omega, grid)
        self.discs.append(self._find(grid, omega))
        own = self._offer(grid, cell, cell + 1, PASS)[0]
        if own < PASS:
            for direction in (1, -1):
                self._spread(grid, cell, direction, min(PASS, own + THRIFT * (1 - own)))
        elif self.scale[grid, cell] * self.norm[grid, cell] < PASS:
            self.settled[grid, cell] = True
        else:
            self.owner[grid, cell] = len(self.discs) - 1
            self._split(grid, cell)

    def _offer(self, grid: int, start: int, stop: int, level: float) -> Floats:
        """Let the newest discs take the cells that they serve better. Returns their products."""
        cells, discs = np.arange(start, stop), self.discs[-1]
        scale = self.converter_scale(discs, start, stop)
        norm = self.grid_norm(grid, discs, start, stop, scale)
        product = scale * norm
        better = (product < PASS) & ~(self.scale[grid, cells] * self.norm[grid, cells] <= product)
        self.owner[grid, cells[better]] = len(self.discs) - 1
        self.scale[grid, cells[better]], self.norm[grid, cells[better]] = (
            scale[better],
            norm[better],
        )
        self.settled[grid, cells[product < level]] = True
        return product

    def _spread(self, grid: int, cell: int, direction: int, level: float) -> None:
        reach, count = 3, self.owner.shape[1]
        while 0 <= cell + direction < count and not self.settled[grid, cell + direction]:
            end = int(np.clip(cell + direction * reach, 0, count - 1))
            start, stop = sorted((cell + direction, end))
            if not np.all(self._offer(grid, start, stop + 1, level) < level):
                return
            cell, reach = end, min(2 * reach, 24)

    def _split(self, grid: int, cell: int) -> None:
        low, high = self.omega[cell : cell + 2]
        self._splits += 1
        if abs(
            np.diff(self.boundary.at([low, high]))[0]
        ) < NARROWEST or self._splits > MOST_SPLITS * len(self.grids):
            raise NotCertifiedError(self.failure, float(low + high) / 2, grid)
        self.omega = np.insert(self.omega, cell + 1, (low + high) / 2)
        self.owner, self.scale, self.norm, self.settled = (
            np.insert(array, cell, array[:, cell], axis=1)
            for array in (self.owner, self.scale, self.norm, self.settled)
        )
        # The new node also changes the curvature that the cells on either side go by.
        start, stop = max(cell - 1, 0), min(cell + 3, self.owner.shape[1])
        self.settled[:, start:stop] = False
        self.scale[:, start:stop] = self.norm[:, start:stop] = np.inf
        for each in range(len(self.grids)):
            self._test(each, start, stop)
