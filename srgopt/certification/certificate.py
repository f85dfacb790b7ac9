"""A certificate, and the one place where regions are accepted as certified."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from srgopt.certification.capability import labelled
from srgopt.certification.guards import above_band
from srgopt.certification.guards.basis import Basis, basis_of
from srgopt.certification.guards.fleet import Centre
from srgopt.certification.guards.sample import Sample
from srgopt.certification.guards.search import STORED_FAIL
from srgopt.certification.guards.separation import Separation, SoundMethod
from srgopt.certification.indentation import as_indented, indented
from srgopt.certification.limiters import check_limiters
from srgopt.certification.refusal import NotCertifiedError, require_certifiable
from srgopt.certification.region import Region, RegionSet
from srgopt.certification.sited.bordered import check_count, disc_separation
from srgopt.certification.sited.search import DiscSearch
from srgopt.certification.uniform.search import CircleSearch
from srgopt.dynamics.modal.modes import find_modes, stable_points
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.presolve import connected
from srgopt.system.arrays import Floats
from srgopt.system.parallel import for_each
from srgopt.system.point import VM

NO_LOAD_RANGES = (
    "with machines or a free angle, loads are taken at their actual voltage, and so regions can "
    "only be found round a power flow"
)
Sampled = dict[tuple[object, ...], Sample]
"""Samples, each under all that it depends on."""
Hints = Sequence[tuple[int, float]]
"""(network, rad/s) at which separation is most likely to fail, and so is tried first."""
FINE_LEVEL = 2
"""A file's regions may have been grown to the very edge of smaller allowances. So before they are
refused, they are tried on a mesh this much finer, which needs less."""


@dataclass(frozen=True, eq=False)
class Certificate(RegionSet):
    """Regions in which every combination of setpoints decays at `min_decay_per_s` or faster.

    Its modes lie left of `separation.boundary`, which may demand a damping ratio too.
    """

    min_decay_per_s: float
    anchor: Floats
    """The coordinates, one row for each region, at which eigenvalues show stability."""
    separation: Separation | None
    """None only where no converter is connected."""
    fingerprint: str | None = None
    """Of the converters and regions that the converter side was computed for. It is never read
    from a file, so a stored certificate is always checked in full."""
    load_error: float = 0.0
    """The share by which each load's impedance was allowed to be off. It is never read either."""
    between_samples: Mapping[str, Basis] = field(default_factory=dict)
    """For each region, whether the model is bounded or only probed between its samples."""

    @property
    def band_hz(self) -> tuple[float, float]:
        """The frequencies that were tested. Above them the models' limits at infinity hold."""
        return 0.0, np.inf if self.separation is None else self.separation.top / (2 * np.pi)

    @property
    def critical_hz(self) -> float | None:
        """The frequency at which the separation has the least margin."""
        if self.separation is None:
            return None
        cell = int((self.separation.scale * self.separation.grid_norm).max(axis=0).argmax())
        return float(self.separation.omega[cell : cell + 2].mean() / (2 * np.pi))


def establish(
    models: Sequence[SmallSignalModel],
    regions: Mapping[str, Region],
    anchor: Floats,
    start: Separation | None = None,
    *,
    search: bool = True,
    trusted: bool = False,
    hints: Hints = (),
    method: SoundMethod = "sited",
    level: int = 1,
    sampled: Sampled | None = None,
    centre: Centre | None = None,
) -> Certificate:
    """Certify these regions in every one of these networks, or raise NotCertifiedError.

    `start`, `trusted` and `search` are as for `DiscSearch`. With `start`, the method is its own.
    `sampled` and `centre` hold what has been computed for these plants and this anchor.
    A model that `follows_point` must be one `over` the ranges of its loads' voltages.
    """
    require_certifiable(models, method if start is None else start.method)
    if any(each.follows_point and each.load_vm_pu is None for each in models):
        raise NotCertifiedError(NO_LOAD_RANGES)
    model = models[0]
    require_regions(regions, model)
    ordered = [regions[name] for name in model.names]
    _check_regions(model, ordered, anchor)
    above_band.check_evidence(model, ordered)
    above_band.check_other_plants(model, ordered)
    above_band.check_stated_bounds(models)
    separation = None
    if ordered:
        models = indented(models, ordered, anchor) if start is None else as_indented(models, start)
        model = models[0]
        diagonal = any(region.va_degree is None for region in ordered)
        if diagonal and start is not None and not all(discs.diagonal for discs in start.discs):
            raise NotCertifiedError("its discs do not hold for all angles, as its regions claim")
        uniform = (method if start is None else start.method) == "uniform"
        if uniform and any(each.grid.varying_loads for each in models):
            raise NotCertifiedError(
                'the method "uniform" does not cover errors of load: use "sited"'
            )
        if centre is None or centre.diagonal != diagonal:
            centre = Centre(model.devices, anchor, diagonal=diagonal)
        sampler = partial(samples_of, model, ordered, anchor, level=level, known=sampled)
        if uniform:
            grids = [each.grid for each in models]
            circles = CircleSearch(grids, centre, model.boundary, sampler, start, trusted=trusted)
            separation = circles.run(hints, search=search)
        else:
            separation = disc_separation(
                models,
                centre,
                ordered,
                anchor,
                sampler,
                start,
                hints,
                search=search,
                trusted=trusted,
            )
    if separation is not None:
        check_count(models, ordered, anchor, separation)
    check_anchor(models, anchor, RegionSet(regions, model.configuration))
    return Certificate(
        {
            port.name: labelled(region, port, device.domain)
            for port, device, region in zip(model.ports, model.devices, ordered, strict=True)
        },
        model.configuration,
        model.decay,
        anchor,
        separation,
        _fingerprint(model, regions, anchor),
        min(each.grid.load_error for each in models),
        dict(zip(model.names, map(basis_of, model.devices), strict=True)),
        load_vm_pu=model.load_vm_pu or {},
    )


def require_regions(regions: Mapping[str, Region], model: SmallSignalModel) -> None:
    """Raise NotCertifiedError unless there is a region for each port, and for nothing else."""
    if set(regions) != set(model.names):
        raise NotCertifiedError(
            f"it has regions for {', '.join(regions) or 'no converter'}, but the connected "
            f"converters are {', '.join(model.names) or 'none'}"
        )


def recheck(
    certificate: Certificate, models: Sequence[SmallSignalModel], *, repair: bool = False
) -> Certificate:
    """The certificate as it holds for these networks and converters, or a NotCertifiedError.

    For unchanged converters only the grid side and the anchor are computed again. With `repair`,
    frequencies at which the stored discs fail get new ones. The regions never change.
    """
    model, names = models[0], list(certificate.regions)
    if certificate.configuration != model.configuration:
        raise NotCertifiedError("it is for another choice of modes, tunings or running plants")
    if set(names) == set(model.names) and names != list(model.names):
        certificate = _reordered(certificate, [names.index(name) for name in model.names])
    if any(each.follows_point for each in models):
        models = _over_its_loads(certificate, models)
        model = models[0]
    own = certificate.separation.boundary if certificate.separation else model.boundary
    if own.min_damping_ratio and own != model.boundary and own.implies(model.boundary):
        # Its discs were made for its own curve, which proves this rule too.
        with suppress(NotCertifiedError):
            return _again(certificate, [each.judged_by(own) for each in models], repair=False)
    try:
        return _again(certificate, models, repair=repair)
    except NotCertifiedError as error:
        if own.implies(model.boundary) or not model.boundary.min_damping_ratio:
            raise
        reason = f"it only claims that every mode {own.rule}, and {error.reason}"
        raise NotCertifiedError(reason, error.omega, error.network) from None


def _over_its_loads(
    certificate: Certificate, models: Sequence[SmallSignalModel]
) -> list[SmallSignalModel]:
    require_regions(certificate.regions, models[0])
    for network, model in enumerate(models):
        numbers = model.scenario.case.buses.number[model.load_rows].tolist()
        for bus in sorted(set(numbers) - set(certificate.load_vm_pu)):
            reason = f"it states no range for the voltage of the load at bus {bus}"
            raise NotCertifiedError(reason, network=network)
    return [model.over(certificate.load_vm_pu, certificate.anchor) for model in models]


def _again(
    certificate: Certificate, models: Sequence[SmallSignalModel], *, repair: bool
) -> Certificate:
    model, regions, anchor = models[0], certificate.regions, certificate.anchor
    trusted = set(regions) == set(model.names) and certificate.fingerprint == _fingerprint(
        model, regions, anchor
    )
    again = partial(establish, models, regions, anchor, certificate.separation, search=repair)
    try:
        return again(trusted=trusted)
    except NotCertifiedError as error:
        if certificate.fingerprint or error.reason not in (DiscSearch.failure, STORED_FAIL):
            raise
        with suppress(NotCertifiedError):
            return again(level=FINE_LEVEL)
        raise


def samples_of(
    model: SmallSignalModel,
    regions: Sequence[Region],
    anchor: Floats,
    *,
    guarded: bool = True,
    level: int = 1,
    known: Sampled | None = None,
) -> list[Sample]:
    """Each converter's sample. Equal converters with equal regions share one."""
    shared = {} if known is None else known

    def sample(k: int) -> Sample:
        return sample_of(model, k, regions[k], anchor, shared, guarded=guarded, level=level)

    keys = [
        (id(device), _outline(region), row[:VM].tobytes())
        for device, region, row in zip(model.devices, regions, anchor, strict=True)
    ]
    for_each(sample, list({key: k for k, key in enumerate(keys)}.values()))
    return [sample(k) for k in range(len(keys))]


def sample_of(
    model: SmallSignalModel,
    k: int,
    region: Region,
    anchor: Floats,
    known: Sampled,
    *,
    guarded: bool = True,
    level: int = 1,
) -> Sample:
    """Converter k's sample, which is made only if it is not `known`."""
    device, hub = model.devices[k], anchor[k, :VM]
    # Bordered discs divide the allowance by |s|, and where that is small admittances are large.
    finer = min(model.decay, 1.0) ** 2 if model.free_ports.any() else 1.0
    key = id(device), _outline(region), hub.tobytes(), model.boundary, guarded, level, finer
    if key not in known:
        known[key] = Sample(
            device, region, hub, model.boundary, guarded=guarded, level=level, finer=finer
        )
    return known[key]


def check_anchor(
    models: Sequence[SmallSignalModel], anchor: Floats, regions: RegionSet | None = None
) -> None:
    """Separation only shows that no mode crosses the boundary. This shows none starts beyond.

    In separated `regions`, which all reach the anchor, any point known to be stable will do.
    """
    for network, model in enumerate(models):
        if regions and any(regions.contains(model.names, x) for x in stable_points(model)):
            continue
        modes = find_modes(model, anchor, quick=True)
        if not modes.stable:
            grows = modes.values[0].real > 0
            worst = (modes.values if grows else model.boundary.worst_first(modes.values))[0]
            reason = f"the anchor has a mode with {model.boundary.measure(worst)}"
            raise NotCertifiedError(reason, float(worst.imag), network)


def _check_regions(model: SmallSignalModel, regions: Sequence[Region], anchor: Floats) -> None:
    for name, device, region, row in zip(model.names, model.devices, regions, anchor, strict=True):
        if not region.contains(row, 1e-9):
            raise NotCertifiedError(f"the anchor is outside the region of {name}")
        if len(connected(region.polygons, row[:VM])) < len(region.polygons):
            raise NotCertifiedError(f"a part of the region of {name} does not reach the anchor")
        check_limiters(name, device, region, row[:VM])
        corners = np.vstack([polygon.vertices for polygon in region.polygons])
        if not all(device.covers(np.append(i, vm)) for i in corners for vm in region.vm_pu):
            raise NotCertifiedError(f"the region of {name} goes beyond what its model covers")


def _outline(region: Region) -> tuple[object, ...]:
    return region.vm_pu, region.va_degree, *(p.vertices.tobytes() for p in region.polygons)


def _fingerprint(model: SmallSignalModel, regions: Mapping[str, Region], anchor: Floats) -> str:
    parts = [model.boundary, anchor.tobytes(), [device.identity for device in model.devices]]
    outlines = [_outline(regions[name]) for name in model.names]
    return hashlib.sha256(repr([parts, outlines, model.load_vm_pu]).encode()).hexdigest()


def _reordered(certificate: Certificate, order: list[int]) -> Certificate:
    separation = certificate.separation
    if separation is not None and separation.method == "sited":
        discs = (
            replace(d, offset=d.offset[order], left=d.left[order], right=d.right[order])
            for d in separation.discs
        )
        separation = replace(separation, discs=tuple(discs))
    return replace(certificate, anchor=certificate.anchor[order], separation=separation)
