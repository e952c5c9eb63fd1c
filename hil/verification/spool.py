"""Keeps a board's outputs on disk, so that they can be read again without holding a long run in memory."""

from __future__ import annotations

import os
from typing import BinaryIO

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
