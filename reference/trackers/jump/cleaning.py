"""Makes a real log look like the model's: one noise level, and no spikes."""

import numpy as np

from reference.estimation import running_median
from reference.signals import ArraySignal, Signal

_MEDIAN_OF_ABSOLUTE_NORMAL = 0.6745
_REACH = 2  # a median over this many samples on each side removes a pair of bad ones, and keeps a step
_FEWEST_ROWS = 8  # that a noise level can be told from


def robust_rms(values: np.ndarray, least: float = 0.0) -> float:
    """The rms of `values` without their outliers, unless nothing else differs from zero.

    `least` is a known part of the noise, which keeps values of its size from counting as outliers.
    """
    sizes = np.abs(values)
    if not np.any(sizes):
        return 0.0
    typical = max(np.median(sizes) / _MEDIAN_OF_ABSOLUTE_NORMAL, least)
    # The median alone would be coarse on a counter's log, whose readings differ by few counts.
    kept = sizes[sizes <= 4 * typical] if typical > 0 else sizes
    largest = kept.max() or 1.0
    return float(largest * np.sqrt(np.mean((kept / largest) ** 2)))


def merge_hurried_rows(log: Signal) -> tuple[Signal, np.ndarray | None]:
    """Average rows that come much faster than usual, and are noisier for it, over the usual step.

    Returns the new log and the last original row of each of its rows, or `log` and None.
    """
    steps = log.steps
    if steps is None or log.length < 2 * _FEWEST_ROWS:
        return log, None
    usual = _usual_step(steps)
    hurried = steps < usual / 3
    if min(hurried[1:].sum(), (~hurried[1:]).sum()) < _FEWEST_ROWS:
        return log, None
    values = log.read(0, log.length)
    changes = np.diff(values)
    if robust_rms(changes[hurried[1:]]) < 1.5 * robust_rms(changes[~hurried[1:]]):
        return log, None
    ends = _group_ends(steps, usual)
    starts = np.concatenate([[0], ends[:-1] + 1])
    spans = np.add.reduceat(steps, starts)
    merged = ArraySignal(values[0] + np.add.reduceat((values - values[0]) * steps, starts) / spans)
    merged.steps = spans
    return merged, ends


def _usual_step(steps: np.ndarray) -> float:
    """The step at which most of the time was logged. A gap counts for no more than a long step."""
    ordered = np.sort(np.minimum(steps, np.quantile(steps, 0.95)))
    elapsed = np.cumsum(ordered)
    return float(ordered[np.searchsorted(elapsed, elapsed[-1] / 2)])


def _group_ends(steps: np.ndarray, usual: float) -> np.ndarray:
    """Last rows of consecutive groups that each span about `usual`, or are one row of ordinary length."""
    ends, span = [], 0.0
    for row, step in enumerate(steps.tolist()):
        span += step
        if span + step / 2 >= usual or step >= usual / 3:
            ends.append(row)
            span = 0.0
    # Rows left over at the end are too few to stand alone, so they join the last group.
    ends[-1] = len(steps) - 1
    return np.array(ends)


class Despiked(Signal):
    """`source`, with the local median in place of each sample that lies further than `limit` from it."""

    def __init__(self, source: Signal, limit: float) -> None:
        self._source, self._limit = source, limit
        self.length, self.rate, self.steps = source.length, source.rate, source.steps

    def read(self, start: int, stop: int) -> np.ndarray:
        first, last = max(start - _REACH, 0), min(stop + _REACH, self.length)
        samples = self._source.read(first, last)
        median = running_median(samples, 2 * _REACH + 1, "reflect")
        spike = np.abs(samples - median) > self._limit
        # At the very end a spike cannot be told from a jump, and a jump must not be hidden.
        spike[max(self.length - _REACH - first, 0) :] = False
        return np.where(spike, median, samples)[start - first : stop - first]
