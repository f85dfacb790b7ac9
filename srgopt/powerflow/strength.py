"""The grid's short-circuit power at the converters' buses."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from srgopt.powerflow.limits import bus_admittance
from srgopt.powerflow.units import running
from srgopt.system.arrays import Floats
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario
from srgopt.system.sources import sources_of


def short_circuit_mva(scenario: Scenario, configuration: Configuration) -> Floats:
    """1/|Z| at each converter's bus, at 1 pu, from the branches and the running generators.

    Loads, shunts, line charging and all converters are left out, as is usual. It is infinite at
    the infinite bus, and 0 in an island with no generator.
    """
    network, at = scenario.network, scenario.converter_rows
    size, none = len(network.buses), np.zeros(len(network.buses))
    sources = np.zeros(size, dtype=complex)
    own = sources_of(scenario).admittance_pu * running(scenario, configuration)
    np.add.at(sources, network.rows(network.generators.bus), own)
    stiff = network.buses.number == scenario.settings.infinite_bus
    fed = np.isin(network.islands, network.islands[stiff | (sources != 0)]) & scenario.energised
    free = np.flatnonzero(fed & ~stiff)

    bare = replace(
        network,
        buses=replace(network.buses, shunt_mw=none, shunt_mvar=none),
        branches=replace(network.branches, b_pu=np.zeros(len(network.branches))),
    )
    mva = np.where(stiff[at], np.inf, 0.0)
    if (inside := np.isin(at, free)).any():
        nodal = (bus_admittance(bare) + sparse.diags_array(sources))[free][:, free]
        faults = free[:, None] == at[inside]
        z = splu(sparse.csc_array(nodal)).solve(faults + 0j).T[faults.T]
        mva[inside] = network.base_mva / np.abs(z)
    return mva
