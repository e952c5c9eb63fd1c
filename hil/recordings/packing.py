"""Compressed files."""

import atexit
import bz2
import gzip
import lzma
import shutil
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from reference.signals import SignalError

_OPENERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b\x08": gzip.open, b"\xfd7zXZ\0": lzma.open}
_OPENERS |= {b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)}
PACKED_SUFFIXES = (".gz", ".xz", ".bz2")
DAMAGE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile)
_PIECE_BYTES = 1 << 20
_KEEP_FREE_BYTES = 1 << 28


def _opener(path: Path) -> Callable[..., Any] | None:
    with open(path, "rb") as file:
        head = file.read(16)
    return next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)


def is_packed(path: Path) -> bool:
    """Whether the first bytes are those of gzip, xz or bzip2."""
    return _opener(path) is not None


def open_unpacked(path: Path) -> IO[bytes]:
    """The file's bytes, decompressed where need be."""
    return (_opener(path) or open)(path, "rb")


def spool(stream: IO[bytes], name: str) -> Path:
    """Copy a stream that cannot be read in any order to a temporary file, which lasts until exit."""
    folder = Path(tempfile.mkdtemp(prefix="bittrue-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy = folder / "unpacked"
    with open(copy, "wb") as file:
        while piece := stream.read(_PIECE_BYTES):
            if shutil.disk_usage(folder).free < _KEEP_FREE_BYTES:
                raise SignalError(
                    f"There is no room to unpack {name} in {folder.parent}. Set TMPDIR to a larger disk."
                )
            file.write(piece)
    return copy
