"""Arithmetic on real matrices, written as in MATLAB. Nothing outside these tables can run."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from srgopt.formats.matpower.tokens import NotUnderstoodError, Tokens
from srgopt.system.limits import MAX_TABLE_CELLS

Matrix = NDArray[Any]
"""Always of two dimensions, and either real or logical."""
Value = Matrix | str | None
"""None stands for a cell array, whose content is not read."""

_CONSTANTS = {"pi": math.pi, "true": True, "false": False}
_CONSTANTS |= {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "find": lambda x: (np.flatnonzero(x.T) + 1.0).reshape((1, -1) if len(x) == 1 else (-1, 1)),
}
_RANGE, _UNARY = 4, 7
_OPERATORS: dict[str, tuple[int, Callable[[Matrix, Matrix], Matrix]]] = {
    "|": (1, np.logical_or),
    "&": (2, np.logical_and),
    "==": (3, np.equal),
    "~=": (3, np.not_equal),
    "<": (3, np.less),
    "<=": (3, np.less_equal),
    ">": (3, np.greater),
    ">=": (3, np.greater_equal),
    "+": (5, np.add),
    "-": (5, np.subtract),
    "*": (6, np.multiply),
    ".*": (6, np.multiply),
    "/": (6, np.divide),
    "./": (6, np.divide),
}
_MAX_WORK = 20 * MAX_TABLE_CELLS


def scalar(value: float) -> Matrix:
    return np.array([[value]])


def numeric(value: Value) -> Matrix:
    """The value as a real matrix."""
    if not isinstance(value, np.ndarray):
        raise NotUnderstoodError("text is used where a number is needed")
    return value.astype(float, copy=False)


class Expressions:
    """Evaluates the expression at the cursor, with the variables set so far."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: dict[str, Value] = {}
        self._ends: list[int] = []
        self._work = 0

    def evaluate(self, above: int = 0, in_row: bool = False) -> Value:
        """An expression whose operators bind tighter than `above`, perhaps in a matrix's row."""
        tokens = self.tokens
        value = self._signed(in_row)
        while True:
            token = tokens.current
            if token.text == ":" and above < _RANGE:
                value = self._range(value, in_row)
                continue
            level, operation = _OPERATORS.get(token.text, (0, np.add))
            # In a row, `a -b` is two entries, while `a - b` and `a-b` are one.
            is_sign = in_row and token.text in "+-" and token.spaced and not tokens.following.spaced
            if level <= above or is_sign:
                return value
            tokens.take()
            left, right = numeric(value), numeric(self.evaluate(level, in_row))
            if right.size != 1 and (token.text == "/" or (token.text == "*" and left.size != 1)):
                raise NotUnderstoodError(f'"{token.text}" between matrices is not supported')
            value = self._apply(operation, left, right)

    def _signed(self, in_row: bool) -> Value:
        tokens = self.tokens
        if tokens.current.text in ("+", "-", "~"):
            sign = tokens.take().text
            operand = numeric(self.evaluate(_UNARY, in_row))
            return operand == 0 if sign == "~" else -operand if sign == "-" else operand
        value = self._primary(in_row)
        while tokens.current.text in ("^", ".^", "'", ".'"):
            symbol = tokens.take().text
            if symbol.endswith("'"):
                value = value.T if isinstance(value, np.ndarray) else numeric(value)
                continue
            sign_of_power = -1 if tokens.accept("-") else 1
            base, power = numeric(value), sign_of_power * numeric(self._primary(in_row))
            if symbol == "^" and base.size * power.size != 1:
                raise NotUnderstoodError('"^" on a matrix is not supported')
            value = self._apply(np.power, base, power)
        return value

    def _apply(self, operation: Callable[..., Matrix], *operands: Matrix) -> Matrix:
        try:
            self.spend(math.prod(np.broadcast_shapes(*(x.shape for x in operands))))
        except ValueError:
            raise NotUnderstoodError("the sizes of the two sides do not agree") from None
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return operation(*operands)
        except FloatingPointError:
            raise NotUnderstoodError("the result is not a real number") from None

    def spend(self, cells: float) -> None:
        """Count cells before they are made, so that a short file cannot fill the memory."""
        if not cells <= MAX_TABLE_CELLS or self._work + cells > _MAX_WORK:
            raise NotUnderstoodError("this computes more numbers than any case needs")
        self._work += int(cells)

    def _range(self, first: Value, in_row: bool) -> Matrix:
        parts = [numeric(first)]
        while self.tokens.accept(":"):
            parts.append(numeric(self.evaluate(_RANGE, in_row)))
        if len(parts) > 3 or any(part.size != 1 or not np.isfinite(part).all() for part in parts):
            raise NotUnderstoodError("a range needs two or three finite numbers")
        start, stop = parts[0].item(), parts[-1].item()
        step = parts[1].item() if len(parts) == 3 else 1.0
        count = max((stop - start) / step + 1 + 1e-10, 0) if step else 0
        self.spend(count)
        return start + step * np.arange(int(count), dtype=float)[None, :]

    def _primary(self, in_row: bool) -> Value:
        tokens, token = self.tokens, self.tokens.current
        if token.kind == "number":
            return scalar(float(tokens.take().text.lower().replace("d", "e")))
        if token.kind == "text":
            return tokens.take().text[1:-1]
        if token.kind == "name":
            return self._named(in_row)
        if token.text == "[":
            table = tokens.plain_table()
            return self._matrix() if table is None else table
        if token.text == "{":
            tokens.skip_cell()
            return None
        if not tokens.accept("("):
            raise tokens.unexpected("a value")
        value = self.evaluate()
        tokens.expect(")")
        return value

    def _named(self, in_row: bool) -> Value:
        tokens = self.tokens
        name = tokens.take().text
        called = tokens.current.text == "(" and not (in_row and tokens.current.spaced)
        if name == "end" and self._ends:
            return scalar(float(self._ends[-1]))
        if name in self.variables:
            value = self.variables[name]
            if not called:
                self.spend(np.size(value) if isinstance(value, np.ndarray) else 1)
                return value
            matrix = numeric(value)
            return matrix[self.subscripts(matrix)]
        if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        if name in _FUNCTIONS and tokens.accept("("):
            argument = numeric(self.evaluate())
            tokens.expect(")")
            return self._apply(_FUNCTIONS[name], argument)
        raise NotUnderstoodError(f'"{name[:40]}" is not a number, a variable or a known function')

    def subscripts(self, matrix: Matrix) -> tuple[Matrix, ...]:
        """At `(rows, columns)`, the NumPy index of that block of the matrix."""
        self.tokens.expect("(")
        rows = self._subscript(matrix.shape[0])
        if not self.tokens.accept(","):
            raise NotUnderstoodError("a subscript needs both a row and a column")
        columns = self._subscript(matrix.shape[1])
        self.tokens.expect(")")
        self.spend(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _subscript(self, size: int) -> Matrix:
        if self.tokens.accept(":"):
            return np.arange(size)
        self._ends.append(size)
        value = self.evaluate()
        self._ends.pop()
        is_mask = isinstance(value, np.ndarray) and value.dtype == bool
        flat = numeric(value).ravel(order="F")
        places = np.flatnonzero(flat) + 1 if is_mask else flat
        if not np.all((places >= 1) & (places <= size) & (places == np.floor(places))):
            raise NotUnderstoodError(f"a subscript is not a whole number from 1 to {size}")
        return places.astype(int) - 1

    def _matrix(self) -> Matrix:
        tokens = self.tokens
        tokens.expect("[")
        rows: list[Matrix] = []
        while not tokens.accept("]"):
            if tokens.accept(";", "\n"):
                continue
            row = self._row()
            if row.size and rows and row.shape[1] != rows[0].shape[1]:
                raise NotUnderstoodError(
                    f"this row has {row.shape[1]} entries, but the first has {rows[0].shape[1]}"
                )
            if row.size:
                rows.append(row)
        return np.vstack(rows) if rows else np.zeros((0, 0))

    def _row(self) -> Matrix:
        tokens = self.tokens
        entries = []
        while tokens.current.text not in (";", "\n", "]"):
            if tokens.current.kind == "eof":
                raise tokens.unexpected('"]"')
            value = self.evaluate(in_row=True)
            entry = value if isinstance(value, np.ndarray) else numeric(value)
            if entry.size:
                entries.append(entry)
            ends = tokens.current.spaced or tokens.current.text in (";", "\n", "]")
            if not tokens.accept(",") and not ends:
                raise tokens.unexpected('a space, a comma or "]"')
        if len({len(entry) for entry in entries}) > 1:
            raise NotUnderstoodError("the blocks of this row differ in height")
        return np.hstack(entries) if entries else np.zeros((0, 0))
