"""Which periods of a horizon are alike, going by its profiles."""

import numpy as np

from srgopt.system.arrays import Floats, Ints
from srgopt.system.scenario import Scenario

LOAD_WEIGHT = 10.0
"""Load turns every angle and changes the grid's impedance, so a hundredth of it counts as much as
a tenth of one plant's rating."""


def traits(scenario: Scenario) -> Floats:
    """[period, profile]: the load, availabilities on their ratings, and prices on the highest."""
    horizon = scenario.horizon
    assert horizon is not None
    columns = [LOAD_WEIGHT * horizon.load_scale]
    for plant in scenario.converters:
        if plant.name in horizon.available_mw:
            offered = np.minimum(horizon.available_mw[plant.name], plant.p_max_mw)
            columns.append(np.minimum(offered / plant.rating_mva, 1.0))
    prices = np.nan_to_num(
        [*horizon.cost_per_mwh.values(), *horizon.generator_cost_per_mwh.values()]
    )
    return np.column_stack([*columns, *(prices / (np.abs(prices).max(initial=0.0) or 1.0))])


def least_alike(points: Floats, first: int, count: int) -> list[int]:
    """Up to `count` distinct rows: `first`, and then each the farthest from those before it."""
    taken, distances = [first], np.abs(points - points[first]).max(axis=1)
    while len(taken) < count and distances.any():
        taken.append(int(distances.argmax()))
        distances = np.minimum(distances, np.abs(points - points[taken[-1]]).max(axis=1))
    return taken


def nearest_first(points: Floats, row: int, among: list[int]) -> list[int]:
    distances = np.linalg.norm(points[among] - points[row], axis=1)
    return [among[k] for k in np.argsort(distances, kind="stable")]


def tour(points: Floats) -> list[int]:
    """All the rows, each the nearest that is left to the one before it."""
    order, left = [0], list(range(1, len(points)))
    while left:
        order.append(nearest_first(points, order[-1], left)[0])
        left.remove(order[-1])
    return order


def blocks(points: Floats, most: int) -> list[Ints]:
    """All the rows in blocks of at most so many, by halving across the direction of most spread."""

    def halved(rows: Ints) -> list[Ints]:
        if len(rows) <= most:
            return [np.sort(rows)]
        centred = points[rows] - points[rows].mean(axis=0)
        direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
        # Rounded, so that the blocks outlast another BLAS and a small edit of the profiles.
        direction = np.round(direction / direction[np.abs(direction).argmax()], 1)
        order = np.argsort((points[rows] * direction).sum(axis=1), kind="stable")
        return [block for half in np.array_split(rows[order], 2) for block in halved(half)]

    return halved(np.arange(len(points)))
