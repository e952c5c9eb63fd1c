"""Stretches of a capture that were lost before they were stored."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from hil.recordings.source import Warnings

_FRACTION = re.compile(r"(?<=\d)[.,](\d{1,18})\d*")
_MOST_DRIFT = 1e-4  # between the converter's crystal and the clock that dates the captures


class Gaps:
    """Turns positions among the stored samples into moments, which count the lost samples too."""

    def __init__(self, gaps: Sequence[tuple[int, int]] = ()) -> None:
        self._resumed = np.array([position for position, _ in gaps], float)
        self._lost = np.cumsum([0.0, *(count for _, count in gaps)])

    def moment(self, position: ArrayLike) -> np.ndarray:
        at = np.asarray(position, float)
        return at + self._lost[np.searchsorted(self._resumed, at, side="right")]

    def position(self, moment: float) -> float:
        """A moment within a gap gives the first sample after it."""
        passed = int(np.searchsorted(self._resumed + self._lost[1:], moment, side="right"))
        return float(min([moment - self._lost[passed], *self._resumed[passed : passed + 1]]))


class CaptureClock:
    """Tells from the ISO 8601 dates of a recording's captures how many samples were lost between them."""

    def __init__(self, dates: Sequence[object], rate: float | None, name: str, warnings: Warnings) -> None:
        self._dates, self._rate, self._name, self._warnings = dates, rate, name, warnings
        fractions = (_FRACTION.search(str(date)) for date in dates)
        self._step = 10.0 ** -max((len(found[1]) for found in fractions if found), default=0)  # in seconds
        self._known: tuple[Fraction, int] | None = None  # the latest date, and its sample's number

    def set(self, capture: int, sample: int) -> None:
        """Note that this capture began with this sample, counting the lost ones too."""
        seconds = _seconds(self._dates[capture])
        if seconds is not None and (self._known is None or seconds != self._known[0]):
            self._known = seconds, sample

    def lost_before(self, capture: int, sample: int) -> int:
        """0 where rounded dates or a drifting clock explain the difference from `sample`."""
        date = self._dates[capture]
        seconds = _seconds(date)
        # Some writers repeat the first date in every capture.
        if date is None or date == self._dates[0] or (self._known and seconds == self._known[0]):
            return 0
        if seconds is None or self._rate is None:
            lacking = "no core:sample_rate" if seconds else f"a core:datetime, {date!r:.40}, that is no date"
            self._warnings.add(f"{self._name} has {lacking}, so its captures are taken to have no gaps.")
            return 0
        if self._known is None:
            return 0
        stored = sample - self._known[1]
        lost = (seconds - self._known[0]) * Fraction(self._rate) - stored
        return round(lost) if abs(lost) > self._step * self._rate + _MOST_DRIFT * abs(stored) else 0


def _seconds(date: object) -> Fraction | None:
    """Since 1970, with every digit: `datetime` keeps only microseconds."""
    try:
        whole = datetime.fromisoformat(_FRACTION.sub("", str(date).strip().upper()))
    except ValueError:
        return None
    fraction = _FRACTION.search(str(date))
    seconds = round(whole.replace(tzinfo=whole.tzinfo or UTC).timestamp())
    return seconds + Fraction(f"0.{fraction[1] if fraction else 0}")
