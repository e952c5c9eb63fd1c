"""Weights and resampling, shared by the float particle filters. Each works from Python and from numba."""

import numpy as np
from numba import njit

# The choices of a twin's `resampling` parameter. A choice's position is the `scheme` that `resample` takes.
RESAMPLERS = ("systematic", "multinomial")
SYSTEMATIC, MULTINOMIAL = range(len(RESAMPLERS))


@njit(cache=True)
def normalise(log_weights: np.ndarray, weights: np.ndarray) -> float:
    """Fill `weights` so that they sum to 1, and return the logarithm of the sum that they had.

    The two may be one array. When no particle has any weight, all get the same and the result is -inf.
    """
    largest = log_weights.max()
    if largest == -np.inf:
        weights[:] = 1.0 / len(weights)
        return -np.inf
    total = 0.0
    for index in range(len(weights)):
        weights[index] = np.exp(log_weights[index] - largest)
        total += weights[index]
    weights /= total
    return float(largest + np.log(total))


@njit(cache=True)
def effective_size(weights: np.ndarray) -> float:
    """How many equally weighted particles the normalised `weights` are worth."""
    return float(1.0 / np.sum(weights * weights))


@njit(cache=True)
def select(weights: np.ndarray, points: np.ndarray, ancestors: np.ndarray) -> None:
    """For each of the rising `points`, the first index whose cumulative weight exceeds it."""
    index, cumulative = 0, weights[0]
    for child in range(len(ancestors)):
        # Rounding can leave the total just under the last point, hence the bound on the index.
        while cumulative <= points[child] and index < len(weights) - 1:
            index += 1
            cumulative += weights[index]
        ancestors[child] = index


@njit(cache=True)
def systematic(weights: np.ndarray, ancestors: np.ndarray, random: np.random.Generator) -> None:
    """Fill `ancestors`, of any length, from normalised `weights` with one draw and even steps."""
    count = len(ancestors)
    select(weights, (np.arange(count) + random.random()) / count, ancestors)


@njit(cache=True)
def multinomial(weights: np.ndarray, ancestors: np.ndarray, random: np.random.Generator) -> None:
    """Fill `ancestors`, of any length, from normalised `weights` with independent draws."""
    # Running sums of exponential draws, over their total, are sorted uniform draws: no search is needed.
    points = np.empty(len(ancestors))
    total = 0.0
    for child in range(len(points)):
        total += random.standard_exponential()
        points[child] = total
    points /= total + random.standard_exponential()
    select(weights, points, ancestors)


@njit(cache=True)
def resample(scheme: int, weights: np.ndarray, ancestors: np.ndarray, random: np.random.Generator) -> None:
    """`systematic` or `multinomial`, by position in `RESAMPLERS`. Ancestors come out in rising order."""
    if scheme == SYSTEMATIC:
        systematic(weights, ancestors, random)
    else:
        multinomial(weights, ancestors, random)


@njit(cache=True)
def complex_normal(random: np.random.Generator, variance: float) -> complex:
    """A zero-mean draw with `variance` in each of the real and the imaginary part."""
    return complex(random.standard_normal(), random.standard_normal()) * np.sqrt(variance)


def generators(seed: int) -> tuple[np.random.Generator, np.random.Generator]:
    """Independent generators for (a scenario, a filter), so that one seed can safely serve both."""
    scenario, tracker = np.random.SeedSequence(seed).spawn(2)
    return np.random.default_rng(scenario), np.random.default_rng(tracker)
