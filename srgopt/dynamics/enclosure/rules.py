"""What Python's operators and NumPy's functions do to symbols."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from srgopt.dynamics.enclosure.duals import Dual
from srgopt.dynamics.enclosure.expressions import UntraceableError
from srgopt.dynamics.enclosure.symbols import (
    FUNCTIONS,
    RULES,
    Condition,
    Number,
    elementwise,
    number,
)


def _condition(value: Any) -> Condition:
    return value if isinstance(value, Condition) else _not(_equal(value, 0))


def _where(condition: Any, a: Any, b: Any) -> Number:
    choose, a, b = _condition(condition).choose, number(a), number(b)
    return Number(choose(a.re, b.re), choose(a.im, b.im))


def _greater(a: Any, b: Any) -> Condition:
    difference = number(a).dual - number(b).dual
    known = difference.value.constant
    if known is None or (known == 0 and difference.slopes):
        return Condition(difference.select)
    return Condition(lambda yes, no: yes if known > 0 else no)


def _not(a: Any) -> Condition:
    return Condition(lambda yes, no: _condition(a).choose(no, yes))


def _or(a: Any, b: Any) -> Condition:
    return Condition(lambda yes, no: _condition(a).choose(yes, _condition(b).choose(yes, no)))


def _and(a: Any, b: Any) -> Condition:
    return _not(_or(_not(a), _not(b)))


def _equal(a: Any, b: Any) -> Condition:
    return _not(_greater(abs(number(a) - b), 0))


def _add(a: Any, b: Any) -> Any:
    if isinstance(a, Condition) and isinstance(b, Condition):
        raise UntraceableError("it adds truth values, which + joins by or and np.sum counts")
    a, b = number(a), number(b)
    return Number(a.re + b.re, a.im + b.im)


def _multiply(a: Any, b: Any) -> Any:
    if isinstance(a, Condition):
        return _and(a, b) if isinstance(b, Condition) else _where(a, b, 0)
    if isinstance(b, Condition):
        return _where(b, a, 0)
    if not (a.is_complex or b.is_complex):
        return Number(a.re * b.re)
    return Number(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


def _reciprocal(z: Number) -> Number:
    if not z.is_complex:
        return Number(z.re.power(-1))
    inverse = (z.re * z.re + z.im * z.im).power(-1)
    return Number(z.re * inverse, -z.im * inverse)


def _exp(z: Number) -> Any:
    size = z.re.exp()
    return Number(size * z.im.sine(1), size * z.im.sine(0))


def _log(z: Number) -> Number:
    if not z.is_complex:
        return Number(z.re.log())
    return Number(z.re.hypot(z.im).log(), z.im.arctan2(z.re))


def _power(base: Number, exponent: Number) -> Any:
    known = exponent.dual.constant
    if known is not None and not base.is_complex:
        return Number(base.re.power(known))
    if known is None or known % 1:
        return _exp(_multiply(exponent, _log(base)))
    result, factor = number(1), base if known > 0 else _reciprocal(base)
    for _ in range(int(abs(known))):
        result = _multiply(result, factor)
    return result


def _sign(x: Number) -> Number:
    return _where(_greater(x, 0), 1, _where(_greater(0, x), -1, 0))


def _real(method: Callable[..., Dual]) -> Callable[..., Number]:
    return lambda *inputs: Number(method(*(number(x).dual for x in inputs)))


def _clip(x: Any, a_min: Any = None, a_max: Any = None, **keys: Any) -> Any:
    low, high = keys.pop("min", a_min), keys.pop("max", a_max)
    if keys:
        raise UntraceableError("it uses np.clip in place")
    x = x if low is None else elementwise(RULES["maximum"], x, low)
    return x if high is None else elementwise(RULES["minimum"], x, high)


def _interp(x: Any, xp: Sequence[float], fp: Sequence[float]) -> Any:
    knots, values = np.asarray(xp, dtype=float).tolist(), np.asarray(fp, dtype=float).tolist()
    if not np.all(np.diff(knots) > 0):
        raise UntraceableError("it gives np.interp points that do not rise")
    slopes = [0.0, *(np.diff(values) / np.diff(knots)).tolist(), 0.0]

    def pieces(first: int, last: int, at: Dual) -> Dual:
        if first == last:
            k = max(first - 1, 0)
            return (at - at.of(knots[k])).scaled(slopes[first]) + at.of(values[k])
        k = (first + last) // 2
        sides = pieces(k + 1, last, at), pieces(first, k, at)
        return (at - at.of(knots[k])).select(*sides, continuous=True)

    return elementwise(_real(partial(pieces, 0, len(knots))), x)


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = elementwise(_where, condition, choice, default)
    return default


def _filled(like: Any, fill_value: Any = 0, dtype: Any = None, shape: Any = None) -> Any:
    if dtype not in (None, float, complex):
        raise UntraceableError(f"it converts to {np.dtype(dtype)}")
    return elementwise(operator.add, np.zeros(like.shape if shape is None else shape), fill_value)


_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": lambda a, b: _add(number(a), _multiply(number(-1), number(b))),
    "multiply": _multiply,
    "divide": lambda a, b: _multiply(a, _reciprocal(number(b))),
    "negative": lambda z: Number(-z.re, -z.im),
    "positive": number,
    "reciprocal": _reciprocal,
    "conjugate": lambda z: Number(z.re, -z.im),
    "absolute": lambda z: Number(z.re.hypot(z.im)),
    "power": _power,
    "square": lambda z: z * z,
    "sqrt": lambda z: z**0.5,
    "exp": _exp,
    "expm1": lambda z: _exp(z) - 1,
    "log": _log,
    "log1p": lambda z: _log(z + 1),
    "log10": lambda z: _log(z) / np.log(10),
    "sin": _real(lambda x: x.sine(0)),
    "cos": _real(lambda x: x.sine(1)),
    "tan": lambda x: np.sin(x) / np.cos(x),
    "sinh": lambda z: (_exp(z) - _exp(-z)) / 2,
    "cosh": lambda z: (_exp(z) + _exp(-z)) / 2,
    "tanh": _real(Dual.tanh),
    "expit": lambda x: (1 + np.tanh(x / 2)) / 2,
    "arctan": _real(Dual.arctan),
    "arctan2": _real(Dual.arctan2),
    "arcsin": lambda x: 2 * np.arctan(x / (1 + (1 - x * x) ** 0.5)),
    "arccos": lambda x: np.pi / 2 - np.arcsin(x),
    "deg2rad": lambda x: x * (np.pi / 180),
    "rad2deg": lambda x: x * (180 / np.pi),
    "hypot": _real(Dual.hypot),
    "maximum": _real(Dual.maximum),
    "minimum": _real(lambda a, b: -(-a).maximum(-b)),
    "clip": _clip,
    "sign": _sign,
    "copysign": lambda a, b: _where(_greater(0, b), -abs(a), abs(a)),
    "heaviside": lambda x, at: _where(_greater(x, 0), 1, _where(_greater(0, x), 0, at)),
    "greater": _greater,
    "less": lambda a, b: _greater(b, a),
    "greater_equal": lambda a, b: _not(_greater(b, a)),
    "less_equal": lambda a, b: _not(_greater(a, b)),
    "equal": _equal,
    "not_equal": lambda a, b: _not(_equal(a, b)),
    "logical_and": _and,
    "logical_or": _or,
    "logical_not": _not,
}
_ALIASES = {
    "conj": "conjugate",
    "fabs": "absolute",
    "float_power": "power",
    "fmax": "maximum",
    "fmin": "minimum",
    "radians": "deg2rad",
    "degrees": "rad2deg",
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "invert": "logical_not",
}
RULES.update(_UFUNCS | {alias: _UFUNCS[name] for alias, name in _ALIASES.items()})

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "angle": lambda z, deg=False: np.arctan2(z.imag, z.real) * (180 / np.pi if deg else 1),
    "where": partial(elementwise, _where),
    "select": _select,
    "clip": _clip,
    "interp": _interp,
    "zeros_like": lambda like, **keys: _filled(like, 0, **keys),
    "empty_like": lambda like, **keys: _filled(like, 0, **keys),
    "ones_like": lambda like, **keys: _filled(like, 1, **keys),
    "full_like": _filled,
}
FUNCTIONS.update(_FUNCTIONS)
