"""The free angle of an island with no infinite bus and no ideal source.

Turning all of such an island leads to another steady state, so one eigenvalue is exactly 0. Its
eigenvector r is known beforehand. Write x = y + θ·r, where one chosen state of y is 0. Since
A·r = 0, E·dy/dt = A·y − E·r·dθ/dt. So the island's speed dθ/dt takes that state's place as an
algebraic unknown, and the new pencil has all the other eigenvalues, however near 0 they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from srgopt.dynamics.devices.turning import plant_turn
from srgopt.dynamics.network.ports import Descriptor
from srgopt.dynamics.pencil import Pencil
from srgopt.system.arrays import Bools, Complexes, Floats, Ints

AT_ZERO = 1e-6
"""A mode within this of the origin, in 1/s, is at 0, to the accuracy of the linear models."""


@dataclass(frozen=True, eq=False)
class FreeAngles:
    """For each free island, its vector r as a column, and the state that its speed replaces."""

    turns: Floats
    references: Ints
    members: Bools
    """[port, island]."""

    def removed(self, whole: Pencil) -> Pencil:
        """The pencil without the free angles."""
        size = whole.a.shape[0]
        others = sparse.diags_array(1.0 * ~np.isin(np.arange(size), self.references))
        places = sparse.eye_array(size, format="csr")[self.references]
        e = sparse.csc_array(whole.e @ others)
        e.eliminate_zeros()
        speeds = sparse.csc_array(whole.e @ self.turns) @ places
        return Pencil(e, sparse.csc_array(whole.a @ others - speeds))

    def restored(self, values: Complexes, right: Complexes) -> Complexes:
        """The whole pencil's eigenvectors [variable, mode], from those of `removed`.

        A mode at 0 turns the island ever further and has none, so it keeps its angles as they are.
        """
        moving = np.abs(values) > AT_ZERO
        angles = right[self.references] * moving / np.where(moving, values, 1)
        vectors = right.copy()
        vectors[self.references] = 0
        return np.asarray(vectors + self.turns @ angles)


@dataclass(frozen=True, eq=False)
class ShiftedAngles(FreeAngles):
    """For setpoints that are no power flow. It is a guide for searches, and never a verdict.

    The frame follows each island's mean angle at `rate`, in 1/s. At a power flow that moves the
    zero to minus that rate, and no other eigenvalue.
    """

    angles: Floats
    """[island, variable]: each island's mean angle."""
    rate: float

    @classmethod
    def of(
        cls, free: FreeAngles, network: Descriptor, voltages: Complexes, rate: float
    ) -> "ShiftedAngles":
        """Given the ports' scaled voltages."""
        across = network.b @ (1j * voltages[:, None] * free.members)
        angles = np.zeros(free.turns.shape)
        angles[: 2 * len(across) : 2], angles[1 : 2 * len(across) : 2] = across.real, across.imag
        angles /= np.sum(angles * free.turns, axis=0)
        return cls(free.turns, free.references, free.members, angles.T, rate)

    def removed(self, whole: Pencil) -> Pencil:
        speeds = sparse.csc_array(whole.e @ self.turns) @ sparse.csr_array(self.rate * self.angles)
        return Pencil(whole.e, sparse.csc_array(whole.a - speeds))

    def restored(self, values: Complexes, right: Complexes) -> Complexes:
        return right


def network_turn(network: Descriptor, voltages: Complexes, currents: Complexes) -> Floats:
    """The same for the network's variables, given its ports' scaled voltages and currents.

    Each port is a source behind 1 pu, so that a network with no path to ground is no exception.
    """
    loaded = sparse.csc_array(network.a - network.b @ network.b.T, dtype=complex)
    turn = splu(loaded).solve(-1j * (network.b @ (currents + voltages)))
    return np.column_stack([turn.real, turn.imag]).ravel()


def free_angles(
    network: Descriptor,
    matrices: Sequence[Floats],
    terminals: Complexes,
    ratings_pu: Floats,
    islands: Ints,
) -> FreeAngles | None:
    """The free angles of plants with these matrices and terminals [voltage and current, plant].

    `islands` has a label for each plant, which is -1 where the network fixes the angle. A plant
    whose own model is tied to the frame fixes it too.
    """
    scale, turns, references, members = np.sqrt(ratings_pu), [], [], []
    for island in np.unique(islands[islands >= 0]):
        inside = islands == island
        own = [
            plant_turn(matrix, *ends) if member else np.zeros(len(matrix) - 2)
            for matrix, ends, member in zip(matrices, terminals.T, inside, strict=True)
        ]
        parts = [turn * k for turn, k in zip(own, scale, strict=True) if turn is not None]
        if len(parts) == len(own):
            first, plants = network_turn(network, *(terminals * scale * inside)), np.hstack(parts)
            turns.append(np.concatenate([first, plants]))
            references.append(len(first) + np.abs(plants).argmax())
            members.append(inside)
    if not turns:
        return None
    return FreeAngles(np.column_stack(turns), np.array(references), np.column_stack(members))
