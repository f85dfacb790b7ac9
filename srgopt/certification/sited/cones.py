"""The converters' part of the barrier: one small Hermitian matrix for each admittance to cover.

Each is linear in a converter's own variables, of which the margin is the last.
"""

from abc import ABC, abstractmethod

import numpy as np

from srgopt.system.arrays import Complexes, Floats

V, I = slice(0, None, 2), slice(1, 4, 2)  # noqa: E741
"""A form is on (v+, i+, v-, i-), and then on the frame's speed if it has a third input."""
SIGNS = np.array([1.0, -1.0, -1.0, -1.0])
POINT_WEIGHT = 4.0
"""Of all one converter's points together, in the barrier."""


class Cones(ABC):
    """The form on each point's graph, and then minus the form on the current alone."""

    def __init__(self, points: Complexes, basis: Complexes) -> None:
        count, each, _, inputs = points.shape
        graphs = np.zeros((count, each + 1, inputs + 2, inputs), dtype=complex)
        graphs[:, :-1, V], graphs[:, :-1, I] = np.eye(inputs), points
        graphs[:, -1, I] = np.eye(2, inputs)
        outer = np.einsum("kpai,kpbj->kpijab", graphs.conj(), graphs).reshape(-1, basis[0].size)
        entries = (outer @ basis.reshape(len(basis), -1).T).reshape(count, each + 1, inputs**2, -1)
        entries[:, -1] *= -1
        margin = np.broadcast_to(-np.eye(inputs).reshape(-1, 1), (*entries.shape[:3], 1))
        self._maps = self._coordinates(np.concatenate([entries, margin], axis=3))
        self._flat = self._maps.reshape(count, -1, len(basis) + 1)
        self._weights = np.append(np.full(each, min(1.0, POINT_WEIGHT / each)), 1.0)
        self.root_weights: Floats = np.tile(self._weights, inputs * count)

    def _coordinates(self, maps: Complexes) -> np.ndarray:
        return maps

    def at(self, own: Floats) -> np.ndarray:
        """The matrices [converter, point, entry], for variables [converter, variable]."""
        return np.asarray((self._flat @ own[:, :, None]).reshape(self._maps.shape[:3]))

    @abstractmethod
    def terms(self, cones: np.ndarray) -> tuple[Floats, Floats] | None:
        """For each converter, the slopes of the weighted sum of log det, and minus its Hessian.

        None unless all the matrices are positive."""

    @abstractmethod
    def roots(self, cones: np.ndarray, step: np.ndarray) -> Floats:
        """Along a step, each determinant is a product of factors (1 + length * root)."""


class LorentzCones(Cones):
    """A 2x2 Hermitian F is kept as a real 4-vector u, which has det F = u @ (SIGNS * u)."""

    def _coordinates(self, maps: Complexes) -> Floats:
        a, b, d = maps[:, :, 0].real, maps[:, :, 1], maps[:, :, 3].real
        return np.stack([(a + d) / 2, (a - d) / 2, b.real, b.imag], axis=2)

    def terms(self, cones: Floats) -> tuple[Floats, Floats] | None:
        determinant = cones**2 @ SIGNS
        if determinant.min() <= 0:
            return None
        slopes = np.einsum("kpi,kpix->kpx", cones * SIGNS * 2 / determinant[..., None], self._maps)
        weighted = slopes * self._weights[:, None]
        scale = (-2 * self._weights / determinant)[..., None] * SIGNS
        own = weighted.swapaxes(1, 2) @ slopes
        own += (self._flat * scale.reshape(len(cones), -1, 1)).swapaxes(1, 2) @ self._flat
        return weighted.sum(axis=1), own

    def roots(self, cones: Floats, step: Floats) -> Floats:
        determinant = cones**2 @ SIGNS
        half = (cones * step) @ SIGNS / determinant
        spread = np.sqrt(np.maximum(half**2 - step**2 @ SIGNS / determinant, 0))
        return np.concatenate([(half + spread).ravel(), (half - spread).ravel()])


class MatrixCones(Cones):
    """For three inputs. The 2x2 form on the current gets a 1 in its third row."""

    def _whiten(self, cones: Complexes) -> Complexes:
        matrices = cones.reshape(*cones.shape[:2], 3, 3).copy()
        matrices[:, -1, 2, 2] = 1
        whiten = np.linalg.inv(np.linalg.cholesky(matrices))
        whiten[:, -1, 2, 2] = 0
        return np.asarray(whiten)

    def terms(self, cones: Complexes) -> tuple[Floats, Floats] | None:
        try:
            whiten = self._whiten(cones)
        except np.linalg.LinAlgError:
            return None
        both = whiten[..., :, None, :, None] * whiten.conj()[..., None, :, None, :]
        maps = both.reshape(*cones.shape, -1) @ self._maps
        # A Hermitian matrix has the same norm as the sum of its real and imaginary parts.
        real = maps.real + maps.imag
        rows = (real * np.sqrt(self._weights)[:, None, None]).reshape(self._flat.shape)
        return self._weights @ real[:, :, ::4].sum(axis=2), rows.swapaxes(1, 2) @ rows

    def roots(self, cones: Complexes, step: Complexes) -> Floats:
        whiten = self._whiten(cones)
        moved = whiten @ step.reshape(whiten.shape) @ whiten.conj().swapaxes(2, 3)
        return np.asarray(np.moveaxis(np.linalg.eigvalsh(moved), 2, 0).ravel())
