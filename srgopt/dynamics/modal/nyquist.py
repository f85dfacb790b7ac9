"""The generalised Nyquist test on two scans, which says so when they cannot settle it.

Each side must be stable by itself, which its scan is tested for. The growing modes of the pair then
number the clockwise turns of det(I + Z Y) about the origin, as s runs up the axis and back round
the right half-plane.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from srgopt.dynamics.modal.scan_side import Side
from srgopt.dynamics.modal.turns import HIGH_END_DEGREE, first_turn, follow
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.errors import Fault, InputError
from srgopt.system.scans import Scan, singular

FURTHER = 5.0
"""A band that ends too soon is advised to be widened by this factor."""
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
    """The eigenvalues of Z Y as [frequency, locus], each column a continuous curve."""
    crossings: tuple[Crossing, ...]
    doubt: Floats
    """The share of the distance from -1 that noise and interpolation could take. It is below 1."""
    noise: tuple[float, float]
    """Of the converter's and the grid's samples, as a share of their size."""

    @property
    def distances(self) -> Floats:
        """From -1 to the nearest locus, at each frequency."""
        return np.asarray(np.abs(1 + self.loci).min(axis=1))


def grid_impedance(grid: Scan) -> Complexes:
    """The inverse of a grid's scan."""
    for hz in grid.hz[singular(grid.admittance)][:1]:
        raise InputError.at(grid.file, grid.place, f"its admittance is singular at {hz:.6g} Hz")
    return np.asarray(np.linalg.inv(grid.admittance))


def nyquist(converter: Scan, grid: Scan, frequency_hz: float, capacitor: float = 0.0) -> Nyquist:
    """The test over the band that the scans share. They are in the same unit, with equal ports.

    `capacitor` is the reactance, at the grid's frequency, of one in series with a grid of one port.
    """

    def refusal(cause: str) -> InputError:
        return InputError([Fault(f"{converter.file} and {grid.file}", "", f"no verdict: {cause}")])

    low, high = max(converter.hz[0], grid.hz[0]), min(converter.hz[-1], grid.hz[-1])
    if high < 2 * low or (capacitor and not low < 0.9 * frequency_hz < high / 1.2):
        bands = (f"from {x.hz[0]:g} to {x.hz[-1]:g} Hz" for x in (converter, grid))
        raise refusal(
            f"the scans, {' and '.join(bands)}, share too little of a band"
            + (" round the grid's frequency" if capacitor else "")
        )
    hz = np.unique(np.clip(np.concatenate([converter.hz, grid.hz]), low, high))
    y = Side(converter, converter.admittance, hz, is_grid=False)
    z = Side(grid, grid_impedance(grid), hz, is_grid=True)
    pole, identity = frequency_hz if capacitor else -1.0, np.eye(converter.admittance.shape[1])

    def impedance(hz: Floats) -> Complexes:
        if not capacitor:
            return z.at(hz)
        ratio = (hz / frequency_hz)[:, None, None]
        return z.at(hz) + capacitor * (1j * ratio * identity - ROTATION) / (1 - ratio**2)

    offsets = np.geomspace(1e-6, 0.05, 60)
    seeds = [y.seeds_hz, z.seeds_hz, pole * (1 - offsets), pole * (1 + offsets)]
    seeds.append(np.interp(np.arange(4 * len(hz) - 3) / 4, np.arange(len(hz)), hz))
    hz = np.unique(np.clip(np.concatenate(seeds), low, high))
    hz, turns, lost = follow(lambda hz: identity + impedance(hz) @ y.at(hz), hz, pole)
    ys, zs = y.at(hz), impedance(hz)
    inverse = np.linalg.pinv(identity + zs @ ys)
    noises, bends = np.add(y.doubts(hz, inverse @ zs), z.doubts(hz, ys @ inverse))
    doubt = np.sqrt(noises) + bends + np.append(lost, False)
    loci = _tracked(np.linalg.eigvals(zs @ ys))
    if doubt.max() >= 1:
        k = int(doubt.argmax())
        distance = np.abs(1 + loci[k]).min()
        raise refusal(
            f"near {hz[k]:.4g} Hz a locus passes {distance:.2g} from -1, and the scans fix it only "
            f"to {distance * doubt[k]:.2g}, so the pair may be at the edge of stability. To settle "
            f"it, {rescan(hz, doubt)}"
        )
    start = first_turn(identity + zs[0] @ ys[0])
    if start is None:
        raise refusal(
            f"the loci have not settled at {low:g} Hz; scan lower frequencies, down to about "
            f"{low / FURTHER:.2g} Hz"
        )
    ends = np.angle(1 + loci[-1])
    passive = all(np.linalg.eigvalsh(x + x.conj().T)[0] >= 0 for x in (ys[-1], zs[-1]))
    if np.abs(ends).max() > np.radians(HIGH_END_DEGREE) and not passive:
        raise refusal(
            f"a locus is still left of -1 at {high:g} Hz; scan higher frequencies, up to about "
            f"{high * FURTHER:.4g} Hz"
        )
    count = -round((start + turns.sum() - ends.sum()) / np.pi) + y.stray_poles + z.stray_poles
    if count < 0:
        raise refusal(
            "the loci circle -1 anticlockwise, so one side is unstable by itself, or the q axis "
            "or the direction of current is not as given"
        )
    return Nyquist(
        count, hz, loci, _crossings(hz, loci, pole), doubt, (y.curve.noise, z.curve.noise)
    )


def rescan(hz: Floats, doubt: Floats) -> str:
    """In words, the band round the greatest doubt in which better scans would help most."""
    k = int(doubt.argmax())
    clear = np.flatnonzero(doubt < min(doubt[k], 1) / 2)
    low, high = hz[clear[clear < k].max(initial=0)], hz[clear[clear > k].min(initial=len(hz) - 1)]
    low, high = min(low, hz[k] / 1.1), max(high, hz[k] * 1.1)
    return f"scan from {low:.3g} to {high:.4g} Hz again, with less noise and more frequencies"


def _tracked(values: Complexes) -> Complexes:
    """Each row in the order that moves it least, on a sphere, so that infinity is a point."""
    from scipy.optimize import linear_sum_assignment

    values = values.copy()
    for before, row in pairwise(values):
        chords = np.abs(before[:, None] - row) / np.outer(*np.hypot(1, np.abs([before, row])))
        row[:] = row[linear_sum_assignment(chords)[1]]
    return values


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
