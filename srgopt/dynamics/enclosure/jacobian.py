"""A model's linearisation as expressions in the setpoint, from one run of its code on symbols."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.devices.equations import Equations, NonlinearDevice
from srgopt.dynamics.enclosure import rules  # noqa: F401  It gives the symbols their arithmetic.
from srgopt.dynamics.enclosure.duals import Dual
from srgopt.dynamics.enclosure.expressions import Expression, Graph, UntraceableError
from srgopt.dynamics.enclosure.program import Program
from srgopt.dynamics.enclosure.symbols import DECIDE, GRAPH, Condition, Number, number, wrapped
from srgopt.system.arrays import Floats, Ints

MOST_PATHS = 64
"""Through a model's `if` statements. Each is run once."""
COMPARED = np.array(list(product((0.113, 0.587), (-0.241, 0.193), (0.9813, 1.0271))))
"""The setpoints at which the expressions must agree with the code's own central differences."""
AGREEMENT = 1e-4
"""Of a row's largest entry."""


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The entries of [[A, B], [C, D]], flattened, that depend on the setpoint."""

    entries: Ints
    program: Program


@lru_cache(maxsize=1024)
def jacobian_of(device: Device) -> Jacobian | str:
    """The device's linearisation as expressions, or else the reason why it has none."""
    if not isinstance(device, NonlinearDevice):
        return "it has no nonlinear equations"
    try:
        with np.errstate(all="ignore"):
            expressions = _traced(copy.deepcopy(device.own_equations))
    except UntraceableError as error:
        return str(error)
    except Exception as error:  # The same code has run on numbers, so the symbols are at fault.
        if isinstance(error.__cause__, UntraceableError):
            return str(error.__cause__)
        return f"its code raises {type(error).__name__} on anything but arrays of numbers"
    # One entry is always kept, so that no array is empty.
    entries = np.flatnonzero([not k or e.constant is None for k, e in enumerate(expressions)])
    jacobian = Jacobian(entries, Program([expressions[k] for k in entries]))
    if not _agrees(jacobian, expressions, device.state_space(COMPARED).matrix):
        return "its code gives other results on symbols than on numbers"
    return jacobian


def _agrees(jacobian: Jacobian, expressions: list[Expression], matrices: Floats) -> bool:
    """Whether each entry agrees at most setpoints: differences blur a steep step at the others."""
    values = np.tile([each.constant or 0.0 for each in expressions], (len(matrices), 1))
    radii = np.zeros_like(values)
    found = jacobian.program.at(COMPARED)
    values[:, jacobian.entries], radii[:, jacobian.entries] = found[0].T, found[1].T
    miss = (np.abs(values - matrices.reshape(values.shape)) - radii).reshape(matrices.shape)
    close = miss <= AGREEMENT * np.abs(matrices).max(axis=2, keepdims=True)
    constant = np.delete(close.reshape(values.shape), jacobian.entries, axis=1)
    return bool(constant.all() and np.all(close.mean(axis=0) >= 0.5))


def _traced(equations: Equations) -> list[Expression]:
    """The matrix's entries, row by row."""
    graph = Graph()
    token = GRAPH.set(graph)
    try:
        i_d, i_q, vm = (Dual(graph.setpoint(axis)) for axis in range(3))
        names: list[str] = []

        def rest() -> list[Dual]:
            states, references = equations.equilibrium(Number(vm), Number(i_d, i_q))  # type: ignore[arg-type]
            names[:] = references
            return [number(each).dual for each in (*states, *references.values())]

        found, one = _over_all_paths(rest), graph.constant(1)
        size = len(found) - len(names)
        references = dict(zip(names, map(Number, found[size:]), strict=True))
        inputs = [Dual(x.value, {k: one}) for k, x in enumerate((*found[:size], vm, vm.of(0)))]

        def outputs() -> list[Dual]:
            def states() -> Floats:
                return wrapped(np.fromiter(map(Number, inputs[:size]), object))

            v_bus = Number(*inputs[size:])
            rates = equations.derivatives(states(), v_bus, dict(references))  # type: ignore[arg-type]
            current = number(equations.current(states(), v_bus))  # type: ignore[arg-type]
            return [*(number(rate).dual for rate in rates), -current.re, -current.im]

        rows, zero = _over_all_paths(outputs), graph.constant(0)
        return [row.slopes.get(k, zero) for row in rows for k in range(size + 2)]
    finally:
        GRAPH.reset(token)


def _over_all_paths(run: Callable[[], list[Dual]]) -> list[Dual]:
    """The results of code that may branch, with each `if` turned into a choice between them."""
    paths = 0

    def explore(decided: tuple[bool, ...]) -> list[Dual]:
        nonlocal paths
        met: list[Condition] = []
        known: dict[object, bool] = {}

        def decide(condition: Condition) -> bool:
            truth = number(condition).re
            if truth.constant is not None:
                return bool(truth.constant)
            if truth.value.terms not in known:
                if paths + len(met) - len(decided) >= MOST_PATHS:
                    raise UntraceableError(f"its code has more than {MOST_PATHS} paths")
                known[truth.value.terms] = len(met) >= len(decided) or decided[len(met)]
                met.append(condition)
            return known[truth.value.terms]

        token = DECIDE.set(decide)
        try:
            results, paths = run(), paths + 1
        finally:
            DECIDE.reset(token)
        for k in reversed(range(len(decided), len(met))):
            others = explore((*decided, *[True] * (k - len(decided)), False))
            results = [met[k].choose(*pair) for pair in zip(results, others, strict=True)]
        return results

    return explore(())
