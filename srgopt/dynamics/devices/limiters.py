"""Where the limiters of a block diagram start to act. Its equations hold only short of that."""

from typing import NamedTuple

import numpy as np

from srgopt.dynamics.devices.blocks import BlockModel, Blocks, Limit
from srgopt.system.arrays import Floats

ON_LIMIT = 1e-6
"""A signal this near a bound, in pu, is on it: the power flow and the dispatch are no finer."""


class Binding(NamedTuple):
    """A limiter that acts at a setpoint."""

    signal: str
    value: float
    bound: float

    @property
    def outside(self) -> bool:
        return not abs(self.value - self.bound) <= ON_LIMIT

    def __str__(self) -> str:
        if not self.outside:
            return f"the {self.signal} is on its limit of {self.bound:.4g}"
        side = "above" if self.value > self.bound else "below"
        return f"the {self.signal} is {self.value:.4g}, {side} its limit of {self.bound:.4g}"


def resting(equations: BlockModel, points: Floats) -> Blocks:
    """The diagram at rest at these setpoints. Where it has no steady state, signals are NaN."""
    with np.errstate(all="ignore"):
        return equations.resting(points[:, 2] + 0j, points[:, 0] + 1j * points[:, 1])


def margin(limit: Limit) -> Floats:
    """How far inside its bounds a signal is."""
    return np.asarray(np.minimum(limit.value - limit.low, limit.high - limit.value))


def bindings(blocks: Blocks) -> list[Binding]:
    """The limiters that are reached or passed, in a pass at one setpoint."""
    found = []
    for name, limit in blocks.limits.items():
        value, low, high = (np.asarray(x).item() for x in limit)
        if not low + ON_LIMIT < value < high - ON_LIMIT:
            found.append(Binding(name, value, high if value >= high - ON_LIMIT else low))
    return found
