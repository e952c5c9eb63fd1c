"""Logs of readings in text files, as people save them."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hil.recordings.logs import stamps
from hil.recordings.logs.columns import Choice, choose_columns
from hil.recordings.logs.layout import find_layout, split
from hil.recordings.logs.order import in_order
from hil.recordings.logs.rows import Rows
from hil.recordings.logs.text import Block, blocks, is_text
from hil.recordings.options import InputOptions
from hil.recordings.source import LARGEST_VALUE, Log, Warnings
from reference.signals import SignalError

__all__ = ["is_text", "read_log"]

_MARKS = {"decimal-point": ".", "decimal-comma": ","}
_DATE_ORDERS = ("day-first", "month-first")
_FEWEST_IN_A_ROW = 8


def read_log(path: Path, options: InputOptions, hints: str, warnings: Warnings) -> Log:
    """The readings in a text file. `hints` is what follows `log:` in --format."""
    name, (mark, date_order) = path.name, _parse_hints(hints)
    rest = _without_cut_line(blocks(path), name, warnings)
    lines = _as_column(next(rest).lines)
    layout = find_layout(lines, name, mark, warnings)
    choice = choose_columns(layout, name, options, mark, warnings)
    rows = Rows(layout, choice, name)
    rows.add(layout.start + 1, lines[layout.start :])
    for block in rest:
        rows.add(block.first_line, block.lines)
    return _assemble(rows, choice, date_order, name, warnings)


def _parse_hints(hints: str) -> tuple[str | None, str | None]:
    words = [word.strip() for word in hints.replace(":", ",").split(",") if word.strip()]
    for word in words:
        if word not in (*_MARKS, *_DATE_ORDERS):
            raise SignalError(f"--format log: takes {', '.join((*_MARKS, *_DATE_ORDERS))}, not {word!r}.")
    mark = next((_MARKS[word] for word in words if word in _MARKS), None)
    return mark, next((word for word in words if word in _DATE_ORDERS), None)


def _without_cut_line(source: Iterator[Block], name: str, warnings: Warnings) -> Iterator[Block]:
    """A last line with no end that is shorter than a run of equally long ones has lost digits."""
    for block in source:
        lengths = {len(line.lstrip(" +-")) for line in block.lines[-11:-1]}
        last = block.lines[-1]
        is_short = len(block.lines) > 10 and len(lengths) == 1 and len(last.lstrip(" +-")) < min(lengths)
        if block.is_cut and is_short and any(map(str.isdigit, last)):
            warnings.add(f"{name} is truncated: its last line, {last[:60]!r}, is cut short and is left out.")
            block.lines.pop()
        yield block


def _as_column(lines: list[str]) -> list[str]:
    """A record that was saved as one long row, turned to a reading a line."""
    filled = list(itertools.islice((line for line in lines if split(line[:1000], ";")), 2))
    if len(filled) == 1:
        for separator in ";\t, ":
            if len(cells := split(filled[0], separator)) >= _FEWEST_IN_A_ROW:
                return cells
    return lines


def _assemble(rows: Rows, choice: Choice, date_order: str | None, name: str, warnings: Warnings) -> Log:
    columns, lines = rows.finish(warnings)
    is_whole = ~np.any([np.isnan(column) for column in columns.values()], axis=0)
    if not is_whole.any():
        raise SignalError(f"{name} has no readings that can be read. Check --column and --format.")
    kept = np.flatnonzero(is_whole)
    if len(kept) < len(lines):
        warnings.add(
            f"Rows of {name} with no number (NaN, empty or text) are left out: {len(lines) - len(kept)} of "
            f"{len(lines)}, first at line {lines[np.argmin(is_whole)]}."
        )
        columns, lines = {at: column[kept] for at, column in columns.items()}, lines[kept]
    for column in columns.values():
        if abs(column[largest := np.argmax(np.abs(column))]) >= LARGEST_VALUE:
            raise SignalError(
                f"Line {lines[largest]} of {name} has {column[largest]:g}, which is too large. Mend it."
            )
    values = np.ascontiguousarray(columns[choice.values[0]])
    if len(choice.values) == 2:
        values = values + 1j * columns[choice.values[1]]
    details: dict[str, str | float] = {"column": " and ".join(str(at + 1) for at in choice.values)}
    if not choice.time:
        return Log(values, rows=kept if kept[-1] >= len(kept) else None, details=details)
    details["time_column"] = " and ".join(str(at + 1) for at in choice.time)
    if rows.stamps is not None:
        times, details["time_zero"] = rows.stamps.times(date_order, name), rows.stamps.first
    elif dated := stamps.from_digits(times := np.ascontiguousarray(columns[choice.time[0]])):
        times, details["time_zero"] = dated
    times, values = in_order(times, values, lines, name, warnings)
    if "time_zero" in details and times[0] < 0:
        times, details["time_zero"] = times - times[0], f"{-times[0]:.12g} s before {details['time_zero']}"
    return Log(values, times, details=details)
