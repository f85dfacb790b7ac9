"""What a correction may do, and the dispatch problem that says so for each configuration."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import get_args

from srgopt.dispatch.constraints.correction import plant_names
from srgopt.dispatch.problem import Correction, generator_name
from srgopt.formats.tables.sheets import refuse
from srgopt.powerflow.units import balancing_in
from srgopt.studies.correct.changes import Action, Change, action_between
from srgopt.system.errors import Fault
from srgopt.system.point import Configuration, OperatingPoint
from srgopt.system.scenario import Scenario
from srgopt.system.schema import suggestion

ACTIONS: tuple[Action, ...] = get_args(Action)
Bound = float | Mapping[str, float] | None
"""One value for all plants, or values by plant, in which the key "" stands for all the others."""


@dataclass(frozen=True, eq=False)
class Allowed:
    """The user's rules. `barred` holds (plant, action) pairs that an alternative does without."""

    scenario: Scenario
    lock: Collection[str] = ()
    max_move_mw: Bound = None
    max_move_mvar: Bound = None
    max_move_pu_voltage: Bound = None
    max_moved: int | None = None
    weights: Mapping[str, float] = field(default_factory=dict)
    actions: Collection[str] = ACTIONS
    barred: frozenset[tuple[str, str]] = frozenset()

    def check(self) -> None:
        """Raise InputError with all that is wrong in the rules."""
        refuse([Fault("", *each) for each in self._faults()])

    def without(self, change: Change) -> "Allowed":
        return replace(self, barred=self.barred | {(change.plant, change.action)})

    def may(self, plant: str, action: str) -> bool:
        free = plant not in self.lock and (plant, action) not in self.barred
        return free and action in self.actions

    def correction(self, origin: OperatingPoint, to: Configuration) -> Correction | None:
        """The rules for reaching one configuration, or None if they do not allow it."""
        steps = self.steps(origin.configuration, to)
        too_many = self.max_moved is not None and len(steps) > self.max_moved
        if too_many or not all(self.may(*step) for step in steps.items()):
            return None

        def bounds(given: Bound, action: Action) -> dict[str, float]:
            # A plant that is switched takes its power with it, even where that is no action.
            names = plant_names(self.scenario)
            still = [n for n in names if not self.may(n, action) and steps.get(n) != "switch"]
            named = dict(given) if isinstance(given, Mapping) else {"": given}
            common = named.pop("", None)
            own = {n: 0.0 if n in still else named.get(n, common) for n in names}
            own |= {n: named.get(n) for n in following if action != "voltage"}
            return {name: most for name, most in own.items() if most is not None}

        following = self._balancing(origin.configuration)
        return Correction(
            origin,
            weights=self.weights,
            locked=frozenset(self.lock),
            max_move_mw=bounds(self.max_move_mw, "redispatch"),
            max_move_mvar=bounds(self.max_move_mvar, "reactive"),
            max_move_pu_voltage=bounds(self.max_move_pu_voltage, "voltage"),
            max_moved=self.max_moved,
        )

    def steps(self, start: Configuration, end: Configuration) -> dict[str, Action]:
        """The plants whose state differs between two configurations, each with its action."""
        steps: dict[str, Action] = {
            generator_name(row): "switch" for row in set(start.stopped) ^ set(end.stopped)
        }
        for plant in self.scenario.converters:
            before, after = start.choice(plant.name), end.choice(plant.name)
            if before != after:
                steps[plant.name] = action_between(plant, before, after)
        return steps

    def _balancing(self, configuration: Configuration) -> list[str]:
        """The plants whose power follows the others', unless a lock or bound names them."""
        units, plants = balancing_in(self.scenario, configuration)
        names = [self.scenario.converters[k].name for k in plants]
        return names + [generator_name(k + 1) for k in units]

    def _faults(self) -> Iterator[tuple[str, str]]:
        known = plant_names(self.scenario)
        keys = "max_move_mw", "max_move_mvar", "max_move_pu_voltage", "weights"
        for key in ("lock", *keys):
            given = getattr(self, key)
            for name in given if isinstance(given, Collection) else ():
                if name not in known and (name or key in ("lock", "weights")):
                    hint = suggestion(str(name), known)
                    yield key, f'there is no converter or running generator "{name}"; {hint}'
        for key in keys:
            given = getattr(self, key)
            for value in given.values() if isinstance(given, Mapping) else [given or 0]:
                if not isinstance(value, Real) or not float(value) >= 0:
                    yield key, f"{value} must be a number, zero or more"
                elif key == "weights" and not 0 < float(value) < math.inf:
                    yield key, f"{value} must be finite and above zero"
        converters = {plant.name for plant in self.scenario.converters}
        if isinstance(self.max_move_mvar, Mapping):
            for name in set(self.max_move_mvar).intersection(known) - converters:
                yield "max_move_mvar", f"{name} holds a voltage: bound that instead"
        if self.max_moved is not None and not (
            isinstance(self.max_moved, int) and self.max_moved >= 0
        ):
            yield "max_moved", f"{self.max_moved} must be a whole number, zero or more"
        for action in self.actions:
            if action not in ACTIONS:
                yield "actions", f'"{action}" is unknown; {suggestion(str(action), ACTIONS)}'
