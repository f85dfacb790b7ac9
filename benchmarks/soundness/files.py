"""Writes a drawn system as the files that a user would bring."""

import cmath
import math
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from benchmarks.soundness import equations
from benchmarks.soundness.model import linearised
from benchmarks.soundness.systems import BASE_MVA, TIE_Z, Plant, Source, System

BASE_KV = 100.0
BASE_OHM = BASE_KV**2 / BASE_MVA
BUYS_MW = 2000
"""The slack can take more than any fleet exports."""
PLACEHOLDER = 9999
SCAN_HZ = np.geomspace(0.3, 2500, 60)
RAW_SECTIONS_AFTER_TRANSFORMERS = 12


def write_scenario(system: System, folder: Path) -> Path:
    """Write the scenario and all that it names into `folder`, and return its path."""
    folder.mkdir(parents=True, exist_ok=True)
    name, write = NETWORK_WRITERS[system.file_format]
    write(system, folder / name)
    network = {"case": name, "frequency_hz": system.frequency_hz}
    priced = [source for source in system.sources if not source.ends_dc_line]
    data = {
        "network": network | ({"infinite_bus": system.infinite_bus} if system.infinite_bus else {}),
        "stability": system.stability,
        "generator": [{"bus": s.bus, "cost_per_mwh": s.cost_per_mwh} | s.keys for s in priced],
        "converter": [_converter(plant, system.frequency_hz, folder) for plant in system.plants],
        "contingency": [{"name": f"line {k + 1}", "branch": k + 1} for k in system.outages],
    }
    for lost in system.plant_outages:
        element = {"converter": lost} if isinstance(lost, str) else {"generator": lost + 1}
        data["contingency"].append({"name": f"plant {lost}"} | element)
    if system.load_scales:
        rows = [("time", "load_scale"), *enumerate(system.load_scales, 1)]
        write_rows(folder / "profiles.csv", rows)
        data["horizon"] = {"profiles": "profiles.csv"}
    for key, table in system.tables.items():
        data[key] = data[key] | table if key in data else table
    (folder / "scenario.toml").write_text(tomli_w.dumps(data))
    return folder / "scenario.toml"


def write_rows(path: Path, rows: list[Any]) -> None:
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))


def _converter(plant: Plant, frequency_hz: float, folder: Path) -> dict[str, Any]:
    table = {"name": plant.name, "bus": plant.bus, "rating_mva": plant.rating_mva}
    table |= {"cost_per_mwh": plant.cost_per_mwh} | plant.keys
    if plant.given_as == "custom":
        shutil.copy(equations.__file__, folder / "equations.py")
        return table | {"model": "equations.py:Converter", "control": plant.whole_control}
    if plant.given_as == "scan":
        return table | {"model": "scan", "control": _scans(plant, frequency_hz, folder)}
    return table | {"model": plant.model, "control": plant.control}


def _scans(plant: Plant, frequency_hz: float, folder: Path) -> dict[str, Any]:
    points, files = np.pad(plant.scanned_at, ((0, 0), (0, 1))), []
    for k, slopes in enumerate(linearised(plant.equations(frequency_hz), points)):
        shifted = 2j * np.pi * SCAN_HZ[:, None, None] * np.eye(len(slopes)) - slopes[:, :-2]
        y = -np.linalg.solve(shifted, slopes[None, :, -2:])[:, :2].reshape(-1, 4)
        y *= (
            1
            + plant.scan_noise
            * np.random.default_rng(k).normal(size=(*y.shape, 2))
            @ [1, 1j]
            / 2**0.5
        )
        rows = [(hz, *(f"{x:.8g}" for x in row)) for hz, row in zip(SCAN_HZ, y, strict=True)]
        name, (i_d, i_q, vm) = f"{plant.name}-{k + 1}.csv", plant.scanned_at[k]
        write_rows(folder / name, [("f", "Ydd", "Ydq", "Yqd", "Yqq"), *rows])
        power = {"p_mw": i_d * vm * plant.rating_mva, "q_mvar": -i_q * vm * plant.rating_mva}
        files.append({"file": name, "vm_pu": vm} | power)
    meaning = {"quantity": "admittance", "unit": "pu", "q_axis": "leads", "current": "into"}
    return meaning | {"base_mva": plant.rating_mva, "files": files}


def _bus_type(system: System, number: int) -> int:
    held = any(s.bus == number and s.holds_voltage and not s.ends_dc_line for s in system.sources)
    return 3 if number == 1 else 2 if held else 1


def _p_min_mw(source: Source) -> float:
    return -BUYS_MW if source.bus == 1 else 0


def _mva(value: complex) -> tuple[float, float]:
    return value.real * BASE_MVA, value.imag * BASE_MVA


def _matpower(system: System, path: Path) -> None:
    """A series capacitor is a branch of its own, after all lines, and has a bus of its own."""
    buses = [
        (k, _bus_type(system, k), *_mva(b.load), *_mva(b.shunt), 1, 1, 0, 1, 1, *b.vm_pu[::-1])
        for k, b in enumerate(system.buses, 1)
    ]
    lines, capacitors = [], []
    for line in system.lines:
        end, tap = line.end, (abs(line.tap), math.degrees(cmath.phase(line.tap)))
        if line.capacitor_x:
            end = len(buses) + 1
            buses.append((end, 1, 0, 0, 0, 0, 1, 1, 0, 1, 1, 1.5, 0.5))
            capacitors.append((end, line.end, 0, -line.capacitor_x, 0, 0, 0, 0, 0, 0, 1, 0, 0))
        z = 0j if line.z == TIE_Z else line.z
        lines.append((line.start, end, z.real, z.imag, line.charging, 0, 0, 0, *tap, 1, 0, 0))
    units = [
        (s.bus, 0, 0, s.q_max_mvar, -s.q_max_mvar, 1, BASE_MVA, 1, s.p_max_mw, _p_min_mw(s))
        for s in system.sources
        if not s.ends_dc_line
    ]
    tables = {"bus": buses, "gen": units, "branch": lines + capacitors}
    if ends := [source for source in system.sources if source.ends_dc_line]:
        mw, mvar = ends[0].p_max_mw, ends[0].q_max_mvar
        limits = -mw, mw, -mvar, mvar, -mvar, mvar
        tables["dcline"] = [(ends[0].bus, ends[1].bus, 1, 0, 0, 0, 0, 1, 1, *limits, 0.2, 0)]
    text = f"function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = {BASE_MVA};\n"
    for name, rows in tables.items():
        body = "".join(" ".join(map(str, row)) + ";\n" for row in rows)
        text += f"mpc.{name} = [\n{body}];\n"
    path.write_text(text)


def _raw(system: System, path: Path) -> None:
    """Revision 33. Each unit has its impedance on MBASE, and placeholders for its limits."""
    buses, units, windings = list(enumerate(system.buses, 1)), [], []
    for source in system.sources:
        z, limits = source.z * source.p_max_mw / BASE_MVA, (PLACEHOLDER, -PLACEHOLDER)
        machine = source.p_max_mw, z.real, z.imag, 0, 0, 1, 1, 100
        p_limits = limits if source.bus == 1 else (source.p_max_mw, 0)
        units.append((source.bus, "'1'", 0, 0, *limits, 1, 0, *machine, *p_limits, 1, 1))
    for each in system.transformers:
        pairs = [each.between(*pair) for pair in ((0, 1), (1, 2), (2, 0))]
        windings += [
            (*each.buses, "'1'", 1, 1, 1, 0, 0, 2, "'T'", 1, 1, 1),
            (*(value for z in pairs for value in (z.real, z.imag, BASE_MVA)), 1, 0),
            *[(1, 0, 0, 0, 0, 0, 0, 0, 1.1, 0.9, 1.1, 0.9, 33, 0, 0, 0, 0)] * 3,
        ]
    sections = [
        [
            (k, f"'B{k}'", BASE_KV, _bus_type(system, k), 1, 1, 1, 1, 0, *b.vm_pu[::-1] * 2)
            for k, b in buses
        ],
        [(k, "'1'", 1, 1, 1, *_mva(b.load), 0, 0, 0, 0, 1, 1) for k, b in buses if b.load],
        [(k, "'1'", 1, *_mva(b.shunt)) for k, b in buses if b.shunt],
        units,
        [
            (x.start, x.end, f"'{k}'", x.z.real, x.z.imag, x.charging, *[0] * 7, 1, 1, 0, 1, 1)
            for k, x in enumerate(system.lines, 1)
        ],
        windings,
        *[[]] * RAW_SECTIONS_AFTER_TRANSFORMERS,
    ]
    header = [(0, BASE_MVA, 33, 0, 1, system.frequency_hz), ("A drawn system",), ("",)]
    write_rows(path, [*header, *(row for rows in sections for row in (*rows, (0,))), ("Q",)])


def _pandapower(system: System, path: Path) -> None:
    """The slack is an `ext_grid` with its short-circuit power. Any other source is an `sgen`."""
    import pandapower as pp

    net = pp.create_empty_network(sn_mva=BASE_MVA, f_hz=system.frequency_hz)
    for k, bus in enumerate(system.buses, 1):
        pp.create_bus(net, BASE_KV, index=k, min_vm_pu=bus.vm_pu[0], max_vm_pu=bus.vm_pu[1])
        if bus.load:
            pp.create_load(net, k, *_mva(bus.load))
        if bus.shunt:
            pp.create_shunt(net, k, -bus.shunt.imag * BASE_MVA, bus.shunt.real * BASE_MVA)
    for line in system.lines:
        z, nf = line.z * BASE_OHM, 1e9 * line.charging / BASE_OHM / math.tau / system.frequency_hz
        pp.create_line_from_parameters(net, line.start, line.end, 1, z.real, z.imag, nf, 100)
    for each in system.transformers:
        pairs = [100 * each.between(*pair) for pair in ((0, 1), (1, 2), (2, 0))]
        percent = *map(abs, pairs), *(z.real for z in pairs)
        ratings = *[BASE_KV] * 3, *[BASE_MVA] * 3
        pp.create_transformer3w_from_parameters(net, *each.buses, *ratings, *percent, 0, 0)
    slack, *others = system.sources
    strength = {"s_sc_max_mva": BASE_MVA / abs(slack.z), "rx_max": slack.z.real / slack.z.imag}
    if math.isfinite(most := slack.p_max_mw):
        strength |= {"min_p_mw": -most, "max_p_mw": most, "min_q_mvar": -most, "max_q_mvar": most}
    pp.create_ext_grid(net, slack.bus, 1.0, **strength)
    for source in others:
        limits = {"min_p_mw": 0, "max_p_mw": source.p_max_mw}
        limits |= {"min_q_mvar": -source.q_max_mvar, "max_q_mvar": source.q_max_mvar}
        pp.create_sgen(net, source.bus, 0, controllable=True, **limits)
    pp.to_json(net, str(path))


NETWORK_WRITERS = {
    "matpower": ("grid.m", _matpower),
    "raw": ("grid.raw", _raw),
    "pandapower": ("grid.json", _pandapower),
}
