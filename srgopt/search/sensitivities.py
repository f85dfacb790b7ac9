"""Cuts from eigenvalue sensitivities: linear estimates of where regions could be certified.

They need not be sound, since only a certificate is ever believed.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from srgopt.certification.load_ranges import over_loads
from srgopt.certification.region import Margins, Region
from srgopt.certification.sited.regions import centre_of, seed_regions
from srgopt.dynamics.modal.load_shift import load_shifts, load_slopes
from srgopt.dynamics.modal.modes import estimate_modes, find_modes, sensitivities
from srgopt.dynamics.model import SmallSignalModel
from srgopt.powerflow.implied import voltage_slopes
from srgopt.system.arrays import Complexes, Floats
from srgopt.system.point import VA, VM

WATCHED_PER_S = 2.5
"""Modes this near the stability boundary get a cut, as one step could take them across."""
SWING_RAD_PER_S = 10.0
"""With machines, a mode slower than this is expected to move in proportion to its size."""
TURNING_RAD_PER_S = 1.5
"""Up to about here, discs are for a frame that turns with a free island."""
FEWEST_CUTS, MOST_CUTS = 3, 40
"""For each network. Some modes are always followed, and each costs a factorisation."""
FOLLOWED = 4
"""How many modes are computed again at their own worst corner."""
STEEP = 4
"""A mode that moves further than is watched may move this many times as much again."""
TYPICAL_CLEARANCE = np.array([0.01, 0.003, 0.25])
"""The default clearances in current, voltage and angle, which set the unit of backoff."""
FIRST_BACKOFF = 0.06
"""In units of backoff: about what discs lose against eigenvalues, on regions that small."""
LEAST_BACKOFF_PER_S = 0.002
"""The first backoff of a mode that no setpoint moves, as discs never reach the boundary."""
ERROR_WEIGHT = 0.5
"""Of what forecast errors add to a mode, the share that counts towards the unit of backoff."""
SAME_MODE_PER_S = 0.05
"""Two routes to one mode agree to within this."""
WITHOUT_ANGLE = np.array([1, 1, 1, 0])


@dataclass(frozen=True, eq=False)
class ModeCut:
    """One mode at the worst corner of the regions round some states, and its slopes."""

    network: int
    omega: float
    excess: float
    """How far right of the stability boundary it is, in 1/s."""
    unit: float
    """What typical clearances would add to that: the unit of backoff."""
    slopes: Floats
    """[state, port, coordinate]."""
    origin: Floats

    def at(self, states: Floats) -> float:
        """The excess that the slopes predict for other states."""
        return self.excess + float(np.sum(self.slopes * (states - self.origin)))

    def backoff(self, level: float = FIRST_BACKOFF, spread: float = 0.0) -> float:
        """The margin that a certificate needs, in 1/s. It grows with the regions' `spread`."""
        return level * (self.unit + spread + LEAST_BACKOFF_PER_S / FIRST_BACKOFF)

    def is_like(self, other: "ModeCut") -> bool:
        """Whether both are for one mode, at one point."""
        apart = abs(self.omega - other.omega) + abs(self.excess - other.excess)
        return self.network == other.network and apart < SAME_MODE_PER_S

    def tightened(self, margin: float) -> "ModeCut":
        return replace(self, excess=self.excess + margin)


def worst(cuts: Iterable[ModeCut], count: int) -> list[ModeCut]:
    """Those with the most excess, worst first."""
    return sorted(cuts, key=lambda cut: -cut.excess)[:count]


def mode_cuts(
    models: Sequence[SmallSignalModel],
    states: Floats,
    margins: Margins | None = None,
    *,
    exact: bool = False,
    near: Floats | None = None,
    tracked: Sequence[float] = (),
) -> list[ModeCut]:
    """The modes that could keep coordinates [state, port, 4] from being certified.

    With `exact`, they are picked from all the system's modes and not from a quick estimate.
    They are picked at the mean of the states, or of those that are `near` the worst.
    With `tracked` frequencies, a large system's are sought only near those.
    """
    if not states.size:
        return []
    windows = models[0].scenario.stability.angles == "auto"
    regions = seed_regions(models[0], states, windows=windows, margins=margins)
    errors = (
        np.ptp(margins.offsets, axis=1).max(axis=0) / 2 if margins and margins.offsets.size else 0
    )
    middle = centre_of(states if near is None else near, regions)
    # Ports that line up reinforce each other, so that is about the worst of all angles.
    centres = [middle] if windows else [middle, middle * WITHOUT_ANGLE]
    found = []
    for network, model in enumerate(over_loads(models, regions, margins, middle)):
        for centre in centres:
            watched = _watched(model, centre, exact, tracked)
            for omega, excess, slopes, by_loads, via_loads in _in_frames(
                model, regions, centre, watched, margins
            ):
                sizes = np.column_stack([np.hypot(*slopes[:, :VM].T), np.abs(slopes[:, VM:])])
                unit = float(
                    np.sum(sizes * TYPICAL_CLEARANCE) + ERROR_WEIGHT * np.sum(abs(slopes) * errors)
                )
                spread = _on_worst_states(slopes if windows else slopes * WITHOUT_ANGLE, states)
                spread[0] += via_loads
                found.append(ModeCut(network, omega, excess, unit + by_loads, spread, states))
    return found


def _watched(
    model: SmallSignalModel, centre: Floats, exact: bool, tracked: Sequence[float]
) -> Complexes:
    """Guesses at the modes that get a cut."""
    if exact:
        guesses = find_modes(model, centre).values
    else:
        guesses = estimate_modes(model, model.linearise(centre), rough=True, near=tracked)
    excess = urgency(model, guesses)
    count = np.clip(np.sum(excess > -WATCHED_PER_S), FEWEST_CUTS, MOST_CUTS)
    return guesses[np.argsort(-excess, kind="stable")[:count]]


def _in_frames(
    model: SmallSignalModel,
    regions: Sequence[Region],
    centre: Floats,
    watched: Complexes,
    margins: Margins | None,
) -> Iterator[tuple[float, float, Floats, float, Floats | float]]:
    """As `_at_corners`, in the frame in which discs see each mode, and then what the loads'
    voltages add to its slopes as they follow the ports."""
    fast = (np.abs(watched.imag) > TURNING_RAD_PER_S) & (model.load_vm_pu is not None)
    if not fast.all():
        yield from ((*each, 0.0) for each in _at_corners(model, regions, centre, watched[~fast]))
    if fast.any() and margins:
        model, modes = model.unturned(), watched[fast]
        following = voltage_slopes(*margins.states[0][:2])[:, model.places]
        slopes = np.tensordot(load_slopes(model, centre, modes), following, 1)
        rises = model.boundary.excess_slopes(modes, slopes)
        for each, rise in zip(_at_corners(model, regions, centre, modes), rises, strict=True):
            yield *each, rise


def _at_corners(
    model: SmallSignalModel, regions: Sequence[Region], centre: Floats, watched: Complexes
) -> Iterator[tuple[float, float, Floats, float]]:
    """The frequency, excess and slopes of each watched mode, at its own worst corner, and the part
    of that excess that the ranges of the loads' voltages make."""
    boundary = model.boundary
    values, slopes = sensitivities(model, centre, watched)
    rises = boundary.excess_slopes(values, slopes)
    corners = np.array([worst_corner(regions, centre, own) for own in rises])
    moves = np.sum(slopes * (corners - centre), axis=(1, 2))
    values = values + moves
    # Loads at their actual voltages move every mode, often by as much as the ports do.
    everywhere = model.load_vm_pu is not None
    by_loads = load_shifts(model, centre, values - moves) if everywhere else np.zeros(len(values))
    for j in np.argsort(-urgency(model, values + by_loads))[:FOLLOWED]:
        # On a steep control curve a mode moves much further than its slopes say.
        if (
            boundary.excess(values[j]) + STEEP * max(moves[j].real - WATCHED_PER_S, 0)
            > -WATCHED_PER_S
        ):
            one = slice(j, j + 1)
            values[one], slopes[one] = sensitivities(model, corners[j], values[one])
            if not everywhere:
                by_loads[one] = load_shifts(model, corners[j], values[one])
    rises = boundary.excess_slopes(values, slopes)
    excess = boundary.excess(values) + by_loads
    return zip(np.abs(values.imag), excess, rises, by_loads * everywhere, strict=True)


def urgency(model: SmallSignalModel, modes: Complexes) -> Floats:
    """Each mode's excess. Machines have many slow modes near the boundary that hardly move."""
    excess = model.boundary.excess(modes)
    if not model.machines:
        return excess
    return np.asarray(excess / np.clip(np.abs(modes) / SWING_RAD_PER_S, 1e-9, 1))


def worst_corner(regions: Sequence[Region], centre: Floats, slopes: Floats) -> Floats:
    """The coordinates in the regions that slopes [port, coordinate] favour most."""
    corner = centre.copy()
    for row, region, own in zip(corner, regions, slopes, strict=True):
        vertices = region.polygons[0].vertices
        row[:VM] = vertices[np.argmax(vertices @ own[:VM])]
        row[VM] = region.vm_pu[int(own[VM] > 0)]
        if region.va_degree is not None:
            row[VA] = region.va_degree[int(own[VA] > 0)]
    return corner


def _on_worst_states(slopes: Floats, states: Floats) -> Floats:
    """Each slope, put on the state (intact or after an outage) that sets that side of a region."""
    scores = states * slopes
    scores[..., :VM] = scores[..., :VM].sum(axis=2, keepdims=True)
    return np.where(np.arange(len(states))[:, None, None] == scores.argmax(axis=0), slopes, 0.0)
