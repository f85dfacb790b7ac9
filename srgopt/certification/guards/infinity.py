"""The guard at s = infinity, for loops that are not passive there.

A mode can leave the far left of the s-plane and come back on the far right without crossing the
boundary. It does so where I + Z Y loses rank at infinity, so that the loop is not well posed.

Take a circle round all the open-loop poles. Outside it, det(I + Z Y) has as many zeros as the
order of its pole at infinity, less its turns along the circle. If discs separate on the circle,
every setpoint has the same turns. If those equal the highest order that the pole can have, no
setpoint has a mode outside.
"""

from collections.abc import Callable, Sequence

import numpy as np

from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.sample import Sample
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.sited.discs import PASS, Discs, converter_side
from srgopt.certification.sited.fit import DiscFit
from srgopt.certification.sited.forms import grid_side
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.dynamics.network.ports import NetworkDynamics
from srgopt.dynamics.passivity import far_above, laurent
from srgopt.dynamics.sweep import with_ghosts
from srgopt.system.arrays import Bools, Complexes

WIDENINGS = (1.0, 1e2, 1e4)
"""The circles tried, as multiples of the first. A stable mode may lie far beyond every pole."""
ANGLES = with_ghosts(np.linspace(0, np.pi, 13))
"""Of the nodes on the upper half circle, at the usual cell width. The lower half mirrors it."""
ON_AXIS = 1
"""The node on the positive real axis, for which discs are found."""
NO_INDUCTANCE = 1e-9
"""The share of the ports' impedance below which a part that grows with s is rounding error."""
FAILURE = (
    "the converters and the network may form an ill-posed loop, in which a very fast mode "
    "becomes unstable by passing through infinity"
)
FarTest = Callable[["FarCircle", Complexes], bool]
"""Whether the converters on a circle are separated from a network with this scaled impedance."""


def mode_radius(
    samples: Sequence[Sample],
    direct: Bools,
    grids: Sequence[NetworkDynamics],
    centre: Centre,
    test: FarTest,
) -> float:
    """A bound on |s|, in 1/s, for every mode in the regions, or a NotCertifiedError.

    `direct` marks the converters whose admittance does not vanish at infinity.
    """
    poles = [centre.poles, *(x.poles.ravel() for x in samples), *(x.poles for x in grids)]
    first = far_above(np.concatenate(poles), grids[0].circuit.omega0)
    for widening in WIDENINGS:
        circle = FarCircle(samples, direct, centre, widening * first, grids[0].circuit.omega0)
        failing = next(
            (k for k, grid in enumerate(grids) if not circle.holds_modes(grid, test)), None
        )
        if failing is None:
            return widening * first
    raise NotCertifiedError(FAILURE, None, failing or 0)


class FarCircle:
    """The converters on |s| = radius.

    An admittance that falls as 1/s is multiplied by s, and its columns of Z are divided by s.
    That leaves Z Y as it is, and lets one set of discs serve the whole circle.
    """

    def __init__(
        self, samples: Sequence[Sample], direct: Bools, centre: Centre, radius: float, omega0: float
    ) -> None:
        self.samples, self._direct, self._diagonal = samples, direct, centre.diagonal
        self._radius, self.s = radius, radius * np.exp(1j * ANGLES)
        self.factors = np.where(direct, 1, self.s[:, None] / omega0)
        self._centre = centre.at(self.s) * self.factors[..., None]
        pairs = list(zip(samples, self.factors.T, strict=True))
        self._points = [sample.at(self.s) * factor[:, None, None] for sample, factor in pairs]
        self.errors = np.array([sample.allowance(self.s) * abs(x) for sample, x in pairs]).T
        self._discs: Discs | None = None
        self._loads: LoadEffect | None = None
        """Those of the network that is being tested."""

    def holds_modes(self, grid: NetworkDynamics, test: FarTest) -> bool:
        """Whether all modes lie inside the circle, at every setpoint, with this network."""
        impedance = grid.sequence_impedance(self.s) / np.repeat(self.factors, 2, axis=1)[:, None]
        loads = grid.load_effect(self.s)
        self._loads = loads and loads.with_currents_over(np.repeat(self.factors, 2, axis=1))
        return self._turns(impedance) == self._highest_order(grid) and test(self, impedance)

    def discs_separate(self, impedance: Complexes) -> bool:
        """The `FarTest` by discs: those that served the last network, or else new ones."""
        if self._separates(impedance):
            return True
        self._discs = DiscFit(
            self.samples,
            [points[ON_AXIS] for points in self._points],
            self.errors[ON_AXIS],
            impedance[ON_AXIS],
            self._centre[ON_AXIS],
            diagonal=self._diagonal,
            loads=self._loads
            and LoadEffect(self._loads.root[[ON_AXIS]], self._loads.gram[[ON_AXIS]]),
        ).best()
        return self._separates(impedance)

    def _separates(self, impedance: Complexes) -> bool:
        discs, scale = self._discs, np.zeros(len(ANGLES) - 3)
        if discs is None:
            return False
        for k, (sample, points) in enumerate(zip(self.samples, self._points, strict=True)):
            delta = discs.delta(k, points, sample.turns, self._centre[:, k])[:, None]
            error = self.errors[:, k : k + 1] * discs.error_gain[k]
            scale = np.maximum(scale, converter_side(ANGLES, delta, error))
        norm = grid_side(ANGLES, discs.grid_forms(impedance, self._centre, self._loads))
        return bool(np.isfinite(norm).all() and np.all(scale * norm < PASS))

    def _turns(self, impedance: Complexes) -> int | None:
        """Of det(I + Z Y) round the circle, at one corner of the regions."""
        admittance = np.zeros_like(impedance)
        for k, (sample, points) in enumerate(zip(self.samples, self._points, strict=True)):
            own = slice(2 * k, 2 * k + 2)
            corner = points[..., sample.corners[0]] * sample.turns[0]
            admittance[:, own, own] = corner.reshape(-1, 2, 2)
        loop = (np.eye(impedance.shape[1]) + impedance @ admittance)[1:-1]
        try:
            steps = np.angle(np.linalg.eigvals(np.linalg.solve(loop[:-1], loop[1:])))
        except np.linalg.LinAlgError:
            return None
        return round(steps.sum() / np.pi) if np.abs(steps).max() < np.pi / 2 else None

    def _highest_order(self, grid: NetworkDynamics) -> int:
        """Only a direct term behind an inductance makes Z Y grow with s."""
        if not self._direct.any():
            return 0
        growing, constant = laurent(grid.sequence_impedance, self._radius, (1, 0))
        rows = np.repeat(self._direct, 2)
        inductive = self._radius * growing[rows][:, rows]
        size = self._radius * np.abs(growing).max() + np.abs(constant).max()
        falling = np.abs(grid.sequence_impedance(self.s[1:2])).max()
        return int(np.linalg.matrix_rank(inductive, NO_INDUCTANCE * max(size, falling)))
