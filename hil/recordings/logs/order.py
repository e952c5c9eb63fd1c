"""Puts a log's rows in order of time."""

import numpy as np

from hil.recordings.source import Warnings
from reference.signals import SignalError

_MOST_MISPLACED_SHARE = 0.02


def in_order(
    times: np.ndarray, values: np.ndarray, lines: np.ndarray, name: str, warnings: Warnings
) -> tuple[np.ndarray, np.ndarray]:
    """Strictly rising times with their rows of values. `lines` holds each row's line number."""
    steps = np.diff(times)
    if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0):
        times, values, lines, steps = times[::-1], values[::-1], lines[::-1], -steps[::-1]
    if (steps < 0).any():
        line = lines[np.argmax(steps < 0) + 1]
        early = np.count_nonzero(times < np.maximum.accumulate(times))
        late = np.count_nonzero(times > np.minimum.accumulate(times[::-1])[::-1])
        # Sorting would shuffle two runs into each other, as after a counter's restart.
        if min(early, late) > max(1, _MOST_MISPLACED_SHARE * len(times)):
            raise SignalError(
                f"Time goes backwards at line {line} of {name}. Split the file there, or give --rate to take "
                "its rows as evenly spaced."
            )
        warnings.add(f"Time goes backwards at line {line} of {name}, so its rows were sorted.")
        order = np.argsort(times, kind="stable")
        times, values, lines = times[order], values[order], lines[order]
    is_repeat = np.diff(times) == 0
    if not is_repeat.any():
        return times, values
    line, repeats = lines[np.argmax(is_repeat) + 1], np.count_nonzero(is_repeat)
    if repeats > max(1, len(times) / 3):
        raise SignalError(
            f"{repeats} rows of {name} repeat the time before them, first at line {line}: the times are too "
            "coarse. Give --rate to take the rows as evenly spaced."
        )
    warnings.add(f"Rows of {name} that share a time were averaged ({repeats}, first at line {line}).")
    firsts = np.flatnonzero(np.concatenate([[True], ~is_repeat]))
    return times[firsts], np.add.reduceat(values, firsts) / np.diff(firsts, append=len(times))[:, np.newaxis]
