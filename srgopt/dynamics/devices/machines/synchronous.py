"""A synchronous machine with its controls, by PSS/E's conventions.

The stator equations hold no speed, and the swing equation takes the turbine's power as a torque.
"""

from collections.abc import Mapping

import numpy as np

from srgopt.dynamics.devices.blocks import BlockModel, Blocks, Signal, Signals
from srgopt.dynamics.devices.machines.control import Terminal
from srgopt.dynamics.devices.machines.exciters import EXCITERS
from srgopt.dynamics.devices.machines.governors import GOVERNORS
from srgopt.dynamics.devices.machines.rotors import ROTORS
from srgopt.dynamics.devices.machines.stabilisers import STABILISERS
from srgopt.system.arrays import Complexes
from srgopt.system.machines import Record, Role


class SynchronousMachine(BlockModel):
    """A voltage that turns with the rotor, behind `stator`. That is a real inductor if `dynamic`.

    Its references are `p_pu`, and `v_pu` if it has an exciter or else the field voltage `efd_pu`.
    """

    def __init__(
        self,
        records: Mapping[Role, Record],
        stator: complex,
        base_mva: float,
        frequency_hz: float,
        *,
        dynamic: bool,
    ) -> None:
        self.stator, self.dynamic, self.omega0 = stator, dynamic, 2 * np.pi * frequency_hz
        self.rotor = ROTORS[records["machine"].model](records["machine"])
        exciter, governor, stabiliser = map(records.get, _CONTROLS)
        self.exciter = EXCITERS[exciter.model](exciter) if exciter else None
        self.governor = GOVERNORS[governor.model](governor, base_mva) if governor else None
        self.stabiliser = (
            STABILISERS[stabiliser.model](stabiliser, self.omega0) if stabiliser else None
        )

    def injected(self, states: Mapping[str, Signal], v_bus: Complexes) -> Complexes:
        if self.dynamic:
            return states["i"]
        return (self.rotor.voltage(states) * np.exp(1j * states["angle"]) - v_bus) / self.stator

    def rest(self, v_bus: Complexes, i_bus: Complexes) -> tuple[Signals, Signals]:
        e = v_bus + self.stator * i_bus
        angle, p_ref = np.angle(self.rotor.q_axis(e, i_bus)), (e * np.conj(i_bus)).real
        turn = np.exp(-1j * angle)
        states = {"angle": angle, "speed": 0.0, "i": i_bus, "bus angle": np.angle(v_bus)}
        states |= self.rotor.rest(e * turn, i_bus * turn)
        at = Terminal(v_bus, i_bus, 0.0, self.rotor.field_current(states, i_bus * turn))
        parts: list[tuple[Signals, Signals]] = [({}, {"efd_pu": at.field_current})]
        if self.exciter:
            resting = Blocks(states, at_rest=True)
            vs = self.stabiliser.signal(resting, at, p_ref) if self.stabiliser else 0.0
            parts = [self.exciter.rest(at, vs)]
        if self.governor:
            parts.append(self.governor.rest(at, p_ref))
        references = {"p_pu": p_ref}
        for own_states, own_references in parts:
            states, references = states | own_states, references | own_references
        return states, references

    def diagram(self, blocks: Blocks, v_bus: Complexes, references: Mapping[str, Signal]) -> None:
        turn, speed = np.exp(-1j * blocks["angle"]), blocks["speed"]
        e, i = self.rotor.voltage(blocks.states) / turn, self.injected(blocks.states, v_bus)
        at = Terminal(v_bus, i, speed, self.rotor.field_current(blocks.states, i * turn))
        p_mechanical = references["p_pu"]
        if self.governor:
            p_mechanical = self.governor.power(blocks, at, references)
        if self.exciter:
            vs = self.stabiliser.signal(blocks, at, p_mechanical) if self.stabiliser else 0.0
            efd = self.exciter.field_voltage(blocks, at, vs, references)
        else:
            efd = references["efd_pu"]
        self.rotor.drive(blocks, i * turn, efd - at.field_current)
        p = self.rotor.p
        blocks.lag("speed", p_mechanical - (e * np.conj(i)).real, 2 * p.H, leak=p.D)
        blocks.integrator("angle", self.omega0 * speed)
        if self.dynamic:
            # A changing flux induces a voltage too. Without it, a direct current in the stator
            # would see the dampers as a negative resistance, and grow.
            induced = self.rotor.voltage(blocks.rates) / (1j * self.omega0 * turn)
            drop = e + induced - v_bus - self.stator * i
            blocks.integrator("i", self.omega0 / self.stator.imag * drop)


_CONTROLS: tuple[Role, ...] = ("exciter", "governor", "stabiliser")
