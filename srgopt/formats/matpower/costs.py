"""MATPOWER's `gencost` table."""

import numpy as np

from srgopt.system.arrays import Bools, Floats
from srgopt.system.errors import Fault, InputError
from srgopt.system.network import Cost, PiecewiseCost, PolynomialCost

PIECEWISE, POLYNOMIAL = 1, 2
FREE = PolynomialCost((0.0,))
_ROUNDING = 1e-3
"""The share of its range by which a piecewise cost may be lowered to make it convex."""


def read_costs(
    table: Floats, in_service: Bools, file: str, notes: list[str]
) -> tuple[Cost | None, ...]:
    """Each generator's cost of P and then each one's of Q, or None. Appends to `notes`."""
    count = len(in_service)
    if table.size == 0:
        return (None,) * 2 * count
    if len(table) not in (count, 2 * count) or table.shape[1] < 4:
        cause = (
            f"has {len(table)} rows of {table.shape[1]} columns, but needs a row of at least 4 "
            f"for each of the {count} generators"
        )
        raise InputError.at(file, "gencost", cause)
    costs: list[Cost | None] = []
    faults, rounded = [], 0
    for index, row in enumerate(table):
        cost = None
        try:
            cost, lowered = cost_from_row(row)
            rounded += lowered
            if index >= count and cost == FREE:
                cost = None
        except ValueError as error:
            if in_service[index % count]:
                faults.append(Fault(file, f"gencost row {index + 1}", str(error)))
        costs.append(cost)
    if faults:
        raise InputError(faults)
    if rounded:
        notes.append(f"Piecewise costs made convex, within rounding: {rounded}.")
    if np.any(table[:count, 1:3][in_service] != 0):
        notes.append(
            "The case's start-up and shut-down costs are not used: [[generator]] has start_cost."
        )
    return (*costs, *[None] * (2 * count - len(costs)))


def cost_from_row(row: Floats) -> tuple[Cost, bool]:
    """The cost in one row, and whether it had to be lowered to be convex."""
    model, count = row[0], row[3]
    if model not in (PIECEWISE, POLYNOMIAL):
        raise ValueError(f"the cost model is {model:g}, not 1 (piecewise) or 2 (polynomial)")
    if not (count >= 1 and float(count).is_integer()):
        raise ValueError(f"NCOST is {count:g}, but must be a whole number above 0")
    needed = int(count) * (2 if model == PIECEWISE else 1)
    values = row[4 : 4 + needed]
    if len(values) < needed:
        raise ValueError(f"NCOST asks for {needed} values, but the row has {len(values)}")
    if not np.isfinite(values).all():
        raise ValueError("a cost is NaN or infinite")
    if model == PIECEWISE:
        return _piecewise(values.reshape(-1, 2))
    coefficients = values[::-1].tolist()
    while len(coefficients) > 1 and coefficients[-1] == 0:
        coefficients.pop()
    return PolynomialCost(tuple(coefficients)), False


def mirrored(cost: Cost) -> Cost:
    """A cost of the power taken, as one of the power injected."""
    if isinstance(cost, PiecewiseCost):
        return PiecewiseCost(tuple((-p, value) for p, value in reversed(cost.points)))
    return PolynomialCost(tuple(c * (-1) ** k for k, c in enumerate(cost.coefficients)))


def _piecewise(points: Floats) -> tuple[Cost, bool]:
    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    if len(points) == 1:
        return PolynomialCost((float(points[0, 1]),)), False
    if np.any(np.diff(points[:, 0]) <= 0):
        raise ValueError("the MW of a piecewise cost must rise from each point to the next")
    hull: list[tuple[float, float]] = []
    for p, cost in points.tolist():
        while len(hull) > 1:
            (p0, c0), (p1, c1) = hull[-2:]
            if (c1 - c0) * (p - p1) <= (cost - c1) * (p1 - p0):
                break
            hull.pop()
        hull.append((p, cost))
    excess = points[:, 1] - np.interp(points[:, 0], *np.array(hull).T)
    span = np.ptp(points[:, 1])
    if excess.max() > _ROUNDING * span:
        raise ValueError(
            f"the piecewise cost is not convex at {points[excess.argmax(), 0]:g} MW; "
            "only convex ones are supported"
        )
    return PiecewiseCost(tuple(hull)), bool(excess.max() > 1e-12 * span)
