"""Governors and turbines: from the rotor's speed to the mechanical power."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from srgopt.dynamics.devices.blocks import Blocks, Signal, Signals
from srgopt.dynamics.devices.machines.control import Part, Terminal
from srgopt.system.machines import Record


class Governor(Part, ABC):
    """Its reference is the mechanical power that it gives at the nominal speed."""

    def __init__(self, record: Record, base_mva: float) -> None:
        super().__init__(record)
        self.base_mva = base_mva

    def rest(self, at: Terminal, p_ref: Signal) -> tuple[Signals, Signals]:
        """The states at rest, and any further references."""
        return {}, {}

    @abstractmethod
    def power(self, blocks: Blocks, at: Terminal, references: Mapping[str, Signal]) -> Signal: ...


class Tgov1(Governor):
    """A steam turbine with a reheater."""

    def power(self, blocks: Blocks, at: Terminal, references: Mapping[str, Signal]) -> Signal:
        p, name = self.p, self.name
        valve = blocks.lag(name("valve"), references["p_pu"] - at.speed / p.R, p.T1)
        valve = blocks.limit(name("valve position (VMIN, VMAX)"), valve, p.VMIN, p.VMAX)
        return blocks.lead_lag(name("reheater"), valve, p.T2, p.T3) - p.Dt * at.speed


class Gast(Governor):
    """A gas turbine. Its exhaust temperature acts only as a limit."""

    def power(self, blocks: Blocks, at: Terminal, references: Mapping[str, Signal]) -> Signal:
        p, name = self.p, self.name
        demand = references["p_pu"] - at.speed / p.R
        valve = blocks.lag(name("valve"), demand, p.T1)
        valve = blocks.limit(name("valve position (VMIN, VMAX)"), valve, p.VMIN, p.VMAX)
        fuel = blocks.lag(name("fuel system"), valve, p.T2)
        blocks.limit(name("load (AT, KT)"), demand, -np.inf, p.AT + p.KT * (p.AT - fuel))
        return fuel - p.Dturb * at.speed


class Ieeeg1(Governor):
    """A steam turbine of up to four stages on one shaft."""

    def power(self, blocks: Blocks, at: Terminal, references: Mapping[str, Signal]) -> Signal:
        p, name = self.p, self.name
        stages = [(p.T4, p.K1), (p.T5, p.K3), (p.T6, p.K5), (p.T7, p.K7)]
        whole = sum(share for _, share in stages)
        if whole <= 0:
            raise ValueError(
                f"the {name('turbine')} gives no power: K1 + K3 + K5 + K7 is {whole:g}"
            )
        while not stages[-1][1]:
            stages.pop()
        demand = references["p_pu"] / whole
        if p.K:
            demand = demand - p.K * blocks.lead_lag(name("lead-lag"), at.speed, p.T2, p.T1)
        flow = blocks.lag(name("valve"), demand, p.T3)
        if p.T3:
            blocks.limit(name("valve speed (Uc, Uo)"), (demand - flow) / p.T3, p.Uc, p.Uo)
        flow, total = blocks.limit(name("valve position (PMIN, PMAX)"), flow, p.PMIN, p.PMAX), 0.0
        for k, (time_s, share) in enumerate(stages, 1):
            flow = blocks.lag(name(f"stage {k}"), flow, time_s)
            total = total + share * flow
        return total


class Hygov(Governor):
    """A hydro turbine with an inelastic water column, and a governor with temporary droop."""

    def _opening(self, p_ref: Signal) -> Signal:
        return p_ref / self.p.At + self.p.qNL

    def rest(self, at: Terminal, p_ref: Signal) -> tuple[Signals, Signals]:
        return dict.fromkeys(map(self.name, ("demand", "PI", "flow")), self._opening(p_ref)), {}

    def power(self, blocks: Blocks, at: Terminal, references: Mapping[str, Signal]) -> Signal:
        p, name, opening = self.p, self.name, self._opening(references["p_pu"])

        def around(demand: Signal) -> Signal:
            error = blocks.lag(name("filter"), p.R * (opening - demand) - at.speed, p.Tf)
            return blocks.pi(name("PI"), error, 1 / p.r, 1 / (p.r * p.Tr))

        demand = blocks.loop(name("demand"), around)
        demand = blocks.limit(name("gate position (GMIN, GMAX)"), demand, p.GMIN, p.GMAX)
        gate = blocks.lag(name("servo"), demand, p.Tg)
        flow, head = gate, 1.0
        if p.TW:
            flow = blocks[name("flow")]
            head = (flow / gate) ** 2
            blocks.integrator(name("flow"), (1 - head) / p.TW)
        return p.At * head * (flow - p.qNL) - p.Dturb * at.speed * gate


class Ggov1(Governor):
    """A general turbine with a PID governor, per unit on Trate.

    Its load limiter acts only as a limit. Its acceleration limiter never acts near rest.
    """

    @property
    def _share(self) -> float:
        """The turbine's rating, per unit on the machine's."""
        return float(self.p.Trate / self.base_mva) or 1.0

    def _stroke(self, p_ref: Signal) -> Signal:
        return p_ref / self._share / self.p.Kturb + self.p.Wfnl

    def rest(self, at: Terminal, p_ref: Signal) -> tuple[Signals, Signals]:
        stroke, name = self._stroke(p_ref), self.name
        states = {name("fed back"): 0.0, name("PI"): stroke, name("power control"): 0.0}
        return states, {"p_terminal_pu": at.power.real}

    def power(self, blocks: Blocks, at: Terminal, references: Mapping[str, Signal]) -> Signal:
        p, name, resting = self.p, self.name, self._stroke(references["p_pu"])
        error = Blocks.pi_error(resting, p.Kpgov, p.Kigov, name("PI")) - at.speed
        if p.Kimw or (p.R and p.Rselect == 1):
            surplus = (at.power.real - references["p_terminal_pu"]) / self._share
            surplus = blocks.lag(name("transducer"), surplus, p.Tpelec)
            error = error - blocks.pi(
                name("power control"), surplus, p.R * (p.Rselect == 1), p.Kimw
            )

        def strokes(fed_back: Signal) -> tuple[Signal, Signal]:
            """The governor's output and the valve's stroke."""
            own = error - p.R * fed_back
            if p.Kigov:
                blocks.limit(name("speed error (minerr, maxerr)"), own, p.minerr, p.maxerr)
            output = blocks.pi(name("PI"), own, p.Kpgov, p.Kigov)
            output = output + blocks.washout(name("derivative"), own, p.Kdgov, p.Tdgov)
            output = blocks.limit(name("valve position (Vmin, Vmax)"), output, p.Vmin, p.Vmax)
            return output, blocks.lag(name("actuator"), output, p.Tact)

        fed_back = 0.0
        if p.Rselect < 0:
            which = 1 if p.Rselect == -1 else 0
            fed_back = blocks.loop(name("fed back"), lambda x: strokes(x)[which] - resting)
        fuel = strokes(fed_back)[1] * (1 + p.Flag * at.speed)
        if p.Kpload or p.Kiload:
            blocks.limit(name("load (Ldref)"), p.Kturb * (fuel - p.Wfnl), -np.inf, p.Ldref)
        burnt = blocks.delay(name("engine"), fuel - p.Wfnl, p.Teng)
        turbine = p.Kturb * blocks.lead_lag(name("turbine"), burnt, p.Tc, p.Tb)
        return self._share * (turbine - max(p.Dm, 0) * at.speed)


GOVERNORS: dict[str, type[Governor]] = {
    "TGOV1": Tgov1,
    "GAST": Gast,
    "IEEEG1": Ieeeg1,
    "HYGOV": Hygov,
    "GGOV1": Ggov1,
}
