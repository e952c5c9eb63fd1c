"""Logs of readings in text files."""

from pathlib import Path

import numpy as np

from hil.recordings.options import InputOptions
from hil.recordings.packing import open_unpacked
from hil.recordings.source import Log, Warnings
from reference.signals import SignalError


def is_text(head: bytes) -> bool:
    return b"\0" not in head


def read_log(path: Path, options: InputOptions, hints: str, warnings: Warnings) -> Log:
    with open_unpacked(path) as file:
        try:
            table = np.loadtxt((line.replace(b",", b" ") for line in file), ndmin=2)
        except ValueError as error:
            raise SignalError(f"{path.name} is no table of numbers: {error}") from error
    return Log(table[:, -1], table[:, 0] if table.shape[1] > 1 else None)
