"""Which outages a study secures against, and which it can only report."""

from typing import NamedTuple

import numpy as np

from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency


class Outages(NamedTuple):
    secured: tuple[Contingency, ...]
    splitting: tuple[Contingency, ...]
    """Those that split the network. No dispatch is secured against them."""


def outages_of(scenario: Scenario) -> Outages:
    """The scenario's contingencies, and every other branch if it asks for all single outages."""
    network, outages = scenario.network, list(scenario.contingencies)
    if scenario.stability.all_branch_outages:
        named = {outage.branch for outage in outages}
        live = network.live_branches & scenario.energised[network.rows(network.branches.from_bus)]
        rows = [int(row) for row in np.flatnonzero(live) + 1 if row not in named]
        outages += [Contingency(name=f"branch {row}", branch=row) for row in rows]
    whole = network.islands.max()
    splits = {outage: scenario.after(outage).network.islands.max() > whole for outage in outages}
    return Outages(
        tuple(outage for outage in outages if not splits[outage]),
        tuple(outage for outage in outages if splits[outage]),
    )
