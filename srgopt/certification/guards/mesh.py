"""The cells on which a converter is sampled, and their refinement."""

import numpy as np

from srgopt.certification.guards.bernstein import interval_mesh, polygon_mesh
from srgopt.certification.guards.departure import unresolved
from srgopt.certification.guards.interpolant import Interpolant
from srgopt.certification.region import Region
from srgopt.dynamics.devices.device import Device
from srgopt.system.arrays import Bools, Floats

RESOLVED = 0.03
"""The mesh is refined where the departure moves the admittance by more than about this share."""
MOST_RANGES = 3
"""Each entry that is held by its range triples the samples."""
MOST_REFINEMENTS, REFINED_SAMPLES = 5, 5_000
"""Where refining for a better fit stops, since at a kink it never ends. What is left of the
departure goes into the allowance."""
NARROW_BAND_PU = 0.03
BENT = 0.02
"""The admittance holds products of entries, which a cubic may miss though it fits each. So where
an entry leaves its chord along the band by this share, the band gets held-out points too."""


class Mesh:
    """Triangles of one level, times intervals of voltage. With `guarded` off, just corners."""

    def __init__(
        self, device: Device, region: Region, hub: Floats, guarded: bool, level: int = 1
    ) -> None:
        self._device, self._polygons, self._hub = device, region.polygons, hub
        wide = region.vm_pu[1] - region.vm_pu[0] > NARROW_BAND_PU
        self._degrees = (3, 3 if wide else 2) if guarded else (1, 1)
        self._level, self._edges = level, np.linspace(*region.vm_pu, level + 1)
        self._guarded, self._bent = guarded, False

    def interpolant(self) -> Interpolant:
        """The converter on the mesh as it stands."""
        currents = polygon_mesh(self._polygons, self._hub, self._degrees[0], self._level)
        voltages = interval_mesh(self._edges, self._degrees[1], checked=self._bent)
        result = Interpolant(self._device, currents, voltages)
        if self._guarded and not self._bent and result.bend() > BENT:
            self._degrees, self._bent = (3, 3), True
            return self.interpolant()
        return result

    def finer(self, in_current: float, in_voltage: float) -> Interpolant:
        """With every cell narrower by these factors."""
        self._level, count = int(np.ceil(self._level * in_current)), len(self._edges) - 1
        steps = np.linspace(0, count, int(np.ceil(count * in_voltage)) + 1)
        self._edges = np.interp(steps, np.arange(count + 1), self._edges)
        return self.interpolant()

    def fitted(self, interpolant: Interpolant, weights: Floats) -> tuple[Interpolant, Bools]:
        """A mesh that fits the converter, but for the entries that are better held by a range.

        Those are the few that no refinement fits, or that depend on the voltage alone.
        """
        before, coarse = (self._level, self._edges), interpolant
        by_voltage = coarse.matrices.reshape(-1, len(coarse.voltages.nodes), *weights.shape)
        voltage_alone = np.ptp(by_voltage, axis=0).max(axis=0) <= coarse.rounding
        for count in range(MOST_REFINEMENTS + 1):
            in_current, in_voltage = unresolved(interpolant, weights)
            triangles, intervals = (
                in_current.sum() > RESOLVED,
                in_voltage.sum(axis=(1, 2)) > RESOLVED,
            )
            growth = (1 + 3 * triangles) * (1 + intervals.mean())
            if growth == 1:
                break
            stuck = count == MOST_REFINEMENTS or len(interpolant.points) * growth > REFINED_SAMPLES
            unfit = np.maximum(in_current, in_voltage.max(axis=0)) > RESOLVED / MOST_RANGES
            if 0 < unfit.sum() <= MOST_RANGES and (stuck or voltage_alone[unfit].all()):
                self._level, self._edges = before
                return coarse, unfit
            if stuck:
                break
            middles = interpolant.voltages.cells[intervals].mean(axis=1)
            self._level *= 1 + int(triangles)
            self._edges = np.sort(np.append(self._edges, middles))
            interpolant = self.interpolant()
        return interpolant, np.zeros(weights.shape, dtype=bool)
