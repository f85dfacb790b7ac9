"""The smallest weighted change from a given point, as an objective."""

import numpy as np

from srgopt.dispatch.algebra import ONE, ZERO, Program
from srgopt.dispatch.constraints.variables import AcState
from srgopt.dispatch.problem import Correction, generator_name
from srgopt.powerflow.units import balancing_in, running
from srgopt.system.arrays import Ints
from srgopt.system.errors import Fault, InputError
from srgopt.system.plants import OFF
from srgopt.system.scenario import Scenario


def plant_names(scenario: Scenario) -> list[str]:
    """The converters, and then the generators in service."""
    rows = np.flatnonzero(scenario.network.live_generators).tolist()
    return [plant.name for plant in scenario.converters] + [generator_name(k + 1) for k in rows]


def check_correction(scenario: Scenario, correction: Correction) -> None:
    """Refuse names that are no plant's, and weights or bounds that are negative."""
    c, known = correction, plant_names(scenario)
    tables = c.weights, c.max_move_mw, c.max_move_mvar, c.max_move_pu_voltage
    unknown = sorted(c.locked.union(*tables, *c.exclude) - set(known))
    causes = [(name, "there is no such converter, or generator in service") for name in unknown]
    fields = "per_mw", "per_mvar", "per_pu_voltage", "per_choice", "per_shed_mw", "max_moved"
    numbers = [(name, getattr(c, name) or 0) for name in fields]
    numbers += [item for table in tables for item in table.items()]
    causes += [(name, f"{x} must be zero or more") for name, x in numbers if not x >= 0]
    if causes:
        raise InputError(Fault("the correction", *cause) for cause in causes)


def add_shedding(model: Program, scenario: Scenario, correction: Correction | None) -> Ints:
    """The load shed at each bus, which is ZERO unless a correction allows it."""
    network = scenario.network
    shed = np.full(len(network.buses), ZERO)
    if correction and correction.allow_shedding:
        loads = scenario.energised & (network.buses.load_mw > 0)
        shed[loads] = model.variables(0.0, network.buses.load_mw[loads] / network.base_mva)
        model.minimise(correction.per_shed_mw * network.base_mva, shed[loads])
    return shed


class Moves:
    """`move`: setpoint = origin + up − down, where up and down are zero unless the plant moves."""

    def __init__(self, grid: AcState, correction: Correction) -> None:
        self.grid, self.status, self.model = grid, grid.status, grid.model
        self.correction = correction
        scenario, before = grid.scenario, correction.origin.configuration
        self.was_running = running(scenario, before)
        self.slack_units, self.slack_plants = balancing_in(scenario, before)
        self.moves = {name: self._switch(name) for name in plant_names(scenario)}
        self._held: set[int] = set()
        for k in range(len(scenario.converters)):
            self._add_converter(k)
        for k in np.flatnonzero(scenario.network.live_generators).tolist():
            self._add_generator(k)
        if self.model.decided is None:
            if correction.max_moved is not None:
                self.model.total(0.0, correction.max_moved, (1.0, list(self.moves.values())))
            for plants in filter(None, correction.exclude):
                self.model.total(0.0, len(plants) - 1, (1.0, [self.moves[n] for n in plants]))

    def _switch(self, name: str) -> int:
        correction = self.correction
        if name in correction.locked:
            return ZERO
        if correction.max_moved is None and not any(name in s for s in correction.exclude):
            return ONE
        return self.model.choose((0, "moves", name), [True, False])[True]

    def _add_converter(self, k: int) -> None:
        grid, origin = self.grid, self.correction.origin
        name, row = grid.scenario.converters[k].name, grid.scenario.converter_rows[k]
        who, forming = ("converter", k, name), k in self.slack_plants
        self._change(who, "P", grid.p[k], origin.converter_p_mw[k], follows=forming)
        self._change(who, "Q", grid.q[k], origin.converter_q_mvar[k], follows=forming)
        if forming:
            self._change(who, "voltage", grid.vm[row], origin.vm_pu[row])
        was = origin.configuration.choice(name)
        others = {state: z for state, z in self.status.choices[k].items() if state != was}
        sizes = [2.0 if OFF in (state, was) else 1.0 for state in others]
        self._change_state(who, sizes, list(others.values()), 0.0)

    def _add_generator(self, k: int) -> None:
        grid, origin = self.grid, self.correction.origin
        name, row, stopped = generator_name(k + 1), grid.unit_rows[k], self.status.stopped[k]
        who, follows = ("generator", k, name), k in self.slack_units
        self._change(who, "P", grid.generator_p[k], origin.generator_p_mw[k], follows=follows)
        if self.was_running[k]:
            self._change_state(who, [2.0], [stopped], 0.0)
        else:
            self._change_state(who, [-2.0], [stopped], 2.0)
        if self.was_running[k] and stopped != ONE and not grid.regulating[k]:
            drift = self.model.allowance(grid.ample_mva * grid.per_mw, stopped)
            self._change(who, "Q", grid.generator_q[k], origin.generator_q_mvar[k], drift=drift)
        elif self.was_running[k] and stopped != ONE:
            x = grid.vm[row]
            drift = self.model.allowance(self.model.upper[x] - self.model.lower[x], stopped)
            self._change(who, "voltage", x, origin.vm_pu[row], drift=drift)

    def _change_state(
        self, who: tuple[str, int, str], sizes: list[float], switches: list[int], constant: float
    ) -> None:
        """The change of state, `constant + sum(sizes * switches)`, is 0, 1 or 2."""
        element, k, name = who
        k_all, x_all = np.array([*sizes, constant]), np.array([*switches, ONE])
        weight = self.correction.per_choice * self.correction.weights.get(name, 1.0)
        self.model.minimise(weight * k_all, x_all)
        if self.moves[name] != ONE:
            locked = self.grid.tag("lock", element, k, softness=10.0)
            tag = None if self.model.decided is None else locked
            self.model.total(-np.inf, 0.0, (k_all, x_all), (-2.0, self.moves[name]), tag=tag)

    def _change(
        self,
        who: tuple[str, int, str],
        quantity: str,
        x: int,
        value: float,
        follows: bool = False,
        drift: int = ZERO,
    ) -> None:
        """Weigh and bound the change of one setpoint. One that `follows` the others is no move."""
        model, c, (element, k, name) = self.model, self.correction, who
        weight, bounds, unit, softness = {
            "P": (c.per_mw, c.max_move_mw, self.grid.per_mw, 10.0),
            "Q": (c.per_mvar, c.max_move_mvar, self.grid.per_mw, 10.0),
            "voltage": (c.per_pu_voltage, c.max_move_pu_voltage, 1.0, 100.0),
        }[quantity]
        switch, value, most = self.moves[name], value * unit, bounds.get(name, np.inf) * unit
        if follows:
            weight /= 2
            # A lock leaves it rounding room, or a locked system would have too many equations.
            switch, most = ONE, max(0.0 if name in c.locked else most, 1e-6)
        tag = self.grid.tag(f"{quantity} move", element, k, unit=unit, softness=softness)
        if switch == ZERO or most == 0:
            if x not in self._held:
                model.total(value, value, (1.0, x), (1.0, drift), tag=tag)
                self._hold(x, value, drift)
            return
        change = model.variables(np.zeros(2), most)
        model.total(value, value, (1.0, x), (1.0, drift), ([-1.0, 1.0], change), tag=tag)
        model.minimise(weight / unit * c.weights.get(name, 1.0), change)
        if switch != ONE:
            reach = max(model.upper[x] - value, value - model.lower[x])
            reach = reach if np.isfinite(reach) else abs(value) + self.grid.ample_mva * unit
            model.total(-np.inf, 0.0, (1.0, change), (-min(most, reach), switch))

    def _hold(self, x: int, value: float, drift: int) -> None:
        """Move a held setpoint's own bounds out of the way, as the solver must stay inside them."""
        model = self.model
        if drift == ZERO and not model.fixed(x):
            self._held.add(x)
            if model.lower[x] - 1e-7 <= value <= model.upper[x] + 1e-7:
                model.lower[x] -= 0.01
                model.upper[x] += 0.01
