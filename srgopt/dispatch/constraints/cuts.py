"""The limits with which a search steers one period's dispatch."""

from collections.abc import Sequence

import numpy as np

from srgopt.dispatch.constraints.variables import UNITS, AcState
from srgopt.system.arrays import Ints


def cut(states: Sequence[AcState]) -> Ints:
    """sum(weights · coordinates) <= bound + excess, with a price on the excess. Gives the rows."""
    model, cuts = states[0].model, states[0].period.cuts
    if cuts is None or not len(cuts.bounds):
        return np.empty(0, dtype=int)
    x, weights = np.array([state.port_coordinates for state in states]), cuts.weights / UNITS
    excess = model.variables(np.zeros(len(cuts.bounds)), np.inf)
    model.minimise(cuts.penalty * states[0].problem.period_hours, excess)
    rows = model.rows(-np.inf, cuts.bounds, (-1.0, excess))
    row, state, plant, axis = np.nonzero(weights)
    model.add(rows[row], weights[row, state, plant, axis], x[state, plant, axis])
    return rows


def trust_region(state: AcState) -> None:
    """low <= coordinates <= high, in the intact network."""
    cuts, x = state.period.cuts, state.port_coordinates
    if cuts is not None and cuts.box is not None and state.intact is None:
        low, high = (np.broadcast_to(side * UNITS, x.shape) for side in cuts.box)
        limited = (np.isfinite(low) | np.isfinite(high)) & ~state.model.fixed(x)
        tag = state.tag("trust region", "converter", np.nonzero(limited)[0], softness=10.0)
        state.model.rows(low[limited], high[limited], (1.0, x[limited]), tag=tag)
