"""The difference between two operating points, as changes that can be made one at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from srgopt.dispatch.problem import Correction, generator_name
from srgopt.powerflow.units import balancing_in, running
from srgopt.system.plants import OFF, Converter
from srgopt.system.point import Configuration, OperatingPoint
from srgopt.system.scenario import Scenario

Action = Literal["redispatch", "reactive", "voltage", "tuning", "mode", "switch"]
ON = "on"
STILL_PU = 1e-5
"""A smaller change of power or voltage is none."""
UNITS = {"redispatch": "MW", "reactive": "Mvar", "voltage": "pu", "shed": "MW"}


@dataclass(frozen=True)
class Change:
    """One setpoint or state, before and after. For "shed", the values are the load shed."""

    plant: str
    """A converter's name, "generator N" for row N of the case, or "load at bus N"."""
    action: Action | Literal["shed"]
    before: float | str
    after: float | str
    size: float
    """Its weighted size, which is what a correction makes small."""
    entries: tuple[tuple[str, int], ...]
    """The arrays of an OperatingPoint that it sets, and where."""

    @property
    def unit(self) -> str | None:
        return UNITS.get(self.action)

    def __str__(self) -> str:
        if isinstance(self.before, str) or isinstance(self.after, str):
            return f"{self.plant}: {self.action} from {self.before} to {self.after}"
        if self.action == "shed":
            verb = "shed" if self.after > self.before else "restore"
            return f"{self.plant}: {verb} {abs(self.after - self.before):.2f} MW"
        what = {"MW": "P", "Mvar": "Q"}.get(self.unit or "", "voltage")
        digits = 4 if self.unit == "pu" else 2
        digits += 2 * (round(self.before, digits) == round(self.after, digits))
        before, after = (f"{round(x, digits) + 0.0:.{digits}f}" for x in (self.before, self.after))
        return f"{self.plant}: {what} from {before} to {after} {self.unit}"


def action_between(plant: Converter, before: str, after: str) -> Action:
    """What it is called to take a converter from one choice to another."""
    if OFF in (before, after):
        return "switch"
    return "tuning" if plant.tuning(before)[0] == plant.tuning(after)[0] else "mode"


class Changes:
    """Measures points against a correction's origin, by its weights."""

    def __init__(self, scenario: Scenario, correction: Correction) -> None:
        self.scenario, self.correction, self.origin = scenario, correction, correction.origin
        self._running = running(scenario, self.origin.configuration)
        self._slack_units, self._slack_plants = balancing_in(scenario, self.origin.configuration)

    def to(self, point: OperatingPoint) -> list[Change]:
        """What must be set to get from the origin to this point. The balancing power follows."""
        buses = self.scenario.network.buses.number
        shed = (
            self._setpoint(point, f"load at bus {buses[row]}", "shed", "shed_mw", int(row))
            for row in np.flatnonzero(point.shed_mw != self.origin.shed_mw)
        )
        found = [*self._converters(point), *self._generators(point), *shed]
        return [change for change in found if change]

    def size(self, point: OperatingPoint) -> float:
        """The dispatch's objective: the changes, and the balancing power at half its weight."""
        names, c = [plant.name for plant in self.scenario.converters], self.correction
        following = [(generator_name(k + 1), "generator_p_mw", k) for k in self._slack_units]
        for field in ("converter_p_mw", "converter_q_mvar"):
            following += [(names[k], field, k) for k in self._slack_plants]
        balance = sum(
            abs(getattr(point, field)[k] - getattr(self.origin, field)[k])
            * (c.per_mvar if field.endswith("mvar") else c.per_mw)
            * self._weight(name)
            for name, field, k in following
        )
        return float(sum(change.size for change in self.to(point)) + balance / 2)

    def applied(self, point: OperatingPoint, changes: Iterable[Change]) -> OperatingPoint:
        """The origin with some of the changes toward this point, before any power flow."""
        origin = self.origin
        arrays: dict[str, Any] = {
            key: value.copy()
            for key, value in vars(origin).items()
            if isinstance(value, np.ndarray)
        }
        choices, stopped = dict(origin.configuration.choices), set(origin.configuration.stopped)
        for change in changes:
            for field, k in change.entries:
                arrays[field][k] = getattr(point, field)[k]
            if isinstance(change.after, str):
                rows = {k + 1 for field, k in change.entries if field == "generator_p_mw"}
                stopped ^= rows
                choices |= {} if rows else {change.plant: change.after}
        return replace(origin, **arrays, configuration=Configuration.of(choices, stopped))

    def _converters(self, point: OperatingPoint) -> Iterator[Change | None]:
        for k, plant in enumerate(self.scenario.converters):
            name = plant.name
            before, after = (each.configuration.choice(name) for each in (self.origin, point))
            power = [
                self._setpoint(point, name, "redispatch", "converter_p_mw", k),
                self._setpoint(point, name, "reactive", "converter_q_mvar", k),
            ]
            if k in self._slack_plants:
                row = int(self.scenario.converter_rows[k])
                power = [self._setpoint(point, name, "voltage", "vm_pu", row)]
            if before != after:
                action = action_between(plant, before, after)
                if action == "switch":
                    yield self._state(name, action, before, after, power, ())
                    continue
                yield self._state(name, action, before, after, [], ())
            yield from power

    def _generators(self, point: OperatingPoint) -> Iterator[Change | None]:
        network, runs = self.scenario.network, running(self.scenario, point.configuration)
        held: set[int] = set()
        for k, row in enumerate(network.rows(network.generators.bus).tolist()):
            name = generator_name(k + 1)
            power = self._setpoint(point, name, "redispatch", "generator_p_mw", k)
            if runs[k] != self._running[k]:
                entries = (("generator_p_mw", k), *([("vm_pu", row)] if runs[k] else []))
                states = (OFF, ON) if runs[k] else (ON, OFF)
                yield self._state(name, "switch", *states, [power], entries)
            elif runs[k]:
                yield None if k in self._slack_units else power
                voltage = self._setpoint(point, name, "voltage", "vm_pu", row)
                if voltage and row not in held:
                    # The units on one bus hold one voltage, and the move weighs on them all.
                    held.add(row)
                    same = np.flatnonzero(
                        runs & self._running & (network.generators.bus == network.generators.bus[k])
                    )
                    weight = sum(self._weight(generator_name(j + 1)) for j in same.tolist())
                    change = abs(point.vm_pu[row] - self.origin.vm_pu[row])
                    yield replace(
                        voltage, size=float(weight * change * self.correction.per_pu_voltage)
                    )

    def _weight(self, plant: str) -> float:
        return self.correction.weights.get(plant, 1.0)

    def _setpoint(
        self,
        point: OperatingPoint,
        plant: str,
        action: Literal["redispatch", "reactive", "voltage", "shed"],
        field: str,
        k: int,
    ) -> Change | None:
        before, after = (float(getattr(each, field)[k]) for each in (self.origin, point))
        base = 1.0 if action == "voltage" else self.scenario.network.base_mva
        if abs(after - before) <= STILL_PU * base:
            return None
        c = self.correction
        prices = {"redispatch": c.per_mw, "reactive": c.per_mvar, "voltage": c.per_pu_voltage}
        size = prices.get(action, c.per_shed_mw) * self._weight(plant) * abs(after - before)
        return Change(plant, action, before, after, size, ((field, k),))

    def _state(
        self,
        plant: str,
        action: Action,
        before: str,
        after: str,
        parts: Iterable[Change | None],
        entries: tuple[tuple[str, int], ...],
    ) -> Change:
        """A change of state, with the changes of power that come with it."""
        size = self.correction.per_choice * self._weight(plant) * (2 if action == "switch" else 1)
        for part in filter(None, parts):
            size, entries = size + part.size, entries + part.entries
        return Change(plant, action, before, after, size, entries)
