"""Leading the boundary round open-loop poles that lie on it.

A pole past the boundary does no harm: separation keeps the closed loop's modes from crossing,
and the anchor counts them. But an admittance is unbounded at a pole on the boundary, though the
closed loop may have no mode there. Any curve further left proves the rule too, so the boundary
is indented to pass left of all the places that such a pole takes. This only proposes a curve.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from srgopt.certification.guards.separation import Separation
from srgopt.certification.region import Region
from srgopt.dynamics.boundary import Indentation, StabilityBoundary
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.modal.modes import find_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.point import VA

NEAR = 0.2
"""A pole that comes within this share of its travel of the boundary would need too many samples."""
CLEARANCES = 2.0 ** np.arange(-2, 6)
"""How far an indentation may keep from a pole, as multiples of the pole's travel."""
ROUNDING_PER_S = 1e-9
LEAST_TRAVEL_PER_S = 0.05
"""A pole that moves less than this, or not at all, is given the room of one that does."""
DEEPEST_AT_0_PER_S, TOWARD_MODES, TRIED_RATES = 0.1, 0.6, 8
"""A boundary that passes nearer to s = 0 than the first is moved left there, by no more than that
share of the way to the slowest mode. Of so many places, it takes the furthest from any pole."""


def indented(
    models: Sequence[SmallSignalModel], regions: Sequence[Region], anchor: Floats
) -> Sequence[SmallSignalModel]:
    """The models, with a boundary that keeps clear of their poles if the anchor's modes allow."""
    boundary = models[0].boundary
    slow = models[0].load_vm_pu is not None and boundary.min_decay_per_s < DEEPEST_AT_0_PER_S
    if not (len(boundary.corners) or slow):
        return models
    paths = [
        path
        for device, region, row in zip(models[0].devices, regions, anchor, strict=True)
        for path in _pole_paths(device, region, row[:VA])
    ]
    for model in models:
        near = boundary.distance(model.grid.poles) < NEAR * LEAST_TRAVEL_PER_S
        paths += list(model.grid.poles[near, None])
    if not (slow or any(_touches(boundary, path) for path in paths)):
        return models
    modes = np.concatenate([find_modes(model, anchor, quick=True).values for model in models])
    if slow:
        boundary = _round_origin(boundary, paths, modes)
    paths = [path for path in paths if _touches(boundary, path)]
    found = filter(None, (_best_round(boundary, path, modes) for path in paths))
    curve = boundary.indented(*dict.fromkeys(found))
    return [model.judged_by(curve) for model in models]


def as_indented(
    models: Sequence[SmallSignalModel], start: Separation
) -> Sequence[SmallSignalModel]:
    """The models, with their boundary indented as that of an earlier separation was."""
    if not start.boundary.indentations:
        return models
    curve = replace(models[0].boundary, indentations=start.boundary.indentations)
    return [model.judged_by(curve) for model in models]


def _pole_paths(device: Device, region: Region, setpoint: Floats) -> Iterator[Complexes]:
    """For each pole at the setpoint, where it is there and at the corners of the region."""
    currents = np.vstack([polygon.vertices for polygon in region.polygons])
    points = np.array([setpoint, *((*current, vm) for current in currents for vm in region.vm_pu)])
    poles = np.linalg.eigvals(device.state_space(points).a)
    upper = poles.real + 1j * np.abs(poles.imag)
    for pole in np.unique(upper[0]):
        yield upper[np.arange(len(points)), np.abs(upper - pole).argmin(axis=1)]


def _travel(path: Complexes) -> float:
    return max(float(np.hypot(np.ptp(path.real), np.ptp(path.imag))), LEAST_TRAVEL_PER_S)


def _touches(boundary: StabilityBoundary, path: Complexes) -> bool:
    excess, reach = boundary.excess(path), NEAR * _travel(path)
    in_band = path.imag.min() - reach <= boundary.straight_from
    return bool(in_band and excess.min() < reach and excess.max() > -reach)


def _round_origin(
    boundary: StabilityBoundary, paths: Sequence[Complexes], modes: Complexes
) -> StabilityBoundary:
    """The boundary led round s = 0, where integrators and the free angle have their poles."""
    slow = modes[np.abs(modes.imag) < 2 * DEEPEST_AT_0_PER_S]
    most = min(TOWARD_MODES * -slow.real.max(initial=-np.inf), DEEPEST_AT_0_PER_S)
    if most <= boundary.min_decay_per_s:
        return boundary
    rates = np.linspace(boundary.min_decay_per_s, most, TRIED_RATES)
    gaps = rates.copy()
    for path in (x for x in paths if np.abs(x).min() < 2 * DEEPEST_AT_0_PER_S):
        nearest = np.clip(-rates, path.real.min(), path.real.max()) + 1j * path.imag.min()
        gaps = np.minimum(gaps, np.abs(nearest + rates))
    rate = float(rates[gaps.argmax()])
    return boundary.indented(Indentation(0.0, rate, rate)) if gaps.argmax() else boundary


def _best_round(
    boundary: StabilityBoundary, path: Complexes, modes: Complexes
) -> Indentation | None:
    """The indentation that keeps furthest from both the pole and the closed loop's modes."""
    best, widest, before = None, 0.0, boundary.excess(modes)
    for room in _travel(path) * CLEARANCES:
        low, high = float(path.imag.min() - room), float(path.imag.max() + room)
        indentation = Indentation(max(low, 0.0), high, float(room - path.real.min()))
        after = boundary.indented(indentation).excess(modes)
        gap = min(room, -after[after > before + ROUNDING_PER_S].max(initial=-np.inf))
        if gap > widest:
            best, widest = indentation, gap
    return best
