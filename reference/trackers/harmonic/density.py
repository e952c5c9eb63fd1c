"""The optimal importance density of a particle's phase step t: its mass, and draws from it.

The density is `N(t; 0, variance) exp(z (cos(offset - t) - 1))`. `offset` is the angle from the particle's
prediction to the sample, and the concentration z is the product of their moduli over the noise variance.
"""

import numpy as np
from numba import njit

from reference.particles import select
from reference.tones import turn

_SERIES_FLOOR = 1e-14  # what float64 leaves of a sum whose terms cancel
_MOST_FOR_SERIES = 1e5  # only overdriven input goes past this concentration, and the series grows with it
_QUICK_TRIES = 16
_MOST_TRIES = 1_000_000  # rejection alone would in effect never accept after an outlier
_LOBES = 2  # on each side of the nearest
_CELLS, _CELL_WIDTH = 36, 1 / 3  # the width is in standard deviations


@njit(cache=True)
def _gaussian_log_mass(z: float, offset: float, variance: float) -> float:
    return float(-(offset * offset * z / (1 + z * variance) + np.log1p(z * variance)) / 2)


@njit(cache=True)
def log_mass(z: float, offset: float, variance: float) -> float:
    """The logarithm of the density's integral, from the paper's series of Bessel functions.

    Miller's recurrence runs down the orders, and I0 + 2 (I1 + I2 + ...) = exp(z) scales the result.
    """
    if z < 1e-12:
        return 0.0
    if z > _MOST_FOR_SERIES:
        return _gaussian_log_mass(z, offset, variance)
    ratio, total, series = 0.0, 0.0, 0.0
    for order in range(int(9 * np.sqrt(z)) + 12, 0, -1):
        ratio = z / (2 * order + z * ratio)  # I[order] / I[order - 1]
        damping = order * order * variance / 2
        term = np.exp(-damping) * np.cos(order * offset) if damping < 37 else 0.0
        total, series = ratio * (total + 1), ratio * (series + term)
    mass = (1 + 2 * series) / (1 + 2 * total)
    if mass > _SERIES_FLOOR:
        return float(np.log(mass))
    return min(np.log(_SERIES_FLOOR), _gaussian_log_mass(z, offset, variance))


@njit(cache=True)
def gaussian_fit(z: float, offset: float, variance: float) -> tuple[float, float]:
    """Mean and variance of the density when the cosine is taken for a parabola."""
    narrowed = variance / (1 + z * variance)
    return narrowed * z * offset, narrowed


@njit(cache=True)
def _choose(log_weights: np.ndarray, random: np.random.Generator) -> int:
    weights = np.exp(log_weights - log_weights.max())
    chosen = np.zeros(1, np.int64)
    select(weights, np.full(1, random.random() * weights.sum()), chosen)
    return chosen[0]


@njit(cache=True)
def draw_by_inversion(z: float, offset: float, variance: float, random: np.random.Generator) -> float:
    """Choose one of the lobes, which lie a turn apart, and invert its distribution on a grid."""
    lobes = offset + 2 * np.pi * np.arange(-_LOBES, _LOBES + 1)
    lobe = lobes[_choose(-lobes * lobes * z / (2 * (1 + z * variance)), random)]
    centre, narrowed = gaussian_fit(z, lobe, variance)
    width = _CELL_WIDTH * np.sqrt(narrowed)
    steps = centre + width * (np.arange(_CELLS) - (_CELLS - 1) / 2)
    cell = _choose(z * np.cos(lobe - steps) - steps * steps / (2 * variance), random)
    return float(steps[cell] + width * (random.random() - 0.5))


@njit(cache=True)
def draw_step(z: float, offset: float, variance: float, bounded: bool, random: np.random.Generator) -> float:
    """The paper's rejection from the prior. If `bounded`, inversion takes over after a few tries."""
    for _ in range(_QUICK_TRIES if bounded else _MOST_TRIES):
        step = np.sqrt(variance) * random.standard_normal()
        if random.standard_exponential() > z * (1 - np.cos(offset - step)):
            return float(step)
    return draw_by_inversion(z, offset, variance, random)


@njit(cache=True)
def draw_step_and_amplitude(
    sample: complex, mean: complex, variances: tuple[float, float, float], random: np.random.Generator
) -> tuple[bool, float, complex]:
    """The paper's rejection in three dimensions: (whether it accepted, phase step, amplitude).

    `sample` is turned back by the predicted phase. `variances` are those of step, amplitude and noise.
    """
    step_variance, amplitude_variance, noise_variance = variances
    total = amplitude_variance + noise_variance
    centre = (amplitude_variance * abs(sample) + noise_variance * abs(mean)) / total
    variance = amplitude_variance * noise_variance / total
    # The modulus is proposed from a normal law about its mode; x <= exp(x - 1) covers the polar Jacobian.
    mode = (centre + np.sqrt(centre * centre + 4 * variance)) / 2
    for _ in range(_MOST_TRIES):
        modulus, direction = (
            mode + np.sqrt(variance) * random.standard_normal(),
            turn(2 * np.pi * random.random()),
        )
        if modulus <= 0:
            continue
        allowance = random.standard_exponential() + np.log(modulus / mode) + 1 - modulus / mode
        allowance -= modulus * (abs(mean) - (mean / direction).real) / amplitude_variance
        if allowance > 0:
            step = np.sqrt(step_variance) * random.standard_normal()
            if (
                allowance
                > modulus * (abs(sample) - (sample / (direction * turn(step))).real) / noise_variance
            ):
                return True, step, modulus * direction
    return False, 0.0, mean
