"""The built-in converters' nonlinear equations. All their other forms derive from these.

A name that ends in `_own` is in the controller's frame: x_own = x * exp(-j*theta). Every
integrator's state is its output, so that all states are of the order of 1 pu.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from srgopt.dynamics.devices.blocks import BlockModel, Blocks, Signal, Signals
from srgopt.system.arrays import Complexes
from srgopt.system.controls import GflControl, GfmControl

Control = TypeVar("Control", GflControl, GfmControl)


class _Filter(NamedTuple):
    """The filter's current and voltage, and the current into the bus."""

    i_c: Signal
    v: Signal
    i_g: Signal


class _Converter(BlockModel, Generic[Control]):
    """The filter, the transformer and the current loop. A subclass adds the outer loops."""

    _control_table: type[Control]

    def __init__(self, control: Control | Mapping[str, Any], frequency_hz: float) -> None:
        self.control: Control = self._control_table.model_validate(control)
        self.omega0 = 2 * np.pi * frequency_hz

    def injected(self, states: Mapping[str, Signal], v_bus: Complexes) -> Complexes:
        return states["i_g" if self.control.filter_c else "i_c"]

    def rest(self, v_bus: Complexes, i_bus: Complexes) -> tuple[Signals, Signals]:
        c = self.control
        v = v_bus + (c.transformer_r + 1j * c.transformer_l) * i_bus
        i_c = i_bus + 1j * c.filter_c * v
        output = (1 - c.feedforward_gain) * v + c.filter_r * i_c
        error = Blocks.pi_error(output, c.current_kp, c.current_ki)
        theta, outer, references = self._outer_rest(_Filter(i_c, v, i_bus), error)
        turn = np.exp(-1j * theta)
        states = {"theta": theta, "speed": 0.0, "i_c": i_c, "current_integral": output * turn}
        states |= outer | {"v": v, "i_g": i_bus, "v_f": v * turn, "v_dc": 1.0}
        return states, references

    def diagram(self, blocks: Blocks, v_bus: Complexes, references: Mapping[str, Signal]) -> None:
        c, i_c = self.control, blocks["i_c"]
        v, i_g = (blocks["v"], blocks["i_g"]) if c.filter_c else (v_bus, i_c)
        turn = np.exp(-1j * blocks["theta"])
        i_c_own, v_own = i_c * turn, v * turn
        i_ref_own, p_dc = self._outer_loops(blocks, _Filter(i_c, v, i_g), v_own, turn, references)
        u_own = blocks.pi("current_integral", i_ref_own - i_c_own, c.current_kp, c.current_ki)
        u_own = u_own + 1j * c.filter_l * i_c_own
        if c.feedforward_gain:
            u_own = u_own + c.feedforward_gain * blocks.lag("v_f", v_own, c.feedforward_s)
        u = blocks.delay("delay", u_own, c.delay_s) / turn
        if c.dc_link_s:
            u = u * blocks["v_dc"]
            surplus = p_dc - (u * np.conj(i_c)).real
            blocks.integrator("v_dc", surplus / (c.dc_link_s * blocks["v_dc"]))
        drop = u - v - (c.filter_r + 1j * c.filter_l) * i_c
        blocks.integrator("i_c", self.omega0 / c.filter_l * drop)
        if c.filter_c:
            blocks.integrator("v", self.omega0 / c.filter_c * (i_c - i_g - 1j * c.filter_c * v))
            drop = v - v_bus - (c.transformer_r + 1j * c.transformer_l) * i_g
            blocks.integrator("i_g", self.omega0 / c.transformer_l * drop)

    def _filter_loss(self, i_c: Signal) -> Signal:
        return self.control.filter_r * (i_c * np.conj(i_c)).real

    @abstractmethod
    def _outer_rest(self, at: _Filter, current_error: Signal) -> tuple[Signal, Signals, Signals]:
        """Theta, the outer loops' states and the references, at rest."""

    @abstractmethod
    def _outer_loops(
        self,
        blocks: Blocks,
        at: _Filter,
        v_own: Signal,
        turn: Signal,
        references: Mapping[str, Signal],
    ) -> tuple[Signal, Signal]:
        """Drive theta, and give the current reference and the power into the DC link."""


class Gfl(_Converter[GflControl]):
    """Grid-following: PI loops on p and q, and a PLL. `speed` is the PLL's integrator, in pu.

    With a DC link, the source gives the power reference, and the link's voltage sets i_d.
    """

    _control_table = GflControl

    def _outer_rest(self, at: _Filter, current_error: Signal) -> tuple[Signal, Signals, Signals]:
        c, theta, power = self.control, np.angle(at.v), at.v * np.conj(at.i_c)
        i_ref_own = (at.i_c + current_error) * np.exp(-1j * theta)
        if c.dc_link_s:
            p = power.real + self._filter_loss(at.i_c)
        else:
            p = power.real + Blocks.pi_error(i_ref_own.real, c.power_kp, c.power_ki)
        q = power.imag - Blocks.pi_error(i_ref_own.imag, c.reactive_kp, c.reactive_ki)
        if c.volt_var_gain:
            q = q + c.volt_var_gain * (np.abs(at.v) - 1)
        states = {"power_integral": i_ref_own.real, "reactive_integral": i_ref_own.imag}
        return theta, states, {"p_pu": p, "q_pu": q}

    def _outer_loops(
        self,
        blocks: Blocks,
        at: _Filter,
        v_own: Signal,
        turn: Signal,
        references: Mapping[str, Signal],
    ) -> tuple[Signal, Signal]:
        c, power = self.control, at.v * np.conj(at.i_c)
        p_ref, q_ref = references["p_pu"], references["q_pu"]
        speed = blocks.pi("speed", v_own.imag, *(gain / self.omega0 for gain in c.pll_gains))
        blocks.integrator("theta", self.omega0 * speed)
        if c.frequency_gain:
            p_ref = p_ref - c.frequency_gain * blocks.lag("speed_f", speed, c.droop_filter_s)
        if c.volt_var_gain:
            vm = blocks.lag("vm_f", np.abs(at.v), c.droop_filter_s)
            q_ref = q_ref - c.volt_var_gain * (vm - 1)
        if c.dc_link_s:
            i_d = blocks.pi("power_integral", blocks["v_dc"] - 1, c.dc_kp, c.dc_ki)
        else:
            i_d = blocks.pi("power_integral", p_ref - power.real, c.power_kp, c.power_ki)
        i_q = blocks.pi("reactive_integral", power.imag - q_ref, c.reactive_kp, c.reactive_ki)
        return i_d + 1j * i_q, p_ref


class Gfm(_Converter[GfmControl]):
    """Grid-forming: a PI loop on the voltage, and a swing equation.

    With a DC link, the source holds the link's voltage.
    """

    _control_table = GfmControl

    def _outer_rest(self, at: _Filter, current_error: Signal) -> tuple[Signal, Signals, Signals]:
        c, power = self.control, at.v * np.conj(at.i_g)
        source = at.v + Blocks.pi_error(current_error, c.voltage_kp, c.voltage_ki)
        if c.virtual_r or c.virtual_l:
            source = source + (c.virtual_r + 1j * c.virtual_l) * at.i_g
        theta, v_ref = np.angle(source), np.abs(source) + c.reactive_droop * power.imag
        states = {"voltage_integral": 0j if c.current_ki else current_error * np.exp(-1j * theta)}
        if c.dc_link_s:
            states["dc_integral"] = power.real + self._filter_loss(at.i_c)
        return theta, states, {"p_pu": power.real, "v_pu": v_ref}

    def _outer_loops(
        self,
        blocks: Blocks,
        at: _Filter,
        v_own: Signal,
        turn: Signal,
        references: Mapping[str, Signal],
    ) -> tuple[Signal, Signal]:
        c, power, i_g_own = self.control, at.v * np.conj(at.i_g), at.i_g * turn
        speed = blocks.lag("speed", references["p_pu"] - power.real, c.inertia_s, leak=c.damping)
        blocks.integrator("theta", self.omega0 * speed)
        error = references["v_pu"] - v_own
        if c.reactive_droop:
            error = error - c.reactive_droop * blocks.lag("q_f", power.imag, c.droop_filter_s)
        if c.virtual_r or c.virtual_l:
            error = error - (c.virtual_r + 1j * c.virtual_l) * i_g_own
        i_ref = blocks.pi("voltage_integral", error, c.voltage_kp, c.voltage_ki)
        p_dc = blocks.pi("dc_integral", 1 - blocks["v_dc"], c.dc_kp, c.dc_ki) if c.dc_link_s else 0
        return i_ref + 1j * c.filter_c * v_own + i_g_own, p_dc
