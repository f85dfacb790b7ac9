"""A stiff solver for E·dz/dt = f(t, z) with a singular E, which SciPy's solvers do not take.

Three-stage Radau IIA is L-stable and of order 5, and it meets the algebraic equations at every
step, up to index 2 (Hairer and Wanner, Solving Ordinary Differential Equations II).
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from srgopt.dynamics.pencil import Pencil
from srgopt.system.arrays import Floats

NODES = np.array([(4 - np.sqrt(6)) / 10, (4 + np.sqrt(6)) / 10, 1.0])
_ORDERS = np.arange(1, 4)
SLOPES = (_ORDERS * NODES[:, None] ** (_ORDERS - 1)) @ np.linalg.inv(NODES[:, None] ** _ORDERS)
"""From the values at the nodes of a cubic that starts at 0, to its slopes there."""
ONWARD = ((1 + NODES[:, None]) ** _ORDERS - 1) @ np.linalg.inv(NODES[:, None] ** _ORDERS)
"""From those values to the cubic's moves over the next step."""
TOLERANCE, ROUNDING = 1e-7, 1e-13
MAX_ITERATIONS = 50
SLOW_ITERATIONS = 6
"""A step that takes more shows that the Jacobian is out of date."""


def integrate(
    rates: Callable[[Floats, Floats], Floats],
    linear: Pencil,
    step_s: float,
    jacobian: Callable[[float, Floats], sparse.csc_array] | None = None,
) -> Iterator[Floats]:
    """The state after each step, from z = 0 at t = 0. It ends if Newton's method diverges.

    `rates` takes three times, and a column of states for each. `linear` holds E and the Jacobian
    of f at 0, which is factorised once and serves for all steps, unless `jacobian` can renew it.
    """
    inertia = sparse.csr_array(sparse.kron(linear.e, SLOPES / step_s))
    factors = splu(sparse.csc_array(inertia - sparse.kron(linear.a, np.eye(3))))
    state, still = np.zeros(linear.a.shape[0]), np.zeros(3 * linear.a.shape[0])
    guess, patience = still, MAX_ITERATIONS if jacobian is None else SLOW_ITERATIONS
    for index in count():
        stages = partial(rates, (index + NODES) * step_s)
        moves = _step(stages, state, guess, inertia, factors, patience)
        if moves is None and jacobian is not None:
            renewed = sparse.kron(jacobian((index + NODES[1]) * step_s, state), np.eye(3))
            factors = splu(sparse.csc_array(inertia - renewed))
            moves = _step(stages, state, still, inertia, factors, MAX_ITERATIONS)
        if moves is None:
            return
        if jacobian is not None:
            guess = (moves.reshape(-1, 3) @ ONWARD.T).ravel()
        state = state + moves[2::3]
        yield state


def _step(
    rates: Callable[[Floats], Floats],
    state: Floats,
    guess: Floats,
    inertia: sparse.csr_array,
    factors: SuperLU,
    most_iterations: int,
) -> Floats | None:
    """The moves to the three stages, or None if Newton's method does not find them."""
    moves, last = guess.copy(), np.inf
    for iteration in range(most_iterations):
        stages = state[:, None] + moves.reshape(len(state), 3)
        change = factors.solve(rates(stages).ravel() - inertia @ moves)
        moves += change
        length = np.abs(change).max()
        if not length < 1e3:
            break
        # What is left to converge is about this change times its ratio to the last one.
        left = length * min(1, length / last) if iteration else length
        if left <= TOLERANCE * np.abs(moves).max() + ROUNDING or last / 2 < length < 1e-9:
            return moves
        last = length
    return None
