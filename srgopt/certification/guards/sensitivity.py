"""From a bound on the entries of [[A, B], [C, D]] to a bound on the admittance.

With G = (sI - A)^-1, a change E moves the admittance by [CG, I] (I - E G)^-1 E [GB; I]. Taking
sizes entry by entry bounds that for every E within the departure. It needs the spectral radius of
|E| |G| to be below 1, which also keeps the converter's own poles off the boundary.
"""

from collections.abc import Callable

import numpy as np

from srgopt.certification.guards.interpolant import Departure, Interpolant
from srgopt.certification.refusal import NotCertifiedError
from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.devices.device import StateSpace
from srgopt.dynamics.sweep import PoleOnLineError, distance_to, resolve
from srgopt.system.arrays import Complexes, Floats, Ints

SLIGHT = 0.01
"""A departure is slight if it moves the admittance by less than this share of its size, or of
1 pu if that is more. Those are bounded at a few nodes, and all others at their own cell's."""
COVERED = 2 / 3
"""Each entry reaches this share of its largest size at one of the nodes at which G is computed."""
SPREAD = 1.8
"""G is known at some nodes and frequencies only. Between those, the bound may be this much more:
1 / COVERED between nodes, times 1.2 between frequencies that are 0.6 of a pole's distance apart."""
HOPELESS = 20.0
"""No discs hold an allowance of this many times the admittance, so none are looked for."""
ABOVE_POLES = np.array([3.0, 10.0, 1e2, 1e4, 1e8, 1e12])
"""The last frequencies, over that of the fastest pole. The bound is a sum of powers there."""
NODES_AT_ONCE = 32
WHOLE, BY_ANGLE = 0, 1
"""The parts of an admittance that are bounded: all of it, and its answer to v_q alone."""


def check_range(interpolant: Interpolant, found: Departure, weights: Floats) -> None:
    """Refuse ranges that no discs could hold, among the entries that have a weight."""
    used = weights > 0
    if not np.all((found.high - found.low)[used] * weights[used] < HOPELESS**2):
        raise _too_sharp(interpolant, int(found.size[:, used].max(axis=1).argmax()))


def _too_sharp(interpolant: Interpolant, cell: int) -> NotCertifiedError:
    return NotCertifiedError(
        f"a converter's equations change too sharply {interpolant.where(cell)}"
    )


class _Resolvents:
    """The sizes of G, [CG, I] and [GB; I], as [node, frequency, row, column]."""

    def __init__(self, matrices: Floats, s: Complexes) -> None:
        model, size = StateSpace(matrices), matrices.shape[1]
        inverse = np.linalg.inv(s[:, None, None] * np.eye(size - 2) - model.a[:, None])
        seen, driven = model.c[:, None] @ inverse, inverse @ model.b[:, None]
        admittance = seen @ model.b[:, None] + model.d[:, None]
        self.scale = np.maximum(np.linalg.norm(admittance, axis=(2, 3)).max(axis=0), 1)
        port = np.broadcast_to(np.eye(2), admittance.shape)
        self.inner = np.abs(inverse)
        self.left = np.concatenate([np.abs(seen), port], axis=3)
        self.right = np.concatenate([np.abs(driven), port], axis=2)

    def change(self, departure: Floats, larger: Floats) -> Floats:
        """For departures [node, row, column], the bounds [frequency, part]. They may be inf.

        `larger` says for each frequency how many times larger G may be than it is here.
        """
        bound, size = departure[:, None] * larger[:, None, None], departure.shape[1]
        loop = np.tile(np.eye(size), (*self.inner.shape[:2], 1, 1))
        loop[..., :-2] -= bound[..., :-2] @ self.inner
        sides = np.concatenate([bound @ self.right, np.ones((*loop.shape[:3], 1))], axis=3)
        solved = np.linalg.solve(loop, sides)
        # For M >= 0, (I - M) x = 1 has a positive solution just if M's spectral radius is below 1.
        contracting = np.all(solved[..., 2] > 0, axis=2)
        (a, b), (c, d) = np.moveaxis(self.left @ solved[..., :2], (2, 3), (0, 1))
        whole = (np.hypot(a + d, b - c) + np.hypot(a - d, b + c)) / 2
        sizes = larger[:, None] * np.stack([whole, np.hypot(b, d)], axis=2)
        return np.where(contracting[..., None], sizes, np.inf).max(axis=0)


class Sensitivity:
    """How a converter's admittance over a region answers to its linearisation."""

    def __init__(
        self, interpolant: Interpolant, poles: Complexes, boundary: StabilityBoundary
    ) -> None:
        self._interpolant, self._poles = interpolant, poles
        fastest = self._fastest = max(float(np.abs(poles).max()), 1.0)
        try:
            nodes = resolve(np.array([0.0, 2 * fastest]), boundary, poles)
        except PoleOnLineError as error:
            reason = "a converter's own pole has the demanded decay rate"
            raise NotCertifiedError(reason, error.omega) from None
        self._s = boundary.at(np.append(nodes[::2], fastest * ABOVE_POLES))
        ends = np.argsort(interpolant.voltages.nodes[:, 0])[[0, -1, -1, 0]]
        outermost = interpolant.outermost() * len(interpolant.voltages.nodes) + ends
        self._few = self._covering(outermost, np.arange(len(poles)))
        self._rough = _Resolvents(interpolant.matrices[self._few], self._s)
        left = np.linalg.norm(self._rough.left, axis=2) / self._rough.scale[:, None]
        right = np.linalg.norm(self._rough.right, axis=3)
        through_port = (left[..., None] * right[:, :, None]).max(axis=(0, 1))
        through_poles = np.pad(self._rough.inner.max(axis=(0, 1)).T, (0, 2))
        self.weights: Floats = np.maximum(through_port, through_poles)
        """[row, column]: about the most that a unit of each entry does, as a share. It decides
        where to refine, and no bound rests on it."""

    def allowance(self, departure: Floats) -> Callable[[Complexes, int], Floats]:
        """A bound on what departures [cell, row, column] do to a part of the admittance.

        It holds on the boundary, and at every s far outside the poles.
        """
        effect = np.sum(departure * self.weights, axis=(1, 2))
        worst = int(np.argmax(effect))
        table = np.full((len(self._s), 2), np.inf)
        if np.all(np.isfinite(effect)):
            slight = effect < SLIGHT
            table = np.maximum(self._at_few(departure, slight), self._at_own(departure, ~slight))
        # A direct term that no sample has, however small, decides what happens at infinite s.
        direct = departure[:, -2:, -2:].any() and not self._interpolant.matrices[:, -2:, -2:].any()
        if direct or not np.all(table[:, WHOLE] < HOPELESS * self._rough.scale):
            raise _too_sharp(self._interpolant, worst)
        axis, logarithm = np.log1p(self._s.imag), np.log(SPREAD * table + 1e-300)
        far = ABOVE_POLES[0] * self._fastest

        def bound(s: Complexes, part: int) -> Floats:
            # Frequency names the points of the boundary, along which |s| need not rise.
            place = np.where(np.abs(s) > far, np.abs(s), np.abs(s.imag))
            return np.asarray(np.exp(np.interp(np.log1p(place), axis, logarithm[:, part])))

        return bound

    def _at_few(self, departure: Floats, cells: np.ndarray) -> Floats:
        if not cells.any():
            return np.zeros((len(self._s), 2))
        larger = self._nearer_poles(self._few, self._interpolant.nodes[cells])
        return self._rough.change(departure[cells].max(axis=0)[None], larger)

    def _at_own(self, departure: Floats, cells: np.ndarray) -> Floats:
        if not cells.any():
            return np.zeros((len(self._s), 2))
        interpolant = self._interpolant
        vertices = interpolant.currents.interpolation(np.eye(3)).argmax(axis=1)
        own, bounds = interpolant.nodes[cells], departure[cells]
        nodes = self._covering(np.unique(own[:, vertices][:, :, [0, -1]]), np.unique(own))
        larger, changes = self._nearer_poles(nodes, own), []
        for part in np.array_split(nodes, -(-len(nodes) // NODES_AT_ONCE)):
            beside = np.array([bounds[(own == node).any(axis=(1, 2))].max(axis=0) for node in part])
            changes.append(_Resolvents(interpolant.matrices[part], self._s).change(beside, larger))
        return np.asarray(np.max(changes, axis=0))

    def _covering(self, chosen: Ints, among: Ints) -> Ints:
        """These nodes, and more wherever an entry is much larger than at any of them."""
        matrices = self._interpolant.matrices
        sizes, floor = np.abs(matrices[among]), self._interpolant.rounding
        while True:
            reached = np.abs(matrices[chosen]).max(axis=0) + floor
            lacking = (COVERED * sizes / reached).max(axis=(1, 2))
            if lacking.max() <= 1:
                return chosen
            chosen = np.append(chosen, among[lacking.argmax()])

    def _nearer_poles(self, used: Ints, covered: Ints) -> Floats:
        """How many times nearer to each frequency the poles come at the nodes that are not used."""

        def distance(nodes: Ints) -> Floats:
            poles = self._poles[np.unique(nodes)].ravel()
            return distance_to(poles[poles.imag >= 0], self._s)

        return np.maximum(distance(used) / distance(covered), 1)
