"""The libraries that only some features need."""

import importlib
import sys
from typing import Any, Literal

from srgopt.system.errors import InputError

Extra = Literal["formats", "scip", "cluster"]


def optional_module(name: str, extra: Extra, feature: str, file: str = "") -> Any:
    """A module of an extra. If it is missing, the error says what needs it and how to add it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        cause = f'{feature} needs the "{extra}" extra. Install it with: {_install_command(extra)}'
        raise InputError.at(file, "", cause) from None


def _install_command(extra: Extra) -> str:
    """It names the libraries themselves, since pip may not know where srgopt came from."""
    from importlib.metadata import PackageNotFoundError, requires

    try:
        declared = [line.partition(";") for line in requires("srgopt") or ()]
    except PackageNotFoundError:  # srgopt runs from a checkout that was never installed.
        declared = []
    wanted = [need.strip() for need, _, marker in declared if extra in marker]
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return f"{python} -m pip install " + " ".join(f'"{x}"' for x in wanted or [f".[{extra}]"])
