"""Regions of setpoints: what every method yields, and all that the dispatch sees of them."""

from collections.abc import Mapping
from dataclasses import dataclass

from srgopt.geometry.polygon import Polygon
from srgopt.system.arrays import Floats
from srgopt.system.brief import Brief
from srgopt.system.point import VA, VM, Configuration


@dataclass(frozen=True, eq=False)
class Region:
    """A union of convex polygons in (i_d, i_q), with the bus voltages for which it holds."""

    polygons: tuple[Polygon, ...]
    vm_pu: tuple[float, float]
    va_degree: tuple[float, float] | None = None
    """None where the region holds for all angles."""

    def contains(self, coordinates: Floats, tolerance: float = 0.0) -> bool:
        """Whether one converter's (i_d, i_q, vm_pu, va_degree) lies in the region."""
        bands = [(self.vm_pu, coordinates[VM]), (self.va_degree, coordinates[VA])]
        return all(
            band is None or band[0] - tolerance <= value <= band[1] + tolerance
            for band, value in bands
        ) and any(polygon.contains(coordinates[:VM], tolerance) for polygon in self.polygons)


@dataclass(frozen=True, eq=False)
class RegionSet(Brief):
    """One region for each connected converter. They hold together, in one configuration only."""

    regions: Mapping[str, Region]
    configuration: Configuration
