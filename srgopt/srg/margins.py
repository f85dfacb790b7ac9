"""The distance between a converter's SRG and the grid's disc, and the test of Theorem 1."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from srgopt.srg.graph import Disc, disc
from srgopt.srg.matrices import Operator, adjoint, hermitian_part, response, shifted, smallest_gain
from srgopt.system.arrays import Bools, Complexes, Floats
from srgopt.system.errors import InputError

Tau = tuple[float, float]

_SHIFTS = (0, 0.3, -0.3, 1, -1, 3, -3, 10, -10, 100, -100)


def margin(
    converter: Operator, grid: Operator | Disc, hz: ArrayLike | None = None, *, tau: Tau = (0, 1)
) -> Floats:
    """ρ: the least distance from the converter's SRG to −τ times the grid's disc, over τ.

    Of the term Y0 it is ρ0. A grid that is not yet a `Disc` gets its smallest one. No outline is
    sampled: the distance from a real point c to the SRG of Y is the least gain of Y − cI.
    """
    if not 0 <= tau[0] <= tau[1] < np.inf:
        raise InputError.at("", "tau", f"expected 0 <= low <= high, got {list(tau)}")
    matrices = response(converter, hz)
    around = grid if isinstance(grid, Disc) else disc(grid, hz)
    batch = np.broadcast_shapes(matrices.shape[:-2], np.shape(around.centre))
    matrices = np.broadcast_to(matrices, (*batch, *matrices.shape[-2:]))
    centre, radius = (np.broadcast_to(part, batch)[..., None] for part in around)
    even = np.broadcast_to(np.linspace(*tau, 33), (*batch, 33))
    trials = np.concatenate([even, np.clip(_touching(matrices, centre, radius), *tau)], axis=-1)
    least = np.full(batch, np.inf)
    for _ in range(10):
        gaps = smallest_gain(shifted(matrices[..., None, :, :], -trials * centre)) - trials * radius
        least = np.minimum(least, gaps.min(axis=-1))
        best = np.take_along_axis(trials, gaps.argmin(axis=-1, keepdims=True), axis=-1)
        below = np.where(trials < best * (1 - 1e-9), trials, tau[0]).max(axis=-1)
        above = np.where(trials > best * (1 + 1e-9), trials, tau[1]).min(axis=-1)
        trials = np.linspace(below, above, 9, axis=-1)
    return np.where(least > 1e-12 * np.linalg.norm(matrices, axis=(-2, -1)), least, 0.0)


def best_disc(
    converters: Sequence[Operator],
    grid: Operator,
    hz: ArrayLike | None = None,
    *,
    tau: Tau = (0, 1),
) -> Disc:
    """Of eleven discs around the grid's SRG, the one that leaves the largest least margin.

    Any disc that holds the SRG will do, and the smallest is seldom the best: around an inductive
    grid it holds 0. The others have their centres up to 100 of its radii to either side.
    """
    matrices = response(grid, hz)
    smallest = disc(matrices)
    discs = [disc(matrices, centre=smallest.centre + k * smallest.radius) for k in _SHIFTS]
    least = [_least_margin(converters, each, hz, tau) for each in discs]
    chosen = np.argmax(least, axis=0)
    return Disc(*(np.choose(chosen, part) for part in zip(*discs, strict=True)))


def separated(
    converters: Sequence[Operator],
    grid: Operator | Disc,
    hz: ArrayLike | None = None,
    *,
    tau: Tau = (0, 1),
) -> Bools:
    """The direct test of Theorem 1: for each frequency, whether every converter has ρ > 0.

    Separation at all frequencies says that no pole crosses the axis as τ moves over its range.
    It gives stability only if the loop is stable at one τ, which is not checked here.
    """
    around = grid if isinstance(grid, Disc) else disc(grid, hz)
    return _least_margin(converters, around, hz, tau) > 0


def _least_margin(
    converters: Sequence[Operator], grid: Disc, hz: ArrayLike | None, tau: Tau
) -> Floats:
    margins = (margin(each, grid, hz, tau=tau) for each in converters)
    return reduce(np.minimum, margins, np.full(np.shape(grid.centre), np.inf))


def _touching(matrices: Complexes, centre: Floats, radius: Floats) -> Floats:
    """Every τ at which the scaled disc can touch the SRG, so that no overlap is stepped over.

    They are roots of det((Y + τ·centre)ᴴ(Y + τ·centre) − τ²·radius²). The real parts of the
    complex roots mark the near misses.
    """
    leading = centre**2 - radius**2
    floor = 1e-12 * (centre**2 + radius**2) + 1e-100
    leading = np.where(abs(leading) > floor, leading, floor)[..., None]
    identity = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape)
    constant, linear = (
        adjoint(matrices) @ matrices,
        2 * centre[..., None] * hermitian_part(matrices),
    )
    companion = np.block([[0 * identity, identity], [-constant / leading, -linear / leading]])
    return np.linalg.eigvals(companion).real
