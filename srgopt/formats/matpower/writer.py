"""A solved operating point as a MATPOWER case."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from srgopt.formats.files import PathLike, write_text
from srgopt.formats.matpower.costs import FREE, PIECEWISE, POLYNOMIAL
from srgopt.system.arrays import Floats
from srgopt.system.network import (
    ISOLATED,
    PQ,
    PV,
    REFERENCE,
    CapabilityLine,
    Cost,
    Generators,
    Network,
    PiecewiseCost,
    PolynomialCost,
)
from srgopt.system.plants import OFF
from srgopt.system.point import OperatingPoint
from srgopt.system.scenario import Scenario

_WIDE = 9999.0
"""Mvar, where a curve needs a number for "no limit"."""
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin, then the curve, and ramps of 0",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax Pf Qf Pt Qt",
    "gencost": "model startup shutdown n, then the coefficients or points",
}


def write_case(path: PathLike, scenario: Scenario, point: OperatingPoint) -> None:
    """Write a `.m` case whose power flow gives `point`. For a horizon, pass `scenario.period(k)`.

    Every row of the user's case keeps its place, and the converters follow the generators.
    """
    network = scenario.network
    gen = _generators(scenario, point)
    bus, branch = _buses(scenario, point, gen), _branches(network, point)
    name = re.sub(r"\W", "_", Path(path).stem, flags=re.ASCII)
    lines = [
        f"function mpc = {name if name[:1].isalpha() else 'case_' + name}",
        _comment(f"The operating point of {scenario.name}, written by srgopt."),
        "% An OPF of this file knows nothing of the converters' stability or current limits.",
    ]
    first = len(network.generators) + 1
    lines += [
        _comment(f"Generator {row} is the converter {plant.name}.")
        for row, plant in enumerate(scenario.converters, first)
    ]
    lines += [
        f"% Generators {line.from_unit + 1} and {line.to_unit + 1} are the ends of a DC line, "
        "which an OPF of this file does not join."
        for line in network.dc_lines
    ]
    if (offset := 1 - network.buses.number.min()) > 0:
        lines.append(f"% MATPOWER counts buses from 1, so each bus number is raised by {offset}.")
        for numbers in (bus[:, 0], gen[:, 0], branch[:, :2]):
            numbers += offset
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {_number(network.base_mva)};"]
    for key, table in (
        ("bus", bus),
        ("gen", gen),
        ("branch", branch),
        ("gencost", _costs(scenario)),
    ):
        if len(table) or key != "gencost":
            rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in table.tolist())
            lines += ["", f"% {_COLUMNS[key]}", f"mpc.{key} = [", *rows, "];"]
    write_text(path, "\n".join(lines) + "\n")


def _comment(text: str) -> str:
    return "% " + "".join(c if c.isprintable() else " " for c in text)


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf")


def _table(count: int, columns: Iterable[object]) -> Floats:
    return np.column_stack([np.broadcast_to(np.asarray(x, dtype=float), count) for x in columns])


def _generators(scenario: Scenario, point: OperatingPoint) -> Floats:
    network, units = scenario.network, scenario.network.generators
    on = network.live_generators.copy()
    on[[row - 1 for row in point.configuration.stopped]] = False
    vm_pu = np.where(on, point.vm_pu[network.rows(units.bus)], units.vm_pu)
    power = point.generator_p_mw, point.generator_q_mvar
    q_limits, p_limits = (units.q_max_mvar, units.q_min_mvar), (units.p_max_mw, units.p_min_mw)
    columns = (
        units.bus,
        *power,
        *q_limits,
        vm_pu,
        np.nan_to_num(units.base_mva, nan=network.base_mva),
        on,
        *p_limits,
    )
    rows = _table(len(units), columns).tolist()
    for k, plant in enumerate(scenario.converters):
        q_max = plant.rating_mva if plant.q_max_mvar is None else plant.q_max_mvar
        q_min = -plant.rating_mva if plant.q_min_mvar is None else plant.q_min_mvar
        p_mw, q_mvar = point.converter_p_mw[k], point.converter_q_mvar[k]
        voltage = point.vm_pu[scenario.converter_rows[k]] or 1.0
        running = point.configuration.choice(plant.name) != OFF
        head = [plant.bus, p_mw, q_mvar, max(q_max, q_mvar), min(q_min, q_mvar), voltage]
        rows.append([*head, plant.rating_mva, running, plant.p_max_mw, plant.p_min_mw])
    table = np.pad(np.array(rows, dtype=float).reshape(-1, 10), ((0, 0), (0, 11)))
    for row, lines in enumerate(units.capability):
        if lines:
            table[row, 10:16] = _trapezoid(units, row, point.generator_p_mw[row])
    return table


def _trapezoid(units: Generators, row: int, p_mw: float) -> list[float]:
    """PC1 to QC2MAX, from the lower and the upper line that are tightest at this P."""
    box = CapabilityLine(
        0.0, *np.clip([units.q_min_mvar[row], units.q_max_mvar[row]], -_WIDE, _WIDE)
    )
    lines = (*units.capability[row], box)
    low = max(lines, key=lambda line: line.low_mvar + line.slope * p_mw)
    high = min(lines, key=lambda line: line.high_mvar + line.slope * p_mw)
    ends = p_mw - 1, p_mw + 1
    sides = ((low.low_mvar + low.slope * p, high.high_mvar + high.slope * p) for p in ends)
    return [*ends, *(q for side in sides for q in side)]


def _buses(scenario: Scenario, point: OperatingPoint, gen: Floats) -> Floats:
    network, buses = scenario.network, scenario.network.buses
    running = gen[gen[:, 7] > 0]
    size = np.zeros(len(buses))
    np.add.at(size, network.rows(running[:, 0]), np.abs(running[:, 8]) + 1)
    kind = np.where(size > 0, PV, PQ)
    # A bus whose units all give a set Q stays a PQ bus, so that they are read back as such.
    units = network.generators
    set_q = np.setdiff1d(units.bus, units.bus[units.holds_voltage & network.live_generators])
    kind[network.rows(set_q[np.isin(set_q, units.bus[network.live_generators])])] = PQ
    for row in scenario.reference_rows:
        # A power flow needs a running source at its slack bus.
        largest = np.argmax(np.where(network.islands == network.islands[row], size, -1))
        kind[row if size[row] else largest] = REFERENCE
    live = np.isin(network.islands, network.islands[size > 0])
    shed = np.divide(
        point.shed_mw, buses.load_mw, out=np.zeros(len(buses)), where=buses.load_mw != 0
    )
    columns = (
        *(buses.number, np.where(live, kind, ISOLATED)),
        *(
            buses.load_mw * (1 - shed),
            buses.load_mvar * (1 - shed),
            buses.shunt_mw,
            buses.shunt_mvar,
        ),
        *(buses.area, np.where(live, point.vm_pu, 1.0), point.va_degree, buses.base_kv, buses.zone),
        *(buses.vm_max_pu, buses.vm_min_pu),
    )
    return _table(len(buses), columns)


def _branches(network: Network, point: OperatingPoint) -> Floats:
    branches, live = network.branches, network.live_branches
    voltage = point.vm_pu * np.exp(1j * np.radians(point.va_degree))
    ratio = branches.tap * np.exp(1j * np.radians(branches.shift_degree))
    near, far = (
        voltage[network.rows(branches.from_bus)] / ratio,
        voltage[network.rows(branches.to_bus)],
    )
    current = (near - far) / np.where(live, branches.r_pu + 1j * branches.x_pu, 1)
    sent, received = (
        live * network.base_mva * v * np.conj(i + 0.5j * branches.b_pu * v)
        for v, i in ((near, current), (far, -current))
    )
    columns = (
        *(branches.from_bus, branches.to_bus, branches.r_pu, branches.x_pu, branches.b_pu),
        *np.nan_to_num(
            [branches.rating_mva, branches.rating_b_mva, branches.rating_c_mva], posinf=0
        ),
        *(
            np.where((ratio == 1) & ~branches.is_transformer, 0, branches.tap),
            branches.shift_degree,
            branches.in_service,
        ),
        *(np.maximum(branches.angle_min_degree, -360), np.minimum(branches.angle_max_degree, 360)),
        *(sent.real, sent.imag, received.real, received.imag),
    )
    return _table(len(branches), columns)


def _costs(scenario: Scenario) -> Floats:
    """No rows at all if a generator in service has no price: none is made up."""
    network = scenario.network
    costs: list[Cost] = []
    for cost, live in zip(network.generators.cost, network.live_generators, strict=True):
        if cost is None and live:
            return np.zeros((0, 4))
        costs.append(cost or FREE)
    costs += [PolynomialCost((0.0, plant.cost_per_mwh)) for plant in scenario.converters]
    if any(network.generators.reactive_cost):
        reactive = (*network.generators.reactive_cost, *[None] * len(scenario.converters))
        costs += [cost or FREE for cost in reactive]
    rows = [
        [PIECEWISE, 0, 0, len(cost.points), *np.ravel(cost.points)]
        if isinstance(cost, PiecewiseCost)
        else [POLYNOMIAL, 0, 0, len(cost.coefficients), *cost.coefficients[::-1]]
        for cost in costs
    ]
    width = max(map(len, rows), default=4)
    return np.array([row + [0] * (width - len(row)) for row in rows], dtype=float)
