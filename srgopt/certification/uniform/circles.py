"""Circles with a real centre, and the two tests by which alone they are accepted.

Two real numbers p and q, either of which may be infinite, name the circles |y - p| = g |y - q|.
The converters keep to p's side if |(Y - p) v| <= scale |(Y - q) v| for all v. The negated grid
keeps to q's side if the same holds for it with p and q exchanged and its own gain. If the two
gains' product is below 1, det(I + Z Y) is not zero. Either side may be the circle's inside.

Both tests are linear in the moments (Y^H Y, Herm Y, I), and no rotation changes their outcome.
A Hermitian 2x2 matrix is kept as (t, x, y, z), whose eigenvalues are t +- |(x, y, z)|.
"""

from dataclasses import dataclass

import numpy as np

from srgopt.certification.sited.forms import grid_norms
from srgopt.system.arrays import Complexes, Floats

ROUNDING = 1e-10
"""The share of a form's terms that may be rounding error, and so cannot make it positive."""
MOST_CUTS = 60
MOST_TRIALS = 80


@dataclass(frozen=True, eq=False)
class Circle:
    """The rows (a, b) of a*y + b that vanish at p and at q, as a real 2x2 matrix."""

    rows: Floats
    diagonal = True
    """Like diagonal discs, a circle holds for all angles."""

    def holds_converters(self, scale: float) -> bool:
        """Whether the converters' side is the inside of the circle at this scale."""
        return bool(scale * abs(self.rows[1, 0]) <= abs(self.rows[0, 0]))

    def gains(self, moments: Floats) -> tuple[Floats, Floats]:
        """For `converter_moments`, the least scale and the least |(Y - q) v| for a unit v."""
        near, far = (_form(_weights(row), moments) for row in self.rows)
        far[0] -= ROUNDING * (self.rows[1, 0] ** 2 * np.abs(moments[0, 0]) + self.rows[1, 1] ** 2)
        least = far[0] - _length(far)
        with np.errstate(divide="ignore", invalid="ignore"):
            determinant = _determinant(far, far)
            mean = _determinant(far, near) / determinant
            rest = near - mean * far
            largest = mean + np.sqrt(np.maximum(-_determinant(rest, rest) / determinant, 0))
        scale = np.where(least > 0, np.sqrt(np.maximum(largest, 0)), np.inf)
        return scale, np.sqrt(np.maximum(least, 0))

    def with_error(self, scale: Floats, least: Floats, error: Floats) -> Floats:
        """The scale that also holds every admittance within `error`, given both `gains`."""
        near, far = np.abs(self.rows[:, 0])
        left = least - far * error
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(left > 0, (scale * least + near * error) / left, np.inf)

    def grid_forms(self, moments: Complexes) -> Complexes:
        """From `grid_moments`, the same pair as `Discs.grid_forms`."""
        return np.einsum("mr,fmij->frij", _weights(self.rows.T), moments)


def converter_moments(admittance: Complexes) -> Floats:
    """Y^H Y and Herm Y as [moment, part, frequency, point], from Y [frequency, entry, point]."""
    a, b, c, d = admittance.swapaxes(0, 1)
    square = abs(a) ** 2 + abs(c) ** 2, abs(b) ** 2 + abs(d) ** 2, a.conj() * b + c.conj() * d
    pairs = square, (a.real, d.real, (b + c.conj()) / 2)
    return np.array([[(p + q) / 2, (p - q) / 2, off.real, off.imag] for p, q, off in pairs])


def hull_moments(extremes: Complexes) -> Floats:
    """Moments that answer for every admittance in the convex hull of these.

    There Y^H Y lies below the same blend of its values, and above that of its tangent.
    """
    above = converter_moments(extremes)
    below = above.copy()
    below[0] -= converter_moments(extremes - extremes.mean(axis=2, keepdims=True))[0]
    return np.concatenate([above, below], axis=-1)


def grid_moments(impedance: Complexes) -> Complexes:
    """The negated grid's moments in the ports' currents, as [frequency, moment, port, port]."""
    adjoint = impedance.conj().swapaxes(1, 2)
    identity = np.broadcast_to(np.eye(impedance.shape[1]), impedance.shape)
    return np.stack([identity, -(impedance + adjoint) / 2, adjoint @ impedance], axis=1)


def separating_circles(converters: Floats, grid: Complexes) -> list[Circle]:
    """A circle between moments [moment, part, point] and [moment, port, port], named in two ways.

    The form a Y^H Y + b Herm Y + c I must be positive for the converters and negative for the
    grid. That is convex in (a, b, c), and each vector that breaks it gives a cut. The list is
    empty if there is no such circle.
    """
    from scipy.optimize import nnls

    form, cuts = np.array([-1.0, 0.0, 1.0]), []
    for _ in range(MOST_CUTS):
        own = _form(form, converters)
        worst = int(np.argmin(own[0] - _length(own)))
        direction = np.append(1, -own[1:, worst] / np.maximum(_length(own[:, worst]), 1e-300))
        ours = np.append(converters[..., worst] @ direction, 1)
        vector = np.linalg.eigh(np.tensordot(form, grid, 1))[1][:, -1]
        theirs = (grid @ vector @ vector.conj()).real
        if form @ ours > 0 > form @ theirs:
            return [_factored(form, theirs), _centred(form)]
        cuts += [ours / np.linalg.norm(ours), -theirs / np.linalg.norm(theirs)]
        # The point of the cuts' hull that is nearest to 0 is the form with the most room.
        shares, _ = nnls(np.vstack([np.transpose(cuts), np.ones(len(cuts))]), np.eye(4)[3])
        form = shares @ cuts
        if np.linalg.norm(form) < 1e-9:
            break
        form /= np.linalg.norm(form)
    return []


def best_circle(converters: Floats, errors: Floats, grid: Complexes) -> tuple[Circle, float] | None:
    """The circle with the least product of the two gains, and that product.

    `errors` bounds the model's error at each point. None if the two sides overlap.
    """
    from scipy.optimize import minimize

    starts = separating_circles(converters, grid)
    if not starts:
        return None

    def product(circle: Circle) -> float:
        scale = circle.with_error(*circle.gains(converters), errors).max()
        norm = grid_norms(circle.grid_forms(grid[None]))[0]
        return float(scale * norm) if max(scale, norm) < np.inf else 1e30

    first = min(starts, key=product)

    def moved(step: Floats) -> Circle:
        return Circle(np.array([[1, step[0]], [step[1], 1]]) @ first.rows)

    simplex = [[0.0, 0.0], [0.2, -0.2], [0.1, 0.1]]
    options = {"initial_simplex": simplex, "maxfev": MOST_TRIALS, "xatol": 0.01, "fatol": 1e-3}
    best = minimize(lambda x: product(moved(x)), simplex[0], method="Nelder-Mead", options=options)
    return moved(best.x), float(best.fun)


def _centred(form: Floats) -> Circle:
    """The circle on which a form is 0, with its centre and infinity as p and q."""
    a, b, c = form
    rows = np.array([[a, b / 2], [0, np.sqrt(abs(b * b / 4 - a * c))]])
    return Circle(rows if a < 0 else rows[::-1])


def _factored(form: Floats, nearest: Floats) -> Circle:
    """The circle on which a form is 0, with p and q in line with the grid's nearest moments."""
    a, b, c = form
    values, vectors = np.linalg.eigh([[a, b / 2], [b / 2, c]])
    near, far = (vectors * np.sqrt(np.abs(values))).T
    first, second = far + near, far - near
    sizes = np.maximum([_weights(first) @ nearest, _weights(second) @ nearest], 1e-12)
    first = first * np.sqrt(sizes[1] / sizes[0])
    rows = np.array([first - second, first + second])
    return Circle(rows / np.abs(rows).max())


def _weights(row: Floats) -> Floats:
    """What each moment adds to |(a Y + b) v|^2."""
    return np.array([row[0] ** 2, 2 * row[0] * row[1], row[1] ** 2])


def _form(weights: Floats, moments: Floats) -> Floats:
    form = weights[0] * moments[0] + weights[1] * moments[1]
    form[0] += weights[2]
    return np.asarray(form)


def _length(matrix: Floats) -> Floats:
    return np.asarray(np.sqrt(matrix[1] ** 2 + matrix[2] ** 2 + matrix[3] ** 2))


def _determinant(one: Floats, other: Floats) -> Floats:
    """The bilinear form that gives a matrix's determinant when it is passed twice."""
    return np.asarray(one[0] * other[0] - one[1] * other[1] - one[2] * other[2] - one[3] * other[3])
