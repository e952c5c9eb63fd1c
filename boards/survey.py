"""What is installed, missing and plugged in."""

import dataclasses
import importlib.metadata
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from boards import programs
from boards.building.cache import cache_root
from boards.description import Board, load, names
from boards.errors import BoardError
from boards.serial_ports import serial_ports

_BUNDLED = "unicorn"
_PACKAGES = {"zig": "ziglang", _BUNDLED: _BUNDLED}
_VERSION_SECONDS = 20
_PURPOSES = ("build", "emulate", "flash")


def survey(boards: list[Board] | None = None) -> dict[str, Any]:
    """Programs, what each board can do with them, and serial ports, as plain data."""
    boards = boards or [load(name) for name in names()]
    purposes = {
        program: purpose for purpose in _PURPOSES for board in boards for program in _programs(board)[purpose]
    }
    with ThreadPoolExecutor() as threads:
        found = dict(zip(purposes, threads.map(_examine, purposes, purposes.values()), strict=True))
    ports = [
        dataclasses.asdict(port) | {"boards": [each.name for each in boards if port.may_be(each)]}
        for port in serial_ports()
    ]
    return {
        "programs": list(found.values()),
        "boards": [_readiness(board, found) for board in boards],
        "ports": ports,
        "cache": str(cache_root()),
    }


def _programs(board: Board) -> dict[str, list[str]]:
    """By purpose, the programs that can serve it, the usual one first."""
    emulators = [_BUNDLED] if board.bundled_emulator else list(board.emulator_command[:1])
    return {
        "build": list(board.core.target_flags),
        "emulate": [name for name in emulators if "{elf}" not in name],
        "flash": [tool for tool, _ in board.programmers],
    }


def _readiness(board: Board, found: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """By purpose: the program that would be used and whether it works, or None if none is called for."""
    readiness: dict[str, Any] = {"name": board.name}
    for purpose, candidates in _programs(board).items():
        # Another compiler is used only when asked for; another programmer is used by itself.
        working = [name for name in candidates[: None if purpose == "flash" else 1] if found[name]["ready"]]
        readiness[purpose] = (
            {"program": (working or candidates)[0], "ready": bool(working)} if candidates else None
        )
    return readiness


def _examine(program: str, purpose: str) -> dict[str, Any]:
    facts = {"name": program, "purpose": purpose, "ready": False, "version": None, "remedy": None}
    try:
        version = _version(program)
    except BoardError as error:
        return facts | {"remedy": str(error)}
    return facts | (
        {"remedy": programs.remedy(program)} if version is None else {"ready": True, "version": version}
    )


def _version(program: str) -> str | None:
    """None if it is not installed; empty if it does not say."""
    if program in _PACKAGES:
        try:
            return importlib.metadata.version(_PACKAGES[program])
        except importlib.metadata.PackageNotFoundError:
            return None
    path = programs.find(program)
    if path is None:
        return None
    option = "-?" if program == "avrdude" else "--version"
    _, output = programs.run([path, option], Path.cwd(), _VERSION_SECONDS)
    # GCC puts the packager's own numbering in brackets, ahead of its version.
    number = re.search(r"\b\d+(\.\d+)+", re.sub(r"\(.*?\)", "", output))
    return number[0] if number else ""
