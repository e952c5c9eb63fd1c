"""Draws of the tone just after a hop, given the sample that followed it."""

import numpy as np
from numba import njit

from reference.particles import complex_normal
from reference.trackers.hop.model import Model, exponent, hop_evidence

# The paper's outer loop has no cap, but for a weak sample few draws pass it, or none.
_OUTER_TRIES = 1000


@njit(cache=True)
def rotation(random: np.random.Generator) -> complex:
    """One sample's turn of a tone whose frequency is uniform over the band."""
    angle = random.uniform(-np.pi, np.pi)
    return complex(np.cos(angle), np.sin(angle))


@njit(cache=True)
def _by_rejection(mean: complex, variance: float, random: np.random.Generator) -> complex:
    """The paper's way to a complex Gaussian: propose a uniform angle and a normal modulus, then test.

    The paper's test leaves out the polar Jacobian, which biases the modulus low. Here it is included,
    under the envelope x <= exp(x - 1).
    """
    centre = abs(mean)
    mode = (centre + np.sqrt(centre * centre + 4 * variance)) / 2
    while True:
        modulus = mode + np.sqrt(variance) * random.standard_normal()
        direction = rotation(random)
        jacobian = modulus / mode * np.exp(1 - modulus / mode)
        off_axis = modulus * (centre - (direction * np.conj(mean)).real) / variance
        if modulus > 0 and random.random() < jacobian * np.exp(-off_axis):
            return modulus * direction


@njit(cache=True)
def outer_limit(sample: complex, model: Model, threshold: float) -> float:
    """The largest exponent at which a particle's own probability of a hop is at most `threshold`."""
    hop_exponent, hop_factor = hop_evidence(sample, model)
    odds = (1 - model.hop_probability) / (model.noise_variance * hop_factor)
    return float(hop_exponent + np.log(odds * threshold / (1 - threshold)))


@njit(cache=True)
def tone_after_hop(
    sample: complex, model: Model, limit: float, rejection: bool, random: np.random.Generator
) -> complex:
    """A draw from the posterior, repeated while its exponent is over `limit` and a draw could be under."""
    gain = model.amplitude_variance / (model.amplitude_variance + model.noise_variance)
    mean, variance = gain * sample, gain * model.noise_variance
    for _ in range(_OUTER_TRIES):
        tone = _by_rejection(mean, variance, random) if rejection else mean + complex_normal(random, variance)
        if limit <= 0 or exponent(sample - tone, model.noise_variance) <= limit:
            break
    return tone
