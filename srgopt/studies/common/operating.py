"""The one scenario and the one point that `modes` and `simulate` look at."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike

import numpy as np

from srgopt.dynamics.network.islands import require_forming_sources
from srgopt.formats.scenario import is_case, load_scenario, with_dynamics
from srgopt.powerflow.newton import case_point, power_flow
from srgopt.powerflow.units import converter_limits
from srgopt.studies.common.given import Source
from srgopt.system.arrays import Floats
from srgopt.system.errors import InputError
from srgopt.system.point import OperatingPoint
from srgopt.system.scenario import Scenario

OWN_FLOW_NOTE = (
    "The point is the case's own power flow. A converter gives the P and Q of the generators that "
    "it replaces, as far as its limits allow, and the slack balances."
)


def dynamic_scenario(
    source: object,
    dynamics: str | PathLike[str] | None,
    leave_out: Iterable[str | int],
    **settings: object,
) -> Scenario:
    """The scenario with this `.dyr` file, and with those keys of `[dynamics]` that are given.

    A case with a `.dyr` file is on the phasor network, unless the settings name the other.
    """
    if dynamics is not None and is_case(source):
        settings["network_model"] = settings.get("network_model") or "phasor"
    settings["leave_out"] = [leave_out] if isinstance(leave_out, str | int) else list(leave_out)
    changes = {key: value for key, value in settings.items() if value}
    changed = dynamics is not None or changes
    scenario = with_dynamics(source, dynamics, changes) if changed else load_scenario(source)
    require_forming_sources(scenario)
    return scenario


def operating_point(
    scenario: Scenario, setpoints: object, period: int | None
) -> tuple[Scenario, OperatingPoint, tuple[str, ...]]:
    """The period's scenario, the power flow for these setpoints or else the case's, and notes."""
    if setpoints is not None:
        given, *others = Source(setpoints).periods(scenario, period)
        if others:
            cause = f"name the period to use, from 1 to {len(others) + 1}"
            raise InputError.at(scenario.source, "period", cause)
        return given.scenario, given.solved(), given.notes
    last = len(scenario.horizon.times) if scenario.horizon else 1
    if period is not None and period not in range(1, last + 1):
        raise InputError.at("", "period", f"is {period}, but must be from 1 to {last}")
    scenario = replace(scenario, horizon=None) if period is None else scenario.period(period - 1)
    return scenario, _own_flow(scenario), (OWN_FLOW_NOTE,) * bool(scenario.converters)


def _own_flow(scenario: Scenario) -> OperatingPoint:
    """The case's power flow. Converters share, by rating, what the generators they replace give."""
    units, rows, size = scenario.case.generators, scenario.converter_rows, len(scenario.case.buses)
    replaced = units.in_service & ~scenario.network.generators.in_service
    ratings = scenario.ratings_mva * [plant.replaces_generators for plant in scenario.converters]
    shares = ratings / np.maximum(np.bincount(rows, ratings, size)[rows], np.finfo(float).tiny)
    p_mw, q_mvar = (
        shares * np.bincount(scenario.case.rows(units.bus), given * replaced, size)[rows]
        for given in (units.p_mw, units.q_mvar)
    )
    p_min, p_max, q_min, q_max = converter_limits(scenario)
    powers = np.clip(p_mw, p_min, p_max), np.clip(q_mvar, q_min, q_max)
    point = power_flow(scenario, *powers, start=case_point(scenario))
    return replace(point, generator_q_mvar=_as_in_case(scenario, point.generator_q_mvar))


def _as_in_case(scenario: Scenario, q_mvar: Floats) -> Floats:
    """Machines on one bus keep the case's Q, and share by MBASE what the bus needs beyond it."""
    units, shared = scenario.network.generators, q_mvar.copy()
    own = [machine.row for machine in scenario.machines if units.holds_voltage[machine.row]]
    rows, base_mva = scenario.network.rows(units.bus[own]), units.base_mva[own]
    beyond = np.bincount(rows, (q_mvar - units.q_mvar)[own])[rows]
    shared[own] = units.q_mvar[own] + beyond * base_mva / np.bincount(rows, base_mva)[rows]
    return shared
