"""Stand-ins for numbers, which record what a model's code does with them.

They take part in Python's operators and in NumPy's functions. What they cannot follow raises an
exception: none of them ever turns into a plain number.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from srgopt.dynamics.enclosure.duals import Choice, Dual
from srgopt.dynamics.enclosure.expressions import Graph, UntraceableError

GRAPH: ContextVar[Graph] = ContextVar("graph")
DECIDE: ContextVar[Callable[["Condition"], bool]] = ContextVar("decide")
"""Says which way the code goes at an `if`."""
RULES: dict[str, Callable[..., Any]] = {}
"""What each of NumPy's ufuncs does to scalar symbols, by its name. `rules` fills it."""
FUNCTIONS: dict[str, Callable[..., Any]] = {}
"""The same for NumPy's other functions, which get their arguments as they are."""
REARRANGING = {
    *("append", "array_split", "atleast_1d", "broadcast_arrays", "broadcast_to", "concatenate"),
    *("copy", "cumsum", "diff", "dot", "einsum", "expand_dims", "hstack", "moveaxis", "ndim"),
    *("polyval", "prod", "ravel", "reshape", "roll", "shape", "size", "split", "squeeze", "stack"),
    *("sum", "swapaxes", "take", "tensordot", "transpose", "vstack"),
}
"""Functions that only move, add and multiply elements, and so work on arrays of objects."""


class _Dispatch:
    """Sends NumPy's functions to the rules, element by element."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keys: Any) -> Any:
        out = keys.pop("out", None)
        if method != "__call__" or ufunc is np.matmul:
            result = wrapped(getattr(ufunc, method)(*map(_plain, inputs), **keys))
        elif ufunc.__name__ in RULES and not keys:
            result = elementwise(RULES[ufunc.__name__], *inputs)
        else:
            raise UntraceableError(f"it uses np.{ufunc.__name__}")
        if out is None:
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, _: Any, arguments: Any, keys: Any) -> Any:
        if function.__name__ in FUNCTIONS:
            return FUNCTIONS[function.__name__](*arguments, **keys)
        if function.__name__ not in REARRANGING:
            raise UntraceableError(f"it uses np.{function.__name__}")
        lists = ([*map(_plain, x)] if isinstance(x, list | tuple) else x for x in arguments)
        return wrapped(function(*map(_plain, lists), **keys))


class Symbols(_Dispatch, np.ndarray):
    """An array of symbols."""

    @property  # type: ignore[misc]
    def real(self) -> Any:
        return elementwise(lambda z: Number(z.re), self)

    @property  # type: ignore[misc]
    def imag(self) -> Any:
        return elementwise(lambda z: z.imag, self)


class _Scalar(_Dispatch):
    shape, ndim, size, dtype = (), 0, 1, np.dtype(object)

    def __float__(self) -> float:
        raise UntraceableError("it needs plain numbers, as the math module and float arrays do")

    __complex__ = __float__

    def __getitem__(self, index: Any) -> Any:
        return wrapped(_plain(self)[index])

    def __getattr__(self, name: str) -> Any:
        """On an array of objects, NumPy calls each function as a method."""
        if name in RULES:
            return partial(elementwise, RULES[name], self)
        if name in ("clip", "reshape", "ravel", "squeeze"):
            return getattr(_plain(self).view(Symbols), name)
        raise AttributeError(name)

    def copy(self) -> "_Scalar":
        return self

    def astype(self, kind: Any) -> "Number":
        if np.dtype(kind) not in (float, complex) or (number(self).is_complex and kind is float):
            raise UntraceableError(f"it converts to {np.dtype(kind)}")
        return number(self)


class Number(_Scalar):
    """A real or complex number."""

    def __init__(self, re: Dual, im: Dual | None = None) -> None:
        self.re, self.im = re, re.of(0) if im is None else im

    @property
    def is_complex(self) -> bool:
        return self.im.constant != 0

    @property
    def dual(self) -> Dual:
        if self.is_complex:
            raise UntraceableError("it applies a real function to a complex number")
        return self.re

    @property
    def real(self) -> "Number":
        return Number(self.re)

    @property
    def imag(self) -> "Number":
        return Number(self.im)

    def __bool__(self) -> bool:
        return bool(self != 0)


class Condition(_Scalar):
    """A truth value that depends on the setpoint."""

    def __init__(self, choose: Choice) -> None:
        self.choose = choose

    def __bool__(self) -> bool:
        return DECIDE.get()(self)


def number(value: Any) -> Number:
    if isinstance(value, np.ndarray):
        value = value.item()
    if isinstance(value, Number):
        return value
    if isinstance(value, Condition):
        return Number(value.choose(number(1).re, number(0).re))
    graph, known = GRAPH.get(), complex(value)
    return Number(Dual(graph.constant(known.real)), Dual(graph.constant(known.imag)))


def wrapped(value: Any) -> Any:
    """What NumPy made of arrays of objects, as symbols again."""
    if isinstance(value, list | tuple):
        return type(value)(map(wrapped, value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(Symbols) if value.ndim else value.item()
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, _Scalar):
        array = np.empty((), dtype=object)
        array[()] = value
        return array
    return value.view(np.ndarray) if isinstance(value, Symbols) else value


def elementwise(rule: Callable[..., Any], *inputs: Any) -> Any:
    def one(*values: Any) -> Any:
        values = tuple(x.item() if isinstance(x, np.ndarray) else x for x in values)
        return rule(*(x if isinstance(x, _Scalar) else number(x) for x in values))

    if not any(isinstance(x, list | tuple) or getattr(x, "ndim", 0) for x in inputs):
        return one(*inputs)
    return wrapped(np.frompyfunc(one, len(inputs), 1)(*map(_plain, inputs)))


def _operator(name: str, *, reflected: bool = False) -> Callable[..., Any]:
    return lambda *inputs: elementwise(RULES[name], *(inputs[::-1] if reflected else inputs))


_ARITHMETIC = {
    **{"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"},
    **{"and": "logical_and", "or": "logical_or"},
}
_OTHERS = {
    **{"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "logical_not"},
    **{"gt": "greater", "lt": "less", "ge": "greater_equal", "le": "less_equal"},
    **{"eq": "equal", "ne": "not_equal"},
}
for _method, _name in (_ARITHMETIC | _OTHERS).items():
    setattr(_Scalar, f"__{_method}__", _operator(_name))
for _method, _name in _ARITHMETIC.items():
    setattr(_Scalar, f"__r{_method}__", _operator(_name, reflected=True))
_Scalar.__hash__ = None  # type: ignore[assignment]
