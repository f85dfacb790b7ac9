"""The slowest mode of a response, from its samples alone, by the matrix pencil method."""

import numpy as np

from srgopt.system.arrays import Complexes, Floats

MIN_SAMPLES = 60
SNAPSHOTS, DELAYS, CHANNELS = 600, 24, 12
"""The most that one fit uses."""
LINEAR_PU = 3e-3
"""A growing response is read up to this size, while its harmonics are still small."""
ROUNDING_PU = 1e-13
FADED = 0.03
"""The share of its peak at which the fit of a well-damped response starts."""


def slowest_mode(samples: Floats, step_s: float, *, ringing: bool = False) -> complex | None:
    """The rightmost exponent, in 1/s, in a free response [time, channel] of per-unit signals.

    With `ringing` it is the least damped oscillation, if there is one. Slower drifts are passed by.
    None if there are too few samples, or if nothing moves.
    """
    signal = _readable(samples) if len(samples) else samples
    if len(signal) < MIN_SAMPLES:
        return None
    start = _start(signal)
    exponents, sizes = _fit(signal[start:], step_s)
    others, _ = _fit(signal[4 * start // 5 :], step_s)
    if not len(exponents):
        return None
    largest = exponents[sizes.argmax()]
    # A term that only fits rounding error moves with the window. Harmonics do not, and those of a
    # growing mode grow faster than it does, so there a term must also be large to count.
    drift = np.abs(exponents[:, None] - others).min(axis=1, initial=np.inf)
    steady = drift < 0.03 * np.abs(exponents.real) + 0.01
    present = sizes >= (0.05 if largest.real > 0 else 1e-4) * sizes.max()
    cycles = exponents.imag * (len(signal) - start) * step_s / (2 * np.pi)
    if ringing and (swinging := steady & (cycles > 1)).any():
        loudest = exponents[swinging][sizes[swinging].argmax()]
        least = (0.05 if loudest.real > 0 else 1e-3) * sizes[swinging].max()
        found = exponents[swinging & (sizes >= least)]
        return complex(found[(found.real / np.abs(found)).argmax()])
    slowest = max([largest, *exponents[steady & present]], key=lambda value: value.real)
    return complex(slowest.real, abs(slowest.imag))


def _readable(samples: Floats) -> Floats:
    """The samples before the response grows large, or sinks into rounding error."""
    size = np.abs(samples - samples[0]).max(axis=1)
    large = np.flatnonzero(size > max(LINEAR_PU, 4 * size[:MIN_SAMPLES].max()))
    speed = np.abs(np.diff(samples, axis=0)).max(axis=1)
    if len(large) and speed[3 * len(speed) // 4 :].max() > speed[: large[0]].max():
        return samples[: large[0]]
    unsettled = np.flatnonzero(np.abs(samples - samples[-1]).max(axis=1) > 100 * ROUNDING_PU)
    return samples[: unsettled.max(initial=-2) + 2]


def _start(signal: Floats) -> int:
    """Half way, when fast modes have gone, unless too little is left by then to part the rest."""
    left = np.abs(signal - signal[-1]).max(axis=1)
    faded = np.flatnonzero(left >= FADED * left.max())[-1]
    return int(np.clip(faded, len(signal) // 5, len(signal) // 2))


def _fit(signal: Floats, step_s: float) -> tuple[Complexes, Floats]:
    """The exponents of a constant plus a sum of exponentials, and each one's size at the end."""
    signal = signal - signal.mean(axis=0)
    signal = signal @ np.linalg.svd(signal, full_matrices=False)[2][:CHANNELS].T
    delays = np.unique(np.geomspace(1, len(signal) / 3, DELAYS).astype(int)) - 1
    starts = np.unique(np.linspace(0, len(signal) - delays[-1] - 2, SNAPSHOTS).astype(int))
    now, then = (signal[starts[:, None] + delays + k].reshape(len(starts), -1) for k in (0, 1))
    left, values, right = np.linalg.svd(now - now.mean(axis=0), full_matrices=False)
    kept = values > max(1e-9 * values[0], ROUNDING_PU)
    advance = right[kept] @ (then - then.mean(axis=0)).T @ left[:, kept] / values[kept]
    factors, shapes = np.linalg.eig(advance)
    last_change = np.linalg.solve(shapes, right[kept] @ (then[-1] - now[-1]))
    sizes = np.abs(last_change) / np.maximum(np.abs(factors - 1), 1e-9)
    return np.log(factors + 0j) / step_s, sizes
