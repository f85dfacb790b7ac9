"""What the controls of a generator have in common."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from srgopt.dynamics.devices.blocks import Blocks, Signal
from srgopt.system.machines import Record

FREQUENCY_FILTER_S = 0.04
"""The lag with which a bus's frequency is measured. A `.dyr` file gives none."""


class Terminal(NamedTuple):
    """What a control can measure. `speed` is the rotor's deviation, in pu."""

    v: Signal
    i: Signal
    speed: Signal = 0.0
    field_current: Signal = 0.0

    @property
    def vm(self) -> Signal:
        return np.abs(self.v)

    @property
    def power(self) -> Signal:
        return self.v * np.conj(self.i)


class Part:
    """The model of one record. `p` has its values, under their names in `system.machines`."""

    def __init__(self, record: Record) -> None:
        self.model, self.p = record.model, SimpleNamespace(**record.named)

    def name(self, signal: str) -> str:
        """A state or a limit is named after its model, so that a message can give its record."""
        return f"{self.model} {signal}"


def bus_frequency(blocks: Blocks, v: Signal, omega0: float) -> Signal:
    """The deviation of the bus's frequency in pu. The state "bus angle" must be given at rest."""
    slip = (v * np.exp(-1j * blocks["bus angle"])).imag / (np.abs(v) * FREQUENCY_FILTER_S)
    blocks.integrator("bus angle", slip)
    return slip / omega0
