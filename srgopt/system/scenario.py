"""A scenario: a case, the converters on it, and what is asked of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from srgopt.system.arrays import Bools, Floats, Ints
from srgopt.system.brief import Brief
from srgopt.system.dc_ends import dc_ends, whole_lines
from srgopt.system.machines import DynamicData, Machine
from srgopt.system.network import ISOLATED, REFERENCE, Generators, Network, PolynomialCost
from srgopt.system.plants import Converter, GeneratorChange
from srgopt.system.ports import Port, ports_of
from srgopt.system.settings import (
    Contingency,
    DynamicsSettings,
    NetworkSettings,
    PaperSettings,
    StabilitySettings,
    Uncertainty,
)
from srgopt.system.whatif import WhatIf


@dataclass(frozen=True, eq=False)
class Horizon:
    """Profiles with one entry for each period. An infinite availability is no limit."""

    times: tuple[str, ...]
    period_hours: float
    load_scale: Floats
    available_mw: Mapping[str, Floats]
    cost_per_mwh: Mapping[str, Floats] = field(default_factory=dict)
    """Of converters. NaN leaves the scenario's own."""
    generator_cost_per_mwh: Mapping[int, Floats] = field(default_factory=dict)
    """The same for generators, by their row in the case from 1."""
    numbers: tuple[int, ...] = ()
    """In a part of a longer horizon, each period's number there, from 1."""

    def number(self, t: int) -> int:
        """What messages call the period at this place."""
        return self.numbers[t] if self.numbers else t + 1

    def part(self, places: Ints) -> "Horizon":
        """The horizon of these periods alone."""
        return replace(
            self,
            times=tuple(self.times[t] for t in places),
            load_scale=self.load_scale[places],
            available_mw={key: x[places] for key, x in self.available_mw.items()},
            cost_per_mwh={key: x[places] for key, x in self.cost_per_mwh.items()},
            generator_cost_per_mwh={k: x[places] for k, x in self.generator_cost_per_mwh.items()},
            numbers=tuple(map(self.number, places.tolist())),
        )

    @property
    def table(self) -> Floats:
        """All the numbers, as [period, profile]."""
        prices = *self.cost_per_mwh.values(), *self.generator_cost_per_mwh.values()
        return np.column_stack([self.load_scale, *self.available_mw.values(), *prices])


@dataclass(frozen=True, eq=False)
class Scenario(Brief):
    """All the data of a study. `case` is the file's network, and `network` has the changes."""

    name: str
    source: str
    """The file that it came from. Messages name it, and relative paths start beside it."""
    case: Network
    settings: NetworkSettings
    converters: tuple[Converter, ...] = ()
    generator_changes: tuple[GeneratorChange, ...] = ()
    stability: StabilitySettings = field(default_factory=StabilitySettings)
    dynamics: DynamicsSettings = field(default_factory=DynamicsSettings)
    paper: PaperSettings = field(default_factory=PaperSettings)
    contingencies: tuple[Contingency, ...] = ()
    whatifs: tuple[WhatIf, ...] = ()
    horizon: Horizon | None = None
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    dynamic_data: DynamicData | None = None
    """The file that `[network]` names as `dynamics`."""
    encoding: str | None = None
    """The code page of those of its files that are not Unicode."""
    outage: Contingency | None = None
    """The one that has happened: see `after`."""

    @cached_property
    def network(self) -> Network:
        """The case with its loads scaled, and its outages and generator changes applied."""
        case, settings = self.case, self.settings
        in_service = case.branches.in_service.copy()
        in_service[[row - 1 for row in settings.branches_out]] = False
        return replace(
            case,
            buses=replace(
                case.buses,
                load_mw=case.buses.load_mw * settings.load_scale,
                load_mvar=case.buses.load_mvar * settings.load_scale,
            ),
            branches=replace(
                case.branches,
                r_pu=case.branches.r_pu * settings.impedance_scale,
                x_pu=case.branches.x_pu * settings.impedance_scale,
                in_service=in_service,
                rating_mva=self._ratings_in_force(),
            ).with_ties(),
            generators=self._changed_generators(),
        )

    def _ratings_in_force(self) -> Floats:
        branches = self.case.branches
        chosen = self.short_term_mva if self.outage else branches.rating_mva
        return np.where(np.isnan(chosen), branches.rating_mva, chosen)

    @property
    def short_term_mva(self) -> Floats:
        """Each branch's rating after an outage, or NaN where the case does not give that one."""
        branches = self.case.branches
        ratings = {"A": branches.rating_mva, "B": branches.rating_b_mva, "C": branches.rating_c_mva}
        return ratings[self.stability.outage_rating]

    @cached_property
    def lost_generators(self) -> Bools:
        """The generator that `outage` has tripped, if any, as a mask."""
        return np.arange(1, len(self.case.generators) + 1) == (
            self.outage and self.outage.generator
        )

    @cached_property
    def lost_converters(self) -> Bools:
        """The converter that `outage` has tripped, if any, as a mask."""
        name = self.outage and self.outage.converter
        return np.array([plant.name == name for plant in self.converters], dtype=bool)

    def _changed_generators(self) -> Generators:
        units = self.case.generators
        keys = ("p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar")
        limits = {key: getattr(units, key).copy() for key in keys}
        stated: dict[int, bool] = {}
        cost = list(units.cost)
        for change in self.generator_changes:
            for row in self.generator_rows(change):
                for key, values in limits.items():
                    if getattr(change, key) is not None:
                        values[row] = getattr(change, key)
                if change.holds_voltage is not None:
                    stated[row] = change.holds_voltage
                if change.cost_per_mwh is not None:
                    cost[row] = PolynomialCost((0.0, change.cost_per_mwh))
        replaced = [plant.bus for plant in self.converters if plant.replaces_generators]
        in_service = whole_lines(self.case, units.in_service)
        in_service &= ~np.isin(units.bus, replaced) | (units.dc_line > 0)
        in_service[list(dc_ends(self.case, self.converters))] = False
        # A unit with no range of Q holds no voltage, unless the reference bus has no other.
        holds = units.holds_voltage & (limits["q_min_mvar"] < limits["q_max_mvar"])
        at_reference = self.case.buses.kind[self.case.rows(units.bus)] == REFERENCE
        alone = ~np.isin(units.bus, units.bus[holds & in_service])
        holds |= units.holds_voltage & at_reference & alone
        holds[list(stated)] = list(stated.values())
        return replace(
            units, in_service=in_service, holds_voltage=holds, cost=tuple(cost), **limits
        )

    def generator_rows(self, change: GeneratorChange) -> Ints:
        """The rows, from 0, of the generators that a change applies to."""
        units = self.case.generators
        rows = np.flatnonzero(units.bus == change.bus)
        return rows[units.dc_line[rows] == 0 if change.index is None else rows == change.index - 1]

    @cached_property
    def converter_rows(self) -> Ints:
        """The row of each converter's bus."""
        return self.case.rows(np.array([plant.bus for plant in self.converters], dtype=int))

    @cached_property
    def ratings_mva(self) -> Floats:
        return np.array([plant.rating_mva for plant in self.converters], dtype=float)

    @cached_property
    def machines(self) -> tuple[Machine, ...]:
        """The generators in service that follow dynamic data. The others are ideal sources."""
        known = self.dynamic_data.machines if self.dynamic_data else ()
        return tuple(x for x in known if self.network.live_generators[x.row] and not x.is_ideal)

    @property
    def has_modes(self) -> bool:
        """Whether it has a converter or a machine, and so a stability to judge."""
        return bool(self.converters or self.machines)

    @cached_property
    def ports(self) -> tuple[Port, ...]:
        """The converters, and then the machines."""
        return ports_of(self.converters, self.machines, self.network, self.reference_rows)

    @cached_property
    def energised(self) -> Bools:
        """The buses that take part: those in an island with a generator or a converter."""
        network = self.network
        units = network.rows(network.generators.bus[network.live_generators])
        fed = network.islands[np.concatenate([units, self.converter_rows])]
        return np.isin(network.islands, fed) & (network.buses.kind != ISOLATED)

    @cached_property
    def reference_rows(self) -> Ints:
        """The bus of each energised island whose angle is held at its value in the case.

        It is the infinite bus, else the case's reference bus, else the largest source's bus.
        """
        network, units = self.network, self.network.generators
        live = network.live_generators
        size = np.zeros(len(network.buses))
        np.add.at(size, network.rows(units.bus[live]), np.abs(units.p_max_mw[live]) + 1)
        np.add.at(size, self.converter_rows, self.ratings_mva)
        infinite = network.buses.number == self.settings.infinite_bus
        order = np.lexsort((-size, network.buses.kind != REFERENCE, ~infinite))
        order = order[self.energised[order]]
        return np.sort(order[np.unique(network.islands[order], return_index=True)[1]])

    def with_settings(self, **changes: object) -> "Scenario":
        """The scenario with other values under `[network]`."""
        return replace(self, settings=self.settings.model_copy(update=changes))

    def with_loads(self, factors: Floats | float) -> "Scenario":
        """The scenario with each bus's load scaled, in P and Q alike."""
        buses = self.case.buses
        buses = replace(buses, load_mw=buses.load_mw * factors, load_mvar=buses.load_mvar * factors)
        return replace(self, case=replace(self.case, buses=buses))

    def after(self, outage: Contingency) -> "Scenario":
        """The scenario once an outage has happened. A lost plant keeps its place in every list."""
        rows = self.settings.branches_out + ((outage.branch,) if outage.branch else ())
        return replace(self.with_settings(branches_out=rows), outage=outage)

    def period(self, index: int) -> "Scenario":
        """One period of the horizon, as a scenario with its own load, availability and prices."""
        if self.horizon is None:
            return self
        plants = []
        for plant in self.converters:
            if plant.name in self.horizon.available_mw:
                p_max = min(plant.p_max_mw, float(self.horizon.available_mw[plant.name][index]))
                limits = {"p_max_mw": p_max, "p_min_mw": min(plant.p_min_mw, p_max)}
                plant = plant.model_copy(update=limits)
            prices = self.horizon.cost_per_mwh.get(plant.name)
            if prices is not None and not np.isnan(prices[index]):
                plant = plant.model_copy(update={"cost_per_mwh": float(prices[index])})
            plants.append(plant)
        scale = self.settings.load_scale * float(self.horizon.load_scale[index])
        priced = self._with_generator_prices(
            {row - 1: float(x[index]) for row, x in self.horizon.generator_cost_per_mwh.items()}
        )
        return replace(
            priced.with_settings(load_scale=scale), converters=tuple(plants), horizon=None
        )

    def _with_generator_prices(self, prices: Mapping[int, float]) -> "Scenario":
        """The costs all move into the case, since one `[[generator]]` may price several rows."""
        if not prices:
            return self
        cost = list(self.network.generators.cost)
        for row, price in prices.items():
            cost[row] = cost[row] if np.isnan(price) else PolynomialCost((0.0, price))
        case = replace(self.case, generators=replace(self.case.generators, cost=tuple(cost)))
        changes = (x.model_copy(update={"cost_per_mwh": None}) for x in self.generator_changes)
        return replace(self, case=case, generator_changes=tuple(changes))
