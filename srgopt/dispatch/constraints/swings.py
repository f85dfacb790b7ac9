"""Keeps the state after an outage on the solution of the power flow that the grid would reach.

A swing is the largest change in voltage, in pu, or angle, in radians, at any converter's bus.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from srgopt.dispatch.constraints.network import DEGREE, Place
from srgopt.dispatch.formulation import Formulation, States
from srgopt.dispatch.problem import Problem
from srgopt.system.point import VM

SAME_STATE = 1e-6
"""In pu or radians. It is verification's tolerance."""
LEAST_STEP, MOST_STEP = 0.02, 0.3
"""The shares of a swing by which one round narrows it."""


def narrower_swings(
    problem: Problem, found: Sequence[States], reached: Sequence[States]
) -> dict[Place, float]:
    """A limit for each state that the model `found` and Newton's method has not `reached`."""
    limits = {}
    for t, period in enumerate(problem.periods):
        own, true = (
            np.array([point.coordinates(period.scenario)[:, VM:] for point in states[t]])
            * [1.0, DEGREE]
            for states in (found, reached)
        )
        swings, gaps = (abs(own - x).max(axis=(1, 2), initial=0.0) for x in (own[0], true))
        narrower = swings - np.clip(gaps, LEAST_STEP * swings, MOST_STEP * swings)
        for state in np.flatnonzero(gaps > SAME_STATE).tolist():
            limits[Place(t, state)] = float(narrower[state])
    return limits


def add_swings(formulation: Formulation, limits: Mapping[Place, float]) -> None:
    """`outage swing`: |after − before| <= limit, for the voltage and angle at each converter."""
    for place, limit in limits.items():
        grids = formulation.stages[place.period].grids
        before, after = (grids[k].coordinates[:, VM:] for k in (0, place.state))
        moving = before != after
        tag = grids[place.state].tag("outage swing", "converter", np.nonzero(moving)[0])
        formulation.model.rows(-limit, limit, (1.0, after[moving]), (-1.0, before[moving]), tag=tag)
