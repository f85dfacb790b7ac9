"""A digest of nested data."""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel


def digest(*parts: object, ignore: Collection[str] = ()) -> str:
    """Equal only for equal data, but for the fields of records that have a name in `ignore`."""
    state = hashlib.sha256()
    for piece in _pieces(parts, ignore):
        state.update(b"%d:" % len(piece) + piece)
    return state.hexdigest()


def _pieces(value: Any, ignore: Collection[str]) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype.str} {value.shape}".encode()
        yield value.tobytes()
    elif is_dataclass(value) or isinstance(value, BaseModel):
        names = [x.name for x in fields(value)] if is_dataclass(value) else list(dict(value))
        yield from _pieces([(x, getattr(value, x)) for x in names if x not in ignore], ignore)
    elif isinstance(value, Mapping | list | tuple):
        yield b"[%d" % len(value)
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _pieces(item, ignore)
    else:
        yield value if isinstance(value, bytes) else ascii(value).encode()
