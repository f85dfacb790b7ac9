"""Separation along the whole line Re s = -decay, with no gap between frequencies.

The line is cut into cells, each narrow beside its distance to any pole of the network or of a
converter. In each cell, for each network, one set of discs passes both norm tests at the cell's
ends and at its control points. Above the last cell the converters are passive.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np

from srgopt.certification.guards.fleet import Centre, SampleBatch, grouped
from srgopt.certification.guards.sample import Sample
from srgopt.certification.parallel import for_each
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.barrier import find_discs
from srgopt.certification.sited.discs import Discs, converter_side, grid_norms, grid_side, norms
from srgopt.dynamics.network.dynamic import DynamicNetwork
from srgopt.dynamics.passivity import passive_band
from srgopt.dynamics.sweep import PoleOnLineError, resolve, resolve_grid, with_ghosts
from srgopt.system.arrays import Bools, Complexes, Floats, Ints

PASS = 1 - 1e-6
"""The product of the two norms must be below this."""
THRIFT = 0.5
"""Discs serve other cells until this share of the slack that they have in their own is gone."""
MOST_SPLITS = 150
NARROWEST = 2e-3
"""A cell this narrow, in rad/s, is not split again."""
CHUNK_ENTRIES = 20_000
THREAD_ENTRIES = 5_000
"""Cells times points, from which one converter is worth a thread."""
OVERSTATED = 1.25
"""Each new try at discs takes the models' errors as this much larger than the last one did."""

SoundMethod = Literal["sited", "uniform"]
Shape = TypeVar("Shape")


@dataclass(frozen=True, eq=False)
class Separation:
    """The evidence. Arrays are [network, cell]."""

    omega: Floats
    """The cells' edges, in rad/s."""
    top: float
    """Passivity covers the frequencies from the last edge to this one."""
    discs: tuple[Any, ...]
    """`Discs` for the method "sited", and `Circle`s for "uniform"."""
    owner: Ints
    """Which discs serve the cell."""
    scale: Floats
    """How large they must be to hold the regions."""
    grid_norm: Floats
    """The grid's norm with those discs. Its product with `scale` is below 1."""
    method: SoundMethod = "sited"


def runs(labels: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """(label, start, stop) for each stretch of equal labels."""
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1), len(labels)]
    for start, stop in pairwise(edges):
        yield int(labels[start]), int(start), int(stop)


def passive_tail(
    samples: Sequence[Sample], grids: Sequence[DynamicNetwork], decay: float
) -> tuple[float, float]:
    """Where the discs may stop, and how far passivity goes on from there, in rad/s."""
    omega0 = grids[0].circuit.omega0
    bands = np.array(
        for_each(lambda s: passive_band(s.device, s.at, s.poles, decay, omega0), samples)
    )
    scanned = np.array([sample.device.band_hz is not None for sample in samples])
    cut, top = float(bands[:, 0].max()), float(bands[:, 1].min())
    if np.all(scanned | (bands[:, 0] < bands[:, 1])) and _dissipative(grids, decay):
        return cut, max(cut, top)
    end = max(cut, top if scanned.any() else float(bands[:, 1].max()))
    return end, end


def _dissipative(grids: Sequence[DynamicNetwork], decay: float) -> bool:
    return all(grid.ringing_decay >= decay for grid in grids)


class LineSearch(ABC, Generic[Shape]):
    """Covers the line with discs, and keeps those of `start` wherever they pass.

    `trusted` says that `start` was made for these very converters and regions. Its converter
    side then stands, and the regions are sampled only if a cell needs new discs.
    """

    method: ClassVar[SoundMethod]
    failure: ClassVar[str]

    def __init__(
        self,
        grids: Sequence[DynamicNetwork],
        centre: Centre,
        decay: float,
        sampler: Callable[[], Sequence[Sample]],
        start: Separation | None = None,
        *,
        trusted: bool = False,
    ) -> None:
        self.grids, self.centre, self.decay, self._sampler = grids, centre, decay, sampler
        trusted = trusted and _dissipative(grids, decay)
        try:
            if start is not None and trusted:
                omega, self.top = start.omega, start.top
            else:
                omega = self._converter_nodes(start)
            for grid in grids:
                omega = resolve_grid(omega, decay, grid)
        except PoleOnLineError as error:
            reason = "a pole of the network or of a converter has the demanded decay rate"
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
        cut, self.top = passive_tail(self.samples, self.grids, self.decay)
        omega = np.linspace(0, cut, 9) if start is None else start.omega
        if cut > omega[-1]:
            omega = np.append(omega, max(cut, 1.05 * omega[-1]))
        poles = [self.centre.poles, *(sample.poles.ravel() for sample in self.samples)]
        return resolve(omega, self.decay, np.concatenate(poles))

    def _nodes(self, start: int, stop: int, weight: int) -> Iterator[tuple[Floats, Complexes]]:
        """The nodes that cells start..stop need, in pieces that suit data of this size."""
        padded, step = with_ghosts(self.omega), max(12, CHUNK_ENTRIES // weight)
        for first in range(start, stop, step):
            omega = padded[first : min(first + step, stop) + 3]
            yield omega, -self.decay + 1j * omega

    @abstractmethod
    def grid_norm(self, grid: int, discs: Shape, start: int, stop: int) -> Floats:
        """For each cell, the grid's norm with these discs."""

    @abstractmethod
    def converter_scale(self, discs: Shape, start: int, stop: int) -> Floats:
        """For each cell, the scale of these discs that holds all the regions."""

    @abstractmethod
    def _find(self, grid: int, omega: float) -> Shape:
        """Discs for one frequency, or a NotCertifiedError."""

    def run(self, hints: Sequence[tuple[int, float]] = (), *, search: bool = True) -> Separation:
        """The separation, or a NotCertifiedError. Hints are (network, frequency) where it may fail.

        With `search` off, only the discs that are already there may be used.
        """
        for grid, omega in hints:
            cell = int(np.searchsorted(self.omega, omega, side="right")) - 1
            if cell < self.owner.shape[1]:
                self._test(grid, cell, cell + 1)
                if not self.settled[grid, cell]:
                    self._repair(grid, cell, omega, search)
        for grid in range(len(self.grids)):
            self.grids[grid].prepare(-self.decay + 1j * with_ghosts(self.omega))
            self.owner[grid] = np.where(self.owner[grid] < 0, self.owner[0], self.owner[grid])
            for done, start, stop in list(runs(self.settled[grid])):
                if not done:
                    self._test(grid, start, stop)
            while not self.settled[: grid + 1].all():
                self._repair_longest_gap(int(self.settled.all(axis=1).argmin()), search)
        used, owner = np.unique(self.owner, return_inverse=True)
        discs = tuple(self.discs[k] for k in used)
        return Separation(self.omega, self.top, discs, owner, self.scale, self.norm, self.method)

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
            self.norm[grid, cells] = self.grid_norm(grid, self.discs[index], *span)
            self.settled[grid, cells] = self.scale[grid, cells] * self.norm[grid, cells] < PASS

    def _repair_longest_gap(self, grid: int, search: bool) -> None:
        gaps = [run for run in runs(self.settled[grid]) if not run[0]]
        _, start, stop = max(gaps, key=lambda run: run[2] - run[1])
        cell = (start + stop) // 2
        self._repair(grid, cell, float(self.omega[cell : cell + 2].mean()), search)

    def _repair(self, grid: int, cell: int, omega: float, search: bool) -> None:
        """Give a cell discs made for a frequency in it, and split it if they are not enough."""
        if not search:
            raise NotCertifiedError("the stored discs do not pass", omega, grid)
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
        scale, norm = (
            self.converter_scale(discs, start, stop),
            self.grid_norm(grid, discs, start, stop),
        )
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
        if high - low < NARROWEST or self._splits > MOST_SPLITS * len(self.grids):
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


class DiscSearch(LineSearch[Discs]):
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
        s = np.array([complex(-self.decay, omega)])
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
