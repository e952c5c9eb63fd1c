"""A scalar Kalman filter that widens its bandwidth when a reading surprises it."""

import math

import numpy as np
from numba import njit

from reference.trackers.jump.model import JumpParameters
from reference.twin import Columns, Filter


def steady_gain(process_noise: float, noise_variance: float) -> float:
    """The gain on which the filter settles between alarms."""
    drift = process_noise / noise_variance
    return (math.sqrt(drift * drift + 4 * drift) - drift) / 2


def bandwidth(gain: float) -> float:
    """The half-power frequency at a constant `gain`, in radians a sample; pi where there is none."""
    if gain >= 2 * math.sqrt(2) - 2:
        return math.pi
    # The same as acos((2 - 2K - K^2) / (2 - 2K)), without its cancellation at small gains.
    return 2 * math.asin(gain / (2 * math.sqrt(1 - gain)))


@njit(cache=True)
def _run(
    readings: np.ndarray,
    state: tuple[float, float, int],
    process_noise: float,
    noise_variance: float,
    threshold: float,
    boosts: tuple[float, float],
) -> tuple[tuple[float, float, int], np.ndarray, np.ndarray]:
    level, variance, alarms_in_a_row = state
    first_boost, boost_change = boosts
    estimates, alarms = np.empty(len(readings)), np.zeros(len(readings))
    for index, reading in enumerate(readings):
        predicted = variance + process_noise
        innovation = reading - level
        if innovation * innovation > threshold * threshold * (predicted + noise_variance):
            predicted += max(first_boost + alarms_in_a_row * boost_change, 0.0)
            alarms_in_a_row += 1
            alarms[index] = 1.0
        else:
            alarms_in_a_row = 0
        gain = predicted / (predicted + noise_variance)
        level += gain * innovation
        variance = gain * noise_variance
        estimates[index] = level
    return (level, variance, alarms_in_a_row), estimates, alarms


def start(parameters: JumpParameters, seed: int = 0) -> Filter:
    """A filter at level 0 with its steady-state variance. It draws no random numbers."""
    process_noise, noise_variance = parameters.process_noise, parameters.noise_variance
    state = (0.0, steady_gain(process_noise, noise_variance) * noise_variance, 0)

    def run(samples: np.ndarray) -> Columns:
        nonlocal state
        readings = np.ascontiguousarray(samples, float)
        state, estimates, alarms = _run(
            readings, state, process_noise, noise_variance, parameters.threshold, parameters.boosts()
        )
        return {"estimate": estimates, "alarm": alarms}

    return run
