"""The part of a region that a setpoint may use."""

from functools import lru_cache
from itertools import product

import numpy as np

from srgopt.certification.region import Region, RegionSet
from srgopt.geometry.unions import erode
from srgopt.powerflow.spread import Spread
from srgopt.system.arrays import Floats, Ints
from srgopt.system.point import VA, VM
from srgopt.system.ports import Port
from srgopt.system.scenario import Scenario
from srgopt.system.settings import StabilitySettings

Band = tuple[float, float]
_ROUNDING = 1e-12
_eroded = lru_cache(maxsize=4096)(erode)


def usable(
    region: Region,
    port: Port,
    settings: StabilitySettings,
    offsets: Floats | None = None,
    *,
    after_outage: bool = False,
) -> Region | None:
    """The region less the clearance, within the bus's limits. None if nothing is left.

    None is kept toward the plant's or the bus's own limits, nor round a reference bus's angle.
    From what is left, each row of `offsets` also leads to a point of the region.
    """
    cleared = _cleared(region, port, settings, after_outage)
    if cleared is None or offsets is None:
        return cleared
    moved = []
    for piece, whole in product(cleared.polygons, region.polygons):
        normals, ends = whole.halfplanes
        ends = ends - (offsets[:, :VM] @ normals.T).max(axis=0)
        moved.append(piece.clip_all(normals, ends, whole.edges))

    def narrowed(inner: Band, outer: Band, shifts: Floats) -> Band | None:
        low, high = outer[0] - float(shifts.min()), outer[1] - float(shifts.max())
        return _interval(max(inner[0], low), min(inner[1], high))

    band, window = narrowed(cleared.vm_pu, region.vm_pu, offsets[:, VM]), None
    if cleared.va_degree and region.va_degree:
        window = narrowed(cleared.va_degree, region.va_degree, offsets[:, VA])
    whole_window = (window is None) == (region.va_degree is None)
    polygons = tuple(filter(None, moved))
    return Region(polygons, band, window) if polygons and band and whole_window else None


def usable_load_bands(
    regions: RegionSet, scenario: Scenario, spread: Spread | None, state: int
) -> tuple[Ints, Floats]:
    """`RegionSet.load_bands` in one state, less the clearance or what forecast errors need.

    A range that has less to give than that keeps its middle.
    """
    (rows, (low, high)), settings = regions.load_bands(scenario.case), scenario.stability
    clearance = settings.clearance_voltage_pu * (settings.clearance_after_outages or not state)
    down, up = (0.0, 0.0) if spread is None else spread.bus_offsets[state][:, rows]
    low, high = low + np.maximum(clearance, -down), high - np.maximum(clearance, up)
    middle = (low + high) / 2
    return rows, np.array([np.minimum(low, middle), np.maximum(high, middle)])


def _cleared(
    region: Region, port: Port, settings: StabilitySettings, after_outage: bool
) -> Region | None:
    share = float(settings.clearance_after_outages or not after_outage)
    (low, high), clearance = region.vm_pu, share * settings.clearance_voltage_pu
    least, most = port.vm_pu
    band = _interval(
        least if low <= least + _ROUNDING else low + clearance,
        most if high >= most - _ROUNDING else high - clearance,
    )
    window = region.va_degree
    if window is not None and not port.at_reference:
        clearance = share * settings.clearance_degree
        if (window := _interval(window[0] + clearance, window[1] - clearance)) is None:
            return None
    polygons = _eroded(tuple(region.polygons), share * settings.clearance_current_pu)
    return Region(polygons, band, window) if polygons and band else None


def _interval(low: float, high: float) -> Band | None:
    return (min(low, high), high) if low <= high + _ROUNDING else None
