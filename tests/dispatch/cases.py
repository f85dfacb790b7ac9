"""Regions and problems that the dispatch's tests share."""

import numpy as np

from srgopt.certification.region import Region, RegionSet
from srgopt.dispatch.problem import Period, Problem
from srgopt.dispatch.solve import solve
from srgopt.geometry.polygon import Edge, Polygon
from srgopt.powerflow.limits import violations
from srgopt.system.point import Configuration
from tests.builders import make_network, make_scenario

STABILITY = Edge("stability", 14.0)
NO_CLEARANCE = {"clearance_current_pu": 0, "clearance_voltage_pu": 0, "clearance_degree": 0}


def box(left, right, bottom=-1.0, top=1.0, edge=STABILITY):
    return Polygon.of([(left, bottom), (right, bottom), (right, top), (left, top)], edge)


def region_set(configuration=None, **pieces):
    """Regions that hold for all voltages, from a polygon or a list of them for each converter."""
    regions = {
        name: Region(tuple(np.atleast_1d(polygons)), (0.5, 1.5))
        for name, polygons in pieces.items()
    }
    return RegionSet(regions, configuration or Configuration())


def around(scenario, point, current=0.03, voltage=0.005, degree=0.5):
    """Narrow regions about a point."""
    regions = {
        plant.name: Region(
            (box(d - current, d + current, q - current, q + current),),
            (vm - voltage, vm + voltage),
            (va - degree, va + degree) if degree else None,
        )
        for plant, (d, q, vm, va) in zip(
            scenario.converters, point.coordinates(scenario), strict=True
        )
    }
    return RegionSet(regions, point.configuration)


def copper_plate(converters, generators=((1, 500, 50),), load_mw=100, **tables):
    """Two buses held near 1 pu and joined without losses, so that answers can be worked by hand."""
    held = {"number": 2, "load_mw": load_mw, "vm_min_pu": 1.0, "vm_max_pu": 1.0}
    case = make_network([1, held], [(1, 2, 0.0, 0.01)], generators)
    return make_scenario(case, converters, **({"stability": NO_CLEARANCE} | tables))


def checked(problem):
    """Solve, and check every state of every period by the independent route."""
    dispatch = solve(problem)
    assert dispatch.status == "solved", dispatch.message
    for period, answer in zip(problem.periods, dispatch.periods, strict=True):
        networks = [period.scenario, *map(period.scenario.after, problem.outages)]
        for scenario, point in zip(networks, (answer.point, *answer.after_outages), strict=True):
            residual, broken = violations(scenario, point)
            assert residual < 1e-6
            assert broken == ()
    return dispatch


def one(scenario, problem=None, **period):
    """The checked answer for a single period."""
    return checked(Problem((Period(scenario, **period),), **(problem or {}))).periods[0]
