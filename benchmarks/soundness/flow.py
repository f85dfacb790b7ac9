"""The judge's power flow, with converters that keep their power or their references."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import root

from benchmarks.soundness.model import series_elements, shunts
from benchmarks.soundness.systems import BASE_MVA, System

SOLVED_PU = 1e-8
STAGES = (1, 4, 32)
"""A change is made in this many steps, each solved from the last, until one number succeeds."""


@dataclass(frozen=True)
class State:
    voltages: np.ndarray
    """Complex, at each bus."""
    currents: np.ndarray
    """i_d + j·i_q of each plant, on its rating and against its bus's voltage."""
    generation: np.ndarray
    """P + jQ of each source. Only what the source keeps is meant."""

    def coordinates(self, system: System) -> np.ndarray:
        v = self.voltages[[plant.bus - 1 for plant in system.plants]]
        columns = self.currents.real, self.currents.imag, np.abs(v), np.degrees(np.angle(v))
        return np.column_stack(columns)


def reported(system: System, period: dict[str, Any]) -> State:
    """The state that a period of a plan.json gives."""
    buses = {row["bus"]: row for row in period["buses"]}
    rows = [buses[number] for number in range(1, len(system.buses) + 1)]
    voltages = np.array([row["vm_pu"] * np.exp(1j * np.radians(row["va_degree"])) for row in rows])
    powers = {row["name"]: complex(row["p_mw"], -row["q_mvar"]) for row in period["converters"]}
    currents = [powers[p.name] / p.rating_mva / abs(voltages[p.bus - 1]) for p in system.plants]
    generation = [complex(row["p_mw"], row["q_mvar"]) / BASE_MVA for row in period["generators"]]
    return State(voltages, np.array(currents), np.array(generation))


def references(system: System, state: State) -> np.ndarray:
    """The two references of each plant, as the parts of one complex number.

    A scanned plant is declared to keep P and Q at its bus.
    """
    found = []
    for plant, current in zip(system.plants, state.currents, strict=True):
        vm = np.abs(state.voltages[plant.bus - 1])
        _, own = plant.equations(system.frequency_hz).equilibrium(vm + 0j, current)
        found.append(
            vm * current.conjugate() if plant.given_as == "scan" else complex(*own.values())
        )
    return np.array(found, dtype=complex)


def mismatch(system: System, state: State) -> float:
    """The largest error of the state's power balance, where no source is free to make it up."""
    return float(np.abs(_Balance(system, state)(state)).max())


def moved(system: System, state: State, changed: System, held: np.ndarray) -> State | None:
    """The state that follows `state` when the network is `changed` and the references are `held`.

    None if no power flow is found. Generators keep V, and P but for their share of a lost plant's.
    The slack balances.
    """
    kept = [plant in changed.plants for plant in system.plants]
    state = State(state.voltages, state.currents[kept], _shared(system, state, changed))
    after, held = _Balance(changed, state), held[kept]
    first, count, upset = references(changed, state), len(state.voltages), after(state)

    start = np.concatenate([state.voltages, state.currents])

    def unpacked(x: np.ndarray) -> State:
        """Each unknown is 1 plus a change, since the solver's differences scale with its size."""
        values = start + (x - 1).view(complex)
        return State(values[:count], values[count:], state.generation)

    def errors(x: np.ndarray, share: float) -> np.ndarray:
        now = unpacked(x)
        balance = after(now) - (1 - share) * upset
        missed = references(changed, now) - first - share * (held - first)
        return np.concatenate([balance, missed]).view(float)

    for stages in STAGES:
        x = np.ones(2 * len(start))
        for share in np.arange(1, stages + 1) / stages:
            x = root(errors, x, args=(share,), tol=1e-12, options={"factor": 0.1}).x
        if np.abs(errors(x, 1)).max() < SOLVED_PU:
            return unpacked(x)
    return None


def _shared(system: System, state: State, changed: System) -> np.ndarray:
    """The generation once the power of what `changed` has lost is shared by participation."""
    pairs = zip(system.sources, changed.sources, strict=True)
    tripped = np.array([old.holds_voltage and not new.holds_voltage for old, new in pairs])
    lost = state.generation.real[tripped].sum()
    for plant, (i_d, _, vm, _) in zip(system.plants, state.coordinates(system), strict=True):
        lost += 0 if plant in changed.plants else i_d * vm * plant.rating_mva / BASE_MVA
    factors = np.array([source.keys.get("participation", 0.0) for source in changed.sources])
    return np.where(tripped, 0, state.generation) + lost * factors / (factors.sum() or 1)


class _Balance:
    """One complex equation for each bus, with the sources' setpoints taken from `given`."""

    def __init__(self, system: System, given: State) -> None:
        incidence, z, capacitor_x = series_elements(system)
        self.y = incidence.conj().T @ np.linalg.solve(z - 1j * np.diag(capacitor_x), incidence)
        for bus, y in shunts(system):
            self.y[bus - 1, bus - 1] += y
        self.fixed = -np.array([bus.load for bus in system.buses], dtype=complex)
        np.add.at(self.fixed, [each.bus - 1 for each in system.sources], given.generation)
        self.holding = [each.bus - 1 for each in system.sources if each.holds_voltage]
        self.given = given.voltages
        self.ratings = np.zeros((len(system.buses), len(system.plants)))
        for k, plant in enumerate(system.plants):
            self.ratings[plant.bus - 1, k] = plant.rating_mva / BASE_MVA

    def __call__(self, state: State) -> np.ndarray:
        v = state.voltages
        injected = self.fixed + np.abs(v) * (self.ratings @ state.currents.conj())
        error = injected - v * (self.y @ v).conj()
        error.imag[self.holding] = (np.abs(v) - np.abs(self.given))[self.holding]
        error[0] = v[0] - self.given[0]
        return error
