"""Runs trackers on recordings and boards, and judges the result. Every command is a call here."""

import importlib
from typing import Any

# Name -> module. Nothing is imported until it is used, so that `bittrue --help` and pytest start quickly.
_EXPORTS = {
    "Bench": "hil.bench",
    "Config": "hil.config",
    "Cost": "hil.cost",
    "measure_cost": "hil.cost",
    "Job": "hil.job",
    "Listener": "hil.listener",
    "Track": "hil.tracking",
    "UsageError": "hil.errors",
    "Verification": "hil.verification",
    "acquire": "hil.acquisition",
    "doctor": "hil.hardware",
    "emulate": "hil.bench",
    "flash": "hil.hardware",
    "generate": "hil.generation",
    "info": "hil.recordings",
    "list_boards": "hil.listing",
    "list_trackers": "hil.listing",
    "load_tracker": "hil.catalogue",
    "ranges": "hil.porting",
    "sweep": "hil.sweeps",
    "tune": "hil.porting",
    "reproduce": "hil.reproduction",
    "track": "hil.tracking",
    "verify": "hil.verification",
}

__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(importlib.import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
