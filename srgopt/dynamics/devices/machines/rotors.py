"""The rotor circuits of synchronous machines, which make the voltage behind the stator.

Phasors here are in the rotor's frame, whose real axis is the machine's q axis: x = x_q − j·x_d.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from srgopt.dynamics.devices.blocks import Blocks, Signal, Signals, saturation_knee
from srgopt.dynamics.devices.machines.control import Part


class Rotor(Part, ABC):
    @abstractmethod
    def q_axis(self, e: Signal, i: Signal) -> Signal:
        """A phasor along the q axis at rest, given the inner voltage and current in any frame."""

    @abstractmethod
    def rest(self, e: Signal, i: Signal) -> Signals: ...

    @abstractmethod
    def voltage(self, states: Mapping[str, Signal]) -> Signal:
        """The voltage behind the stator's impedance."""

    @abstractmethod
    def field_current(self, states: Mapping[str, Signal], i: Signal) -> Signal:
        """Xad·Ifd, which equals the field voltage at rest."""

    @abstractmethod
    def drive(self, blocks: Blocks, i: Signal, field_surplus: Signal) -> None:
        """Set the rates, given the field voltage less `field_current`."""

    def past_knee(self, states: Mapping[str, Signal]) -> Signal:
        """How far the flux is above where saturation starts. It is -1 with no saturation."""
        return -1.0


class Gencls(Rotor):
    """A constant voltage. It is kept as a state that returns to its reference, since the current
    into the bus may depend on states alone. Nothing excites that state."""

    STATE, RETURN_S = "inner voltage", 1e-3

    def q_axis(self, e: Signal, i: Signal) -> Signal:
        return e

    def rest(self, e: Signal, i: Signal) -> Signals:
        return {self.STATE: e.real}

    def voltage(self, states: Mapping[str, Signal]) -> Signal:
        return states[self.STATE]

    def field_current(self, states: Mapping[str, Signal], i: Signal) -> Signal:
        return states[self.STATE]

    def drive(self, blocks: Blocks, i: Signal, field_surplus: Signal) -> None:
        blocks.integrator(self.STATE, field_surplus / self.RETURN_S)


class _Axis:
    """A transient and a damper winding. The current is i_d, or −i_q for the q axis."""

    def __init__(self, axis: str, x: float, x1: float, x2: float, x_leak: float) -> None:
        self.transient, self.damper = f"transient flux {axis}", f"damper flux {axis}"
        self.x, self.x1, self.x2, self.mutual = x, x1, x2, x1 - x_leak
        self.share = (x2 - x_leak) / self.mutual

    def rest(self, flux: Signal, current: Signal) -> Signals:
        transient = flux + (self.x1 - self.x2) * current
        return {self.transient: transient, self.damper: transient - self.mutual * current}

    def flux(self, states: Mapping[str, Signal]) -> Signal:
        return self.share * states[self.transient] + (1 - self.share) * states[self.damper]

    def damper_drop(self, states: Mapping[str, Signal], current: Signal) -> Signal:
        return states[self.transient] - states[self.damper] - self.mutual * current

    def winding_current(self, states: Mapping[str, Signal], current: Signal) -> Signal:
        """That of the transient winding, without saturation."""
        damping = (self.x1 - self.x2) / self.mutual**2 * self.damper_drop(states, current)
        return states[self.transient] + (self.x - self.x1) * (current + damping)


class Gensal(Rotor):
    """Salient poles: one winding on the q axis, and saturation of the d axis's transient flux."""

    @property
    def _d(self) -> _Axis:
        return _Axis("d", self.p.Xd, self.p.Xd1, self.p.Xd2, self.p.Xl)

    def _saturation(self, flux: Signal) -> Signal:
        points = (1.0, self.p.S10), (1.2, self.p.S12)
        return Blocks.saturation(flux, *points, self.name("saturation"))

    def _saturating(self, states: Mapping[str, Signal]) -> Signal:
        return states[self._d.transient]

    def past_knee(self, states: Mapping[str, Signal]) -> Signal:
        if not self.p.S12:
            return super().past_knee(states)
        return self._saturating(states) - saturation_knee(1.0, self.p.S10, 1.2, self.p.S12)

    def q_axis(self, e: Signal, i: Signal) -> Signal:
        return e + 1j * (self.p.Xq - self.p.Xd2) * i

    def rest(self, e: Signal, i: Signal) -> Signals:
        return self._d.rest(e.real, -i.imag) | {"damper flux q": -e.imag}

    def voltage(self, states: Mapping[str, Signal]) -> Signal:
        return self._d.flux(states) - 1j * states["damper flux q"]

    def field_current(self, states: Mapping[str, Signal], i: Signal) -> Signal:
        d = self._d
        return d.winding_current(states, -i.imag) + self._saturation(states[d.transient])

    def drive(self, blocks: Blocks, i: Signal, field_surplus: Signal) -> None:
        p, d = self.p, self._d
        blocks.integrator(d.transient, field_surplus / p.Tdo1)
        blocks.integrator(d.damper, d.damper_drop(blocks.states, -i.imag) / p.Tdo2)
        self._drive_q(blocks, i.real)

    def _drive_q(self, blocks: Blocks, i_q: Signal) -> None:
        blocks.lag("damper flux q", (self.p.Xq - self.p.Xd2) * i_q, self.p.Tqo2)


class Genrou(Gensal):
    """A round rotor: two windings on each axis, and saturation of the subtransient flux."""

    @property
    def _q(self) -> _Axis:
        return _Axis("q", self.p.Xq, self.p.Xq1, self.p.Xd2, self.p.Xl)

    def _saturating(self, states: Mapping[str, Signal]) -> Signal:
        return np.abs(self.voltage(states))

    def _factor(self, e: Signal) -> Signal:
        """S at this subtransient flux."""
        return self._saturation(np.abs(e)) / np.abs(e)

    def _q_factor(self, e: Signal) -> Signal:
        return self._factor(e) * ((self.p.Xq - self.p.Xl) / (self.p.Xd - self.p.Xl))

    def q_axis(self, e: Signal, i: Signal) -> Signal:
        return super().q_axis(e * (1 + self._q_factor(e)), i)

    def rest(self, e: Signal, i: Signal) -> Signals:
        return self._d.rest(e.real, -i.imag) | self._q.rest(-e.imag, -i.real)

    def voltage(self, states: Mapping[str, Signal]) -> Signal:
        return self._d.flux(states) - 1j * self._q.flux(states)

    def field_current(self, states: Mapping[str, Signal], i: Signal) -> Signal:
        e = self.voltage(states)
        return self._d.winding_current(states, -i.imag) + self._factor(e) * e.real

    def _drive_q(self, blocks: Blocks, i_q: Signal) -> None:
        q, e = self._q, self.voltage(blocks.states)
        current = q.winding_current(blocks.states, -i_q) - self._q_factor(e) * e.imag
        blocks.integrator(q.transient, -current / self.p.Tqo1)
        blocks.integrator(q.damper, q.damper_drop(blocks.states, -i_q) / self.p.Tqo2)


ROTORS: dict[str, type[Rotor]] = {"GENROU": Genrou, "GENSAL": Gensal, "GENCLS": Gencls}
