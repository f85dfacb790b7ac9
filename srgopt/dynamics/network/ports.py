"""A network's dynamics, seen from the plants' ports: what every network model provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from srgopt.dynamics.network.circuit import Circuit
from srgopt.dynamics.network.loads import LoadEffect, Loads, LoadVariation
from srgopt.dynamics.pencil import factorised
from srgopt.system.arrays import Complexes, Floats, Ints
from srgopt.system.parallel import for_each

BATCH_ENTRIES = 120_000
"""Of the right-hand sides of one sparse solve, which takes many frequencies or a few ports
together. More would leave the cache."""


@dataclass(frozen=True, eq=False)
class Descriptor:
    """E dx/dt = A x + B i and v = B^H x, for complex dq vectors, with i injected at the ports."""

    e: sparse.csc_array
    a: sparse.csc_array
    b: sparse.csc_array


class NetworkDynamics(ABC):
    """A circuit with ports. Port k is at a bus row, and has its plant's rating as its base.

    A port's voltage and current are scaled by the root of that rating, in opposite ways. Their
    ratio is then per unit on the plant, and their product is power on the system base.
    """

    def __init__(
        self,
        circuit: Circuit,
        rows: Ints,
        ratings_pu: Floats,
        load_error: float = 0.0,
        by_voltage: Floats | None = None,
    ) -> None:
        """`by_voltage` is the share by which each bus's load may be off for its voltage alone."""
        self.circuit, self.load_error = circuit, load_error
        self.by_voltage = by_voltage is not None
        """Whether its loads have ranges of voltage."""
        loads = circuit.loads.rows
        own = np.zeros(len(loads)) if by_voltage is None else by_voltage[loads]
        self.load_shares: Floats = load_error + own + load_error * own
        nodes = circuit.nodes[rows]
        free = np.flatnonzero(nodes >= 0)
        self._ports = sparse.csc_array(
            (np.sqrt(ratings_pu[free]), (nodes[free], free)),
            shape=(len(circuit.conductance), len(rows)),
        )
        self._known: dict[complex, Complexes] = {}

    @property
    @abstractmethod
    def descriptor(self) -> Descriptor:
        """Its equations. The first variables are the node voltages."""

    @property
    @abstractmethod
    def poles(self) -> Complexes:
        """All the dq poles with the ports open, each with a frequency that is not negative."""

    @property
    def reduced(self) -> Descriptor:
        """A small model that matches the ports' impedance where plants interact."""
        return self.descriptor

    @property
    def ringing_decay(self) -> float:
        """A decay rate that every oscillation of the network alone reaches by its losses; -inf if
        none is known."""
        return -np.inf

    @property
    def passive_decay(self) -> float:
        """Up to this decay rate it is passive at high frequency, in the sense of `passivity`."""
        return self.ringing_decay

    def decays_at(self, rate: float) -> bool:
        """Whether energy alone shows that all the network's own modes decay faster than `rate`."""
        return False

    def pole_distance(self, decay: float) -> float | None:
        """For a large network: a distance that all its poles keep, leftward, from Re s = -decay.

        None where `poles` must be used, because they are cheap or no such bound is known.
        """
        return None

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

    @property
    def _loads(self) -> Loads:
        return self.circuit.loads

    def load_variation(self, shares: Floats | float) -> LoadVariation | None:
        """The bound for loads that are off by these shares. None if they cannot matter."""
        loads, (size, count) = self._loads, self._ports.shape
        if not (len(loads.nodes) and self._ports.nnz and np.any(shares)):
            return None
        taps = sparse.hstack([self._ports, sparse.eye_array(size, format="csc")[:, loads.nodes]])
        among = partial(self._stationary, taps=sparse.csc_array(taps))
        return LoadVariation(loads, shares, self.circuit.omega0, count, among)

    @cached_property
    def varying_loads(self) -> LoadVariation | None:
        """The bound that every certificate for this network allows for."""
        return self.load_variation(self.load_shares)

    def load_effect(self, s: Complexes) -> LoadEffect | None:
        return self.varying_loads.at(s) if self.varying_loads else None

    def _stationary(self, s: Complexes, taps: sparse.csc_array | None = None) -> Complexes:
        taps = self._ports if taps is None else taps
        size, count = taps.shape
        result = np.zeros((len(s), count, count), dtype=complex)
        if size == 0 or count == 0:
            return result
        step, width = max(1, BATCH_ENTRIES // (size * count)), max(1, BATCH_ENTRIES // size)
        rows = sparse.csr_array(taps.T)

        def compute(first: int) -> None:
            batch = s[first : first + step]
            factors = factorised(self._nodal(*self.circuit.admittances(batch)), "MMD_AT_PLUS_A")
            for some in (slice(k, k + width) for k in range(0, count, width)):
                currents = np.tile(rows[some].toarray().astype(complex), len(batch)).T
                voltages = factors.solve(currents).T.reshape(-1, size)
                own = (rows @ voltages.T).reshape(count, -1, len(batch))
                result[first : first + step, :, some] = own.transpose(2, 0, 1)

        for_each(compute, range(0, len(s), step))
        return result

    def _nodal(self, series: np.ndarray, shunt: np.ndarray) -> sparse.csc_array:
        """The nodal admittance matrices for rows of `Circuit.admittances`, along a diagonal."""
        pattern, stamps = self._stamps
        data = np.ascontiguousarray((stamps @ np.hstack([series, shunt]).T).T)
        size, each = pattern.shape[0], np.arange(len(series))[:, None]
        starts = np.append(pattern.indptr[:-1] + pattern.nnz * each, data.size)
        parts = data.ravel(), (pattern.indices + size * each).ravel(), starts
        return sparse.csc_array(parts, shape=(size * len(series),) * 2)

    @cached_property
    def _stamps(self) -> tuple[sparse.csc_array, sparse.csr_array]:
        """Where the nodal matrix has entries, and each as a sum of series and shunt admittances."""
        nodes = sparse.eye_array(len(self.circuit.conductance))
        ends = sparse.vstack([self.circuit.incidence, nodes]).T.tocsr()
        pattern = sparse.csc_array(abs(ends) @ abs(ends).T).sorted_indices()
        rows, columns = pattern.tocoo().coords
        return pattern, sparse.csr_array(ends[rows].conj().multiply(ends[columns]))
