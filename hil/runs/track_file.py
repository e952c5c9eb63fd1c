"""The output CSV: numeric, with a header, `time` first."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np

from hil.jobs.job import Job
from hil.outputs import PathName, replacing
from reference import Columns

# A time or a level may be a small change on a large offset, so it keeps every digit that a float holds.
_FULL, _USUAL = "%.15g", "%.12g"


def column_names(job: Job) -> list[str]:
    """The columns of a job's output, in order."""
    return ["time", *(["trial"] if job.has_trials else []), *(column.name for column in job.twin.columns)]


class TrackFile:
    """Takes rows as they come."""

    def __init__(self, file: BinaryIO, job: Job) -> None:
        self._file, self._names = file, column_names(job)
        full = {"time", *(column.name for column in job.twin.columns if column.kind == "level")}
        self._line = ",".join(_FULL if name in full else _USUAL for name in self._names) + "\n"
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(self._names)
        file.write(header.getvalue().encode())

    def write(self, rows: Columns) -> None:
        table = np.column_stack([rows[name] for name in self._names]) + 0.0  # turns -0 into 0
        self._file.write((self._line * len(table) % tuple(table.ravel().tolist())).encode())


@contextmanager
def writing_track(path: PathName, job: Job) -> Iterator[TrackFile]:
    """A CSV that takes the place of `path` when the block ends well."""
    with replacing(path) as file:
        yield TrackFile(file, job)
