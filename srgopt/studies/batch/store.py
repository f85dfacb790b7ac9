"""Finished plans on disk, each under a digest of everything that it depends on."""

import hashlib
import io
import pickle
import zlib
from dataclasses import is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel

import srgopt
from srgopt.formats.files import read_bytes, write_bytes
from srgopt.studies.batch.job import Outcome
from srgopt.system.digest import digest

_LIBRARIES = ("numpy", "scipy", "cvxpy", "highspy", "pounce-solver", "pydantic", "shapely")
_HARMLESS = {"complex", "set", "frozenset"}
_ARRAY_PARTS = {"ndarray", "dtype", "_reconstruct", "_frombuffer", "scalar"}


def key_of(*parts: object) -> str:
    """Equal only for equal data, planned by the same code, however its path was spelt."""
    return digest(_code(), parts, ignore={"source"})


@cache
def _code() -> bytes:
    """A digest of the source that plans, which can change under one version number."""
    package = Path(srgopt.__file__).resolve().parent
    state = hashlib.sha256(repr([version(name) for name in _LIBRARIES]).encode())
    for path in sorted(package.rglob("*.py")):
        if path.parent.name not in ("report", "cli"):
            state.update(path.read_bytes())
    return state.digest()


class Store:
    """A folder of outcomes. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder

    def get(self, key: str) -> Outcome | None:
        """The outcome, or None if it is absent or damaged, and so has to be planned again."""
        if self._folder is None:
            return None
        try:
            data = zlib.decompress(read_bytes(self._folder / key))  # It checks its own sum.
            stored_key, outcome = _DataOnly(io.BytesIO(data)).load()
        except Exception:
            return None
        return outcome if stored_key == key and isinstance(outcome, Outcome) else None

    def put(self, key: str, outcome: Outcome) -> None:
        if self._folder is not None:
            write_bytes(self._folder / key, zlib.compress(pickle.dumps((key, outcome)), 1))


class _DataOnly(pickle.Unpickler):
    """Builds only arrays and srgopt's own records, since folders of results get handed on."""

    def find_class(self, module: str, name: str) -> Any:
        package = module.partition(".")[0]
        if (package == "numpy" and name in _ARRAY_PARTS) or (
            module == "builtins" and name in _HARMLESS
        ):
            return super().find_class(module, name)
        if package == "srgopt" and "__" not in module and name.isidentifier():
            kind = super().find_class(module, name)
            own = isinstance(kind, type) and kind.__module__ == module
            if own and (is_dataclass(kind) or issubclass(kind, BaseModel | tuple)):
                return kind
        raise pickle.UnpicklingError(f"{module}.{name} is no part of a result")
