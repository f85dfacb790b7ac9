"""Reads setpoints, prices and binding limits from a solved AC model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from srgopt.dispatch.algebra import Tag
from srgopt.dispatch.problem import Binding, PeriodDispatch, Problem
from srgopt.dispatch.solvers.exact import Attempt
from srgopt.dispatch.solvers.nlp import Solution
from srgopt.powerflow.units import cost_per_hour

_TOUCHING = 1e-5
_LEAST_MULTIPLIER = 1e-4


@dataclass(frozen=True)
class ActiveLimit:
    """A limit that the solution rests on. `price` is the objective's gain from one more unit."""

    tag: Tag
    name: str
    member: int
    hz: float | None
    price: float


def active_limits(solution: Solution) -> Iterator[ActiveLimit]:
    """Every tagged bound and row that holds the solution back, but for the power balance."""
    model, x = solution.functions.model, solution.x
    cones, by_row = model.cones, solution.multipliers.copy()
    by_row[cones.row] *= x[cones.z] ** 2
    values = solution.functions.values(x)
    for blocks, multipliers, value, lower, upper in (
        (model.tagged_variables, solution.bound_multipliers, x, model.lower, model.upper),
        (model.tagged_rows, by_row, values, model.row_lower, model.row_upper),
    ):
        room = np.where(multipliers > 0, upper - value, value - lower)
        active = (room < _TOUCHING) & (abs(multipliers) > _LEAST_MULTIPLIER)
        for tag, entries in blocks:
            if tag.limit in ("active balance", "reactive balance"):
                continue
            for k in np.flatnonzero(active[entries]).tolist():
                multiplier = float(multipliers[entries[k]])
                name = tag.limit if isinstance(tag.limit, str) else tag.limit[multiplier > 0]
                member = int(np.broadcast_to(tag.members, entries.shape)[k])
                hz = tag.hz[k] if tag.hz else None
                yield ActiveLimit(tag, name, member, hz, abs(multiplier) * tag.unit)


def read_periods(attempt: Attempt) -> tuple[PeriodDispatch, ...]:
    """The answer for each period of a solved attempt."""
    formulation, solution = attempt.formulation, attempt.solution
    problem, hours = formulation.problem, formulation.problem.period_hours
    limits = sorted(active_limits(solution), key=lambda limit: -limit.price)
    links, periods = formulation.links, []
    starts, energy = (links.starts, links.energy) if links else ([], {})
    for index, (stage, states) in enumerate(zip(formulation.stages, attempt.points, strict=True)):
        intact = stage.grids[0]
        starting = sum(price * solution.x[start[index]] for price, start in starts)
        stored = {name: solution.x[held[index]] / intact.per_mw for name, held in energy.items()}
        # More load must be carried in every state, so its price is the sum over the states.
        prices = sum(solution.multipliers[grid.balance[0]] for grid in stage.grids)
        periods.append(
            PeriodDispatch(
                point=states[0],
                after_outages=states[1:],
                cost=hours * cost_per_hour(intact.scenario, states[0]) + float(starting),
                chosen=stage.status.chosen,
                price_per_mwh=prices * intact.scenario.energised * intact.per_mw / hours,
                bindings=tuple(_bindings(problem, index, limits)),
                cut_prices=np.maximum(solution.multipliers[stage.cut_rows], 0.0) / hours,
                stored_mwh={name: float(mwh) for name, mwh in stored.items()},
            )
        )
    return tuple(periods)


def _bindings(problem: Problem, index: int, limits: list[ActiveLimit]) -> Iterator[Binding]:
    scenario = problem.periods[index].scenario
    for limit in limits:
        tag = limit.tag
        if tag.period != index or limit.name.endswith(("trust region", " move")):
            continue
        plants = [limit.member] if tag.element == "converter" else []
        if limit.name == "bus voltage":
            plants = np.flatnonzero(scenario.converter_rows == limit.member).tolist()
        outage = problem.outages[tag.state - 1].name if tag.state else None
        for k in plants:
            price = limit.price / (1.0 if limit.name == "energy" else problem.period_hours)
            yield Binding(scenario.ports[k].name, limit.name, limit.hz, price, outage)
