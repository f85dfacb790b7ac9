"""The last word on any operating point: power flow, limits, regions and eigenvalues."""

import math
from collections.abc import Sequence
from dataclasses import replace

from srgopt.certification.certificate import Certificate
from srgopt.certification.region import RegionSet
from srgopt.dispatch.problem import PeriodDispatch
from srgopt.dynamics.modal.modes import Modes, find_modes
from srgopt.dynamics.modal.scan_doubt import scan_doubt
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.powerflow.cases import OperatingCase, settle
from srgopt.powerflow.dc_lines import dc_breaches
from srgopt.powerflow.limits import Breach, violations
from srgopt.powerflow.outages import Outages
from srgopt.studies.common.frames import STABILITY_LIMITS
from srgopt.studies.common.period import OutageResult, PeriodResult
from srgopt.studies.common.scanned_area import named_for_scans
from srgopt.studies.common.tolerance import INSIDE, tolerance_of
from srgopt.system.errors import SolverError
from srgopt.system.point import OperatingPoint
from srgopt.system.settings import Contingency

RESIDUAL_PU = 1e-6


def modes_at(
    model: SmallSignalModel, point: OperatingPoint, *, quick: bool = False
) -> Modes | None:
    """The modes, or None where the scenario has no converters or a model does not reach."""
    coordinates = model.coordinates(point)
    if not model.scenario.has_modes or model.uncovered(coordinates):
        return None
    model = model.at(point)
    modes = find_modes(model, coordinates, quick=quick)
    if (
        quick
        and modes.method == "winding count"
        and modes.values[0].real < -model.grid.ringing_decay
    ):
        # A fast resonance of the network may then be the rightmost mode.
        return find_modes(model, coordinates)
    return modes


def inside(regions: RegionSet, model: SmallSignalModel, point: OperatingPoint) -> bool:
    """Whether the point has the regions' configuration, with every plant and load in range."""
    fits = regions.configuration == point.configuration
    fits = fits and regions.holds_loads(model.scenario.case, point.vm_pu, INSIDE)
    return fits and regions.contains(model.names, model.coordinates(point), INSIDE)


def verify(
    models: Sequence[SmallSignalModel],
    outages: Outages,
    point: OperatingPoint,
    regions: RegionSet | None,
    *,
    quick: bool = False,
    load_margin: float | None = None,
) -> PeriodResult:
    """Judge a point by routes that share nothing with the optimiser.

    `models` are for the point's configuration, in the intact network and after each secured
    outage. A Certificate passed as `regions` must have been established or rechecked for them,
    or for loads so near theirs that it has this `load_margin` left.
    `quick` is as for `find_modes`.
    """
    model = models[0]
    modes, found = modes_at(model, point, quick=quick), violations(model.scenario, point)
    after = [
        _after(model, own, outage, point, regions, quick)
        for own, outage in zip(models[1:], outages.secured, strict=True)
    ]
    states = zip(models, [(point, modes), *((x.point, x.modes) for x in after)], strict=True)
    verdicts, doubts = zip(*(_verdict(own, *state) for own, state in states), strict=True)
    stable = False if False in verdicts else None if None in verdicts else True
    coordinates = model.coordinates(point)
    tolerance = None
    if (
        isinstance(regions, Certificate)
        and stable is True
        and found.residual_pu < RESIDUAL_PU
        and inside(regions, model, point)
        and all(result.in_regions for result in after)
    ):
        tolerance = tolerance_of(models, outages.secured, point, regions, load_margin)
    return PeriodResult(
        scenario=model.scenario,
        point=point,
        certified=bool(tolerance and not (model.scenario.uncertainty and tolerance.limit)),
        tolerance=tolerance,
        stable=stable,
        doubt=next(filter(None, doubts), "") if stable is None else "",
        modes=modes,
        critical_hz=regions.critical_hz if isinstance(regions, Certificate) else None,
        residual_pu=found.residual_pu,
        breaches=(*found.breaches, *dc_breaches(model.scenario, point)),
        references={
            name: device.sent(row)
            for name, device, row in zip(model.names, model.devices, coordinates, strict=True)
        },
        outages=(*after, *(OutageResult(*each) for each in outages.uncovered.items())),
    )


def _verdict(
    model: SmallSignalModel, point: OperatingPoint | None, modes: Modes | None
) -> tuple[bool | None, str]:
    """Whether a state is stable, and any doubt that scans leave of that."""
    if point is None or modes is None:
        return None, ""
    if not any(device.band_hz for device in model.devices):
        return modes.stable, ""
    doubt = scan_doubt(model.at(point), model.coordinates(point), modes)
    return None if doubt else modes.stable, doubt


def priced(result: PeriodResult, dispatch: PeriodDispatch) -> PeriodResult:
    """A verified period with what the optimiser knows of it.

    A band or window has no frequency of its own: it ends where the certificate is tightest.
    """
    bindings = (
        replace(each, hz=result.critical_hz)
        if each.hz is None and each.limit in STABILITY_LIMITS
        else each
        for each in (named_for_scans(binding, result) for binding in dispatch.bindings)
    )
    return replace(
        result,
        cost=dispatch.cost,
        price_per_mwh=dispatch.price_per_mwh,
        bindings=tuple(bindings),
        stored_mwh=dispatch.stored_mwh,
    )


def breaches(result: PeriodResult) -> list[Breach]:
    """Why a point is no feasible dispatch, whatever its stability. Empty if it is one."""
    found = list(result.breaches)
    if not result.residual_pu < RESIDUAL_PU:
        text = f"the AC residual is {result.residual_pu:.1e} pu"
        found.append(Breach(("power flow",), math.inf, text))
    lost = Breach(("power flow",), math.inf, "there is no power flow")
    for each in result.outages:
        name = each.outage.name
        found += [
            Breach((name, *limit), overshoot, f"after {name}: {text}")
            for limit, overshoot, text in (
                [lost] if each.status == "no power flow" else each.breaches
            )
        ]
    return found


def faults(result: PeriodResult) -> list[str]:
    """The breaches in words."""
    return [each.text for each in breaches(result)]


def _after(
    intact: SmallSignalModel,
    model: SmallSignalModel,
    outage: Contingency,
    point: OperatingPoint,
    regions: RegionSet | None,
    quick: bool,
) -> OutageResult:
    try:
        steady = settle(OperatingCase(intact.scenario, outage), point, hold_forms(intact.scenario))
    except SolverError:
        return OutageResult(outage, "no power flow")
    state = steady.point
    return OutageResult(
        outage,
        "solved",
        state,
        modes_at(model.pinned(point, state), state, quick=quick),
        regions is not None and inside(regions, model, state),
        violations(model.scenario, state).breaches,
        steady.frequency_hz,
    )
