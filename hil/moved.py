"""Keeps the import paths of released packages working after they have moved."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "hil.accuracy": "hil.verification.accuracy",
    "hil.cost": "hil.porting.cost",
    "hil.diagnose": "hil.verification.diagnose",
    "hil.sweeps": "hil.porting.sweeps",
}


class MovedPackages:
    """An import finder and loader that answers an old path with the module at the new one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        moved = ".".join(name.split(".")[:2]) in MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        parts = module.__name__.split(".")
        sys.modules[module.__name__] = importlib.import_module(
            ".".join([MOVED[".".join(parts[:2])], *parts[2:]])
        )
