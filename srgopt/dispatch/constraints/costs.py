"""The running cost of one period, as an objective."""

from collections.abc import Sequence

import numpy as np

from srgopt.dispatch.algebra import ONE, ZERO
from srgopt.dispatch.constraints.variables import AcState
from srgopt.powerflow.units import commitments
from srgopt.system.arrays import Floats, Ints
from srgopt.system.network import Cost, PiecewiseCost, PolynomialCost


def add_costs(grid: AcState) -> None:
    """Energy, options and disconnections. A generator that is off pays no constant term."""
    model, scenario, base = grid.model, grid.scenario, grid.network.base_mva
    status, hours = grid.status, grid.problem.period_hours
    for row, (plant, switches) in enumerate(zip(scenario.converters, status.choices, strict=True)):
        p = _given_out(grid, row) if plant.storage and plant.cost_per_mwh else grid.p[row]
        prices = [plant.cost_per_mwh * base, *(plant.choices[name] for name in switches)]
        model.minimise(hours * np.array(prices), [p, *switches.values()])
    units, when_off = grid.network.generators, np.zeros(len(grid.running))
    when_on = _add_curves(grid, units.cost, grid.generator_p)
    when_on += _add_curves(grid, units.reactive_cost, grid.generator_q)
    for row, rules in commitments(scenario).items():
        when_on[row] += rules.running_cost_per_hour
        when_off[row] = rules.disconnect_cost_per_hour
    model.minimise(hours * when_on.sum(), ONE)
    switched = status.stopped != ZERO
    model.minimise(hours * (when_off - when_on)[switched], status.stopped[switched])


def _add_curves(grid: AcState, costs: Sequence[Cost | None], output: Ints) -> Floats:
    """The generators' costs of P or of Q, but for the constant terms, which it returns."""
    model, base, hours = grid.model, grid.network.base_mva, grid.problem.period_hours
    constant, per_pu = np.zeros((2, len(output)))
    for row in np.flatnonzero(grid.running).tolist():
        cost = costs[row]
        if isinstance(cost, PolynomialCost):
            k = np.array([*cost.coefficients, 0.0, 0.0])
            k *= base ** np.arange(len(k), dtype=float)
            constant[row], per_pu[row], k[:2] = k[0], k[1], 0.0
            if k.any():
                model.curves.append((output[row], hours * np.trim_zeros(k, "b")))
        elif isinstance(cost, PiecewiseCost):
            slope, intercept = cost.lines
            scale = base * max(abs(slope).max(), 1.0)
            height = model.variables(-np.inf, np.inf)
            terms = (-slope * base / scale, output[row]), (1.0, height)
            stopping = intercept / scale, grid.status.stopped[row]
            model.rows(intercept / scale, np.inf, *terms, stopping)
            model.minimise(hours * scale, height)
    model.minimise(hours * per_pu, output)
    return np.asarray(constant)


def _given_out(grid: AcState, row: int) -> int:
    """A variable that a store's price drives to max(P, 0), on which that price is paid."""
    model, plant, p = grid.model, grid.scenario.converters[row], grid.p[row]
    low, high = plant.p_min_mw * grid.per_mw, plant.p_max_mw * grid.per_mw
    if low >= 0 or high <= 0:
        return p if low >= 0 else ZERO
    # Its upper bound is slack, so that the price of p_max stays on P.
    if plant.cost_per_mwh > 0:
        output = model.variables(0.0, 2 * high)
        model.rows(0.0, np.inf, (1.0, output), (-1.0, p))
        return int(output[0])
    # A negative price makes the cost concave, so whether the store earns it is a choice.
    earns = model.choose((grid.place.period, "subsidy", row), [True, False])
    if earns[True] == ZERO:
        return ZERO
    output = model.variables(0.0, 2 * high)
    model.rows(-np.inf, 0.0, (1.0, output), (-2 * high, earns[True]))
    model.rows(-np.inf, 0.0, (1.0, output), (-1.0, p), (low, earns[False]))
    return int(output[0])
