"""The phasor network of transient-stability programs: algebraic, at the nominal frequency."""

from functools import cached_property

import numpy as np
from scipy import sparse

from srgopt.dynamics.network.loads import Loads
from srgopt.dynamics.network.ports import Descriptor, NetworkDynamics
from srgopt.system.arrays import Complexes


class PhasorNetwork(NetworkDynamics):
    """It has no states and no poles, and its impedance is the same at every frequency."""

    @cached_property
    def descriptor(self) -> Descriptor:
        """The variables are the node voltages."""
        nominal = np.array([1j * self.circuit.omega0])
        admittance = self._nodal(*self.circuit.admittances(nominal))
        return Descriptor(sparse.csc_array(admittance.shape), -admittance, self._ports)

    @property
    def poles(self) -> Complexes:
        return np.zeros(0, dtype=complex)

    @property
    def _loads(self) -> Loads:
        return self.circuit.loads.frozen()

    def _stationary(self, s: Complexes, taps: sparse.csc_array | None = None) -> Complexes:
        nominal = super()._stationary(np.array([1j * self.circuit.omega0]), taps)[0]
        return np.broadcast_to(nominal, (len(s), *nominal.shape))
