"""The bus voltages that power flows can have while the ports keep to some ranges, to first order.

The ports' voltage phasors fix a power flow, and their powers then follow. So their four coordinates
are more than are needed, like the readings of a state estimator. Each voltage is written as the
weighted least-squares sum of them, and its range follows from theirs.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from srgopt.powerflow.limits import bus_admittance
from srgopt.powerflow.units import balancing_in, ports_on, regulating, running
from srgopt.system.arrays import Floats
from srgopt.system.point import I_D, I_Q, VA, VM, OperatingPoint
from srgopt.system.scenario import Scenario

NARROWEST = 1e-6
"""No range counts as narrower than this, in pu or radians."""


def implied_voltages(scenario: Scenario, point: OperatingPoint, ends: Floats) -> Floats:
    """[2, bus]: the least and the most voltage, near a power flow and for the scenario's errors.

    `ends` is [2, port, coordinate] over `scenario.ports`. Angles hold after any common turn, and
    are infinite where they are free. Other generators keep their setpoints.
    """
    network, size = scenario.network, len(point.vm_pu)
    on = ports_on(scenario, point.configuration)
    ports, ends = [port for port, kept in zip(scenario.ports, on, strict=True) if kept], ends[:, on]
    rows, first, bus = np.unique([x.bus_row for x in ports], return_index=True, return_inverse=True)
    if not len(rows):
        return np.array([point.vm_pu] * 2)

    units, others = network.rows(network.generators.bus), running(scenario, point.configuration)
    slack = balancing_in(scenario, point.configuration)[0]
    held = np.array([np.isin(np.arange(len(units)), slack), regulating(scenario, others, slack)])
    held[:, [machine.row for machine in scenario.machines]] = False
    supplied = np.array([np.isin(np.arange(size), units[own]) for own in held]).ravel()
    given = np.append(rows, size + rows)
    inner = np.setdiff1d(np.flatnonzero(np.tile(scenario.energised, 2) & ~supplied), given)

    # The last column is for all loads rising together, with the ports' voltages fixed.
    jacobian, moves = _jacobian(scenario, point), np.zeros((2 * size, len(given) + 1))
    moves[given, np.arange(len(given))] = 1
    loads = np.append(network.buses.load_mw, network.buses.load_mvar) / network.base_mva
    if len(inner):
        sides = np.column_stack([jacobian[inner][:, given].toarray(), loads[inner]])
        moves[inner] = -splu(sparse.csc_array(jacobian[inner][:, inner])).solve(sides)

    here, ratings = point.at_ports(ports), np.array([x.rating_mva for x in ports])
    powers = ends[:, None, :, :VM] * ends[None, :, :, VM, None] - here[:, :VM] * here[:, [VM]]
    powers = powers.reshape(4, -1, 2) * np.outer(ratings / network.base_mva, [1, -1])
    totals = (
        np.array([powers.min(axis=0), powers.max(axis=0)]).swapaxes(1, 2) @ np.eye(len(rows))[bus]
    )
    changes = (ends - here)[:, first]
    ranges = np.hstack(
        [np.radians(changes[..., VA]), changes[..., VM], totals[:, I_D], totals[:, I_Q]]
    )
    turn = np.repeat([-1.0, 0.0, 0.0, 0.0], len(rows))
    readings = np.column_stack([np.vstack([moves[given], jacobian[given] @ moves])[:, :-1], turn])
    known = np.isfinite(ranges).all(axis=0) & ~np.append(
        np.zeros(len(given), bool), supplied[given]
    )
    (low, high), readings = ranges[:, known], readings[known]
    half = np.maximum((high - low) / 2, NARROWEST)
    weights = moves[size:, :-1] @ np.linalg.pinv(readings / half[:, None], 1e-10)[:-1]
    middle = point.vm_pu + weights @ ((high + low) / 2 / half)
    reach = np.abs(weights).sum(axis=1) + scenario.uncertainty.load * np.abs(moves[size:, -1])
    return np.array([middle - reach, middle + reach])


def _jacobian(scenario: Scenario, point: OperatingPoint) -> sparse.csr_array:
    """The slopes of the buses' P and then Q, in their angles and then their voltages."""
    turn = sparse.diags_array(np.exp(1j * np.radians(point.va_degree)))
    vm, admittance = sparse.diags_array(point.vm_pu), bus_admittance(scenario.network)
    per_pu = turn @ (admittance @ turn).conj()
    currents = sparse.diags_array(per_pu @ point.vm_pu)
    power = sparse.hstack([1j * vm @ (currents - per_pu @ vm), vm @ per_pu + currents])
    return sparse.csr_array(sparse.vstack([power.real, power.imag]))
