"""Regions as constraints in a user's own Pyomo or cvxpy model.

They are linear and exact in MW, Mvar and pu of voltage: an edge `a·(i_d, i_q) <= b` is
`a_d·P − a_q·Q <= b·rating·V`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region, RegionSet
from srgopt.certification.stored import Stored, claims_of
from srgopt.dispatch.constraints.clearance import usable, usable_load_bands
from srgopt.dispatch.constraints.disjunctions import power_vertices
from srgopt.search.checked import Claim
from srgopt.search.periods import Periods
from srgopt.search.study import Study
from srgopt.system.errors import Fault, InputError
from srgopt.system.scenario import Scenario

ByName = Mapping[str, Any]
"""The user's variable, expression or number for each converter. An indexed Pyomo Var will do.
Machines go by their names, and the voltage of a load that has a range by "bus N"."""


class HasRegions(Protocol):
    """A certificate, or a RegionSet."""

    @property
    def regions(self) -> Mapping[str, Region]: ...


Certificates = HasRegions | Sequence[HasRegions] | Stored
"""One set of regions, or several of which the model takes one: an atlas, or its file."""
Envelope = Mapping[str, Region | None]
"""By converter, its region less the clearance. None where it is off. A load has just a band."""
_ANY_VM_PU, _ANY_DEGREE = (0.0, 2.0), (-360.0, 360.0)
"""What stands for no limit, where a hull needs one."""


def add_to_pyomo(
    model: Any,
    certificate: Certificates,
    scenario: Scenario,
    *,
    p_mw: ByName,
    q_mvar: ByName,
    vm_pu: ByName,
    va_degree: ByName | None = None,
    clearance: bool = True,
    name: str = "stability",
) -> Any:
    """Add a block `name`, with a `pyomo.gdp` disjunction for each region that has several pieces.

    For an atlas, the block has a disjunct `envelope[k]` for each envelope, of which one holds.
    Transform it, as with `TransformationFactory("gdp.hull")`, before solving. That needs bounds on
    the variables. With `clearance` the setpoints keep the scenario's clearance in their regions.
    """
    import pyomo.environ as pyo
    from pyomo.gdp import Disjunct, Disjunction

    ratings = {port.name: port.rating_mva for port in scenario.ports}

    def keep_to(envelope: Envelope, block: Any) -> None:
        block.limits, unions = pyo.ConstraintList(), {}
        for plant, region in envelope.items():
            if plant not in ratings:
                if region and not _is_number(vm_pu[plant]):
                    block.limits.add(pyo.inequality(region.vm_pu[0], vm_pu[plant], region.vm_pu[1]))
                continue
            p, q, vm = p_mw[plant], q_mvar[plant], vm_pu[plant]
            if region is None:
                block.limits.add(p == 0)
                block.limits.add(q == 0)
                continue
            pieces = [
                [
                    float(a[0]) * p - float(a[1]) * q <= float(b * ratings[plant]) * vm
                    for a, b in zip(*polygon.halfplanes, strict=True)
                ]
                for polygon in region.polygons
            ]
            if len(pieces) > 1:
                unions[plant] = pieces
            for limit in pieces[0] if len(pieces) == 1 else ():
                block.limits.add(limit)
            for _, value, (low, high) in _bands(region, plant, vm_pu, va_degree):
                if not _is_number(value):
                    block.limits.add(value >= low)
                    block.limits.add(value <= high)
        block.pieces = Disjunction(list(unions), rule=lambda _, plant: unions[plant])

    envelopes = _envelopes(certificate, scenario, clearance, p_mw, q_mvar, vm_pu, va_degree)
    offered = {k: envelope for k, envelope in enumerate(envelopes) if envelope is not None}
    block = pyo.Block(concrete=True)
    model.add_component(name, block)
    if hasattr(certificate, "regions"):
        keep_to(offered[0], block)
        return block
    block.envelope = Disjunct(list(offered))
    for k, envelope in offered.items():
        keep_to(envelope, block.envelope[k])
    block.choice = Disjunction(expr=[block.envelope[k] for k in offered])
    return block


def cvxpy_constraints(
    certificate: Certificates,
    scenario: Scenario,
    *,
    p_mw: ByName,
    q_mvar: ByName,
    vm_pu: ByName,
    va_degree: ByName | None = None,
    clearance: bool = True,
    envelope: Any = None,
) -> list[Any]:
    """Constraints in convex-hull form, with a binary for each envelope and each of several pieces.

    A converter's expressions may be vectors, with an entry for each period. `envelope` may be a
    variable with an entry, or a column, for each envelope of an atlas: it is 1 for the one taken.
    """
    import cvxpy as cp

    tables = p_mw, q_mvar, vm_pu
    envelopes = _envelopes(certificate, scenario, clearance, *tables, va_degree)
    offered = {k: each for k, each in enumerate(envelopes) if each is not None}
    names, ports = next(iter(offered.values())), {port.name for port in scenario.ports}
    plants, loads = ([x for x in names if (x in ports) == kind] for kind in (True, False))
    setpoints = {x: [cp.Expression.cast_to_const(table[x]) for table in tables] for x in plants}
    periods = max((part.size for parts in setpoints.values() for part in parts), default=1)
    shape = periods, len(offered)
    taken: Any = cp.Variable(shape, boolean=True) if len(offered) > 1 else np.ones(shape)
    constraints = [cp.sum(taken, axis=1) == 1] if len(offered) > 1 else []
    if envelope is not None:
        if envelope.size != periods * len(envelopes):
            cause = f"it needs {periods} by {len(envelopes)} entries, and has {envelope.size}"
            raise InputError.at("", "envelope", cause)
        places = np.eye(len(envelopes))[list(offered)]
        constraints.append(envelope.reshape((periods, len(envelopes)), order="C") == taken @ places)
    for load in loads:
        bands = [own.vm_pu if (own := each[load]) else _ANY_VM_PU for each in offered.values()]
        vm, (low, high) = (
            cp.Expression.cast_to_const(vm_pu[load]).flatten(order="C"),
            np.array(bands).T,
        )
        constraints += [vm >= taken @ low, vm <= taken @ high]
    for port in (port for port in scenario.ports if port.name in plants):
        regions = [each[port.name] for each in offered.values()]
        pieces = [
            (j, power_vertices(corners, region.vm_pu if region else _ANY_VM_PU, port.rating_mva))
            for j, region in enumerate(regions)
            for corners in ([x.vertices for x in region.polygons] if region else [np.zeros((1, 2))])
        ]
        owners = np.repeat(np.eye(len(pieces)), [len(piece) for _, piece in pieces], axis=0)
        weights = cp.Variable((periods, len(owners)), nonneg=True)
        vertices = np.concatenate([piece for _, piece in pieces])
        for part, corners in zip(setpoints[port.name], vertices.T, strict=True):
            constraints.append(weights @ corners == part.flatten(order="C"))
        constraints.append(
            weights @ (owners @ np.eye(len(regions))[[j for j, _ in pieces]]) == taken
        )
        if len(pieces) > len(regions):
            constraints.append(
                weights @ owners == cp.Variable((periods, len(pieces)), boolean=True)
            )
        if va_degree is not None and any(region and region.va_degree for region in regions):
            low, high = np.array([(x and x.va_degree) or _ANY_DEGREE for x in regions]).T
            angle = cp.Expression.cast_to_const(va_degree[port.name]).flatten(order="C")
            constraints += [angle >= taken @ low, angle <= taken @ high]
    return constraints


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | np.ndarray)


def _bands(
    region: Region, plant: str, vm_pu: ByName | None, va_degree: ByName | None
) -> Iterator[tuple[str, Any, tuple[float, float]]]:
    """The name, the user's value and the limits of the voltage band and of the angle window."""
    for what, table, band in (
        ("vm_pu", vm_pu, region.vm_pu),
        ("va_degree", va_degree, region.va_degree),
    ):
        if band is not None and table is not None and plant in table:
            yield what, table[plant], (float(band[0]), float(band[1]))


def _load_bands(regions: HasRegions, scenario: Scenario, clearance: bool) -> dict[str, list[float]]:
    """The ranges of the loads' voltages, under the names "bus N"."""
    if not isinstance(regions, RegionSet):
        return {}
    rows, bands = (
        usable_load_bands(regions, scenario, None, 0)
        if clearance
        else regions.load_bands(scenario.case)
    )
    names = [f"bus {number}" for number in scenario.case.buses.number[rows]]
    return dict(zip(names, bands.T.tolist(), strict=True))


def _envelopes(
    certificate: Certificates, scenario: Scenario, clearance: bool, *tables: ByName | None
) -> list[Envelope | None]:
    """Each set's regions, or None: it does not hold, leaves no setpoint, or misses a plain number.

    Regions only hold together, so no converter may be left out.
    """
    given: Any = [certificate] if hasattr(certificate, "regions") else certificate
    if not isinstance(given, list | tuple):
        given = claims_of(given, scenario.converters).certificates
    ports = {port.name: port for port in scenario.ports}
    names = dict.fromkeys(name for each in given for name in each.regions)
    missing = [
        (name, f"{scenario.source} has no such converter") for name in names if name not in ports
    ]
    loads = [name for each in given for name in _load_bands(each, scenario, clearance)]
    envelopes, obstacles = list[Envelope | None](), list[tuple[str, str]]()
    periods = Periods(Study(scenario)) if scenario.horizon is None else None
    for each in given:
        regions, known = dict[str, Region | None](), len(obstacles)
        for name in (name for name in names if name in ports):
            regions[name] = whole = each.regions.get(name)
            needed = ["p_mw", "q_mvar", "vm_pu"] + ["va_degree"] * bool(whole and whole.va_degree)
            for what, table in zip(needed, tables, strict=False):
                if table is None or name not in table:
                    missing.append((name, f"its region limits {what}, which was not given for it"))
            if whole is None:
                continue
            region = usable(whole, ports[name], scenario.stability) if clearance else whole
            if region is None or not region.polygons:
                obstacles.append(
                    (name, "nothing is left of its region" + clearance * " with clearance")
                )
                continue
            regions[name] = region
            for what, value, (low, high) in _bands(region, name, *tables[2:]):
                if not _is_number(value):
                    continue
                # In an atlas, each period of a vector may find a band of its own.
                inside = (low <= value) & (value <= high)
                if not (np.any(inside) if len(given) > 1 else np.all(inside)):
                    cause = f"{what} is {value}, but its region holds from {low:.6g} to {high:.6g}"
                    obstacles.append((name, cause))
        regions |= dict.fromkeys(loads)
        for name, (low, high) in _load_bands(each, scenario, clearance).items():
            regions[name], voltages = Region((), (low, high)), tables[2]
            if voltages is None or name not in voltages:
                missing.append((name, "its load has a range of vm_pu, which was not given for it"))
            elif _is_number(value := voltages[name]) and np.any((value < low) | (high < value)):
                cause = f"vm_pu is {value}, but its range is from {low:.6g} to {high:.6g}"
                obstacles.append((name, cause))
        if len(obstacles) == known and not missing and (cause := _refusal(each, periods)):
            obstacles.append(("", cause))
        envelopes.append(regions if len(obstacles) == known else None)
    if missing or all(each is None for each in envelopes):
        causes = dict.fromkeys(missing + obstacles * (not missing or len(given) == 1))
        raise InputError(
            Fault("the certificate", *x) for x in causes or [("", "it has no regions")]
        )
    return envelopes


def _refusal(regions: HasRegions, periods: Periods | None) -> str:
    """Why a certificate that was read from a file does not hold. A horizon has no one network."""
    if periods and isinstance(regions, Certificate) and regions.fingerprint is None:
        try:
            Claim(regions).check(periods, 0)
        except NotCertifiedError as error:
            return (
                f"it does not hold for {periods.scenario.name}: {periods.studies[0].explain(error)}"
            )
    return ""
