"""How much of a core a library takes at a given sample rate."""

from dataclasses import dataclass

import numpy as np

WINDOWS_SECONDS = (0.01, 0.001)


@dataclass(frozen=True)
class Load:
    """Shares of the core's time, 1 being all of it. Wait states, interrupts and I/O come on top."""

    mean: float
    worst_call: float  # the dearest step or buffer, over the time until the next one is due
    worst_windows: dict[float, float]  # by their seconds; those that hold a call, and that the run fills
    backlog_samples: int  # the most that would wait during the run, beyond the call that is being served

    @property
    def fits(self) -> bool:
        return max(self.mean, self.worst_call) <= 1


def load_of(calls: np.ndarray, samples_a_call: int, rate: float, work_a_second: float) -> Load:
    """`calls` holds the work, in instructions or cycles, of each step or buffer."""
    shares = calls * (rate / samples_a_call / work_a_second)
    totals = np.concatenate([[0.0], np.cumsum(shares)])
    windows = {}
    for seconds in WINDOWS_SECONDS:
        exact = seconds * rate / samples_a_call
        if exact >= 1 and (width := round(exact)) <= len(calls):
            windows[seconds] = float((totals[width:] - totals[:-width]).max() / width)
    lateness = totals - np.arange(len(totals))
    backlog = np.ceil((lateness - np.minimum.accumulate(lateness)).max())
    return Load(float(shares.mean()), float(shares.max()), windows, int(backlog) * samples_a_call)
