"""Keeps a board's outputs on disk, so that they can be read again without holding a long run in memory."""

from __future__ import annotations

import bisect
import os
from typing import BinaryIO

import numpy as np

from hil.jobs.trial import Trial
from hil.verification.accuracy import BoardRun
from reference import Columns


class Spool:
    """Packed outputs, one trial after another, in a scratch file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def begin(self, trial: Trial) -> BoardRun:
        """The run whose outputs are appended from now on."""
        origin, design = self._file.seek(0, os.SEEK_END), trial.design

        def rows(first: int, count: int) -> Columns:
            self._file.seek(origin + first * design.output.size)
            return design.decode(design.output.unpack(self._file.read(count * design.output.size)))

        return BoardRun(trial, rows)

    def append(self, outputs: bytes) -> None:
        self._file.write(outputs)


class ReadySpool:
    """One trial's ready rows, each after the index of its sample, at the end of a scratch file."""

    def __init__(self, file: BinaryIO, trial: Trial) -> None:
        self._file, self._design = file, trial.design
        self._origin, self._count = file.seek(0, os.SEEK_END), 0
        self._record = np.dtype([("index", "<i8"), ("row", f"V{trial.design.output.size}")])
        self.run = BoardRun(trial, self._rows)

    def append(self, indices: np.ndarray, outputs: bytes) -> None:
        records = np.empty(len(indices), self._record)
        records["index"], records["row"] = indices, np.frombuffer(outputs, self._record["row"])
        self._file.write(records.tobytes())
        self._count += len(records)

    def _read(self, start: int, stop: int) -> np.ndarray:
        self._file.seek(self._origin + start * self._record.itemsize)
        return np.frombuffer(self._file.read((stop - start) * self._record.itemsize), self._record)

    def _rows_before(self, sample: int) -> int:
        return bisect.bisect_left(
            range(self._count), sample, key=lambda at: self._read(at, at + 1)["index"][0]
        )

    def _rows(self, first: int, count: int) -> Columns:
        records = self._read(self._rows_before(first), self._rows_before(first + count))
        raw = self._design.output.unpack(records["row"].tobytes())
        return self._design.decode_ready(count, records["index"] - first, raw)
