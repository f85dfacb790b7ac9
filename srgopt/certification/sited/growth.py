"""Growing regions as far as their discs allow. It only proposes: the guards accept or refuse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np

from srgopt.certification.capability import UNKNOWN, bounds, labelled, voltage_limits
from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.mesh import NARROW_BAND_PU
from srgopt.certification.guards.sample import Sample, window_edges
from srgopt.certification.guards.sensitivity import BY_ANGLE
from srgopt.certification.guards.separation import Separation
from srgopt.certification.guards.turning import (
    BorderedCentre,
    bordered,
    bordered_error,
    bordered_turns,
)
from srgopt.certification.region import Region
from srgopt.certification.sited.discs import PASS, Discs, norms
from srgopt.dynamics.devices.device import Response
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import LIMIT, Edge, Polygon
from srgopt.geometry.presolve import presolve, trim
from srgopt.system.arrays import Floats, Ints
from srgopt.system.ports import Port

RAYS = 16
MOST_EDGES = 11
ALONG_RAY = np.array([0.0, 0.02, 0.09, 0.28, 0.6, 1.0])
OVERSHOOT = 0.2
"""Rays go this far past a plant's limits, so that its own edges can bound the region."""
VOLTAGE_STEPS_PU = np.array([0.003, 0.01, 0.025, 0.06])
ANGLE_STEPS_DEGREE = np.array([0.25, 0.75, 2.0, 5.0])
BAND_SHARE = 0.3
"""Of the slack, what the voltage band and the angle window may take."""
TIGHT = 0.05
"""Where discs have more slack than this share, new ones are found quickly."""
DEPARTURE_ORDER, SHRINKAGE = 3, 0.85
"""The allowance between samples falls with this power of a region's size, or faster. A region that
is too large keeps this share of the size that would then just fit."""
LARGER_DEPARTURE = 1.2
"""A grown region's allowance between samples is expected to be this many times its seed's."""


@dataclass(frozen=True, eq=False)
class _Band:
    """One set of discs, the nodes that it serves, and its scale there: as it is, and at most."""

    discs: Discs
    nodes: Ints
    scale: Floats
    most: Floats


class Grower:
    """Grows each converter's region within one separation."""

    def __init__(
        self, model: SmallSignalModel, centre: Centre, anchor: Floats, separation: Separation
    ) -> None:
        self._model, self._omega = model, separation.omega
        self._s = separation.boundary.at(separation.omega)
        self._centre = centre.at(self._s)
        low, self._bordered = separation.bordered_cells, None
        if low:
            self._bordered = BorderedCentre(model.devices, anchor).at(self._s[: low + 1])
        self._between = np.zeros((len(model.names), len(self._s), 1))
        self._by_angle = self._between.copy()
        self._bands = []
        largest = 1 / np.maximum(separation.grid_norm, 1e-9)
        for index, discs in enumerate(separation.discs):
            owned = separation.owner == index
            most = np.pad(np.where(owned, largest, np.inf).min(axis=0), 1, constant_values=np.inf)
            scale = np.pad(np.where(owned, separation.scale, 0).max(axis=0), 1)
            most, scale = np.minimum(most[1:], most[:-1]), np.maximum(scale[1:], scale[:-1])
            nodes = np.flatnonzero(np.isfinite(most))
            self._bands.append(_Band(discs, nodes, scale[nodes], np.maximum(most, scale)[nodes]))
        self._scale = np.concatenate([band.scale for band in self._bands])
        self._most = np.concatenate([band.most for band in self._bands])

    @cached_property
    def _discs(self) -> list[tuple[Ints, list[Discs]]]:
        """For each run of bands with discs of one size: their nodes, and for each converter its
        own disc at each of those, to be tested at once."""
        groups = []
        for _, run in groupby(self._bands, lambda band: band.discs.inputs):
            bands = list(run)
            counts = [len(band.nodes) for band in bands]
            parts = zip(
                *((x.discs.offset, x.discs.left, x.discs.right) for x in bands), strict=True
            )
            offset, left, right = (np.repeat(x, counts, axis=0).swapaxes(0, 1) for x in parts)
            nodes = np.concatenate([band.nodes for band in bands])
            groups.append((nodes, list(map(Discs, offset, left, right))))
        return groups

    def allow_for(self, seeds: Sequence[Sample]) -> None:
        """Leave room for the allowance between samples, which only large seeds have much of."""
        self._between[..., 0] = [LARGER_DEPARTURE * seed.between(self._s) for seed in seeds]
        if self._bordered is not None:
            self._by_angle[..., 0] = [
                LARGER_DEPARTURE * x.between(self._s, BY_ANGLE) for x in seeds
            ]

    def grow(
        self, k: int, seed: Region, keep: Floats, share: float, *, widen: bool = True
    ) -> Region:
        """A region round `seed` that takes this share of the slack between discs and grid.

        Only the plant's own limits may cut off a current in `keep`. With `widen` off, the voltage
        band and the angle window stay as they are.
        """
        region = self._widen(k, seed, BAND_SHARE * share) if widen else seed
        polygons = presolve(
            [
                (bounds(self._model, k, region.vm_pu, seed=seed),),
                *self._pieces(k, region, keep, share),
            ]
        )
        if not polygons:
            return seed
        return self._trimmed(k, replace(region, polygons=polygons), seed, keep)

    def fitting_share(self, k: int, sample: Sample) -> float:
        """How much of its growth a region may keep, for its guards to fit in the tightest discs.

        The allowance between samples is that of the whole region, even at its seed's corners.
        """
        ((nodes, own),) = self._discs
        tight = np.flatnonzero(self._scale > (1 - TIGHT) * self._most)
        if not len(tight):
            return 1.0
        discs = Discs(own[k].offset[tight], own[k].left[tight], own[k].right[tight])
        s, centre = self._s[nodes[tight]], self._centre[nodes[tight], k]
        needs = norms(discs.delta(slice(None), sample.at(s), sample.turns, centre)).max(axis=(1, 2))
        errors, most = sample.allowance(s) * discs.error_gain, PASS * self._most[tight]
        if np.all(needs + errors < most):
            return 1.0
        room = np.maximum(most - np.minimum(needs, self._scale[tight]), 0)
        fits = np.minimum(np.maximum(room, most - needs) / np.maximum(errors, 1e-300), 1)
        return float(SHRINKAGE * fits.min() ** (1 / DEPARTURE_ORDER))

    def shrunk(self, k: int, region: Region, seed: Region, keep: Floats, share: float) -> Region:
        """A grown region, with this share of its reach beyond the seed."""
        polygon, corners = region.polygons[0], seed.polygons[0].vertices
        nearest = corners[np.linalg.norm(polygon.vertices[:, None] - corners, axis=2).argmin(1)]
        tips = nearest + share * (polygon.vertices - nearest)
        part = polygon.intersect(Polygon.hull(np.vstack([tips, corners, keep]), UNKNOWN))
        if part is None:
            return seed
        smaller = replace(region, polygons=(part,), vm_pu=_between(seed.vm_pu, region.vm_pu, share))
        if seed.va_degree and region.va_degree:
            smaller = replace(smaller, va_degree=_between(seed.va_degree, region.va_degree, share))
        return self._trimmed(k, smaller, seed, keep)

    def _trimmed(self, k: int, whole: Region, seed: Region, keep: Floats) -> Region:
        # Every edge costs samples and rows, so small corners go, unless the seed needs them.
        corners = seed.polygons[0].vertices
        trimmed = replace(whole, polygons=(trim(whole.polygons[0], MOST_EDGES, corners),))
        (polygon,) = labelled(trimmed, self._model.ports[k]).polygons
        inner = [edge.kind != "limit" for edge in polygon.edges]
        holds = polygon.contains(corners, 1e-9) and np.all(polygon.slack(keep)[:, inner] > -1e-9)
        return trimmed if holds else whole

    def _loads(
        self, k: int, currents: Floats, voltages: Floats, degrees: Floats, share: float
    ) -> Floats:
        """[node of a band, turn, point]: above 1 where a point takes more than its share."""
        device, turns = self._model.devices[k], bordered_turns(degrees)
        points = np.column_stack(
            [np.tile(currents, (len(voltages), 1)), np.repeat(voltages, len(currents))]
        )
        admittance = Response(device.state_space(points)).at(self._s)
        allowance = device.local_allowance(points)(self._s) + self._between[k]
        needs = []
        for nodes, discs in self._discs:
            blocks, errors, s = admittance[nodes], allowance[nodes], self._s[nodes]
            factors, centre = turns[:, [0, 1, 3, 4]], self._centre[nodes, k]
            if self._bordered is not None and discs[k].inputs > 2:
                blocks, factors, centre = (
                    bordered(blocks, points, s),
                    turns,
                    self._bordered[nodes, k],
                )
                errors = bordered_error(
                    errors, self._by_angle[k, nodes], voltages.max(), s[:, None]
                )
            delta = discs[k].delta(slice(None), blocks, factors, centre)
            needs.append(norms(delta) + errors[:, None] * discs[k].error_gain[:, None, None])
        allowed = self._scale + share * (self._most - self._scale)
        return np.asarray(np.concatenate(needs) / allowed[:, None, None])

    def _widen(self, k: int, seed: Region, share: float) -> Region:
        corners, port = trim(seed.polygons[0], 8).vertices, self._model.ports[k]
        (low, high), ends = voltage_limits(self._model, k), window_edges(seed.va_degree)
        limits = min(low, seed.vm_pu[0]), max(high, seed.vm_pu[1])
        if seed.vm_pu != limits:
            tried = np.clip(_ladder(seed.vm_pu, VOLTAGE_STEPS_PU), *limits)
            worst = self._loads(k, corners, tried.ravel(), ends, share).max(axis=(0, 1))
            passed = worst.reshape(*tried.shape, -1).max(axis=2) <= 1
            wider = replace(seed, vm_pu=_furthest(seed.vm_pu, tried, passed))
            # A limit in MW moves with the band, and an edge that it left would need clearance.
            if _limit_edges(wider, port) >= _limit_edges(seed, port):
                seed = wider
        if seed.va_degree is not None:
            tried = _ladder(seed.va_degree, ANGLE_STEPS_DEGREE)
            loads = self._loads(k, corners, np.array(seed.vm_pu), tried.ravel(), share)
            passed = loads.max(axis=(0, 2)).reshape(2, -1) <= 1
            seed = replace(seed, va_degree=_furthest(seed.va_degree, tried, passed))
        return seed

    def _pieces(self, k: int, seed: Region, keep: Floats, share: float) -> list[tuple[Polygon]]:
        """For each band of frequencies that limits the converter, the polygon that it allows."""
        polygon, domain = seed.polygons[0], self._model.devices[k].domain
        hub = polygon.vertices.mean(axis=0)
        angles = 2 * np.pi * np.arange(RAYS) / RAYS
        rays = np.column_stack([np.cos(angles), np.sin(angles)])
        near = exit_distance(polygon, hub, rays)
        far = exit_distance(bounds(self._model, k, seed.vm_pu, seed=seed), hub, rays, OVERSHOOT)
        far = np.maximum(
            near, far if domain is None else np.minimum(far, exit_distance(domain, hub, rays))
        )
        radii = near + ALONG_RAY[:, None] * (far - near)
        wide = seed.vm_pu[1] - seed.vm_pu[0] > NARROW_BAND_PU
        voltages = np.linspace(*seed.vm_pu, 3 if wide else 2)
        currents = (hub + radii[..., None] * rays).reshape(-1, 2)
        loads = self._loads(k, currents, voltages, window_edges(seed.va_degree), share)

        pieces, ray = [], np.arange(RAYS)
        ends = np.cumsum([len(band.nodes) for band in self._bands])
        for band, load in zip(self._bands, np.split(loads, ends[:-1]), strict=True):
            by_node = load.reshape(len(load), -1, *radii.shape).max(axis=1)
            worst = by_node.max(axis=0)
            stopped = (worst > 1).any(axis=0)
            if not stopped.any() and domain is None:
                continue
            # The norm is nearly convex along a ray, so the chord errs on the safe side.
            after = np.maximum((worst > 1).argmax(axis=0), 1)
            low, high = worst[after - 1, ray], worst[after, ray]
            part = np.clip((1 - low) / np.maximum(high - low, 1e-12), 0, 1)
            reach = radii[after - 1, ray] + part * (radii[after, ray] - radii[after - 1, ray])
            reach = np.where(stopped, reach, far)
            hull = Polygon.hull(np.vstack([hub + reach[:, None] * rays, polygon.vertices, keep]))
            hz = self._omega[band.nodes[by_node[:, after, ray].argmax(axis=0)]] / (2 * np.pi)
            facing = (hull.halfplanes[0] @ rays.T - 2 * ~stopped).argmax(axis=1)
            edges = tuple(Edge("stability", float(hz[j]) if stopped[j] else None) for j in facing)
            pieces.append((Polygon(hull.vertices, edges),))
        return pieces


def _limit_edges(region: Region, port: Port) -> int:
    return labelled(region, port).polygons[0].edges.count(LIMIT)


def _between(
    inner: tuple[float, float], outer: tuple[float, float], share: float
) -> tuple[float, float]:
    low, high = (a + share * (b - a) for a, b in zip(inner, outer, strict=True))
    return low, high


def _ladder(band: tuple[float, float], steps: Floats) -> Floats:
    return np.array([band[0] - steps, band[1] + steps])


def _furthest(band: tuple[float, float], tried: Floats, passed: np.ndarray) -> tuple[float, float]:
    """Each end of the band moved out to the last value of an unbroken run of passes."""
    counts = np.cumprod(passed, axis=1).sum(axis=1)
    low, high = (tried[side, counts[side] - 1] if counts[side] else band[side] for side in (0, 1))
    return float(min(low, band[0])), float(max(high, band[1]))


def exit_distance(polygon: Polygon, start: Floats, rays: Floats, beyond: float = 0.0) -> Floats:
    """How far each ray from a point inside runs before it leaves the polygon, moved out by some."""
    speed = rays @ polygon.halfplanes[0].T
    return np.min((polygon.slack(start) + beyond + 1e-12) / np.maximum(speed, 1e-30), axis=1)
