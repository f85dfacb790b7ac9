"""A converter as the rest of the program sees it: a linear model at each setpoint.

A setpoint is a row (i_d, i_q, vm_pu), with the bus voltage at angle 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from uuid import uuid4

import numpy as np
from scipy import linalg

from srgopt.geometry.polygon import Polygon
from srgopt.powerflow.holds import Hold
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.point import VA

SEQUENCE = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
"""Takes (d, q) to the sequence frame, in which a rotation is diagonal."""
CHUNK_ENTRIES = 20_000
"""States times frequencies times setpoints in one pass, so that the work stays in the cache."""
COMPARED_RAD_PER_S = np.array([3.0, 30.0, 100.0, 300.0])
"""Where two admittances are compared: across the band in which outer controls act."""
ROUNDING = 1e-11
"""A fit of the references that misses by less than this is exact."""


@dataclass(frozen=True, eq=False)
class StateSpace:
    """A batch of real matrices [[A, B], [C, D]], from bus voltage to the current drawn."""

    matrix: Floats

    @property
    def a(self) -> Floats:
        return self.matrix[:, :-2, :-2]

    @property
    def b(self) -> Floats:
        return self.matrix[:, :-2, -2:]

    @property
    def c(self) -> Floats:
        return self.matrix[:, -2:, :-2]

    @property
    def d(self) -> Floats:
        return self.matrix[:, -2:, -2:]

    def solve(self, s: Complexes) -> Complexes:
        """The dq admittance [setpoint, frequency, 2, 2], by one linear solve for each entry."""
        shifts = s[:, None, None] * np.eye(self.a.shape[1])
        parts = zip(self.a, self.b, self.c, self.d, strict=True)
        return np.array([c @ np.linalg.solve(shifts - a, b[None]) + d for a, b, c, d in parts])


class _Triangular:
    """C (sI - A)^-1 B in the sequence frame, by Schur forms, which repeated poles do not harm."""

    def __init__(self, matrices: Floats) -> None:
        model = StateSpace(matrices)
        forms = [linalg.schur(a, "complex", check_finite=False) for a in model.a]
        self._upper, basis = (np.array(part) for part in zip(*forms, strict=True))
        self._left = SEQUENCE @ model.c @ basis
        self._right = basis.conj().swapaxes(1, 2) @ model.b @ SEQUENCE.conj().T

    def at(self, s: Complexes) -> Complexes:
        """[setpoint, entry, frequency]."""
        count, size, _ = self._upper.shape
        result = np.empty((count, 4, len(s)), dtype=complex)
        step = max(1, CHUNK_ENTRIES // (size * max(len(s), 1)))
        for part in (slice(first, first + step) for first in range(0, count, step)):
            upper = self._upper[part]
            x = np.repeat(self._right[part], len(s), axis=2)
            for k in reversed(range(size)):
                row = x[:, k] + (upper[:, k, None, k + 1 :] @ x[:, k + 1 :])[:, 0]
                x[:, k] = row * np.tile(np.reciprocal(s - upper[:, k, k, None]), 2)
            result[part] = (self._left[part] @ x).reshape(len(upper), 4, len(s))
        return result


class Response:
    """The admittances of a batch of linear models as poles and residues: quick at any s."""

    def __init__(self, model: StateSpace) -> None:
        poles, vectors = np.linalg.eig(model.a)
        self.poles: Complexes = poles.astype(complex)
        left = SEQUENCE @ model.c @ vectors
        right = np.linalg.solve(vectors, model.b @ SEQUENCE.conj().T)
        self._residues = np.einsum("min,mnj->mijn", left, right).reshape(len(poles), 4, -1)
        self._direct = (SEQUENCE @ model.d @ SEQUENCE.conj().T).reshape(-1, 4, 1)
        # A repeated pole can make residues huge, so that their sum loses its digits.
        terms = np.abs(self._residues / (1 + np.abs(self.poles))[:, None]).max(axis=(1, 2))
        self._unsafe = np.flatnonzero(~(terms < 1e7))
        self._repeated = model.matrix[self._unsafe]

    @cached_property
    def _triangular(self) -> _Triangular:
        return _Triangular(self._repeated)

    def at(self, s: Complexes) -> Complexes:
        """The sequence-frame admittance as [frequency, entry, setpoint], entries row by row."""
        values = self._residues @ np.reciprocal(s - self.poles[:, :, None]) + self._direct
        if len(self._unsafe):
            values[self._unsafe] = self._triangular.at(s) + self._direct[self._unsafe]
        return values.T


class Device(ABC):
    """A converter's small-signal behaviour, per unit on its rating."""

    band_hz: tuple[float, float] | None = None
    """The frequencies that data back the model for, where that is not all of them."""
    domain: Polygon | None = None
    """The currents at which the model may be used, where that is not all of them."""
    vm_range_pu: tuple[float, float] = (0.0, np.inf)
    """The bus voltages at which the model may be used."""
    droop: float | None = None
    """As `Hold.droop`."""
    assumptions: tuple[str, ...] = ()
    """What a result that rests on this device must state."""

    @cached_property
    def identity(self) -> str:
        """Equal for two devices only if they are the same model. By default it never is."""
        return uuid4().hex

    @abstractmethod
    def state_space(self, points: Floats) -> StateSpace:
        """The linear model at each setpoint."""

    def covers(self, point: Floats) -> bool:
        """Whether the model may be used at a setpoint. No verdict may rest on it otherwise."""
        low, high = self.vm_range_pu
        inside = self.domain is None or self.domain.contains(point[:2], 1e-7)
        return inside and bool(low - 1e-7 <= point[2] <= high + 1e-7)

    def limiter_margins(self, points: Floats) -> dict[str, Floats]:
        """How far inside its bounds each signal rests that regions must keep off its limiter."""
        return {}

    def extremes(self, polygons: Sequence[Polygon], vm_pu: tuple[float, float]) -> Floats | None:
        """Setpoints whose admittances' convex hull holds those of a whole region, at every s.

        Only a piecewise-affine model with fixed poles has them. A smooth one is sampled instead.
        """
        return None

    def references(self, points: Floats) -> dict[str, Floats]:
        """What brings the plant to each setpoint, with its bus at angle 0. By default P and Q."""
        i_d, i_q, vm = points.T
        return {"p_pu": vm * i_d, "q_pu": -vm * i_q}

    def sent(self, coordinates: Floats) -> dict[str, float]:
        """The references for one (i_d, i_q, vm_pu, va_degree), in the grid's frame."""
        references = self.references(coordinates[None, :VA])
        return {key: float(value[0]) for key, value in references.items()}

    def allowance(self, s: Complexes) -> Floats:
        """A bound on the norm of the admittance's error at each s, at any setpoint."""
        return np.zeros(len(s))

    def local_allowance(self, points: Floats) -> Callable[[Complexes], Floats]:
        """`allowance` at these setpoints, as [frequency, setpoint], where a model knows better.

        Over a region it is largest at one of the `extremes`.
        """
        return lambda s: np.broadcast_to(self.allowance(s)[:, None], (len(s), len(points)))

    def admittance(self, points: Floats, s: Complexes) -> Complexes:
        """From bus voltage to the current drawn, in dq, as [setpoint, frequency, 2, 2]."""
        model = self.state_space(np.atleast_2d(np.asarray(points, dtype=float)))
        return model.solve(np.atleast_1d(np.asarray(s, dtype=complex)))

    def admittance_change(self, other: "Device", points: Floats) -> Floats:
        """At each setpoint, the share of this admittance by which another's differs, or NaN."""
        own, theirs = (x.admittance(points, 1j * COMPARED_RAD_PER_S) for x in (self, other))
        return np.asarray(abs(theirs - own).max(axis=(1, 2, 3)) / abs(own).max(axis=(1, 2, 3)))

    def held(self, points: Floats) -> Floats:
        """The two quantities that the controls keep when the grid changes, as two rows."""
        return first_two(self.references(points))

    @cached_property
    def hold(self) -> Hold:
        """`held` for the power flow, with the quadratic forms that fit it best."""
        currents = np.linspace(-0.7, 0.7, 5)
        points = np.array(list(product(currents, currents, (0.92, 0.97, 1.02, 1.08))))
        z, values = np.column_stack([np.ones(len(points)), points]), self.held(points).T
        rows, columns = np.array(list(combinations_with_replacement(range(4), 2))).T
        fit = np.linalg.lstsq(z[:, rows] * z[:, columns], values)[0]
        forms = np.zeros((2, 4, 4))
        forms[:, rows, columns] = np.where(np.abs(fit) > ROUNDING, fit, 0).T
        fitted = Hold((forms + forms.transpose(0, 2, 1)) / 2, None, self.follows, self.droop)
        if np.abs(fitted.fitted(points) - values).max() < ROUNDING:
            return fitted
        return replace(fitted, true=lambda _, rows: self.held(rows[:, :VA]).T)

    @property
    def follows(self) -> bool:
        """Whether it is grid-following: it is sent P and Q, and not a voltage."""
        first, second, *_ = self.references(np.array([[0.5, 0.0, 1.0]]))
        return first.startswith("p") and not second.startswith("v")

    def pinned(self, dispatched: Floats, coordinates: Floats) -> "Device":
        """The device at these coordinates, with the references that it has at `dispatched`.

        Given several rows of coordinates, it is for a batch of just those setpoints.
        """
        return self


class Disconnected(Device):
    """What stands at the port of a plant that an outage has tripped: no state and no current."""

    def state_space(self, points: Floats) -> StateSpace:
        return StateSpace(np.zeros((len(points), 2, 2)))


def first_two(references: Mapping[str, Floats]) -> Floats:
    """The first two references, as rows. A voltage is squared, which often makes it quadratic."""
    pairs = list(references.items())[:2]
    return np.array([value**2 if key.startswith("v") else value for key, value in pairs])
