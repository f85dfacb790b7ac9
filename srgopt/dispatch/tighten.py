"""Cuts that keep the mixed-integer model of a horizon quick to solve.

Its relaxation can blend sets into a cheap mixture that none of them allows, and branching on many
periods at once is slow to find that out. The cuts lose no integer answer.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components

from srgopt.dispatch.linear import Linear
from srgopt.system.arrays import Bools, Floats, Ints

_CAP = 10.0
"""A floor is lowered to this many times the period's least, which keeps the cuts well scaled."""


def in_highs(linear: Linear, rows: Bools, columns: Bools) -> Any:
    """A part of the model's continuous relaxation, as a `highspy.HighsLp`."""
    import highspy

    model, lp = linear.formulation.model, highspy.HighsLp()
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
        floors = _floors(part, row_labels == label, columns | ~free, switches)
        if np.isfinite(floors).any():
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


def _floors(linear: Linear, rows: Bools, columns: Bools, switches: Ints) -> Floats:
    """The least cost of a part with each switch on. All infinite if the solver cannot tell."""
    import highspy

    highs, floors = highspy.Highs(), np.full(len(switches), np.inf)
    highs.silent()
    highs.passModel(in_highs(linear, rows, columns))
    for k, column in enumerate(np.cumsum(columns)[switches] - 1):
        highs.changeColBounds(column, 1.0, 1.0)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            floors[k] = highs.getObjectiveValue()
        elif highs.getModelStatus() != highspy.HighsModelStatus.kInfeasible:
            return np.full(len(switches), np.inf)
        highs.changeColBounds(column, 0.0, 1.0)
    return floors
