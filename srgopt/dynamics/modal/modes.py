"""The modes of the whole system, who takes part in them, and how setpoints move them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Literal

import numpy as np

from srgopt.dynamics.boundary import StabilityBoundary
from srgopt.dynamics.free_angle import AT_ZERO
from srgopt.dynamics.loop import Loop
from srgopt.dynamics.modal.arnoldi import rightmost_modes
from srgopt.dynamics.modal.winding import count_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.pencil import MOST_DENSE, Pencil
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.parallel import for_each

DENSE_STATES = 1500
"""Up to this many states, the verdict comes from all the eigenvalues."""
COUNTED_STATES = 600
"""Beyond this many, a quick verdict comes from a winding count."""
QUICK_STATES = 200
"""Beyond this many, estimates come from the reduced network."""
FEW_PORTS = 12
"""With no more, all the modes of the reduced network come as quickly as a few."""
MANY_PORTS = 24
"""With more, Arnoldi on the whole network is quicker than all the modes of the reduced one."""
ARNOLDI_BAND = 1.15
"""Its shifts reach this multiple of the grid's frequency, past the network's own slow modes."""
THREAD_STATES = 5_000
"""From this many variables on, one mode's refinement is worth a thread."""
NUDGE = 1e-3
REMEMBERED = 64
ESTIMATED_BAND = 2.0
"""The reduced network is good for modes up to this multiple of the grid's frequency."""
REFINED_PER_S = 0.1
"""An estimate this near a mode that matters may be the one that does, so it is refined too."""

Method = Literal["eigenvalues", "winding count", "one mode"]


@dataclass(frozen=True)
class Mode:
    """An eigenvalue, and each plant's share of it. The rest is the network's."""

    real_per_s: float
    hz: float
    participation: Mapping[str, float]
    damping_ratio: float = field(init=False)
    excess_per_s: float = math.nan
    """Its distance from the stability boundary, which is negative if it meets the rule."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "damping_ratio", float(damping_ratios(np.array(self.value))))

    @property
    def value(self) -> complex:
        """The eigenvalue, in 1/s."""
        return complex(self.real_per_s, 2 * math.pi * self.hz)

    @property
    def severity(self) -> tuple[float, float]:
        """Sorts modes that grow by their rate, above the others by their excess."""
        return max(self.real_per_s, 0.0), self.excess_per_s


@dataclass(frozen=True, eq=False)
class Modes:
    """The verdict at one point."""

    values: Complexes
    """One of each conjugate pair, rightmost first."""
    rightmost: Mode | None
    """None only for a system with no dynamics at all."""
    stable: bool
    """Whether every mode decays as fast, and is as well damped, as demanded."""
    method: Method
    """With a winding count the verdict is for all modes, but `values` are the slow ones only.
    So they are with "one mode", which says that one of them is past the boundary."""
    least_damped: Mode | None = None
    """Among the modes in the damping rule's band, whether or not a ratio is demanded."""
    boundary: StabilityBoundary = field(default_factory=StabilityBoundary)

    @property
    def limiting(self) -> Mode | None:
        """Of the rightmost and the least damped mode, the one that the rule bears on harder."""
        if self.rightmost and self.least_damped and self.boundary.min_damping_ratio:
            return max(self.rightmost, self.least_damped, key=lambda mode: mode.severity)
        return self.rightmost


def damping_ratios(values: Complexes) -> Floats:
    """Each eigenvalue's damping ratio. That of 0 is 0."""
    return np.asarray(0 - values.real / np.where(values == 0, 1, np.abs(values)))


def find_modes(model: SmallSignalModel, coordinates: Floats, *, quick: bool = False) -> Modes:
    """The modes at these coordinates, by a method that cannot miss one that matters.

    With `quick` the verdict is as sure, but a middle-sized system lists its slow modes only.
    """
    key = quick, np.asarray(coordinates, dtype=float).tobytes()
    modes: Modes | None = model.verdicts.get((False, key[1])) or model.verdicts.get(key)
    if modes is None:
        if len(model.verdicts) >= REMEMBERED:
            model.verdicts.clear()
        modes = model.verdicts[key] = _find_modes(model, model.linearise(coordinates), quick)
    return modes


def stable_points(model: SmallSignalModel) -> list[Floats]:
    """The coordinates at which `find_modes` has lately found this model stable."""
    stable = (key[1] for key, modes in list(model.verdicts.items()) if modes.stable)
    return [np.frombuffer(each).reshape(-1, 4) for each in stable]


def _find_modes(model: SmallSignalModel, converters: list[Floats], quick: bool) -> Modes:
    loop, boundary = model.loop(converters), model.boundary
    pencil = loop.pencil(converters)
    countable = boundary.band_end < ESTIMATED_BAND * model.grid.circuit.omega0
    states, slow = len(pencil.dynamic), cache(lambda: _slow_modes(model, converters, loop, pencil))
    partly = states > (QUICK_STATES if quick else DENSE_STATES) and converters and countable
    if partly and not slow().stable:
        return replace(slow(), method="one mode")
    if partly and (states > COUNTED_STATES or not quick):
        count = count_modes(model, converters)
        if count == 0:
            return slow()
        if count and states > MOST_DENSE:
            return replace(slow(), stable=False)
    return _judged(model, loop, pencil, _upper(pencil.eigenvalues()), "eigenvalues")


def _slow_modes(
    model: SmallSignalModel, converters: list[Floats], loop: Loop, pencil: Pencil
) -> Modes:
    """The estimated modes, with those that matter refined. Only a count can show them stable."""
    boundary, values = model.boundary, estimate_modes(model, converters)
    excess = boundary.excess(values)
    near = excess > min(-boundary.min_decay_per_s, excess.max()) - REFINED_PER_S
    near[[0, *_least_damped(values, boundary.band_end)]] = True
    values[near] = [pencil.refine(value)[0] for value in values[near]]
    return _judged(model, loop, pencil, _upper(values), "winding count")


def _judged(
    model: SmallSignalModel, loop: Loop, pencil: Pencil, values: Complexes, method: Method
) -> Modes:
    if not len(values):
        return Modes(values, None, True, method, boundary=model.boundary)
    excess, least = model.boundary.excess(values), _least_damped(values, model.boundary.band_end)
    modes = {k: _mode(model, loop, pencil, values[k]) for k in {0, *least}}
    least_damped = modes[least[0]] if least else None
    return Modes(
        values,
        modes[0],
        bool(np.all(excess < 0)),
        method,
        least_damped,
        model.boundary,
    )


def _least_damped(values: Complexes, band_end: float) -> list[int]:
    """The place of the least damped mode in the band, if the band has any."""
    inside = np.flatnonzero(np.abs(values.imag) <= band_end)
    return [int(inside[damping_ratios(values[inside]).argmin()])] if len(inside) else []


def trackable(model: SmallSignalModel) -> bool:
    """Whether it has so many modes that a few are better found alone, and the rightmost are those.

    With machines or a damping rule, modes far from the right matter too.
    """
    return len(model.names) > FEW_PORTS and not (model.machines or len(model.boundary.corners))


def estimate_modes(
    model: SmallSignalModel,
    converters: list[Floats],
    *,
    rough: bool = False,
    near: Sequence[float] = (),
) -> Complexes:
    """The modes in the converters' band, quickly. An estimate for searches, and never a verdict.

    `rough` is for a caller that refines them. One that tracks modes gives the frequencies that they
    were `near`, and where the system is `trackable` it then gets those alone.
    """
    pencil = model.loop(converters).pencil(converters)
    if len(pencil.dynamic) <= QUICK_STATES:
        return _upper(pencil.eigenvalues())
    if trackable(model) and (len(near) or len(converters) > MANY_PORTS):
        top, band = ARNOLDI_BAND * model.grid.circuit.omega0, model.boundary.band_end
        values = rightmost_modes(pencil, top, near=near, thorough_to=-1.0 if rough else band)
        if len(values):
            return _upper(values)
    reduced = model.loop(converters, reduced=True).pencil(converters)
    values = _upper(reduced.eigenvalues(rough=rough))
    return values[np.abs(values) < ESTIMATED_BAND * model.grid.circuit.omega0]


def sensitivities(
    model: SmallSignalModel, coordinates: Floats, guesses: Complexes
) -> tuple[Complexes, Complexes]:
    """The eigenvalues near the guesses, and their slopes as [mode, converter, coordinate]."""
    converters, changes = _with_slopes(model, coordinates)
    loop = model.loop(converters)
    pencil = loop.pencil(converters)

    def refined(guess: complex) -> tuple[complex, list[Complexes]]:
        value, right, left = pencil.refine(guess)
        right = loop.restored(np.array([value]), right[:, None])[:, 0]
        pairs = zip(loop.local(right, left), changes, strict=True)
        return value, [change @ x @ w.conj() for (x, w), change in pairs]

    found = for_each(refined, list(guesses), light=pencil.a.shape[0] < THREAD_STATES)
    values, slopes = [each[0] for each in found], [each[1] for each in found]
    return np.array(values), np.reshape(slopes, (len(values), *coordinates.shape))


def _with_slopes(model: SmallSignalModel, coordinates: Floats) -> tuple[list[Floats], list[Floats]]:
    """Each converter's matrix, and its derivative along each of its four coordinates."""
    nudges = NUDGE * np.vstack([np.eye(4), -np.eye(4), np.zeros(4)])
    found = model.linearise(coordinates[:, None] + nudges)
    return [each[8] for each in found], [(each[:4] - each[4:8]) / (2 * NUDGE) for each in found]


def _upper(values: Complexes) -> Complexes:
    # Rounding must not pass a mode at 0, such as a common speed with no governor, as decaying.
    values = np.where(np.abs(values) > AT_ZERO, values, 0)
    values = values[values.imag > -1e-9 * (1 + np.abs(values))]
    return values[np.argsort(-values.real)]


def _mode(model: SmallSignalModel, loop: Loop, pencil: Pencil, value: complex) -> Mode:
    _, right, left = pencil.refine(value)
    # A plant's sum of factors does not depend on the basis of its states.
    factors = left.conj() * (loop.e @ loop.restored(np.array([value]), right[:, None])[:, 0])
    own = np.array([factors[states].sum() for states in loop.states])
    shares = (np.abs(own) / (np.abs(own).sum() + abs(1 - own.sum()))).tolist()
    ranked = sorted(zip(model.names, shares, strict=True), key=lambda item: -item[1])
    hz, excess = abs(float(value.imag)) / (2 * np.pi), float(model.boundary.excess(value))
    return Mode(float(value.real), hz, dict(ranked), excess)
