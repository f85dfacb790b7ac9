"""Islands of converters, and grids with machines: their draws, and their judge.

Their loads are impedances at their actual voltages, so only a true power flow has modes. The judge
therefore walks through power flows, from one edge of the regions to another.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import wraps
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag
from scipy.optimize import least_squares, root

import srgopt
from benchmarks.soundness import flow, judge, studies
from benchmarks.soundness.draws import log_uniform, network, sized
from benchmarks.soundness.files import write_scenario
from benchmarks.soundness.machines import MachineSource, machine
from benchmarks.soundness.model import MIN_R_OVER_X, Model, linearised, series_elements, shunts
from benchmarks.soundness.search import Region, holds_state
from benchmarks.soundness.systems import BASE_MVA, Plant, System

HALVINGS = 7
"""Of the way to an edge of the regions."""
POINTS_PER_WALK = 8
"""A point at an edge takes as long as these many of the other kinds' do."""
STARTS, WELL_INSIDE_PU = 4, 5e-4
"""Of the search for a first power flow in regions that come with no dispatch."""


def _lossy(system: System, rng: Generator) -> System:
    """With no resistance left for srgopt to add, and perhaps an outage or a forecast error."""
    lines = (
        replace(x, z=complex(max(x.z.real, MIN_R_OVER_X * x.z.imag), x.z.imag))
        for x in system.lines
    )
    buses = (replace(x, shunt=complex(x.shunt.real, abs(x.shunt.imag))) for x in system.buses)
    tables = {"uncertainty": {"load": rng.uniform(0, 0.05), "shortfall": rng.uniform(0, 0.1)}}
    return replace(
        system,
        buses=tuple(buses),
        lines=tuple(lines),
        infinite_bus=None,
        stability=system.stability | {"angles": "auto"},
        outages=(0,) if rng.random() < 0.3 else (),
        tables=tables if rng.random() < 0.3 else {},
    )


def _loaded(system: System, load_mw: float, rng: Generator) -> System:
    """With this much more load at bus 1, to which the cheap plants export."""
    first, *others = system.buses
    load = first.load + load_mw / BASE_MVA * complex(1, rng.uniform(0.05, 0.25))
    return replace(system, buses=(replace(first, load=load), *others))


def island(rng: Generator) -> System:
    """A dear grid-forming plant takes the place of the slack."""
    system = network(rng, forming=0.35)
    system = _lossy(sized(replace(system, sources=system.sources[:1]), rng, 1.4), rng)
    cheap_mw = sum(plant.rating_mva for plant in system.plants)
    system = _loaded(system, cheap_mw * rng.uniform(0.7, 1.1), rng)
    mva = BASE_MVA * sum(bus.load.real for bus in system.buses) * rng.uniform(1.2, 2)
    control = {"inertia_s": rng.uniform(1, 5), "damping": log_uniform(rng, 20, 120)}
    former = Plant("former", 1, "gfm", mva, 80.0, control)
    if rng.random() < 0.5:
        # The judge gives lossless lines a plain resistor, which srgopt washes out near 0 Hz.
        lines = (replace(x, z=1j * x.z.imag) if k % 2 else x for k, x in enumerate(system.lines))
        system = replace(system, lines=tuple(lines))
    return replace(system, plants=(former, *system.plants))


def machines(rng: Generator) -> System:
    """A cheap machine exports to a dear one. Half have a converter, and the dynamic network."""
    dynamic = rng.random() < 0.5
    system = _lossy(network(rng, buses=int(rng.integers(3, 5)), plants=1, plain=True), rng)
    mva = rng.uniform(80, 250)
    system = _loaded(system, mva * rng.uniform(0.9, 1.3), rng)
    units = [machine(rng, 1, 2 * mva + 100, 70.0), machine(rng, len(system.buses), mva, 10.0)]
    plant = replace(system.plants[0], bus=2, rating_mva=mva * rng.uniform(0.2, 0.8))
    rule = {"min_decay_per_s": 0.01, "min_damping_ratio": rng.uniform(0.02, 0.1)}
    tables = {"network": {"dynamics": "grid.dyr"}}
    tables["dynamics"] = {"network_model": "dynamic" if dynamic else "phasor"}
    return replace(
        system,
        sources=tuple(replace(x, data=x.data | {"dynamic": dynamic}) for x in units),
        plants=(plant,) * dynamic,
        file_format="raw",
        stability=system.stability | rule,
        tables=system.tables | tables,
    )


def plain(system: System, folder: Path, rng: Generator) -> studies.Outcome:
    """The plain OPF, whose reported states and modes are judged."""
    return studies.outcome(system, srgopt.plan(write_scenario(system, folder), "none"), folder)


def with_records(study: studies.Study) -> studies.Study:
    """The study, with the `.dyr` file beside its scenario."""

    @wraps(study)
    def run(system: System, folder: Path, rng: Generator) -> studies.Outcome:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "grid.dyr").write_text("".join(unit.records() for unit in system.sources))
        return study(system, folder, rng)

    return run


class _Grid:
    """One network with its ports, each on a bus. The first port is at bus 1."""

    def __init__(self, system: System) -> None:
        self.system = system
        self.units = [x for x in system.sources if isinstance(x, MachineSource)]
        self.ports: list[Any] = [*self.units, *system.plants]
        self.rows = np.array([port.bus - 1 for port in self.ports])
        self.ratings = np.array([port.rating_mva / BASE_MVA for port in self.ports])
        self.at = np.eye(len(system.buses))[:, self.rows]
        self.loads = np.array([bus.load for bus in system.buses], dtype=complex)
        incidence, z, capacitor_x = series_elements(system)
        self.y = incidence.conj().T @ np.linalg.solve(z - 1j * np.diag(capacitor_x), incidence)
        for bus, y in shunts(system):
            self.y[bus - 1, bus - 1] += y

    def needed(self, v: np.ndarray) -> np.ndarray:
        return v * (self.y @ v).conj() + self.loads

    def powers(self, state: flow.State) -> np.ndarray:
        """Of each port. A machine is alone at its bus."""
        count, v = len(self.units), state.voltages
        plants = abs(v[self.rows[count:]]) * state.currents.conj() * self.ratings[count:]
        return np.append(self.needed(v)[self.rows[:count]], plants)

    def coordinates(self, v: np.ndarray, powers: np.ndarray) -> np.ndarray:
        own = v[self.rows]
        i = powers.conj() / abs(own) / self.ratings
        return np.column_stack([i.real, i.imag, abs(own), np.degrees(np.angle(own))])

    def solved(self, given: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The power flow for bus 1's voltage, which is given first, and the other ports' powers."""
        powers = np.append(0, given[1:])

        def errors(x: np.ndarray) -> np.ndarray:
            now = np.append(given[0], v[1:] + (x - 1).view(complex))
            return (self.needed(now) - self.at @ powers)[1:].view(float)

        found = root(errors, np.ones(2 * len(v) - 2), tol=1e-12)
        if not np.abs(found.fun).max() < flow.SOLVED_PU:
            return None
        v = np.append(given[0], v[1:] + (found.x - 1).view(complex))
        powers[0] = (self.needed(v) - self.at @ powers)[0]
        return v, powers

    def modes(self, v: np.ndarray, powers: np.ndarray) -> tuple[np.ndarray, float]:
        """All but the free angle, which is the nearest to 0, and their excess over the boundary."""
        actual = self.system.with_loads((abs(v) ** -2).tolist())
        model = Model(replace(actual, sources=(), plants=tuple(self.ports)))
        point = self.coordinates(v, powers)[None]
        phasor = self.system.tables.get("dynamics", {}).get("network_model") == "phasor"
        values = self._on_phasors(model, v, point) if phasor else model.eigenvalues(point)[0]
        values = np.delete(values, np.abs(values).argmin())
        model.eigenvalues = lambda _: values[None]
        return values, float(model.excess(point)[0])

    def _on_phasors(self, model: Model, v: np.ndarray, point: np.ndarray) -> np.ndarray:
        """For machines alone, whose first two states are then algebraic."""
        z = self.at.T @ np.linalg.solve(self.y + np.diag(self.loads.conj() / abs(v) ** 2), self.at)
        z = z * self.ratings
        z = np.kron(z.real, np.eye(2)) + np.kron(z.imag, [[0, -1], [1, 0]])
        slopes = [linearised(own, point[:, k])[0] for k, own in enumerate(model.equations)]
        a = block_diag(*(each[:, :-2] for each in slopes))
        stator = np.concatenate([np.arange(len(each)) < 2 for each in slopes])
        a[:, stator] += block_diag(*(each[:, -2:] for each in slopes)) @ z
        fast, slow = a[stator], a[~stator]
        currents = np.linalg.solve(fast[:, stator], fast[:, ~stator])
        return np.linalg.eigvals(slow[:, ~stator] - slow[:, stator] @ currents)

    def settled(self, before: System, state: flow.State, held: np.ndarray) -> flow.State | None:
        """The state with these references held. In an island the frequency is one more unknown."""
        if self.units:
            return flow.moved(before, state, self.system, held)
        controls = [plant.whole_control for plant in self.system.plants]
        droops = np.array([c.get("damping", c.get("frequency_gain", 0)) for c in controls])
        start, size = np.append(state.voltages, state.currents), len(state.voltages)

        def unpacked(x: np.ndarray) -> flow.State:
            values = start + (x[:-1] - 1).view(complex)
            return flow.State(values[:size], values[size:], state.generation)

        def errors(x: np.ndarray) -> np.ndarray:
            now = unpacked(x)
            balance = self.needed(now.voltages) - self.at @ self.powers(now)
            missed = flow.references(self.system, now) + droops * (x[-1] - 1) - held
            turn = np.angle(now.voltages[0] / state.voltages[0])
            return np.append(np.append(balance, missed).view(float), turn)

        found = root(errors, np.ones(2 * len(start) + 1), tol=1e-12, options={"factor": 0.1})
        return unpacked(found.x) if np.abs(found.fun).max() < flow.SOLVED_PU else None

    def regions(self, certificate: dict[str, Any]) -> list[Region]:
        return [Region.read(certificate["regions"][port.name]) for port in self.ports]


def _walk(
    verdict: judge.Verdict,
    label: str,
    grid: _Grid,
    regions: list[Region],
    start: tuple[np.ndarray, np.ndarray],
    rng: Generator,
    steps: int,
) -> None:
    """From a power flow in the regions, go to an edge, and on from there or from the worst one."""
    spans = np.array([np.ptp(np.vstack(each.polygons), axis=0) for each in regions])
    spans = spans * grid.ratings[:, None]
    spans[0] = np.ptp(regions[0].vm_pu), 0
    (v, powers), worst = start, (-np.inf, start, start)
    for _ in range(steps):
        given = np.append(v[0], powers[1:])
        way = (spans * rng.normal(size=spans.shape) * (rng.random(spans.shape) < 0.7)) @ [1, 1j]
        low, high, inner, edge = 0.0, 2.0, (v, powers), None
        for _ in range(HALVINGS):
            found = grid.solved(given + (low + high) / 2 * way, v)
            if found and holds_state(regions, grid.coordinates(*found)):
                low, inner, edge = (low + high) / 2, edge or inner, found
            else:
                high = (low + high) / 2
        if edge:
            verdict.points += 1
            worst = max(worst, (grid.modes(*edge)[1], edge, inner), key=lambda each: each[0])
        v, powers = (inner, worst[2], start)[rng.choice(3, p=(0.45, 0.45, 0.1))]
    if np.isfinite(worst[0]):
        judge.record(verdict, f"{label}: in the regions", worst[0], grid.coordinates(*worst[1]))


def _drawn_start(
    grid: _Grid, regions: list[Region], rng: Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """A power flow in the regions, from a drawn point by least squares on how far it is out."""
    flat = np.ones(len(grid.loads), dtype=complex)

    def flow_at(x: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        return grid.solved(np.append(x[0], x[1:].view(complex) * grid.ratings[1:]), flat)

    def outside(x: np.ndarray) -> np.ndarray:
        found = flow_at(x[:-1])
        point = grid.coordinates(*found) if found else np.full((len(regions), 4), 100.0)
        misses = []
        for region, (*current, vm, va) in zip(regions, point, strict=True):
            corners = region.polygons[0]
            edges, offsets = np.roll(corners, -1, axis=0) - corners, current - corners
            right = edges[:, 1] * offsets[:, 0] - edges[:, 0] * offsets[:, 1]
            bands = [region.vm_pu, np.radians(region.va_degree or (-360, 360))]
            beyond = (np.array([[vm], [np.radians(va) + x[-1]]]) - bands) * [-1, 1]
            misses += [*(right / np.hypot(*edges.T)), *beyond.ravel()]
        return np.maximum(np.array(misses) + WELL_INSIDE_PU, 0)

    for _ in range(STARTS):
        rows = np.vstack([region.draw(rng, 1, corners=False) for region in regions])
        powers = rows[1:, :2] * rows[1:, 2:3] * [1, -1]
        start = np.concatenate([rows[0, 2:3], powers.ravel(), np.radians(rows[0, 3:])])
        found = flow_at(least_squares(outside, start, diff_step=1e-5, max_nfev=30).x[:-1])
        if found and holds_state(regions, grid.coordinates(*found)):
            return found
    return None


def _errors(
    system: System, period: dict[str, Any], rng: Generator
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """No error, and then those of the period's tolerance: the loads' scales and the shortfalls."""
    box, buses = period.get("tolerance") or {}, len(system.buses)
    yield "", np.ones(buses), np.zeros(len(system.plants))
    following = np.array([plant.model == "gfl" for plant in system.plants])
    for shares in judge.drawn_errors(rng, buses + len(following)) if any(box.values()) else ():
        scales = 1 + box["load"] * (2 * shares[:buses] - 1)
        short = box["shortfall"] * shares[buses:] * following
        yield f", loads times {scales.round(4)}, short by {short.round(4)}", scales, short


def judge_flows(
    system: System, result: dict[str, Any], rng: Generator, points: int
) -> judge.Verdict:
    """Judge the reported states, those that errors lead to, and power flows in the regions."""
    verdict, networks = judge.Verdict(), {"intact": system}
    networks |= {f"line {k + 1}": system.without_line(k) for k in system.outages}
    steps = max(points // POINTS_PER_WALK // len(networks), 1)
    for name, own in networks.items() if result.get("certified") and "regions" in result else ():
        regions = _Grid(own).regions(result)
        if start := _drawn_start(_Grid(own), regions, rng):
            _walk(verdict, name, _Grid(own), regions, start, rng, steps)
    for period in result.get("periods", ()):
        intact = flow.reported(system, period)
        held, reported = flow.references(system, intact), {x["name"]: x for x in period["outages"]}
        reported["intact"] = period["rightmost_mode"]
        places = [period["certificate"], *period["covering"]] if period["certified"] else []
        covering = [_Grid(system).regions(result["certificates"][k]) for k in places]
        for (error, scales, short), name in product(_errors(system, period, rng), networks):
            grid, label = _Grid(networks[name].with_loads(scales.tolist())), name + error
            state = grid.settled(system, intact, held - short * held.real)
            if state is None:
                verdict.false += [f"{label}: there is no power flow"] * bool(covering)
                continue
            here = state.voltages, grid.powers(state)
            (values, excess), point = grid.modes(*here), grid.coordinates(*here)
            said = None if error else (reported[name] or {}).get("real_per_s")
            allowed = judge.MODE_ERROR_PER_S + judge.MODE_ERROR_SHARE * abs(values.real.max())
            if said is not None and abs(said - values.real.max()) > allowed:
                text = f"{label}: a mode at {values.real.max():.5g} 1/s is given as {said:.5g}"
                verdict.wrong.append(text)
            holding = [regions for regions in covering if holds_state(regions, point)]
            if covering:
                judge.record(verdict, f"{label}: at the state", excess, point)
            if covering and not holding:
                verdict.false.append(f"{label}: {point.round(6).tolist()} is outside the regions")
            elif holding and not error:
                _walk(verdict, label, grid, holding[0], here, rng, steps)
    return verdict
