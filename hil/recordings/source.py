"""What a reader finds in a file, before any input option is applied."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from reference.signals import Signal

LARGEST_VALUE = 1e75  # the power of a squared signal must still be finite


class Warnings(list[str]):
    """Sentences for the user, each given once."""

    def add(self, text: str) -> None:
        if text not in self:
            self.append(text)


class Frames:
    """Stored samples of one or more channels, read in any order."""

    length: int
    channels: int = 1
    is_complex: bool = False
    rails: tuple[float, float] | None = None  # the lowest and highest value that an integer format holds

    def read(self, start: int, stop: int) -> np.ndarray:
        """A C-ordered float64 or complex128 array of shape (stop - start, channels)."""
        raise NotImplementedError


class ArrayFrames(Frames):
    """Frames of an array of shape (length,) or (length, channels)."""

    def __init__(self, array: np.ndarray) -> None:
        self._array = array[:, None] if array.ndim == 1 else array
        self.length, self.channels = self._array.shape
        self.is_complex = np.iscomplexobj(array)

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.array(self._array[start:stop], complex if self.is_complex else float, order="C")


@dataclass(frozen=True)
class Capture:
    """Evenly spaced samples. Every trial has the same length and layout."""

    format: str  # in words, for `info`
    trials: Sequence[Frames]
    rate: float | None = None
    has_trials: bool = False
    channel: str | int | None = None  # what is left of --column for choosing a channel
    details: dict[str, str | float] = field(default_factory=dict)  # more for `info`


@dataclass(frozen=True)
class Log:
    """Readings from a text file, oldest first."""

    values: np.ndarray
    times: np.ndarray | None = None  # strictly increasing, in the file's own unit
    rows: np.ndarray | None = None  # without times: each reading's row, where some rows had none
    details: dict[str, str | float] = field(default_factory=dict)


class LogSignal(Signal):
    """A log's readings, as a tracker sees them."""

    def __init__(self, values: np.ndarray, steps: np.ndarray | None) -> None:
        self._values, self.steps, self.length = values, steps, len(values)

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._values[start:stop].copy()
