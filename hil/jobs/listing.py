"""What there is to choose from, as plain data."""

from __future__ import annotations

from typing import Any

import boards
import fixedpoint
from fixedpoint.trackers import CATALOGUE
from hil.jobs.catalogue import blocks, load_tracker, methods, split_name
from hil.outputs import PathName


def list_trackers(tracker: PathName | None = None) -> list[dict[str, Any]]:
    """Every shipped tracker, or only `TRACKER[:METHOD]`, with its methods, outputs and parameters."""
    if tracker is None:
        return [_family(family, methods(family)) for family in CATALOGUE]
    family, method = split_name(tracker)
    return [_family(family, methods(family) if method is None else {method: load_tracker(tracker)})]


def list_blocks() -> list[dict[str, Any]]:
    """Every shipped block, with its outputs and parameters."""
    return [_method(name, name, block) for name, block in blocks().items()]


def list_boards() -> list[dict[str, Any]]:
    """Every shipped board, with its clock and memory."""
    keys = ("name", "summary", "clock_hz", "flash_bytes", "ram_bytes", "baud")
    return [{key: getattr(board, key) for key in keys} for board in map(boards.load, boards.names())]


def _family(family: str, found: dict[str, fixedpoint.Tracker]) -> dict[str, Any]:
    return {"name": family, "methods": [_method(family, *entry) for entry in found.items()]}


def _method(family: str, method: str, tracker: fixedpoint.Tracker) -> dict[str, Any]:
    twin = tracker.twin
    return {
        "name": family if family == twin.name == method else f"{family}:{method}",
        "method": method,
        "summary": twin.summary,
        "random": twin.random,
        "columns": [{"name": column.name, "kind": column.kind, "doc": column.doc} for column in twin.columns],
        "parameters": [
            {
                "name": name,
                "default": getattr(twin.defaults, name),
                "doc": spec.doc,
                "allowed": spec.allowed,
                "size": spec.size,
                "float_only": spec.float_only,
            }
            for name, spec in twin.defaults.specs().items()
        ],
    }
