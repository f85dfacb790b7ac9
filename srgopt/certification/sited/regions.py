"""The `sited` method: regions aimed at a dispatch."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from srgopt.certification.capability import UNKNOWN, bounds, nearest_point, voltage_limits
from srgopt.certification.certificate import Certificate, Hints, check_anchor, establish, samples_of
from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.separation import Separation
from srgopt.certification.indentation import as_indented, indented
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

CORE_SIDES = 12
ROOM = np.array([1e-4, 2e-5, 2e-3])
"""Added to the clearances in current, voltage and angle, so that the dispatch has an inside."""
SHARES = (0.7, 0.3)
"""Of the slack between discs and grid, what growth tries to take."""
REACHES_PU = (0.2, 0.05)
"""How far windowed regions try to stretch where the modes allow."""
SMALL_CORE_PU = 0.08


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
                separation = separate(models, centre, stretch(reach), anchor, None, hints, False)
                break
            except NotCertifiedError as error:
                hints = [*hint_of(error), *hints]
    if separation is None:
        guarded = _large(regions)
        separation = separate(models, centre, regions, anchor, None, hints, guarded)
    keep = _rings(model, states, clearance)
    return grown(models, centre, regions, keep, anchor, separation, SHARES if grow else ())[0]


def hint_of(error: NotCertifiedError) -> list[tuple[int, float]]:
    return [] if error.omega is None else [(error.network, error.omega)]


def _large(regions: Sequence[Region]) -> bool:
    """Whether the corners of these cores say too little of their insides to search by."""
    across = max(np.ptp(region.polygons[0].vertices, axis=0).max() for region in regions)
    return bool(max(across, 4 * max(np.ptp(r.vm_pu) for r in regions)) > SMALL_CORE_PU)


def separate(
    models: Sequence[SmallSignalModel],
    centre: Centre,
    regions: Sequence[Region],
    anchor: Floats,
    start: Separation | None,
    hints: Hints,
    guarded: bool,
) -> Separation:
    model = indented(models, regions, anchor)[0]
    return DiscSearch(
        [each.grid for each in models],
        centre,
        model.boundary,
        lambda: samples_of(model, regions, anchor, guarded=guarded),
        start,
    ).run(hints)


def grown(
    models: Sequence[SmallSignalModel],
    centre: Centre,
    regions: Sequence[Region],
    keep: Floats,
    anchor: Floats,
    separation: Separation,
    shares: Sequence[float],
) -> tuple[Certificate, bool]:
    """The largest growth that the guards accept, and whether there is any."""
    models = as_indented(models, separation)
    model = models[0]
    check_anchor(models, anchor)
    grower = Grower(model, centre, separation)
    if shares and _large(regions):
        grower.allow_for(samples_of(model, regions, anchor))

    def proposal(share: float, widen: bool) -> list[Region]:
        def grow(k: int) -> Region:
            return grower.grow(k, regions[k], keep[k], share, widen=widen)

        return for_each(grow, range(len(regions)))

    def accepted(proposed: Sequence[Region]) -> Certificate:
        return establish(models, dict(zip(model.names, proposed, strict=True)), anchor, separation)

    attempts = [(share, True) for share in shares]
    if any(region.vm_pu != voltage_limits(model, k) for k, region in enumerate(regions)):
        # Growth looks at a few voltages only, so a wider band may have crossed a steep curve.
        attempts += [(share, False) for share in shares[-1:]]
    for share, widen in attempts:
        with suppress(NotCertifiedError):
            return accepted(proposal(share, widen)), True
    return accepted(regions), False
