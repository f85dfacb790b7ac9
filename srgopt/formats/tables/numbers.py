"""Numbers as people write them: with a decimal point or comma, and with grouped thousands."""

import math
import re
from collections.abc import Iterable

from srgopt.system.schema import shown

_TIDY = str.maketrans(
    dict.fromkeys("\u2212\u2013", "-") | dict.fromkeys("\u00a0\u202f\u2009'’", " ")
) | {0xFEE0 + code: chr(code) for code in b"0123456789.,+-%"}
"""Typographic signs and spaces, and the full-width forms of East Asian keyboards."""
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?[0-9])(?:[1-9][0-9]{{0,2}}(?:[{other} ][0-9]{{3}})+|[0-9]*)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def _tidy(text: str) -> str:
    return text.translate(_TIDY).strip()


def evident_marks(texts: Iterable[str]) -> frozenset[str]:
    """The decimal marks shown by those texts that can be read in only one way."""
    marks = set()
    for text in texts:
        number = _tidy(text).strip("()% ")
        fits = [mark for mark, form in _WITH_MARK.items() if form.fullmatch(number)]
        if len(fits) == 1:
            marks.add(fits[0])
    return frozenset(marks)


def parse_number(
    text: str, marks: frozenset[str] = frozenset(), usual_mark: str = ".", percent: bool = False
) -> float:
    """A finite number, or `ValueError` with the cause.

    `1,234` can be read in two ways. The `marks` that the rest of the file shows decide; if it
    shows none, only `usual_mark` is taken as a decimal mark. `percent` lets `85%` mean 0.85.
    """
    number, scale = _tidy(text), 1
    if percent and number.endswith("%"):
        number, scale = number[:-1].rstrip(), 100
    fits = [mark for mark, form in _WITH_MARK.items() if form.fullmatch(number)]
    if not fits:
        raise ValueError(_why_not(text))
    mark = fits[0]
    if either := _EITHER.fullmatch(number):
        if len(marks) > 1 or (not marks and either[1] != usual_mark):
            decimal = number.replace(",", ".")
            raise ValueError(
                f"{shown(text)} is ambiguous: it may be {decimal} or {decimal.replace('.', '')}; "
                f"write {number}0 for the first, or leave out the thousands separator"
            )
        mark = next(iter(marks), usual_mark)
    digits = number.replace(" ", "").replace("," if mark == "." else ".", "")
    value = float(digits.replace(",", ".")) / scale
    if not math.isfinite(value):
        raise ValueError(f"{shown(text)} is too large")
    return value


def _why_not(text: str) -> str:
    if not text.strip():
        return "the cell is empty, but needs a number"
    if text.startswith("="):
        return f"the formula {shown(text)} has no saved value; save the file from a spreadsheet"
    if text.strip().lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return f"{shown(text)} is not a finite number"
    return f"{shown(text)} is not a number"
