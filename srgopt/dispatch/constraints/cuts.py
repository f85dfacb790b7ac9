"""What ties the converters together: the cuts of a search, and their controls in an outage."""

from collections.abc import Sequence

import numpy as np

from srgopt.dispatch.algebra import ONE, ZERO
from srgopt.dispatch.constraints.network import DEGREE, AcState
from srgopt.dispatch.constraints.status import Status
from srgopt.dispatch.problem import Cuts
from srgopt.powerflow.units import HOLD_POWER, Holds
from srgopt.system.arrays import Ints
from srgopt.system.plants import OFF
from srgopt.system.point import VA, VM

_UNITS = np.array([1.0, 1.0, 1.0, DEGREE])
"""The model's value of one unit of each coordinate."""


def add_cuts(grids: Sequence[AcState], cuts: Cuts, hours: float) -> Ints:
    """`cut`: sum(weights · x) <= bound + excess, inside the box. Gives the rows of the cuts."""
    model = grids[0].model
    x = np.array([grid.coordinates for grid in grids])
    excess = model.variables(np.zeros(len(cuts.bounds)), np.inf)
    model.minimise(cuts.penalty * hours, excess)
    rows = model.rows(-np.inf, cuts.bounds, (-1.0, excess))
    if len(rows):
        weights = cuts.weights / _UNITS
        cut, state, plant, axis = np.nonzero(weights)
        model.add(rows[cut], weights[cut, state, plant, axis], x[state, plant, axis])
    if cuts.box is not None:
        low, high = (np.broadcast_to(side * _UNITS, x[0].shape) for side in cuts.box)
        limited = (np.isfinite(low) | np.isfinite(high)) & ~model.fixed(x[0])
        tag = grids[0].tag("trust region", "converter", np.nonzero(limited)[0], softness=10.0)
        model.rows(low[limited], high[limited], (1.0, x[0][limited]), tag=tag)
    return rows


def add_holds(intact: AcState, after: AcState, status: Status, holds: Holds) -> None:
    """`hold`: z·H·z is the same before and after, for both forms of the plant's choice.

    A converter that balances its island holds its voltage in their place.
    """
    model = intact.model
    for k, plant in enumerate(intact.scenario.converters):
        if k in after.slack_plants:
            continue
        for choice, switch in status.choices[k].items():
            if choice == OFF or switch == ZERO:
                continue
            forms = np.asarray(holds.get((plant.name, choice), HOLD_POWER))
            others = [other for other in status.choices[k].values() if other != switch]
            largest = np.array([1.0, 1.0, 1.0, model.upper[after.coordinates[k, VM]]])
            spans = 2 * largest @ abs(forms) @ largest
            drift = [model.allowance(span, others) if others else ZERO for span in spans]
            rows = model.rows(0.0, 0.0, (1.0, drift))
            form, i, j = np.nonzero(forms)
            for sign, grid in ((1.0, after), (-1.0, intact)):
                z = np.append(ONE, grid.coordinates[k, :VA])
                model.add_product(rows[form], sign * forms[form, i, j], z[i], z[j])
