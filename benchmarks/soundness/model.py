"""The judge's small-signal model: `tests/reference.py` for many points at once.

Unlike that one, it eliminates a bus with no capacitance exactly. A stand-in capacitance would add
states, and a resonance that a plant with an L filter can excite.
"""

import math

import numpy as np
from scipy.linalg import block_diag, null_space

from benchmarks.soundness.equations import Converter
from benchmarks.soundness.systems import BASE_MVA, Source, System

STEP = 1e-5
"""Of the central differences: far below the narrowest feature that is drawn."""
MIN_R_OVER_X = 0.02
SOURCE_Z = 0.01 + 0.2j
"""Of a generator with no data, on its rating."""
DAMPING_BAND = 0.8
"""The damping ratio is by default demanded up to this share of the nominal frequency."""


def linearised(equations: Converter, points: np.ndarray) -> np.ndarray:
    """[A B] for the bus voltage, at each row (i_d, i_q, vm_pu, va_degree)."""
    turn = np.exp(1j * np.radians(points[:, 3]))
    v_bus = points[:, 2] * turn
    x, references = equations.equilibrium(v_bus, (points[:, 0] + 1j * points[:, 1]) * turn)
    steps = STEP * np.eye(len(x) + 2)[:, :, None]
    ahead, behind = (
        equations.derivatives(x[:, None] + d[:-2], v_bus + d[-2] + 1j * d[-1], references)
        for d in (steps, -steps)
    )
    return ((ahead - behind) / (2 * STEP)).transpose(2, 0, 1)


def series_elements(system: System) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The incidence, the coupled R + jX, and the series capacitors' X, of lines and windings."""
    at = np.eye(len(system.buses) + 1)[:, 1:]
    rows = [at[line.start] / line.tap - at[line.end] for line in system.lines]
    blocks = [np.array([[line.z]]) for line in system.lines]
    for transformer in system.transformers:
        *others, last = transformer.buses
        rows += [at[bus] - at[last] for bus in others]
        blocks.append(np.diag(transformer.legs[:2]) + transformer.legs[2])
    capacitor_x = np.zeros(len(rows))
    capacitor_x[: len(system.lines)] = [line.capacitor_x for line in system.lines]
    return np.array(rows, dtype=complex), block_diag(*blocks), capacitor_x


def shunts(system: System) -> list[tuple[int, complex]]:
    """Each fixed admittance to ground, with its bus."""
    found = [(number, bus.shunt) for number, bus in enumerate(system.buses, 1)]
    for line in system.lines:
        half = 0.5j * line.charging
        found += [(line.start, half / abs(line.tap) ** 2), (line.end, half)]
    return found


def source_z(source: Source) -> complex:
    return source.z or SOURCE_Z * BASE_MVA / math.hypot(source.p_max_mw, source.q_max_mvar)


def _real(matrix: np.ndarray) -> np.ndarray:
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])


def _circuit(system: System) -> tuple[np.ndarray, ...]:
    """`series_elements` with the inductors to ground among them, and each bus's G + jB."""
    incidence, z, capacitor_x = series_elements(system)
    parallel = np.zeros(len(system.buses), dtype=complex)
    grounded = [
        (each.bus, source_z(each))
        for each in system.sources
        if each.holds_voltage and not each.ends_dc_line
    ]
    admittances = shunts(system)
    for number, bus in enumerate(system.buses, 1):
        if bus.load.imag > 0:
            grounded.append((number, 1 / bus.load.conjugate()))
        else:
            admittances.append((number, bus.load.conjugate()))
    for number, y in admittances:
        parallel[number - 1] += complex(y.real, max(y.imag, 0))
        if y.imag < 0:
            grounded.append((number, -1j / y.imag))
    grounded = [(number, own) for number, own in grounded if number != system.infinite_bus]
    incidence = np.vstack([incidence, np.eye(len(parallel))[[bus - 1 for bus, _ in grounded]]])
    z = block_diag(z, np.diag([own for _, own in grounded]))
    z += np.diag(np.maximum(MIN_R_OVER_X * z.imag - z.real, 0).diagonal())
    return incidence, z, np.pad(capacitor_x, (0, len(grounded))), parallel


class Model:
    """The modes of one network with its plants. A point has one row of coordinates for each."""

    def __init__(self, system: System) -> None:
        self.system, self.omega0 = system, 2 * math.pi * system.frequency_hz
        self.equations = [plant.equations(system.frequency_hz) for plant in system.plants]
        incidence, z, capacitor_x, parallel = _circuit(system)
        free = [k for k in range(len(parallel)) if k + 1 != system.infinite_bus]
        incidence, parallel = incidence[:, free], parallel[free]

        # The unknowns are bus voltages, currents, capacitor voltages, and the plants' states.
        charged = np.eye(len(z))[:, capacitor_x > 0]
        buses, extra = len(free), charged.shape[1]
        stores = np.where(parallel.imag > 0, parallel.imag, 1)
        mass = block_diag(np.diag(stores), z.imag, np.diag(1 / capacitor_x[capacitor_x > 0]))
        slopes = np.block(
            [
                [-np.diag(parallel), -incidence.conj().T, np.zeros((buses, extra))],
                [incidence, -z, -charged],
                [np.zeros((extra, buses)), charged.T, -1j * mass[-extra:, -extra:][:extra, :extra]],
            ]
        )
        network = _real(self.omega0 * np.linalg.solve(mass, slopes))
        sizes = [each.size for each in self.equations]
        self.fixed = np.pad(network, (0, sum(sizes)))
        self.starts = len(network) + np.cumsum([0, *sizes[:-1]])
        self.nodes = [free.index(plant.bus - 1) for plant in system.plants]
        for plant, start, node in zip(system.plants, self.starts, self.nodes, strict=True):
            gain = self.omega0 / stores[node] * plant.rating_mva / BASE_MVA
            self.fixed[2 * node : 2 * node + 2, start : start + 2] = gain * np.eye(2)
        self._eliminate(np.repeat(parallel, 2))

    def _eliminate(self, parallel: np.ndarray) -> None:
        """At a bus with no capacitance the currents set the voltage, or, with no G, sum to zero."""
        everything = np.eye(len(self.fixed))
        resistive = np.flatnonzero((parallel.imag == 0) & (parallel.real > 0))
        self.bare = np.flatnonzero(parallel == 0)
        self.states = np.setdiff1d(np.arange(len(everything)), [*resistive, *self.bare])
        rows = self.fixed[:, self.states] / self.omega0
        self.sums = rows[self.bare]
        self.basis = null_space(self.sums) if len(self.bare) else np.eye(len(self.states))
        spread = everything[:, self.states]
        spread[resistive] = rows[resistive] / parallel.real[resistive, None]
        self.spread = spread @ self.basis

    def eigenvalues(self, points: np.ndarray) -> np.ndarray:
        """One row for each point."""
        whole = np.repeat(self.fixed[None], len(points), axis=0)
        for k, equations in enumerate(self.equations):
            own, node = slice(self.starts[k], self.starts[k] + equations.size), 2 * self.nodes[k]
            slopes = linearised(equations, points[:, k])
            whole[:, own, own], whole[:, own, node : node + 2] = slopes[..., :-2], slopes[..., -2:]
        whole = whole[:, self.states]
        rates, push = whole @ self.spread, whole[:, :, self.bare]
        if len(self.bare):
            rates -= push @ np.linalg.solve(self.sums @ push, self.sums @ rates)
        return np.linalg.eigvals(self.basis.T @ rates)

    def excess(self, points: np.ndarray) -> np.ndarray:
        """How far right of the demanded boundary each point's worst mode is, in 1/s."""
        modes, demanded = self.eigenvalues(points), self.system.stability
        ratio, speed = demanded.get("min_damping_ratio", 0.0), np.abs(modes.imag)
        top_hz = demanded.get("damping_up_to_hz", DAMPING_BAND * self.system.frequency_hz)
        damped = np.where(speed <= math.tau * top_hz, speed, 0) * math.tan(math.asin(ratio))
        return (modes.real + np.maximum(damped, demanded.get("min_decay_per_s", 0.5))).max(axis=1)
