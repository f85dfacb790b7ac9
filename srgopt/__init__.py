"""Certified small-signal stable dispatch for grids full of converters.

`__init__.pyi` lists the public names. Each is imported when it is first used, so that
`import srgopt` costs nothing.
"""

import sys
from importlib import import_module

import lazy_loader

from srgopt._moved import MovedModules

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("srgopt")
    return _public(name)
