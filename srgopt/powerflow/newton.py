"""The power flow for given setpoints, and the points that it starts from."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu

from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.dc_lines import dc_breaches, followed
from srgopt.system.arrays import Floats
from srgopt.system.point import Configuration, OperatingPoint
from srgopt.system.scenario import Scenario


def no_load_angles(scenario: Scenario) -> Floats:
    """Bus angles at which next to nothing flows: the references', moved by the phase shifts."""
    network, references = scenario.network, scenario.reference_rows
    branches, live = network.branches, network.live_branches
    angles = np.zeros(len(network.buses))
    angles[network.islands[references]] = network.buses.va_degree[references]
    angles = angles[network.islands]
    free = np.setdiff1d(np.flatnonzero(scenario.energised), references)
    if len(free) and branches.shift_degree[live].any():
        each = sparse.eye_array(len(angles), format="csr")
        across = each[network.rows(branches.from_bus[live])]
        across = (across - each[network.rows(branches.to_bus[live])])[:, free]
        weighted = across.T / np.hypot(branches.r_pu, branches.x_pu)[live]
        shifts = (branches.shift_degree[live] + 180) % 360 - 180
        angles[free] += splu(sparse.csc_array(weighted @ across)).solve(
            np.atleast_1d(weighted @ shifts)
        )
    return angles


def case_point(scenario: Scenario) -> OperatingPoint:
    """The voltages and setpoints that the case file gives, with the converters idle."""
    network, idle = scenario.network, np.zeros(len(scenario.converters))
    units, live = network.generators, network.live_generators
    vm_pu = np.where(network.buses.vm_pu > 0, network.buses.vm_pu, 1.0)
    for holding in (False, True):
        given = live & (units.vm_pu > 0) & (units.holds_voltage == holding)
        vm_pu[network.rows(units.bus[given])] = units.vm_pu[given]
    flat = np.ptp(network.buses.va_degree) == 0
    va_degree = no_load_angles(scenario) if flat else network.buses.va_degree
    voltages = vm_pu * scenario.energised, va_degree * scenario.energised
    q_mvar = np.where(units.q_min_mvar == units.q_max_mvar, units.q_max_mvar, units.q_mvar)
    generation = units.p_mw * live, q_mvar * live
    return OperatingPoint(*voltages, *generation, idle, idle, np.zeros(len(vm_pu)))


def power_flow(
    scenario: Scenario,
    converter_p_mw: ArrayLike,
    converter_q_mvar: ArrayLike,
    *,
    start: OperatingPoint | None = None,
    configuration: Configuration | None = None,
) -> OperatingPoint:
    """The state with these converter powers. Raises SolverError if there seems to be none.

    The generators' setpoints, the load shed and the default configuration are those of `start`,
    or else of the case.
    """
    start = start or case_point(scenario)
    point = replace(
        start,
        converter_p_mw=np.array(converter_p_mw, dtype=float),
        converter_q_mvar=np.array(converter_q_mvar, dtype=float),
        configuration=configuration or start.configuration,
    )
    if not scenario.network.dc_lines:
        return settle(OperatingCase(scenario), point, {}).point
    # An end that balances its island moves the other, so each line may need one more pass.
    for _ in range(len(scenario.network.dc_lines) + 1):
        point = settle(OperatingCase(scenario), followed(scenario, point), {}).point
        if not any(dc_breaches(scenario, point)):
            break
    return point
