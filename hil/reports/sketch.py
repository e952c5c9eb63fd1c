"""Enough of a track to draw it, in memory that does not grow with its length."""

import numpy as np

from reference import Columns, Series

BUCKETS = 3000  # a few for each pixel of a plot's width
_MOST_ELEMENTS = 256  # of an array, down a panel


class Sketch:
    """Each column's least and greatest value in each of `BUCKETS` stretches, so that no alarm is lost.

    A complex column is kept as NAME and NAME.imag, and a column of arrays as its largest magnitudes.
    """

    def __init__(self, length: int, series: Series | None = None) -> None:
        self._length, self.series = length, series
        self.parts: dict[float, Sketch] = {}  # of each series, its valid rows
        self.tone = Sketch(length) if series and series.tone else None  # the rows that have it
        self._low: Columns = {}
        self._high: Columns = {}
        self._pictures: dict[str, tuple[np.ndarray, np.ndarray]] = {}

    def add(self, indices: np.ndarray, rows: Columns) -> None:
        """Take in the `rows` of the samples `indices`, which rise and stay below the length."""
        if not len(indices):
            return
        if self.series and self.series.key in rows:
            self._add_to_series(self.series, indices, rows)
        buckets, starts = np.unique(indices * BUCKETS // self._length, return_index=True)
        for name, values in rows.items():
            if values.ndim > 1:
                magnitudes = np.abs(values).reshape(len(values), -1)
                self._add_picture(name, buckets, np.fmax.reduceat(magnitudes, starts))
                parts = {name: magnitudes.max(axis=1)}
            else:
                parts = {name: values.real} | (
                    {f"{name}.imag": values.imag} if np.iscomplexobj(values) else {}
                )
            for key, part in parts.items():
                for extremes, pick in ((self._low, np.fmin), (self._high, np.fmax)):
                    held = extremes.setdefault(key, np.full(BUCKETS, np.nan))
                    held[buckets] = pick(held[buckets], pick.reduceat(np.asarray(part, float), starts))

    def _add_to_series(self, series: Series, indices: np.ndarray, rows: Columns) -> None:
        def add(sketch: Sketch, kept: np.ndarray, names: tuple[str, ...]) -> None:
            sketch.add(indices[kept], {name: rows[name][kept] for name in ("time", *names)})

        is_valid = rows[series.valid] != 0
        for key in np.unique(rows[series.key][is_valid]):
            part = self.parts.setdefault(float(key), Sketch(self._length))
            add(part, is_valid & (rows[series.key] == key), series.plotted)
        if self.tone and series.tone:
            add(self.tone, rows[series.tone[1]] != 0, series.tone[:1])

    def _add_picture(self, name: str, buckets: np.ndarray, magnitudes: np.ndarray) -> None:
        elements = np.arange(0, magnitudes.shape[1], -(-magnitudes.shape[1] // _MOST_ELEMENTS))
        if name not in self._pictures:
            self._pictures[name] = elements, np.full((BUCKETS, len(elements)), np.nan)
        held = self._pictures[name][1]
        held[buckets] = np.fmax(held[buckets], np.fmax.reduceat(magnitudes, elements, axis=1))

    def holds_arrays(self, name: str) -> bool:
        return name in self._pictures

    def picture(self, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of a column of arrays: times, elements, and the magnitudes, with a row for each element."""
        elements, magnitudes = self._pictures[name]
        return self.points(name)[0][::2], elements, magnitudes[~np.isnan(self._low["time"])].T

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
