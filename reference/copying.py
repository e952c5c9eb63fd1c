"""Array assignment for the twins' compiled loops."""

import numpy as np
from numba import njit


@njit(cache=True)
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """`target[...] = source` for equal shapes. numba takes seconds to compile that form's error message."""
    for position, value in np.ndenumerate(source):
        target[position] = value
