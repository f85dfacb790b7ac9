"""Keeping a machine's region clear of its limiters, past which its linear model is not true."""

from collections.abc import Callable
from itertools import product

import numpy as np

from srgopt.certification.guards.bernstein import interval_mesh, polygon_mesh
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.devices.limiters import ON_LIMIT
from srgopt.geometry.polygon import Edge, Polygon
from srgopt.system.arrays import Floats

FAR = 1e3
"""Stands for the margin of a limiter with no bound, and minus it for that of no steady state."""
NUDGE_PU = 1e-4
MOST_CUTS, RAY_STEPS = 8, 48
INWARD_PU = 0.003
"""A cut lies this far inside the limit's tangent, since the limit is curved."""


def _margins(device: Device, points: Floats) -> Floats:
    """[limiter, setpoint]."""
    found = np.reshape(list(device.limiter_margins(points).values()), (-1, len(points)))
    return np.clip(np.nan_to_num(found, nan=-FAR), -FAR, FAR)


def _setpoints(currents: Floats, voltages: Floats) -> Floats:
    return np.array([(*current, vm) for current in currents for vm in voltages])


def tangents(device: Device, setpoint: Floats) -> tuple[Floats, Floats]:
    """Each limiter that the setpoint moves, as a unit normal in (i_d, i_q, vm_pu) that points out
    of its range, and the distance to its bound along that."""
    margins = _margins(
        device, setpoint + NUDGE_PU * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    )
    slopes = (margins[:, 4:] - margins[:, 1:4]) / (2 * NUDGE_PU)
    sizes = np.linalg.norm(slopes, axis=1)
    moved = sizes > ON_LIMIT
    return slopes[moved] / sizes[moved, None], margins[moved, 0] / sizes[moved]


def pole_test(device: Device, rate: float, points: Floats) -> Floats:
    """It changes sign where a real pole of the device passes -rate, as one does beside the knee
    of a self-excited exciter's saturation. No region can lie across that."""
    a = device.state_space(points).a
    return np.asarray(np.linalg.det(a + rate * np.eye(a.shape[1])))


def crossing(test: Callable[[Floats], Floats], setpoints: Floats, reach: Floats) -> Floats | None:
    """The plane (unit normal, offset) on which a function of the setpoint changes sign, if it does
    within `reach` of these. The first of them is on its lower side."""
    corners = np.array(list(product((-1, 1), repeat=3))) * reach
    points = np.vstack([setpoints[:1], *(setpoints[:, None] + corners)])
    values = test(points)
    if not (beyond := values * values[0] < 0).any():
        return None
    path = np.linspace(points[0], points[beyond.argmax()], RAY_STEPS)
    at = path[np.argmax(test(path) * values[0] < 0)]
    # It may be flat on one side, so its slope is taken on both.
    nudges = NUDGE_PU * np.vstack([np.eye(3), -np.eye(3)])
    ends = [test(x + nudges) for x in (at, at - (path[1] - path[0]))]
    normal = -np.sign(values[0]) * sum(each[:3] - each[3:] for each in ends)
    normal /= np.linalg.norm(normal) + np.finfo(float).tiny
    return np.append(normal, normal @ at) if np.isfinite(normal).all() else None


def check_limiters(name: str, device: Device, region: Region, hub: Floats) -> None:
    """Refuse a region in which a signal passes a limit: at a Bernstein control point of its margin,
    since a limit may bite into a region between the corners."""
    if not device.limiter_margins(np.append(hub, region.vm_pu[0])[None]):
        return
    currents = polygon_mesh(region.polygons, hub, 3, 1)
    voltages = interval_mesh(np.array(region.vm_pu), 2, checked=False)
    points = _setpoints(currents.nodes, voltages.nodes[:, 0])
    for signal, own in zip(
        device.limiter_margins(points[:1]), _margins(device, points), strict=True
    ):
        controls = currents.weights @ own.reshape(len(currents.nodes), -1) @ voltages.weights.T
        if controls.min() < -ON_LIMIT:
            raise NotCertifiedError(f"in the region of {name}, the {signal} passes its limit")


def off_limiters(device: Device, polygon: Polygon, core: Region, vm_pu: Floats) -> Polygon:
    """The polygon less what lies past a limiter, as seen from a core. It only proposes."""
    kept = core.polygons[0].vertices
    hub, shares = np.append(kept.mean(axis=0), np.mean(vm_pu)), np.linspace(0, 1, RAY_STEPS)
    for _ in range(MOST_CUTS if device.limiter_margins(hub[None]) else 0):
        corners = polygon.vertices
        ends = _setpoints(np.vstack([corners, (corners + np.roll(corners, 1, axis=0)) / 2]), vm_pu)
        ends = ends[_margins(device, ends).min(axis=0) < -ON_LIMIT]
        if not len(ends):
            break
        path = np.repeat(ends[:, None], RAY_STEPS, axis=1)
        path[..., :2] = hub[:2] + shares[:, None] * (path[..., :2] - hub[:2])
        past = _margins(device, path.reshape(-1, 3)).min(axis=0).reshape(len(ends), -1) < -ON_LIMIT
        ray = int(past.argmax(axis=1).argmin())
        last = path[ray, max(int(past[ray].argmax()) - 1, 0)]
        normals, distances = tangents(device, last)
        normal, room = path[ray, -1, :2] - hub[:2], 0.0
        if len(normals) and normals[distances.argmin(), :2] @ normal > 0:
            normal, room = normals[distances.argmin(), :2], float(distances.min())
        size = float(np.hypot(*normal))
        offset = max((normal @ last[:2] + room) / size - INWARD_PU, (kept @ normal).max() / size)
        cut = polygon.clip_all(normal[None] / size, np.array([offset]), [Edge("stability")])
        polygon = cut or polygon
    return polygon
