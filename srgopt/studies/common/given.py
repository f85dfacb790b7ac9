"""The setpoints that a user brings, matched to the scenario's periods and solved."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from srgopt.certification.certificate import Certificate
from srgopt.certification.storage import from_json
from srgopt.certification.stored import Stored, claims_of
from srgopt.formats.files import code_page, read_json
from srgopt.formats.tables.setpoints import Setpoints, count_periods, read_setpoints
from srgopt.formats.tables.sheets import refuse
from srgopt.powerflow.limits import violations
from srgopt.powerflow.newton import case_point, power_flow
from srgopt.powerflow.units import cost_per_hour
from srgopt.studies.common import frames
from srgopt.studies.common.results import Plan
from srgopt.studies.common.verify import RESIDUAL_PU
from srgopt.system.errors import Fault, InputError
from srgopt.system.plants import Converter
from srgopt.system.point import OperatingPoint
from srgopt.system.scenario import Scenario

ROUNDING_MW = 1e-5
"""Shed load this near to none, or to the whole load, is a solver's rounding."""
LINKS_NOTE = "Each period is judged by itself: ramps, starts and stored energy are not considered."
CASE_NOTE = (
    "The setpoints are for converters only, so the generators keep the case's P and voltages, and "
    "the slack balances. A plan.json sets the generators too."
)


@dataclass(frozen=True, eq=False)
class Given:
    """One period's setpoints. `point` need not solve the power flow."""

    scenario: Scenario
    point: OperatingPoint
    time: str | None
    hours: float
    notes: tuple[str, ...]
    """What a result must say of how the setpoints were read."""

    def solved(self) -> OperatingPoint:
        """The power flow, which is the point itself if that solves it. Raises SolverError."""
        point = self.point
        if violations(self.scenario, point).residual_pu < RESIDUAL_PU:
            return point
        return power_flow(self.scenario, point.converter_p_mw, point.converter_q_mvar, start=point)

    def cost(self, point: OperatingPoint) -> float | None:
        """What a point costs over this period, or None if a generator has no price."""
        network = self.scenario.network
        if any(network.generators.cost[k] is None for k in np.flatnonzero(network.live_generators)):
            return None
        return self.hours * cost_per_hour(self.scenario, point)


class Source:
    """A plan.json, a CSV or xlsx, a DataFrame or a Plan."""

    def __init__(self, setpoints: object) -> None:
        is_path = isinstance(setpoints, str | os.PathLike)
        self.name = str(setpoints) if is_path else "setpoints"
        self._plan = setpoints if isinstance(setpoints, Plan) else None
        self._data: Any = setpoints if self._plan is None else _as_mapping(self._plan)
        self._json: Any = self._data if isinstance(self._data, Mapping) else None
        if is_path and Path(self.name).suffix.lower() == ".json":
            self._json = read_json(self.name)

    def periods(self, scenario: Scenario, period: int | None) -> list[Given]:
        """Every period of the scenario, or the one that `period` names, counted from 1."""
        with code_page(scenario.encoding) as notes:
            found = self._periods(scenario, period)
        return [replace(each, notes=(*each.notes, *notes)) for each in found]

    def _periods(self, scenario: Scenario, period: int | None) -> list[Given]:
        horizon = scenario.horizon
        first = read_setpoints(self._data, scenario)
        wanted, held = len(horizon.times) if horizon else 1, count_periods(self._data)
        last = max(wanted, held)
        if horizon and held not in (1, wanted):
            cause = f"there are {held} periods here, but {wanted} in {scenario.name}"
            raise InputError.at(self.name, "", cause)
        if period is None and held != wanted:
            cause = (
                f"the setpoints have {held} and the scenario has {wanted}: "
                f"name the period to use, from 1 to {last}"
            )
            raise InputError.at(self.name, "periods", cause)
        if period is not None and (
            not isinstance(period, int | np.integer) or not 0 < period <= last
        ):
            raise InputError.at("", "period", f"is {period}, but must be from 1 to {last}")
        from_case = first.generator_p_mw is None and scenario.network.live_generators.any()
        notes = (LINKS_NOTE,) * bool(horizon) + (CASE_NOTE,) * bool(from_case)
        found = []
        for index in range(wanted) if period is None else [period - 1]:
            own = scenario.period(index)
            setpoints = read_setpoints(self._data, own, index) if index and held > 1 else first
            time, hours = (horizon.times[index], horizon.period_hours) if horizon else (None, 1.0)
            found.append(Given(own, self._point(own, setpoints), time, hours, notes))
        return found

    def certificates(
        self, first: Stored | None, converters: Sequence[Converter]
    ) -> tuple[list[Certificate], list[str]]:
        """Those of `first` and a plan's own, unchecked, and a note on each that cannot be read."""
        found = [] if first is None else list(claims_of(first, converters).certificates)
        if self._plan is not None:
            return found + [x for x in self._plan.certificates if isinstance(x, Certificate)], []
        entries = self._json.get("certificates") if isinstance(self._json, Mapping) else None
        notes = []
        for k, entry in enumerate(entries if isinstance(entries, list) else []):
            try:
                found.append(from_json(entry, self.name, f"certificates.{k}."))
            except InputError as error:
                notes.append(f"A stored certificate was not used: {error.faults[0]}.")
        return found, notes

    def _point(self, scenario: Scenario, setpoints: Setpoints) -> OperatingPoint:
        known = {key: value for key, value in vars(setpoints).items() if value is not None}
        point, buses = replace(case_point(scenario), **known), scenario.network.buses
        most = np.maximum(buses.load_mw, 0.0)
        wrong = np.abs(point.shed_mw - np.clip(point.shed_mw, 0.0, most)) > 10 * ROUNDING_MW
        refuse(
            [
                Fault(self.name, f"bus {bus}", f"it sheds {shed:g} MW of a load of {load:g} MW")
                for bus, shed, load in zip(
                    buses.number[wrong], point.shed_mw[wrong], most[wrong], strict=True
                )
            ]
        )
        return rounded(scenario, point)


def rounded(scenario: Scenario, point: OperatingPoint) -> OperatingPoint:
    """The point without a solver's rounding in its shed load."""
    load, shed = np.maximum(scenario.network.buses.load_mw, 0.0), point.shed_mw
    shed = np.where(shed > load - ROUNDING_MW, load, shed)
    return replace(point, shed_mw=np.where(point.shed_mw < ROUNDING_MW, 0.0, shed))


def _as_mapping(plan: Plan) -> dict[str, Any]:
    """A plan by its own ids, so that it is checked against the scenario as a file would be."""
    periods = [
        {
            "converters": frames.converter_rows(period),
            "generators": frames.generator_rows(period),
            "buses": frames.bus_rows(period),
        }
        for period in plan.periods
    ]
    return {"status": plan.status, "periods": periods}
