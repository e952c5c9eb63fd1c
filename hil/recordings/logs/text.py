"""A text file's lines, whatever its encoding and line ends."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hil.recordings.packing import open_unpacked
from reference.signals import SignalError

LONGEST_LINE = 1 << 25  # characters; a whole record may stand in one row
_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_GROUPING_SPACE = re.compile(r"(?<=\d)[\u00a0\u2009\u202f](?=\d{3}(?!\d))")
# Dashes that stand for a minus, a Swiss thousands mark, stray byte-order marks, and DOS's end of file.
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\ufeff": None, "\x1a": None})


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Digits are the same in every legacy code page, so a wrong guess can only spoil a column's name."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("bittrue-legacy", _as_windows_1252)


@dataclass(frozen=True)
class Block:
    """Whole lines, without their ends."""

    first_line: int  # counted from 1
    lines: list[str]
    is_cut: bool  # the file ends within the last line


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def is_text(head: bytes) -> bool:
    """Whether a file's first bytes are text that has some digits or line ends."""
    text = head.decode(_encoding(head), "replace").rstrip("\0")
    return len(_CONTROL.findall(text)) <= len(text) / 200 and bool(re.search(r"[0-9\r\n]", text))


def blocks(path: Path) -> Iterator[Block]:
    """The file, a megabyte at a time, with typographic digits and signs made plain."""
    with open_unpacked(path) as stream:
        head = stream.read(4096)
        if not is_text(head):
            raise SignalError(
                f"{path.name} is no text with numbers in it. If it holds raw samples, give --format."
            )
        stream.seek(0)
        file = io.TextIOWrapper(stream, _encoding(head), "bittrue-legacy")
        first_line = 1
        while text := file.read(_BLOCK):
            rest = file.readline(LONGEST_LINE)
            if len(rest) == LONGEST_LINE:
                raise SignalError(
                    f"{path.name} has a line of over {LONGEST_LINE >> 20} MB. Save one reading a line."
                )
            text = _plain(text + rest)
            lines = text.removesuffix("\n").split("\n")
            yield Block(first_line, lines, not text.endswith("\n"))
            first_line += len(lines)


def _plain(text: str) -> str:
    text = text.replace("\0", "")  # a logger that loses power leaves a run of these
    if text.isascii():
        return text.replace("\x1a", "")
    return unicodedata.normalize("NFKC", _GROUPING_SPACE.sub("", text)).translate(_PLAIN)
