"""A stiff solver for E·dz/dt = f(t, z) with a singular E, which SciPy's solvers do not take.

Three-stage Radau IIA is L-stable and of order 5, and it meets the algebraic equations at every
step, up to index 2 (Hairer and Wanner, Solving Ordinary Differential Equations II).
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from srgopt.dynamics.pencil import Pencil
from srgopt.system.arrays import Floats

NODES = np.array([(4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1.0])
_ORDERS = np.arange(1, 4)
SLOPES = (_ORDERS * NODES[:, None] ** (_ORDERS - 1)) @ np.linalg.inv(NODES[:, None] ** _ORDERS)
"""From the values at the nodes of a cubic that starts at 0, to its slopes there."""
TOLERANCE, ROUNDING = 1e-7, 1e-13
MAX_ITERATIONS = 50


def integrate(
    rates: Callable[[Floats, Floats], Floats], linear: Pencil, step_s: float
) -> Iterator[Floats]:
    """The state after each step, from z = 0 at t = 0. It ends if Newton's method diverges.

    `rates` takes three times, and a column of states for each. `linear` holds E and the Jacobian
    of f at 0, which is factorised once and serves for all steps.
    """
    size = linear.a.shape[0]
    inertia = sparse.csr_array(sparse.kron(linear.e, SLOPES / step_s))
    factors = splu(sparse.csc_array(inertia - sparse.kron(linear.a, np.eye(3))))
    state = np.zeros(size)
    for index in count():
        times, moves = (index + NODES) * step_s, np.zeros(3 * size)
        last = np.inf
        for iteration in range(MAX_ITERATIONS):
            stages = state[:, None] + moves.reshape(size, 3)
            change = factors.solve(rates(times, stages).ravel() - inertia @ moves)
            moves += change
            length = np.abs(change).max()
            if not length < 1e3:
                return
            # What is left to converge is about this change times its ratio to the last one.
            left = length * min(1, length / last) if iteration else length
            if left <= TOLERANCE * np.abs(moves).max() + ROUNDING or last / 2 < length < 1e-9:
                break
            last = length
        else:
            return
        state = state + moves[2::3]
        yield state
