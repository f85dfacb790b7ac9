"""A `repr` of one line, for dataclasses that hold whole networks."""

import reprlib
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

_VERDICTS = "certified", "stable"
"""Shown first wherever a class has them, as fields or as properties."""
_TEXT = reprlib.Repr()
_TEXT.maxstring = 60  # Enough for a name, or for the start of a message.


class Brief:
    """Shows a dataclass's names, numbers and verdicts, and only counts its collections."""

    def __init_subclass__(cls) -> None:
        # `dataclass` writes its own `repr` unless the class itself has one.
        cls.__repr__ = _one_line  # type: ignore[method-assign]


def _one_line(self: Any) -> str:
    names = dict.fromkeys([*_VERDICTS, *(field.name for field in fields(self))])
    shown = {name: _short(getattr(self, name, None)) for name in names}
    return f"<{type(self).__name__} {', '.join(f'{k}={x}' for k, x in shown.items() if x)}>"


def _short(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.7g}"
    if isinstance(value, int):
        return str(value)
    if isinstance(value, tuple | Mapping):
        return f"[{len(value)}]" if value else ""
    text = value if isinstance(value, str) else getattr(value, "name", "")
    return _TEXT.repr(text) if text else ""
