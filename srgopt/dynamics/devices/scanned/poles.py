"""The poles of sampled responses, by relaxed vector fitting (Gustavsen, 2006).

A scan's size varies a hundredfold over its band, and its noise with it. So each frequency has its
own weight here, which the libraries that do vector fitting do not offer.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from srgopt.system.arrays import Complexes, Floats

PAIRS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 26, 32)
"""The numbers of complex pairs that are tried, each with two real poles."""
EXACT = 1e-6
"""The relative error, as a root mean square, at which no more poles are tried."""
WORTHWHILE = 0.93
"""More poles must cut the error to this share. Less than that is only fitting the noise."""
PATIENCE = 3
"""Tries in a row that may fail to do so."""
TELLING = 0.8
"""An unstable pole is believed if it cuts the error to this share."""
OUTLIERS = 2
"""It must do so without the samples that it helps most, which may be bad measurements."""
MOST_FREQUENCIES = 1200
"""Poles are placed on no more than these. Residues and errors come from all."""
COMPONENTS = 9
"""Poles are placed for this many principal components of the responses."""
RELOCATIONS = 8
RANK = 1e-11
"""Combinations of functions that are smaller than this on the samples are left out."""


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

    def slopes(self, s: Complexes) -> Complexes:
        """[frequency, function]: what a small move of the poles adds to the functions' span."""
        columns = []
        for pole in self.poles:
            upper, lower = (pole.real / (s - pole)) ** 2, (pole.real / (s - pole.conjugate())) ** 2
            columns += [upper + lower, 1j * (upper - lower)] if pole.imag else [upper]
        return np.column_stack(columns)

    def values(self, weights: Floats, s: Complexes) -> Complexes:
        """The matrices [..., frequency, 2, 2] that weights [..., function, entry] give."""
        return np.asarray(self.at(s) @ weights).reshape(*weights.shape[:-2], len(s), 2, 2)


def stacked(values: Complexes) -> Floats:
    """The real parts above the imaginary ones."""
    return np.concatenate([values.real, values.imag])


def triangle(columns: Floats) -> Floats:
    """A square matrix that gives each vector the same length as these columns do."""
    return np.asarray(np.linalg.qr(columns, mode="r"))


def left_inverse(columns: Floats) -> Floats:
    """The matrix that solves their least squares, whatever their sizes."""
    lengths = np.linalg.norm(columns, axis=0)
    return np.asarray(np.linalg.pinv(columns / lengths, RANK) / lengths[:, None])


@dataclass(frozen=True, eq=False)
class Samples:
    """Responses [frequency, response] that share their poles, and their size at each frequency."""

    s: Complexes
    values: Complexes
    size: Floats

    def rows(self, which: slice | np.ndarray) -> "Samples":
        return Samples(self.s[which], self.values[which], self.size[which])

    def without(self, row: int) -> "Samples":
        return self.rows(np.arange(len(self.s)) != row)

    def condensed(self) -> "Samples":
        """Fewer frequencies, and real mixtures of the responses, which have the same poles."""
        few = self.rows(slice(None, None, -(-len(self.s) // MOST_FREQUENCIES)))
        mixtures = np.linalg.svd(stacked(few.values / few.size[:, None]), full_matrices=False)[2]
        return Samples(few.s, few.values @ mixtures[:COMPONENTS].T, few.size)

    def misses(self, poles: Complexes) -> Floats:
        """The squared relative error of the best fit with these poles, at each frequency.

        It is raised for the share of the noise that the fit takes up.
        """
        functions = stacked(Basis(poles).at(self.s) / self.size[:, None])
        targets = stacked(self.values / self.size[:, None])
        functions /= np.linalg.norm(functions, axis=0)
        missed = functions @ np.linalg.lstsq(functions, targets, RANK)[0] - targets
        spare = max(len(functions) - functions.shape[1], 1) / len(functions)
        return np.asarray(np.sum(missed**2, axis=1).reshape(2, -1).sum(axis=0) / spare)

    def error(self, poles: Complexes) -> float:
        """Its root mean square."""
        return float(np.sqrt(self.misses(poles).mean()))

    def error_between(self, poles: Complexes) -> float:
        """The error to be expected half-way between samples. It soars where poles crowd them."""
        basis, both = Basis(poles), np.append(self.s, (self.s[1:] + self.s[:-1]) / 2)
        size = np.append(self.size, np.maximum(self.size[1:], self.size[:-1]))
        functions = np.hstack([basis.at(both), basis.slopes(both)]) / size[:, None]
        spread = triangle(left_inverse(stacked(functions[: len(self.s)])).T)
        leverage = np.sum(np.abs(functions[len(self.s) :] @ spread.T) ** 2, axis=1) / 2
        return float(self.error(poles) * np.sqrt(1 + leverage.mean()))

    def steps(self, poles: Complexes) -> Floats:
        """The distance between the samples beside each pole. Above them, that to the last."""
        omega = self.s.imag
        spacing = np.interp(poles.imag, np.append(0, omega[1:]), np.diff(omega, prepend=0))
        return np.maximum(spacing, poles.imag - omega[-1])

    def blunted(self, poles: Complexes) -> Complexes:
        """The poles, with none sharper than the samples can show."""
        return np.minimum(poles.real, -self.steps(poles) / 2) + 1j * poles.imag


def vector_fit(samples: Samples, pairs: int) -> Complexes:
    """Stable poles: about this many pairs, and two real ones."""
    low, high = samples.s.imag[[0, -1]]
    spread = np.geomspace(low, high, pairs + 2)[1:-1]
    poles = np.append((-0.1 + 1j) * spread, -np.geomspace(low, high, 4)[1:-1])
    best, least = poles, np.inf
    for _ in range(RELOCATIONS):
        poles = _relocated(samples, Basis(poles))
        poles = -np.abs(poles.real) + 1j * poles.imag
        if (error := samples.error(poles)) < least:
            best, least = poles, error
    return best


def _relocated(samples: Samples, basis: Basis) -> Complexes:
    """The zeros of the function w for which w times each response is best fitted by the basis."""
    functions = basis.at(samples.s)
    span = np.linalg.qr(stacked(functions / samples.size[:, None]))[0]
    shares = samples.values / samples.size[:, None]
    products = stacked(shares[:, :, None] * functions[:, None, :]).reshape(len(span), -1)
    rows = (products - span @ (span.T @ products)).reshape(-1, functions.shape[1])
    # The mean of w is held at 1, which only rules out w = 0.
    rows = np.vstack([rows, functions.real.sum(axis=0)])
    target = np.append(np.zeros(len(rows) - 1), len(functions))
    lengths = np.linalg.norm(rows, axis=0) + 1e-300
    w = np.linalg.lstsq(rows / lengths, target, 1e-14)[0] / lengths
    a, b = basis.realisation
    zeros = np.linalg.eigvals(a - np.outer(b, w[:-1]) / (w[-1] if abs(w[-1]) > 1e-8 else 1e-8))
    zeros = zeros[zeros.imag >= 0]
    least = 1e-9 * (np.abs(zeros) + samples.s.imag[0])
    return np.asarray(np.where(np.abs(zeros.real) < least, -least, zeros.real) + 1j * zeros.imag)


def stable_poles(samples: Samples) -> Complexes:
    """As many poles as help.

    One stays sharper than the steps only if that halves the error on its flanks. The sample at its
    peak alone may be a bad measurement.
    """
    best, least, stalled = np.zeros(0, dtype=complex), np.inf, 0
    for pairs in _affordable(samples):
        poles = vector_fit(samples, pairs)
        blunt = samples.blunted(poles)
        for k in np.flatnonzero(blunt != poles):
            trial = np.where(np.arange(len(poles)) == k, blunt, poles)
            flanks = samples.without(int(np.abs(samples.s - poles[k]).argmin()))
            if flanks.error(trial) < 2 * flanks.error(poles):
                poles = trial
        error, stalled = samples.error_between(poles), stalled + 1
        if error < WORTHWHILE * least:
            best, least, stalled = poles, error, 0
        if least < EXACT or stalled == PATIENCE:
            break
    return best


def unstable_pole(samples: Samples, stable: Complexes) -> complex | None:
    """A pole in the right half-plane that explains a part of the samples that stable ones cannot.

    Vector fitting mirrors such a pole. So each pole of a good `stable` fit, and of a generous one,
    is tried mirrored back, and so are those of a fit that is left to go where it will.
    """
    if samples.error(stable) < 10 * EXACT:
        return None
    generous = samples.blunted(vector_fit(samples, min(13, _affordable(samples)[-1])))
    poles = min(stable, generous, key=samples.error)
    free = poles
    for _ in range(RELOCATIONS // 2):
        free = _relocated(samples, Basis(free))
    seen = np.concatenate([-stable.conj(), -generous.conj(), free[free.real > 0]])
    seen = seen[np.abs(seen) < abs(samples.s[-1])]
    found = min(seen.tolist(), key=lambda p: samples.error(np.append(poles, p)), default=None)
    if found is None:
        return None
    # Any further pole helps a little, so it must also beat a stable one in much the same place.
    both = np.append(poles, found), np.append(poles, complex(-1.5 * found.real, found.imag))
    for _ in range(OUTLIERS):
        helped = (samples.misses(both[1]) - samples.misses(both[0])).argmax()
        samples = samples.without(int(helped))
    return complex(found) if samples.error(both[0]) < TELLING * samples.error(both[1]) else None


def _affordable(samples: Samples) -> Sequence[int]:
    """With more poles than half the frequencies, a fit would follow anything."""
    return [pairs for pairs in PAIRS if 4 * pairs + 4 <= len(samples.s)]
