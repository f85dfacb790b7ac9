"""The currents that each circle allows, as polygons. It only proposes: the guards decide."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import shapely

from srgopt.certification.capability import bounds
from srgopt.certification.region import Region
from srgopt.certification.sited.growth import OVERSHOOT, Grower, exit_distance
from srgopt.certification.uniform.circles import Circle, converter_moments
from srgopt.dynamics.devices.device import Response
from srgopt.geometry.polygon import SEAM, Edge, Polygon
from srgopt.geometry.presolve import sign_patterns
from srgopt.geometry.unions import convex_pieces
from srgopt.system.arrays import Floats

_ANGLES = 2 * np.pi * np.arange(24) / 24
RAYS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
ALONG_RAY = np.linspace(0, 1, 12) ** 2
SHALLOW = 0.01
"""An outline with dents of less than this share of its area is taken as convex."""


class CircleGrower(Grower):
    """Grows regions along rays from the anchor, so they need not be convex."""

    def unions(
        self, k: int, seed: Region, hub: Floats, shares: Sequence[float]
    ) -> list[list[tuple[Polygon, ...]]]:
        """For each share of the slack to the grid, the polytopes of every circle that binds."""
        limit, device = bounds(self._model, k, seed.vm_pu), self._model.devices[k]
        near, far = (
            exit_distance(seed.polygons[0], hub, RAYS),
            exit_distance(limit, hub, RAYS, OVERSHOOT),
        )
        if device.domain is not None:
            far = np.minimum(far, exit_distance(device.domain, hub, RAYS))
        radii = near + ALONG_RAY[:, None] * np.maximum(far - near, 0)
        currents = (hub + radii[..., None] * RAYS).reshape(-1, 2)
        points = np.array([(*i, vm) for vm in np.linspace(*seed.vm_pu, 3) for i in currents])
        moments = converter_moments(Response(device.state_space(points)).at(self._s))
        allowance = device.local_allowance(points)(self._s) + self._between[k]

        unions: list[list[tuple[Polygon, ...]]] = [[] for _ in shares]
        for band in self._bands:
            circle = cast("Circle", band.discs)
            needs = circle.with_error(
                *circle.gains(moments[:, :, band.nodes]), allowance[band.nodes]
            )
            needs = needs.reshape(len(needs), -1, *radii.shape).max(axis=1)
            for own, share in zip(unions, shares, strict=True):
                allowed = np.maximum(band.scale, 1e-9) ** (1 - share) * band.most**share
                loads = np.minimum(needs / allowed[:, None, None], 1e6)
                if loads.max() > 1:
                    reach, node = _reach(loads, radii)
                    hz = self._omega[band.nodes[node]] / (2 * np.pi)
                    convex = circle.holds_converters(allowed.max())
                    own.append(_polytopes(hub, reach, hz, convex=convex))
        return unions


def _reach(loads: Floats, radii: Floats) -> tuple[Floats, np.ndarray]:
    """How far each ray runs before loads [node, step, ray] exceed 1, and the node that stops it."""
    worst, ray = loads.max(axis=0), np.arange(len(RAYS))
    stopped = (worst > 1).any(axis=0)
    after = np.where(stopped, np.maximum((worst > 1).argmax(axis=0), 1), len(radii) - 1)
    ends = [
        (worst[step - 1 : step + 1, j], radii[step - 1 : step + 1, j])
        for j, step in zip(ray, after, strict=True)
    ]
    reach = [np.interp(1, np.maximum.accumulate(load), radius) for load, radius in ends]
    return np.array(reach), loads[:, after, ray].argmax(axis=0)


def _polytopes(hub: Floats, reach: Floats, hz: Floats, *, convex: bool) -> tuple[Polygon, ...]:
    """The outline through the rays' ends, as convex pieces for each sign pattern of currents."""
    reach = np.maximum(reach, 1e-6)
    tips = hub + reach[:, None] * RAYS
    pieces: tuple[Polygon, ...] = (Polygon.hull(tips),)
    if not convex and shapely.Polygon(tips).area < (1 - SHALLOW) * pieces[0].area:
        # What stops one ray may also lie across the chord to a longer neighbour.
        reach = np.min([np.roll(reach, turn) for turn in (-1, 0, 1)], axis=0)
        pieces = convex_pieces([hub + reach[:, None] * RAYS])

    def labelled(piece: Polygon) -> Polygon:
        middles = (piece.vertices + np.roll(piece.vertices, -1, axis=0)) / 2
        nearest = ((middles - hub) @ RAYS.T).argmax(axis=1)
        pairs = zip(piece.edges, hz[nearest].tolist(), strict=True)
        edges = tuple(SEAM if edge == SEAM else Edge("stability", at) for edge, at in pairs)
        return Polygon(piece.vertices, edges)

    return tuple(part for piece in pieces for part in sign_patterns(labelled(piece)))
