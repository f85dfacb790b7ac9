"""Regions as constraints in a user's own Pyomo or cvxpy model.

They are linear and exact in MW, Mvar and pu of voltage: an edge `a·(i_d, i_q) <= b` is
`a_d·P − a_q·Q <= b·rating·V`.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from srgopt.certification.region import Region
from srgopt.dispatch.constraints.clearance import usable
from srgopt.dispatch.constraints.disjunctions import power_vertices
from srgopt.system.errors import Fault, InputError
from srgopt.system.scenario import Scenario

ByName = Mapping[str, Any]
"""The user's variable, expression or number for each converter. An indexed Pyomo Var will do."""


class HasRegions(Protocol):
    """A certificate, or a RegionSet."""

    @property
    def regions(self) -> Mapping[str, Region]: ...


def add_to_pyomo(
    model: Any,
    certificate: HasRegions,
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

    Transform it, as with `TransformationFactory("gdp.hull")`, before solving. That needs bounds on
    the variables. With `clearance` the setpoints keep the scenario's room inside their regions.
    """
    import pyomo.environ as pyo
    from pyomo.gdp import Disjunction

    regions = _regions(certificate, scenario, clearance, p_mw, q_mvar, vm_pu, va_degree)
    block = pyo.Block(concrete=True)
    model.add_component(name, block)
    block.limits, unions = pyo.ConstraintList(), {}
    for plant, (region, rating) in regions.items():
        p, q, vm = p_mw[plant], q_mvar[plant], vm_pu[plant]
        pieces = [
            [
                float(a[0]) * p - float(a[1]) * q <= float(b * rating) * vm
                for a, b in zip(*polygon.halfplanes, strict=True)
            ]
            for polygon in region.polygons
        ]
        limits = _bands(region, plant, vm_pu, va_degree)
        if len(pieces) > 1:
            unions[plant] = pieces
        for limit in limits + (pieces[0] if len(pieces) == 1 else []):
            block.limits.add(limit)
    block.pieces = Disjunction(list(unions), rule=lambda _, plant: unions[plant])
    return block


def cvxpy_constraints(
    certificate: HasRegions,
    scenario: Scenario,
    *,
    p_mw: ByName,
    q_mvar: ByName,
    vm_pu: ByName,
    va_degree: ByName | None = None,
    clearance: bool = True,
) -> list[Any]:
    """Constraints in convex-hull form, with a binary for each piece of a region that has several.

    A converter's expressions may be vectors, with an entry for each period.
    """
    import cvxpy as cp

    constraints = []
    regions = _regions(certificate, scenario, clearance, p_mw, q_mvar, vm_pu, va_degree)
    for plant, (region, rating) in regions.items():
        pieces = [power_vertices(piece.vertices, region.vm_pu, rating) for piece in region.polygons]
        owners = np.repeat(np.eye(len(pieces)), [len(piece) for piece in pieces], axis=0)
        setpoint = [cp.Expression.cast_to_const(table[plant]) for table in (p_mw, q_mvar, vm_pu)]
        periods = max(part.size for part in setpoint)
        weights = cp.Variable((periods, len(owners)), nonneg=True)
        for part, corners in zip(setpoint, np.concatenate(pieces).T, strict=True):
            constraints.append(weights @ corners == part.flatten(order="C"))
        constraints += [cp.sum(weights, axis=1) == 1, *_bands(region, plant, vm_pu, va_degree)]
        if len(pieces) > 1:
            constraints.append(
                weights @ owners == cp.Variable((periods, len(pieces)), boolean=True)
            )
    return constraints


def _bands(region: Region, plant: str, vm_pu: ByName, va_degree: ByName | None) -> list[Any]:
    """The voltage band and the angle window. A plain number is checked here and now."""
    limits = []
    for what, band, table in (
        ("vm_pu", region.vm_pu, vm_pu),
        ("va_degree", region.va_degree, va_degree),
    ):
        if band is not None and table is not None:
            value, low, high = table[plant], float(band[0]), float(band[1])
            if not isinstance(value, int | float | np.ndarray):
                limits += [value >= low, value <= high]
            elif not np.all((low <= value) & (value <= high)):
                cause = f"{what} is {value}, but its region holds from {low:.6g} to {high:.6g}"
                raise InputError.at("the certificate", plant, cause)
    return limits


def _regions(
    certificate: HasRegions, scenario: Scenario, clearance: bool, *tables: ByName | None
) -> dict[str, tuple[Region, float]]:
    """Each converter's region and rating. They only hold together, so none may be left out."""
    places = {plant.name: k for k, plant in enumerate(scenario.converters)}
    regions, causes = {}, []
    for plant, whole in certificate.regions.items():
        if plant not in places:
            causes.append((plant, f"{scenario.source} has no such converter"))
            continue
        region = (
            usable(whole, scenario.ports[places[plant]], scenario.stability) if clearance else whole
        )
        if region is None or not region.polygons:
            causes.append((plant, "nothing is left of its region" + clearance * " with clearance"))
            continue
        needed = ["p_mw", "q_mvar", "vm_pu"] + (["va_degree"] if region.va_degree else [])
        for what, table in zip(needed, tables, strict=False):
            if table is None or plant not in table:
                causes.append((plant, f"its region limits {what}, which was not given for it"))
        regions[plant] = region, float(scenario.ratings_mva[places[plant]])
    if causes:
        raise InputError(Fault("the certificate", *cause) for cause in causes)
    return regions
