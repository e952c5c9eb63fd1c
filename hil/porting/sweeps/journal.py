"""The finished tasks of a sweep, kept on disk so that an interrupted one resumes.

A journal is JSON lines: a header with the version, then a task's key and outcome a line.
"""

import json
from pathlib import Path

from hil.errors import UsageError
from hil.porting.sweeps.tasks import Outcome

VERSION = 1
_KIND = "bittrue sweep journal"


class Journal:
    """With no `path`, nothing is kept."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.outcomes: dict[str, Outcome] = {}
        self._opening = json.dumps({"kind": _KIND, "version": VERSION})
        if path is not None and path.exists() and path.stat().st_size:
            self._read(path)
            self._opening = ""

    def _read(self, path: Path) -> None:
        with open(path, "rb") as file:
            header = _parsed(file.readline(1000))
            if header.get("kind") != _KIND:
                raise UsageError(
                    f"{path} is in the way of this sweep's journal. Move it, or give another -o."
                )
            if header.get("version") != VERSION:
                raise UsageError(f"{path} is from a later bittrue. Upgrade, or delete it to start afresh.")
            for entry in map(_parsed, file):
                if isinstance(entry.get("key"), str) and isinstance(entry.get("outcome"), dict):
                    self.outcomes[entry["key"]] = entry["outcome"]

    def add(self, key: str, outcome: Outcome) -> None:
        self.outcomes[key] = outcome
        if self.path is not None:
            # An entry begins with its line end, so that a line torn by a crash spoils no later one.
            with open(self.path, "a", encoding="ascii") as file:
                file.write(f"{self._opening}\n{json.dumps({'key': key, 'outcome': outcome})}")
            self._opening = ""

    def close(self, used: set[str]) -> None:
        """Delete the file, unless it also holds the work of another, unfinished sweep."""
        if self.path is not None and self.outcomes.keys() <= used:
            self.path.unlink(missing_ok=True)


def _parsed(line: bytes) -> dict:
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}
