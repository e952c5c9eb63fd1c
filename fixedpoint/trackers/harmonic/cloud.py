"""The particles of a harmonic or chirp filter: their storage, their start and their mean."""

import math
from typing import Any

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Fixed,
    Flag,
    Random,
    Record,
    Seed,
    Weight,
    index_format,
    kernel,
    ldexp,
    reciprocal,
    seed_random,
)
from fixedpoint.trackers.harmonic.common import Progress, Start, begin, start_coefficients
from fixedpoint.trackers.tones.particles import LogWeight, RoughMean, Spread, average, lattice, normals
from fixedpoint.trackers.tones.samples import limited
from reference.trackers.harmonic.model import HarmonicParameters, model_of

Deviation = Fixed(16, 15, signed=False, high=1, unit="input")


class CloudParams(Record):
    """What every particle filter is told."""

    start: Start
    frequency_spread: Spread
    rate_spread: Spread
    amplitude_scatter: Deviation  # at the start; 0 where a Kalman filter holds the uncertainty
    seed: Seed


def cloud_coefficients(parameters: HarmonicParameters, has_kalman: bool) -> dict[str, Any]:
    model = model_of(parameters)
    return {
        "start": start_coefficients(parameters),
        "frequency_spread": model.frequency_spread / math.tau,
        "rate_spread": model.rate_spread / math.tau,
        "amplitude_scatter": 0.0 if has_kalman else math.sqrt(model.start_variance),
    }


def cloud_type(particle: Any, count: int) -> Any:
    class Cloud(Record):
        progress: Progress
        random: Random
        # Children are made from their ancestors in the other half, so that resampling copies nothing.
        generations: Array[Array[particle, count], 2]
        latest: Flag  # the half that was written last
        ancestors: Array[index_format(count), count]
        log_weights: Array[LogWeight, count]
        weights: Array[Weight, count]

    return Cloud


@kernel
def scatter(cloud: Any, params: Any, Amplitude: Any, chirp: bool) -> None:
    """Spread the particles evenly over the possible starts."""
    begin(cloud.progress, params.start)
    seed_random(cloud.random, params.seed)
    cloud.latest = False
    for index, particle in enumerate(cloud.generations[0]):
        across, along = lattice(index, len(cloud.ancestors))
        particle.frequency = Angle(across * params.frequency_spread)
        if chirp:
            particle.rate = Angle(along * params.rate_spread)
        _, real, imag, _ = normals(cloud.random)
        particle.amplitude = Complex[Amplitude](
            params.start.amplitude + params.amplitude_scatter * Complex(real, imag)
        )
        cloud.ancestors[index] = index
        cloud.log_weights[index] = 0


@kernel
def next_generation(cloud: Any) -> Any:
    """Returns which half holds the parents, and which is to hold their children."""
    parents = cloud.latest
    cloud.latest = not parents
    return parents, cloud.latest


@kernel
def find_mean(mean: Any, particles: Any, weights: Any, total: Any, chirp: bool) -> None:
    """Fill `mean` with the weighted mean of the particles."""
    frequency, rate, amplitude = 0, 0, Complex(0, 0)
    for particle, weight in zip(particles, weights):  # noqa: B905
        frequency += weight * particle.frequency
        if chirp:
            rate += weight * particle.rate
        amplitude += weight * Complex[RoughMean](particle.amplitude)
    inverse = reciprocal(total)
    mean.frequency = Angle(average(frequency, inverse))
    if chirp:
        mean.rate = Angle(average(rate, inverse))
    real, imag = average(ldexp(amplitude.real, -5), inverse), average(ldexp(amplitude.imag, -5), inverse)
    mean.amplitude = limited(ldexp(Complex(real, imag), 5))
