"""What links the periods: ramps, starts, minimum times and stored energy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from srgopt.dispatch.algebra import ONE, ZERO, Program, Tag
from srgopt.dispatch.constraints.variables import AcState
from srgopt.powerflow.units import commitments
from srgopt.system.arrays import Floats, Ints
from srgopt.system.plants import Commitment, Converter, Storage
from srgopt.system.scenario import Scenario


def links_periods(scenario: Scenario) -> bool:
    """Whether anything that happens in one period can restrict another."""
    return any(plant.storage for plant in scenario.converters) or any(
        rules.ramp_mw_per_hour is not None
        or rules.start_cost
        or (rules.can_disconnect and (rules.min_up_hours or rules.min_down_hours))
        for rules in (*scenario.converters, *commitments(scenario).values())
    )


@dataclass(frozen=True, eq=False)
class _Plant:
    """A generator or a converter, with its variables and its least output in each period."""

    element: str
    row: int
    rules: Commitment
    p: Ints
    off: Ints
    p_min_mw: Floats

    @property
    def was_off(self) -> Ints:
        """`off` in the period before each."""
        return np.append(ZERO if self.rules.initially_on else ONE, self.off[:-1])


class Links:
    """Adds the rows between periods, and keeps the variables that the results need."""

    def __init__(self, grids: Sequence[AcState], hours: float) -> None:
        statuses = [grid.status for grid in grids]
        self.model: Program = grids[0].model
        self.hours, self.per_mw = hours, grids[0].per_mw
        self.starts: list[tuple[float, Ints]] = []
        """The price of a plant's start, and its start in each period."""
        self.energy: dict[str, Ints] = {}
        """What each store holds at the end of each period."""
        scenario = grids[0].scenario
        plants = []
        for k, converter in enumerate(scenario.converters):
            p, off = np.array([g.p[k] for g in grids]), np.array([s.off[k] for s in statuses])
            least = np.array([grid.scenario.converters[k].p_min_mw for grid in grids])
            plants.append(_Plant("converter", k, converter, p, off, least))
            if converter.storage:
                self._add_storage(plants[-1], converter, converter.storage)
        for k, rules in commitments(scenario).items():
            p = np.array([grid.generator_p[k] for grid in grids])
            off = np.array([status.stopped[k] for status in statuses])
            least = np.array([grid.network.generators.p_min_mw[k] for grid in grids])
            plants.append(_Plant("generator", k, rules, p, off, least))
        for plant in plants:
            if plant.rules.ramp_mw_per_hour is not None:
                self._add_ramps(plant, plant.rules.ramp_mw_per_hour * hours)
            if plant.rules.start_cost or plant.rules.min_up_hours or plant.rules.min_down_hours:
                self._add_commitment(plant)

    def _add_ramps(self, plant: _Plant, step_mw: float) -> None:
        """`ramp`: |P − previous P| <= step. A plant may always start to, and stop from, p_min."""
        model, rules, per_mw = self.model, plant.rules, self.per_mw
        initial = rules.initial_p_mw if rules.initially_on else 0.0
        jump = max(plant.p_min_mw.max() - step_mw, 0.0) * per_mw
        for t, (was_off, off) in enumerate(zip(plant.was_off, plant.off, strict=True)):
            if t == 0 and initial is None:
                continue
            before = (-1.0, plant.p[t - 1]) if t else (-(initial or 0.0) * per_mw, ONE)
            switching = model.allowance(jump, [was_off, off])
            tag = Tag("ramp", plant.element, plant.row, t, unit=per_mw, softness=10.0)
            terms = (1.0, plant.p[t]), before, (1.0, switching)
            model.total(-step_mw * per_mw, step_mw * per_mw, *terms, tag=tag)

    def _add_commitment(self, plant: _Plant) -> None:
        """`start` >= was_off − off. `minimum up time`: a start in the last U periods means on.

        `minimum down time`: a start in the last D periods means that it was off before them.
        """
        model, rules, off, was_off = self.model, plant.rules, plant.off, plant.was_off
        if model.fixed(off).all():
            start = np.where((was_off == ONE) & (off == ZERO), ONE, ZERO)
        else:
            start = model.variables(np.zeros(len(off)), 1.0)
            model.rows(0.0, np.inf, (1.0, start), (-1.0, was_off), (1.0, off))
        model.minimise(rules.start_cost, start)
        self.starts.append((rules.start_cost, start))
        up, down = (
            math.ceil((hours or 0.0) / self.hours - 1e-9)
            for hours in (rules.min_up_hours, rules.min_down_hours)
        )
        for t in range(len(off)):
            if up > 1:
                tag = Tag("minimum up time", plant.element, plant.row, t, softness=10.0)
                recent = start[max(t - up + 1, 0) : t + 1]
                model.total(-np.inf, 1.0, (1.0, recent), (1.0, off[t]), tag=tag)
            if down > 1:
                tag = Tag("minimum down time", plant.element, plant.row, t, softness=10.0)
                first = max(t - down + 1, 0)
                terms = (1.0, start[first : t + 1]), (-1.0, was_off[first])
                model.total(-np.inf, 0.0, *terms, tag=tag)

    def _add_storage(self, plant: _Plant, converter: Converter, store: Storage) -> None:
        """`energy`: E = previous E + hours·(η_c·charge − discharge/η_d), with one of them zero.

        Before its first period a cyclic store holds what it holds after its last.
        """
        model, per_mw = self.model, self.per_mw
        initial = store.initial_mwh or 0.0
        final = initial if store.final_mwh is None else store.final_mwh
        lossy = store.charge_efficiency * store.discharge_efficiency < 1
        energy = model.variables(np.full(len(plant.p), -np.inf), np.inf)
        for t, p in enumerate(plant.p):
            before = (-1.0, energy[t - 1]) if t or store.cyclic else (-initial * per_mw, ONE)
            drawn = self._drawn(t, plant, store) if lossy else [(1.0, p)]
            terms = [(self.hours * k, variable) for k, variable in drawn]
            model.total(0.0, 0.0, (1.0, energy[t]), before, *terms)
            if len(terms) > 1:
                # Either flow must fit the store by itself. That tightens the relaxation.
                for term in terms:
                    model.total(-store.energy_mwh * per_mw, 0.0, before, term)
            least = max(store.min_mwh, final) if t == len(plant.p) - 1 else store.min_mwh
            tag = Tag("energy", "converter", plant.row, t, unit=per_mw, softness=10.0)
            model.total(least * per_mw, store.energy_mwh * per_mw, (1.0, energy[t]), tag=tag)
        self.energy[converter.name] = energy

    def _drawn(self, t: int, plant: _Plant, store: Storage) -> list[tuple[float, int]]:
        """The terms of the power that leaves the store, which either discharges or charges."""
        model, p = self.model, plant.p[t]
        low, high = model.lower[p], model.upper[p]
        rates = {"discharge": 1 / store.discharge_efficiency, "charge": store.charge_efficiency}
        if low >= 0 or high <= 0:
            return [(rates["discharge" if low >= 0 else "charge"], p)]
        modes = model.choose((t, "storage", plant.row), list(rates))
        terms = []
        for (mode, switch), sign, most in zip(modes.items(), (1, -1), (high, -low), strict=True):
            if switch != ZERO:
                flow = model.variables(min(sign * np.inf, 0.0), max(sign * np.inf, 0.0))
                if switch != ONE:
                    model.total(-np.inf, 0.0, (sign, flow), (-most, switch))
                terms.append((rates[mode], int(flow[0])))
        model.total(0.0, 0.0, (1.0, [flow for _, flow in terms]), (-1.0, p))
        return terms
