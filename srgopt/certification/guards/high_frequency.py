"""The guard above the last cell: no mode crosses the boundary there, or comes from infinity."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.infinity import FarTest, mode_radius
from srgopt.certification.guards.sample import Sample
from srgopt.certification.refusal import NotCertifiedError
from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.network.ports import NetworkDynamics
from srgopt.dynamics.passivity import Asymptote, far_above, lowest, passive_from
from srgopt.system.parallel import for_each

SCANS_NEED_PASSIVITY = (
    "a scanned plant is only taken to be passive above its band, which shows nothing, as "
)


class HighFrequencies(NamedTuple):
    """What the cells must cover, and what holds above them. Frequencies are in rad/s."""

    cut: float
    """The cells must reach this far."""
    top: float
    """Every converter is passive from `cut` to here."""
    passive: bool
    """Whether they stay so to infinity. If not, no mode in these networks lies beyond `top`."""


def high_frequencies(
    samples: Sequence[Sample],
    grids: Sequence[NetworkDynamics],
    centre: Centre,
    boundary: StabilityBoundary,
    test: FarTest,
) -> HighFrequencies:
    """The argument above the cells, or a NotCertifiedError if there is none."""
    omega0, unique = grids[0].circuit.omega0, list(dict.fromkeys(samples))
    scanned = {x: 2 * np.pi * x.device.band_hz[1] for x in unique if x.device.band_hz is not None}
    limits = {x: Asymptote(x.at, far_above(x.poles, omega0)) for x in unique if x not in scanned}
    tops = scanned | {x: limit.passive_from(boundary) for x, limit in limits.items()}

    def starts(tops: dict[Sample, float]) -> dict[Sample, float]:
        def start(x: Sample) -> float:
            return passive_from(x.at, x.allowance, x.poles, boundary, omega0, tops[x])

        return dict(zip(unique, for_each(start, unique), strict=True))

    lossy, known_to = dissipative(grids, boundary), min(scanned.values(), default=np.inf)
    if known_to < boundary.straight_from:
        raise NotCertifiedError(
            "the damping rule reaches above the band of a plant's scans", known_to
        )
    if lossy and np.isfinite(max(tops.values())):
        lows = starts(tops)
        if all(
            lows[x] < tops[x] and lows[x] <= max(known_to, lowest(boundary, omega0)) for x in limits
        ):
            cut = max(lows.values())
            return HighFrequencies(cut, max(cut, min(tops.values())), True)
    if scanned:
        cause = "another converter is not passive there"
        if not lossy:
            cause = "the network has too little resistance for the demanded decay rate"
        raise NotCertifiedError(SCANS_NEED_PASSIVITY + cause)
    radius = mode_radius(
        samples, np.array([limits[x].direct for x in samples]), grids, centre, test
    )
    cut = max(starts(dict.fromkeys(unique, radius)).values()) if lossy else radius
    return HighFrequencies(cut, radius, False)


def dissipative(grids: Sequence[NetworkDynamics], boundary: StabilityBoundary) -> bool:
    """Whether the networks are passive on the boundary's upper part."""
    return all(grid.passive_decay >= boundary.min_decay_per_s for grid in grids)
