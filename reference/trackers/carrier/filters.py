"""The float carrier filters, between one start and the loss of the tone.

A state is (frequency, rate, Re a, Im a), with the frequency counted from where the filter started and the
complex amplitude a at the latest sample.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from reference.particles import normalise, resample
from reference.tones import abs2, lattice, observe, turn, wrap
from reference.trackers.carrier.model import Model


class Belief(NamedTuple):
    mean: np.ndarray
    covariance: np.ndarray  # the particles use one entry, the amplitude's variance [2, 2]
    particles: np.ndarray  # a state a row; none for the EKF
    weights: np.ndarray
    ancestors: np.ndarray


def empty_belief(particles: int) -> Belief:
    return Belief(
        np.zeros(4), np.zeros((4, 4)), np.zeros((particles, 4)), np.zeros(particles), np.arange(particles)
    )


@njit(cache=True)
def restart(belief: Belief, amplitude: complex, model: Model) -> None:
    """Start from `amplitude`, with a frequency that is known to within a bin of the search."""
    variances = (model.spacing**2 / 3, model.rate_spread**2 / 3, model.start_variance, model.start_variance)
    belief.covariance.fill(0.0)
    for i, value in enumerate((0.0, 0.0, amplitude.real, amplitude.imag)):
        belief.mean[i], belief.covariance[i, i] = value, variances[i]
    points = lattice(len(belief.particles))
    for index, particle in enumerate(belief.particles):
        particle[0], particle[1] = points[index, 0] * model.spacing, points[index, 1] * model.rate_spread
        particle[2], particle[3] = amplitude.real, amplitude.imag


@njit(cache=True, inline="always")
def _transform(covariance: np.ndarray, transition: np.ndarray) -> None:
    """F C F', written out because a library call costs more than these few products."""
    half = np.zeros((4, 4))
    for i in range(4):
        for j in range(4):
            for n in range(4):
                half[i, j] += transition[i, n] * covariance[n, j]
    for i in range(4):
        for j in range(i + 1):
            total = 0.0
            for n in range(4):
                total += half[i, n] * transition[j, n]
            covariance[i, j] = covariance[j, i] = total


@njit(cache=True)
def ekf_step(
    belief: Belief, sample: complex, use: bool, centre: float, model: Model
) -> tuple[complex, float]:
    """One sample. Returns the tone that was predicted, and the exponent of the sample's density."""
    mean, covariance = belief.mean, belief.covariance
    covariance[1, 1] += model.rate_variance
    mean[0] = wrap(model.frequency_decay * mean[0] + mean[1])
    transition = np.eye(4)
    transition[0, 0], transition[0, 1] = model.frequency_decay, 1.0
    _transform(covariance, transition)
    covariance[0, 0] += model.frequency_variance

    rotation = model.amplitude_decay * turn(centre + mean[0])
    tone = rotation * complex(mean[2], mean[3])
    mean[2], mean[3] = tone.real, tone.imag
    transition[0, 0], transition[0, 1] = 1.0, 0.0
    transition[2, 0], transition[2, 2], transition[2, 3] = -tone.imag, rotation.real, -rotation.imag
    transition[3, 0], transition[3, 2], transition[3, 3] = tone.real, rotation.imag, rotation.real
    _transform(covariance, transition)
    covariance[2, 2] += model.amplitude_variance
    covariance[3, 3] += model.amplitude_variance
    if not use:
        return tone, 0.0
    exponent = observe(mean, covariance, np.array([0.0, 0.0, 1.0, 0.0]), sample.real, model.noise_variance)
    exponent += observe(mean, covariance, np.array([0.0, 0.0, 0.0, 1.0]), sample.imag, model.noise_variance)
    return tone, exponent


@njit(cache=True)
def particle_step(
    belief: Belief,
    sample: complex,
    use: bool,
    centre: float,
    model: Model,
    scheme: int,
    random: np.random.Generator,
) -> tuple[complex, float]:
    """As `ekf_step`, with a Kalman filter for the amplitude in each particle."""
    particles, weights = belief.particles, belief.weights
    predicted = model.amplitude_decay**2 * belief.covariance[2, 2] + model.amplitude_variance
    precision = 1 / (predicted + model.noise_variance) if use else 0.0
    belief.covariance[2, 2] = predicted * (1 - predicted * precision)
    expected = 0j
    for index, particle in enumerate(particles):
        if model.rate_variance > 0:
            particle[1] += np.sqrt(model.rate_variance) * random.standard_normal()
        step = np.sqrt(model.frequency_variance) * random.standard_normal()
        particle[0] = wrap(model.frequency_decay * particle[0] + particle[1] + step)
        tone = model.amplitude_decay * turn(centre + particle[0]) * complex(particle[2], particle[3])
        expected += tone / len(particles)
        weights[index] = -abs2(sample - tone) * precision / 2
        tone += predicted * precision * (sample - tone)
        particle[2], particle[3] = tone.real, tone.imag
    exponent = -weights.max()
    normalise(weights, weights)
    latest = belief.mean[0]
    belief.mean[1:].fill(0.0)
    for index, particle in enumerate(particles):
        belief.mean[0] += weights[index] * wrap(particle[0] - latest)
        belief.mean[1] += weights[index] * particle[1]
        belief.mean[2] += weights[index] * (particle[2] ** 2 + particle[3] ** 2)
    # Particles disagree on the phase, so the amplitude is their root mean square, and has none.
    belief.mean[2] = np.sqrt(belief.mean[2])
    resample(scheme, weights, belief.ancestors, random)
    parents = particles.copy()
    for child, parent in enumerate(belief.ancestors):
        for i in range(4):
            particles[child, i] = parents[parent, i]
    return expected, exponent
