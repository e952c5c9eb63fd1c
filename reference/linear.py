"""The float twin of any linear filter, by scipy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reference.twin import OUTPUT, READY, Columns, Filter


def linear(
    b: ArrayLike = (1,), a: ArrayLike = (1,), *, sos: ArrayLike | None = None, decimate: int = 1
) -> Callable[[Any, int], Filter]:
    """A twin's `start` for `lfilter(b, a)` or `sosfilt(sos)`, keeping the last of each `decimate` outputs."""

    def start(parameters: Any, seed: int) -> Filter:
        from scipy import signal

        sections = None if sos is None else np.array(sos, float, ndmin=2)
        # A further zero gives a plain gain some memory, without which lfilter refuses a state.
        numerator = np.append(np.asarray(b), 0.0)
        order = max(len(numerator), np.size(a)) - 1
        memory, seen = np.zeros(order if sections is None else (len(sections), 2)), 0

        def run(samples: np.ndarray) -> Columns:
            nonlocal memory, seen
            output = samples
            if len(samples) and sections is None:
                output, memory = signal.lfilter(numerator, a, samples, zi=memory)
            elif len(samples):
                output, memory = signal.sosfilt(sections, samples, zi=memory)
            if decimate == 1:
                return {OUTPUT: output}
            ready = frame_ends(seen, len(samples), decimate)
            seen += len(samples)
            return {OUTPUT: output * ready, READY: ready}

        return run

    return start


def frame_ends(seen: int, count: int, length: int) -> np.ndarray:
    """`ready` for `count` samples that follow `seen` others: 1 on the last of each frame of `length`."""
    return ((seen + 1 + np.arange(count)) % length == 0).astype(float)
