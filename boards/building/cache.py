"""Finished builds, kept by a digest of everything that went into them."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from boards.errors import BoardError


def cache_root() -> Path:
    if chosen := os.environ.get("BITTRUE_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "bittrue"


@contextlib.contextmanager
def new_entry(entry: Path) -> Iterator[Path]:
    """A scratch folder that becomes `entry` in one step if the block succeeds."""
    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix="unfinished-", dir=entry.parent))
    except OSError as error:
        raise BoardError(
            f"Cannot write the build cache {entry.parent}: {error.strerror}. "
            "Set BITTRUE_CACHE to a folder that you can write."
        ) from None
    try:
        yield scratch
        try:
            scratch.rename(entry)
        except OSError:
            # Another process got there first, or the entry was damaged. The builds are the same, so
            # replacing files one by one is safe for a process that is using them.
            for file in scratch.iterdir():
                file.replace(entry / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
