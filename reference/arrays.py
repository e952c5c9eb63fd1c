"""A parameter that holds a list or a table of numbers."""

import codecs
import os
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

MOST_FILE_BYTES = 1 << 20
# A spreadsheet's error cell, such as #REF!, starts no comment.
_COMMENT = re.compile(r"(#(?!N/A|(DIV/0|REF|VALUE|NUM|NULL)!|NAME\?)|//|%).*")
_BRACKETED = re.compile(r"\(\s*[\d.]+([eE][-+]?\d+)?\s*\)")
_BETWEEN = re.compile(r"[\s,;\[\]{}()\"]+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


class Numbers(str):
    """Made from an array, a text file's path, or text such as `1 2; 3 4`. `array` holds the values.

    It is that text, with every digit, so configs, vectors and reports keep the numbers and not the path.
    """

    path: str | None = None  # the file that it was read from

    def __new__(cls, given: Any = "") -> "Numbers":
        if isinstance(given, Numbers):
            return given
        path = None
        if not isinstance(given, str | os.PathLike):
            rows = _rows_of_array(given)
        elif os.path.isfile(given):
            path = os.fspath(given)
            rows = _rows_of_text(_read(path).splitlines(), path, "line")
            if not rows:
                raise ValueError(f"{path} holds no numbers.")
        elif all(_NUMBER.fullmatch(word) for word in _words(str(given))):
            rows = _rows_of_text(str(given).split(";"), "the text", "row")
        else:
            raise ValueError(f"there is no file {given}. Give a text file of numbers.")
        if not all(np.isfinite(row).all() for row in rows):
            raise ValueError("every value must be finite.")
        made = super().__new__(cls, "; ".join(" ".join(map(repr, row)) for row in rows))
        made.path = path
        return made

    @cached_property
    def array(self) -> np.ndarray:
        """One-dimensional for a single row or column, and otherwise a table."""
        rows = np.array([row.split() for row in self.split(";")], float)
        values = rows.ravel() if 1 in rows.shape else rows
        values.flags.writeable = False
        return values


def _words(line: str) -> list[str]:
    return [word for word in _BETWEEN.split(line.replace("\u2212", "-")) if word]


def _rows_of_array(given: Any) -> list[list[float]]:
    try:
        values = np.asarray(given)
    except ValueError:
        raise ValueError("its rows differ in length.") from None
    if values.dtype.kind not in "iuf" or values.ndim > 2:
        raise ValueError("it must be a list or a table of real numbers.")
    return np.atleast_2d(values).astype(float).tolist() if values.size else []


def _read(path: str) -> str:
    if os.path.getsize(path) > MOST_FILE_BYTES:
        raise ValueError(f"{path} is larger than {MOST_FILE_BYTES:,} bytes, so it holds no coefficients.")
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}.") from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")


def _rows_of_text(lines: list[str], name: str, unit: str) -> list[list[float]]:
    rows: list[list[float]] = []
    for place, line in enumerate(lines, 1):
        line = _COMMENT.sub("", line)
        words = _words(line)
        for word in words:
            if not _NUMBER.fullmatch(word):
                raise ValueError(
                    f"{unit} {place} of {name} has {word[:20]!r}, which is no number. Start a comment with #."
                )
        if bracketed := _BRACKETED.search(line):
            raise ValueError(
                f"{unit} {place} of {name} has {bracketed[0]}, which may mean a negative. Write a sign."
            )
        is_lone_pair = len(lines) == 1 and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", line)
        has_other_gaps = (
            "." not in line and re.search(r"\d,\d", line) and re.search(r"\d[;\s]+[-+\d]|,0\d", line)
        )
        if is_lone_pair or has_other_gaps:
            raise ValueError(f"{unit} {place} of {name} seems to have decimal commas. Write decimal points.")
        if words and rows and len(words) != len(rows[0]):
            raise ValueError(
                f"{unit} {place} of {name} has {len(words)} numbers, and the first has {len(rows[0])}. "
                f"Give every {unit} the same."
            )
        rows += [list(map(float, words))] if words else []
    return rows
