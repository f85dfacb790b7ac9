"""Finding discs at one frequency: a convex problem, solved by a small barrier method.

Each converter gets a Hermitian form on (v+, i+, v-, i-), where i is its current less what the
anchor's admittance draws. The form must be positive on each admittance to cover, and negative
in i alone, which makes the disc convex. The sum of the forms must be negative on the grid.
Nothing here is trusted: `discs` accepts or refuses what comes out.
"""

from functools import cache

import numpy as np
from scipy.linalg import lapack

from srgopt.certification.sited.discs import Discs
from srgopt.system.arrays import Complexes, Floats

V, I = slice(0, 4, 2), slice(1, 4, 2)  # noqa: E741
SIGNS = np.array([1.0, -1.0, -1.0, -1.0])
POINT_WEIGHT = 4.0
"""Of all one converter's points together, in the barrier."""
LEAST_MARGIN = 3e-7
MOST_STEPS = 90


def find_discs(
    deviations: Complexes, impedance: Complexes, centre: Complexes, *, diagonal: bool
) -> Discs | None:
    """Discs about `centre` [converter, 2, 2] that hold `deviations` [converter, point, 2, 2]
    from it and that the grid's `impedance` [2n, 2n] keeps out of. None if there are none."""
    count = len(centre)
    voltage = impedance.reshape(count, 2, -1)
    current = -np.eye(2 * count).reshape(count, 2, -1) - centre @ voltage
    closed = np.linalg.lstsq(current.reshape(2 * count, -1).T, impedance.T)[0].T
    stiffness = 1 / np.maximum(np.linalg.norm(closed.reshape(count, -1), axis=1), 1e-3)
    size = np.maximum(np.linalg.norm(deviations, axis=(2, 3)).max(axis=1), stiffness)
    root = np.sqrt(size)[:, None, None]
    graph = np.stack([voltage * root, current / root], axis=2).reshape(4 * count, -1)
    barrier = _Barrier(deviations / size[:, None, None, None], np.linalg.qr(graph)[0], diagonal)
    forms = barrier.solve()
    if forms is None:
        return None
    inner = -forms[:, I, I]
    offset = np.linalg.solve(inner, forms[:, I, V])
    outer = forms[:, V, V] + forms[:, V, I] @ offset
    try:
        left, right = np.linalg.cholesky(np.array([inner, outer])).conj().swapaxes(2, 3)
    except np.linalg.LinAlgError:
        return None
    parts = offset * root**2, np.linalg.inv(left) * root, right * root
    return Discs(*(part * np.eye(2) if diagonal else part for part in parts))


@cache
def _basis(block: int) -> Complexes:
    """An orthonormal basis of the Hermitian 4x4 matrices made of diagonal blocks of this size."""
    basis = []
    for start in range(0, 4, block):
        for a, b in np.ndindex(block, block):
            matrix = np.zeros((4, 4), dtype=complex)
            matrix[start + a, start + b] += (1 + 1j) / 2
            matrix[start + b, start + a] += (1 - 1j) / 2
            basis.append(matrix)
    return np.array(basis)


class _Barrier:
    """Minimise |x|^2/2 - mu*t - sum of log det(F(x) - t*I), raising mu until the margin t > 0.

    A 2x2 Hermitian F is kept as a 4-vector u, which has det F = u @ (SIGNS * u).
    """

    def __init__(self, points: Complexes, graph: Complexes, diagonal: bool) -> None:
        self.count, each = points.shape[:2]
        self.block = 2 if diagonal else 4
        self.basis, self.graph = _basis(self.block), graph
        graphs = np.zeros((self.count, each + 1, 4, 2), dtype=complex)
        graphs[:, :-1, V], graphs[:, :-1, I], graphs[:, -1, I] = np.eye(2), points, np.eye(2)
        outer = np.einsum("kpai,kpbj->kpijab", graphs.conj(), graphs).reshape(-1, 16)
        f = (outer @ self.basis.reshape(-1, 16).T).reshape(self.count, each + 1, 4, -1)
        cones = [(f[:, :, 0] + f[:, :, 3]).real / 2, (f[:, :, 0] - f[:, :, 3]).real / 2]
        maps = np.stack([*cones, f[:, :, 1].real, f[:, :, 1].imag], axis=2)
        maps[:, -1] *= -1
        margin = np.zeros((*maps.shape[:3], 1))
        margin[:, :, 0] = -1
        self.maps = np.concatenate([maps, margin], axis=3)
        self.flat = self.maps.reshape(self.count, -1, len(self.basis) + 1)
        self.weights = np.append(np.full(each, min(1.0, POINT_WEIGHT / each)), 1.0)
        self.order = 2 * self.count * (self.weights.sum() + 1)
        self.root_weights = np.concatenate(
            [np.tile(self.weights, 2 * self.count), np.ones(2 * self.count)]
        )

    def forms(self, z: Floats) -> Complexes:
        return (z[:-1].reshape(self.count, -1) @ self.basis.reshape(-1, 16)).reshape(-1, 4, 4)

    def blocks(self, z: Floats) -> tuple[Floats, Complexes]:
        """The cones [converter, point, 4] and the grid's matrix, which are linear in z = (x, t)."""
        own = np.column_stack([z[:-1].reshape(self.count, -1), np.full(self.count, z[-1])])
        cones = (self.flat @ own[:, :, None]).reshape(self.count, -1, 4)
        weighted = self.forms(z) @ self.graph.reshape(self.count, 4, -1)
        grid = -self.graph.conj().T @ weighted.reshape(self.graph.shape)
        return cones, grid - z[-1] * np.eye(len(grid))

    def solve(self) -> Complexes | None:
        start = np.einsum("pab,ba->p", self.basis, np.diag([1, -1, 1, -1])).real
        z = np.append(np.tile(start, self.count), -2.0)
        mu = self.order
        for _ in range(MOST_STEPS):
            stepped = self.step(z, mu)
            if stepped is None:
                break
            z, centred = stepped
            if centred:
                if z[-1] > 0:
                    break
                if np.linalg.norm(z[:-1]) < LEAST_MARGIN * mu:
                    return None
                mu *= 8
        return self.forms(z) if z[-1] > 0 else None

    def step(self, z: Floats, mu: float) -> tuple[Floats, bool] | None:
        """One Newton step with a line search, and whether it ends near the centre."""
        cones, grid = self.blocks(z)
        factor, failed = lapack.zpotrf(grid, lower=1)
        determinant = cones**2 @ SIGNS
        if failed or determinant.min() <= 0:
            return None
        whiten = lapack.ztrtri(factor, lower=1)[0]
        gradient, hessian = self._grid_terms(whiten)
        self._add_cone_terms(cones, determinant, gradient, hessian)
        gradient += np.append(z[:-1], -mu)
        hessian.ravel()[: -1 : len(z) + 1] += 1
        _, direction, failed = lapack.dposv(hessian.T, -gradient, lower=1, overwrite_a=1)
        if failed:
            return None

        # Along the step, each determinant is a product of factors (1 + length * root).
        cone_step, grid_step = self.blocks(direction)
        half = (cones * cone_step) @ SIGNS / determinant
        spread = np.sqrt(np.maximum(half**2 - cone_step**2 @ SIGNS / determinant, 0))
        grid_roots = np.linalg.eigvalsh(whiten @ grid_step @ whiten.conj().T)
        roots = np.concatenate([(half + spread).ravel(), (half - spread).ravel(), grid_roots])
        lengths = np.array([0.1, 0.3, 0.5, 0.65, 0.8, 0.9]) / max(-roots.min(), 0.4)
        slope = z[:-1] @ direction[:-1] - mu * direction[-1]
        values = lengths * slope + lengths**2 * (direction[:-1] @ direction[:-1]) / 2
        values -= np.log1p(lengths[:, None] * roots) @ self.root_weights
        return z + lengths[values.argmin()] * direction, bool(values.min() > -0.04 * self.order)

    def _grid_terms(self, whiten: Complexes) -> tuple[Floats, Floats]:
        half = self.graph @ whiten.conj().T
        twice = half @ whiten
        q, blocks = self.block, len(half) // self.block
        m = (half @ half.conj().T).reshape(blocks, q, blocks, q)
        products = m.conj()[:, :, None, :, :, None] * m[:, None, :, :, None, :]
        size = blocks * q * q
        hessian = np.empty((size + 1, size + 1))
        hessian[:-1, :-1] = (products.real - products.imag.swapaxes(4, 5)).reshape(size, size)

        def traces(rows: Complexes) -> Floats:
            own = rows.reshape(blocks, q, -1)
            square = own @ own.conj().swapaxes(1, 2)
            return np.asarray((square.real + square.imag).ravel())

        hessian[-1, :-1] = hessian[:-1, -1] = traces(twice)
        hessian[-1, -1] = np.vdot(twice, twice).real
        return np.append(traces(half), np.vdot(half, half).real), hessian

    def _add_cone_terms(
        self, cones: Floats, determinant: Floats, gradient: Floats, hessian: Floats
    ) -> None:
        slopes = ((cones * SIGNS * 2 / determinant[..., None])[:, :, None] @ self.maps)[:, :, 0]
        weighted = slopes * self.weights[:, None]
        scale = (-2 * self.weights / determinant)[..., None] * SIGNS
        own = weighted.swapaxes(1, 2) @ slopes
        own += (self.flat * scale.reshape(self.count, -1, 1)).swapaxes(1, 2) @ self.flat
        total = weighted.sum(axis=1)
        gradient[:-1] -= total[:, :-1].ravel()
        gradient[-1] -= total[:, -1].sum()
        index = np.arange(len(gradient) - 1).reshape(self.count, -1)
        hessian[index[:, :, None], index[:, None]] += own[:, :-1, :-1]
        hessian[-1, :-1] += own[:, -1, :-1].ravel()
        hessian[:-1, -1] += own[:, -1, :-1].ravel()
        hessian[-1, -1] += own[:, -1, -1].sum()
