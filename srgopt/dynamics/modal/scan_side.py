"""One side of the Nyquist test: a converter's admittance, or a grid's impedance.

A file may hold the inverse. Inverting noisy samples spreads their noise unevenly and far wider, so
the samples are then fitted as they were measured, and the fit is inverted.
"""

from contextlib import suppress

import numpy as np

from srgopt.dynamics.modal.scan_curve import ScanCurve
from srgopt.dynamics.modal.turns import HIGH_END_DEGREE, first_turn, follow
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.errors import InputError
from srgopt.system.scans import Scan

QUIET = 1e-4
"""Samples with less noise than this share lose nothing by being inverted."""


class Side:
    """Raises InputError if the side is unstable by itself, or unresolved among `hz`."""

    def __init__(self, scan: Scan, values: Complexes, hz: Floats, *, is_grid: bool) -> None:
        self.curve, self._inverted = ScanCurve(scan, values), False
        self.seeds_hz = self.curve.resonances_hz()
        self.stray_poles = 0
        """Those that inverting a fit has put in the right half-plane. Each hides a turn."""
        if (mode := self.curve.growing_mode()) is not None:
            alone = "with the converter taken away" if is_grid else "on an ideal source"
            cause = (
                f"no verdict: it shows a mode that grows at {mode.real:.3g} 1/s, at "
                f"{mode.imag / (2 * np.pi):.3g} Hz, {alone}. The test holds only for sides that "
                "are stable by themselves"
            )
            raise InputError.at(scan.file, scan.place, cause)
        if self.curve.noise > QUIET and is_grid == (scan.quantity == "admittance"):
            with suppress(InputError):  # The inverse need not be stable, nor smooth.
                self._invert(ScanCurve(scan, np.linalg.inv(values)), hz, is_grid)
        if not self._inverted:
            self.curve.require_resolved(hz, passive=is_grid)

    def _invert(self, measured: ScanCurve, hz: Floats, passive: bool) -> None:
        """Use the fit of the measured samples, if its zeros can be counted."""
        measured.require_resolved(hz, passive=passive)
        seeds = np.union1d(hz, np.clip(measured.resonances_hz(), hz[0], hz[-1]))
        seeds, turns, lost = follow(measured.at, seeds)
        first, last = measured.at(hz[[0, -1]])
        start, ends = first_turn(first), np.angle(np.linalg.eigvals(last))
        if start is None or lost.any() or np.abs(ends).max() > np.radians(HIGH_END_DEGREE):
            return
        zeros = -round((start + turns.sum() - ends.sum()) / np.pi)
        if zeros >= 0 and measured.growing_mode() is None:
            self.curve, self._inverted = measured, True
            self.seeds_hz, self.stray_poles = seeds, zeros

    def at(self, hz: Floats) -> Complexes:
        values = self.curve.at(hz)
        return np.asarray(np.linalg.inv(values)) if self._inverted else values

    def doubts(self, hz: Floats, gain: Complexes) -> Floats:
        """How near its errors come to closing a mode: the noise's part, squared, and the bends'.

        An error E in the side does so if `gain` E has the eigenvalue -1. The entries' noises are
        independent, so they add as squares.
        """
        if self._inverted:
            values = self.at(hz)
            gain = values - values @ gain @ values
        squares = np.abs(gain) ** 2 @ self.curve.noise_allowance(hz) ** 2
        return np.array([_radius(squares), _radius(gain @ self.curve.bends(hz)).max(axis=0)])


def _radius(matrices: np.ndarray) -> Floats:
    return np.asarray(np.abs(np.linalg.eigvals(matrices)).max(axis=-1))
