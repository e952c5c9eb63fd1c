"""Decides which columns of a table hold the time and the readings, and how they write numbers."""

import re
from dataclasses import dataclass

import numpy as np

from hil.recordings.logs import numerals
from hil.recordings.logs.layout import Layout
from hil.recordings.logs.numerals import Style
from hil.recordings.options import InputOptions
from hil.recordings.source import Warnings
from reference.signals import SignalError

_TIME = re.compile(r"t|x|s|secs?|seconds?|m?jd|days?|epoch|utc|unix.*|elapsed.*|date.*|time.*|.* time|zeit.*")
_NOT_TIME = re.compile(r".*(error|offset|interval|diff|dev|gate|delay).*")
_COUNT = re.compile(r"n|no|nr|index|idx|sample|row|id|unnamed.*")
_FREQUENCY = re.compile(r"f|y|.*freq.*|hz")
_PHASE = re.compile(r"x|tie|.*(phase|offset|error|interval|diff).*")
_VALUE = re.compile(r"value|reading|measurement|data")
_PAIRS = (("i", "q"), ("re", "im"), ("real", "imag"))


@dataclass(frozen=True)
class Choice:
    """Positions in a row, from 0."""

    values: tuple[int, ...]  # one, or I and Q
    time: tuple[int, ...]  # none, one, or a date and a time of day
    styles: dict[int, Style]  # of the columns of numbers


def _plain(name: str) -> str:
    """A column's name without its unit, case and punctuation."""
    bare = re.sub(r"[(\[].*|/.*|_(s|ms|hz|days?)$", "", name.casefold())
    return " ".join(re.findall(r"[^\W_]+", bare))


class _Table:
    def __init__(self, layout: Layout, name: str, mark: str | None, warnings: Warnings) -> None:
        self.layout, self.name, self.warnings = layout, name, warnings
        self.numeric = [position for position, kind in layout.kinds.items() if kind == "number"]
        self._mark = mark

    def cells(self, position: int) -> list[str]:
        return [row[position] for row in self.layout.rows]

    def names(self, position: int) -> list[str]:
        return [row[position] for row in self.layout.headers if position < len(row) and row[position]]

    def named(self, pattern: re.Pattern[str], among: list[int]) -> list[int]:
        return [at for at in among if any(pattern.fullmatch(_plain(name)) for name in self.names(at))]

    def listing(self) -> str:
        shown = [
            " ".join([str(at + 1), *(f"({name})" for name in self.names(at)[:1])]) for at in self.numeric
        ]
        return ", ".join(shown[:12]) + (", ..." if len(shown) > 12 else "")

    def runs_one_way(self, position: int) -> bool:
        """Whether a column could be a time. A few rows may be out of place."""
        cells = self.cells(position)
        style = Style(self._mark or max(numerals.marks_shown(cells), default="."))
        steps = np.diff([number for cell in cells if (number := style.parse(cell)) is not None])
        rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
        return len(steps) == 0 or (max(rises, falls) > 0 and 4 * min(rises, falls) <= max(rises, falls))

    def style(self, position: int) -> Style:
        cells = self.cells(position)
        unit = numerals.split_unit(cells[0])[1]
        shown = {self._mark} if self._mark else numerals.marks_shown(cells)
        marked = next((cell for cell in cells if "," in cell or "." in cell), None)
        if not shown and marked:
            shown = numerals.marks_shown(cell for at in self.numeric for cell in self.cells(at))
        if len(shown) == 1 or marked is None:
            return Style(max(shown, default=None), unit)
        if any("," in cell for cell in cells) and (shown or self.layout.separator != ";"):
            raise SignalError(
                f"In {marked!r} in column {position + 1} of {self.name}, it is not clear which mark is the "
                "decimal one. Give --format log:decimal-point or --format log:decimal-comma."
            )
        mark = "," if "," in marked else "."
        if self.layout.separator == ";" and not shown:
            other = "point" if mark == "," else "comma"
            self.warnings.add(
                f"The {mark!r} in {marked!r} in {self.name} is read as a decimal mark. "
                f"If it marks thousands, give --format log:decimal-{other}."
            )
        return Style(mark, unit)


def choose_columns(
    layout: Layout, name: str, options: InputOptions, mark: str | None, warnings: Warnings
) -> Choice:
    """The columns to read. With --rate the rows are taken as evenly spaced, and no time is read."""
    table = _Table(layout, name, mark, warnings)
    wanted = None if options.column is None else _wanted(table, str(options.column).strip())
    time = _time(table, wanted)
    values = (wanted,) if wanted is not None else _values(table, time, options.phase)
    if time and options.rate is not None:
        warnings.add(f"--rate takes the place of the times in column {time[0] + 1} of {name}.")
        time = ()
    return Choice(values, time, {at: table.style(at) for at in (*time, *values) if at in table.numeric})


def _wanted(table: _Table, column: str) -> int:
    if column.isdecimal():
        found = [at for at in table.numeric if at + 1 == int(column)]
    else:
        found = [at for at in table.numeric if column.casefold() in map(str.casefold, table.names(at))]
        found = found or [at for at in table.numeric if _plain(column) in map(_plain, table.names(at))]
    if len(found) != 1:
        raise SignalError(
            f"{table.name} has {'several columns' if found else 'no column'} {column!r} of numbers. "
            f"Give --column one of: {table.listing()}."
        )
    return found[0]


def _time(table: _Table, wanted: int | None) -> tuple[int, ...]:
    first_of = {kind: at for at, kind in reversed(table.layout.kinds.items())}
    if "stamp" in first_of:
        return (first_of["stamp"],)
    if stamped := tuple(first_of[kind] for kind in ("date", "clock") if kind in first_of):
        return stamped
    others = [at for at in table.numeric if at != wanted]
    if len(table.numeric) == 1:
        if (
            table.named(_TIME, others)
            and not table.named(_NOT_TIME, others)
            and table.runs_one_way(others[0])
        ):
            table.warnings.add(
                f"The only numbers in {table.name} look like times, and are taken as readings."
            )
        return ()
    named = [at for at in table.named(_TIME, others) if at not in table.named(_NOT_TIME, others)]
    for at in named + table.named(_COUNT, others):
        if table.runs_one_way(at):
            return (at,)
    if named and _plain(table.names(named[0])[0]) != "x":
        return (named[0],)  # its disorder is reported with a line number once it is read
    readings = table.named(_FREQUENCY, others) + table.named(_PHASE, others)
    unnamed = [at for at in others if at not in readings]
    if table.numeric[0] in unnamed and table.runs_one_way(table.numeric[0]):
        return (table.numeric[0],)
    if len(table.numeric) == 2 and table.numeric[1] in unnamed and table.runs_one_way(table.numeric[1]):
        if wanted is None and len(table.layout.rows) > 4:
            table.warnings.add(f"Column {table.numeric[1] + 1} of {table.name} is taken as the time.")
            return (table.numeric[1],)
    elif wanted is not None and wanted != table.numeric[0]:
        table.warnings.add(f"No column of {table.name} rises like a time, so time counts its rows.")
    return ()


def _values(table: _Table, time: tuple[int, ...], is_phase: bool) -> tuple[int, ...]:
    others = [at for at in table.numeric if at not in time]
    if len(others) == 1:
        return (others[0],)
    for pair in _PAIRS:
        found = [table.named(re.compile(part), others) for part in pair]
        if all(found):
            return found[0][0], found[1][0]
    clocks = table.named(_TIME, others) + table.named(_COUNT, others)
    readings = [at for at in others if not (at in clocks and table.runs_one_way(at))]
    for found_one in (
        readings,
        *(table.named(each, readings) for each in (_PHASE if is_phase else _FREQUENCY, _VALUE)),
    ):
        if len(found_one) == 1:
            return (found_one[0],)
    raise SignalError(
        f"{table.name} has several columns that could hold the readings: {table.listing()}. "
        "Choose one with --column, or name two of them I and Q."
    )
