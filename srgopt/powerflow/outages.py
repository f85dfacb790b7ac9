"""Which outages a study secures against, and which it can only report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from srgopt.powerflow.units import participation, running
from srgopt.system.dc_ends import dc_ends
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario
from srgopt.system.settings import Contingency

Obstacle = Literal["splits the network", "takes the last source", "takes one end of a DC line"]
_LISTED = 12


class Outages(NamedTuple):
    secured: tuple[Contingency, ...]
    uncovered: Mapping[Contingency, Obstacle]
    """No dispatch is secured against these."""


def outages_of(scenario: Scenario) -> Outages:
    """The scenario's contingencies, and every other single outage that it asks for."""
    named = {outage.element for outage in scenario.contingencies}
    outages = *scenario.contingencies, *(x for x in _all_asked(scenario) if x.element not in named)
    obstacles = {outage: _obstacle(scenario, scenario.after(outage)) for outage in outages}
    return Outages(
        tuple(outage for outage in outages if not obstacles[outage]),
        {outage: obstacle for outage, obstacle in obstacles.items() if obstacle},
    )


def _all_asked(scenario: Scenario) -> Iterator[Contingency]:
    network = scenario.network
    if scenario.stability.all_branch_outages:
        live = network.live_branches & scenario.energised[network.rows(network.branches.from_bus)]
        for row in (np.flatnonzero(live) + 1).tolist():
            yield Contingency(name=f"branch {row}", branch=row)
    if scenario.stability.all_plant_outages:
        for row in (np.flatnonzero(network.live_generators) + 1).tolist():
            yield Contingency(name=f"generator {row}", generator=row)
        for plant in scenario.converters:
            yield Contingency.model_construct(name=f"converter {plant.name}", converter=plant.name)


def _obstacle(intact: Scenario, after: Scenario) -> Obstacle | None:
    network, units = intact.network, intact.network.generators
    if after.network.islands.max() > network.islands.max():
        return "splits the network"
    lost, ends = after.lost_generators, list(dc_ends(network, intact.converters).values())
    if units.dc_line[lost].any() or after.lost_converters[ends].any():
        return "takes one end of a DC line"
    left = running(after, Configuration()) & (units.dc_line == 0)
    islands = network.islands[network.rows(units.bus)]
    stiff = units.bus == intact.settings.infinite_bus
    # An infinite bus stands for its generator, and cannot stay stiff without it.
    if (lost & stiff).any() and not (left & stiff).any():
        return "takes the last source"
    if not np.isin(islands[lost], islands[left & units.holds_voltage]).all():
        return "takes the last source"
    at = network.islands[intact.converter_rows]
    forming = np.array([plant.may_form_grid for plant in intact.converters], dtype=bool)
    others = np.append(islands[left], at[~after.lost_converters & forming])
    return None if np.isin(at[after.lost_converters], others).all() else "takes the last source"


def outage_statements(scenario: Scenario, secured: Sequence[Contingency]) -> Iterator[str]:
    """In words: the ratings after an outage, and who takes up a lost plant's power."""
    if not secured:
        return
    network, letter = scenario.network, scenario.stability.outage_rating
    own = ~np.isnan(scenario.short_term_mva) & network.live_branches
    if letter != "A" and own.any():
        rest = "" if own.sum() == network.live_branches.sum() else ", and the others to RATE_A"
        yield (
            f"After an outage, the {own.sum()} branches with a short-term rating keep to "
            f"RATE_{letter}{rest}. outage_rating under [stability] chooses another."
        )
    elif np.isfinite(network.branches.rating_mva).any():
        yield "After an outage, branches keep to their normal rating, RATE_A."
    if any(not outage.branch for outage in secured):
        weights = participation(scenario) * network.live_generators
        shown = [f"generator {row + 1}: {weights[row]:g}" for row in np.flatnonzero(weights)]
        more = f", and {len(shown) - _LISTED} more" * (len(shown) > _LISTED)
        yield (
            "The running generators of its island take up a lost plant's power by these "
            f"participation factors: {', '.join(shown[:_LISTED])}{more}."
            if shown
            else "The balancing generator takes up all of a lost plant's power. participation "
            "under [[generator]] shares it out."
        )
