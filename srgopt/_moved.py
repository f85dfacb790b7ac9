"""Modules that the examples of release 0.1 imported, under the paths that they had then."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "srgopt.dispatch.powerflow": "srgopt.powerflow.newton",
    "srgopt.dynamics.converters": "srgopt.dynamics.devices.converters",
    "srgopt.dynamics.equations": "srgopt.dynamics.devices.equations",
    "srgopt.dynamics.modes": "srgopt.dynamics.modal.modes",
}


class MovedModules:
    """A finder and loader that gives, for an old path, the very module at the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])
