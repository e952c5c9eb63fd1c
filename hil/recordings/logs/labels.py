"""Channels that take turns in a table's rows, each row labelled with its own."""

import re
from dataclasses import dataclass

from hil.recordings.logs import numerals
from hil.recordings.logs.table import MOST_LABELS, Table
from reference.signals import SignalError

EVERY_LABEL = "all"
_CHANNEL_NAME = re.compile(
    r"ch|chan|channel|kanal|sensor|axis|label|source|device|(sensor|channel|device) \w+"
)
CHANNEL_LABEL = re.compile(r"(ch|chan|channel)[ _]?\w\d?:?", re.IGNORECASE)
# Channels change with nearly every row. A status, such as `locked`, stays for a while.
_TURNS_SHARE = 0.4


@dataclass(frozen=True)
class Labels:
    """A column of labels."""

    position: int
    names: tuple[str, ...]  # in the order in which they first come
    are_channels: bool  # beyond reasonable doubt

    def spelled(self, wanted: str) -> str | None:
        return next((name for name in self.names if wanted.casefold() in _spellings(name)), None)


def _spellings(label: str) -> tuple[str, str]:
    return label.casefold(), label.casefold().rstrip(":=")


def label_columns(table: Table) -> list[Labels]:
    """The columns with a few recurring values, the surest channels first."""
    units = {table.unit_column(at) for at in table.numeric}
    found = []
    for at in sorted({*table.texts, *table.numeric} - units):
        cells = [cell for cell in table.cells(at) if not numerals.is_missing(cell)]
        names = tuple(dict.fromkeys(cells))
        if not names or len(names) > min(MOST_LABELS, len(cells) // 2 or 1):
            continue
        is_named = bool(table.named(_CHANNEL_NAME, [at])) or all(map(CHANNEL_LABEL.fullmatch, names))
        if at in table.numeric:
            if len(table.numeric) > 1 and all(map(str.isdecimal, names)):
                found.append(Labels(at, tuple(sorted(names)), is_named and len(names) > 1))
            continue
        turns = sum(earlier != later for earlier, later in zip(cells, cells[1:], strict=False))
        takes_turns = turns >= max(_TURNS_SHARE * len(table.layout.rows), 3)
        first = table.layout.first_row[at : at + 1]
        if first and first[0] in names:  # the surveyed rows may begin in the middle of a round
            names = names[names.index(first[0]) :] + names[: names.index(first[0])]
        elif first and is_named and not numerals.is_missing(first[0]):
            names = (first[0], *names)
        found.append(Labels(at, names, len(names) > 1 and (is_named or takes_turns)))
    return sorted(found, key=lambda labels: (not labels.are_channels, labels.position in table.numeric))


def choose_label(table: Table, wanted: str | None, readings: tuple[int, ...]) -> tuple[int, str] | None:
    """The column and the label of the rows to read, or None for every row."""
    columns = [labels for labels in label_columns(table) if labels.position not in readings]
    if wanted is None:
        for labels in columns:
            _check_unmixed(table, labels)
        return None
    for labels in columns:
        if name := labels.spelled(wanted):
            return labels.position, name
    if wanted == EVERY_LABEL:
        return None
    there_are = f"It has: {', '.join(columns[0].names)}." if columns else "Leave out --label."
    raise SignalError(f"{table.name} has no rows labelled {wanted!r}. {there_are}")


def _check_unmixed(table: Table, labels: Labels) -> None:
    remedy = f"Choose one with --label {labels.names[0]}, or take every row with --label {EVERY_LABEL}."
    if labels.are_channels:
        raise SignalError(
            f"The rows of {table.name} belong to the channels {', '.join(labels.names)}. {remedy}"
        )
    cells, period = table.cells(labels.position), len(labels.names)
    if period > 1 and len(cells) >= 4 * period and cells[period:] == cells[:-period]:
        table.warnings.add(
            f"Column {table.title(labels.position)} of {table.name} goes round {', '.join(labels.names)}, "
            f"as if its rows belonged to several channels. {remedy}"
        )
