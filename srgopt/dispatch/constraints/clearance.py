"""The part of a region that a setpoint may use."""

from functools import lru_cache

from srgopt.certification.region import Region
from srgopt.geometry.unions import erode
from srgopt.system.scenario import Scenario

_ROUNDING = 1e-12
_eroded = lru_cache(maxsize=4096)(erode)


def usable(region: Region, scenario: Scenario, converter_index: int) -> Region | None:
    """The region less the scenario's clearance, within the bus's limits. None if nothing is left.

    No room is kept toward the plant's or the bus's own limits, nor round a reference bus's angle.
    """
    settings, buses = scenario.stability, scenario.network.buses
    row = scenario.converter_rows[converter_index]
    (low, high), room = region.vm_pu, settings.clearance_voltage_pu
    least, most = float(buses.vm_min_pu[row]), float(buses.vm_max_pu[row])
    band = _interval(
        least if low <= least + _ROUNDING else low + room,
        most if high >= most - _ROUNDING else high - room,
    )
    window = region.va_degree
    if window is not None:
        if row not in scenario.reference_rows:
            room = settings.clearance_degree
            window = _interval(window[0] + room, window[1] - room)
        elif not window[0] - 1e-9 <= buses.va_degree[row] <= window[1] + 1e-9:
            window = None
        if window is None:
            return None
    polygons = _eroded(tuple(region.polygons), settings.clearance_current_pu)
    return Region(polygons, band, window) if polygons and band else None


def _interval(low: float, high: float) -> tuple[float, float] | None:
    return (min(low, high), high) if low <= high + _ROUNDING else None
