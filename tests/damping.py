"""The damping rule as planners write it, with no curve."""

from dataclasses import replace

import numpy as np

BAND_END = 0.8 * 100 * np.pi


def breaking(modes, ratio, band_end=BAND_END, decay=0.5):
    """Which of these eigenvalues break the rule."""
    light = (np.abs(modes.imag) <= band_end) & (-modes.real < ratio * np.abs(modes))
    return light | (modes.real > -decay)


def least_ratio(modes):
    inside = modes[np.abs(modes.imag) <= BAND_END]
    return float(np.min(-inside.real / np.abs(inside)))


def damped(scenario, ratio, **keys):
    stability = scenario.stability.model_copy(update={"min_damping_ratio": ratio} | keys)
    return replace(scenario, stability=stability)
