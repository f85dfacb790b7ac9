"""The noise of a scan, from how far each sample is from the curve through its neighbours."""

import numpy as np
from scipy.ndimage import median_filter

from srgopt.system.arrays import Complexes, Floats

WINDOW = 21
"""Samples in one estimate of the noise. Their median passes over a resonance or an outlier."""
NEIGHBOURS = np.array([-2, -1, 1, 2])


def scatter(hz: Floats, values: Complexes) -> Floats:
    """The root mean square of each entry's noise, for values [frequency, ...].

    A cubic through four neighbours predicts each sample. What is smooth drops out of its error.
    """
    x, inner = np.log(hz), np.arange(2, len(hz) - 2)
    near = x[inner[:, None] + NEIGHBOURS] - x[inner, None]
    apart = near[:, None, :] - near[:, :, None] + np.eye(4)
    weights = np.where(np.eye(4), 1, near[:, None, :] / apart).prod(axis=2)
    predicted = np.einsum("fk,fk...->f...", weights, values[inner[:, None] + NEIGHBOURS])
    missed = np.abs(values[inner] - predicted).T / np.sqrt(1 + np.sum(weights**2, axis=1))
    half = min(WINDOW, len(inner) - 1) // 2
    typical = median_filter(missed.T, 2 * half + 1, axes=(0,))
    whole_windows = np.clip(np.arange(len(hz)) - 2, half, len(inner) - 1 - half)
    # The median size of complex normal noise is the root of ln 2 times its root mean square.
    return np.asarray(typical[whole_windows] / np.sqrt(np.log(2)))
