"""A rational fit of scans, with stable poles that all of them share.

Vector fitting places the poles. Each scan's residues then follow by least squares on
its own frequencies, under the condition that the fit is passive above them.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from srgopt.dynamics.devices.scanned.poles import (
    PAIRS,
    PATIENCE,
    WORTHWHILE,
    Basis,
    Samples,
    unstable_pole,
    vector_fit,
)
from srgopt.system.arrays import Floats
from srgopt.system.scans import Scan, sizes

MOST_PAIRS = 20
"""Of poles: each adds four states to the plant's model."""
GOOD_ENOUGH = 1e-4
"""The relative error, as a root mean square, at which no more poles are tried."""
TAIL = (2.0, 6.0)
"""Real poles at these multiples of the band's top leave room to make the fit passive there."""
SLOW_PER_S = 10.0
"""A pole that decays more slowly than this is kept only if the fit needs it."""
PASSIVE_FROM = 1.5
"""The fit is passive from this multiple of a scan's last frequency, if not sooner."""
LOSS_PU = 1e-3
"""The conductance that the fit keeps above the band."""


def fit(scans: Sequence[Scan], band_hz: tuple[float, float]) -> tuple[Basis, Floats]:
    """The basis, and its weights as [scan, function, entry]. All scans cover the band."""
    grids = [scan.hz[(scan.hz >= band_hz[0]) & (scan.hz <= band_hz[1])] for scan in scans]
    samples = _joint_samples(scans, max(grids, key=len))
    probes = scans[:: -(-len(scans) // 24)]
    best, least, stalled = None, np.inf, 0
    for pairs in (x for x in PAIRS if x <= MOST_PAIRS):
        if best is not None and (4 * pairs + 8 > min(map(len, grids)) or stalled == PATIENCE):
            break
        basis = _basis(samples, pairs)
        error = _error(basis, probes)
        stalled += 1
        if best is None or error < WORTHWHILE * least:
            best, least, stalled = basis, error, 0
        if least < GOOD_ENOUGH:
            break
    assert best is not None
    # A pole that the scans do not need would stay in the closed loop, as a slow mode of its own.
    for pole in sorted(best.poles[best.poles.real > -SLOW_PER_S], key=lambda p: -p.real):
        fewer = Basis(best.poles[best.poles != pole])
        if _error(fewer, probes) < max(1.1 * least, GOOD_ENOUGH):
            best = fewer
    return best, np.array([_Problem(best, scan).passive_weights() for scan in scans])


def growing_mode(scan: Scan, basis: Basis) -> complex | None:
    """A mode of the plant on an ideal source that the scan shows to grow."""
    samples = Samples(scan.s, scan.admittance.reshape(-1, 4), sizes(scan.admittance)).condensed()
    return unstable_pole(samples, basis.poles)


def _error(basis: Basis, scans: Sequence[Scan]) -> float:
    return max(_Problem(basis, scan).noise for scan in scans)


def _joint_samples(scans: Sequence[Scan], hz: Floats) -> Samples:
    """All scans' entries on one set of frequencies."""
    from scipy.interpolate import CubicSpline

    values = np.stack([CubicSpline(x.hz, x.admittance)(hz) for x in scans], axis=1)
    whole = Samples(2j * np.pi * hz, values.reshape(len(hz), -1), sizes(values).mean(axis=1))
    return whole.condensed()


def _basis(samples: Samples, pairs: int) -> Basis:
    """No pole is left sharper than the scan can show: it would be a mode with no evidence."""
    poles, top = vector_fit(samples, pairs), samples.s[-1].imag
    return Basis(
        np.append(samples.blunted(poles[np.abs(poles) < TAIL[-1] * top]), -top * np.array(TAIL))
    )


class _Problem:
    """The least squares of one scan's relative error."""

    def __init__(self, basis: Basis, scan: Scan) -> None:
        self._basis, self._scan = basis, scan
        size = sizes(scan.admittance)[:, None]
        both = np.hstack([basis.at(scan.s), scan.admittance.reshape(-1, 4)]) / size
        both = np.vstack([both.real, both.imag])
        self._rows, self._targets = both[:, :-4], both[:, -4:]
        misfit = self._rows @ np.linalg.lstsq(self._rows, self._targets, 1e-9)[0] - self._targets
        spare = max(len(both) - self._rows.shape[1], 1)
        self.noise = max(float(np.sqrt(np.sum(misfit**2) / spare)), 1e-7)
        # Weights that the data hardly fix stay near the size of the admittance itself.
        self._ridge = self.noise / (10 * size.max())

    def passive_weights(self) -> Floats:
        """The best weights that are passive above the scan, by cutting planes.

        Without that, the fit's guess there could make the network's resonances grow.
        """
        from scipy.optimize import nnls

        count = self._rows.shape[1]
        q, r = np.linalg.qr(np.vstack([self._rows, self._ridge * np.eye(count)]))
        inverse = linalg.solve_triangular(r, np.eye(count))
        weights = free = inverse @ (q[:-count].T @ self._targets)
        last = self._scan.admittance[-1]
        start = 1.1 if np.linalg.eigvalsh(last + last.conj().T)[0] > 0 else PASSIVE_FROM
        above = np.append(np.geomspace(start, 20, 100), np.geomspace(25, 1e4, 20))
        functions = self._basis.at(self._scan.s[-1] * above)
        cuts = np.zeros((0, 4 * count + 1))
        for _ in range(40):
            values = (functions @ weights).reshape(-1, 2, 2)
            losses, vectors = np.linalg.eigh((values + values.conj().swapaxes(1, 2)) / 2)
            at, which = np.nonzero(losses < LOSS_PU / 4)
            if not len(at):
                break
            v = vectors[at, :, which]
            slopes = np.einsum("cf,ci,cj->cfij", functions[at], v.conj(), v).real
            slopes = slopes.reshape(len(at), count, 4)
            lack = LOSS_PU - np.sum(slopes * free, axis=(1, 2))
            rows = (inverse.T @ slopes).reshape(len(at), -1)
            new = np.column_stack([rows, lack]) / np.linalg.norm(rows, axis=1)[:, None]
            cuts = np.vstack([cuts, new])
            # The shortest step that meets all cuts is a non-negative least squares in disguise.
            prices = nnls(cuts.T, np.eye(4 * count + 1)[-1], maxiter=50 * len(cuts))[0]
            step = prices @ cuts
            weights = free + inverse @ (step[:-1] / (1 - step[-1])).reshape(count, 4)
            cuts = cuts[prices > 0]
        return np.asarray(weights)
