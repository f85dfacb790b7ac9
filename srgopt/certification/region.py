"""Regions of setpoints: what every method yields, and all that the dispatch sees of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from srgopt.geometry.polygon import Polygon
from srgopt.powerflow.reach import Reach
from srgopt.system.arrays import Floats, Ints
from srgopt.system.brief import Brief
from srgopt.system.network import Network
from srgopt.system.point import VA, VM, Configuration, OperatingPoint
from srgopt.system.ports import Port
from srgopt.system.scenario import Scenario

_STILL = 1e-12
"""A coordinate that moves less than this stands still."""
_ANY_ANGLE = 1e9


@dataclass(frozen=True, eq=False)
class Region:
    """A union of convex polygons in (i_d, i_q), with the bus voltages for which it holds."""

    polygons: tuple[Polygon, ...]
    vm_pu: tuple[float, float]
    va_degree: tuple[float, float] | None = None
    """None where it holds for all angles. A set's windows hold after any common turn."""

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
    load_vm_pu: Mapping[int, tuple[float, float]] = field(default_factory=dict, kw_only=True)
    """By bus number, the voltages that they hold for, where loads are taken at their actual one."""

    @property
    def outline(self) -> tuple[object, ...]:
        """What is equal in sets with the same regions, whatever their discs and labels."""
        return (
            self.configuration,
            tuple(self.load_vm_pu.items()),
            *(
                (
                    name,
                    own.vm_pu,
                    own.va_degree,
                    *(each.vertices.tobytes() for each in own.polygons),
                )
                for name, own in self.regions.items()
            ),
        )

    def turned(self, names: Sequence[str], coordinates: Floats) -> Floats:
        """These plants' coordinates, with the common turn that best centres them in the windows."""
        windows = self._windows(names) - coordinates[:, VA, None]
        least, most = windows[:, 0].max(initial=-np.inf), windows[:, 1].min(initial=np.inf)
        return coordinates + np.eye(4)[VA] * ((least + most) / 2 if np.isfinite(least) else 0.0)

    def contains(self, names: Sequence[str], coordinates: Floats, tolerance: float = 0.0) -> bool:
        """Whether each of these plants is in its region, after some common turn of all angles."""
        if not set(names) <= set(self.regions):
            return False
        rows = zip(names, self.turned(names, coordinates), strict=True)
        return all(self.regions[name].contains(row, tolerance) for name, row in rows)

    def holds_loads(self, case: Network, vm_pu: Floats, tolerance: float = 0.0) -> bool:
        """Whether these voltages, one for each bus, are within the loads' ranges."""
        rows, (low, high) = self.load_bands(case)
        return bool(np.all((low - tolerance <= vm_pu[rows]) & (vm_pu[rows] <= high + tolerance)))

    def load_bands(self, case: Network) -> tuple[Ints, Floats]:
        """The rows of the case's buses that have a range, and those ranges as [end, bus]."""
        rows = np.flatnonzero(np.isin(case.buses.number, list(self.load_vm_pu)))
        bands = [self.load_vm_pu[number] for number in case.buses.number[rows].tolist()]
        return rows, np.reshape(bands, (-1, 2)).T

    def headroom_for(
        self, ports: Sequence[Port], case: Network, reach: Reach, tolerance: float
    ) -> tuple[float, str]:
        """By how much the reach could be scaled about its nominal state, and what stops it.

        From 1 up, every state in it is in the regions and within the plants' rated current.
        """
        if not reach.bounded:
            return 0.0, "the power flow, which could not be shown to exist"
        here, found = reach.nominal, [(np.inf, "nothing")]
        names, signs = [port.name for port in ports], np.array([-1, 1])

        def share(limit: ArrayLike, nominal: ArrayLike, worst: ArrayLike) -> Floats:
            slack, used = np.subtract(limit, nominal) + tolerance, np.subtract(worst, nominal)
            return np.asarray(np.maximum(slack, 0.0) / np.maximum(used, _STILL))

        for k, name in enumerate(names):
            region, current = self.regions[name], here[k, :VM]
            rated = share(ports[k].most_current_pu, np.hypot(*current), reach.current_pu[k])
            pieces = max(
                share(offsets, normals @ current, reach.support(k, normals)).min()
                for normals, offsets in (polygon.halfplanes for polygon in region.polygons)
            )
            band = share(signs * region.vm_pu, signs * here[k, VM], signs * reach.vm_pu[k])
            found += [
                (float(rated), f"the current limit of {name}"),
                (float(pieces), f"the region of {name}"),
                (float(band.min()), f"the voltage band of {name}"),
            ]
        if len((loads := self.load_bands(case))[0]):
            (rows, bands), sign = loads, signs[:, None]
            voltages = reach.bus_vm_pu[:, rows]
            shares = share(sign * bands, sign * voltages[0], sign * voltages[1:]).min(axis=0)
            bus = case.buses.number[rows[shares.argmin()]]
            found.append((float(shares.min()), f"the voltage range of the load at bus {bus}"))
        # A common turn exists if no plant leads another by more than their windows allow.
        windows = self._windows(names)
        allowed, leads = windows[:, 1:] - windows[:, 0], here[:, VA, None] - here[:, VA]
        if np.isfinite(allowed).any():
            shares = share(np.minimum(allowed, _ANY_ANGLE), leads, reach.leads_degree)
            first, second = divmod(int(shares.argmin()), len(names))
            found.append(
                (float(shares.min()), f"the angle windows of {names[first]} and {names[second]}")
            )
        return min(found, key=lambda pair: pair[0])

    def _windows(self, names: Sequence[str]) -> Floats:
        windows = [self.regions[name].va_degree or (-np.inf, np.inf) for name in names]
        return np.reshape(windows, (len(names), 2))


@dataclass(frozen=True, eq=False)
class Margins:
    """What regions must hold round each of some states."""

    clearance: Floats
    """For each state, the share of the scenario's clearance. It ends at the plants' limits."""
    offsets: Floats
    """[state, corner, port, coordinate]: where forecast errors carry it, even past those limits."""
    states: tuple[tuple[Scenario, OperatingPoint, Floats], ...] = ()
    """Each one's case and power flow, and how far errors lower and raise its voltages [2, bus]."""

    @classmethod
    def none(cls, states: Floats) -> "Margins":
        """The whole clearance, and no error."""
        return cls(np.ones(len(states)), np.zeros((len(states), 0, *states.shape[1:])))

    @classmethod
    def joined(cls, parts: Sequence["Margins"]) -> "Margins":
        """For the states of all these, one after another."""
        clearance = np.concatenate([each.clearance for each in parts])
        offsets = np.concatenate([each.offsets for each in parts])
        return cls(clearance, offsets, tuple(state for each in parts for state in each.states))


def half_spaces(region: Region, piece: Polygon) -> tuple[Floats, Floats]:
    """One piece of a region, in all four coordinates, as `normals @ row <= offsets`."""
    flat, offsets = piece.halfplanes
    normals = np.pad(flat, ((0, 0), (0, 2)))
    for axis, band in ((VM, region.vm_pu), (VA, region.va_degree)):
        if band is not None:
            normals = np.vstack([normals, np.outer([-1, 1], np.eye(4)[axis])])
            offsets = np.append(offsets, [-band[0], band[1]])
    return normals, offsets
