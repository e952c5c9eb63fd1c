"""Finds a tracker by its name, or in a user's file."""

from __future__ import annotations

import importlib
import os
from pathlib import Path
from typing import NoReturn

import fixedpoint
from fixedpoint.trackers import CATALOGUE
from hil.errors import UsageError, suggestion
from hil.jobs.usercode import load_module
from hil.outputs import PathName
from reference import Twin


def split_name(name: PathName) -> tuple[str, str | None]:
    """`TRACKER[:METHOD]` as its two parts. TRACKER may be a path, with colons of its own."""
    text = os.fspath(name)
    family, colon, method = text.rpartition(":")
    return (family, method) if colon and not is_file_name(text) else (text, None)


def is_file_name(family: str) -> bool:
    """Whether `family` stands for a user's file rather than a shipped tracker."""
    return family.lower().endswith(".py")


def methods(family: str) -> dict[str, fixedpoint.Tracker]:
    """The methods of a shipped tracker or of a user's file. The first is the default."""
    if is_file_name(family):
        return _methods_in(Path(family))
    if family in CATALOGUE:
        return importlib.import_module(f"fixedpoint.trackers.{family}").METHODS
    if family not in blocks():
        raise UsageError(
            f"There is no tracker or block {family!r}. {suggestion(family, [*CATALOGUE, *blocks()])} "
            "Your own tracker is given as the path of its .py file."
        )
    return {family: blocks()[family]}


def blocks() -> dict[str, fixedpoint.Tracker]:
    """The shipped blocks. They are imported only now, since scipy takes its time."""
    package = importlib.import_module("fixedpoint.blocks")
    return {name: getattr(package, name) for name in package.__all__}


def is_shipped(name: str) -> bool:
    family = split_name(name)[0]
    return family in CATALOGUE or family in blocks()


def load_tracker(name: PathName) -> fixedpoint.Tracker:
    """The tracker `TRACKER[:METHOD]`, where TRACKER is a name from `bittrue list` or a `.py` file."""
    family, method = split_name(name)
    found = methods(family)
    if method is None:
        return next(iter(found.values()))
    if method not in found:
        raise UsageError(f"{family} has no method {method!r}. Its methods are: {', '.join(found)}.")
    return found[method]


def _methods_in(path: Path) -> dict[str, fixedpoint.Tracker]:
    names = vars(load_module(path))
    if "METHODS" in names:
        found = names["METHODS"]
        if not (found and isinstance(found, dict) and all(map(_is_tracker, found.values()))):
            raise UsageError(f'METHODS in {path} must be a dict of trackers: {{"name": Tracker(...)}}.')
        return found
    if _is_tracker(names.get("TRACKER")):
        names = {"TRACKER": names["TRACKER"]}
    elif not any(map(_is_tracker, names.values())):
        names = {name: _float_only(value, path) for name, value in names.items() if isinstance(value, Twin)}
    trackers = {id(value): name for name, value in names.items() if _is_tracker(value)}
    if not trackers:
        raise UsageError(f"{path} holds no tracker. End it with TRACKER = fixedpoint.Tracker(...).")
    if len(trackers) > 1:
        raise UsageError(
            f"{path} holds several trackers ({', '.join(trackers.values())}). "
            f'Name one TRACKER, or list them as METHODS = {{"name": tracker, ...}} and give {path}:NAME.'
        )
    (name,) = trackers.values()
    return {names[name].name.rpartition(":")[2]: names[name]}


def _float_only(twin: Twin, path: Path) -> fixedpoint.Tracker:
    """A port's first step: the float twin runs before any kernel is written."""

    def kernels(sizes: object) -> NoReturn:
        raise UsageError(
            f"{path} has a float twin and no kernels yet, so only the float engine runs. "
            "End it with TRACKER = fixedpoint.Tracker(twin, kernels=(init, step))."
        )

    return fixedpoint.Tracker(twin, kernels)


def _is_tracker(value: object) -> bool:
    return isinstance(value, fixedpoint.Tracker)
