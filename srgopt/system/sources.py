"""How strong each generator is: the impedance behind which it is an ideal source."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from srgopt.system.arrays import Bools, Complexes, Floats, Ints
from srgopt.system.errors import Fault, InputError, listed
from srgopt.system.network import Network
from srgopt.system.scenario import Scenario

PLACEHOLDER_LIMIT = 9900.0
"""MW or Mvar. No machine is this large, and files write 9900, 9999 or more for "no limit"."""
_NINES = 999.0, 1000.0
"""A limit from the first of these up to the second, such as 999.9, is a placeholder too."""
_DEFAULT_ZX = 1.0
"""What PSS/E writes for a machine whose impedance was never entered."""
_LISTED = 12


class Basis(IntEnum):
    """What a generator's impedance rests on. Each takes precedence over those before it."""

    UNKNOWN = 0
    RATING = 1
    FILE = 2
    NO_SOURCE = 3
    SCENARIO = 4


@dataclass(frozen=True, eq=False)
class Sources:
    """One entry for each generator of the case, in service or not."""

    basis: Ints
    admittance_pu: Complexes
    """On the system base. It is 0 for what adds no strength, and where the basis is unknown."""


def sources_of(scenario: Scenario) -> Sources:
    """The scenario's own values, else the file's impedances, else `[dynamics]` on each rating."""
    network, assumed = scenario.network, scenario.dynamics
    units = network.generators
    stated_mva, stated_ratio = np.full((2, len(units)), np.nan)
    for change in scenario.generator_changes:
        for values, value in (
            (stated_mva, change.short_circuit_mva),
            (stated_ratio, change.r_over_x),
        ):
            if value is not None:
                values[scenario.generator_rows(change)] = value

    rating = _ratings_mva(network)
    basis = np.where(np.isnan(rating), Basis.UNKNOWN, Basis.RATING)
    basis[(units.source_x_pu > 0) & (units.base_mva > 0)] = Basis.FILE
    basis[~units.holds_voltage | (units.dc_line > 0)] = Basis.NO_SOURCE
    basis[~np.isnan(stated_mva)] = Basis.SCENARIO

    own = basis == Basis.FILE
    x_pu = np.where(own, units.source_x_pu, assumed.generator_x_pu)
    ratio = np.where(own & (units.source_r_pu >= 0), units.source_r_pu / x_pu, np.nan)
    ratio = np.where(np.isnan(stated_ratio), ratio, stated_ratio)
    ratio = np.where(np.isnan(ratio), assumed.generator_r_over_x, ratio)
    reactive_mva = np.select(
        [basis == Basis.RATING, own, basis == Basis.SCENARIO],
        [rating / x_pu, units.base_mva / x_pu, stated_mva * np.hypot(ratio, 1)],
    )
    return Sources(basis, reactive_mva / network.base_mva / (ratio + 1j))


def _ratings_mva(network: Network) -> Floats:
    """Each unit's size from its limits, or NaN where they do not tell.

    A placeholder limit of Q is left out. With no real limit of P, only the unit's own base can
    tell, and not if that merely repeats the system's.
    """
    units = network.generators
    limits = np.abs([units.p_max_mw, units.q_min_mvar, units.q_max_mvar])
    placeholder = (limits >= PLACEHOLDER_LIMIT) | ((limits >= _NINES[0]) & (limits < _NINES[1]))
    p_max, q_min, q_max = np.where(placeholder, 0, limits)
    rating = np.hypot(p_max, np.maximum(q_min, q_max))
    untold = placeholder[0] | ((rating == 0) & placeholder.any(axis=0))
    own_base = np.where(units.base_mva != network.base_mva, units.base_mva, np.nan)
    return np.asarray(np.where(untold, own_base, rating))


def require_strength(scenario: Scenario, missing: Bools) -> None:
    """Ask for the strength of these generators, which is unknown and would change the modes."""
    buses, rows = scenario.network.generators.bus, np.flatnonzero(missing)
    more = f" (and so for {len(rows) - _LISTED} more generators)" if len(rows) > _LISTED else ""
    faults = [
        Fault(
            scenario.source,
            f"generator {row + 1} at bus {buses[row]}",
            "its strength is unknown: the case gives it no source impedance (ZX and MBASE, "
            "s_sc_max_mva or xdss_pu), and its limits are missing or placeholders. Give "
            f"short_circuit_mva in a [[generator]] table with bus = {buses[row]} and index = "
            f"{row + 1}, or, if that bus is stiff, set infinite_bus = {buses[row]} under [network]"
            + (more if row == rows[:_LISTED][-1] else ""),
        )
        for row in rows[:_LISTED]
    ]
    if faults:
        raise InputError(faults)


def source_statements(scenario: Scenario) -> Iterator[str]:
    """In words, each generator whose strength does not come from its limits."""
    network, units = scenario.network, scenario.network.generators
    basis = sources_of(scenario).basis
    live = network.live_generators & (units.bus != scenario.settings.infinite_bus)
    live[[machine.row for machine in scenario.machines]] = False
    own, idle = basis == Basis.FILE, basis == Basis.NO_SOURCE
    for chosen, text in (
        (
            ~idle & (scenario.dynamic_data is not None),
            "Generators with no dynamic record or no inertia, which stay ideal sources",
        ),
        (own, "Generators behind the case's own source impedance"),
        (
            own & (units.source_x_pu == _DEFAULT_ZX) & (units.source_r_pu == 0),
            "Of those, behind j1 pu, which is PSS/E's default and may not be the machine's",
        ),
        (basis == Basis.SCENARIO, "Generators behind the scenario's short_circuit_mva"),
        (
            idle & (units.dc_line == 0),
            "Generators that hold no voltage, so are constant currents and add no strength",
        ),
        (
            idle & (units.dc_line > 0),
            "Ends of DC lines that are constant currents, with no controls and no strength",
        ),
        (
            units.holds_voltage & (units.dc_line > 0),
            "Ends of DC lines that hold their bus's voltage in every steady state",
        ),
    ):
        if np.any(chosen & live):
            yield f"{text}: {_named(chosen & live)}."


def strength_caveat(scenario: Scenario) -> str:
    """The start of a stored certificate's refusal, where it may have rested on other strengths."""
    network = scenario.network
    own = network.live_generators & (sources_of(scenario).basis >= Basis.FILE)
    own &= network.generators.bus != scenario.settings.infinite_bus
    if not own.any():
        return ""
    return f"with the strength of {_named(own)} taken from data and not from limits, "


def _named(generators: Bools) -> str:
    rows = np.flatnonzero(generators) + 1
    return f"generator row{'s' * (len(rows) > 1)} {listed(rows, _LISTED)}"
