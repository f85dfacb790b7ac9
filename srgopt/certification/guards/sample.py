"""A converter's admittance over a whole region, as points whose convex hull holds it."""

from collections.abc import Callable
from functools import cache, cached_property, partial, reduce

import numpy as np
from scipy import sparse

from srgopt.certification.guards.bernstein import BernsteinMesh
from srgopt.certification.guards.departure import departure
from srgopt.certification.guards.interpolant import Interpolant
from srgopt.certification.guards.mesh import Mesh
from srgopt.certification.guards.ranges import EntryRanges
from srgopt.certification.guards.sensitivity import WHOLE, Sensitivity, check_range
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.devices.device import Device, Response, StateSpace
from srgopt.system.arrays import Complexes, Floats, Ints

POLE_STEP = 0.35
"""How far a converter's pole may move between neighbouring samples, over its distance from
the line. A pole that crosses the line inside the region always breaks this."""
POLE_TOO_NEAR = "a converter's own pole comes too near the demanded decay rate"
MOST_SAMPLES = 12_000
WIDEST_ARC_DEGREE = 15.0


class Sample:
    """One converter over one region.

    With `guarded` off it holds the corners only. That is enough to search for discs over a small
    region, but never to accept them. The mesh starts with its cells' edges cut into `level` parts.
    """

    def __init__(
        self,
        device: Device,
        region: Region,
        hub: Floats,
        boundary: StabilityBoundary,
        *,
        guarded: bool = True,
        level: int = 1,
        finer: float = 1.0,
    ) -> None:
        self.device, self.region, self._finer = device, region, finer
        self._bounds: list[Callable[[Complexes, int], Floats]] = []
        extremes = device.extremes(region.polygons, region.vm_pu)
        self.smooth = extremes is None
        """Whether the region has a mesh. If not, its points are the model's own extremes."""
        if extremes is None:
            self._sample(Mesh(device, region, hub, guarded, level), boundary, guarded)
        else:
            self._take(extremes)
        anywhere = np.append(hub, region.vm_pu[0])[None]
        self._allowance = device.local_allowance(anywhere if extremes is None else extremes)

    def _take(self, extremes: Floats) -> None:
        """A model with kinks would fool the polynomials, but its own extremes need no guard."""
        self._response = Response(self.device.state_space(extremes))
        self.size, self.setpoints = len(extremes), extremes
        self._weights = sparse.eye_array(self.size, format="csr")
        vertices = np.vstack([polygon.vertices for polygon in self.region.polygons])
        at_vertex = np.abs(extremes[:, None, :2] - vertices).max(axis=2).min(axis=1) < 1e-8
        self.corners: Ints = np.flatnonzero(at_vertex & np.isin(extremes[:, 2], self.region.vm_pu))

    def _sample(self, mesh: Mesh, boundary: StabilityBoundary, guarded: bool) -> None:
        interpolant = mesh.interpolant()
        self._response = Response(StateSpace(interpolant.matrices))
        self.setpoints = interpolant.points
        axes = [interpolant.currents, interpolant.voltages]
        if guarded:
            axes = self._guard(mesh, interpolant, boundary)
        self._weights = reduce(partial(sparse.kron, format="csr"), [x.weights for x in axes])
        self.size = self._weights.shape[0]
        corners = np.ix_(*(axis.corners for axis in axes))
        self.corners = np.ravel_multi_index(corners, [x.weights.shape[0] for x in axes]).ravel()

    def _guard(
        self, mesh: Mesh, first: Interpolant, boundary: StabilityBoundary
    ) -> list[BernsteinMesh]:
        """Refine the mesh, and bound what lies between its nodes. Returns the mesh's axes."""
        sensitivity = Sensitivity(first, self.poles, boundary)
        weights = sensitivity.weights
        interpolant, ranged = mesh.fitted(first, weights)
        departure_of = cache(lambda on: departure(on, weights, ranged, self._finer))
        ranges = EntryRanges.none(len(weights))
        if ranged.any():
            found = departure_of(interpolant)
            check_range(interpolant, found, weights * ranged)
            ranges = EntryRanges(
                ranged, found.low, found.high, (found.low != 0) | (found.high != 0)
            )
        while True:
            axes = [*ranges.meshes, interpolant.currents, interpolant.voltages]
            matrices, same = (
                ranges.applied(interpolant.matrices),
                interpolant is first and len(axes) == 2,
            )
            if matrices[..., 0, 0].size > 2 * MOST_SAMPLES:
                raise NotCertifiedError("a converter's equations have too many kinks in its region")
            if not same:
                self._response = Response(StateSpace(np.concatenate(matrices)))
            poles = self.poles.reshape(*(len(axis.nodes) for axis in axes), -1)
            steps = (
                _pole_move(np.moveaxis(poles, k, 0), axis.neighbours, boundary)
                for k, axis in enumerate(axes)
            )
            moves, omegas = zip(*steps, strict=True)
            if max(moves) <= 1:
                break
            factors = np.clip(moves, 1, 3)
            if len(self.poles) * factors.prod() * factors[-2] > MOST_SAMPLES:
                raise NotCertifiedError(POLE_TOO_NEAR, omegas[int(np.argmax(moves))])
            ranges.refine(factors[:-2])
            interpolant = mesh.finer(*factors[-2:])
        self.setpoints = np.tile(interpolant.points, (len(matrices), 1))
        rest = np.where(ranged, 0.0, departure_of(interpolant).size)
        parts = zip(matrices, np.split(self.poles, len(matrices)), strict=True)
        sensitivities = (Sensitivity(interpolant.with_matrices(m), p, boundary) for m, p in parts)
        bounds = [each.allowance(rest) for each in ([sensitivity] if same else sensitivities)]
        self._bounds = bounds
        return axes

    @property
    def poles(self) -> Complexes:
        """The converter's own poles at every sampled setpoint."""
        return self._response.poles

    def _values(self, s: Complexes) -> Complexes:
        return self._response.at(s)

    def at(self, s: Complexes) -> Complexes:
        """The control points at bus angle 0, as [frequency, entry, control]."""
        values = np.ascontiguousarray(self._values(s).T).reshape(len(self.poles), -1)
        return np.asarray(
            (self._weights @ values.view(float)).view(complex).reshape(self.size, -1, len(s)).T
        )

    def controls_of(self, function: Callable[[Complexes], Floats], s: Complexes) -> Floats:
        """The control points of a smooth function of the admittance [frequency, entry, setpoint].

        The function keeps the setpoints along its last axis, which the controls then replace.
        """
        values = function(self._response.at(s))
        flat = self._weights @ values.reshape(-1, values.shape[-1]).T
        return np.ascontiguousarray(flat.T).reshape(*values.shape[:-1], -1)

    def between(self, s: Complexes, part: int = WHOLE) -> Floats:
        """At each s, a bound on what the linearisation's departure from the mesh does to Y."""
        return np.asarray(
            np.max([np.zeros(len(s)), *(bound(s, part) for bound in self._bounds)], axis=0)
        )

    def allowance(self, s: Complexes) -> Floats:
        """At each s, a bound on the model's own error and on what it does between samples."""
        return np.asarray(self._allowance(s).max(axis=1) + self.between(s))

    @cached_property
    def turns(self) -> Complexes:
        """Factors [turn, entry] that take a control point to the corners of the angle window."""
        return window_turns(self.region.va_degree)


def window_edges(window: tuple[float, float] | None) -> Floats:
    """The ends of the arcs that an angle window is cut into, in degrees. With none, just 0."""
    if window is None:
        return np.zeros(1)
    return np.linspace(*window, 1 + max(1, int(np.ceil(np.ptp(window) / WIDEST_ARC_DEGREE))))


def window_turns(window: tuple[float, float] | None) -> Complexes:
    """Factors [turn, entry] whose hull holds the rotation to every angle in the window.

    A rotation multiplies the off-diagonal entries by exp(+-2j*angle). Each arc of that circle
    lies in the triangle of its ends and its tangents' crossing. The ends come first. With no
    window nothing is turned, since the discs are then diagonal and commute with the rotation.
    """
    if window is None:
        return np.ones((1, 4), dtype=complex)
    edges = np.radians(window_edges(window))
    crossings = np.exp(1j * (edges[1:] + edges[:-1])) / np.cos(np.diff(edges))
    factor = np.concatenate([np.exp(2j * edges), crossings])
    return np.column_stack([np.ones_like(factor), factor, factor.conj(), np.ones_like(factor)])


def _pole_move(poles: Complexes, pairs: Ints, boundary: StabilityBoundary) -> tuple[float, float]:
    """The largest move of a pole between neighbours, over what is allowed, and its frequency."""
    upper = poles.real + 1j * np.abs(poles.imag)
    ends = upper[pairs.ravel()], upper[pairs[:, ::-1].ravel()]
    moved = np.abs(ends[0][..., None] - ends[1][..., None, :]).min(axis=-1)
    ratio = moved / (POLE_STEP * np.maximum(boundary.distance(ends[0]), 1e-12))
    return float(ratio.max()), float(ends[0].ravel()[ratio.argmax()].imag)
