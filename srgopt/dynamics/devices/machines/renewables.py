"""WECC's generic wind and solar plant: REGCA1, under REECA1 or REECB1, under REPCA1.

It is a current source in the frame of its bus's voltage. A reactive current here gives Q, so it is
−i_q. Each reference is the one that holds the operating point.
"""

from collections.abc import Mapping

import numpy as np

from srgopt.dynamics.devices.blocks import BlockModel, Blocks, Signal, Signals
from srgopt.dynamics.devices.machines.control import Part, Terminal, bus_frequency
from srgopt.system.arrays import Complexes
from srgopt.system.machines import Record, Role


class ElectricalControl(Part):
    """REECA1 and REECB1: from the orders for P and Q to those for the two currents.

    With QFLAG = 1 and VFLAG = 0 the order for Q is one for the voltage.
    """

    def _injection(self, vm: Signal, references: Mapping[str, Signal]) -> Signal:
        """The reactive current for a voltage error. REECA1 gives it only during a dip."""
        p = self.p
        if self.model == "REECA1" or not p.Kqv:
            return 0.0
        error = (p.Vref0 or references["vm_rest_pu"]) - vm
        return p.Kqv * (np.maximum(error - p.dbd2, 0.0) - np.maximum(p.dbd1 - error, 0.0))

    def rest(self, at: Terminal) -> tuple[Signals, Signals, Signal]:
        """The states, its own references, and the order for Q."""
        p, name, references = self.p, self.name, {"vm_rest_pu": at.vm}
        i_reactive = at.power.imag / at.vm - self._injection(at.vm, references)
        states, order = {}, i_reactive * at.vm
        if p.QFLAG:
            order = at.vm + Blocks.pi_error(i_reactive, p.Kvp, p.Kvi, name("voltage PI"))
            states = {name("voltage PI"): i_reactive, name("reactive PI"): order}
            if p.VFLAG:
                order = at.power.imag + Blocks.pi_error(order, p.Kqp, p.Kqi, name("reactive PI"))
        if self.follows_power:
            references["q_over_p"] = order / at.power.real
        return states, references, order

    @property
    def follows_power(self) -> bool:
        """Whether it holds a power factor, and so takes no order for Q."""
        return bool(self.p.PFFLAG and (self.p.VFLAG or not self.p.QFLAG))

    def currents(
        self,
        blocks: Blocks,
        at: Terminal,
        orders: tuple[Signal, Signal],
        references: Mapping[str, Signal],
    ) -> tuple[Signal, Signal]:
        p, name, (p_order, q_order) = self.p, self.name, orders
        blocks.limit(name("voltage (Vdip, Vup)"), at.vm, p.Vdip, p.Vup)
        vm = blocks.lag(name("transducer"), at.vm, p.Trv)
        if self.follows_power:
            q_order = references["q_over_p"] * blocks.lag(name("power"), at.power.real, p.Tp)
        if p.QFLAG and p.VFLAG:
            q_order = blocks.limit(name("reactive power (QMin, QMax)"), q_order, p.QMin, p.QMax)
            q_order = blocks.pi(name("reactive PI"), q_order - at.power.imag, p.Kqp, p.Kqi)
        if p.QFLAG:
            q_order = blocks.limit(name("voltage order (VMIN, VMAX)"), q_order, p.VMIN, p.VMAX)
            i_reactive = blocks.pi(name("voltage PI"), q_order - vm, p.Kvp, p.Kvi)
        else:
            i_reactive = blocks.lag(name("reactive order"), q_order / vm, p.Tiq)
        injection = self._injection(vm, references)
        if self.model == "REECB1" and p.Kqv:
            blocks.limit(name("injection (Iql1, Iqh1)"), injection, p.Iql1, p.Iqh1)
        p_order = blocks.lag(name("power order"), p_order, p.Tpord)
        i_active = blocks.limit(name("power (PMIN, PMAX)"), p_order, p.PMIN, p.PMAX) / vm
        i_reactive = i_reactive + injection
        blocks.limit(name("current (Imax)"), np.abs(i_active + 1j * i_reactive), -np.inf, p.Imax)
        return i_active, i_reactive


class PlantControl(Part):
    """REPCA1. A loop that rests inside its dead band is open, and has no states."""

    def _measured(self, at: Terminal) -> Signal:
        p = self.p
        if not p.RefFlag:
            return at.power.imag
        return (
            np.abs(at.v - (p.Rc + 1j * p.Xc) * at.i) if p.VCFlag else at.vm + p.Kc * at.power.imag
        )

    def rest(self, at: Terminal, p_order: Signal, q_order: Signal) -> tuple[Signals, Signals]:
        states = {self.name("reactive PI"): 0 * q_order, self.name("power PI"): 0 * p_order}
        return states, {"plant_pu": self._measured(at)}

    def reactive_order(
        self, blocks: Blocks, at: Terminal, references: Mapping[str, Signal]
    ) -> Signal:
        p, name, order = self.p, self.name, references["q_pu"]
        if not p.Kp and not p.Ki:
            return order
        if p.dbd1 < 0 < p.dbd2:
            error = references["plant_pu"] - self._measured(at)
            blocks.limit(name("dead band (dbd1, dbd2)"), error, p.dbd1, p.dbd2)
            return order
        error = references["plant_pu"] - blocks.lag(name("filter"), self._measured(at), p.Tfltr)
        error = blocks.limit(name("error (emin, emax)"), error, p.emin, p.emax)
        change = blocks.pi(name("reactive PI"), error, p.Kp, p.Ki)
        change = blocks.limit(name("reactive order (Qmin, Qmax)"), change, p.Qmin, p.Qmax)
        return order + blocks.lead_lag(name("lead-lag"), change, p.Tft, p.Tfv)

    def power_order(
        self, blocks: Blocks, at: Terminal, references: Mapping[str, Signal], omega0: float
    ) -> Signal:
        p, name, order = self.p, self.name, references["p_pu"]
        if not p.Fflag or not (p.Kpg or p.Kig):
            return order
        error = order - blocks.lag(name("power"), at.power.real, p.Tp)
        if (p.Ddn or p.Dup) and not p.fdbd1 < 0 < p.fdbd2:
            error = error - max(p.Ddn, p.Dup) * bus_frequency(blocks, at.v, omega0)
        error = blocks.limit(name("power error (femin, femax)"), error, p.femin, p.femax)
        order = order + blocks.pi(name("power PI"), error, p.Kpg, p.Kig)
        order = blocks.limit(name("power order (Pmin, Pmax)"), order, p.Pmin, p.Pmax)
        return blocks.lag(name("power order"), order, p.Tg)


class RenewablePlant(BlockModel):
    """With `dynamic`, its frame follows the bus's voltage through the lag Tg. A current that
    followed it at once would make a mode that grows in any inductance, and that no plant has."""

    def __init__(self, records: Mapping[Role, Record], frequency_hz: float, *, dynamic: bool):
        self.converter, self.dynamic = Part(records["machine"]), dynamic
        self.omega0 = 2 * np.pi * frequency_hz
        electrical, plant = records.get("electrical control"), records.get("plant control")
        self.electrical = ElectricalControl(electrical) if electrical else None
        self.plant = PlantControl(plant) if plant else None

    def injected(self, states: Mapping[str, Signal], v_bus: Complexes) -> Complexes:
        frame = np.exp(1j * states["angle"]) if self.dynamic else v_bus / np.abs(v_bus)
        return (states["active current"] - 1j * states["reactive current"]) * frame

    def rest(self, v_bus: Complexes, i_bus: Complexes) -> tuple[Signals, Signals]:
        at = Terminal(v_bus, i_bus)
        own = at.power / at.vm
        states = {"active current": own.real, "reactive current": own.imag}
        states |= dict.fromkeys(("angle", "bus angle"), np.angle(v_bus))
        if not self.electrical:
            return states, {"i_active_pu": own.real, "i_reactive_pu": own.imag}
        more, references, q_order = self.electrical.rest(at)
        states, references = states | more, {"p_pu": at.power.real, "q_pu": q_order} | references
        if self.plant:
            more, further = self.plant.rest(at, at.power.real, q_order)
            states, references = states | more, references | further
        return states, references

    def diagram(self, blocks: Blocks, v_bus: Complexes, references: Mapping[str, Signal]) -> None:
        p, at = self.converter.p, Terminal(v_bus, self.injected(blocks.states, v_bus))
        blocks.limit(self.converter.name("voltage (Lvpnt1, Volim)"), at.vm, p.Lvpnt1, p.Volim)
        if self.electrical:
            p_order, q_order = references["p_pu"], references["q_pu"]
            if self.plant:
                p_order = self.plant.power_order(blocks, at, references, self.omega0)
                if not self.electrical.follows_power:
                    q_order = self.plant.reactive_order(blocks, at, references)
            active, reactive = self.electrical.currents(blocks, at, (p_order, q_order), references)
        else:
            active, reactive = references["i_active_pu"], references["i_reactive_pu"]
        blocks.lag("active current", active, p.Tg)
        blocks.lag("reactive current", reactive, p.Tg)
        if self.dynamic:
            blocks.integrator("angle", (v_bus * np.exp(-1j * blocks["angle"])).imag / at.vm / p.Tg)
