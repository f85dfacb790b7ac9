"""Small networks and scenarios in memory, for tests."""

from dataclasses import replace

import numpy as np

from srgopt.formats.scenario import scenario_from_dict
from srgopt.system.network import (
    PQ,
    PV,
    REFERENCE,
    Branches,
    Buses,
    Generators,
    Network,
    PolynomialCost,
)

BUS = {
    "number": 0, "load_mw": 0.0, "load_mvar": 0.0, "shunt_mw": 0.0, "shunt_mvar": 0.0,
    "kind": 0, "vm_pu": 1.0, "va_degree": 0.0, "vm_min_pu": 0.9, "vm_max_pu": 1.1,
    "base_kv": 110.0, "area": 1, "zone": 1,
}  # fmt: skip
BRANCH = {
    "from_bus": 0, "to_bus": 0, "r_pu": 0.01, "x_pu": 0.1, "b_pu": 0.0, "rating_mva": np.inf,
    "tap": 1.0, "shift_degree": 0.0, "angle_min_degree": -np.inf, "angle_max_degree": np.inf,
    "in_service": True,
}  # fmt: skip
GENERATOR = {
    "bus": 0, "p_max_mw": 500.0, "cost": 50.0, "p_min_mw": 0.0, "q_min_mvar": -300.0,
    "q_max_mvar": 300.0, "p_mw": 0.0, "q_mvar": 0.0, "vm_pu": 1.0, "in_service": True,
}  # fmt: skip


def _rows(items, defaults):
    """Each item is a dict of fields, or the leading values in the order of `defaults`."""
    rows = []
    for item in items:
        if not isinstance(item, dict):
            item = dict(zip(defaults, item if isinstance(item, tuple) else (item,), strict=False))
        assert set(item) <= set(defaults), f"unknown fields in {item}"
        rows.append(defaults | item)
    return rows


def _columns(rows, defaults):
    keys = [key for key in defaults if key != "cost"]
    return {key: np.array([row[key] for row in rows], dtype=type(defaults[key])) for key in keys}


def make_network(buses=(1, (2, 50, 10)), branches=((1, 2),), generators=(1,), base_mva=100.0):
    """A network from short lists. Each entry is a dict of fields, a tuple or its first value.

    buses: (number, load_mw, load_mvar, shunt_mw, shunt_mvar)
    branches: (from_bus, to_bus, r_pu, x_pu, b_pu, rating_mva, tap, shift_degree)
    generators: (bus, p_max_mw, cost), where cost is a price per MWh, a Cost or None

    Unless a bus gives its `kind`, the first generator's bus (or the first bus) is the reference.
    """
    bus_rows, units = _rows(buses, BUS), _rows(generators, GENERATOR)
    fed = [unit["bus"] for unit in units] or [bus_rows[0]["number"]]
    slack = None if any(row["kind"] == REFERENCE for row in bus_rows) else fed[0]
    for row in bus_rows:
        number = row["number"]
        row["kind"] = row["kind"] or (REFERENCE if number == slack else PV if number in fed else PQ)
    costs = tuple(
        PolynomialCost((0.0, float(cost))) if isinstance(cost, int | float) else cost
        for cost in (unit["cost"] for unit in units)
    )
    return Network(
        source="test.m",
        base_mva=base_mva,
        buses=Buses(**_columns(bus_rows, BUS)),
        branches=Branches(**_columns(_rows(branches, BRANCH), BRANCH)),
        generators=Generators(**_columns(units, GENERATOR), cost=costs),
    )


def make_scenario(case=None, converters=(), *, infinite_bus=None, network=None, **tables):
    """A validated 50 Hz scenario on `case`, by default `make_network()`.

    A converter is a bus number or a dict of its TOML keys: by default a 100 MVA "gfl" at 10 per
    MWh, named c1, c2 and so on. `network` adds keys to [network], and `tables` are the other
    TOML tables, such as `stability={...}` or `generator=[{...}]`.
    """
    plants = [
        {"name": f"c{k}", "model": "gfl", "rating_mva": 100, "cost_per_mwh": 10}
        | (plant if isinstance(plant, dict) else {"bus": plant})
        for k, plant in enumerate(converters, 1)
    ]
    settings = {"frequency_hz": 50} | (
        {} if infinite_bus is None else {"infinite_bus": infinite_bus}
    )
    data = {"network": settings | (network or {}), "converter": plants} | tables
    return scenario_from_dict(data, "test.toml", case=case or make_network())


def random_scenario(
    seed,
    *,
    buses=None,
    converters=None,
    infinite_bus=None,
    gfm_share=0.3,
    series_capacitors=False,
    resonances=False,
    **tables,
):
    """A seeded, connected, meshed network with a mixed fleet. Its plain OPF is usually feasible.

    `buses` (4 to 12), `converters` (1 to 4) and `infinite_bus` (True, or False for machines
    alone) are drawn unless given. `series_capacitors` compensates one line through one more bus.
    `resonances` gives capacitor banks, nearly lossless lines and little load to damp them.
    """
    rng = np.random.default_rng(seed)
    size = buses or int(rng.integers(4, 13))
    numbers = [int(n) for n in rng.choice(np.arange(1, 100), size, replace=False)]
    bus_rows = [_random_bus(rng, number, resonances) for number in numbers]
    pairs = [(numbers[int(rng.integers(k))], numbers[k]) for k in range(1, size)]
    pairs += [rng.choice(numbers, 2, replace=False).tolist() for _ in range(1 + size // 3)]
    branches = [_random_branch(rng, *pair, resonances) for pair in pairs]
    if series_capacitors:
        line, middle = branches[int(rng.integers(len(branches)))], 100
        x_pu = -rng.uniform(0.2, 0.6) * line["x_pu"]
        branches.append({"from_bus": middle, "to_bus": line["to_bus"], "r_pu": 0, "x_pu": x_pu})
        bus_rows.append({"number": middle})
        line["to_bus"] = middle
    count = converters if converters is not None else int(rng.integers(1, min(4, size - 2) + 1))
    sites = np.resize(rng.permutation(numbers[2:] or numbers[1:]), count).tolist()
    fleet = [_random_converter(rng, k, bus, gfm_share) for k, bus in enumerate(sites, 1)]
    units = [(numbers[0], 600.0, rng.uniform(60, 90))]
    if rng.random() < 0.6:
        cost = PolynomialCost((0.0, rng.uniform(40, 70), rng.uniform(0, 0.05)))
        units.append({"bus": numbers[1], "p_max_mw": rng.uniform(60, 150), "cost": cost})
        units[-1] |= {"q_min_mvar": -80, "q_max_mvar": 80}
    stiff = rng.random() < 0.6 if infinite_bus is None else infinite_bus
    case = make_network(bus_rows, branches, units)
    scenario = make_scenario(case, fleet, infinite_bus=numbers[0] if stiff else None, **tables)
    return replace(scenario, name=f"random-{seed}")


def _random_bus(rng, number, resonances):
    load = rng.uniform(5, 35) if rng.random() < (0.4 if resonances else 0.75) else 0.0
    bus = {"number": number, "load_mw": load, "load_mvar": load * rng.uniform(-0.15, 0.4)}
    if resonances and rng.random() < 0.5:
        bus["shunt_mvar"] = rng.uniform(5, 20)
    elif rng.random() < 0.25:
        bus |= {"shunt_mvar": rng.uniform(-8, 12), "shunt_mw": rng.uniform(0, 1)}
    return bus


def _random_branch(rng, from_bus, to_bus, resonances):
    x_pu = rng.uniform(0.05, 0.3)
    r_pu = x_pu * (rng.uniform(0, 0.03) if resonances else rng.uniform(0.05, 0.35))
    branch = {"from_bus": from_bus, "to_bus": to_bus, "r_pu": r_pu, "x_pu": x_pu}
    if rng.random() < 0.25:
        shift = rng.uniform(-4, 4) if rng.random() < 0.5 else 0.0
        return branch | {"tap": rng.uniform(0.96, 1.04), "shift_degree": shift}
    return branch | {"b_pu": rng.uniform(0, 0.05)}


def _random_converter(rng, index, bus, gfm_share):
    model = "gfm" if rng.random() < gfm_share else "gfl"
    ranges = {"current_kp": (0.25, 0.5), "current_ki": (6, 14)}
    if model == "gfl":
        ranges |= {"pll_hz": (3, 50), "power_kp": (0.3, 0.7), "power_ki": (20, 50)}
        ranges |= {"reactive_kp": (0.3, 0.7), "reactive_ki": (20, 50)}
    else:
        ranges |= {"inertia_s": (1, 5), "damping": (40, 120)}
        ranges |= {"voltage_kp": (1.5, 3), "voltage_ki": (6, 14)}
    return {
        "name": f"{model}{index}",
        "bus": bus,
        "model": model,
        "rating_mva": float(rng.uniform(40, 140)),
        "cost_per_mwh": float(rng.uniform(2, 40)),
        "control": {key: float(rng.uniform(*bounds)) for key, bounds in ranges.items()},
    }
