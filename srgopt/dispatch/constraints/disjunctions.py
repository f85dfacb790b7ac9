"""Keeps converters inside unions of polygons: regions, capability charts and literal unions.

While the piece is open, a union is the convex hull of its pieces: the setpoint is a mean of their
vertices, and the weights of each piece's vertices add up to that piece's binary. There is no big-M.
Once the piece is decided, its edges are plain rows.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from srgopt.dispatch.algebra import ONE, ZERO, Program
from srgopt.dispatch.constraints.clearance import usable_load_bands
from srgopt.dispatch.constraints.variables import DEGREE, AcState, Leeway
from srgopt.geometry.polygon import Polygon
from srgopt.geometry.unions import convex_pieces
from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.point import VA, VM

_chart_pieces = lru_cache(maxsize=1024)(convex_pieces)
_FULL_TURN = 2 * np.pi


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
    for piece, switch in enumerate(switches):
        model.switched.setdefault(int(switch), []).extend(weights[owners == piece].tolist())


class Disjunctions:
    """The unions that one converter must keep to, in one state."""

    def __init__(self, grid: AcState, plant: int) -> None:
        self.grid, self.status, self.plant, self.model = grid, grid.status, plant, grid.model
        self.x, self.port = grid.port_coordinates[plant], grid.scenario.ports[plant]
        self.powers = np.array([grid.port_p[plant], grid.port_q[plant], self.x[VM]])
        self.band = self.model.lower[self.x[VM]], self.model.upper[self.x[VM]]
        self.rating = self.port.rating_mva * grid.per_mw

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
        switches = self._choose_piece(("union", index), len(pieces))
        if self.model.decided is None:
            corners = [self._lift(None if k is None else pieces[k], self.band) for k in switches]
            add_hull(self.model, self.powers, corners, list(switches.values()))
        else:
            self._add_edges(pieces[_taken(switches)])

    def add_pool(self) -> None:
        model, sets, leeway = self.model, self.status.sets, self.grid.guidance.leeway or {}
        regions = {k: self.grid.pool[k].get(self.plant) for k in sets}
        pieces: dict[tuple[int, int], Polygon | None] = {}
        for k, region in regions.items():
            polygons = region.polygons if region else (None,)
            pieces |= {(k, j): polygon for j, polygon in enumerate(polygons)}
        convex = len(pieces) == len(sets)  # Then the set's own binary chooses the piece.
        switches = {(k, 0): sets[k] for k in sets} if convex else self._choose("region", [*pieces])
        if model.decided is not None:
            k, j = _taken(switches)
            self._add_edges(self.grid.pool[k][self.plant].polygons[j])
            return
        bands = {}
        for k, region in regions.items():
            if not convex:
                inside = [switch for (owner, _), switch in switches.items() if owner == k]
                model.total(0.0, 0.0, (1.0, inside), (-1.0, sets[k]))
            room = leeway.get(k, Leeway()).vm_pu
            bands[k] = (region.vm_pu[0] - room, region.vm_pu[1] + room) if region else self.band
        corners = [self._lift(polygon, bands[k]) for (k, _), polygon in pieces.items()]
        add_hull(model, self.powers, corners, list(switches.values()))

    def _add_edges(self, polygon: Polygon) -> None:
        normals, offsets = polygon.halfplanes
        kept = np.flatnonzero(self._cutting(normals, offsets))
        hz = [polygon.edges[k].hz for k in kept]
        tag = self.grid.tag("stability", "converter", self.plant, softness=10 * self.rating, hz=hz)
        terms = zip(normals[kept].T, self.x[:VM], strict=True)
        self.model.rows(-np.inf, offsets[kept], *terms, tag=tag)

    def _cutting(self, normals: Floats, offsets: Floats) -> Bools:
        """The edges that the plant's own limits do not imply. Others would share their price."""
        port, most = self.port, self.port.most_current_pu
        q_min = -np.inf if port.q_min_mvar is None else port.q_min_mvar
        q_max = np.inf if port.q_max_mvar is None else port.q_max_mvar
        powers = np.array([[port.p_min_mw, port.p_max_mw], [-q_max, -q_min]]) / port.rating_mva
        currents = np.clip(np.hstack([powers / vm for vm in self.band]), -most, most)
        reach = (normals[:, :, None] * currents).max(axis=2).sum(axis=1)
        return np.minimum(reach, most if port.generator is None else np.inf) > offsets + 1e-12


def _taken(switches: Mapping[Any, int]) -> Any:
    return next(label for label, switch in switches.items() if switch == ONE)


def capability(state: AcState) -> None:
    """(P, Q) lies in a convex piece of the plant's own chart."""
    for k in np.flatnonzero(state.connected).tolist():
        if state.scenario.converters[k].capability:
            Disjunctions(state, k).add_chart()


def stability(state: AcState) -> None:
    """(i_d, i_q) lies in a convex piece of the plant's region, in the set taken from the pool."""
    for k in np.flatnonzero(state.ports_on).tolist():
        for index, pieces in enumerate(state.period.unions.get(state.scenario.ports[k].name, ())):
            Disjunctions(state, k).add_union(index, pieces)
        if state.status.sets:
            Disjunctions(state, k).add_pool()


def voltage_band(state: AcState) -> None:
    """low <= vm <= high, as the region says. While the set is open, `stability`'s hull has it."""
    model, status = state.model, state.status
    if model.decided is None or status.chosen is None:
        return
    for k, region in state.pool[status.chosen].items():
        vm, (low, high) = state.port_coordinates[k, VM], region.vm_pu
        band = low if low > model.lower[vm] else -np.inf, high if high < model.upper[vm] else np.inf
        if np.isfinite(band).any():
            model.rows(
                *band, (1.0, vm), tag=state.tag("voltage band", "converter", k, softness=100.0)
            )


def load_voltage(state: AcState) -> None:
    """low <= vm <= high at each load for which the set states a range, less the clearance."""
    model, period, leeway = state.model, state.period, state.guidance.leeway or {}
    sets = {j: switch for j, switch in state.status.sets.items() if switch != ZERO}
    if not (period.pool and any(period.pool[j].load_vm_pu for j in sets)):
        return
    own = np.array([model.lower[state.vm], model.upper[state.vm]])
    bands = np.array([own] * len(sets))
    for band, j in zip(bands, sets, strict=True):
        rows, ends = usable_load_bands(
            period.pool[j], state.scenario, period.spread, state.place.state
        )
        band[:, rows] = ends + np.array([[-1], [1]]) * leeway.get(j, Leeway()).vm_pu
    limited = np.flatnonzero(((bands[:, 0] > own[0]) | (bands[:, 1] < own[1])).any(axis=0))
    tag = state.tag("load voltage", "load", limited, softness=100.0)
    if model.decided is not None:
        model.rows(*bands[0][:, limited], (1.0, state.vm[limited]), tag=tag)
        return
    for side, sign in enumerate((-1.0, 1.0)):
        rows = model.rows(-np.inf, 0.0, (sign, state.vm[limited]))
        model.add(rows, -sign * bands[:, side, limited], np.array([*sets.values()])[:, None])


def angle_window(state: AcState) -> None:
    """low <= va − turn <= high, as the region says, with one turn for all the converters.

    A set with no window allows a full turn either way.
    """
    model, status, leeway = state.model, state.status, state.guidance.leeway or {}
    sets = {j: switch for j, switch in status.sets.items() if switch != ZERO}
    turn = None if state.period.turning else ZERO
    for k in np.flatnonzero(state.ports_on).tolist():
        regions, va = {j: state.pool[j].get(k) for j in sets}, state.port_coordinates[k, VA]
        windows = {j: np.array(r.va_degree) for j, r in regions.items() if r and r.va_degree}
        if not windows:
            continue
        if turn is None:
            turn = int(model.variables(-np.pi, np.pi)[0])
        elif turn == ZERO and model.fixed(va):
            continue
        if model.decided is not None:
            tag = state.tag("angle window", "converter", k, unit=DEGREE, softness=100.0)
            model.rows(*windows[_taken(sets)] * DEGREE, (1.0, va), (-1.0, turn), tag=tag)
            continue
        for side, sign in enumerate((-1.0, 1.0)):
            reach = [
                (sign * windows[j][side] + leeway.get(j, Leeway()).va_degree) * DEGREE
                if j in windows
                else _FULL_TURN
                for j in sets
            ]
            model.total(
                -np.inf, 0.0, ([sign, -sign], [va, turn]), (-np.array(reach), list(sets.values()))
            )
