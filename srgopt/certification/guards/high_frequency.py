"""The guard above the last cell, where the converters are passive."""

from collections.abc import Sequence

import numpy as np

from srgopt.certification.guards.sample import Sample
from srgopt.certification.parallel import for_each
from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.network.dynamic import DynamicNetwork
from srgopt.dynamics.passivity import passive_band


def passive_tail(
    samples: Sequence[Sample], grids: Sequence[DynamicNetwork], boundary: StabilityBoundary
) -> tuple[float, float]:
    """Where the discs may stop, and how far passivity goes on from there, in rad/s."""
    omega0 = grids[0].circuit.omega0
    bands = np.array(
        for_each(lambda s: passive_band(s.device, s.at, s.poles, boundary, omega0), samples)
    )
    scanned = np.array([sample.device.band_hz is not None for sample in samples])
    cut, top = float(bands[:, 0].max()), float(bands[:, 1].min())
    if np.all(scanned | (bands[:, 0] < bands[:, 1])) and dissipative(grids, boundary):
        return cut, max(cut, top)
    end = max(cut, top if scanned.any() else float(bands[:, 1].max()))
    return end, end


def dissipative(grids: Sequence[DynamicNetwork], boundary: StabilityBoundary) -> bool:
    return all(grid.ringing_decay >= boundary.min_decay_per_s for grid in grids)
