"""Separation where an island's angle is free: bordered discs at low frequency, plain ones above.

Regions also hold combinations of setpoints that are no power flow. Those tie the island to the
frame, as by a weak spring, and so move its zero across the boundary. In a frame that turns with
the island there is no such zero. The spring is too weak to matter at higher frequencies.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import numpy as np

from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.frame import TurningFrame, current_ranges
from srgopt.certification.guards.sample import Sample
from srgopt.certification.guards.separation import Separation
from srgopt.certification.guards.turning import BorderedCentre, BorderedSample, check_turning
from srgopt.certification.refusal import NotCertifiedError
from srgopt.certification.region import Region
from srgopt.certification.sited.discs import Discs
from srgopt.certification.sited.search import DiscSearch, fit_at
from srgopt.dynamics.devices.custom import CustomDevice
from srgopt.dynamics.model import SmallSignalModel
from srgopt.dynamics.network.loads import LoadEffect
from srgopt.dynamics.sweep import resolve
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.point import VA, VM

STIFFER = 2.0
"""Plain discs may start where the ports resist a common turn this many times more than a spring."""
TRIED_TOPS, EASY = 8, 0.5
"""Both kinds of disc must pass where they join, so that is kept clear of lightly damped modes: at
the first of so many frequencies where balanced discs have a product this small, or at the best."""
TOPS = np.geomspace(0.003, 0.25, 25)
"""Where they may start, as shares of the nominal frequency."""
RAISED = 2.0
"""Where they fail within this factor of their start, they start again that much higher."""
OVER_DECAY = 4.0
"""They start no lower than this multiple of the decay rate, so that the zero moves well past it."""
COARSE_PU = 0.005
"""An exciter that integrates makes the allowance between samples large near 0 Hz. Above this, it
would fill the disc's narrow directions."""
NEEDS_WINDOWS = (
    "the frequency of an island with a free angle depends on the angles between its plants, so no "
    'regions hold for all angles; angles = "auto" gives windows'
)


class BorderedSearch(DiscSearch):
    """Covers the boundary from 0 to `top` with 2x3 discs."""

    def __init__(
        self,
        models: Sequence[SmallSignalModel],
        regions: Sequence[Region],
        anchor: Floats,
        sampler: Callable[[], Sequence[Sample]],
        top: float,
        start: Separation | None,
        *,
        trusted: bool,
    ) -> None:
        self._frames = [TurningFrame(model, regions, anchor, top) for model in models]
        self.top, self.passive, model = top, False, models[0]

        def samples() -> list[Sample]:
            free = np.any([each.free_ports.any(axis=1) for each in models], axis=0)
            for name, sample, turns in zip(model.names, sampler(), free, strict=True):
                if turns and isinstance(sample.device, CustomDevice):
                    check_turning(name, sample)
            finer = (_finer(x, row, model) for x, row in zip(sampler(), anchor, strict=True))
            return [BorderedSample(sample) for sample in finer]

        grids, centre = [each.grid for each in models], BorderedCentre(model.devices, anchor)
        super().__init__(grids, centre, model.boundary, samples, start, trusted=trusted)

    def _converter_nodes(self, start: Separation | None) -> Floats:
        # Rounding and the allowances give G a pole at 0.
        return resolve(self._resolved(self.top, start), self.boundary, np.zeros(1, dtype=complex))

    def _find(self, grid: int, omega: float) -> Discs:
        # The frame's speed vanishes at the top, so discs for the last cell must suit its start.
        return super()._find(grid, min(omega, float(self.omega[-2])))

    def _network(self, grid: int, s: Complexes) -> tuple[Complexes, LoadEffect | None]:
        return self._frames[grid].impedance(s), self._frames[grid].disturbances(s)


def _finer(sample: Sample, anchor: Floats, model: SmallSignalModel) -> Sample:
    """The sample, or one on a finer mesh if its allowance is large at 0 Hz."""
    if sample.between(model.boundary.at([0.0]))[0] > COARSE_PU:
        with suppress(NotCertifiedError):
            own = sample.device, sample.region, anchor[:VM], model.boundary
            return Sample(*own, level=2, finer=min(model.decay, 1.0) ** 2)
    return sample


def disc_separation(
    models: Sequence[SmallSignalModel],
    centre: Centre,
    regions: Sequence[Region],
    anchor: Floats,
    sampler: Callable[[], Sequence[Sample]],
    start: Separation | None,
    hints: Sequence[tuple[int, float]],
    *,
    search: bool = True,
    trusted: bool = False,
) -> Separation:
    """The `sited` method's separation in these networks, or a NotCertifiedError."""
    grids, boundary = [each.grid for each in models], models[0].boundary
    top = start.bordered_to if start else 0.0
    if not (top or any(model.free_ports.any() for model in models)):
        whole = DiscSearch(grids, centre, boundary, sampler, start, trusted=trusted)
        return whole.run(hints, search=search)
    if centre.diagonal:
        raise NotCertifiedError(NEEDS_WINDOWS)
    if not (top or search):
        raise NotCertifiedError("its discs are not for an island with a free angle")
    below, above = start.split() if start and top else (None, None)
    sampler = cache(sampler)
    top = top or _top(models, centre, sampler(), anchor)

    @cache
    def low(top: float) -> Separation:
        own = BorderedSearch(models, regions, anchor, sampler, top, below, trusted=trusted)
        return own.run(hints, search=search)

    while True:
        if hints and hints[0][1] < top:
            low(top)
        plain = DiscSearch(grids, centre, boundary, sampler, above, trusted=trusted, lowest=top)
        try:
            high = plain.run(hints, search=search)
        except NotCertifiedError as error:
            highest = TOPS[-1] * grids[0].circuit.omega0
            if above or error.omega is None or error.omega > min(RAISED * top, highest):
                raise
            top, hints = RAISED * error.omega, [(error.network, error.omega), *hints]
        else:
            return high.after(low(top))


def check_count(
    models: Sequence[SmallSignalModel],
    regions: Sequence[Region],
    anchor: Floats,
    separation: Separation,
) -> None:
    """The anchor's guard for the very determinant that bordered discs keep from 0."""
    if not (top := separation.bordered_to):
        return
    centre, omega = BorderedCentre(models[0].devices, anchor), separation.split()[0].omega
    for network, model in enumerate(models):
        if TurningFrame(model, regions, anchor, top).modes_past_boundary(centre, omega) != 0:
            reason = "at the anchor, a mode other than the free angle is not left of the boundary"
            raise NotCertifiedError(reason, None, network)


def _top(
    models: Sequence[SmallSignalModel], centre: Centre, samples: Sequence[Sample], anchor: Floats
) -> float:
    """The frequency from which plain discs are expected to do. Any is valid."""
    model, regions = models[0], [sample.region for sample in samples]
    omega, shares = TOPS * model.grid.circuit.omega0, model.ratings_pu / model.ratings_pu.sum()
    s = model.boundary.at(omega)
    blocks = BorderedCentre(model.devices, anchor * (np.arange(4) != VA)).at(s)
    stiffness = np.abs(s * ((blocks[..., 2] + blocks[..., 5]) @ (shares * anchor[:, VM])))
    bands = np.array([np.ptp(region.vm_pu) for region in regions])
    loads = max(
        np.mean(each.grid.load_shares) if len(each.grid.load_shares) else 0 for each in models
    )
    spring = shares @ (current_ranges(regions, anchor)[0] + bands) + loads
    enough = (stiffness / np.sqrt(2) >= STIFFER * spring) & (omega >= OVER_DECAY * model.decay)
    first, products = int(enough.argmax()) if enough.any() else len(omega) - 1, []
    for at in s[first : first + TRIED_TOPS, None]:
        network = model.grid.sequence_impedance(at), model.grid.load_effect(at)
        products.append(fit_at(samples, centre, at, *network).balanced()[1])
        if products[-1] < EASY:
            break
    return float(omega[first + np.argmin(products)])
