"""How an island of converters alone shares an imbalance: by its frequency, along their droops.

At a frequency that is w pu above nominal, a plant's first reference exceeds what it gives by
droop·w. The plant with the steepest droop tells w, so that w needs no variable of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from srgopt.powerflow.holds import Hold
from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.errors import SolverError


@dataclass(frozen=True, eq=False)
class Sharing:
    """The islands that share by droop. Plants are the scenario's converters."""

    members: Bools
    leaders: Ints
    """For each such island, the plant that tells its frequency."""
    droops: Floats
    """Of the leaders."""
    mix: sparse.csr_array
    """Takes the changes of the plants' first references to what the frequency does not explain."""


def sharing(islands: Ints, active: Bools, slack_plants: Ints, holds: Sequence[Hold]) -> Sharing:
    """The islands of these balancing converters, but for those with a plant of unknown droop.

    `islands` has each converter's. Raises SolverError for an island with no droop at all.
    """
    count = len(islands)
    members, leaders = np.zeros(count, dtype=bool), []
    droops = np.array([np.nan if hold.droop is None else hold.droop for hold in holds])
    leader_of, ratios = np.arange(count), np.zeros(count)
    for slack in slack_plants:
        own = np.flatnonzero(active & (islands == islands[slack]))
        if np.isnan(droops[own]).any():
            continue
        leader = own[droops[own].argmax()]
        if not droops[leader] > 0:
            raise SolverError("an island has no plant with a droop, so its frequency never settles")
        members[own], leader_of[own], ratios[own] = True, leader, droops[own] / droops[leader]
        leaders.append(leader)
    explained = sparse.csr_array((ratios, (np.arange(count), leader_of)), shape=(count, count))
    mix = sparse.csr_array(sparse.eye_array(count) - explained)
    return Sharing(members, np.array(leaders, dtype=int), droops[leaders], mix)
