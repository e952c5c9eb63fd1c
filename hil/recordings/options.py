"""The input options that every command with a FILE takes."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

from reference.signals import SignalError

MOST_DECIMATION = 100_000
LOWEST_RATE, HIGHEST_RATE = 1e-12, 1e15


@dataclass(frozen=True, kw_only=True)
class InputOptions:
    """How to read a file. Without a known rate, times are in samples and frequencies in cycles a sample."""

    rate: float | None = None  # samples a second; overrides the file's own
    format: str | None = None  # overrides what the file's name and first bytes say
    start: float | None = None  # in the unit of the output's `time`
    stop: float | None = None  # the first time that is left out
    shift: float | None = None  # this frequency is moved to zero
    decimate: int | None = None
    square: bool = False  # turns BPSK into a tone
    conjugate: bool = False  # for receivers that invert Q
    # A log's column, a channel or a variable: a name, or a number from 1. Several are I and Q, or a record's.
    column: str | int | Sequence[str | int] | None = None
    phase: bool = False  # the values are a clock's time error, to be differentiated
    time_column: str | int | None = None  # of a log; "none" counts its rows
    time_unit: str | None = None  # of a log's times, which then become seconds
    label: str | int | None = None  # where a log's channels take turns: the one whose rows are read

    @property
    def columns(self) -> tuple[str | int, ...]:
        if isinstance(self.column, str | int | numbers.Integral):
            return (self.column,)
        return tuple(self.column or ())

    def __post_init__(self) -> None:
        for name in ("rate", "start", "stop", "shift"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Real) and math.isfinite(value)):
                raise SignalError(f"--{name} must be a finite number, not {value!r}.")
        if self.rate is not None and not is_rate(self.rate):
            raise SignalError(
                f"--rate must be from {LOWEST_RATE:g} to {HIGHEST_RATE:g} samples a second, "
                f"not {self.rate:g}."
            )
        if self.decimate is not None and not (
            isinstance(self.decimate, numbers.Integral) and 1 <= self.decimate <= MOST_DECIMATION
        ):
            raise SignalError(
                f"--decimate must be a whole number from 1 to {MOST_DECIMATION}, not {self.decimate!r}."
            )
        if self.start is not None and self.stop is not None and self.stop <= self.start:
            raise SignalError(
                f"The span is empty: --stop {self.stop:.12g} must be later than --start {self.start:.12g}."
            )


def is_rate(value: object) -> bool:
    """Whether `value`, which may come from a file's header, can be a sample rate."""
    if isinstance(value, bool) or not isinstance(value, int | float | numbers.Real):
        return False
    return LOWEST_RATE <= value <= HIGHEST_RATE  # type: ignore[operator]
