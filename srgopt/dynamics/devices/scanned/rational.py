"""A rational fit of scans, with stable poles that all of them share.

scikit-rf's vector fitting places the poles. Each scan's residues then follow by least squares on
its own frequencies, under the condition that the fit is passive above them.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from srgopt.system.arrays import Complexes, Floats
from srgopt.system.extras import optional_module
from srgopt.system.scans import Scan, sizes

PAIRS = (1, 2, 3, 4, 6, 8, 10, 13, 16, 20)
"""The numbers of complex pairs that are tried, each with two real poles."""
GOOD_ENOUGH = 1e-4
"""The relative error, as a root mean square, at which no more poles are tried."""
WORTHWHILE = 0.75
"""More poles must cut the error to this share. Less than that is only fitting the noise."""
TELLING = 0.8
"""An unstable pole is believed if it cuts the error to this share."""
MOST_FREQUENCIES = 600
"""Poles are placed on no more than these. Residues and errors come from all."""
PORTS = 3
"""Poles are placed for the PORTS² principal components of all the scans' entries."""
TAIL = (2.0, 6.0)
"""Real poles at these multiples of the band's top leave room to make the fit passive there."""
SLOW_PER_S = 10.0
"""A pole that decays more slowly than this is kept only if the fit needs it."""
PASSIVE_FROM = 1.5
"""The fit is passive from this multiple of a scan's last frequency, if not sooner."""
LOSS_PU = 1e-3
"""The conductance that the fit keeps above the band."""


@dataclass(frozen=True, eq=False)
class Basis:
    """Real rational functions: one for a real pole, two for a pair, and last the constant 1."""

    poles: Complexes
    """One of each conjugate pair."""

    @cached_property
    def realisation(self) -> tuple[Floats, Floats]:
        """A and b, whose states are the functions but for the constant."""
        blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else p.real for p in self.poles]
        inputs = [x for p in self.poles for x in ([-p.real, 0] if p.imag else [-p.real])]
        return linalg.block_diag(*blocks), np.array(inputs)

    def at(self, s: Complexes) -> Complexes:
        """[frequency, function]."""
        columns = []
        for pole in self.poles:
            shifted = s - pole.real
            scale = -pole.real / (shifted**2 + pole.imag**2)
            columns += [scale * shifted, -scale * pole.imag] if pole.imag else [scale * shifted]
        return np.column_stack([*columns, np.ones_like(s)])

    def values(self, weights: Floats, s: Complexes) -> Complexes:
        """The matrices [..., frequency, 2, 2] that weights [..., function, entry] give."""
        return np.asarray(self.at(s) @ weights).reshape(*weights.shape[:-2], len(s), 2, 2)


def fit(scans: Sequence[Scan], band_hz: tuple[float, float]) -> tuple[Basis, Floats]:
    """The basis, and its weights as [scan, function, entry]. All scans cover the band."""
    grids = [scan.hz[(scan.hz >= band_hz[0]) & (scan.hz <= band_hz[1])] for scan in scans]
    hz = max(grids, key=len)
    hz = hz[:: -(-len(hz) // MOST_FREQUENCIES)]
    components = _components(scans, hz)
    probes = scans[:: -(-len(scans) // 24)]
    best, least, stalled = None, np.inf, 0
    for pairs in PAIRS:
        if best is not None and (4 * pairs + 8 > min(map(len, grids)) or stalled == 3):
            break
        basis = _basis(_vector_fit(hz, components, pairs), hz)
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


def unstable_pole(scan: Scan) -> complex | None:
    """A pole in the right half-plane that explains a part of the scan that stable ones cannot.

    Vector fitting mirrors such a pole, so each of a generous fit's poles is tried mirrored back.
    """
    hz = scan.hz[:: -(-len(scan.hz) // MOST_FREQUENCIES)]
    poles = _basis(_vector_fit(hz, _components([scan], hz), min(13, len(hz) // 5)), hz).poles
    stable = _error(Basis(poles), [scan])
    if stable < GOOD_ENOUGH / 10:
        return None

    def error_with(pole: complex) -> float:
        return _error(Basis(np.append(poles, pole)), [scan])

    seen = poles[np.abs(poles) < np.abs(scan.s[-1])]
    found = min((complex(-pole.conjugate()) for pole in seen), key=error_with, default=None)
    if found is None:
        return None
    # Any further pole helps a little, so it must also beat a stable one in much the same place.
    rival = error_with(complex(-1.5 * found.real, found.imag))
    return found if error_with(found) < TELLING * rival else None


def _error(basis: Basis, scans: Sequence[Scan]) -> float:
    return max(_Problem(basis, scan).noise for scan in scans)


def _components(scans: Sequence[Scan], hz: Floats) -> Complexes:
    """Real mixtures of all entries, which therefore have the same poles, as [frequency, n, n]."""
    from scipy.interpolate import CubicSpline

    entries = np.hstack([CubicSpline(x.hz, x.admittance.reshape(-1, 4))(hz) for x in scans])
    left, strengths, _ = np.linalg.svd(np.vstack([entries.real, entries.imag]), full_matrices=False)
    ports = PORTS if len(strengths) >= PORTS**2 else 2
    # scikit-rf weighs each response by the root of its norm, which these powers undo.
    mixed = (left * (strengths / strengths[0]) ** (2 / 3))[:, : ports**2]
    mixed = mixed[: len(hz)] + 1j * mixed[len(hz) :]
    # It also tests scattering matrices for passivity, unless they are plainly not passive.
    return np.asarray(10 * mixed / np.abs(mixed).max()).reshape(-1, ports, ports)


def _vector_fit(hz: Floats, responses: Complexes, pairs: int) -> Complexes:
    skrf = optional_module("skrf", "scans", "a plant known by scans")
    from skrf.vectorFitting import VectorFitting

    fitting = VectorFitting(skrf.Network(frequency=skrf.Frequency.from_f(hz, "hz"), s=responses))
    fitting.max_iterations = 10
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The error is measured, whether or not the poles settle.
        fitting.vector_fit(2, pairs, init_pole_spacing="log", enforce_dc=False)
    return np.asarray(fitting.poles, dtype=complex)


def _basis(poles: Complexes, hz: Floats) -> Basis:
    """No pole is left sharper than the scan can show: it would be a mode with no evidence."""
    omega = 2 * np.pi * hz
    poles = poles[np.abs(poles) < TAIL[-1] * omega[-1]]
    spacing = np.interp(poles.imag, np.append(0, omega[1:]), np.diff(omega, prepend=0))
    least = np.maximum(spacing, poles.imag - omega[-1]) / 2
    damped = np.minimum(poles.real, -least) + 1j * poles.imag
    return Basis(np.append(damped, -omega[-1] * np.array(TAIL)))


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
