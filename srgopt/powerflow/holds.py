"""What a converter's controls keep when the grid changes round it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from srgopt.system.arrays import Floats
from srgopt.system.point import VA

NUDGES = np.array([1e-6, 1e-6, 1e-6, 1e-4])
"""Of the central differences, for each coordinate. Curves 1e-4 pu wide are still resolved."""


@dataclass(frozen=True, eq=False)
class Hold:
    """A plant's two references, as functions of its coordinates (i_d, i_q, vm_pu, va_degree).

    After an outage or an error, the plant settles where both have their dispatched values.
    """

    forms: Floats
    """Two 4x4 forms H, for which the references are `z @ H @ z` with z = (1, i_d, i_q, vm_pu)."""
    true: Callable[[Floats, Floats], Floats] | None = None
    """Given where the forms are only a fit. From the dispatched coordinates and rows of others,
    the references [row, 2] that bring the plant's own equations to rest at those."""
    follows: bool = True
    """Whether the first reference is the power of a grid-following plant, which can fall short."""
    droop: float | None = None
    """The power that it gives up for each pu of frequency, on its rating. None if that is unknown,
    or if the plant does not turn with its bus."""

    def fitted(self, rows: Floats) -> Floats:
        """The forms' values, as [row, 2]."""
        z = np.concatenate((np.ones((len(rows), 1)), rows[:, :VA]), axis=1)
        return np.asarray(np.einsum("pi,fij,pj->pf", z, self.forms, z))

    def references(self, dispatched: Floats, rows: Floats) -> Floats:
        """The true values, as [row, 2]."""
        return self.fitted(rows) if self.true is None else self.true(dispatched, rows)

    def slopes(self, dispatched: Floats, row: Floats) -> Floats:
        """Of the true values in the four coordinates, as [2, 4]."""
        if self.true is not None:
            return _slopes(lambda rows: self.references(dispatched, rows), row)
        both = (self.forms + self.forms.swapaxes(1, 2)) @ np.append(1.0, row[:VA])
        return np.column_stack([both[:, 1:], np.zeros(2)])

    def misfit(self, before: Floats, after: Floats) -> Floats:
        """The tangent of what the forms miss of the references' change from `before` to `after`.

        It is [2, 9]: a constant, and the slopes in the coordinates before and after.
        """

        def missed(pair: Floats) -> Floats:
            rows = pair.reshape(2, 4)
            error = self.references(rows[0], rows) - self.fitted(rows)
            return np.asarray(error[1] - error[0])

        pair = np.append(before, after)
        slopes = _slopes(lambda pairs: np.array([missed(each) for each in pairs]), pair)
        return np.nan_to_num(np.column_stack([missed(pair) - slopes @ pair, slopes]))


def _slopes(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    steps = np.resize(NUDGES, len(at))
    ahead, behind = np.split(function(at + np.vstack([np.diag(steps), -np.diag(steps)])), 2)
    return np.asarray((ahead - behind).T / (2 * steps))


Holds = Mapping[tuple[str, str], Hold]
"""By converter and choice. A plant that is left out keeps `HOLD_POWER`."""

HOLD_POWER = Hold(np.zeros((2, 4, 4)))
"""Keeps P = i_d·V and Q = −i_q·V."""
HOLD_POWER.forms[0, 1, 3] = HOLD_POWER.forms[1, 2, 3] = 1.0
