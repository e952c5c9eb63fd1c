"""Enough of a track to draw it, in memory that does not grow with its length."""

import numpy as np

from reference import Columns

BUCKETS = 3000  # a few for each pixel of a plot's width


class Sketch:
    """Each column's least and greatest value in each of `BUCKETS` stretches, so that no alarm is lost."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._low: Columns = {}
        self._high: Columns = {}

    def add(self, indices: np.ndarray, rows: Columns) -> None:
        """Take in the `rows` of the samples `indices`, which rise and stay below the length."""
        if not len(indices):
            return
        buckets, starts = np.unique(indices * BUCKETS // self._length, return_index=True)
        for name, values in rows.items():
            for extremes, pick in ((self._low, np.fmin), (self._high, np.fmax)):
                held = extremes.setdefault(name, np.full(BUCKETS, np.nan))
                held[buckets] = pick(held[buckets], pick.reduceat(np.asarray(values, float), starts))

    @property
    def is_sparse(self) -> bool:
        """Whether there are few enough points to draw each as a dot of its own."""
        return "time" in self and int(np.isfinite(self._low["time"]).sum()) <= BUCKETS // 10

    def __contains__(self, name: str) -> bool:
        return name in self._low

    def points(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Times and values: each stretch's least, then its greatest."""
        if name not in self:
            return np.empty(0), np.empty(0)
        filled = ~np.isnan(self._low["time"])
        times = (self._low["time"][filled] + self._high["time"][filled]) / 2
        return np.repeat(times, 2), np.column_stack([self._low[name], self._high[name]])[filled].ravel()
