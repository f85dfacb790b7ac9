"""The box of forecast errors for which a certified point stays certified, as a whole."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from srgopt.certification.certificate import Certificate
from srgopt.certification.load_margin import load_margin
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.dynamics.network.circuit import actual_buses
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.reach import MOST_BUSES_UNASKED, reach
from srgopt.studies.common.held_references import headroom_as_dispatched
from srgopt.system.arrays import Floats
from srgopt.system.errors import SolverError
from srgopt.system.point import OperatingPoint
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency, Uncertainty

INSIDE = 1e-7
"""A point this far beyond an edge is on it: the solvers' own tolerance."""
WIDEST = Uncertainty(load=0.5, shortfall=0.5)
"""With no box asked for, the tolerance is a share of this one."""
FIRST_SHARE = 0.02
"""Of that box: small enough for the states to move in proportion."""
AIM, MOST_TRIES = 0.97, 8
"""Each try takes this much of the share that the last one's proportions promise."""
LEAST = 1e-5
"""A smaller error is stated as none."""
HALVINGS = 4
"""A box that cannot be met is searched down to a sixteenth. Each step costs a whole search."""
TOO_LARGE = "the size of the network, on which no box is looked for unless [uncertainty] asks"
Found = TypeVar("Found")


class Excursion(NamedTuple):
    """Bounds on where the errors take one plant, in the intact network and after outages."""

    vm_min_pu: float
    vm_max_pu: float
    current_pu: float
    outlines: tuple[Floats, ...]
    """For each of those states, a polygon round its (i_d, i_q)."""


@dataclass(frozen=True, eq=False)
class Tolerance:
    """Errors for which a power flow exists, inside the regions and the plants' current limits."""

    load: float
    shortfall: float
    limit: str | None
    """What stops a larger box. None where this is all that was asked for."""
    excursions: Mapping[str, Excursion] = field(default_factory=dict, repr=False)
    """For each connected plant."""
    frequency_hz: tuple[float, float] | None = None
    """Where an intact island of converters alone settles: with all loads high and the whole
    shortfall, and with all loads low."""

    @property
    def box(self) -> Uncertainty:
        return Uncertainty(load=self.load, shortfall=self.shortfall)


class ToleranceCost(NamedTuple):
    """What a plan for one box of errors costs. None if no certified one was found."""

    load: float
    shortfall: float
    cost: float | None


def tolerance_of(
    models: Sequence[SmallSignalModel],
    outages: Sequence[Contingency],
    point: OperatingPoint,
    certificate: Certificate,
    margin: float | None = None,
) -> Tolerance:
    """The scenario's box, or as much of it as holds. With none, the largest that is found.

    The point must be in the certificate in each of `models`, for which that must hold.
    `margin` is its `load_margin` there, if that is known.
    """
    scenario = models[0].scenario
    if not scenario.uncertainty and len(scenario.case.buses) > MOST_BUSES_UNASKED:
        return Tolerance(0.0, 0.0, TOO_LARGE)
    whole, holds = scenario.uncertainty or WIDEST, hold_forms(scenario)
    share, limit, reaches = 1.0, None, []
    # A load's admittance is its power over vm², so its range of voltage can take up an error too.
    by_voltage = all(
        actual_buses(x.scenario, x.configuration)[scenario.energised].all() for x in models
    )
    for model, outage in zip(models, (None, *outages), strict=True):
        case, guessing = OperatingCase(scenario, outage), not (scenario.uncertainty or outage)
        share = FIRST_SHARE if guessing else share
        nominal = settle(case, point, holds).point
        for tries in range(MOST_TRIES + 1):
            found = reach(case, point, holds, whole.scaled(share), nominal).of(model.places)
            if by_voltage and share * whole.load > certificate.load_error:
                found = found.with_load_error(share * whole.load)
            headroom, cause = certificate.headroom_for(model.ports, scenario.case, found, INSIDE)
            if headroom >= 1 and not guessing:
                headroom, cause = headroom_as_dispatched(model, point, found)
            if headroom >= 1 and not guessing:
                break
            wanted = min(share * (AIM * headroom if found.bounded else 0.5), 1.0)
            share, limit = _rounded(whole, wanted), cause if wanted < 1 else None
            if share == 0 or tries == MOST_TRIES:
                return Tolerance(0.0, 0.0, limit)
            guessing = False
        reaches.append(found)
    box = whole.scaled(share)
    if share == 1 and not scenario.uncertainty:
        limit = "the largest box that is looked for"
    if margin is None:
        margin = box.load if by_voltage else load_margin(certificate, models, box.load)
    if margin < box.load:
        box = Uncertainty(load=_down(margin), shortfall=box.shortfall)
        limit = "the loads' effect on the grid's impedance"
    # A state that was bounded before the box had to shrink keeps its wider bounds.
    excursions = {
        name: Excursion(
            min(float(each.vm_pu[k, 0]) for each in reaches),
            max(float(each.vm_pu[k, 1]) for each in reaches),
            max(float(each.current_pu[k]) for each in reaches),
            tuple(each.outline(k) for each in reaches),
        )
        for k, name in enumerate(models[0].names)
    }
    band = frequency_range(scenario, point, box) if models[0].follows_point else None
    return Tolerance(round(box.load, 12), round(box.shortfall, 12), limit, excursions, band)


def frequency_range(
    scenario: Scenario, point: OperatingPoint, box: Uncertainty
) -> tuple[float, float] | None:
    """`Tolerance.frequency_hz`, for a box in which every error has a power flow."""
    ends = (box.load, box.shortfall), (-box.load, 0.0)
    cases = (OperatingCase(scenario, None, *errors) for errors in ends)
    try:
        low, high = (settle(case, point, hold_forms(scenario)).frequency_hz for case in cases)
    except SolverError:
        return None
    return None if low is None or high is None else (low, high)


def largest_part(
    box: Uncertainty, attempt: Callable[[Uncertainty], Found | None], expired: Callable[[], bool]
) -> Found | None:
    """What an attempt gives for the largest share of a box that it can meet. None if not even 0."""
    found, low, high = attempt(Uncertainty()), 0.0, 1.0
    for _ in range(HALVINGS):
        if found is None or expired():
            break
        share = (low + high) / 2
        if (better := attempt(box.scaled(share))) is None:
            high = share
        else:
            found, low = better, share
    return found


def _rounded(whole: Uncertainty, share: float) -> float:
    """The share, lowered until the larger error has two digits."""
    larger = max(whole.load, whole.shortfall)
    return 1.0 if share >= 1 else _down(share * larger) / larger


def _down(value: float) -> float:
    if not value >= LEAST:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / unit) * unit
