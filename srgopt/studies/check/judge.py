"""Whether a given operating point has a certificate: a stored one, or one found round it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.refusal import NotCertifiedError, require_certifiable
from srgopt.certification.region import RegionSet
from srgopt.certification.sited.regions import hint_of
from srgopt.dispatch.constraints.clearance import usable, usable_load_bands
from srgopt.dynamics.modal.modes import Mode
from srgopt.dynamics.model import SmallSignalModel, hold_forms
from srgopt.geometry.unions import distance_outside
from srgopt.powerflow.spread import UNBOUNDED, spread_of
from srgopt.search.angles import certify_states, margins_of
from srgopt.search.study import Study
from srgopt.studies.common.results import PeriodResult
from srgopt.studies.common.tolerance import INSIDE, largest_part
from srgopt.studies.common.verify import inside, verify
from srgopt.system.arrays import Floats
from srgopt.system.plants import OFF, GeneratorChange
from srgopt.system.point import VM, OperatingPoint
from srgopt.system.ports import Port
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Uncertainty

BEYOND_PU = 1e-8
"""A point this far past a limit needs regions that pass it too."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """A verified point, and how it came by its certificate or why it has none."""

    result: PeriodResult
    certificate: Certificate | None = None
    source: Literal["stored", "search"] | None = None
    clearance: bool | None = None
    """Whether every setpoint keeps the scenario's clearance inside its region."""
    reason: str = ""
    notes: tuple[str, ...] = ()


class Judge:
    """Judges points that shed the same load. Loads are part of the dynamic network."""

    def __init__(self, whole: Study, shed_mw: Floats) -> None:
        self.scenario, self.study = whole.scenario, whole
        if shed_mw.any():
            self.study = Study(_remaining(whole.scenario, shed_mw), whole.options, whole.progress)
        self._shed_mw = shed_mw

    def verify(
        self, point: OperatingPoint, regions: RegionSet | None = None, *, quick: bool = False
    ) -> PeriodResult:
        """`verify`, with the loads that remain."""
        models, shed_mw = self.study.models(point.configuration), self._shed_mw
        unshed = replace(point, shed_mw=np.zeros(len(shed_mw)))
        result = verify(models, self.study.outages, unshed, regions, quick=quick)
        outages = tuple(
            replace(each, point=each.point and replace(each.point, shed_mw=shed_mw))
            for each in result.outages
        )
        return replace(result, scenario=self.scenario, point=point, outages=outages)

    def verdict(self, point: OperatingPoint, stored: Sequence[Certificate] = ()) -> Verdict:
        """Try the stored certificates that hold the point, and then search."""
        bare = self.verify(point)
        if not self.scenario.has_modes:
            return Verdict(bare, reason="The scenario has no converters to certify.")
        model, points = self.study.models(point.configuration)[0], states_of(bare)
        if obstacle := _obstacle(bare, model):
            return Verdict(bare, reason=obstacle)
        notes: list[str] = []

        def accepted(found: Certificate, source: Literal["stored", "search"]) -> Verdict:
            clear = _keeps_clearance(found, model, points)
            result = self.verify(point, found)
            reason = _short_of(result, self.scenario.uncertainty)
            return Verdict(result, found, source, clear, reason, tuple(notes))

        holding = [each for each in stored if all(inside(each, model, p) for p in points)]
        for certificate in holding:
            self.study.progress("Checking the stored certificate")
            try:
                verdict = accepted(self.study.recheck(certificate, repair=True), "stored")
                if verdict.result.certified:
                    return verdict
                notes.append("A stored certificate does not hold every forecast error.")
            except NotCertifiedError as error:
                notes.append(f"A stored certificate does not hold: {self.study.explain(error)}.")
        if stored and not holding:
            notes.append("The point lies outside the regions of the stored certificates.")
        try:
            return accepted(self._search(points), "search")
        except NotCertifiedError as error:
            if part := self._part_of_box(point, self.study.explain(error)):
                return replace(part, notes=tuple(notes))
            opening = "The point is stable, but no" if bare.stable else "No"
            reason = (
                f"{opening} certificate was found: {self.study.explain(error)}. "
                "That does not prove that none exists."
            )
            return Verdict(bare, reason=reason, notes=tuple(notes))

    def _part_of_box(self, point: OperatingPoint, limit: str) -> Verdict | None:
        """The verdict for as much of the scenario's errors as can be certified, if it has any."""
        study, asked = self.study, self.scenario.uncertainty

        def attempt(box: Uncertainty) -> Verdict | None:
            whole = study.changed(replace(self.scenario, uncertainty=box))
            judge = Judge(whole, self._shed_mw)
            try:
                found = judge._search(states_of(judge.verify(point, quick=True)))
            except NotCertifiedError:
                return None
            result = judge.verify(point, found)
            return Verdict(result, found, "search") if result.certified else None

        found = largest_part(asked, attempt, study.expired) if asked else None
        if found is None or found.result.tolerance is None or found.certificate is None:
            return None
        tolerance = replace(found.result.tolerance, limit=limit)
        result = replace(found.result, scenario=self.scenario, certified=False, tolerance=tolerance)
        model = study.models(point.configuration)[0]
        clear = _keeps_clearance(found.certificate, model, states_of(result))
        return replace(found, result=result, clearance=clear, reason=_short_of(result, asked))

    def _search(self, points: Sequence[OperatingPoint]) -> Certificate:
        study, configuration = self.study, points[0].configuration
        require_certifiable(study.models(configuration))
        wider = _holding(study.scenario, points)
        models = (study if wider is study.scenario else Study(wider)).models(configuration)
        states = np.array([models[0].coordinates(point) for point in points])
        failure = NotCertifiedError("the time limit ran out")
        hints: list[tuple[int, float]] = []
        spread = None
        if study.scenario.uncertainty:
            unshed, secured = replace(points[0], shed_mw=0 * self._shed_mw), study.outages.secured
            spread = spread_of(study.scenario, secured, unshed, hold_forms(study.scenario))
            if not spread.bounded:
                raise NotCertifiedError(UNBOUNDED)
            for plant, most in zip(study.scenario.converters, spread.current_pu, strict=True):
                if most > 1 + INSIDE:
                    raise NotCertifiedError(f"an error takes {plant.name} past its current limit")
        margins = margins_of(models, points, spread)
        for clearance in (1.0, 0.0):
            if study.expired():
                break
            study.progress(f"Certifying regions {'with' if clearance else 'without'} clearance")
            try:
                own = replace(margins, clearance=clearance * margins.clearance)
                found = certify_states(models, states, hints, margins=own)
                if all(inside(found, models[0], point) for point in points):
                    return found if wider is study.scenario else study.recheck(found)
                failure = NotCertifiedError("the regions cannot reach the point")
            except NotCertifiedError as error:
                failure, hints = error, hint_of(error)
        raise failure


def _short_of(result: PeriodResult, asked: Uncertainty) -> str:
    """Why a point that lies in a certificate is not certified. Empty if it is."""
    if result.certified or result.tolerance is None:
        return ""
    return (
        f"The point is certified for errors of {result.tolerance.box}, but not for the {asked} "
        f"that are asked for. The limit: {result.tolerance.limit}."
    )


def states_of(result: PeriodResult) -> list[OperatingPoint]:
    """The point, and the state after each outage that has one."""
    return [result.point, *(each.point for each in result.outages if each.point)]


def critical_mode(result: PeriodResult) -> tuple[Mode | None, str | None]:
    """The limiting mode of all states, and the outage that it follows, if any."""
    states = [(result.modes, None), *((each.modes, each.outage.name) for each in result.outages)]
    found = [(modes.limiting, name) for modes, name in states if modes and modes.limiting]
    return max(found, key=lambda pair: pair[0].severity, default=(None, None))


def _obstacle(result: PeriodResult, model: SmallSignalModel) -> str:
    """Why no certificate can hold this point, if that is plain without a search."""
    mode, outage = critical_mode(result)
    if result.stable is False and mode:
        where = f'After the outage "{outage}", the' if outage else "The"
        if mode.real_per_s < -model.decay:
            ratio = model.boundary.min_damping_ratio
            return (
                f"{where} {mode.hz:.2f} Hz mode is too lightly damped: its damping ratio is "
                f"{mode.damping_ratio:.2%}, and must be above {ratio:.2%}."
            )
        does = "grows" if mode.real_per_s > 0 else "decays too slowly"
        return (
            f"{where} {mode.hz:.2f} Hz mode {does}: its real part is {mode.real_per_s:+.2f} 1/s, "
            f"and must be below {-model.decay + 0:.2f}."
        )
    if lost := [each.outage.name for each in result.outages if each.status == "no power flow"]:
        return f"There is no power flow after these outages: {', '.join(lost)}."
    for point in states_of(result):
        coordinates = model.coordinates(point)
        if uncovered := model.uncovered(coordinates):
            return f"The point is beyond what the model of {', '.join(uncovered)} covers."
        currents = zip(model.ports, np.hypot(*coordinates[:, :VM].T), strict=True)
        if over := [port.name for port, size in currents if size > port.most_current_pu + 1e-6]:
            return (
                f"No region reaches past rated current, which {', '.join(over)} would exceed. "
                "The eigenvalues there assume that no current limiter acts."
            )
    return ""


def _keeps_clearance(
    regions: RegionSet, model: SmallSignalModel, points: Sequence[OperatingPoint]
) -> bool:
    scenario = _holding(model.scenario, points)
    for state, point in enumerate(points):
        rows = model.coordinates(point)
        inner = {
            name: region
            for k, name in zip(model.places.tolist(), model.names, strict=True)
            if (
                region := usable(
                    regions.regions[name],
                    scenario.ports[k],
                    scenario.stability,
                    after_outage=state > 0,
                )
            )
        }
        buses, (low, high) = usable_load_bands(regions, scenario, None, state)
        if np.any(np.abs(np.clip(point.vm_pu[buses], low, high) - point.vm_pu[buses]) > 1e-6):
            return False
        if not RegionSet(inner, regions.configuration).contains(model.names, rows, 1e-6):
            return False
    return True


def _remaining(scenario: Scenario, shed_mw: Floats) -> Scenario:
    """The scenario with the loads that are left once this much is shed."""
    buses, load = scenario.case.buses, scenario.network.buses.load_mw
    left = 1 - np.divide(shed_mw, load, out=np.zeros(len(load)), where=load > 0)
    buses = replace(buses, load_mw=buses.load_mw * left, load_mvar=buses.load_mvar * left)
    return replace(scenario, case=replace(scenario.case, buses=buses))


def _freed(port: Port, p: Floats, q: Floats) -> dict[str, object]:
    """Each limit that these powers break, with a value that is beyond reach."""
    limits = ("p_min_mw", p, -1), ("p_max_mw", p, 1), ("q_min_mvar", q, -1), ("q_max_mvar", q, 1)
    return {
        key: sign * 2 * port.most_current_pu * port.rating_mva
        for key, values, sign in limits
        if (limit := getattr(port, key)) is not None
        and np.max(sign * (values - limit)) > BEYOND_PU * port.rating_mva
    }


def _holding(scenario: Scenario, points: Sequence[OperatingPoint]) -> Scenario:
    """The scenario without those limits of ports and their buses that the points break.

    Regions end at these limits, though the dynamics do not depend on them.
    """
    buses, rows = scenario.case.buses, np.array([x.bus_row for x in scenario.ports], dtype=int)
    vm = np.array([point.vm_pu[rows] for point in points])
    room = 0.01 + scenario.stability.clearance_voltage_pu
    low, high = buses.vm_min_pu.copy(), buses.vm_max_pu.copy()
    under, over = vm.min(axis=0) < low[rows] - BEYOND_PU, vm.max(axis=0) > high[rows] + BEYOND_PU
    low[rows[under]], high[rows[over]] = vm.min(axis=0)[under] - room, vm.max(axis=0)[over] + room
    plants, wider = list(scenario.converters), under.any() or over.any()
    for k, plant in enumerate(plants):
        p = np.array([point.converter_p_mw[k] for point in points])
        q = np.array([point.converter_q_mvar[k] for point in points])
        slack, freed = BEYOND_PU * plant.rating_mva, _freed(scenario.ports[k], p, q)
        if plant.capability and any(
            distance_outside(plant.capability, pair) > slack for pair in zip(p, q, strict=True)
        ):
            freed["capability"] = ()
        if freed and points[0].configuration.choice(plant.name) != OFF:
            plants[k], wider = plant.model_copy(update=freed), True
    changes = list(scenario.generator_changes)
    for port in scenario.ports[len(plants) :]:
        assert port.generator is not None
        i_d, i_q, vm, _ = np.array([point.at_ports([port])[0] for point in points]).T
        if freed := _freed(port, port.rating_mva * vm * i_d, -port.rating_mva * vm * i_q):
            place = {"bus": int(buses.number[port.bus_row]), "index": port.generator + 1}
            changes.append(GeneratorChange.model_validate(place | freed))
            wider = True
    if not wider:
        return scenario
    case = replace(scenario.case, buses=replace(buses, vm_min_pu=low, vm_max_pu=high))
    return replace(scenario, case=case, converters=tuple(plants), generator_changes=tuple(changes))
