"""Power system stabilisers: from a measured signal to one that is added to the exciter's."""

from abc import ABC, abstractmethod

import numpy as np

from srgopt.dynamics.devices.blocks import Blocks, Signal
from srgopt.dynamics.devices.machines.control import (
    FREQUENCY_FILTER_S,
    Part,
    Terminal,
    bus_frequency,
)
from srgopt.system.machines import Record


class Stabiliser(Part, ABC):
    def __init__(self, record: Record, omega0: float) -> None:
        super().__init__(record)
        self.omega0 = omega0

    @abstractmethod
    def signal(self, blocks: Blocks, at: Terminal, p_mechanical: Signal) -> Signal: ...

    def _input(self, code: float, blocks: Blocks, at: Terminal, p_mechanical: Signal) -> Signal:
        """The input that an ICS code names."""
        match code:
            case 1:
                return at.speed
            case 2:
                return bus_frequency(blocks, at.v, self.omega0)
            case 3:
                return at.power.real
            case 4:
                return p_mechanical - at.power.real
            case 5:
                return at.vm
        return blocks.washout(self.name("voltage's rate"), at.vm, 1.0, FREQUENCY_FILTER_S)

    def _washed(self, blocks: Blocks, signal: Signal, gain_s: float, time_s: float) -> Signal:
        """A washout, in which PSS/E reads a numerator of 0 as 1."""
        if gain_s:
            return blocks.washout(self.name("washout"), signal, gain_s, time_s)
        return blocks.lag(self.name("washout"), signal, time_s)

    def _limited(self, blocks: Blocks, signal: Signal) -> Signal:
        return blocks.limit(self.name("output (LSMIN, LSMAX)"), signal, self.p.LSMIN, self.p.LSMAX)


class Ieeest(Stabiliser):
    def signal(self, blocks: Blocks, at: Terminal, p_mechanical: Signal) -> Signal:
        p, name = self.p, self.name
        if not p.KS or not p.ICS or p.LSMIN == p.LSMAX == 0:
            return 0.0
        blocks.limit(name("voltage (VCL, VCU)"), at.vm, p.VCL or -np.inf, p.VCU or np.inf)
        poles = np.convolve((1, p.A1, p.A2), (1, p.A3, p.A4)).tolist()
        x = self._input(p.ICS, blocks, at, p_mechanical)
        x = blocks.transfer(name("filter"), x, (1, p.A5, p.A6), poles)
        x = blocks.lead_lag(name("first lead-lag"), x, p.T1, p.T2)
        x = blocks.lead_lag(name("second lead-lag"), x, p.T3, p.T4)
        return self._limited(blocks, p.KS * self._washed(blocks, x, p.T5, p.T6))


class St2cut(Stabiliser):
    """Two inputs. Its voltage cut-out is relative to the voltage at rest, so never acts there."""

    def signal(self, blocks: Blocks, at: Terminal, p_mechanical: Signal) -> Signal:
        p, name = self.p, self.name
        inputs = {"first": (p.ICS1, p.K1, p.T1), "second": (p.ICS2, p.K2, p.T2)}
        inputs = {key: each for key, each in inputs.items() if each[0] and each[1]}
        if not inputs or p.LSMIN == p.LSMAX == 0:
            return 0.0
        x: Signal = 0.0
        for key, (code, gain, time_s) in inputs.items():
            measured = self._input(code, blocks, at, p_mechanical)
            x = x + gain * blocks.lag(name(f"{key} transducer"), measured, time_s)
        x = self._washed(blocks, x, p.T3, p.T4)
        x = blocks.lead_lag(name("first lead-lag"), x, p.T5, p.T6)
        x = blocks.lead_lag(name("second lead-lag"), x, p.T7, p.T8)
        return self._limited(blocks, blocks.lead_lag(name("third lead-lag"), x, p.T9, p.T10))


STABILISERS: dict[str, type[Stabiliser]] = {"IEEEST": Ieeest, "ST2CUT": St2cut}
