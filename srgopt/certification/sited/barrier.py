"""Finding discs at one frequency: a convex problem, solved by a small barrier method.

Each converter gets a Hermitian form on (v+, i+, v-, i-), where i is its current less what the
anchor's admittance draws. The form must be positive on each admittance to cover, and negative
in i alone, which makes the disc convex. The sum of the forms must be negative on the grid.
Nothing here is trusted: `discs` accepts or refuses what comes out.
"""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from srgopt.certification.sited.balance import gram_root
from srgopt.certification.sited.cones import I, LorentzCones, MatrixCones, V
from srgopt.certification.sited.discs import Discs
from srgopt.certification.sited.forms import gram
from srgopt.certification.sited.newton import Hessian
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.system.arrays import Complexes, Floats

LEAST_MARGIN = 3e-7
LEAST_BALANCED_MARGIN = 1e-4
"""In balanced coordinates a margin is a share of the discs, and one this thin serves no cell."""
BALANCED_START = 0.3
"""The margin starts this far below the one that balanced discs have."""
MOST_STEPS = 90
FEW_PORTS = 20
"""With more, and a bound on the loads, long steps jam too often to be worth trying."""
LOOSELY, CLOSELY = 0.04, 1.0
"""A step that gains less than this ends near the centre: for each unit of order, or in all."""
LEAST_SPEED = 1e-3
"""The least scale of a third input, for a port whose island has no free angle."""


def find_discs(
    deviations: Complexes,
    impedance: Complexes,
    centre: Complexes,
    *,
    diagonal: bool,
    loads: LoadEffect | None = None,
) -> Discs | None:
    """Discs about `centre` [converter, 2, m] that hold `deviations` [converter, point, 2, m]
    from it and that the grid's `impedance` [m·n, 2n] keeps out of, whatever its `loads` do.

    None if there are none. m is 2, or 3 for bordered discs."""
    count, _, inputs = centre.shape
    if loads is not None and not np.isfinite(loads.gram).all():
        return None
    voltage = impedance.reshape(count, inputs, -1)
    current = -np.eye(2 * count).reshape(count, 2, -1) - centre @ voltage
    closed = np.linalg.lstsq(current.reshape(2 * count, -1).T, impedance.T)[0].T
    closed = closed.reshape(count, inputs, -1)
    reached = np.maximum(np.linalg.norm(closed[:, :2], axis=(1, 2)), 1e-3)
    units = np.ones((count, 1, inputs))
    units[:, 0, 2:] = np.maximum(
        np.linalg.norm(closed[:, 2:], axis=2) / reached[:, None], LEAST_SPEED
    )
    deviations = deviations * units[:, None]
    size = np.maximum(np.linalg.norm(deviations, axis=(2, 3)).max(axis=1), 1 / reached)
    root = np.sqrt(size)[:, None, None]

    def interleaved(voltage: Complexes, current: Complexes) -> Complexes:
        rows = np.empty((count, inputs + 2, voltage.shape[2]), dtype=complex)
        rows[:, V], rows[:, I] = voltage * (root / units.swapaxes(1, 2)), current / root
        return rows.reshape(-1, voltage.shape[2])

    graph, bound, weight = interleaved(voltage, current), None, 1.0
    if loads is None or not loads.gram.any():
        graph = np.linalg.qr(graph)[0]
    else:
        moved = loads.root[0].reshape(count, inputs, -1)
        graph, bound, weight = _with_loads(
            graph, interleaved(moved, -centre @ moved), loads.gram[0]
        )
    barrier = _Barrier(deviations / size[:, None, None, None], graph, diagonal, bound)
    if (z := barrier.solve()) is None:
        return None
    if (own := barrier.discs(z)) is None:
        return None
    parts = own.offset * root**2 / units, own.left * root, own.right * root / units
    offset, left, right = (part * np.eye(2) if diagonal else part for part in parts)
    return Discs(offset, left, right, 0.0 if loads is None else weight * own.load_weight)


def improved_discs(
    near: Discs,
    deviations: Complexes,
    impedance: Complexes,
    centre: Complexes,
    *,
    diagonal: bool,
    loads: LoadEffect | None = None,
) -> Discs | None:
    """As `find_discs`, in the coordinates in which the balanced discs `near` are unit discs.

    That takes a few steps however many ports there are, and shares the slack out evenly.
    """
    count, _, inputs = centre.shape
    size, weight, inverse = 2 * count, np.sqrt(near.load_weight), np.linalg.inv(near.left)
    drives = impedance if loads is None else np.hstack([impedance, loads.root[0]])
    voltage, own = drives.reshape(count, inputs, -1), np.eye(drives.shape[1])
    current = -own[:size].reshape(count, 2, -1) - (centre + near.offset) @ voltage
    rows = np.empty((count, inputs + 2, len(own)), dtype=complex)
    rows[:, V], rows[:, I] = near.right @ voltage, inverse @ current
    graph, bound = rows.reshape(-1, len(own)), None
    if loads is None:
        graph = np.linalg.qr(graph)[0]
    else:
        whole = np.vstack([graph, weight * own[size:], weight * gram_root(loads) @ own[:size]])
        graph, disturbance, seen = np.split(np.linalg.qr(whole)[0], [len(graph), -size])
        bound = disturbance.conj().T @ disturbance - seen.conj().T @ seen
    points = inverse[:, None] @ (deviations - near.offset[:, None])
    barrier = _Barrier(points @ np.linalg.inv(near.right)[:, None], graph, diagonal, bound)
    if (z := barrier.from_unit_discs()) is None or (found := barrier.discs(z)) is None:
        return None
    offset = near.offset + near.left @ found.offset @ near.right
    parts = offset, near.left @ found.left, found.right @ near.right
    offset, left, right = (part * np.eye(2) if diagonal else part for part in parts)
    return Discs(offset, left, right, near.load_weight * found.load_weight)


def _with_loads(
    graph: Complexes, moved: Complexes, seen: Complexes
) -> tuple[Complexes, Complexes, float]:
    """The graph in the currents and the loads' disturbance, their bound as a form on that graph,
    and the weight that is in the form: about the best, so that the barrier's own is near 1."""
    size = len(seen)
    inverse = np.linalg.inv(np.linalg.qr(graph, mode="r"))
    weight = float(np.linalg.norm(moved) / np.sqrt(np.vdot(inverse, seen @ inverse).real))
    own = np.sqrt(weight) * np.eye(size, 2 * size, size)
    basis, triangle = np.linalg.qr(np.vstack([np.hstack([graph, moved]), own]))
    currents, disturbance = np.linalg.inv(triangle)[:size], basis[len(graph) :]
    bound = disturbance.conj().T @ disturbance - weight * currents.conj().T @ seen @ currents
    return basis[: len(graph)], bound, weight


@cache
def _basis(size: int, block: int) -> Complexes:
    """An orthonormal basis of the Hermitian matrices made of diagonal blocks of this size."""
    basis = []
    for start in range(0, size, block):
        for a, b in np.ndindex(block, block):
            matrix = np.zeros((size, size), dtype=complex)
            matrix[start + a, start + b] += (1 + 1j) / 2
            matrix[start + b, start + a] += (1 - 1j) / 2
            basis.append(matrix)
    return np.array(basis)


class _Barrier:
    """Minimise |x|^2/2 - mu*t - sum of log det(F(x) - t*I), raising mu until the margin t > 0.

    With a `bound` on the loads, the last entry of x is its weight in the grid's F.
    """

    def __init__(
        self, points: Complexes, graph: Complexes, diagonal: bool, bound: Complexes | None
    ) -> None:
        self.count, self.rows = len(points), points.shape[3] + 2
        self.block = 2 if diagonal else self.rows
        self.basis, self.graph, self.bound = _basis(self.rows, self.block), graph, bound
        self.size = self.count * len(self.basis)
        self.cones = (LorentzCones if points.shape[3] == 2 else MatrixCones)(points, self.basis)
        self.root_weights = np.append(self.cones.root_weights, np.ones(graph.shape[1]))
        self.order = self.root_weights.sum()

    def forms(self, z: Floats) -> Complexes:
        flat = z[: self.size].reshape(self.count, -1) @ self.basis.reshape(len(self.basis), -1)
        return flat.reshape(-1, self.rows, self.rows)

    def discs(self, z: Floats) -> Discs | None:
        """Those that the forms describe, in the barrier's own coordinates."""
        forms = self.forms(z)
        inner = -forms[:, I, I]
        offset = np.linalg.solve(inner, forms[:, I, V])
        outer = forms[:, V, V] + forms[:, V, I] @ offset
        try:
            left, right = (np.linalg.cholesky(x).conj().swapaxes(1, 2) for x in (inner, outer))
        except np.linalg.LinAlgError:
            return None
        weight = 1.0 if self.bound is None else max(float(z[-2]), 0.0)
        return Discs(offset, np.linalg.inv(left), right, weight)

    def blocks(self, z: Floats) -> tuple[np.ndarray, Complexes]:
        """The converters' matrices and the grid's, which are linear in z = (x, t)."""
        grid = -self._on(self.graph, z)
        if self.bound is not None:
            grid += z[-2] * self.bound
        return self._cones_at(z), grid - z[-1] * np.eye(len(grid))

    def _cones_at(self, z: Floats) -> np.ndarray:
        own = z[: self.size].reshape(self.count, -1)
        return self.cones.at(np.column_stack([own, np.full(self.count, z[-1])]))

    def _on(self, graph: Complexes, z: Floats) -> Complexes:
        """The sum of the converters' forms on a graph."""
        weighted = self.forms(z) @ graph.reshape(self.count, self.rows, -1)
        return np.asarray(graph.conj().T @ weighted.reshape(graph.shape))

    def solve(self) -> Floats | None:
        """With long steps, and again with short ones if those jam against the loads' bound."""
        if self.bound is not None and self.count > FEW_PORTS:
            return self._followed(CLOSELY, 3)[0]
        z, jammed = self._followed(LOOSELY * self.order, 8)
        return self._followed(CLOSELY, 3)[0] if jammed and self.bound is not None else z

    def from_unit_discs(self) -> Floats | None:
        """From discs that nearly do, and so with a margin that starts just below theirs."""
        z = self._unit_discs(0.0)
        cones, grid = self.blocks(z)
        identity = self._cones_at(self._unit_discs(-1.0, 0.0))
        lowest = min(np.linalg.eigvalsh(grid)[0], self.cones.roots(identity, cones).min(), 0.0)
        z[-1] = lowest - BALANCED_START
        return self._followed(CLOSELY, 3, z, LEAST_BALANCED_MARGIN)[0]

    def _unit_discs(self, margin: float, size: float = 1.0) -> Floats:
        form = np.einsum("pab,ba->p", self.basis, np.diag(np.resize([1, -1], self.rows))).real
        weight = [] if self.bound is None else [1.0]
        return np.append(size * np.append(np.tile(form, self.count), weight), margin)

    def _followed(
        self, near: float, factor: float, z: Floats | None = None, least: float = LEAST_MARGIN
    ) -> tuple[Floats | None, bool]:
        """mu rises by this factor after each step that gains less than `near`."""
        if z is None:
            lowest = 0.0 if self.bound is None else min(np.linalg.eigvalsh(self.bound)[0], 0.0)
            z = self._unit_discs(lowest - 2.0)
        mu = self.order
        for _ in range(MOST_STEPS):
            stepped = self.step(z, mu)
            if stepped is None:
                return (z, False) if z[-1] > 0 else (None, True)
            z, gain = stepped
            if gain < near:
                if z[-1] > 0:
                    break
                if np.linalg.norm(z[:-1]) < least * mu:
                    break
                mu *= factor
        return z if z[-1] > 0 else None, False

    def step(self, z: Floats, mu: float) -> tuple[Floats, float] | None:
        """One Newton step with a line search, and what it gains."""
        cones, grid = self.blocks(z)
        factor, failed = lapack.zpotrf(grid, lower=1)
        if failed or (terms := self.cones.terms(cones)) is None:
            return None
        whiten = lapack.ztrtri(factor, lower=1)[0]
        half = self.graph @ whiten.conj().T
        # What each of the shared variables takes from the whitened matrix.
        taken = [gram(whiten.conj().T)]
        if self.bound is not None:
            taken.insert(0, -whiten @ self.bound @ whiten.conj().T)
        gradient, hessian = self._derivatives(half, taken, *terms)
        if (direction := hessian.solve(-gradient - np.append(z[:-1], -mu))) is None:
            return None

        # Along the step, each determinant is a product of factors (1 + length * root).
        lost = self._on(half, direction)
        for weight, own in zip(direction[self.size :], taken, strict=True):
            lost += weight * own
        cone_step, grid_roots = self._cones_at(direction), -np.linalg.eigvalsh(lost)
        roots = np.append(self.cones.roots(cones, cone_step), grid_roots)
        lengths = np.array([0.1, 0.3, 0.5, 0.65, 0.8, 0.9]) / max(-roots.min(), 0.4)
        slope = z[:-1] @ direction[:-1] - mu * direction[-1]
        values = lengths * slope + lengths**2 * (direction[:-1] @ direction[:-1]) / 2
        values -= np.log1p(lengths[:, None] * roots) @ self.root_weights
        return z + lengths[values.argmin()] * direction, -float(values.min())

    def _derivatives(
        self, half: Complexes, taken: list[Complexes], total: Floats, own: Floats
    ) -> tuple[Floats, Hessian]:
        """Given the whitened graph and the cones' terms. Only the Hessian has the part of |x|^2."""
        q, blocks, size = self.block, len(half) // self.block, self.size
        back = half.conj().reshape(blocks, q, -1).swapaxes(1, 2)

        def traces(rows: Complexes) -> Floats:
            square = rows.reshape(blocks, q, -1) @ back
            return np.asarray((square.real + square.imag).ravel())

        gradient = np.append(traces(half) - total[:, :-1].ravel(), [x.trace().real for x in taken])
        gradient[-1] -= total[:, -1].sum()
        border = np.array(
            [np.append(traces(half @ x), [np.vdot(x, y).real for y in taken]) for x in taken]
        )
        border[-1, :size] += own[:, -1, :-1].ravel()
        border[-1, -1] += own[:, -1, -1].sum()
        border[:-1, size:-1] += 1
        squares = own[:, :-1, :-1] + np.eye(len(self.basis))
        return gradient, Hessian(gram(half.conj().T), self.basis, q, squares, border)
