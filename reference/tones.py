"""What the float trackers of one wandering tone share: `harmonic`, `chirp` and `carrier`."""

import math
from collections.abc import Mapping

import numpy as np
from numba import njit

from reference.parameters import Parameters

# A sample is `lost` when it lies six standard deviations from every prediction, so past this exponent.
LOST_EXPONENT = 18.0
LEVEL, OUTLIER = range(2)  # positions in the memory of `screen`
GOLDEN_SHARE = (math.sqrt(5) - 1) / 2  # its multiples fill an interval evenly, in a scattered order


def complex_noise(random: np.random.Generator, count: int, variance: float) -> np.ndarray:
    """White noise with `variance` in each of I and Q."""
    return math.sqrt(variance) * random.standard_normal(2 * count).view(complex)


@njit(cache=True)
def wander(start: complex, decay: float, steps: np.ndarray) -> np.ndarray:
    """The path of `x = decay * x + step`, from the value after `start`."""
    path = np.empty_like(steps)
    for index in range(len(steps)):
        start = decay * start + steps[index]
        path[index] = start
    return path


@njit(cache=True)
def wrap(angle: float) -> float:
    """The same angle in [-pi, pi)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


@njit(cache=True)
def abs2(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@njit(cache=True)
def turn(angle: float) -> complex:
    """`exp(j angle)`."""
    return complex(np.cos(angle), np.sin(angle))


@njit(cache=True)
def lattice(count: int) -> np.ndarray:
    """`count` points that cover the square from -1 to 1 evenly, a row each."""
    points = np.empty((count, 2))
    for index in range(count):
        points[index, 0] = (2 * index + 1) / count - 1
        points[index, 1] = 2 * ((index * GOLDEN_SHARE + 0.5) % 1) - 1
    return points


def outlier_gate(noise_variance: float, amplitude_variance: float) -> float:
    """How far a sample's modulus may be from the tracked amplitude: six deviations of a settled filter."""
    predicted = amplitude_variance / 2 + math.sqrt(
        amplitude_variance * (amplitude_variance / 4 + noise_variance)
    )
    return math.sqrt(2 * LOST_EXPONENT * (noise_variance + predicted))


@njit(cache=True)
def screen(memory: np.ndarray, sample: complex, gate: float) -> bool:
    """Whether to use `sample`. `memory` holds the tracked amplitude, and whether the last was an outlier.

    The first outlier of a run is passed over. A second means that the tone itself has changed.
    """
    outlier = abs(abs(sample) - memory[LEVEL]) > gate
    use = not outlier or memory[OUTLIER] > 0
    memory[OUTLIER] = outlier
    return use


@njit(cache=True)
def observe(
    mean: np.ndarray, covariance: np.ndarray, row: np.ndarray, measured: float, noise_variance: float
) -> float:
    """The Kalman update for `measured = row . state + noise`. Returns the exponent of its density."""
    size = len(mean)
    cross = np.zeros(size)
    innovation, variance = measured, noise_variance
    for i in range(size):
        for j in range(size):
            cross[i] += covariance[i, j] * row[j]
        innovation -= row[i] * mean[i]
        variance += row[i] * cross[i]
    for i in range(size):
        mean[i] += cross[i] * innovation / variance
        for j in range(size):
            covariance[i, j] -= cross[i] * cross[j] / variance
    return innovation * innovation / (2 * variance)


def as_estimates(
    values: Mapping[str, float], parameters: Parameters, given: frozenset[str]
) -> dict[str, float]:
    """The `values` that the user did not set, brought into range and cut to the digits that are printed."""
    specs = parameters.specs()
    return {
        name: specs[name].kind(float(f"{np.clip(value, specs[name].low, specs[name].high):.6g}"))
        for name, value in values.items()
        if name not in given
    }
