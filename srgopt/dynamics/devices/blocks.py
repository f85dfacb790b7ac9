"""Control blocks, and the model that a diagram of them makes.

A diagram is a function that calls blocks, each under a name of its own. A block owns the states
that it needs, so a time constant or an integral gain of zero leaves no state behind. Signals meet
only plain arithmetic, and no branch depends on one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from srgopt.system.arrays import Complexes, Floats

Signal = Any
"""A number or a batch of numbers. A complex one is a phasor, and makes two states."""
Signals = dict[str, Signal]


class Limit(NamedTuple):
    """A limited signal, and its bounds."""

    value: Signal
    low: Signal
    high: Signal


def saturation_knee(x1: float, s1: float, x2: float, s2: float) -> float:
    """Where the quadratic saturation through these two points starts."""
    ratio = float((x1 * s1 / (x2 * s2)) ** 0.5)
    return (x1 - ratio * x2) / (1 - ratio)


class Blocks:
    """One pass through a diagram: it reads `states`, and collects `rates` and `limits`.

    In a pass `at_rest`, a block whose state is not given takes the one at which it stands still.
    """

    def __init__(self, states: Mapping[str, Signal], *, at_rest: bool = False) -> None:
        self.states: Signals = dict(states)
        self.rates: Signals = {}
        self.limits: dict[str, Limit] = {}
        self.at_rest = at_rest

    def __getitem__(self, name: str) -> Signal:
        """A state, for a signal that is fed back before its block is reached."""
        return self.states[name]

    def _state(self, name: str, resting: Signal) -> Signal:
        return self.states.setdefault(name, resting) if self.at_rest else self.states[name]

    def integrator(self, name: str, rate: Signal) -> Signal:
        """1/s. Its value at rest must be given."""
        self.rates[name] = rate
        return self.states[name]

    def lag(self, name: str, signal: Signal, time_s: float, leak: float = 1.0) -> Signal:
        """1/(leak + s·time_s)."""
        if not time_s:
            return signal if leak == 1 else signal / leak
        if self.at_rest and name not in self.states:
            self.states[name] = signal / leak
        state = self.states[name]
        self.rates[name] = (signal - (state if leak == 1 else leak * state)) / time_s
        return state

    def lead_lag(self, name: str, signal: Signal, lead_s: float, lag_s: float) -> Signal:
        """(1 + s·lead_s)/(1 + s·lag_s)."""
        if lead_s == lag_s:
            return signal
        if not lag_s:
            raise ValueError(f"the {name} has a lead of {lead_s:g} s but no lag")
        lagged = self.lag(name, signal, lag_s)
        return lagged + lead_s / lag_s * (signal - lagged) if lead_s else lagged

    def washout(self, name: str, signal: Signal, gain_s: float, time_s: float) -> Signal:
        """s·gain_s/(1 + s·time_s)."""
        if not gain_s:
            return 0.0
        if not time_s:
            raise ValueError(f"the {name} has a gain of {gain_s:g} but no time constant")
        return gain_s / time_s * (signal - self.lag(name, signal, time_s))

    def pi(self, name: str, error: Signal, kp: float, ki: float) -> Signal:
        """kp + ki/s. The state is the integral's share of the output; at rest it must be given."""
        return kp * error + self.integrator(name, ki * error) if ki else kp * error

    def transfer(
        self, name: str, signal: Signal, numerator: Sequence[float], denominator: Sequence[float]
    ) -> Signal:
        """A ratio of polynomials in s, each from its constant term up. It has no pole at 0."""
        top, bottom = (np.trim_zeros(np.array(x, float), "b") for x in (numerator, denominator))
        order = len(bottom) - 1
        if len(top) > len(bottom):
            raise ValueError(f"the {name} has more zeros than poles")
        # State k is the k-th derivative in this unit of time, so that all are of one size.
        unit_s = float(abs(bottom[-1] / bottom[0]) ** (1 / max(order, 1)))
        top, bottom = (x / bottom[0] / unit_s ** np.arange(len(x)) for x in (top, bottom))
        names = [f"{name} {k + 1}" for k in range(order)]
        chain = [self._state(key, 0 * signal if k else signal) for k, key in enumerate(names)]
        lower = sum(a * x for a, x in zip(bottom.tolist(), chain, strict=False))
        chain.append((signal - lower) / float(bottom[-1]))
        self.rates.update({key: x / unit_s for key, x in zip(names, chain[1:], strict=True)})
        return sum(b * x for b, x in zip(top.tolist(), chain, strict=False))

    def delay(self, name: str, signal: Signal, time_s: float) -> Signal:
        """exp(−s·time_s) in Padé's form of order 2, which is within 0.5° up to ω = 1.5/time_s."""
        if not time_s:
            return signal
        half, square = time_s / 2, time_s**2 / 12
        return self.transfer(name, signal, (1, -half, square), (1, half, square))

    def limit(self, name: str, signal: Signal, low: Signal, high: Signal) -> Signal:
        """The signal itself. The equations hold only between the bounds, and studies check that."""
        self.limits[name] = Limit(signal, low, high)
        return signal

    def loop(self, name: str, around: Callable[[Signal], Signal]) -> Signal:
        """The real signal y = around(y) of a feedback loop. Its value at rest must be given.

        Where no lag breaks the loop, `around` must be linear in y, but for a constant.
        """
        if self.at_rest:
            return around(self.states[name])
        start = around(0.0)
        if any(start is state for state in self.states.values()):
            return around(start)
        return around(start / (1 + start - around(1.0)))

    @staticmethod
    def saturation(
        signal: Signal, first: Sequence[float], second: Sequence[float], name: str = "saturation"
    ) -> Signal:
        """x·S(x) = B·(x − A)² above A and 0 below, where S passes through two points (x, S)."""
        (x1, s1), (x2, s2) = sorted((tuple(first), tuple(second)))
        if not x1 or not s2:
            return 0.0
        if not (0 < x1 < x2 and 0 <= x1 * s1 < x2 * s2):
            raise ValueError(
                f"the {name} must rise, but is {s1:g} at {x1:g} pu and {s2:g} at {x2:g} pu"
            )
        knee = saturation_knee(x1, s1, x2, s2)
        return x2 * s2 / (x2 - knee) ** 2 * np.maximum(signal - knee, 0.0) ** 2

    @staticmethod
    def pi_error(output: Signal, kp: float, ki: float, name: str = "PI") -> Signal:
        """The error at which a `pi` rests with this output."""
        if not kp and not ki:
            raise ValueError(f"the {name} has no gain at all")
        return 0.0 if ki else output / kp


class BlockModel(ABC):
    """A plant's equations, written as a diagram of blocks. They are per unit on its rating."""

    @abstractmethod
    def rest(self, v_bus: Complexes, i_bus: Complexes) -> tuple[Signals, Signals]:
        """By name, the values of integrators and fed-back signals at rest, and the references."""

    @abstractmethod
    def diagram(self, blocks: Blocks, v_bus: Complexes, references: Mapping[str, Signal]) -> None:
        """Call the blocks."""

    @abstractmethod
    def injected(self, states: Mapping[str, Signal], v_bus: Complexes) -> Complexes:
        """The current into the bus."""

    @cached_property
    def layout(self) -> dict[str, bool]:
        """The states in order, and whether each is a phasor."""
        with np.errstate(all="ignore"):
            blocks = self.resting(np.array([1 + 0j]), np.array([0.5 + 0j]))
        used = (name for name in blocks.states if name in blocks.rates)
        return {name: np.iscomplexobj(blocks[name] + blocks.rates[name]) for name in used}

    def resting(self, v_bus: Complexes, i_bus: Complexes) -> Blocks:
        """A pass through the diagram at rest."""
        states, references = self.rest(v_bus, i_bus)
        blocks = Blocks(states, at_rest=True)
        self.diagram(blocks, v_bus, references)
        return blocks

    def _pack(self, values: Mapping[str, Signal], like: Signal) -> Floats:
        rows: list[Signal] = []
        for name, phasor in self.layout.items():
            rows += (values[name].real, values[name].imag) if phasor else (values[name],)
        return np.array(np.broadcast_arrays(like, *rows)[1:])

    def unpack(self, x: Floats) -> Signals:
        """The states by name."""
        rows = iter(range(len(x)))
        return {
            name: x[next(rows)] + 1j * x[next(rows)] if phasor else x[next(rows)]
            for name, phasor in self.layout.items()
        }

    def equilibrium(self, v_bus: Complexes, i_bus: Complexes) -> tuple[Floats, dict[str, Floats]]:
        states, references = self.rest(v_bus, i_bus)
        if not states.keys() >= self.layout.keys():
            blocks = Blocks(states, at_rest=True)
            self.diagram(blocks, v_bus, references)
            states = blocks.states
        return self._pack(states, v_bus.real), references

    def derivatives(self, x: Floats, v_bus: Complexes, references: Mapping[str, Floats]) -> Floats:
        blocks = Blocks(self.unpack(x))
        self.diagram(blocks, v_bus, references)
        return self._pack(blocks.rates, x[0])

    def current(self, x: Floats, v_bus: Complexes) -> Complexes:
        return self.injected(self.unpack(x), v_bus)

    def limits(
        self, x: Floats, v_bus: Complexes, references: Mapping[str, Floats]
    ) -> dict[str, Limit]:
        """Each limited signal, by name."""
        blocks = Blocks(self.unpack(x))
        self.diagram(blocks, v_bus, references)
        return blocks.limits
