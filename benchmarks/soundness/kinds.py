"""The table of the kinds of system. A feature of srgopt enters the campaign by one entry here."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from numpy.random import Generator

from benchmarks.soundness import free_islands, studies
from benchmarks.soundness.draws import (
    bare,
    first_plant,
    log_uniform,
    network,
    retuned,
    sized,
    with_pocket,
)
from benchmarks.soundness.files import PLACEHOLDER
from benchmarks.soundness.judge import Verdict, judge
from benchmarks.soundness.large_routes import as_if_large
from benchmarks.soundness.studies import Study, certify, check, correct, plan
from benchmarks.soundness.systems import TIE_Z, Bus, Line, Source, System, ThreeWinding

L_FILTER = {"filter_c": 0, "transformer_l": 0, "transformer_r": 0}


@dataclass(frozen=True)
class Kind:
    draw: Callable[[Generator], System]
    studies: tuple[Study, ...] = (plan, certify, check, correct, plan, check)
    """Seeds take these in turn. An envelope takes about three times as long as the others."""
    systems: int = 40
    """How many a whole campaign draws. Kinds that take long have fewer."""
    judge: Callable[[System, dict[str, Any], Generator, int], Verdict] = judge
    cpu_limit_s: float = 10.0
    """A study that takes longer is stopped, and counts as uncertified."""


def fleet(rng: Generator) -> System:
    system = network(rng, buses=int(rng.integers(3, 7)), plants=int(rng.integers(2, 4)))
    return sized(system, rng)


def wild_gains(rng: Generator) -> System:
    system = network(rng)
    return sized(replace(system, plants=tuple(retuned(p, rng, 3) for p in system.plants)), rng)


def _l_filter(rng: Generator) -> dict[str, Any]:
    control = {"filter_l": rng.uniform(0.08, 0.2), "current_kp": rng.uniform(0.4, 1.2)}
    gains = {key: log_uniform(rng, 0.05, 0.6) for key in ("power_kp", "reactive_kp")}
    return L_FILTER | control | gains


def l_filter(rng: Generator) -> System:
    return sized(first_plant(network(rng), _l_filter(rng)), rng)


def zero_lag(rng: Generator) -> System:
    """With an L filter and a bare bus, a mode can pass through infinity as the current rises."""
    system, control = network(rng, plants=1 + (rng.random() < 0.25)), {"feedforward_s": 0}
    if rng.random() < 0.4:
        control |= {"feedforward_gain": float(rng.choice([0.5, 1.0]))}
        control |= _l_filter(rng) if rng.random() < 0.5 else {}
        return sized(first_plant(system, control), rng)
    system = first_plant(bare(system), _l_filter(rng) | control | {"current_kp": rng.uniform(1, 2)})
    gain = rng.uniform(0.4, 0.8)
    return sized(first_plant(system, {"power_kp": gain, "reactive_kp": gain}), rng, 1.2)


def _custom(rng: Generator, control: dict[str, Any], **keys: Any) -> System:
    """Half have an L filter. The size is set before the feature that may unsettle it is added."""
    system = network(rng, plants=1 + (rng.random() < 0.25))
    system = first_plant(system, _l_filter(rng) if rng.random() < 0.5 else {})
    system = sized(replace(system, **keys), rng, rng.uniform(0.5, 0.9))
    return first_plant(system, control, given_as="custom")


def _volt_var(rng: Generator, shapes: list[str], **keys: Any) -> System:
    """Some have the plant's voltage limits near the curve, so that a dispatch must meet it."""
    width = log_uniform(rng, 0.001, 0.02)
    control = {"curve": str(rng.choice(shapes)), "curve_vm": rng.uniform(0.97, 1.05)}
    control |= {"curve_q": 5 * width, "curve_width": width, "sensor_s": rng.uniform(0.005, 0.03)}
    system = with_pocket(_custom(rng, control, **keys), "curve_q", 0.4)
    if keys or rng.random() < 0.65:
        return system
    band = control["curve_vm"] + (3 * width + rng.uniform(0.005, 0.02, 2)) * [-1, 1]
    buses, place = list(system.buses), system.plants[0].bus - 1
    buses[place] = replace(buses[place], vm_pu=tuple(band.tolist()))
    return replace(system, buses=tuple(buses))


def steep_curve(rng: Generator) -> System:
    return _volt_var(rng, ["tanh", "tanh", "erf", "table"])


def deadband(rng: Generator) -> System:
    return _volt_var(rng, ["deadband", "smooth deadband"])


def gain_schedule(rng: Generator) -> System:
    control = {"schedule_gain": 0.5, "schedule_i_d": rng.uniform(0.3, 0.8)}
    control |= {"schedule_width": log_uniform(rng, 0.003, 0.06)}
    return with_pocket(_custom(rng, control), "schedule_gain", 20)


def delay(rng: Generator) -> System:
    return _custom(rng, {"delay_s": log_uniform(rng, 20e-6, 250e-6)})


def notch(rng: Generator) -> System:
    control = {"notch_hz": log_uniform(rng, 12, 120), "notch_depth": rng.uniform(0.3, 1)}
    return _custom(rng, control | {"notch_damping": log_uniform(rng, 0.02, 0.4)})


def dc_link(rng: Generator) -> System:
    return _custom(rng, _dc_link(rng))


def _dc_link(rng: Generator) -> dict[str, Any]:
    return {"dc_link_s": rng.uniform(0.02, 0.08), "dc_kp": rng.uniform(1.5, 4)}


def optional_parts(rng: Generator) -> System:
    """Built-in plants with two parts added or taken out. Half must ride through an outage."""
    system, plants = network(rng, forming=0.4), []
    for plant in system.plants:
        parts = [{"delay_s": log_uniform(rng, 20e-6, 150e-6)}, _dc_link(rng), {"current_ki": 0}]
        if plant.model == "gfl":
            parts += [{"volt_var_gain": rng.uniform(1, 10)}, {"reactive_ki": 0}, {"power_ki": 0}]
            if rng.random() < 0.5:  # The droop and the DC link would both set the power.
                parts[1] = {"frequency_gain": rng.uniform(5, 25)}
        else:
            parts += [{"reactive_droop": rng.uniform(0.01, 0.1)}, {"inertia_s": 0}]
            parts += [{"virtual_l": rng.uniform(0, 0.2), "virtual_r": rng.uniform(0, 0.05)}]
        one, other = rng.choice(parts, 2, replace=False)
        plants.append(replace(plant, control=plant.control | one | other))
    return sized(replace(system, plants=tuple(plants), outages=(0,)[: rng.integers(2)]), rng)


def scans(rng: Generator) -> System:
    """Some have a delay that ends their passivity, and a grid that resonates above their band."""
    system, control = network(rng, buses=int(rng.integers(2, 4)), plants=1), {}
    if rng.random() < 0.3:
        system = first_plant(system, _l_filter(rng) | {"power_kp": 0.1, "reactive_kp": 0.1})
        system = bare(sized(bare(system), rng, 0.7), log_uniform(rng, 4e-4, 2e-3))
        control = {"delay_s": rng.uniform(40e-6, 180e-6)}
    else:
        system = sized(system, rng)
    top, step = system.limit_pu * rng.uniform(0.6, 1.05), rng.uniform(0.04, 0.08)
    points = product((top - 2 * step, top - step, top), (-step, step), (0.98, 1.03))
    return first_plant(system, control, given_as="scan", scanned_at=tuple(points))


def noisy_scans(rng: Generator) -> System:
    return first_plant(scans(rng), {}, scan_noise=log_uniform(rng, 0.003, 0.03))


def outages(rng: Generator) -> System:
    system = network(rng)
    return sized(replace(system, outages=(0, len(system.lines) - 1)[: rng.integers(1, 3)]), rng)


def plant_outages(rng: Generator) -> System:
    """The loss of a generator or of the second plant. Either may be what steadies the first."""
    system = network(rng, buses=int(rng.integers(3, 5)), plants=2, forming=0.35)
    shares = [{"participation": rng.uniform(0.1, 1)} for _ in range(2)]
    shares = shares if rng.random() < 0.5 else [{}, {}]
    second = Source(2, rng.uniform(40, 70), rng.uniform(60, 120), 80.0, keys=shares[1])
    plants = tuple(replace(plant, bus=max(plant.bus, 3)) for plant in system.plants)
    system = replace(
        system, plants=plants, sources=(replace(system.sources[0], keys=shares[0]), second)
    )
    lost = [(1,), (plants[1].name,), (1, plants[1].name)][rng.integers(3)]
    return sized(replace(system, plant_outages=lost), rng)


def outage_on_curve(rng: Generator) -> System:
    return _volt_var(rng, ["tanh", "smooth deadband", "table"], outages=(0,))


def damping(rng: Generator) -> System:
    """Some grid-forming plants are so poorly damped that their own poles cross the boundary."""
    system = network(rng, forming=0.4)
    plants = tuple(
        replace(p, control=p.control | {"damping": log_uniform(rng, 8, 80)})
        if p.model == "gfm"
        else p
        for p in system.plants
    )
    rule = {"min_damping_ratio": log_uniform(rng, 0.02, 0.25)}
    if rng.random() < 0.3:
        rule["damping_up_to_hz"] = rng.uniform(5, 45)
    system = replace(system, plants=plants, stability=system.stability | rule)
    return sized(replace(system, outages=(0,) if rng.random() < 0.2 else ()), rng)


def choices(rng: Generator) -> System:
    """A plant offers another tuning, and the other plant and a generator may be switched off."""
    system = network(rng, buses=3, plants=2)
    stops = {"can_disconnect": True, "running_cost_per_hour": log_uniform(rng, 10, 1000)}
    second = Source(2, rng.uniform(60, 100), rng.uniform(30, 80), 50.0, keys=stops)
    first, other = (replace(plant, bus=3) for plant in system.plants)
    tuning = {"pll_hz": rng.uniform(2, 8), "power_kp": rng.uniform(0.3, 1.2)}
    option = {"name": "retuned", "cost_per_hour": log_uniform(rng, 1, 300), "control": tuning}
    plants = replace(first, keys={"option": [option]}), replace(other, keys=stops)
    return sized(replace(system, plants=plants, sources=(system.sources[0], second)), rng)


def forecast_error(rng: Generator) -> System:
    """Heavy loads, so that their errors move the states and the network's own damping."""
    system = network(rng)
    system = system.with_loads(rng.uniform(1, 2.5, len(system.buses)).tolist())
    box = {"load": log_uniform(rng, 0.02, 0.2), "shortfall": rng.uniform(0, 0.3)}
    besides = [
        {"outages": (0,)},
        {"stability": system.stability | {"min_damping_ratio": rng.uniform(0.02, 0.06)}},
        {"plants": first_plant(system, {"volt_var_gain": rng.uniform(2, 10)}).plants},
        *[{}] * 3,
    ]
    return sized(replace(system, tables={"uncertainty": box}, **rng.choice(besides)), rng)


def horizon(rng: Generator) -> System:
    system = sized(network(rng), rng)
    keys = {"ramp_mw_per_hour": 0.2 * system.plants[0].rating_mva} if rng.random() < 0.4 else {}
    scales = tuple(rng.uniform(0.3, 1.5, 3).tolist())
    return replace(first_plant(system, {}, keys=keys), load_scales=scales)


def long_horizon(rng: Generator) -> System:
    """Enough unlinked periods to reuse certificates, in clusters of loads that share one check."""
    system = outages(rng) if rng.random() < 0.2 else sized(network(rng), rng)
    levels = rng.uniform(0.2, 1.6) * (1 + rng.uniform(0.05, 0.6) * rng.uniform(-1, 1, (5, 1)))
    apart = rng.choice([-1, 1], (5, 6)) * 10 ** rng.uniform(-4, -1, (5, 6))
    return replace(system, load_scales=tuple((levels * (1 + apart)).ravel().tolist()))


def small_fleet(rng: Generator) -> System:
    return sized(network(rng), rng)


def _imported(rng: Generator, file_format: str) -> System:
    """Sources have their own impedances. Half have a star with a positive, zero or negative leg."""
    system = network(rng, plain=True)
    sources = tuple(
        replace(s, z=complex(rng.uniform(0.03, 0.1), 1) * rng.uniform(0.1, 0.4) * s.bus)
        for s in system.sources
    )
    system = replace(system, sources=sources, infinite_bus=None, file_format=file_format)
    if rng.random() < 0.5:
        return system
    middle = float(rng.choice([0.04, 0.0, -0.01, -0.025]))
    legs = [x * complex(rng.uniform(0.04, 0.06), 1) for x in (0.12, middle, 0.15)]
    size, first = len(system.buses), system.plants[0]
    star = ThreeWinding((first.bus, size + 1, size + 2), tuple(legs))
    added = Bus(), Bus(complex(0.1, 0.03) * int(rng.integers(2)))
    system = replace(system, buses=system.buses + added, transformers=(star,))
    return first_plant(system, {}, bus=size + 1)


def raw(rng: Generator) -> System:
    return sized(_imported(rng, "raw"), rng)


def pandapower(rng: Generator) -> System:
    """The slack may have wide limits. A second source is an `sgen`, which holds no voltage."""
    system = _imported(rng, "pandapower")
    slack, *others = system.sources
    slack = replace(slack, p_max_mw=float(rng.choice([math.inf, 3000.0, PLACEHOLDER])))
    sgens = (Source(s.bus, s.cost_per_mwh, s.p_max_mw, 10.0, holds_voltage=False) for s in others)
    return sized(replace(system, sources=(slack, *sgens)), rng)


def ties_and_dc_lines(rng: Generator) -> System:
    """The first plant stands behind a tie, and a DC line ends beside it."""
    system = network(rng)
    near, far = system.plants[0].bus, len(system.buses) + 1
    sizes = rng.uniform(10, 60), float(rng.choice([0, 30]))
    # As in MATPOWER, an end with a range of Q holds its bus's voltage in the power flow.
    ends = (
        Source(bus, 0.0, *sizes, holds_voltage=sizes[1] > 0, ends_dc_line=True) for bus in (1, near)
    )
    system = replace(
        system,
        buses=(*system.buses, Bus(vm_pu=system.buses[0].vm_pu)),
        lines=(*system.lines, Line(near, far, TIE_Z)),
        sources=(*system.sources, *ends),
    )
    return sized(first_plant(system, {}, bus=far), rng)


def combined(rng: Generator) -> System:
    """One of several other kinds, under two or all three of: errors, a damping rule and outages."""
    draws = zero_lag, plant_outages, choices, ties_and_dc_lines, delay, optional_parts, raw
    system = draws[rng.integers(len(draws))](rng)
    box = {"load": log_uniform(rng, 0.01, 0.08), "shortfall": rng.uniform(0, 0.1)}
    lost = system.plant_outages or tuple(plant.name for plant in system.plants[1:2])
    demands: list[dict[str, Any]] = [
        {"tables": {"uncertainty": box}},
        {"stability": system.stability | {"min_damping_ratio": log_uniform(rng, 0.02, 0.06)}},
        {"outages": (0,), "plant_outages": lost},
    ]
    for k in rng.permutation(3)[: rng.integers(2, 4)]:
        system = replace(system, **demands[k])
    return sized(system, rng, 0.6)


def _any_size(rng: Generator) -> System:
    return rng.choice([fleet, fleet, wild_gains, outages, forecast_error, damping, notch])(rng)


_FREE_STUDIES = plan, free_islands.plain, plan, correct, certify, *[plan] * 3, correct, certify


def _with_pockets(draw: Callable[[Generator], System]) -> Kind:
    """An envelope must find the part of the range beside a pocket, which takes long."""
    return Kind(draw, (plan, certify, check, correct, *[plan, check] * 2), 16, cpu_limit_s=30.0)


KINDS = {
    "fleet": Kind(fleet, systems=24),
    "wild-gains": Kind(
        wild_gains, (plan, studies.certify_uniform, check, correct, plan, certify), systems=30
    ),
    "l-filter": Kind(l_filter, systems=56),
    "zero-lag": Kind(zero_lag, (certify, plan, certify, check, correct), systems=20),
    "steep-curve": _with_pockets(steep_curve),
    "deadband": _with_pockets(deadband),
    "gain-schedule": _with_pockets(gain_schedule),
    "delay": Kind(delay),
    "notch": Kind(notch, systems=56),
    "dc-link": Kind(dc_link, systems=56),
    "optional-parts": Kind(optional_parts, systems=64),
    "scans": Kind(scans, (plan, plan, certify), systems=48),
    "noisy-scans": Kind(noisy_scans, (plan, plan, certify), systems=24),
    "outages": Kind(outages, systems=32),
    "plant-outages": Kind(plant_outages, systems=20),
    "outage-on-curve": Kind(outage_on_curve, (plan, check, correct, check), systems=16),
    "damping": Kind(damping, (plan, certify, check, correct, studies.check_stored)),
    "choices": Kind(choices, (plan, correct), systems=12),
    "forecast-error": Kind(forecast_error, (plan, check, plan, correct, studies.check_stored)),
    "horizon": Kind(horizon, (plan,), systems=24),
    "long-horizon": Kind(
        long_horizon, (plan,), 8, lambda *given: judge(*given[:3], 4 * given[3]), cpu_limit_s=30.0
    ),
    "stored": Kind(
        small_fleet, (studies.check_stored, studies.plan_stored, studies.check_stored), systems=42
    ),
    "island": Kind(free_islands.island, _FREE_STUDIES, 20, free_islands.judge_flows, 30.0),
    "machines": Kind(
        free_islands.machines,
        tuple(map(free_islands.with_records, _FREE_STUDIES)),
        20,
        free_islands.judge_flows,
        30.0,
    ),
    "atlas": Kind(small_fleet, (studies.atlas, studies.plan_in_atlas), systems=10),
    "combined": Kind(combined, (plan, check, correct, certify, studies.check_stored), systems=15),
    "large-routes": Kind(_any_size, tuple(map(as_if_large, (plan, plan, check, certify, correct)))),
    "raw": Kind(raw, systems=48),
    "pandapower": Kind(pandapower, systems=24),
    "ties-and-dc": Kind(ties_and_dc_lines, systems=24),
}
