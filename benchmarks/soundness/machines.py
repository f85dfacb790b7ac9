"""Drawn synchronous machines: their true equations, and their `.dyr` records."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from benchmarks.soundness.systems import BASE_MVA, Source

REGULATOR_LAG_S, WASHOUT_S = 0.02, 8.0


@dataclass(frozen=True)
class MachineSource(Source):
    """A GENROU with EXST1, TGOV1 and perhaps IEEEST. `p_max_mw` is its MBASE."""

    data: dict[str, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return f"machine {self.bus}"

    @property
    def rating_mva(self) -> float:
        return self.p_max_mw

    def equations(self, frequency_hz: float) -> "Machine":
        return Machine(self.data, frequency_hz)

    def records(self) -> str:
        """With limits so wide that none acts."""
        lines = [
            "'GENROU' 1 {Td1} {Td2} {Tq1} {Tq2} {H} {D} {Xd} {Xq} {Xd1} {Xq1} {X2} {Xl} 0 {S12}",
            f"'EXST1' 1 {REGULATOR_LAG_S} 9 -9 0 0 {{KA}} 0 99 -99 0 0 1",
            "'TGOV1' 1 {R} {T1} 2 -1 {T2} {T3} 0",
            "'IEEEST' 1 1 0 0 0 0 0 0 0 {lead} {lag} 0 0 {washout} {washout} {KS} 1 -1 0 0",
        ]
        return "".join(
            f"{self.bus} {line.format(washout=WASHOUT_S, **self.data)} /\n" for line in lines
        )


def machine(rng: Generator, bus: int, mva: float, cost_per_mwh: float) -> MachineSource:
    ranges = {"Td1": (5, 9), "Td2": (0.02, 0.05), "Tq1": (0.4, 1), "Tq2": (0.04, 0.08)}
    ranges |= {"H": (2.5, 7), "D": (0, 1), "Xd": (1.6, 2), "Xq": (1.4, 1.6), "Xd1": (0.28, 0.36)}
    ranges |= {"Xq1": (0.45, 0.7), "X2": (0.2, 0.26), "Xl": (0.12, 0.19), "S12": (0, 0.4)}
    ranges |= {"KA": (20, 200), "R": (0.04, 0.07), "T1": (0.3, 0.6), "T2": (1.5, 3), "T3": (6, 9)}
    ranges |= {"KS": (1, 10), "lead": (0.1, 0.25), "lag": (0.02, 0.05), "ra": (0.0055, 0.008)}
    data = {key: float(rng.uniform(*bounds)) for key, bounds in ranges.items()}
    data["KS"] *= rng.random() < 0.5
    limits = {"p_min_mw": 0, "p_max_mw": 0.95 * mva, "q_min_mvar": -mva / 3, "q_max_mvar": mva / 2}
    z = complex(data["ra"], data["X2"]) * BASE_MVA / mva
    return MachineSource(bus, cost_per_mwh, mva, mva / 2, z, keys=limits, data=data)


class Machine:
    """In the machine's own d and q axes, as in Sauer and Pai. The first two states are the injected
    current, and the last two the stabiliser's."""

    def __init__(self, data: dict[str, float], frequency_hz: float) -> None:
        self.c, self.omega0 = data, 2 * np.pi * frequency_hz
        self.z, self.size = complex(data["ra"], data["X2"]), 13 if data["KS"] else 11

    def _saturation(self, flux):
        return 1.2 * self.c["S12"] * (np.maximum(flux - 1, 0) / 0.2) ** 2 / flux

    def equilibrium(self, v_bus, i_bus):
        c, behind = self.c, v_bus + self.z * i_bus
        s = self._saturation(np.abs(behind))
        x_q = (c["Xq"] - c["X2"]) / (1 + s * (c["Xq"] - c["Xl"]) / (c["Xd"] - c["Xl"]))
        delta = np.angle(behind + 1j * x_q * i_bus)
        e, i = (1j * x * np.exp(-1j * delta) for x in (behind, i_bus))
        eq1, ed1 = e.imag + (c["Xd1"] - c["X2"]) * i.real, e.real - (c["Xq1"] - c["X2"]) * i.imag
        dampers = eq1 - (c["Xd1"] - c["Xl"]) * i.real, -ed1 - (c["Xq1"] - c["Xl"]) * i.imag
        efd, torque = eq1 + (c["Xd"] - c["Xd1"]) * i.real + s * e.imag, (e * i.conj()).real
        x = i_bus.real, i_bus.imag, delta, 0, eq1, ed1, *dampers, abs(v_bus), torque, torque, 0, 0
        references = {"p_pu": torque, "v_pu": abs(v_bus) + efd / c["KA"]}
        return np.array(np.broadcast_arrays(*x))[: self.size], references

    def derivatives(self, x, v_bus, references):
        c, (_, _, delta, slip, eq1, ed1, psi1d, psi2q, sensed, valve, steam, *pss) = self.c, x
        axes, current = -1j * np.exp(1j * delta), x[0] + 1j * x[1]
        i, xd, xq = current / axes, c["Xd1"] - c["Xl"], c["Xq1"] - c["Xl"]
        kd, kq = (c["Xd1"] - c["X2"]) / xd, (c["Xq1"] - c["X2"]) / xq

        def inner(eq1, ed1, psi1d, psi2q):
            return (1 - kq) * ed1 - kq * psi2q + 1j * ((1 - kd) * eq1 + kd * psi1d)

        e, vs, stabiliser = inner(eq1, ed1, psi1d, psi2q), 0, []
        if pss:
            washed = slip - pss[0]
            vs = c["KS"] * (pss[1] + c["lead"] / c["lag"] * (washed - pss[1]))
            stabiliser = [washed / WASHOUT_S, (washed - pss[1]) / c["lag"]]
        s, efd = self._saturation(np.abs(e)), c["KA"] * (references["v_pu"] - sensed + vs)
        d_drop, q_drop = eq1 - psi1d - xd * i.real, -ed1 - psi2q - xq * i.imag
        field_current = eq1 + (c["Xd"] - c["Xd1"]) * (i.real + kd / xd * d_drop) + s * e.imag
        q_current = ed1 - (c["Xq"] - c["Xq1"]) * (i.imag + kq / xq * q_drop)
        q_current = q_current + s * e.real * (c["Xq"] - c["Xl"]) / (c["Xd"] - c["Xl"])
        fluxes = [(efd - field_current) / c["Td1"], -q_current / c["Tq1"]]
        fluxes += [d_drop / c["Td2"], q_drop / c["Tq2"]]
        induced = inner(*fluxes) / (1j * self.omega0) if c.get("dynamic") else 0
        stator = self.omega0 / c["X2"] * ((e + induced) * axes - v_bus - self.z * current)
        torque = steam + c["T2"] / c["T3"] * (valve - steam) - (e * i.conj()).real
        rates = [
            stator.real,
            stator.imag,
            self.omega0 * slip,
            (torque - c["D"] * slip) / 2 / c["H"],
        ]
        rates += [*fluxes, (np.abs(v_bus) - sensed) / REGULATOR_LAG_S]
        rates += [(references["p_pu"] - slip / c["R"] - valve) / c["T1"], (valve - steam) / c["T3"]]
        return np.array(np.broadcast_arrays(*rates, *stabiliser))
