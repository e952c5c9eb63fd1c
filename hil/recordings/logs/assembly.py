"""Makes a log of the rows that were read: whole ones, in order of time, with no digit lost."""

from dataclasses import replace

import numpy as np

from hil.recordings.logs import stamps, units
from hil.recordings.logs.columns import Choice
from hil.recordings.logs.order import in_order
from hil.recordings.logs.rows import Rows
from hil.recordings.logs.table import Table
from hil.recordings.options import InputOptions
from hil.recordings.source import LARGEST_VALUE, Intake, Log
from reference.signals import SignalError

_DAY = 86_400
_FEWEST_TO_TELL = 16  # readings, whether they are signed
# An offset is taken off where float64 would show the usual change between readings in fewer steps than this.
_FEWEST_STEPS = 1e4


def assemble(rows: Rows, choice: Choice, table: Table, options: InputOptions, intake: Intake) -> Log:
    name, warnings = table.name, table.warnings
    columns, lines, kept = _whole_rows(rows, table)
    for at in choice.values:
        _check_sign(columns[at].real, choice, at, table)
    details: dict[str, str | float] = {"column": ", ".join(map(table.title, choice.values))}
    if choice.label:
        details["label"] = choice.label[1]
    if unit := choice.styles[choice.values[0]].unit:
        details["unit"] = unit
    first = choice.styles[choice.values[0]]
    is_long = first.is_long and len(choice.values) == 1
    values = np.column_stack(
        [
            columns[at].real if choice.styles[at].is_long and not is_long else columns[at]
            for at in choice.values
        ]
    )
    if len(choice.values) > 1 and np.iscomplexobj(values):
        raise SignalError(f"A column of {name} holds both I and Q, so it is read alone. Give --column once.")

    times, steps = _times(rows, choice, columns, kept, table, details), None
    if times is not None:
        fine = times.imag[:, np.newaxis] if np.iscomplexobj(times) else np.zeros((len(times), 0))
        times, both = in_order(times.real, np.hstack([values, fine]), lines, name, warnings)
        values = both[:, : len(choice.values)]
        steps = np.diff(times) + np.diff(both[:, -1].real) if fine.size else None
        if "time_zero" in details and times[0] < 0:
            times, details["time_zero"] = (
                times - times[0],
                f"{-times[0]:.12g} s before {details['time_zero']}",
            )
    if len(choice.values) == 2 and not intake.fields:
        values = values[:, :1] + 1j * values[:, 1:]
    log = Log(
        np.ascontiguousarray(values if intake.fields else values[:, 0]),
        times,
        rows=kept if times is None and kept[-1] >= len(kept) else None,
        steps=steps,
        time_unit=units.seconds_in(choice.time_unit or ""),
        times_are_stated=not choice.is_count or bool(options.time_unit or options.time_column),
        details=details | ({"time_unit": choice.time_unit} if choice.time_unit else {}),
    )
    if is_long:
        log = _with_every_digit(log)
    return log if options.time_unit is None else _in_seconds(log, options.time_unit, name)


def _whole_rows(rows: Rows, table: Table) -> tuple[dict[int, np.ndarray], np.ndarray, np.ndarray]:
    """The columns, the line numbers and the row numbers of the rows that have every number."""
    name, (columns, lines) = table.name, rows.finish(table.warnings)
    is_whole = ~np.any([np.isnan(column) for column in columns.values()], axis=0)
    if not is_whole.any():
        raise SignalError(f"{name} has no readings that can be read. Check --column and --format.")
    kept = np.flatnonzero(is_whole)
    if len(kept) < len(lines):
        table.warnings.add(
            f"Rows of {name} with no number (NaN, empty or text) are left out: {len(lines) - len(kept)} of "
            f"{len(lines)}, first at line {lines[np.argmin(is_whole)]}."
        )
        columns, lines = {at: column[kept] for at, column in columns.items()}, lines[kept]
    for column in columns.values():
        if abs(column[largest := np.argmax(np.abs(column))]) >= LARGEST_VALUE:
            raise SignalError(
                f"Line {lines[largest]} of {name} has {column[largest]:g}, which is too large. Mend it."
            )
    return columns, lines, kept


def _check_sign(values: np.ndarray, choice: Choice, position: int, table: Table) -> None:
    """Read as unsigned, a two's complement signal leaps between the ends of its range at each zero."""
    if choice.styles[position].radix == 10 or table.hints.signed_bits is not None or values.min() < 0:
        return
    bits = int(values.max()).bit_length()
    half = 2.0 ** (bits - 1)
    as_signed = np.where(values >= half, values - 2 * half, values)
    if (
        len(values) >= _FEWEST_TO_TELL
        and bits >= 8
        and bits % 2 == 0
        and np.sum(np.diff(as_signed) ** 2) < np.sum(np.diff(values) ** 2) / 2
    ):
        raise SignalError(
            f"Column {table.title(position)} of {table.name} looks like two's complement, and does not say "
            f"so. Give --format log:signed{bits}, or log:unsigned. Put `hex,` after `log:` if you gave it."
        )


def _times(
    rows: Rows,
    choice: Choice,
    columns: dict[int, np.ndarray],
    kept: np.ndarray,
    table: Table,
    details: dict[str, str | float],
) -> np.ndarray | None:
    """Each row's time. What rounding took from a long one is its imaginary part."""
    if choice.time_base is not None:
        counts = columns[choice.time[0]].real if choice.time else kept
        return choice.time_base.origin + counts * choice.time_base.step
    if not choice.time:
        return None
    details["time_column"] = " and ".join(str(at + 1) for at in choice.time)
    if rows.stamps is not None:
        details["time_zero"] = rows.stamps.first
        return rows.stamps.times(table.hints.date_order, table.name)
    times = np.ascontiguousarray(columns[choice.time[-1]])
    if len(choice.time) == 2:
        days = columns[choice.time[0]].real
        details["time_zero"] = f"MJD {days.min():.0f}"
        return (days - days.min()) * _DAY + times
    if dated := stamps.from_digits(times.real):
        times, details["time_zero"] = dated
    return times


def _with_every_digit(log: Log) -> Log:
    """`log`, whose values hold what rounding took from them as their imaginary parts."""
    coarse, fine = np.ascontiguousarray(log.values.real), np.ascontiguousarray(log.values.imag)
    changes = np.abs(np.diff(coarse) + np.diff(fine))
    origin = 0.0
    if changes.any() and np.median(changes[changes > 0]) < _FEWEST_STEPS * np.spacing(abs(coarse[0])):
        origin = float(np.round(coarse[0]) if abs(coarse[0]) >= 1e3 else coarse[0])
    return replace(log, values=coarse - origin, fine=fine, origin=origin)


def _in_seconds(log: Log, unit: str, name: str) -> Log:
    size = units.seconds_in(unit)
    if size is None:
        raise SignalError(f"--time-unit takes {units.TIME_UNITS}, not {unit!r}.")
    if log.times is None or "time_zero" in log.details:
        raise SignalError(f"No column of plain times is read from {name}. Leave out --time-unit.")
    return replace(
        log,
        times=log.times * size,
        steps=None if log.steps is None else log.steps * size,
        time_unit=None,
        details=log.details | {"time_unit": "s"},
    )
