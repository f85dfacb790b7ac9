"""The `uniform` method: at each frequency, one circle between all the converters and the grid."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from srgopt.certification.bands import (
    anchor_at,
    capabilities,
    shrunk,
    stable_anchor,
    stable_part,
    whole_bands,
)
from srgopt.certification.certificate import Certificate, establish, samples_of
from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.separation import runs
from srgopt.certification.indentation import as_indented
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.certification.sited.regions import hint_of
from srgopt.certification.uniform.growth import CircleGrower
from srgopt.certification.uniform.search import CircleSearch
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.presolve import connected, presolve
from srgopt.system.arrays import Floats
from srgopt.system.point import VM
from srgopt.system.progress import Progress, quiet

LEAST_SHARE = 0.005
"""Of the plants' capability: where not even this passes, the set counts as empty."""
OTHER_ANCHORS = np.array([(0.4, 0), (0.8, 0), (0.2, -0.5), (0.2, 0.5), (-0.5, 0)])
"""Currents to try, for all plants at once, where no circle exists at the first anchor."""
SHARE_TOLERANCE = 0.04
GROWTH = ((0.85, 1.0), (0.6, 1.0), (0.35, 1.0), (0.5, 0.4), (0.35, 0.15), (0.2, 0.05))
"""What growth tries to take: of the slack to the grid, and of the way to the plants' limits."""
MOST_PROBES = 250
"""The frequencies tried, to say where no circle exists."""
MOST_SPANS = 6


def uniform_regions(models: Sequence[SmallSignalModel], progress: Progress = quiet) -> Certificate:
    """All-angles regions over the buses' voltage ranges or a part of them, or a NotCertifiedError.

    The circles are the best for the largest share of every plant's capability that passes. Each
    region then grows along rays from the anchor, as far as those circles allow.
    """
    model = models[0]
    if not model.names:
        return establish(models, {}, np.zeros((0, 4)))
    limits = capabilities(model, whole_bands(model))
    progress("Looking for circles between the converters and the network")
    try:
        best = _seed(models, limits)
    except NotCertifiedError:
        if (part := stable_part(models, partial(_passes, models))) is None:
            raise
        limits = capabilities(model, part[1])
        regions = _shrunk(model, limits, part[0], LEAST_SHARE)
        best = establish(models, regions, part[0], method="uniform")
    anchor = best.anchor
    hints: list[tuple[int, float]] = []
    low, high, share = LEAST_SHARE, 1.0, 1.0
    while high - low > SHARE_TOLERANCE * high + LEAST_SHARE:
        progress(f"Trying {share:.0%} of every plant's capability")
        regions = _shrunk(model, limits, anchor, share)
        try:
            best, low = establish(models, regions, anchor, hints=hints, method="uniform"), share
        except NotCertifiedError as error:
            high, hints = share, [*hint_of(error), *hints[:2]]
        share = (low + high) / 2
    if low == 1:
        return best
    progress("Growing the regions")
    return _grown(models, limits, best, low)


def _seed(models: Sequence[SmallSignalModel], limits: Sequence[Region]) -> Certificate:
    """The smallest regions, round the first anchor that is both stable and separated."""
    model = models[0]
    anchors = [stable_anchor(models, limits), *(anchor_at(limits, i) for i in OTHER_ANCHORS)]
    errors: list[NotCertifiedError] = []
    for anchor in {each.tobytes(): each for each in anchors}.values():
        regions = _shrunk(model, limits, anchor, LEAST_SHARE)
        hints = [hint for error in errors[-2:] for hint in hint_of(error)]
        try:
            return establish(models, regions, anchor, hints=hints, method="uniform")
        except NotCertifiedError as error:
            errors.append(error)
    first = _shrunk(model, limits, anchors[0], LEAST_SHARE)
    raise _located(errors[0], models, list(first.values()), anchors[0])


def _shrunk(
    model: SmallSignalModel, limits: Sequence[Region], anchor: Floats, share: float
) -> dict[str, Region]:
    return dict(zip(model.names, shrunk(limits, anchor, share), strict=True))


def _passes(models: Sequence[SmallSignalModel], anchor: Floats, bands: Floats) -> bool:
    regions = _shrunk(models[0], capabilities(models[0], bands), anchor, LEAST_SHARE)
    try:
        establish(models, regions, anchor, method="uniform")
    except NotCertifiedError:
        return False
    return True


def _grown(
    models: Sequence[SmallSignalModel], limits: Sequence[Region], seed: Certificate, share: float
) -> Certificate:
    """The largest growth that the guards accept of a seed with this share, at worst none."""
    model, anchor = models[0], seed.anchor
    assert seed.separation is not None
    grower = CircleGrower(
        model, Centre(model.devices, anchor, diagonal=True), anchor, seed.separation
    )
    grower.allow_for(
        samples_of(as_indented(models, seed.separation)[0], list(seed.regions.values()), anchor)
    )
    slacks, reaches = zip(*GROWTH, strict=True)
    proposals = {
        name: grower.unions(k, region, anchor[k, :VM], slacks)
        for k, (name, region) in enumerate(seed.regions.items())
    }
    for attempt, reach in enumerate(reaches):
        regions = _shrunk(model, limits, anchor, share + reach * (1 - share))
        for (name, outer), hub in zip(list(regions.items()), anchor[:, :VM], strict=True):
            pieces = connected(presolve([outer.polygons, *proposals[name][attempt]]), hub)
            regions[name] = Region(pieces or seed.regions[name].polygons, outer.vm_pu)
        with suppress(NotCertifiedError):
            return establish(models, regions, anchor, seed.separation)
    return seed


def _located(
    error: NotCertifiedError,
    models: Sequence[SmallSignalModel],
    regions: Sequence[Region],
    anchor: Floats,
) -> NotCertifiedError:
    """The refusal of the smallest regions, with all the frequencies at which no circle exists."""
    if error.reason != CircleSearch.failure or error.omega is None:
        return error
    model = models[error.network]
    search = CircleSearch(
        [model.grid],
        Centre(model.devices, anchor, diagonal=True),
        model.boundary,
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
    reason = f"{error.reason} at {where}, even with every current held at a stable setpoint"
    return NotCertifiedError(reason, None, error.network)
