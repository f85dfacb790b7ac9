"""The `sited` method: regions aimed at a dispatch, or the widest ones that all plants can share."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from srgopt.certification.capability import UNKNOWN, bounds, nearest_point, voltage_limits
from srgopt.certification.certificate import Certificate, Hints, check_anchor, establish, samples_of
from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.separation import Separation
from srgopt.certification.parallel import for_each
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.certification.sited.growth import Grower
from srgopt.certification.sited.search import DiscSearch
from srgopt.certification.sited.stretch import Stretch
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from srgopt.system.arrays import Floats
from srgopt.system.point import VA, VM
from srgopt.system.progress import Progress, quiet

CORE_SIDES = 12
ROOM = np.array([1e-4, 2e-5, 2e-3])
"""Added to the clearances in current, voltage and angle, so that the dispatch has an inside."""
SHARES = (0.7, 0.3)
"""Of the slack between discs and grid, what growth tries to take."""
REACHES_PU = (0.2, 0.05)
"""How far windowed regions try to stretch where the modes allow."""
SMALL_CORE_PU = 0.08
SHARE_TOLERANCE = 0.02


def seed_regions(
    model: SmallSignalModel, states: Floats, *, windows: bool, clearance: float = 1.0
) -> list[Region]:
    """The least regions that hold coordinates [state, converter, 4] with their clearance.

    `clearance` scales the scenario's own.
    """
    _, voltage, angle = _room(model, clearance)
    rings, regions = _rings(model, states, clearance), []
    for k, own in enumerate(states.swapaxes(0, 1)):
        (low, high), vm, va = voltage_limits(model, k), own[:, VM], own[:, VA]
        band = np.clip([vm.min() - voltage, vm.max() + voltage], low, high).tolist()
        hull = Polygon.hull(rings[k], UNKNOWN)
        polygon = hull.intersect(bounds(model, k, (band[0], band[1])))
        if polygon is None:
            raise NotCertifiedError(f"the setpoint of {model.names[k]} is beyond its limits")
        window = (float(va.min() - angle), float(va.max() + angle)) if windows else None
        regions.append(Region((polygon,), (band[0], band[1]), window))
    return regions


def _room(model: SmallSignalModel, clearance: float) -> Floats:
    wanted = model.scenario.stability
    room = (wanted.clearance_current_pu, wanted.clearance_voltage_pu, wanted.clearance_degree)
    return clearance * np.array(room) + ROOM


def _rings(model: SmallSignalModel, states: Floats, clearance: float) -> Floats:
    """For each converter, points whose hull keeps the clearance from its currents in all states."""
    ring = Polygon.around(_room(model, clearance)[0], CORE_SIDES).vertices
    return (states.swapaxes(0, 1)[:, :, None, :VM] + ring).reshape(states.shape[1], -1, 2)


def centre_of(states: Floats, regions: Sequence[Region]) -> Floats:
    """Coordinates inside the cores of these states, near the states' mean."""
    centre = states.mean(axis=0)
    for row, region in zip(centre, regions, strict=True):
        row[:VM] = nearest_point(region.polygons[0], row[:VM].copy())
        row[VM] = np.clip(row[VM], *region.vm_pu)
    return centre


def certify_around(
    models: Sequence[SmallSignalModel],
    states: Floats,
    *,
    windows: bool,
    clearance: float = 1.0,
    hints: Hints = (),
    grow: bool = True,
) -> Certificate:
    """A certificate whose regions hold coordinates [state, converter, 4] with their clearance."""
    model = models[0]
    if not model.names:
        return establish(models, {}, states[0])
    regions = seed_regions(model, states, windows=windows, clearance=clearance)
    anchor = centre_of(states, regions)
    centre = Centre(model.devices, anchor, diagonal=not windows)
    separation = None
    if windows and grow:
        stretch = Stretch(models, regions, anchor)
        for reach in REACHES_PU:
            try:
                separation = _separate(models, centre, stretch(reach), anchor, None, hints, False)
                break
            except NotCertifiedError as error:
                hints = [*hint_of(error), *hints]
    if separation is None:
        guarded = _large(regions)
        separation = _separate(models, centre, regions, anchor, None, hints, guarded)
    keep = _rings(model, states, clearance)
    return _grown(models, centre, regions, keep, anchor, separation, SHARES if grow else ())


def envelope(
    models: Sequence[SmallSignalModel], progress: Progress = quiet
) -> tuple[Certificate, float]:
    """All-angles regions over the buses' whole voltage ranges, and the share that they hold.

    That is the largest common share of every plant's capability, measured from the anchor. Each
    region is then grown.
    """
    model = models[0]
    if not model.names:
        return establish(models, {}, np.zeros((0, 4))), 1.0
    bands = [voltage_limits(model, k) for k in range(len(model.names))]
    whole = [bounds(model, k, band) for k, band in enumerate(bands)]
    anchor = stable_anchor(models, whole, bands)
    centre = Centre(model.devices, anchor, diagonal=True)

    def shared(share: float) -> list[Region]:
        return [
            Region((Polygon.of(row[:VM] + share * (limit.vertices - row[:VM]), UNKNOWN),), band)
            for row, limit, band in zip(anchor, whole, bands, strict=True)
        ]

    hints: list[tuple[int, float]] = []
    best: Separation | None = None
    low, high, share = 0.0, 1.0, 1.0
    while high - low > max(SHARE_TOLERANCE * high, 0.004):
        progress(f"Trying {share:.0%} of every plant's capability")
        try:
            best, low = _separate(models, centre, shared(share), anchor, best, hints, True), share
        except NotCertifiedError as error:
            high, reason = share, error
            hints = [*hint_of(error), *hints[:2]]
        share = (low + high) / 2
    if best is None:
        where = "even at the anchor's currents, over the buses' whole voltage ranges and all angles"
        raise NotCertifiedError(f"{where}, {reason.reason}", reason.omega, reason.network)
    progress("Growing the regions")
    keep, shares = anchor[:, None, :VM], SHARES if low < 1 else ()
    return _grown(models, centre, shared(low), keep, anchor, best, shares), low


def hint_of(error: NotCertifiedError) -> list[tuple[int, float]]:
    return [] if error.omega is None else [(error.network, error.omega)]


def _large(regions: Sequence[Region]) -> bool:
    """Whether the corners of these cores say too little of their insides to search by."""
    across = max(np.ptp(region.polygons[0].vertices, axis=0).max() for region in regions)
    return bool(max(across, 4 * max(np.ptp(r.vm_pu) for r in regions)) > SMALL_CORE_PU)


def stable_anchor(
    models: Sequence[SmallSignalModel],
    whole: Sequence[Polygon],
    bands: Sequence[tuple[float, float]],
) -> Floats:
    """The stable point that is nearest to no current, among a few."""
    first: NotCertifiedError | None = None
    for i_d, i_q in sorted(product((0.0, 0.2, 0.5), (0.0, -0.3, 0.3)), key=np.linalg.norm):
        currents = [nearest_point(polygon, np.array([i_d, i_q])) for polygon in whole]
        anchor = np.column_stack([currents, np.mean(bands, axis=1), np.zeros(len(bands))])
        try:
            check_anchor(models, anchor)
        except NotCertifiedError as error:
            first = first or error
        else:
            return anchor
    assert first is not None
    raise first


def _separate(
    models: Sequence[SmallSignalModel],
    centre: Centre,
    regions: Sequence[Region],
    anchor: Floats,
    start: Separation | None,
    hints: Hints,
    guarded: bool,
) -> Separation:
    model = models[0]
    return DiscSearch(
        [each.grid for each in models],
        centre,
        model.boundary,
        lambda: samples_of(model, regions, anchor, guarded=guarded),
        start,
    ).run(hints)


def _grown(
    models: Sequence[SmallSignalModel],
    centre: Centre,
    regions: Sequence[Region],
    keep: Floats,
    anchor: Floats,
    separation: Separation,
    shares: Sequence[float],
) -> Certificate:
    """The largest growth that the guards accept, which at worst is none."""
    model = models[0]
    check_anchor(models, anchor)
    grower = Grower(model, centre, separation)

    def grown(share: float) -> dict[str, Region]:
        found = for_each(lambda k: grower.grow(k, regions[k], keep[k], share), range(len(regions)))
        return dict(zip(model.names, found, strict=True))

    for share in shares:
        try:
            return establish(models, grown(share), anchor, separation)
        except NotCertifiedError:
            continue
    return establish(models, dict(zip(model.names, regions, strict=True)), anchor, separation)
