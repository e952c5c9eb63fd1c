"""The carrier's particle filter. Each particle is an oscillator, with a Kalman filter for its amplitude."""

import math
from typing import Any

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Fixed,
    Random,
    Record,
    Seed,
    Weight,
    abs2,
    index_format,
    inherit,
    kernel,
    ldexp,
    reciprocal,
    resample,
    seed_random,
    weigh,
)
from fixedpoint.trackers.carrier.receiver import RATE_UNIT, Leaks, Rate, receiver, receiver_coefficients
from fixedpoint.trackers.tones.particles import (
    KalmanParams,
    LogWeight,
    Mean,
    Precision,
    Relative,
    Step,
    absorb,
    average,
    decayed,
    faded,
    fine_exp,
    jump,
    kalman_coefficients,
    kalman_gain,
    lattice,
    log_likelihood,
    normals,
    step_coefficients,
)
from fixedpoint.trackers.tones.samples import (
    LOST,
    Modulus,
    Sample,
    agreement_of,
    coarse_phasor,
    limited,
    root,
    turned_back,
)
from reference.trackers.carrier.model import ParticleParameters, model_of

Fraction = Fixed(18, 17)
MeanPower = Fixed(32, 20, rounding="floor", unit="input^2")


class FilterParams(Record):
    leaks: Leaks
    frequency_step: Step
    rate_step: Step  # in units of 2^-8 turns a sample^2
    rate_spread: Rate
    kalman: KalmanParams
    seed: Seed


def kernels(sizes: Any) -> tuple[Any, Any]:
    has_rate, count = sizes.rate_state, sizes.particles

    class Particle(Record):
        phase: Angle
        frequency: Angle
        if has_rate:
            rate: Rate
        amplitude: Complex[Mean]  # against the oscillator

    class Filter(Record):
        random: Random
        frequency: Angle  # the last estimate
        variance: Relative  # of every particle's amplitude about its mean
        particles: Array[Particle, count]
        ancestors: Array[index_format(count), count]
        log_weights: Array[LogWeight, count]
        weights: Array[Weight, count]

    @kernel
    def seed(cloud: Filter, params: Any) -> None:
        seed_random(cloud.random, params.seed)

    @kernel
    def restart(cloud: Filter, params: Any, amplitude: Complex[Mean]) -> None:
        """Spread the particles evenly over a bin of the search on either side."""
        cloud.frequency, cloud.variance = 0, params.kalman.start_variance
        for index, particle in enumerate(cloud.particles):
            across, along = lattice(index, count)
            particle.phase, particle.amplitude = 0, amplitude
            particle.frequency = Angle(across * params.search.spacing)
            if has_rate:
                particle.rate = Rate(along * params.rate_spread)

    @kernel
    def move(particle: Particle, params: Any, centre: Angle, random: Random) -> None:
        """One step of the model."""
        for_frequency, for_rate, _, _ = normals(random)
        frequency = decayed(particle.frequency, params.leaks.frequency) + jump(
            params.frequency_step, for_frequency
        )
        if has_rate:
            particle.rate = Rate(particle.rate + ldexp(jump(params.rate_step, for_rate), -8))
            frequency += Angle(particle.rate)
        particle.frequency = Angle(frequency)
        particle.phase = Angle(particle.phase + centre + particle.frequency)
        particle.amplitude = faded(particle.amplitude, params.leaks.amplitude)

    @kernel
    def summarise(cloud: Filter, total: Any) -> Any:
        """Weighted means. Frequencies are counted from the last estimate, so that they may wrap."""
        frequency, rate, power = 0, 0, 0
        for index, particle in enumerate(cloud.particles):
            weight = cloud.weights[index]
            frequency += weight * Angle(particle.frequency - cloud.frequency)
            if has_rate:
                rate += weight * ldexp(particle.rate, 8)
            power += weight * MeanPower(abs2(limited(particle.amplitude)))
        inverse = reciprocal(total)
        cloud.frequency = Angle(cloud.frequency + average(frequency, inverse))
        modulus = Modulus(root(max(ldexp(average(ldexp(power, -8), inverse), 8), 0)))
        return Rate(ldexp(average(rate, inverse), -8)) if has_rate else 0, modulus

    @kernel
    def advance(cloud: Filter, params: Any, centre: Angle, sample: Complex[Sample], use: Any) -> Any:
        """Move the particles, update and weigh them by the sample, and resample."""
        cloud.variance, gain, kept = kalman_gain(cloud.variance, params.kalman, use)
        precision = Precision(params.kalman.precision * kept) if use else 0
        agreement = 0
        for index, particle in enumerate(cloud.particles):
            move(particle, params, centre, cloud.random)
            turned = turned_back(sample, particle.phase, coarse_phasor)
            agreement += agreement_of(turned, particle.amplitude)
            particle.amplitude, residual = absorb(particle.amplitude, turned, gain)
            cloud.log_weights[index] = log_likelihood(residual, precision)
        total, peak = weigh(cloud.log_weights, cloud.weights, fine_exp)
        rate, modulus = summarise(cloud, total)
        resample(cloud.weights, total, cloud.ancestors, cloud.random)
        inherit(cloud.particles, cloud.ancestors)
        return cloud.frequency, rate, modulus, agreement * Fraction(1 / count), peak < -LOST

    return receiver(Filter, FilterParams, restart, advance, seed)


def coefficients(parameters: ParticleParameters) -> dict[str, Any]:
    model = model_of(parameters)
    variances = (model.noise_variance, model.amplitude_variance, model.start_variance)
    return receiver_coefficients(parameters) | {
        "frequency_step": step_coefficients(model.frequency_variance),
        "rate_step": step_coefficients(model.rate_variance, RATE_UNIT),
        "rate_spread": model.rate_spread / math.tau,
        "kalman": kalman_coefficients(*variances, model.amplitude_decay),
    }
