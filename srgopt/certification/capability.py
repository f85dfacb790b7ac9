"""The setpoints that a plant could take at all, beyond which a region need not reach."""

from dataclasses import replace

import numpy as np

from srgopt.certification.limiters import off_limiters
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import LIMIT, TOLERANCE, Edge, Polygon
from srgopt.system.arrays import Floats
from srgopt.system.ports import USUAL_MACHINE_CURRENT_PU, Port

SIDES = 24
THINNEST = 1e-4
"""A plant that is pinned to one value still gets a region this wide on either side of it."""
VOLTAGES_PU = 0.1, 2.0
"""No region goes beyond these, whatever its bus allows: a current is a power over the voltage."""
UNKNOWN = Edge("stability")


def own_limits(port: Port, vm_pu: tuple[float, float]) -> Polygon:
    """A convex polygon round all the currents that the plant's limits allow in a voltage band."""
    scales = 1 / (port.rating_mva * np.maximum(vm_pu, VOLTAGES_PU[0]))
    rows = [((1.0, 0.0), port.p_max_mw), ((-1.0, 0.0), -port.p_min_mw)]
    if port.q_max_mvar is not None:
        rows.append(((0.0, -1.0), port.q_max_mvar))
    if port.q_min_mvar is not None:
        rows.append(((0.0, 1.0), -port.q_min_mvar))
    normals = np.array([normal for normal, _ in rows])
    offsets = np.array([np.max(limit * scales) for _, limit in rows])
    if port.capability:
        chart = np.vstack([np.array(piece) for piece in port.capability]) * [1, -1]
        hull = Polygon.hull(np.vstack([chart * scale for scale in scales])).halfplanes
        normals, offsets = np.vstack([normals, hull[0]]), np.append(offsets, hull[1])
    for padding in (0.0, THINNEST):
        polygon = Polygon.around(port.most_current_pu, SIDES).clip_all(
            normals, offsets + padding, [LIMIT] * len(offsets)
        )
        if polygon is not None and (padding or polygon.area > THINNEST**2):
            return polygon
    raise NotCertifiedError(f"{port.name} has no setpoint within its own limits")


def voltage_limits(model: SmallSignalModel, k: int) -> tuple[float, float]:
    """The range of a port's bus voltage that its bus and its model both allow."""
    ends = np.array([model.devices[k].vm_range_pu, model.ports[k].vm_pu, VOLTAGES_PU])
    low, high = float(ends[:, 0].max()), float(ends[:, 1].min())
    if low > high:
        raise NotCertifiedError(f"the model of {model.names[k]} covers no voltage of its bus")
    return low, high


def bounds(
    model: SmallSignalModel,
    k: int,
    vm_pu: tuple[float, float],
    beyond_pu: float = 0.0,
    seed: Region | None = None,
) -> Polygon:
    """The plant's own limits, cut down to where its model may be used.

    They may be moved out by some current, and as far as a `seed` passes them. Round a seed they
    also end at a machine's limiters, and at a current that it is unlikely to pass.
    """
    polygon = own_limits(model.ports[k], vm_pu)
    normals, own = polygon.halfplanes
    ends = own + beyond_pu
    for piece in seed.polygons if seed else ():
        ends = np.maximum(ends, (piece.vertices @ normals.T).max(axis=0))
    if np.any(ends > own + TOLERANCE):
        polygon = polygon.moved_out(ends)
    if seed and model.ports[k].generator is not None:
        size = max(np.hypot(*piece.vertices.T).max() for piece in seed.polygons)
        usual = Polygon.around(USUAL_MACHINE_CURRENT_PU * max(size, 1.0), SIDES).vertices
        polygon = polygon.intersect(Polygon.of(usual, UNKNOWN)) or polygon
    usable = in_domain(model.devices[k], polygon)
    if usable is None:
        raise NotCertifiedError(f"the model of {model.names[k]} covers none of its setpoints")
    return off_limiters(model.devices[k], usable, seed, np.array(vm_pu)) if seed else usable


def in_domain(device: Device, polygon: Polygon) -> Polygon | None:
    """The part of a polygon in which the device's model may be used."""
    domain = device.domain
    return polygon if domain is None else polygon.intersect(Polygon.of(domain.vertices, UNKNOWN))


def labelled(region: Region, port: Port, domain: Polygon | None = None) -> Region:
    """The region with "limit" on just those edges that this plant cannot cross anyway.

    Those that follow the outline of its model's `domain` get "scans".
    """
    corners = own_limits(port, region.vm_pu).vertices
    # The padding round a plant that is pinned, as with no power available, is beyond its limits.
    ends = [[port.p_min_mw], [port.p_max_mw]] / (
        port.rating_mva * np.maximum(region.vm_pu, VOLTAGES_PU[0])
    )
    corners = np.column_stack([np.clip(corners[:, 0], ends.min(), ends.max()), corners[:, 1]])

    def relabel(polygon: Polygon) -> Polygon:
        outer = polygon.slack(corners).min(axis=0) > -1e-9
        edges = [UNKNOWN if edge.kind in ("limit", "scans") else edge for edge in polygon.edges]
        if domain is not None:
            on = domain.slack(polygon.vertices) < THINNEST
            for k in np.flatnonzero((on & np.roll(on, -1, axis=0)).any(axis=1)):
                edges[k] = Edge("scans")
        edges = [LIMIT if beyond else edge for edge, beyond in zip(edges, outer, strict=True)]
        return Polygon(polygon.vertices, tuple(edges))

    return replace(region, polygons=tuple(map(relabel, region.polygons)))


def nearest_point(polygon: Polygon, target: Floats) -> Floats:
    """The point of a convex polygon that is nearest to a target."""
    if polygon.contains(target):
        return target
    starts = polygon.vertices
    steps = np.roll(starts, -1, axis=0) - starts
    shares = np.clip(np.sum((target - starts) * steps, axis=1) / np.sum(steps**2, axis=1), 0, 1)
    feet = starts + shares[:, None] * steps
    return feet[np.argmin(np.hypot(*(feet - target).T))]
