"""The built-in converters' nonlinear equations. All their other forms derive from these.

A name that ends in `_own` is in the controller's frame: x_own = x * exp(-j*theta). Every
integrator's state is its output, so that all states are of the order of 1 pu.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from srgopt.system.arrays import Complexes, Floats
from srgopt.system.controls import GflControl, GfmControl

Control = TypeVar("Control", GflControl, GfmControl)
States = dict[str, Any]


class _Converter(ABC, Generic[Control]):
    """The filter, the transformer and the current loop. A subclass adds the outer loops."""

    def __init__(self, control: Control, frequency_hz: float) -> None:
        self.control: Control = control
        self.omega0 = 2 * np.pi * frequency_hz
        self._has_capacitor = control.filter_c > 0
        self._has_lag = control.feedforward_gain > 0 and control.feedforward_s > 0
        self._phasors = ["i_c", "current_integral", "outer_integral"]
        self._phasors += ["v", "i_g"] if self._has_capacitor else []
        self._phasors += ["v_f"] if self._has_lag else []

    def _pack(self, states: States) -> Floats:
        parts = [part for key in self._phasors for part in (states[key].real, states[key].imag)]
        return np.array(np.broadcast_arrays(states["theta"], states["speed"], *parts))

    def _unpack(self, x: Floats, v_bus: Complexes) -> States:
        states: States = {"theta": x[0], "speed": x[1]}
        states |= {key: x[2 * k + 2] + 1j * x[2 * k + 3] for k, key in enumerate(self._phasors)}
        return {"v": v_bus, "i_g": states["i_c"]} | states

    def current(self, x: Floats, v_bus: Complexes) -> Complexes:
        return np.asarray(self._unpack(x, v_bus)["i_g"])

    def equilibrium(self, v_bus: Complexes, i_bus: Complexes) -> tuple[Floats, dict[str, Floats]]:
        c = self.control
        v = v_bus + (c.transformer_r + 1j * c.transformer_l) * i_bus
        i_c = i_bus + 1j * c.filter_c * v
        theta = np.angle(v)
        turn = np.exp(-1j * theta)
        states: States = {"theta": theta, "speed": 0.0, "i_c": i_c, "v": v, "i_g": i_bus}
        states["v_f"] = v * turn
        states["current_integral"] = ((1 - c.feedforward_gain) * v + c.filter_r * i_c) * turn
        states["outer_integral"], references = self._outer_rest(states, turn)
        return self._pack(states), references

    def derivatives(self, x: Floats, v_bus: Complexes, references: Mapping[str, Floats]) -> Floats:
        c, states = self.control, self._unpack(x, v_bus)
        v, i_c, i_g = states["v"], states["i_c"], states["i_g"]
        turn = np.exp(-1j * states["theta"])
        i_ref_own, rates = self._outer_loops(states, turn, references)
        error = i_ref_own - i_c * turn
        u_own = (
            c.current_kp * error
            + states["current_integral"]
            + 1j * c.filter_l * i_c * turn
            + c.feedforward_gain * states.get("v_f", v * turn)
        )
        rates["current_integral"] = c.current_ki * error
        drop = u_own / turn - v - (c.filter_r + 1j * c.filter_l) * i_c
        rates["i_c"] = self.omega0 / c.filter_l * drop
        if self._has_capacitor:
            rates["v"] = self.omega0 / c.filter_c * (i_c - i_g - 1j * c.filter_c * v)
            drop = v - v_bus - (c.transformer_r + 1j * c.transformer_l) * i_g
            rates["i_g"] = self.omega0 / c.transformer_l * drop
        if self._has_lag:
            rates["v_f"] = (v * turn - states["v_f"]) / c.feedforward_s
        return self._pack(rates)

    @abstractmethod
    def _outer_rest(self, states: States, turn: Complexes) -> tuple[Complexes, dict[str, Floats]]:
        """The outer integrator's state and the references at rest."""

    @abstractmethod
    def _outer_loops(
        self, states: States, turn: Complexes, references: Mapping[str, Floats]
    ) -> tuple[Complexes, States]:
        """The current reference, and the rates of theta, speed and the outer integrator."""


class Gfl(_Converter[GflControl]):
    """Grid-following: PI loops on p and q, and a PLL. `speed` is the PLL's integrator, in pu."""

    def _outer_rest(self, states: States, turn: Complexes) -> tuple[Complexes, dict[str, Floats]]:
        power = states["v"] * np.conj(states["i_c"])
        return states["i_c"] * turn, {"p_pu": power.real, "q_pu": power.imag}

    def _outer_loops(
        self, states: States, turn: Complexes, references: Mapping[str, Floats]
    ) -> tuple[Complexes, States]:
        c = self.control
        power = states["v"] * np.conj(states["i_c"])
        p_error, q_error = references["p_pu"] - power.real, power.imag - references["q_pu"]
        pll_kp, pll_ki = c.pll_gains
        v_q = (states["v"] * turn).imag
        i_ref = c.power_kp * p_error + 1j * c.reactive_kp * q_error + states["outer_integral"]
        return i_ref, {
            "outer_integral": c.power_ki * p_error + 1j * c.reactive_ki * q_error,
            "theta": pll_kp * v_q + self.omega0 * states["speed"],
            "speed": pll_ki * v_q / self.omega0,
        }


class Gfm(_Converter[GfmControl]):
    """Grid-forming: a PI loop on the voltage, and a swing equation."""

    def _outer_rest(self, states: States, turn: Complexes) -> tuple[Complexes, dict[str, Floats]]:
        p = (states["v"] * np.conj(states["i_g"])).real
        return 0 * turn, {"p_pu": p, "v_pu": np.abs(states["v"])}

    def _outer_loops(
        self, states: States, turn: Complexes, references: Mapping[str, Floats]
    ) -> tuple[Complexes, States]:
        c, v, i_g = self.control, states["v"], states["i_g"]
        error = references["v_pu"] - v * turn
        p = (v * np.conj(i_g)).real
        i_ref = c.voltage_kp * error + states["outer_integral"] + (1j * c.filter_c * v + i_g) * turn
        return i_ref, {
            "outer_integral": c.voltage_ki * error,
            "theta": self.omega0 * states["speed"],
            "speed": (references["p_pu"] - p - c.damping * states["speed"]) / c.inertia_s,
        }
