"""All the converters' samples together, beside the admittance that their discs travel with."""

from collections.abc import Sequence

import numpy as np

from srgopt.certification.guards.sample import Sample, window_turns
from srgopt.dynamics.devices.device import Device, Response
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.point import VA

GROUPED_POINTS = 2_500
"""Up to this many control points with their padding, all converters are evaluated together."""
CACHED_POINTS = 8_000
"""Up to this many control points in all, their values are kept for each frequency."""


class Centre:
    """Each converter's admittance at the anchor. For all-angles discs, only its diagonal."""

    def __init__(self, devices: Sequence[Device], anchor: Floats, *, diagonal: bool) -> None:
        self.diagonal = diagonal
        self._responses = [
            Response(device.state_space(row[None, :VA]))
            for device, row in zip(devices, anchor, strict=True)
        ]
        turns = np.array([window_turns((degree, degree))[0] for degree in anchor[:, VA]])
        self._factors = turns * np.eye(2).ravel() if diagonal else turns
        self._known: dict[complex, Complexes] = {}
        self.grid_norms: dict[tuple[object, ...], float] = {}
        """Those found with this centre, by network, discs and a cell's nodes. No region enters
        them, so they stand when the regions grow."""
        self.poles: Complexes = np.concatenate([r.poles.ravel() for r in self._responses])

    def at(self, s: Complexes) -> Complexes:
        """[frequency, converter, entry]."""
        new = np.array([value for value in s.tolist() if value not in self._known])
        if len(new):
            self._known.update(zip(new.tolist(), self._values(new) * self._factors, strict=True))
        return np.array([self._known[value] for value in s.tolist()])

    def _values(self, s: Complexes) -> Complexes:
        return np.stack([response.at(s)[..., 0] for response in self._responses], axis=1)


class SampleBatch:
    """Converters that lie next to each other and whose samples are evaluated as one array."""

    def __init__(self, samples: Sequence[Sample], which: slice, *, cached: bool) -> None:
        self.which, self._samples = which, samples[which]
        self.turns = np.array(_padded([sample.turns for sample in self._samples]))
        self.size = len(self._samples) * max(sample.size for sample in self._samples)
        self._known: dict[complex, Complexes] | None = {} if cached else None
        self._errors: dict[complex, Floats] = {}

    def at(self, s: Complexes) -> Complexes:
        """The control points, as [frequency, converter, entry, control]."""
        if self._known is None:
            return self._evaluate(s)
        new = np.array([value for value in s.tolist() if value not in self._known])
        if len(new):
            self._known.update(zip(new.tolist(), self._evaluate(new), strict=True))
        return np.array([self._known[value] for value in s.tolist()])

    def _evaluate(self, s: Complexes) -> Complexes:
        values = _padded([sample.at(s).T for sample in self._samples])
        return np.ascontiguousarray(np.array(values).transpose(3, 0, 2, 1))

    def allowance(self, s: Complexes) -> Floats:
        """The models' own errors, as [frequency, converter]."""
        new = np.array([value for value in s.tolist() if value not in self._errors])
        if len(new):
            errors = np.column_stack([sample.allowance(new) for sample in self._samples])
            self._errors.update(zip(new.tolist(), errors, strict=True))
        return np.array([self._errors[value] for value in s.tolist()])


def grouped(samples: Sequence[Sample]) -> list[SampleBatch]:
    """Small samples go in one group, to save on calls. Large ones go alone, to save on padding."""
    if len(samples) * max(sample.size for sample in samples) <= GROUPED_POINTS:
        return [SampleBatch(samples, slice(None), cached=True)]
    cached = sum(sample.size for sample in samples) <= CACHED_POINTS
    return [SampleBatch(samples, slice(k, k + 1), cached=cached) for k in range(len(samples))]


def _padded(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """The arrays with their rows repeated until all are as long as the longest."""
    longest = max(map(len, arrays))
    return [a if len(a) == longest else a[np.arange(longest) % len(a)] for a in arrays]
