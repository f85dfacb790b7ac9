"""A model's linearisation as expressions in the setpoint, from one run of its code on symbols."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from srgopt.dynamics.devices.custom import CustomDevice
from srgopt.dynamics.devices.device import Device
from srgopt.dynamics.devices.equations import STEP, Equations, NonlinearDevice
from srgopt.dynamics.enclosure import rules  # noqa: F401  It gives the symbols their arithmetic.
from srgopt.dynamics.enclosure.duals import Dual
from srgopt.dynamics.enclosure.expressions import Expression, Graph, UntraceableError
from srgopt.dynamics.enclosure.program import Program
from srgopt.dynamics.enclosure.symbols import DECIDE, GRAPH, Condition, Number, number, wrapped
from srgopt.dynamics.enclosure.taylor import TRIANGLE
from srgopt.system.arrays import Floats, Ints
from srgopt.system.errors import InputError

MOST_PATHS = 64
"""Through a model's `if` statements. Each is run once."""
COMPARED = np.array(list(product((0.113, 0.587), (-0.241, 0.193), (0.9813, 1.0271))))
"""The setpoints at which the expressions must agree with the code's own central differences."""
AGREEMENT = 1e-4
"""Of a row's largest entry."""
SCATTERED, STRAY = 500, 1e-2
"""A user's code is compared at so many setpoints, 0.0004 pu apart in voltage, to this share."""
BLUR = 4 * STEP
"""How far from a setpoint, in pu, a kink may be and still change its central differences."""
_SCATTERING = 1.324717957244746 ** -np.arange(1.0, 3.0)
"""Powers of the plastic number, whose multiples fill a square evenly."""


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
    agrees = _agrees(jacobian, expressions, device.state_space(COMPARED).matrix)
    if not agrees or (isinstance(device, CustomDevice) and _strays(jacobian, expressions, device)):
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


def _strays(jacobian: Jacobian, expressions: list[Expression], device: CustomDevice) -> bool:
    """Whether the central differences leave the expressions' bounds anywhere in the capability.

    The symbols lose a term without a trace if it is, say, the `.imag` of a plain array of them.
    If it acts in a narrow band only, `COMPARED` does not show that.
    """
    steps = np.arange(SCATTERED) + 0.5
    currents = 2 * (steps[:, None] * _SCATTERING % 1) - 1
    points = np.column_stack([currents, 0.9 + 0.2 * steps / SCATTERED])
    points[:, :2] /= np.maximum(np.hypot(*currents.T), 1)[:, None]
    try:
        with np.errstate(all="ignore"):
            matrices = NonlinearDevice(device.equations).state_space(points).matrix
    except InputError:  # Its code refuses some of these setpoints, which no region may then hold.
        return False
    triangles = points[:, None, :2] + 3 * BLUR * TRIANGLE
    found = jacobian.program.enclose(triangles, points[:, 2:] + [-BLUR, BLUR], 1)
    low, high = np.tile([each.constant or 0.0 for each in expressions], (2, SCATTERED, 1))
    low[:, jacobian.entries], high[:, jacobian.entries] = found.low.T, found.high.T
    miss = np.maximum(
        low.reshape(matrices.shape) - matrices, matrices - high.reshape(matrices.shape)
    )
    return bool(np.any(miss > STRAY * np.abs(matrices).max(axis=2, keepdims=True)))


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
