"""The scaled relative graph (SRG) of a matrix, and the simpler sets that hold it.

A unit vector u gives the SRG the two points z with Re z = Re(uᴴHu) and |z| = ‖Hu‖.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from srgopt.srg.matrices import Operator, adjoint, hermitian_part, response, shifted
from srgopt.system.arrays import Complexes, Floats


class Disc(NamedTuple):
    """Discs with real centres, one for each matrix."""

    centre: Floats
    radius: Floats


class Projection(NamedTuple):
    """Intervals of the real axis, one for each matrix."""

    centre: Floats
    half_width: Floats


def boundary(operator: Operator, hz: ArrayLike | None = None, *, points: int = 256) -> Complexes:
    """The closed outline of the SRG's upper half, (..., points). The lower half is its conjugate.

    The Beltrami-Klein map takes the SRG to a numerical range, which is convex, so its outline is
    traced by one Hermitian eigenproblem for each direction. Every point returned is in the SRG.
    """
    matrices = response(operator, hz)
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    outlines = np.array([_outline(matrix, points) for matrix in flat])
    return outlines.reshape(*matrices.shape[:-2], points)


def chord(operator: Operator, hz: ArrayLike | None = None, *, points: int = 256) -> Complexes:
    """The tight chord approximation, which is the SRG's convex hull, as (..., points) vertices.

    Vertex k lies farthest in the direction 2πk/points, so adding two results point by point
    gives their Minkowski sum.
    """
    upper = boundary(operator, hz, points=2 * points)
    angles = 2 * np.pi * np.arange(points) / points
    vertices = np.empty((*upper.shape[:-1], points), dtype=complex)
    for k, angle in enumerate(angles):
        half = upper if np.sin(angle) >= 0 else upper.conj()
        farthest = np.argmax((half * np.exp(-1j * angle)).real, axis=-1, keepdims=True)
        vertices[..., k] = np.take_along_axis(half, farthest, axis=-1)[..., 0]
    return vertices


def projection(operator: Operator, hz: ArrayLike | None = None) -> Projection:
    """The exact centre and half-width of the SRG's shadow on the real axis."""
    values = np.linalg.eigvalsh(hermitian_part(response(operator, hz)))
    low, high = values[..., 0], values[..., -1]
    return Projection((high + low) / 2, (high - low) / 2)


def disc(
    operator: Operator, hz: ArrayLike | None = None, *, centre: ArrayLike | None = None
) -> Disc:
    """The smallest disc with a real centre that holds the SRG, or the smallest about `centre`.

    The radius is ‖H − centre·I‖, so the disc holds the whole SRG, and not only samples of it.
    """
    matrices = response(operator, hz)
    middle = _best_centre(matrices) if centre is None else np.asarray(centre, dtype=float)
    radius = np.linalg.norm(shifted(matrices, middle), 2, axis=(-2, -1))
    return Disc(middle + np.zeros_like(radius), radius)


def _points(matrices: Complexes, vectors: Complexes) -> Complexes:
    """The upper SRG point of each vector."""
    units = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    images = (matrices @ units[..., None])[..., 0]
    real = np.sum(units.conj() * images, axis=-1).real
    return real + 1j * np.linalg.norm(images - real[..., None] * units, axis=-1)


def _outline(matrix: Complexes, points: int) -> Complexes:
    # A real shift and a scale move the SRG rigidly, and bring it to where the map resolves best.
    shift = np.trace(matrix).real / len(matrix)
    centred = shifted(matrix, shift)
    scale = np.linalg.norm(centred, 2) or 1.0
    unit = centred / scale
    gram, identity = adjoint(unit) @ unit, np.eye(len(matrix))
    whiten = adjoint(np.linalg.inv(np.linalg.cholesky(identity + gram)))
    klein = adjoint(whiten) @ (gram - identity - 2j * hermitian_part(unit)) @ whiten
    turns = np.exp(-2j * np.pi * np.arange(points + 1) / points)[:, None, None]
    corners = _points(unit, np.linalg.eigh(hermitian_part(turns * klein))[1][..., -1] @ whiten.T)
    return shift + scale * _evenly_along_arcs(corners, points)


def _evenly_along_arcs(corners: Complexes, points: int) -> Complexes:
    """Evenly spaced points on the arcs, centred on the real axis, that join the corners.

    These arcs are the straight lines of the numerical range. Re z and |z|² are linear on them.
    """
    start, end = corners[:-1, None], corners[1:, None]
    share = (1 - np.cos(np.linspace(0, np.pi, points, endpoint=False))) / 2
    step = (end - start).real
    height = (1 - share) * start.imag**2 + share * end.imag**2 + share * (1 - share) * step**2
    fine = (start.real + share * step + 1j * np.sqrt(height)).ravel()
    length = np.cumsum(np.abs(np.diff(fine, prepend=fine[0])))
    chosen = np.searchsorted(length, np.linspace(0, length[-1], points, endpoint=False))
    # The ends of the shadow on the real axis are often cusps, which even spacing would cut off.
    for extreme in (np.argmin(fine.real), np.argmax(fine.real)):
        chosen[np.argmin(np.abs(length[chosen] - length[extreme]))] = extreme
    return fine[chosen]


def _best_centre(matrices: Complexes) -> Floats:
    """Centre a disc on two SRG points, swap in the point farthest from it, and repeat."""
    vectors = np.linalg.eigh(hermitian_part(matrices))[1]
    left, right = _points(matrices, vectors[..., 0]), _points(matrices, vectors[..., -1])
    for _ in range(60):
        width = (right - left).real
        tilt = (right.imag**2 - left.imag**2) / np.where(width > 0, width, np.inf)
        centre = np.clip(((left + right).real + tilt) / 2, left.real, right.real)
        offset = shifted(matrices, centre)
        farthest = _points(matrices, np.linalg.eigh(adjoint(offset) @ offset)[1][..., -1])
        covered = np.maximum(abs(left - centre), abs(right - centre))
        if np.all(abs(farthest - centre) <= covered * (1 + 1e-10) + 1e-14 * abs(centre)):
            break
        is_left = farthest.real < centre
        left, right = np.where(is_left, farthest, left), np.where(is_left, right, farthest)
    return centre
