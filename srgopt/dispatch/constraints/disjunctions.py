"""Keeps converters inside unions of polygons: regions, capability charts and literal unions.

While the piece is open, a union is the convex hull of its pieces: the setpoint is a mean of their
vertices, and the weights of each piece's vertices add up to that piece's binary. There is no big-M.
Once the piece is decided, its edges are plain rows.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from srgopt.certification.region import Region
from srgopt.dispatch.algebra import ONE, ZERO, Program
from srgopt.dispatch.constraints.network import DEGREE, AcState
from srgopt.dispatch.constraints.status import Status
from srgopt.geometry.polygon import Polygon
from srgopt.geometry.unions import convex_pieces
from srgopt.powerflow.units import converter_limits
from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.point import VA, VM

_chart_pieces = lru_cache(maxsize=1024)(convex_pieces)
_FULL_TURN = 2 * np.pi


@dataclass(frozen=True)
class Leeway:
    """How much the mixed-integer model forgives a set that is far from its linearisation."""

    vm_pu: float = 0.0
    va_degree: float = 0.0
    mismatch_mva: float = 0.0


def power_vertices(currents: Floats, band: tuple[float, float], rating: float) -> Floats:
    """The corners in (P, Q, V) of a polygon of currents over a band of voltages.

    P = rating·V·i_d and Q = −rating·V·i_q map the prism exactly onto their convex hull.
    """
    at_one_pu = np.column_stack([currents * [rating, -rating], np.ones(len(currents))])
    return np.concatenate([at_one_pu * vm for vm in band])


def add_hull(model: Program, x: Ints, pieces: Sequence[Floats], switches: Sequence[int]) -> None:
    """`hull`: x = Σ weight·vertex, where each piece's weights add up to its switch."""
    vertices = np.concatenate(pieces)
    weights = model.variables(np.zeros(len(vertices)), np.inf)
    model.add(model.rows(0.0, 0.0, (-1.0, x)), vertices, weights[:, None])
    owners = np.repeat(np.arange(len(pieces)), [len(piece) for piece in pieces])
    model.add(model.rows(0.0, 0.0, (-1.0, switches))[owners], 1.0, weights)


class Disjunctions:
    """The unions that one converter must keep to, in one state."""

    def __init__(self, grid: AcState, status: Status, plant: int) -> None:
        self.grid, self.status, self.plant, self.model = grid, status, plant, grid.model
        self.x = grid.coordinates[plant]
        self.powers = np.array([grid.p[plant], grid.q[plant], self.x[VM]])
        self.band = self.model.lower[self.x[VM]], self.model.upper[self.x[VM]]
        self.rating = grid.scenario.ratings_mva[plant] * grid.per_mw

    def _choose(self, name: Hashable, labels: Sequence[Hashable]) -> dict:
        place = self.grid.place
        return self.model.choose((place.period, name, place.state, self.plant), labels)

    def _lift(self, polygon: Polygon | None, band: tuple[float, float]) -> Floats:
        currents = np.zeros((1, 2)) if polygon is None else polygon.vertices
        return power_vertices(currents, band, self.rating)

    def _choose_piece(self, name: Hashable, count: int) -> dict:
        """Switches for the pieces of a union, and for None, the origin, where the plant is off."""
        off = self.status.off[self.plant]
        may_stop = self.model.decided is None and off != ZERO
        switches = self._choose(name, [*range(count), *([None] if may_stop else [])])
        if may_stop:
            self.model.total(0.0, 0.0, (1.0, switches[None]), (-1.0, off))
        return switches

    def add_chart(self) -> None:
        """`capability`: (P, Q) lies in a convex piece of the plant's own chart."""
        grid = self.grid
        pieces = _chart_pieces(grid.scenario.converters[self.plant].capability)
        switches = self._choose_piece("chart", len(pieces))
        if self.model.decided is None:
            corners = [np.zeros((1, 2)) if k is None else pieces[k].vertices for k in switches]
            scaled = [piece * grid.per_mw for piece in corners]
            add_hull(self.model, self.powers[:2], scaled, list(switches.values()))
            return
        normals, offsets = pieces[_taken(switches)].halfplanes
        tag = grid.tag("capability", "converter", self.plant, unit=grid.per_mw, softness=10.0)
        terms = zip(normals.T, self.powers[:2], strict=True)
        self.model.rows(-np.inf, offsets * grid.per_mw, *terms, tag=tag)

    def add_union(self, index: int, pieces: Sequence[Polygon]) -> None:
        """`stability`: (i_d, i_q) lies in one of these polygons."""
        switches = self._choose_piece(("union", index), len(pieces))
        if self.model.decided is None:
            corners = [self._lift(None if k is None else pieces[k], self.band) for k in switches]
            add_hull(self.model, self.powers, corners, list(switches.values()))
        else:
            self._add_edges(pieces[_taken(switches)])

    def add_pool(self, leeway: Mapping[int, Leeway]) -> None:
        """`stability`, `voltage band`, `angle window`: the plant is in its region of the set."""
        model, sets = self.model, self.status.sets
        regions = {k: self.status.pool[k].get(self.plant) for k in sets}
        pieces: dict[tuple[int, int], Polygon | None] = {}
        for k, region in regions.items():
            polygons = region.polygons if region else (None,)
            pieces |= {(k, j): polygon for j, polygon in enumerate(polygons)}
        switches = self._choose("region", list(pieces))
        if model.decided is not None:
            k, j = _taken(switches)
            self._add_region(self.status.pool[k][self.plant], j)
            return
        bands = {}
        for k, region in regions.items():
            inside = [switch for (owner, _), switch in switches.items() if owner == k]
            model.total(0.0, 0.0, (1.0, inside), (-1.0, sets[k]))
            room = leeway.get(k, Leeway()).vm_pu
            bands[k] = (region.vm_pu[0] - room, region.vm_pu[1] + room) if region else self.band
        corners = [self._lift(polygon, bands[k]) for (k, _), polygon in pieces.items()]
        add_hull(model, self.powers, corners, list(switches.values()))
        self._add_windows(regions, leeway)

    def _add_windows(
        self, regions: Mapping[int, Region | None], leeway: Mapping[int, Leeway]
    ) -> None:
        """The hull of the sets' windows. A set with none allows a full turn either way."""
        windows = {k: r.va_degree for k, r in regions.items() if r and r.va_degree}
        if not windows or self.model.fixed(self.x[VA]):
            return
        switches = list(self.status.sets.values())
        for side, sign in enumerate((-1.0, 1.0)):
            reach = [
                (sign * windows[k][side] + leeway.get(k, Leeway()).va_degree) * DEGREE
                if k in windows
                else _FULL_TURN
                for k in regions
            ]
            self.model.total(-np.inf, 0.0, (sign, self.x[VA]), (-np.array(reach), switches))

    def _add_region(self, region: Region, piece: int) -> None:
        grid, model = self.grid, self.model
        self._add_edges(region.polygons[piece])
        low, high = region.vm_pu
        low, high = low if low > self.band[0] else -np.inf, high if high < self.band[1] else np.inf
        if np.isfinite([low, high]).any():
            tag = grid.tag("voltage band", "converter", self.plant, softness=100.0)
            model.rows(low, high, (1.0, self.x[VM]), tag=tag)
        if region.va_degree is not None and not model.fixed(self.x[VA]):
            tag = grid.tag("angle window", "converter", self.plant, unit=DEGREE, softness=100.0)
            low, high = np.array(region.va_degree) * DEGREE
            model.rows(low, high, (1.0, self.x[VA]), tag=tag)

    def _add_edges(self, polygon: Polygon) -> None:
        normals, offsets = polygon.halfplanes
        kept = np.flatnonzero(self._cutting(normals, offsets))
        hz = [polygon.edges[k].hz for k in kept]
        tag = self.grid.tag("stability", "converter", self.plant, softness=10 * self.rating, hz=hz)
        terms = zip(normals[kept].T, self.x[:VM], strict=True)
        self.model.rows(-np.inf, offsets[kept], *terms, tag=tag)

    def _cutting(self, normals: Floats, offsets: Floats) -> Bools:
        """The edges that the plant's own limits do not imply. Others would share their price."""
        p_min, p_max, q_min, q_max = converter_limits(self.grid.scenario)[:, self.plant]
        powers = np.array([[p_min, p_max], [-q_max, -q_min]]) * self.grid.per_mw / self.rating
        currents = np.clip(np.hstack([powers / vm for vm in self.band]), -1.0, 1.0)
        reach = (normals[:, :, None] * currents).max(axis=2).sum(axis=1)
        return np.minimum(reach, 1.0) > offsets + 1e-12


def _taken(switches: Mapping[Any, int]) -> Any:
    return next(label for label, switch in switches.items() if switch == ONE)


def add_disjunctions(
    grid: AcState,
    status: Status,
    unions: Mapping[str, Sequence[Sequence[Polygon]]],
    leeway: Mapping[int, Leeway],
) -> None:
    """All the unions of all the converters that may be connected, in one state."""
    for k, plant in enumerate(grid.scenario.converters):
        if grid.connected[k] and (plant.capability or status.sets or plant.name in unions):
            disjunctions = Disjunctions(grid, status, k)
            if plant.capability:
                disjunctions.add_chart()
            for index, pieces in enumerate(unions.get(plant.name, ())):
                disjunctions.add_union(index, pieces)
            if status.sets:
                disjunctions.add_pool(leeway)
