"""The dynamic network, seen from the converters' ports."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from srgopt.dynamics.network.circuit import Circuit
from srgopt.dynamics.pencil import Pencil
from srgopt.system.arrays import Complexes, Floats, Ints

DENSE_POLES = 900
"""Up to this many states the network's poles are computed. Beyond it they are bounded."""
BATCH_ENTRIES = 400_000
"""Of the right-hand sides of one sparse solve, which takes many frequencies together."""


@dataclass(frozen=True, eq=False)
class Descriptor:
    """E dx/dt = A x + B i and v = B^H x, for complex dq vectors, with i injected at the ports."""

    e: sparse.csc_array
    a: sparse.csc_array
    b: sparse.csc_array


class DynamicNetwork:
    """A circuit with ports. Port k is at a bus row, and has its converter's rating as its base.

    A port's voltage and current are scaled by the root of that rating, in opposite ways. Their
    ratio is then per unit on the converter, and their product is power on the system base.
    """

    def __init__(self, circuit: Circuit, rows: Ints, ratings_pu: Floats) -> None:
        self.circuit = circuit
        nodes = circuit.nodes[rows]
        free = np.flatnonzero(nodes >= 0)
        self._ports = sparse.csc_array(
            (np.sqrt(ratings_pu[free]), (nodes[free], free)),
            shape=(len(circuit.conductance), len(rows)),
        )
        self._known: dict[complex, Complexes] = {}

    @cached_property
    def descriptor(self) -> Descriptor:
        """The states are node voltages, element currents and series capacitors' voltages."""
        c = self.circuit
        series = np.flatnonzero(c.elastance)
        charged = sparse.eye_array(len(c.resistance), format="csc")[:, series]
        a = sparse.block_array(
            [
                [sparse.diags_array(-c.conductance), -c.incidence.T.conj(), None],
                [c.incidence, sparse.diags_array(-c.resistance), -charged],
                [None, charged.T, sparse.csc_array((len(series), len(series)))],
            ]
        )
        storage = np.concatenate([c.capacitance, c.inductance, 1 / c.elastance[series]])
        e = sparse.diags_array(storage, format="csc")
        e.eliminate_zeros()
        b = self._ports.copy()
        b.resize((len(storage), b.shape[1]))
        return Descriptor(e, sparse.csc_array(a - 1j * c.omega0 * e), b)

    @cached_property
    def reduced(self) -> Descriptor:
        """A small model that matches the ports' impedance where converters interact."""
        full = self.descriptor
        blocks = []
        for centre in (0.0, 0.3j, -0.3j, 1.2j, -1.0j):
            shift = self.circuit.omega0 * (0.15 + centre)
            blocks.append(splu(shift * full.e - full.a).solve(full.b.toarray() + 0j))
        basis = linalg.orth(np.hstack(blocks), rcond=1e-9)
        parts = full.e @ basis, full.a @ basis, full.b.toarray()
        return Descriptor(*(sparse.csc_array(basis.T.conj() @ part) for part in parts))

    def prepare(self, s: Complexes) -> None:
        """Compute and keep the impedance at these frequencies, which is quickest all at once."""
        new = np.array([value for value in dict.fromkeys(s.tolist()) if value not in self._known])
        if len(new):
            turn = 1j * self.circuit.omega0
            both = self._stationary(np.concatenate([new, new.conj()]) + turn)
            pairs = np.stack([both[: len(new)], both[len(new) :].conj()], axis=1)
            self._known.update(zip(new.tolist(), pairs, strict=True))

    def impedance(self, s: Complexes) -> Complexes:
        """The ports' impedance at dq frequencies s, as [frequency, sequence, port, port]."""
        self.prepare(s)
        return np.array([self._known[value] for value in s.tolist()])

    def sequence_impedance(self, s: Complexes) -> Complexes:
        """`impedance` as one matrix for each frequency, whose rows run over (port, sequence)."""
        both = self.impedance(s)
        whole = np.zeros((len(s), *[2 * both.shape[-1]] * 2), dtype=complex)
        whole[:, ::2, ::2], whole[:, 1::2, 1::2] = both[:, 0], both[:, 1]
        return whole

    def _stationary(self, s: Complexes) -> Complexes:
        size, count = self._ports.shape
        result = np.zeros((len(s), count, count), dtype=complex)
        if size == 0 or count == 0:
            return result
        ports, step = self._ports.toarray() + 0j, max(1, BATCH_ENTRIES // (size * count))
        for first in range(0, len(s), step):
            batch = s[first : first + step]
            factors = splu(self._nodal(batch, batch), permc_spec="MMD_AT_PLUS_A")
            voltages = factors.solve(np.tile(ports, (len(batch), 1)))
            result[first : first + step] = ports.T @ voltages.reshape(len(batch), size, count)
        return result

    def _nodal(self, inductive_s: np.ndarray, capacitive_s: np.ndarray) -> sparse.csc_array:
        """The nodal admittance matrices at stationary-frame frequencies, along a diagonal."""
        c = self.circuit
        s = np.where(c.elastance > 0, capacitive_s[:, None], inductive_s[:, None])
        lift = np.where(c.elastance > 0, s, 1)
        series = lift / (lift * (c.resistance + s * c.inductance) + c.elastance)
        shunt = c.conductance + capacitive_s[:, None] * c.capacitance
        pattern, stamps = self._stamps
        data = np.ascontiguousarray((stamps @ np.hstack([series, shunt]).T).T)
        size, each = pattern.shape[0], np.arange(len(s))[:, None]
        starts = np.append(pattern.indptr[:-1] + pattern.nnz * each, data.size)
        parts = data.ravel(), (pattern.indices + size * each).ravel(), starts
        return sparse.csc_array(parts, shape=(size * len(s),) * 2)

    @cached_property
    def _stamps(self) -> tuple[sparse.csc_array, sparse.csr_array]:
        """Where the nodal matrix has entries, and each as a sum of series and shunt admittances."""
        nodes = sparse.eye_array(len(self.circuit.conductance))
        ends = sparse.vstack([self.circuit.incidence, nodes]).T.tocsr()
        pattern = sparse.csc_array(abs(ends) @ abs(ends).T).sorted_indices()
        rows, columns = pattern.tocoo().coords
        return pattern, sparse.csr_array(ends[rows].conj().multiply(ends[columns]))

    @cached_property
    def ringing_decay(self) -> float:
        """A decay rate that every oscillation of the network alone reaches; -inf if none is known.

        An oscillation keeps half its energy in inductors, so it decays at min(r/L)/2 at least.
        """
        c = self.circuit
        if np.any(c.resistance < 0) or np.any(c.conductance < 0):
            return -np.inf
        coils = c.inductance > 0
        return float(np.min(c.resistance[coils] / c.inductance[coils], initial=np.inf)) / 2

    def decays_at(self, rate: float) -> bool:
        """Whether energy alone shows that all the network's own modes decay faster than `rate`.

        That leaves the real poles between -rate and 0. There the nodal matrix is at least that
        with inductors at 0 and capacitors at -rate, so it is regular if that one is positive.
        """
        c = self.circuit
        charged = c.elastance > 0
        if rate >= self.ringing_decay or np.any(
            c.elastance[charged] <= rate * c.resistance[charged]
        ):
            return False
        lowest = self._nodal(np.zeros(1), np.array([-rate]))
        try:
            factors = splu(
                lowest, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
        except RuntimeError:
            return False
        symmetric = np.array_equal(factors.perm_r, factors.perm_c)
        return bool(symmetric and np.all(factors.U.diagonal().real > 0))

    @cached_property
    def poles(self) -> Complexes:
        """All the dq poles with the ports open, each with a frequency that is not negative."""
        model, turn = self.descriptor, 1j * self.circuit.omega0
        a = model.a + turn * model.e
        poles = Pencil(model.e, a if np.any(a.data.imag) else a.real).eigenvalues() - turn
        return poles.real + 1j * np.abs(poles.imag)

    def pole_distance(self, decay: float) -> float | None:
        """For a large network: a distance that all its poles keep, leftward, from Re s = -decay.

        None where `poles` must be used, because they are cheap or no such bound is known.
        """
        if self.descriptor.e.nnz > DENSE_POLES and np.isfinite(self.ringing_decay):
            for share in (0.99, 0.5, 0.25):
                distance = share * (self.ringing_decay - decay)
                if distance > 0.2 and self.decays_at(decay + distance):
                    return distance
        return None
