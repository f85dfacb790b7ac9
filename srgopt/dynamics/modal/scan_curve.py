"""One side's scan as a curve over frequency, with how far the truth may be from it.

The curve is a stable rational fit, which follows resonances and averages noise. What the fit
misses beyond the noise is added back, with straight lines between the samples.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from srgopt.dynamics.devices.scanned.noise import scatter
from srgopt.dynamics.devices.scanned.poles import (
    Basis,
    Samples,
    left_inverse,
    stable_poles,
    stacked,
    triangle,
    unstable_pole,
)
from srgopt.system.arrays import Complexes, Floats, Ints
from srgopt.system.errors import InputError
from srgopt.system.scans import Scan, sizes

ROUGHEST = 0.5
"""A sample that its neighbours miss by this share may hide a resonance of any height."""
WIDEST_RATIO = 2.01
"""Of neighbouring frequencies."""
NARROWEST = 0.1
"""A resonance whose decay rate is below this share of a step is only inferred from its flanks."""
STANDARD_ERRORS = 3.0
"""Of the fit. Complex normal noise goes that far in a given direction once in 90,000 times."""
FAINT = 1e-3
"""Where the noise is below this share, the curve goes through the samples themselves."""
SIGNIFICANT, RUNS = 4.0, (1, 3, 9)
"""A miss is more than noise if its mean over such a run of samples is this many deviations."""


class ScanCurve:
    """Matrices [frequency, n, n]: a converter's admittance, or a grid's impedance."""

    def __init__(self, scan: Scan, values: Complexes) -> None:
        self.scan, self.hz, self._size = scan, scan.hz, sizes(values)
        shares = values.reshape(len(values), -1) / self._size[:, None]
        # An inductor's impedance rises without end, which no sum of poles does.
        lift = self._lift(self.hz)
        size = self._size / np.abs(lift)
        whole = Samples(scan.s, values.reshape(len(values), -1) / lift[:, None], size)
        self._samples = whole.condensed()
        self.poles = stable_poles(self._samples)
        self._basis, self._shape = Basis(self.poles), (-1, *values.shape[1:])
        functions = self._basis.at(scan.s) * (lift / self._size)[:, None]
        self._weights = left_inverse(stacked(functions)) @ stacked(shares)
        missed = shares - functions @ self._weights
        self._measure_noise(missed, functions.shape[1])
        self._keep(missed)

    def _lift(self, hz: Floats) -> Complexes:
        return np.asarray(1 + 1j * hz / self.hz[-1])

    def _functions(self, hz: Floats) -> Complexes:
        """All the ways in which noise can change the fit: by its residues, and by its poles."""
        s = 2j * np.pi * hz
        return np.hstack([self._basis.at(s), self._basis.slopes(s)]) * self._lift(hz)[:, None]

    def _measure_noise(self, missed: Complexes, unknowns: int) -> None:
        self._noise = scatter(self.hz, missed) / np.sqrt(1 - unknowns / (2 * len(missed)))
        self.noise = float(np.median(np.linalg.norm(self._noise, axis=1)))
        """The typical noise of a sample, as a share of its size."""
        solver = left_inverse(stacked(self._functions(self.hz) / self._size[:, None]))
        self._spreads = [
            triangle(solver.T * np.tile(noise, 2)[:, None] / np.sqrt(2)) for noise in self._noise.T
        ]

    def _keep(self, missed: Complexes) -> None:
        """The misses that are more than noise, and their bends."""
        real = self._noise < FAINT
        for run in RUNS:
            mean = uniform_filter1d(missed, run, axis=0, mode="constant")
            real |= np.abs(mean) * np.sqrt(run) > SIGNIFICANT * self._noise
        self._rest = rest = (real * missed * self._size[:, None]).reshape(self._shape)
        share = ((self.hz[1:-1] - self.hz[:-2]) / (self.hz[2:] - self.hz[:-2]))[:, None, None]
        bends = rest[1:-1] - (1 - share) * rest[:-2] - share * rest[2:]
        self._bends = np.pad(bends, ((1, 1), (0, 0), (0, 0)), "edge")
        # Beside a much shorter step, a sample's neighbours predict it deceptively well.
        step = np.diff(self.hz)
        spans = np.pad(step[1:] * step[:-1], 1, "edge")
        self._gains = np.maximum(1, step**2 / np.array([spans[:-1], spans[1:]])) / 2

    def _cells(self, hz: Floats) -> Ints:
        return np.clip(np.searchsorted(self.hz, hz) - 1, 0, len(self.hz) - 2)

    def at(self, hz: Floats) -> Complexes:
        k = self._cells(hz)
        share = ((hz - self.hz[k]) / (self.hz[k + 1] - self.hz[k]))[:, None, None]
        fitted = self._basis.at(2j * np.pi * hz) @ self._weights * self._lift(hz)[:, None]
        rest = (1 - share) * self._rest[k] + share * self._rest[k + 1]
        return np.asarray(fitted.reshape(self._shape) + rest)

    def bends(self, hz: Floats) -> Complexes:
        """[2, frequency, n, n]: twice the error of the lines, by the bend at each of their ends."""
        k = self._cells(hz)
        return np.asarray(self._bends[[k, k + 1]] * self._gains[:, k, None, None])

    def noise_allowance(self, hz: Floats) -> Floats:
        """For each entry, the fit's standard errors, and at least the noise of one sample."""
        functions = self._functions(hz)
        errors = np.array([np.linalg.norm(functions @ x.T, axis=1) for x in self._spreads]).T
        one = (self._noise * self._size[:, None])[self._cells(hz)]
        return np.asarray(np.maximum(STANDARD_ERRORS * errors, one).reshape(self._shape))

    def resonances_hz(self) -> Floats:
        """Frequencies that trace each pole that is sharp beside the steps between samples."""
        found = [np.zeros(0)]
        for pole, step in zip(self.poles, self._samples.steps(self.poles), strict=True):
            if -pole.real < step:
                offsets = np.geomspace(-pole.real / 4, 2 * step, 30)
                found.append(pole.imag + np.concatenate([-offsets, offsets]))
        return np.concatenate(found) / (2 * np.pi)

    def growing_mode(self) -> complex | None:
        """A mode of this side alone that the scan shows to grow."""
        return unstable_pole(self._samples, self.poles)

    def require_resolved(self, hz: Floats, *, passive: bool) -> None:
        """Refuse a scan that may hide a resonance among these frequencies.

        The flanks of a sharp one are enough only for a `passive` side, whose damping has one sign.
        """
        k = self._cells(hz[1:])
        size = np.minimum(self._size[k], self._size[k + 1])
        rough = 2 * sizes(self.bends(hz[1:])).max(axis=0) > ROUGHEST * size
        cells = k[rough | (self.hz[k + 1] > WIDEST_RATIO * self.hz[k])]
        if not passive:
            sharp = -self.poles.real < NARROWEST * self._samples.steps(self.poles)
            peaks = self.poles[sharp].imag / (2 * np.pi)
            peaks = peaks[(peaks > hz[0]) & (peaks < hz[-1])]
            heights = sizes(self.at(peaks) - self.at(self.hz[self._cells(peaks)]))
            tall = heights > ROUGHEST * self._size[self._cells(peaks)]
            cells = np.append(self._cells(peaks[tall]), cells)
        for cell in cells[:1]:
            cause = (
                f"no verdict: between {self.hz[cell]:.4g} and {self.hz[cell + 1]:.4g} Hz the scan "
                "is too coarse to rule out a resonance, or has a bad sample; scan more finely there"
            )
            raise InputError.at(self.scan.file, self.scan.place, cause)
