"""The generalised Nyquist test on two scans, which says so when they cannot settle it.

Each side must be stable by itself. The growing modes of the pair then number the clockwise turns
of det(I + Z Y) about the origin, as s runs up the axis and back round the right half-plane.
"""

from dataclasses import dataclass

import numpy as np

from srgopt.system.arrays import Complexes, Floats
from srgopt.system.errors import Fault, InputError
from srgopt.system.scans import Scan, sizes

ROUGHEST = 0.5
"""A sample that its neighbours miss by this share may hide a resonance of any height."""
WIDEST_RATIO = 2.01
"""Of neighbouring frequencies."""
LONGEST_TURN = 0.3
"""Of the determinant between two points of the interpolated curve, in radians."""
LOW_END_DEGREE, HIGH_END_DEGREE = 45.0, 120.0
"""How far the determinant may be from the real axis at the first frequency, and 1 + a locus from
the positive real axis at the last, for the curve to be closed without more data."""
ROTATION = np.array([[0.0, -1.0], [1.0, 0.0]])


@dataclass(frozen=True)
class Crossing:
    """Where a locus crosses the negative real axis. Left of -1 and clockwise, it means growth."""

    hz: float
    value: float
    clockwise: bool


@dataclass(frozen=True, eq=False)
class Nyquist:
    growing_modes: int
    """An oscillation counts twice."""
    hz: Floats
    loci: Complexes
    """The eigenvalues of Z Y as [frequency, 2], each column a continuous curve."""
    crossings: tuple[Crossing, ...]


class _Curve:
    """One side's matrices, with straight lines between the samples."""

    def __init__(self, scan: Scan, values: Complexes) -> None:
        self.scan, self.hz, self._values = scan, scan.hz, values
        share = ((self.hz[1:-1] - self.hz[:-2]) / (self.hz[2:] - self.hz[:-2]))[:, None, None]
        missed = values[1:-1] - (1 - share) * values[:-2] - share * values[2:]
        self._missed = np.pad(missed, ((1, 1), (0, 0), (0, 0)), "edge")
        # Beside a much shorter step, a sample's neighbours predict it deceptively well.
        step = np.diff(self.hz)
        spans = np.pad(step[1:] * step[:-1], 1, "edge")
        self._gains = np.maximum(1, step**2 / np.array([spans[:-1], spans[1:]])) / 2

    def _cells(self, hz: Floats) -> np.ndarray:
        return np.clip(np.searchsorted(self.hz, hz) - 1, 0, len(self.hz) - 2)

    def at(self, hz: Floats) -> Complexes:
        k = self._cells(hz)
        share = ((hz - self.hz[k]) / (self.hz[k + 1] - self.hz[k]))[:, None, None]
        return np.asarray((1 - share) * self._values[k] + share * self._values[k + 1])

    def doubts(self, hz: Floats) -> Complexes:
        """[2, frequency, 2, 2]: twice the error of the lines, by the bend at each of their ends."""
        k = self._cells(hz)
        return np.asarray(self._missed[[k, k + 1]] * self._gains[:, k, None, None])

    def require_resolved(self, hz: Floats) -> None:
        k = self._cells(hz[1:])
        size = np.minimum(sizes(self._values[k]), sizes(self._values[k + 1]))
        rough = 2 * sizes(self.doubts(hz[1:])).max(axis=0) > ROUGHEST * size
        for cell in k[rough | (self.hz[k + 1] > WIDEST_RATIO * self.hz[k])][:1]:
            cause = (
                f"no verdict: between {self.hz[cell]:.4g} and {self.hz[cell + 1]:.4g} Hz the scan "
                "is too coarse or too noisy to rule out a resonance; scan more finely there"
            )
            raise InputError.at(self.scan.file, self.scan.place, cause)


def grid_impedance(grid: Scan) -> Complexes:
    """The inverse of a grid's scan."""
    singular = np.abs(np.linalg.det(grid.admittance)) < 1e-13 * sizes(grid.admittance) ** 2
    for hz in grid.hz[singular][:1]:
        raise InputError.at(grid.file, grid.place, f"its admittance is singular at {hz:.6g} Hz")
    return np.asarray(np.linalg.inv(grid.admittance))


def nyquist(converter: Scan, grid: Scan, frequency_hz: float, capacitor: float = 0.0) -> Nyquist:
    """The test over the band that the scans share. They are in the same unit.

    `capacitor` is the reactance, at the grid's frequency, of one in series with the grid.
    """
    y, z = _Curve(converter, converter.admittance), _Curve(grid, grid_impedance(grid))

    def refusal(cause: str) -> InputError:
        return InputError([Fault(f"{converter.file} and {grid.file}", "", f"no verdict: {cause}")])

    def impedance(hz: Floats) -> Complexes:
        if not capacitor:
            return z.at(hz)
        ratio = (hz / frequency_hz)[:, None, None]
        return z.at(hz) + capacitor * (1j * ratio * np.eye(2) - ROTATION) / (1 - ratio**2)

    def smooth(hz: Floats) -> Complexes:
        """The determinant, without the capacitor's pole on the axis."""
        value = np.linalg.det(np.eye(2) + impedance(hz) @ y.at(hz))
        return np.asarray(value * (frequency_hz - hz) if capacitor else value)

    low, high = max(y.hz[0], z.hz[0]), min(y.hz[-1], z.hz[-1])
    if high < 2 * low or (capacitor and not low < 0.9 * frequency_hz < high / 1.2):
        raise refusal(
            f"the scans, from {y.hz[0]:g} to {y.hz[-1]:g} Hz and from {z.hz[0]:g} to {z.hz[-1]:g} "
            "Hz, share too little of a band" + (" round the grid's frequency" if capacitor else "")
        )
    hz = np.unique(np.clip(np.concatenate([y.hz, z.hz]), low, high))
    for curve in (y, z):
        curve.require_resolved(hz)
    hz = np.interp(np.arange(4 * len(hz) - 3) / 4, np.arange(len(hz)), hz)
    pole = frequency_hz if capacitor else -1.0
    if capacitor:
        offsets = np.geomspace(1e-6, 0.05, 60)
        hz = np.union1d(hz, pole * (1 + np.concatenate([-offsets, offsets])))
    for _ in range(30):
        hz = hz[np.abs(hz / pole - 1) > 1e-8]
        values = smooth(hz)
        turns = np.angle(values[1:] * values[:-1].conj())
        long = np.abs(turns) > LONGEST_TURN
        if not long.any():
            break
        hz = np.union1d(hz, (hz[1:] + hz[:-1])[long] / 2)

    ys, zs = y.at(hz), impedance(hz)
    inverse = np.linalg.pinv(np.eye(2) + zs @ ys)
    doubt = (
        _radius(inverse @ zs @ y.doubts(hz)).max(axis=0)
        + _radius(inverse @ z.doubts(hz) @ ys).max(axis=0)
        + (np.abs(turns).max() > 2 * LONGEST_TURN)
    )
    if doubt.max() >= 1:
        raise refusal(
            f"near {hz[doubt.argmax()]:.4g} Hz a locus passes nearer to -1 than the scans can "
            "resolve. The pair is at the edge of stability, or needs finer scans there"
        )
    loci = _tracked(np.linalg.eigvals(zs @ ys))
    start = np.angle(values[0] ** 2) / 2
    if abs(start) > np.radians(LOW_END_DEGREE):
        raise refusal(f"the loci have not settled at {low:g} Hz; scan lower frequencies")
    ends = np.angle(1 + loci[-1])
    passive = all(np.linalg.eigvalsh(x + x.conj().T)[0] >= 0 for x in (ys[-1], zs[-1]))
    if np.abs(ends).max() > np.radians(HIGH_END_DEGREE) and not passive:
        raise refusal(f"a locus is still left of -1 at {high:g} Hz; scan higher frequencies")
    turned = start + turns.sum() - np.pi * bool(capacitor) - ends.sum()
    count = -round(turned / np.pi)
    if count < 0:
        raise refusal(
            "the loci circle -1 anticlockwise, so one side is unstable by itself, or the q axis "
            "or the direction of current is not as given"
        )
    return Nyquist(count, hz, loci, _crossings(hz, loci, pole))


def _radius(matrices: Complexes) -> Floats:
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=-1))


def _tracked(values: Complexes) -> Complexes:
    """The pairs in the order that moves each least, on a sphere, so that infinity is a point."""
    sphere = np.stack([values, np.ones_like(values)]) / np.hypot(1, np.abs(values))

    def moves(following: np.ndarray) -> Floats:
        cross = sphere[0, :-1] * following[1] - sphere[1, :-1] * following[0]
        return np.asarray(np.abs(cross).sum(axis=1))

    swapped = np.cumsum([False, *(moves(sphere[:, 1:, ::-1]) < moves(sphere[:, 1:]))]) % 2
    return np.where(swapped[:, None], values[:, ::-1], values)


def _crossings(hz: Floats, loci: Complexes, pole: float) -> tuple[Crossing, ...]:
    found = []
    for k, locus in np.argwhere(np.diff(loci.imag >= 0, axis=0)):
        before, after = loci[k : k + 2, locus]
        share = before.imag / (before.imag - after.imag)
        value = (before + share * (after - before)).real
        if value < 0 and not hz[k] < pole < hz[k + 1]:
            at = hz[k] + share * (hz[k + 1] - hz[k])
            found.append(Crossing(float(at), float(value), bool(after.imag > before.imag)))
    return tuple(found)
