"""Uses the continuous relaxation to help the mixed-integer solver with a pool of sets.

The relaxation can blend sets into a cheap mixture that none of them allows, and branching on many
periods at once is slow to find that out. Floors cut many blends off and lose no integer answer.
A dive finds an answer where the branching ends without a good one. Where the set is the only
choice, one level of branching solves the model, and ranks all the sets at once.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components

from srgopt.dispatch.solvers.exact import Clock
from srgopt.dispatch.solvers.linear import Linear
from srgopt.system.arrays import Bools, Floats

_CAP = 10.0
"""A floor is lowered to this many times the period's least, which keeps the cuts well scaled."""
_NEXT_TO_NOTHING = 0.005


def in_highs(linear: Linear, rows: Bools, columns: Bools) -> Any:
    """A part of the model's continuous relaxation, as a `highspy.HighsLp`."""
    import highspy

    model = linear.formulation.model
    lp: Any = highspy.HighsLp()
    matrix = linear.matrix[rows][:, columns].tocsc()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = linear.costs[columns]
    lp.col_lower_, lp.col_upper_ = model.lower[columns], model.upper[columns]
    lp.row_lower_, lp.row_upper_ = linear.row_lower[rows], linear.row_upper[rows]
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    return lp


def with_floors(linear: Linear) -> Linear:
    """`floor`: a period costs at least what its set would cost with no link to other periods."""
    model = linear.formulation.model
    free, own = model.lower < model.upper, ~linear.linking
    graph = coo_array(linear.matrix * own[:, None] * free)
    graph.eliminate_zeros()
    labels = connected_components(block_array([[None, graph], [graph.T, None]]), directed=False)[1]
    row_labels, column_labels = np.split(labels, [len(own)])
    cuts = []
    for stage in linear.formulation.stages:
        switches = np.array(list(stage.status.sets.values()))
        if len(switches) < 2:
            continue
        label = column_labels[switches[0]]
        columns = column_labels == label
        part = replace(linear, costs=linear.costs * columns)
        relaxation = _Relaxation(part, row_labels == label, columns | ~free)
        floors = np.array([relaxation.trial(k) for k in np.cumsum(columns | ~free)[switches] - 1])
        if np.isfinite(floors.min()):
            scale = max(abs(floors.min()), 1.0)
            cut = part.costs / scale
            cut[switches] -= np.minimum(floors / scale, _CAP) - 1e-7
            cuts.append(csr_array(cut[None]))
    return replace(
        linear,
        matrix=vstack([linear.matrix, *cuts], format="csr"),
        row_lower=np.append(linear.row_lower, np.zeros(len(cuts))),
        row_upper=np.append(linear.row_upper, np.full(len(cuts), np.inf)),
        linking=np.append(linear.linking, np.zeros(len(cuts), dtype=bool)),
    )


def dive(linear: Linear, given: Sequence[int], clock: Clock) -> Floats | None:
    """An answer with the `given` binaries on, by making one choice after another, sets first.

    Each takes the first alternative that costs the relaxation next to nothing, or else the best.
    """
    relaxation = _Relaxation(linear, np.ones_like(linear.linking), np.ones_like(linear.binary))
    cost = relaxation.take(*given)
    choices = linear.formulation.model.choices
    for key in sorted(choices, key=lambda key: (key[1] != "set", key[0])):
        if not np.isfinite(cost) or clock.left_s <= 0:
            return None
        switches = np.array(list(choices[key].values()))
        shares = relaxation.x[switches]
        trials = {}
        for switch in switches[np.argsort(-shares)].tolist():
            trials[switch] = cost if shares.max() > 1 - 1e-7 else relaxation.trial(switch)
            if trials[switch] <= cost + _NEXT_TO_NOTHING * abs(cost):
                break
        cost = relaxation.take(min(trials, key=lambda switch: trials[switch]))
    return relaxation.x if np.isfinite(cost) else None


def ranked_sets(
    linear: Linear, places: Sequence[int], bar: float, *, only_best: bool
) -> list[Floats] | None:
    """The answer in each of these sets of the only period that costs less than `bar`, best first.

    The set must settle every other binary. None if the solver could not say.
    """
    relaxation = _Relaxation(linear, np.ones_like(linear.linking), np.ones_like(linear.binary))
    sets, switched = linear.formulation.stages[0].status.sets, linear.formulation.model.switched
    # Left to the rows, each weight of every other set would cost the simplex method a pivot.
    columns = {place: [switch, *switched.get(switch, ())] for place, switch in sets.items()}
    relaxation.cap([column for own in columns.values() for column in own], 0.0)
    answers = []
    for place in places:
        relaxation.cap(columns[place], 1.0)
        if np.isnan(cost := relaxation.take(bar=bar)):
            return None
        if cost < bar:
            answers.append(relaxation.x)
            bar = cost if only_best else bar
        relaxation.cap(columns[place], 0.0)
    return sorted(answers, key=lambda x: linear.costs @ x)[: 1 if only_best else None]


class _Relaxation:
    """A continuous model in which binaries are switched on, each solve starting from the last."""

    def __init__(self, linear: Linear, rows: Bools, columns: Bools) -> None:
        import highspy

        self._highs = highspy.Highs()
        self._highs.silent()
        self._highs.passModel(in_highs(linear, rows, columns))
        self._status = highspy.HighsModelStatus

    @property
    def x(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def take(self, *columns: int, bar: float = np.inf) -> float:
        """The cost with these on from now on. Infinite if infeasible, and NaN if not known.

        It may also be infinite if it is above `bar`.
        """
        self._highs.setOptionValue("objective_bound", float(bar))
        for column in columns:
            self._highs.changeColBounds(column, 1.0, 1.0)
        self._highs.run()
        status = self._highs.getModelStatus()
        if status == self._status.kOptimal:
            return float(self._highs.getObjectiveValue())
        return (
            np.inf if status in (self._status.kInfeasible, self._status.kObjectiveBound) else np.nan
        )

    def trial(self, column: int) -> float:
        cost = self.take(column)
        self.cap([column], 1.0)
        return cost

    def cap(self, columns: Sequence[int], most: float) -> None:
        """Let these columns lie between 0 and `most`."""
        places, zeros = np.array(columns, dtype=np.int32), np.zeros(len(columns))
        self._highs.changeColsBounds(len(places), places, zeros, zeros + most)
