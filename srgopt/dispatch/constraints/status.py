"""The choice of a set of regions from the pool, and of the state of each plant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from srgopt.certification.region import Region
from srgopt.dispatch.algebra import ONE, ZERO, Program
from srgopt.dispatch.constraints.clearance import usable
from srgopt.dispatch.problem import Period
from srgopt.powerflow.units import commitments, ports_on
from srgopt.system.arrays import Floats, Ints
from srgopt.system.errors import Fault, InputError
from srgopt.system.plants import OFF
from srgopt.system.point import Configuration
from srgopt.system.scenario import Scenario

UsablePool = Mapping[int, Mapping[int, Region]]
"""By place in the pool and then by converter, the regions less their clearance."""


@dataclass(frozen=True, eq=False)
class Status:
    """The variables, each 0 or 1, that give one period's configuration."""

    pools: Sequence[UsablePool]
    """For each state."""
    sets: Mapping[int, int]
    choices: tuple[Mapping[str, int], ...]
    """For each converter, the choices that are open to it."""
    off: Ints
    stopped: Ints
    """For each generator. It is ONE for those out of service."""

    @property
    def chosen(self) -> int | None:
        """The place in the pool of the set that was taken, once that is decided."""
        return next((place for place, switch in self.sets.items() if switch == ONE), None)

    def configuration(self, scenario: Scenario, x: Floats) -> Configuration:
        taken = {
            plant.name: max(choices, key=lambda name: x[choices[name]])
            for plant, choices in zip(scenario.converters, self.choices, strict=True)
        }
        stopped = (x[self.stopped] > 0.5) & scenario.network.live_generators
        return Configuration.of(taken, np.flatnonzero(stopped) + 1)


def usable_pools(period: Period, states: int = 1) -> Sequence[UsablePool]:
    """For each state, the sets that fit the configuration and leave every converter some room."""
    plain = period.spread is None and period.scenario.stability.clearance_after_outages
    pools = [_usable_pool(period, state) for state in range(1 if plain else states)]
    kept = [place for place in pools[0] if all(place in pool for pool in pools)]
    return [{place: pool[place] for place in kept} for pool in pools] * (states if plain else 1)


def _usable_pool(period: Period, state: int) -> UsablePool:
    scenario, spread, pool = period.scenario, period.spread, {}
    for place, entry in enumerate(period.pool or ()):
        if period.configuration not in (None, entry.configuration):
            continue
        regions = {}
        for k in np.flatnonzero(ports_on(scenario, entry.configuration)).tolist():
            name = scenario.ports[k].name
            if name not in entry.regions:
                raise InputError.at(scenario.source, name, "the certificate has no region for it")
            offsets = None if spread is None else spread.offsets[state, :, k]
            regions[k] = usable(
                entry.regions[name],
                scenario.ports[k],
                scenario.stability,
                offsets,
                after_outage=state > 0,
            )
        if all(regions.values()):
            pool[place] = {k: region for k, region in regions.items() if region}
    return pool


def add_status(model: Program, period: Period, index: int, state_count: int) -> Status:
    """`configuration`: each plant is in one state, which is that of the set taken from the pool."""
    scenario, pools = period.scenario, usable_pools(period, state_count)
    sets = model.choose((index, "set"), list(pools[0])) if pools[0] else {}
    offered = [(period.pool[k].configuration, sets[k]) for k in sets] if period.pool else []
    if not offered and period.configuration is not None:
        offered = [(period.configuration, ONE)]
    for configuration, _ in offered:
        _check(scenario, configuration)

    def follow(key: tuple[str, int], labels: list[object], states: list[object]) -> dict:
        """A choice among labels, or among the states that the offered configurations have."""
        switches = model.choose((index, *key), list(dict.fromkeys(states)) or labels)
        if states and len(switches) > 1 and model.decided is None:
            for label, switch in switches.items():
                agreeing = [z for (_, z), s in zip(offered, states, strict=True) if s == label]
                model.total(0.0, 0.0, (1.0, agreeing), (-1.0, switch))
        return switches

    choices = tuple(
        follow(("choice", k), list(plant.choices), [c.choice(plant.name) for c, _ in offered])
        for k, plant in enumerate(scenario.converters)
    )
    stopped = np.where(scenario.network.live_generators, ZERO, ONE)
    for row, rules in commitments(scenario).items():
        if rules.can_disconnect:
            states: list[object] = [row + 1 in c.stopped for c, _ in offered]
            stopped[row] = follow(("stopped", row), [False, True], states).get(True, ZERO)
    off = np.array([switches.get(OFF, ZERO) for switches in choices], dtype=int)
    return Status(pools, sets, choices, off, stopped)


def _check(scenario: Scenario, configuration: Configuration) -> None:
    """Refuse a configuration that the scenario does not offer."""
    known = {plant.name: plant.choices for plant in scenario.converters}
    faults = [
        Fault(scenario.source, name, f"the scenario does not offer it the state {choice!r}")
        for name, choice in configuration.choices
        if choice not in known.get(name, ())
    ]
    rules = commitments(scenario) if configuration.stopped else {}
    faults += [
        Fault(scenario.source, f"generator {row}", "the scenario does not let it be switched off")
        for row in configuration.stopped
        if row - 1 not in rules or not rules[row - 1].can_disconnect
    ]
    if faults:
        raise InputError(faults)
