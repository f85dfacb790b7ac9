"""The paper's regions. Its rule can accept unstable points, so they are never a certificate."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from srgopt.certification.paper.polygons import SIDES, polygon_unions
from srgopt.certification.region import Region, RegionSet
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.devices.lpv import CURRENTS, AffineLpv, fit_lpv
from srgopt.dynamics.model import SmallSignalModel
from srgopt.geometry.polygon import Polygon
from srgopt.geometry.presolve import presolve
from srgopt.srg import Disc, PaperRule, best_disc, separated
from srgopt.system.arrays import Bools, Complexes, Floats, Ints
from srgopt.system.errors import InputError
from srgopt.system.progress import Progress, quiet

PER_DECADE = 40
EXACT = 1e-5
"""A fit with a relative error below this is exact, but for the linearisation's own rounding."""


@dataclass(frozen=True, eq=False)
class PaperPlant:
    """The paper's steps for one converter."""

    lpv: AffineLpv
    error: Floats
    """The affine model's relative error at each frequency, over the currents at 1 pu."""
    rule: PaperRule
    """The margin ρ0, the centres and half-widths, and each frequency's polytopes in γ."""
    unions: tuple[tuple[Polygon, ...], ...]
    """Unions of polygons in (i_d, i_q), whose intersection is the region. They are the literal
    polytopes of each frequency, or one inner union where γ holds products of currents."""


@dataclass(frozen=True, eq=False)
class PaperRegions:
    """What `--method paper` allows. An empty region has no polygons."""

    regions: RegionSet
    hz: Floats
    grid: Disc
    """The disc around the grid's SRG at each frequency."""
    plants: Mapping[str, PaperPlant]
    """Each converter that the grid acts on, which is all but those on the infinite bus."""
    message: str
    """Why a region is empty and what the user can do, or "" if none is."""
    notes: tuple[str, ...]


def paper_regions(model: SmallSignalModel, progress: Progress = quiet) -> PaperRegions:
    """Each connected converter's region by the paper's rule, with the choices under `[paper]`."""
    settings, hz = model.scenario.paper, _frequencies(model)
    rows = model.scenario.converter_rows[model.connected]
    ports = np.flatnonzero(model.grid.circuit.nodes[rows] >= 0)
    progress("Fitting the converters' affine models")
    fits = {k: _affine_model(model, k, hz) for k in ports.tolist()}
    progress("Bounding the grid's SRG by discs")
    admittance = _grid_admittance(model, hz, ports)
    grid = best_disc([lpv.terms[0] for lpv, _ in fits.values()], admittance, tau=settings.tau)
    plants, regions, buses = {}, {}, model.scenario.network.buses
    for k, (name, device) in enumerate(zip(model.names, model.devices, strict=True)):
        progress(f"Applying the paper's rule to {name}")
        polygons: tuple[Polygon, ...] = (_limit(device),)
        if k in fits:
            lpv, error = fits[k]
            rule = PaperRule.of(lpv.terms, grid, form=settings.form, tau=settings.tau)
            plants[name] = PaperPlant(lpv, error, rule, polygon_unions(rule, lpv, hz, *polygons))
            polygons = presolve(plants[name].unions)
        low = max(float(buses.vm_min_pu[rows[k]]), device.vm_range_pu[0])
        high = min(float(buses.vm_max_pu[rows[k]]), device.vm_range_pu[1])
        regions[name] = Region(polygons, (low, high))
    empty = {name: hz[p.rule.rho0 <= 0] for name, p in plants.items() if not regions[name].polygons}
    return PaperRegions(
        regions=RegionSet(regions, model.configuration),
        hz=hz,
        grid=grid,
        plants=plants,
        message=_why_empty(hz, admittance, plants, empty, settings.tau) if empty else "",
        notes=_notes(model, hz, plants, shared=len(set(rows[ports])) < len(ports)),
    )


def _frequencies(model: SmallSignalModel) -> Floats:
    """The user's band, as far as every converter's data cover it."""
    scenario = model.scenario
    (low, high), tau = scenario.paper.band_hz, scenario.paper.tau
    for key, pair in (("band_hz", (low, high)), ("tau", tau)):
        if pair[0] > pair[1]:
            cause = f"the lower end, {pair[0]:g}, is above the upper end, {pair[1]:g}"
            raise InputError.at(scenario.source, f"paper.{key}", cause)
    for name, device in zip(model.names, model.devices, strict=True):
        if device.band_hz is not None:
            low, high = max(low, device.band_hz[0]), min(high, device.band_hz[1])
            if low > high:
                cause = f"no frequency is left within the scans of {name}"
                raise InputError.at(scenario.source, "paper.band_hz", cause)
    count = np.clip(round(PER_DECADE * (np.log10(high) - np.log10(low))), 50, 1000)
    return np.unique(np.geomspace(low, high, int(count)))


def _grid_admittance(model: SmallSignalModel, hz: Floats, ports: Ints) -> Complexes:
    """The grid's admittance, Kron-reduced to the buses of these converters.

    Each bus has the rating of all its converters as its base. The sequence frame is unitary, so
    it leaves the SRG as it is.
    """
    if not len(ports):
        return np.zeros((len(hz), 1, 1), dtype=complex)
    connected = model.connected[ports]
    ratings = model.scenario.ratings_mva[connected]
    nodes = model.grid.circuit.nodes[model.scenario.converter_rows[connected]]
    _, first, bus = np.unique(nodes, return_index=True, return_inverse=True)
    scale, kept = np.sqrt(np.bincount(bus, ratings) / ratings[first]), ports[first]
    impedance = model.grid.impedance(2j * np.pi * hz)[..., kept[:, None], kept]
    positive, negative = np.linalg.inv(impedance * np.outer(scale, scale)).swapaxes(0, 1)
    return np.block([[positive, 0 * positive], [0 * negative, negative]])


def _limit(device: Device) -> Polygon:
    circle = Polygon.around(1, SIDES)
    return circle if device.domain is None else circle.intersect(device.domain) or device.domain


def _affine_model(model: SmallSignalModel, index: int, hz: Floats) -> tuple[AffineLpv, Floats]:
    """A converter's least-squares model at 1 pu, and its error on more points than it has seen.

    A grid-following one is affine in its currents, and any other in their products of two.
    """
    device, plant = model.devices[index], model.plants[index]
    degree = 1 if plant.tuning(model.configuration.choice(plant.name))[0] == "gfl" else 2
    corners = _limit(device).vertices
    if len(corners) < 6:  # The diagonals of a rectangle of scans do not fix a quadratic.
        corners = np.vstack([corners, (corners + np.roll(corners, 1, axis=0)) / 2])
    middle = corners.mean(axis=0)
    rim = corners[:: max(1, len(corners) // 16)] - middle
    currents = np.vstack([middle, *(middle + share * rim for share in (0.45, 0.85, 0.2, 0.65, 1))])
    vm = np.full(len(currents), np.clip(1.0, *device.vm_range_pu))
    exact = device.admittance(np.column_stack([currents, vm]), 2j * np.pi * hz)
    seen = 1 + 2 * len(rim)
    lpv = fit_lpv(
        lambda _: exact[:seen], dict(zip(CURRENTS, currents[:seen].T, strict=True)), degree
    )
    return lpv, lpv.error(currents, exact)


def _notes(
    model: SmallSignalModel, hz: Floats, plants: Mapping[str, PaperPlant], shared: bool
) -> tuple[str, ...]:
    settings = model.scenario.paper
    notes = [
        "The paper's rule is not a guarantee: only the eigenvalues say whether a point is stable.",
        f'Its "{settings.form}" form was applied at {len(hz)} frequencies from {hz[0]:g} to '
        f"{hz[-1]:g} Hz, with tau from {settings.tau[0]:g} to {settings.tau[1]:g}. It takes no "
        "account of the demanded decay rate.",
        "As in the paper, admittances are taken at 1 pu, and stand for each bus's whole range of "
        "voltage and for all angles.",
    ]
    if shared:
        notes.append("Each converter on a shared bus is tested as if it had their total rating.")
    for name in model.names:
        if name not in plants:
            notes.append(f"{name} is on the infinite bus, so the rule does not restrict it.")
        elif (error := plants[name].error).max() > EXACT:
            notes.append(
                f"{name} is not affine in its currents. Its least-squares model in "
                f"{', '.join(plants[name].lpv.parameters)} is off by up to {error.max():.1%}, "
                f"at {hz[error.argmax()]:.3g} Hz."
            )
    return tuple(notes)


def _why_empty(
    hz: Floats,
    admittance: Complexes,
    plants: Mapping[str, PaperPlant],
    empty: Mapping[str, Floats],
    tau: tuple[float, float],
) -> str:
    lines = []
    for name, at_fault in empty.items():
        spans = ", ".join(f"{a:.3g} to {b:.3g}" for a, b in _spans(hz, np.isin(hz, at_fault)))
        cause = f"its margin rho0 is 0 at {len(at_fault)} of {len(hz)} frequencies ({spans} Hz)"
        cause = cause if spans else "the rule passes none of its currents"
        lines.append(f"The paper's set is empty for {name}: {cause}.")
    lines.append(
        "This does not mean that the system is unstable. You can narrow band_hz or tau under "
        "[paper] in the scenario, but the rule then checks even less."
    )
    terms = [plant.lpv.terms[0] for plant in plants.values()]
    for ends in dict.fromkeys([tau, (tau[1], tau[1])]):
        clear = separated(terms, best_disc(terms, admittance, tau=ends), tau=ends)
        bands = " or ".join(f"[{a:.4g}, {b:.4g}]" for a, b in _spans(hz, clear))
        found = f"for band_hz = {bands}" if bands else "at no frequency of this band"
        lines.append(f"With tau = [{ends[0]:g}, {ends[1]:g}], every rho0 is positive {found}.")
    return "\n".join([*lines, "For regions that guarantee stability, use --method sited."])


def _spans(hz: Floats, chosen: Bools) -> list[tuple[float, float]]:
    """The first and last frequency of each run of chosen ones."""
    runs = (list(run) for on, run in groupby(range(len(hz)), key=lambda k: chosen[k]) if on)
    return [(float(hz[run[0]]), float(hz[run[-1]])) for run in runs]
