"""The `sited` method: regions aimed at a dispatch."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from srgopt.certification.capability import (
    UNKNOWN,
    bounds,
    in_domain,
    nearest_point,
    voltage_limits,
)
from srgopt.certification.certificate import (
    Certificate,
    Hints,
    Sampled,
    check_anchor,
    establish,
    sample_of,
    samples_of,
)
from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.separation import Separation
from srgopt.certification.indentation import as_indented, indented
from srgopt.certification.limiters import check_limiters
from srgopt.certification.load_ranges import over_loads
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Margins, Region
from srgopt.certification.sited.bordered import disc_separation
from srgopt.certification.sited.growth import Grower
from srgopt.certification.sited.stretch import Stretch
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon, enclosing
from srgopt.system.arrays import Floats
from srgopt.system.parallel import for_each
from srgopt.system.point import VA, VM

SEED_SIDES = 12
PAST_LIMITS_PU = 0.002, 0.001
"""How far the clearance goes on past a limit of current or voltage, which errors do not heed."""
SPARE_PU = 0.002
"""Round the currents that errors lead to, so that the last dispatch can still move."""
SEED_EDGES = 11
"""Of a region round a setpoint and its errors. Every edge costs samples."""
ALLOWANCE = np.array([1e-4, 2e-5, 2e-3])
"""Added to the clearances in current, voltage and angle, so that the dispatch has an inside."""
SHARES = (0.7, 0.3)
"""Of the slack between discs and grid, what growth tries to take."""
LARGE_FLEET = 12
"""From this many ports on, new discs for all cost more than shrinking regions that miss theirs."""
SHRINKINGS = 4
"""A region that misses its discs this often stays as its seed."""
REACHES_PU = (0.2, 0.05)
"""How far windowed regions try to stretch where the modes allow."""
SMALL_SEED_PU = 0.08
WIDER_PER_REACH = np.array([0.0, 0.05, 5.0])
"""Where loads have ranges, bands and windows cannot grow later, so they widen with that stretch."""


def seed_regions(
    model: SmallSignalModel,
    states: Floats,
    *,
    windows: bool,
    margins: Margins | None = None,
    reach_pu: float = 0.0,
) -> list[Region]:
    """The least regions that hold coordinates [state, converter, 4] with their margins."""
    margins = margins or Margins.none(states)
    _, voltage, angle = (_clearances(model, margins) + reach_pu * WIDER_PER_REACH).T
    rings, regions = _rings(model, states, margins), []
    for k, own in enumerate(states.swapaxes(0, 1)):
        vm, va, device = own[:, VM], own[:, VA], model.devices[k]
        limits = voltage_limits(model, k) + np.array([-1, 1]) * PAST_LIMITS_PU[1]
        band = np.clip(
            [min(vm - voltage), max(vm + voltage)], *np.clip(limits, *device.vm_range_pu)
        )
        window = np.array([min(va - angle), max(va + angle)])
        polygon = Polygon.hull(rings[k], UNKNOWN).intersect(
            bounds(model, k, (band[0], band[1]), PAST_LIMITS_PU[0])
        )
        reached = (own[:, None] + margins.offsets[:, :, k]).reshape(-1, 4)
        if polygon is not None and len(reached):
            band = np.clip(_widened(band, reached[:, VM], ALLOWANCE[1]), *device.vm_range_pu)
            window = _widened(window, reached[:, VA], ALLOWANCE[2])
            corners = reached[:, None, :VM] + Polygon.around(SPARE_PU, 4).vertices
            needed = np.vstack([rings[k], *corners])
            polygon = in_domain(device, enclosing(needed, SEED_EDGES, UNKNOWN))
        if polygon is None:
            raise NotCertifiedError(f"the setpoint of {model.names[k]} is beyond its limits")
        va_degree = (float(window[0]), float(window[1])) if windows else None
        regions.append(Region((polygon,), (float(band[0]), float(band[1])), va_degree))
    return regions


def _widened(band: Floats, values: Floats, allowance: float) -> Floats:
    return np.array(
        [min(band[0], values.min() - allowance), max(band[1], values.max() + allowance)]
    )


def _clearances(model: SmallSignalModel, margins: Margins) -> Floats:
    """[state, 3]: in current, voltage and angle."""
    wanted = model.scenario.stability
    clearance = (wanted.clearance_current_pu, wanted.clearance_voltage_pu, wanted.clearance_degree)
    return np.asarray(np.outer(margins.clearance, clearance) + ALLOWANCE)


def _rings(model: SmallSignalModel, states: Floats, margins: Margins) -> Floats:
    """For each converter, points whose hull keeps the clearance from its currents in all states."""
    rings = _clearances(model, margins)[:, :1, None] * Polygon.around(1, SEED_SIDES).vertices
    return (states.swapaxes(0, 1)[:, :, None, :VM] + rings).reshape(states.shape[1], -1, 2)


def centre_of(states: Floats, regions: Sequence[Region]) -> Floats:
    """Coordinates inside the seeds of these states, near the states' mean."""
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
    margins: Margins | None = None,
    hints: Hints = (),
    grow: bool = True,
) -> Certificate:
    """A certificate whose regions hold coordinates [state, converter, 4] with their margins."""
    model, margins = models[0], margins or Margins.none(states)
    if not model.names:
        return establish(over_loads(models, [], margins, states[0]), {}, states[0])
    regions = seed_regions(model, states, windows=windows, margins=margins)
    anchor = centre_of(states, regions)
    for name, device, region, row in zip(model.names, model.devices, regions, anchor, strict=True):
        check_limiters(name, device, region, row[:VM])
    centre = Centre(model.devices, anchor, diagonal=not windows)
    # Errors draw a region out along one line, so its corners still speak for it.
    large = _large(
        seed_regions(model, states, windows=windows) if margins.offsets.size else regions
    )
    separation, models = None, over_loads(models, regions, margins, anchor, bounded=True)
    if windows and models[0].load_vm_pu and len(regions) >= LARGE_FLEET:
        cores = seed_regions(model, states, windows=True, margins=margins, reach_pu=REACHES_PU[-1])
        tried = [Stretch(models, regions, anchor)(REACHES_PU[-1], cores)] if grow else []
        return _first_accepted(models, [*tried, regions], margins, anchor, hints)
    if windows and grow:
        stretch, cores = Stretch(models, regions, anchor), regions
        for reach in REACHES_PU:
            if models[0].load_vm_pu:
                cores = seed_regions(model, states, windows=True, margins=margins, reach_pu=reach)
            stretched = stretch(reach, cores)
            try:
                wider = over_loads(models, stretched, margins, anchor, bounded=True)
                separation = separate(wider, centre, stretched, anchor, None, hints, False)
                models, regions = wider, cores
                break
            except NotCertifiedError as error:
                hints = [*hint_of(error), *hints]
    seeds: Sampled = {}
    if separation is None:
        separation = separate(models, centre, regions, anchor, None, hints, large, seeds)
    keep = _rings(model, states, margins)
    shares = SHARES[-1:] if margins.offsets.size else SHARES
    return grown(
        models,
        centre,
        regions,
        keep,
        anchor,
        separation,
        shares if grow else (),
        large=large,
        margins=margins,
        seeds=seeds,
    )[0]


def _first_accepted(
    models: Sequence[SmallSignalModel],
    proposals: Sequence[Sequence[Region]],
    margins: Margins,
    anchor: Floats,
    hints: Hints,
) -> Certificate:
    """With no growth: it would widen the loads' ranges, and so cost a second set of discs."""
    regions, *others = proposals
    # No mode foretells a failure near 0 Hz, so the least regions are tried there first.
    hints = hints if others else [(0, 0.0), *hints]
    named = dict(zip(models[0].names, regions, strict=True))
    try:
        own = over_loads(models, regions, margins, anchor, bounded=True)
        return establish(own, named, anchor, hints=hints)
    except NotCertifiedError as error:
        if not others:
            raise
        hints = [*hint_of(error), *hints]
    return _first_accepted(models, others, margins, anchor, hints)


def hint_of(error: NotCertifiedError) -> list[tuple[int, float]]:
    return [] if error.omega is None else [(error.network, error.omega)]


def _large(regions: Sequence[Region]) -> bool:
    """Whether the corners of these seeds say too little of their insides to search by."""
    across = max(np.ptp(region.polygons[0].vertices, axis=0).max() for region in regions)
    return bool(max(across, 4 * max(np.ptp(r.vm_pu) for r in regions)) > SMALL_SEED_PU)


def separate(
    models: Sequence[SmallSignalModel],
    centre: Centre,
    regions: Sequence[Region],
    anchor: Floats,
    start: Separation | None,
    hints: Hints,
    guarded: bool,
    known: Sampled | None = None,
) -> Separation:
    models = indented(models, regions, anchor)
    sampler = partial(samples_of, models[0], regions, anchor, guarded=guarded, known=known)
    return disc_separation(models, centre, regions, anchor, sampler, start, hints)


def grown(
    models: Sequence[SmallSignalModel],
    centre: Centre,
    regions: Sequence[Region],
    keep: Floats,
    anchor: Floats,
    separation: Separation,
    shares: Sequence[float],
    *,
    large: bool | None = None,
    margins: Margins | None = None,
    seeds: Sampled | None = None,
) -> tuple[Certificate, bool]:
    """The largest growth that the guards accept, and whether there is any.

    `seeds` holds any samples that have been made of these regions.
    """
    models, seeds = as_indented(models, separation), dict(seeds or {})
    model = models[0]
    check_anchor(models, anchor)
    grower = Grower(model, centre, anchor, separation)
    if shares and (_large(regions) if large is None else large):
        grower.allow_for(samples_of(model, regions, anchor, known=seeds))

    sampled = dict(seeds)
    one_by_one = len(regions) >= LARGE_FLEET and not separation.bordered_cells

    def fitted(k: int, region: Region) -> Region:
        with suppress(NotCertifiedError):
            for _ in range(SHRINKINGS):
                share = grower.fitting_share(k, sample_of(model, k, region, anchor, sampled))
                if share == 1:
                    return region
                region = grower.shrunk(k, region, regions[k], keep[k], share)
        return regions[k]

    def proposal(share: float, widen: bool) -> list[Region]:
        def grow(k: int) -> Region:
            region = grower.grow(k, regions[k], keep[k], share, widen=widen)
            return fitted(k, region) if one_by_one else region

        sampled.clear()
        sampled.update(seeds)
        return for_each(grow, range(len(regions)))

    def accepted(proposed: Sequence[Region]) -> Certificate:
        own = over_loads(models, proposed, margins, anchor, bounded=True)
        return establish(
            own,
            dict(zip(model.names, proposed, strict=True)),
            anchor,
            separation,
            sampled=sampled,
            centre=centre,
        )

    attempts = [(share, not model.load_vm_pu) for share in shares]
    if not model.load_vm_pu and any(
        region.vm_pu != voltage_limits(model, k) for k, region in enumerate(regions)
    ):
        # Growth looks at a few voltages only, so a wider band may have crossed a steep curve.
        attempts += [(share, False) for share in shares[-1:]]
    for share, widen in attempts:
        with suppress(NotCertifiedError):
            return accepted(proposal(share, widen)), True
    return accepted(regions), False
