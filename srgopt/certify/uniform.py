"""The `uniform` method: at each frequency, one circle between all the converters and the grid."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from srgopt.certify.capability import UNKNOWN, bounds, voltage_limits
from srgopt.certify.certificate import Certificate, establish, samples_of
from srgopt.certify.fleet import Centre
from srgopt.certify.refusal import NotCertifiedError
from srgopt.certify.region import Region
from srgopt.certify.separation import runs
from srgopt.certify.sited import _hint, _stable_anchor
from srgopt.certify.uniform_growth import CircleGrower
from srgopt.certify.uniform_search import CircleSearch
from srgopt.dynamics.model import Model
from srgopt.srg.polygon import Polygon
from srgopt.system.arrays import Floats
from srgopt.system.point import VM
from srgopt.system.progress import Progress, quiet

LEAST_SHARE = 0.005
"""Of the plants' capability: where not even this passes, the set counts as empty."""
SHARE_TOLERANCE = 0.04
GROWTH = np.array([0.85, 0.5, 0.2])
"""Of the slack between converters and grid, what growth tries to take."""
MOST_PROBES = 250
"""The frequencies tried, to say where no circle exists."""
MOST_SPANS = 6


def uniform_regions(models: Sequence[Model], progress: Progress = quiet) -> Certificate:
    """All-angles regions over the buses' whole voltage ranges, or a NotCertifiedError.

    The circles are the best for the largest share of every plant's capability that passes. Each
    region is then all that those circles allow, as seen from the anchor.
    """
    model = models[0]
    if not model.names:
        return establish(models, {}, np.zeros((0, 4)))
    bands = [voltage_limits(model, k) for k in range(len(model.names))]
    limits = [Region((bounds(model, k, band),), band) for k, band in enumerate(bands)]
    anchor = _stable_anchor(models, [limit.polygons[0] for limit in limits], bands)

    def shrunk(share: float) -> dict[str, Region]:
        rows = zip(model.names, limits, anchor[:, :VM], strict=True)
        return {name: _towards(limit, hub, share) for name, limit, hub in rows}

    progress("Looking for circles between the converters and the network")
    try:
        best = establish(models, shrunk(LEAST_SHARE), anchor, method="uniform")
    except NotCertifiedError as error:
        raise _located(error, models, list(shrunk(LEAST_SHARE).values()), anchor) from None
    hints: list[tuple[int, float]] = []
    low, high, share = LEAST_SHARE, 1.0, 1.0
    while high - low > SHARE_TOLERANCE * high + LEAST_SHARE:
        progress(f"Trying {share:.0%} of every plant's capability")
        try:
            best, low = (
                establish(models, shrunk(share), anchor, hints=hints, method="uniform"),
                share,
            )
        except NotCertifiedError as error:
            high, hints = share, [*_hint(error), *hints[:2]]
        share = (low + high) / 2
    if low == 1:
        return best
    progress("Growing the regions")
    return _grown(models, best)


def _towards(limit: Region, hub: Floats, share: float) -> Region:
    vertices = hub + share * (limit.polygons[0].vertices - hub)
    return Region((Polygon.of(vertices, UNKNOWN),), limit.vm_pu)


def _grown(models: Sequence[Model], core: Certificate) -> Certificate:
    """The largest growth that the guards accept, which at worst is none."""
    model, anchor = models[0], core.anchor
    assert core.separation is not None
    grower = CircleGrower(model, Centre(model.devices, anchor, diagonal=True), core.separation)
    proposals = [
        grower.regions(k, region, anchor[k, :VM], GROWTH)
        for k, region in enumerate(core.regions.values())
    ]
    for regions in zip(*proposals, strict=True):
        with suppress(NotCertifiedError):
            named = dict(zip(model.names, regions, strict=True))
            return establish(models, named, anchor, core.separation)
    return core


def _located(
    error: NotCertifiedError, models: Sequence[Model], regions: Sequence[Region], anchor: Floats
) -> NotCertifiedError:
    """The refusal of the smallest regions, with all the frequencies at which no circle exists."""
    if error.reason != CircleSearch.failure or error.omega is None:
        return error
    model = models[error.network]
    search = CircleSearch(
        [model.grid],
        Centre(model.devices, anchor, diagonal=True),
        model.decay,
        lambda: samples_of(model, regions, anchor, guarded=False),
    )
    omega = np.union1d(search.omega[:: 1 + len(search.omega) // MOST_PROBES], error.omega)
    hz, failing = omega / (2 * np.pi), search.overlaps(0, omega) | (omega == error.omega)
    spans = [
        " to ".join(dict.fromkeys(f"{float(f'{end:.3g}'):g}" for end in hz[[start, stop - 1]]))
        for fails, start, stop in runs(failing)
        if fails
    ]
    where = ", ".join(spans[:MOST_SPANS]) + " Hz" + " and above" * (len(spans) > MOST_SPANS)
    reason = f"{error.reason} at {where}, even with every plant held at a stable setpoint"
    return NotCertifiedError(reason, None, error.network)
