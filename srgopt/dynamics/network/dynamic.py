"""The dynamic network, seen from the plants' ports."""

from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from srgopt.dynamics.network.loads import ADDED_RESISTANCE_S, FOLLOWING_LAGS_S
from srgopt.dynamics.network.ports import Descriptor, NetworkDynamics
from srgopt.dynamics.pencil import Pencil
from srgopt.system.arrays import Complexes, Floats

SLOW_DECAY = 1 / 16
"""Of the nominal frequency. Up to this decay rate, passivity's multiplier is at most 1.25 in size,
at the frequencies from 1.25 times the nominal one at which it is used."""
DENSE_POLES = 900
"""Up to this many states the network's poles are computed. Beyond it they are bounded."""


class DynamicNetwork(NetworkDynamics):
    """Every inductor and capacitor keeps its state, as the modes of converters need."""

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
        a = a - 1j * c.omega0 * sparse.diags_array(storage)
        if not c.is_plain:
            a, storage = self._with_lags(a, storage)
        e = sparse.diags_array(storage, format="csc")
        e.eliminate_zeros()
        b = self._ports.copy()
        b.resize((len(storage), b.shape[1]))
        return Descriptor(e, sparse.csc_array(a), b)

    def _with_lags(self, a: sparse.csc_array, storage: Floats) -> tuple[sparse.csc_array, Floats]:
        """Add the lagged currents of washed-out resistances, and the voltages that loads follow."""
        c, each = self.circuit, sparse.eye_array(len(storage), format="csr")
        elements, nodes = np.flatnonzero(c.washed_out), np.flatnonzero(c.following)
        currents, voltages = each[len(c.conductance) + elements], each[nodes]
        drop = currents.T @ sparse.diags_array(c.washed_out[elements])
        drawn = voltages.T @ sparse.diags_array(c.following[nodes])
        per_element, per_node = sparse.eye_array(len(elements)), sparse.eye_array(len(nodes))
        whole = sparse.block_array(
            [
                [a, None, drop, None, -drawn],
                [currents, -per_element, None, None, None],
                [None, per_element, -per_element, None, None],
                [voltages, None, None, -per_node, None],
                [None, None, None, per_node, -per_node],
            ]
        )
        times = *ADDED_RESISTANCE_S, *FOLLOWING_LAGS_S
        counts = np.repeat([len(elements), len(nodes)], 2)
        return whole, np.append(storage, np.repeat(times, counts))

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

    @cached_property
    def ringing_decay(self) -> float:
        """A decay rate that every oscillation of the network alone reaches; -inf if none is known.

        An oscillation keeps half its energy in inductors, so it decays at min(r/L)/2 at least.
        """
        c = self.circuit
        if not c.is_plain or np.any(c.resistance < 0) or np.any(c.conductance < 0):
            return -np.inf
        coils = c.inductance > 0
        return float(np.min(c.resistance[coils] / c.inductance[coils], initial=np.inf)) / 2

    @cached_property
    def passive_decay(self) -> float:
        """Above the nominal frequency, a washout takes back little of the resistance it adds."""
        c = self.circuit
        if c.is_plain:
            return self.ringing_decay
        left = c.resistance - c.washed_out / (ADDED_RESISTANCE_S[0] * c.omega0)
        if c.following.any() or np.any(left < 0) or np.any(c.conductance < 0):
            return -np.inf
        coils = c.inductance > 0
        return float(np.min(left[coils] / c.inductance[coils] / 2, initial=SLOW_DECAY * c.omega0))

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
        lowest = self._nodal(*c.admittances(np.zeros(1), np.array([-rate])))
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
