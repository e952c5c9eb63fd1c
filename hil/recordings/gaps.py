"""Stretches of a capture that were lost before they were stored."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike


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
