"""How the machines' currents follow a change of the steady state: a tangent, and a bound.

A machine that holds its voltage gives its share of the Q that its bus needs, and the balancing one
gives the P. With vm fixed there, that power is nonlinear only through the bus's branches. Any other
machine keeps its power, so that its current falls as its voltage rises.
"""

import numpy as np
from scipy import sparse

from srgopt.powerflow.cases import SteadyState
from srgopt.powerflow.units import reactive_shares
from srgopt.system.arrays import Floats
from srgopt.system.point import VM


class MachineCurrents:
    """About one steady state, in which `flows[i, j]` is V_i·conj(Y_ij·V_j)."""

    def __init__(self, state: SteadyState, flows: sparse.csr_array) -> None:
        equations, scenario, size = state.equations, state.equations.scenario, flows.shape[0]
        ports = scenario.ports[len(scenario.converters) :]
        units = np.array([port.generator for port in ports], dtype=int)
        self.rows = np.array([port.bus_row for port in ports], dtype=int)
        self.coordinates = state.point.at_ports(ports)
        self.tangents = sparse.csr_array((0, len(state.x)))
        """From the variables to each machine's i_d, then its i_q, and then its angle."""
        self._gains, self._size, self.linear = np.zeros((2, 0)), size, True
        if not ports:
            return
        shares = reactive_shares(scenario, equations.regulating)[1][units]
        self.linear = bool(np.isfinite(shares).all())
        vm, base = np.where(scenario.energised, state.point.vm_pu, 1.0), scenario.network.base_mva
        ratings = np.array([port.rating_mva for port in ports]) / base * vm[self.rows]
        self._gains = (
            np.array([np.isin(units, equations.slack_units), -np.nan_to_num(shares)]) / ratings
        )

        each = sparse.eye_array(size, format="csr")
        mutual, at = flows - sparse.diags_array(flows.sum(axis=1)), scenario.converter_rows
        conversion = each[at].T @ sparse.diags_array(scenario.ratings_mva / base * vm[at])
        by_level = sparse.diags_array(1 / vm)
        power = sparse.hstack(
            [-1j * mutual, mutual @ by_level, -conversion, 1j * conversion]
        ).tocsr()
        variables = sparse.eye_array(len(state.x), format="csr")
        level = sparse.diags_array(1 / vm[self.rows]) @ variables[size + self.rows]
        parts = zip(self._gains, (power.real, power.imag), self.coordinates[:, :VM].T, strict=True)
        currents = [
            sparse.diags_array(gain) @ part[self.rows] - sparse.diags_array(current) @ level
            for gain, part, current in parts
        ]
        self.tangents = sparse.vstack([*currents, variables[self.rows]], format="csr")

    def of_errors(self, terms: Floats) -> Floats:
        """What the loads at their own buses add to `tangents`, given the errors' terms."""
        loads = terms[np.array([self.rows, self._size + self.rows])] * self._gains[..., None]
        return np.vstack([*loads, 0 * loads[0]])

    def remainders(self, of_branches: Floats, level: Floats) -> Floats:
        """[machine, 2]: the most by which i_d and i_q leave their tangents, given for each bus the
        most that its branches' power does, and the largest change of its ln(vm)."""
        own = (np.expm1(level) - level)[self.rows, None] * abs(self.coordinates[:, :VM])
        return np.asarray(abs(self._gains.T) * of_branches[self.rows, None] + own)
