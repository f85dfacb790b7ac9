"""Random networks and fleets, small enough for many eigenvalues, and sized so stability binds."""

import cmath
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks.soundness.model import Model
from benchmarks.soundness.systems import DEFAULT_CONTROL, Bus, Line, Plant, Source, System

DECAYS_PER_S = (0.0, 0.2, 0.5, 0.5, 1.0, 2.0)
GROWTH, MOST_GROWTHS = 1.2, 14
"""Grid-following plants grow by this factor, from a strong grid to one too weak for any flow."""


def network(
    rng: Generator,
    *,
    buses: int | None = None,
    plants: int | None = None,
    forming: float = 0.3,
    plain: bool = False,
) -> System:
    """A meshed network with a built-in fleet, of which about the share `forming` is `gfm`.

    Its first line has a parallel circuit, which is its last. A third have capacitor banks and
    nearly lossless lines. Unless it is `plain`, it may have taps, shifts and a series capacitor.
    """
    size, resonant = buses or int(rng.choice([2, 3, 3, 4])), rng.random() < 0.33
    band = (0.94, 1.06) if rng.random() < 0.7 else (0.9, 1.1)
    pairs = [(int(rng.integers(1, k)), k) for k in range(2, size + 1)]
    if size > 2 and rng.random() < 0.5:
        pairs.append(tuple(int(k) for k in 1 + rng.choice(size, 2, replace=False)))
    lines = [_line(rng, *pair, resonant, plain) for pair in (*pairs, pairs[0])]
    rows = [_bus(rng, band, resonant) for _ in range(size)]
    if not plain and size > 2 and rng.random() < 0.3:
        capacitor_x = rng.uniform(0.2, 0.6) * lines[1].z.imag
        lines[1] = replace(lines[1], charging=0.0, capacitor_x=capacitor_x)
        # With no path to ground behind it, the capacitor would trap charge.
        rows[2] = replace(rows[2], load=rows[2].load or 0.1 + 0.02j)
    sources = [Source(1, rng.uniform(60, 90), rng.uniform(200, 600), 400.0)]
    if size > 2 and rng.random() < 0.3:
        sources.append(Source(2, rng.uniform(40, 70), rng.uniform(30, 80), 50.0))
    sites = rng.permutation(np.arange(len(sources), size) + 1)
    sites = np.resize(sites, plants or rng.choice([1, 2, 2]))
    return System(
        tuple(rows),
        tuple(lines),
        tuple(sources),
        tuple(
            _plant(rng, k, int(bus), "gfm" if k > 1 and rng.random() < 2 * forming else "gfl")
            for k, bus in enumerate(sites, 1)
        ),
        frequency_hz=float(rng.choice([50, 60])),
        infinite_bus=1 if rng.random() < 0.6 else None,
        stability={
            "min_decay_per_s": float(rng.choice(DECAYS_PER_S)),
            "angles": "all" if rng.random() < 0.3 else "auto",
        },
    )


def _bus(rng: Generator, band: tuple[float, float], resonant: bool) -> Bus:
    load, shunt = 0j, 0j
    if rng.random() < (0.35 if resonant else 0.65):
        load = rng.uniform(0.05, 0.3) * complex(1, rng.uniform(-0.15, 0.4))
    if resonant and rng.random() < 0.5:
        shunt = complex(0, rng.uniform(0.04, 0.15))
    elif rng.random() < 0.2:
        shunt = complex(rng.uniform(0, 0.01), rng.uniform(-0.08, 0.1))
    return Bus(load, shunt, band)


def _line(rng: Generator, start: int, end: int, resonant: bool, plain: bool) -> Line:
    r_over_x = rng.uniform(0, 0.03) if resonant else rng.uniform(0.05, 0.35)
    z = rng.uniform(0.1, 0.45) * complex(r_over_x, 1)
    if not plain and rng.random() < 0.2:
        return Line(start, end, z, tap=cmath.rect(rng.uniform(0.97, 1.03), rng.normal(0, 0.03)))
    return Line(start, end, z, charging=rng.uniform(0, 0.05) if rng.random() < 0.5 else 0.0)


def _plant(rng: Generator, number: int, bus: int, model: str) -> Plant:
    ranges = {"current_kp": (0.25, 0.5), "current_ki": (6, 14)}
    if model == "gfl":
        ranges |= {"pll_hz": (3, 40), "power_kp": (0.3, 0.7), "power_ki": (20, 50)}
        ranges |= {"reactive_kp": (0.3, 0.7), "reactive_ki": (20, 50)}
    else:
        ranges |= {"inertia_s": (1, 5), "damping": (40, 120)}
        ranges |= {"voltage_kp": (1.5, 3), "voltage_ki": (6, 14)}
    control = {key: rng.uniform(*bounds) for key, bounds in ranges.items()}
    return Plant(f"{model}{number}", bus, model, rng.uniform(20, 40), rng.uniform(2, 40), control)


def bare(system: System, charging: float = 0.0) -> System:
    """With no loads and shunts, and this charging on each line, so nothing damps a fast mode."""
    lines = (replace(x, charging=charging, capacitor_x=0.0) for x in system.lines)
    buses = (Bus(vm_pu=bus.vm_pu) for bus in system.buses)
    return replace(system, buses=tuple(buses), lines=tuple(lines))


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def retuned(plant: Plant, rng: Generator, factor: float) -> Plant:
    """With every gain and filter up to `factor` times larger or smaller."""
    control = {
        key: plant.whole_control[key] * factor ** rng.triangular(-1, 0, 1)
        for key in DEFAULT_CONTROL[plant.model]
    }
    return replace(plant, control=plant.control | control)


def first_plant(system: System, control: dict[str, Any], **changes: Any) -> System:
    """With these changes to the first plant, which is grid-following, and to its control."""
    first, *others = system.plants
    first = replace(first, control=first.control | control, **changes)
    return replace(system, plants=(first, *others))


def sized(system: System, rng: Generator, share: float = 1.0) -> System:
    """With the plants just large enough to lose stability at a drawn current, times `share`."""
    limit = rng.uniform(0.45, 0.95)
    probe = np.tile([limit, 0.0, 1.0, 0.0], (1, len(system.plants), 1))
    for _ in range(MOST_GROWTHS):
        if Model(_weakest(system)).excess(probe)[0] > 0:
            break
        system = _grown(system, GROWTH)
    return replace(_grown(system, share / GROWTH**0.5), limit_pu=limit)


def with_pocket(system: System, key: str, most: float) -> System:
    """With the first plant's `key` raised, up to `most`, until its narrow feature is unstable.

    A feature that is only just unstable has the narrowest pocket, and is the easiest to miss.
    """
    axis, centre, _ = system.plants[0].equations(system.frequency_hz).narrow_features()[-1]
    probe = np.tile([0.7 * system.limit_pu, 0.0, 1.0, 0.0], (1, len(system.plants), 1))
    probe[0, 0, axis] = centre
    while (value := system.plants[0].control[key] * GROWTH) < most:
        if Model(_weakest(system)).excess(probe)[0] > 0:
            break
        system = first_plant(system, {key: value})
    return system


def _weakest(system: System) -> System:
    if sources := [lost for lost in system.plant_outages if isinstance(lost, int)]:
        return system.without_plant(sources[0])
    return system.without_line(system.outages[0]) if system.outages else system


def _grown(system: System, factor: float) -> System:
    """Grid-forming plants strengthen the grid, so they grow far less."""
    plants = (
        replace(p, rating_mva=p.rating_mva * (factor if p.model == "gfl" else factor**0.25))
        for p in system.plants
    )
    return replace(system, plants=tuple(plants))
