"""Star equivalents of transformers, as inductors between their terminals.

A star splits a transformer's leakage into legs, and one leg is often negative or zero. Such a leg
is no capacitor. The legs' currents sum to zero, and on those currents the inductance is positive.
So a star of n legs is exactly n - 1 uncoupled inductors, each across a mix of the terminals.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from srgopt.system.arrays import Complexes, Floats, Ints
from srgopt.system.errors import InputError
from srgopt.system.network import NEGLIGIBLE_PU, Network


class Star(NamedTuple):
    """A star point that cannot be a node, because one of its legs is not an inductor."""

    point: int
    """Its bus row."""
    legs: Ints
    """The branch rows of the legs in service, with the least reactance first."""
    terminals: Ints
    """The bus row at the outer end of each leg."""
    ratio: Complexes
    """The voltage that each terminal gives the star point with no current, over its own."""
    impedance_pu: Complexes
    """Of each leg, seen from the star point."""


def find_stars(network: Network) -> list[Star]:
    """Buses with no load or generator whose two or three branches make up one transformer.

    Those branches are all transformers. In a case that was converted from another format, one of
    three may have lost that mark, and then the three must be inductive together.
    """
    buses, branches, live = network.buses, network.branches, network.live_branches
    z = np.where(branches.is_tie, 0, branches.r_pu + 1j * branches.x_pu)
    odd = live & ((z.imag < NEGLIGIBLE_PU) | (z.real < 0))
    if not (odd.any() and branches.is_transformer.any()):
        return []
    ends = network.rows([branches.from_bus, branches.to_bus]).T
    degree = np.bincount(ends.ravel(), minlength=len(buses))
    attached = np.split(np.argsort(ends.ravel(), kind="stable") // 2, np.cumsum(degree))
    vacant = (buses.load_mw == 0) & (buses.load_mvar == 0) & (degree >= 2) & (degree <= 3)
    vacant[network.rows(network.generators.bus)] = False
    suspects = np.unique(ends[odd])
    marks = np.bincount(ends.ravel(), np.repeat(branches.is_transformer, 2), len(buses))
    tap = branches.tap * np.exp(1j * np.radians(branches.shift_degree))
    stars = []
    # Both ends of a leg may look like a star point. The one with more transformers is taken.
    for point in suspects[np.argsort(-marks[suspects], kind="stable")].tolist():
        if not vacant[point] or marks[point] < 2:
            continue
        legs = attached[point][live[attached[point]]]
        legs = legs[np.argsort(z.imag[legs], kind="stable")]
        inward = ends[legs, 1] == point
        star = Star(
            point,
            legs,
            np.where(inward, ends[legs, 0], ends[legs, 1]),
            np.where(inward, 1 / tap[legs], tap[legs]),
            z[legs] * np.where(inward, 1, branches.tap[legs] ** 2),
        )
        inductive = _is_inductive(star)
        if marks[point] == degree[point] and not inductive and np.any(z.imag[legs] < 0):
            cause = (
                "the transformer with this star point is not inductive between its terminals, "
                "so it has no dynamic model; check the reactances of branches "
                + ", ".join(map(str, np.sort(legs) + 1))
            )
            raise InputError.at(network.source, f"bus {buses.number[point]}", cause)
        distinct = len(set(ends[attached[point]].ravel())) > degree[point]
        if inductive and (marks[point] == degree[point] or distinct):
            stars.append(star)
            vacant[star.terminals] = False
    return stars


def _loops(star: Star) -> tuple[Floats, Complexes]:
    """Currents that enter by the first leg and leave by each other one, and their impedances."""
    count = len(star.legs) - 1
    loops = np.vstack([np.ones(count), -np.eye(count)])
    return loops, np.asarray(loops.T @ np.diag(star.impedance_pu) @ loops, dtype=complex)


def _is_inductive(star: Star) -> bool:
    return bool(np.all(np.linalg.eigvalsh(_loops(star)[1].imag) > NEGLIGIBLE_PU))


def inductors(star: Star) -> tuple[Complexes, Complexes]:
    """Each equivalent inductor's impedance, and its voltage in terms of the terminals'."""
    loops, z = _loops(star)
    if not len(z):
        return np.zeros(0, dtype=complex), np.zeros((0, 1), dtype=complex)
    r_over_x, mixes = linalg.eigh(z.real, z.imag)
    across = (loops @ mixes).T
    size = np.abs(across).max(axis=1)
    return (r_over_x + 1j) / size**2, across / size[:, None] * star.ratio
