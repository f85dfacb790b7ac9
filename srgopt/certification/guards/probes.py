"""The departure of a model whose code cannot be bounded, from probes far finer than the mesh.

A feature that depends on the voltage alone crosses every line along the band. One that depends on
the currents alone crosses the region's outline or its spokes. Those lines are probed most finely,
and a lattice fills the rest. This is evidence and no bound: a narrower feature can be missed.
"""

from collections.abc import Iterator

import numpy as np

from srgopt.certification.guards.bernstein import lattice
from srgopt.certification.guards.interpolant import Departure, Interpolant, Places
from srgopt.system.arrays import Floats

VOLTAGE_STEP_PU, CURRENT_STEP_PU = 1e-4, 2e-3
"""Between the probes on a line."""
LATTICE_VOLTAGE_PU, LATTICE_CURRENT_PU = 0.02, 0.05
FINEST_PU = 1e-5
"""Closing in stops at this step, below which central differences see nothing new."""
ZOOM = 8
"""Each round of closing in makes the step this much smaller."""
SEEN, SMOOTH = 1e-4, 1e-7
"""What is too small to close in on: a miss, as a share of the admittance, and a fourth difference
of the references, in pu."""


class _Record:
    """The extremes that the probes have met."""

    def __init__(self, interpolant: Interpolant) -> None:
        self.interpolant, nodes = interpolant, interpolant.matrices
        size = np.zeros((len(interpolant.cells), *nodes.shape[1:]))
        self.found = Departure(size, nodes.min(axis=0), nodes.max(axis=0))

    def probe(self, places: Places) -> Floats:
        """The misses at places that are all in one cell."""
        true, miss = self.interpolant.compared(places)
        found, own = self.found, self.found.size[places.cell[0]]
        np.maximum(own, miss.max(axis=0), out=own)
        np.minimum(found.low, true.min(axis=0), out=found.low)
        np.maximum(found.high, true.max(axis=0), out=found.high)
        return miss


def probed(interpolant: Interpolant, weights: Floats) -> Departure:
    """The departure, as far as the probes see it."""
    record = _Record(interpolant)
    for cell in interpolant.cells:
        triangle, band = interpolant.triangles[cell], interpolant.bands[cell]
        side = np.linalg.norm(triangle - np.roll(triangle, 1, axis=0), axis=1).max()
        parts, layers = _parts(side, LATTICE_CURRENT_PU), _parts(np.ptp(band), LATTICE_VOLTAGE_PU)
        shares = np.linspace(0, 1, layers + 1)
        places = Places.grid(np.array([cell]), lattice(3, parts) / parts, shares)
        record.probe(places)
    for ends, step in _lines(interpolant):
        _along(record, weights, ends, step)
    return record.found


def _parts(length: float, step: float) -> int:
    """At least 4, so that some probes are no nodes of a cubic."""
    return max(4, int(np.ceil(length / step)))


def _lines(interpolant: Interpolant) -> Iterator[tuple[Places, float]]:
    """Each line's two ends, and its step.

    Lines of voltage run at the outermost currents. Lines of current run at both ends of the band,
    along the outline and along the sides that lie on the way from the centre to those currents.
    """
    cells, triangles = interpolant.cells.reshape(interpolant.shape), interpolant.currents.cells
    vertices, corner = triangles.reshape(-1, 2), np.eye(3)
    outermost = np.unique(np.argmax(vertices @ [[1, -1, -1, 1], [1, 1, -1, -1]], axis=0))
    for triangle, vertex in zip(*np.divmod(outermost, 3), strict=True):
        for cell in cells[triangle]:
            yield Places(np.full(2, cell), corner[[vertex, vertex]], np.eye(2)), VOLTAGE_STEP_PU
    following = np.roll(triangles, -1, axis=1).reshape(-1, 2)
    _, first, counts = np.unique(
        (vertices + following).round(10), axis=0, return_index=True, return_counts=True
    )
    centre = interpolant.currents.centre
    rays = vertices[outermost] - centre
    off_ray = [
        np.abs((x[first] - centre) @ (rays[:, ::-1] * [1, -1]).T) for x in (vertices, following)
    ]
    spoke = np.any(np.maximum(*off_ray) < 1e-10, axis=1)
    for triangle, vertex in zip(*np.divmod(first[(counts == 1) | spoke], 3), strict=True):
        for cell, end in ((cells[triangle, 0], 0), (cells[triangle, -1], 1)):
            side = corner[[vertex, (vertex + 1) % 3]]
            yield Places(np.full(2, cell), side, np.eye(2)[[end, end]]), CURRENT_STEP_PU


def _along(record: _Record, weights: Floats, ends: Places, step: float) -> None:
    """Probe a line, and close in on its largest miss and where the references are least smooth.

    A step in a curve shows in the references at rest, even if its slope falls between probes.
    """
    interpolant = record.interpolant
    length = float(np.linalg.norm(np.diff(interpolant.setpoints(ends), axis=0)))

    def roughness(shares: Floats) -> Floats:
        blend = np.column_stack([1 - shares, shares])
        cell = np.full(len(shares), ends.cell[0])
        places = Places(cell, blend @ ends.in_triangle, blend @ ends.in_interval)
        miss = record.probe(places)
        references = list(interpolant.device.references(interpolant.setpoints(places)).values())
        steps = np.abs(np.diff(references, 4)).max(axis=0)
        return np.array([np.sum(miss * weights, axis=(1, 2)), np.pad(steps, 2)])

    first = np.linspace(0, 1, _parts(length, step) + 1)
    for sign, values in enumerate(roughness(first)):
        shares = first
        while length * (shares[1] - shares[0]) > FINEST_PU and values.max() > (SEEN, SMOOTH)[sign]:
            peak = int(values.argmax())
            low, high = shares[np.clip([peak - 2, peak + 2], 0, len(shares) - 1)]
            shares = np.linspace(low, high, 4 * ZOOM + 1)
            values = roughness(shares)[sign]
