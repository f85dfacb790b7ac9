"""The modes of the whole system, who takes part in them, and how setpoints move them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from srgopt.dynamics.modal.winding import count_modes
from srgopt.dynamics.model import SmallSignalModel
from srgopt.system.arrays import Complexes, Floats

DENSE_STATES = 1500
"""Up to this many states, the verdict comes from all the eigenvalues."""
COUNTED_STATES = 600
"""Beyond this many, a quick verdict comes from a winding count."""
QUICK_STATES = 300
"""Beyond this many, estimates come from the reduced network."""
NUDGE = 1e-3
REMEMBERED = 64


@dataclass(frozen=True)
class Mode:
    """An eigenvalue, and each converter's share of it. The rest is the network's."""

    real_per_s: float
    hz: float
    participation: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Modes:
    """The verdict at one point."""

    values: Complexes
    """One of each conjugate pair, rightmost first."""
    rightmost: Mode | None
    """None only for a system with no dynamics at all."""
    stable: bool
    """Whether every mode decays at least as fast as demanded."""
    method: Literal["eigenvalues", "winding count"]
    """With a winding count the verdict is for all modes, but `values` are the slow ones only."""


def find_modes(model: SmallSignalModel, coordinates: Floats, *, quick: bool = False) -> Modes:
    """The modes at these coordinates, by a method that cannot miss one that matters.

    With `quick` the verdict is as sure, but a middle-sized system lists its slow modes only.
    """
    most_dense = COUNTED_STATES if quick else DENSE_STATES
    key = most_dense, np.asarray(coordinates, dtype=float).tobytes()
    modes: Modes | None = model.verdicts.get(key)
    if modes is None:
        if len(model.verdicts) >= REMEMBERED:
            model.verdicts.clear()
        modes = model.verdicts[key] = _find_modes(model, model.linearise(coordinates), most_dense)
    return modes


def _find_modes(model: SmallSignalModel, converters: list[Floats], most_dense: int) -> Modes:
    pencil = model.loop(converters).pencil(converters)
    if len(pencil.dynamic) > most_dense and converters:
        count = count_modes(model, converters)
        if count is not None:
            values = estimate_modes(model, converters)
            near = values.real > min(-2 * model.decay, values[0].real) - 0.1
            values[near] = [pencil.refine(value)[0] for value in values[near]]
            values = _upper(values)
            if bool(count) == np.any(model.boundary.excess(values) > 0):
                return Modes(
                    values, _mode(model, converters, values[0]), not count, "winding count"
                )
    values = _upper(pencil.eigenvalues())
    if not len(values):
        return Modes(values, None, True, "eigenvalues")
    stable = bool(np.all(model.boundary.excess(values) < 0))
    return Modes(values, _mode(model, converters, values[0]), stable, "eigenvalues")


def estimate_modes(
    model: SmallSignalModel, converters: list[Floats], *, rough: bool = False
) -> Complexes:
    """The modes in the converters' band, quickly. A guide for searches, and never a verdict.

    `rough` is for a caller that refines them.
    """
    pencil = model.loop(converters).pencil(converters)
    if len(pencil.dynamic) <= QUICK_STATES:
        return _upper(pencil.eigenvalues())
    reduced = model.loop(converters, reduced=True).pencil(converters)
    values = _upper(reduced.eigenvalues(rough=rough))
    return values[np.abs(values) < 2 * model.grid.circuit.omega0]


def sensitivities(
    model: SmallSignalModel, coordinates: Floats, guesses: Complexes
) -> tuple[Complexes, Complexes]:
    """The eigenvalues near the guesses, and their slopes as [mode, converter, coordinate]."""
    converters = model.linearise(coordinates)
    loop = model.loop(converters)
    pencil = loop.pencil(converters)
    changes = _slopes(model, coordinates)
    values, slopes = [], []
    for guess in guesses:
        value, right, left = pencil.refine(guess)
        pairs = zip(loop.local(right, left), changes, strict=True)
        values.append(value)
        slopes.append([change @ x @ w.conj() for (x, w), change in pairs])
    return np.array(values), np.reshape(slopes, (len(values), *coordinates.shape))


def _slopes(model: SmallSignalModel, coordinates: Floats) -> list[Floats]:
    """For each converter, the derivative of its matrix along each of its four coordinates."""
    nudged = coordinates[:, None] + NUDGE * np.vstack([np.eye(4), -np.eye(4)])
    return [(each[:4] - each[4:]) / (2 * NUDGE) for each in model.linearise(nudged)]


def _upper(values: Complexes) -> Complexes:
    values = values[values.imag > -1e-9 * (1 + np.abs(values))]
    return values[np.argsort(-values.real)]


def _mode(model: SmallSignalModel, converters: list[Floats], value: complex) -> Mode:
    loop = model.loop(converters)
    pencil = loop.pencil(converters)
    _, right, left = pencil.refine(value)
    # A plant's sum of factors does not depend on the basis of its states.
    factors = left.conj() * (pencil.e @ right)
    own = np.array([factors[states].sum() for states in loop.states])
    shares = (np.abs(own) / (np.abs(own).sum() + abs(1 - own.sum()))).tolist()
    ranked = sorted(zip(model.names, shares, strict=True), key=lambda item: -item[1])
    return Mode(float(value.real), abs(float(value.imag)) / (2 * np.pi), dict(ranked))
