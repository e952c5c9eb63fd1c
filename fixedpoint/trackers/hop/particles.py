"""What the methods do to one particle: draw it, move it on by a sample, and renew it after a hop."""

import math
from typing import Any

from fixedpoint import Angle, Complex, Fixed, Random, Record, Seed, clamp, coarse_gaussian, kernel, uniform
from fixedpoint.trackers.hop.parts import (
    LogChance,
    Model,
    Tone,
    Unit,
    Variance,
    WideTone,
    coarse_phasor,
    exponent,
    limited,
    model_coefficients,
    weigh_error,
)
from reference.trackers.hop.model import (
    OptimalParameters,
    OuterParameters,
    PriorParameters,
    RaoBlackwellParameters,
)

Chance = Fixed(32, 32, signed=False)
WideUnit = Fixed(32, 15)
Deviation = Fixed(16, 14, signed=False, unit="input")

# Half the draws or more pass the outer test at the paper's values, so it seldom runs out of tries.
OUTER_TRIES = 6
# Marks a tone before the first sample. Any sample leaves a variance of at most 1.
UNKNOWN = 2


class Particle(Record):
    rotation: Complex[Unit]  # its turn in one sample
    tone: Complex[Tone]


class KalmanParticle(Particle):
    variance: Variance  # of the tone


class SeededParams(Record):
    model: Model
    seed: Seed


class PriorParams(SeededParams):
    deviation: Deviation  # of a fresh tone, in each of I and Q
    hop_probability: Chance


class OptimalParams(SeededParams):
    deviation: Deviation  # of a fresh tone, in each of I and Q
    hop_deviation: Deviation  # the same, given the sample after the hop


class OuterParams(OptimalParams):
    log_odds: LogChance  # the greatest ln(hop / no hop) that a new particle may have


def _common(parameters: PriorParameters) -> dict[str, Any]:
    return {"model": model_coefficients(parameters), "deviation": math.sqrt(parameters.amplitude_variance)}


def prior_coefficients(parameters: PriorParameters) -> dict[str, Any]:
    return _common(parameters) | {"hop_probability": parameters.hop_probability}


def optimal_coefficients(parameters: OptimalParameters) -> dict[str, Any]:
    precision = 1 / parameters.amplitude_variance + 1 / parameters.noise_variance
    return _common(parameters) | {"hop_deviation": 1 / math.sqrt(precision)}


def outer_coefficients(parameters: OuterParameters) -> dict[str, Any]:
    odds = parameters.threshold / (1 - parameters.threshold)
    return optimal_coefficients(parameters) | {"log_odds": math.log(odds)}


def kalman_coefficients(parameters: RaoBlackwellParameters) -> dict[str, Any]:
    return {"model": model_coefficients(parameters)}


@kernel
def rotation_by(angle: Angle):
    point = Complex[WideUnit](coarse_phasor(angle))
    return Complex[Unit](clamp(point.real, Unit.min, Unit.max), clamp(point.imag, Unit.min, Unit.max))


@kernel
def random_rotation(random: Random):
    """One sample's turn at a frequency from anywhere in the band."""
    return rotation_by(Angle(uniform(random)))


@kernel
def random_tone(deviation: Deviation, random: Random):
    """A complex Gaussian draw about zero."""
    real = coarse_gaussian(random)
    imag = coarse_gaussian(random)
    return Complex[WideTone](deviation * Complex(real, imag))


@kernel
def draw_fresh(particle: Particle, params, random: Random):
    """Hop without a look at the sample."""
    particle.rotation = random_rotation(random)
    particle.tone = limited(random_tone(params.deviation, random))


@kernel
def scatter(particles, params, random: Random):
    """Start every particle as a fresh draw."""
    for particle in particles:
        draw_fresh(particle, params, random)


def spread_evenly(count: int) -> Any:
    spacing = Fixed(33, 32)(1 / count)

    @kernel
    def spread(particles, params, random: Random):
        """Start with evenly spaced frequencies and unknown tones."""
        angle = Angle(uniform(random))
        for particle in particles:
            particle.rotation = rotation_by(angle)
            particle.variance = UNKNOWN
            angle = Angle(angle + spacing)

    return spread


@kernel
def rotated(tone: Complex[Tone], rotation: Complex[Unit]):
    """The tone one sample later."""
    return limited(Complex[WideTone](tone * rotation))


@kernel
def advance(particle: Particle, model: Model, sample: Complex[Tone]):
    """Turn the tone. Returns the sample's log likelihood."""
    tone = rotated(particle.tone, particle.rotation)
    particle.tone = tone
    return -exponent(limited(sample - tone), model.precision)


@kernel
def restart(particle: KalmanParticle, model: Model, sample: Complex[Tone]):
    """Start the Kalman filter from one sample."""
    particle.tone = Complex[Tone](model.hop_gain * sample)
    particle.variance = model.hop_gain


@kernel
def advance_kalman(particle: KalmanParticle, model: Model, sample: Complex[Tone]):
    """Turn the tone and correct it by the sample. Returns the sample's log likelihood."""
    if particle.variance == UNKNOWN:
        restart(particle, model, sample)
        return 0
    error = limited(sample - rotated(particle.tone, particle.rotation))
    missed, log_likelihood = weigh_error(error, particle.variance, model.precision)
    particle.tone = limited(sample - Complex[WideTone](missed * error))
    particle.variance = 1 - missed
    return log_likelihood


@kernel
def renew(particle: Particle, params, sample: Complex[Tone], log_hop, random: Random):
    """Draw the tone after a hop, given the sample."""
    mean = Complex[WideTone](params.model.hop_gain * sample)
    particle.tone = limited(mean + random_tone(params.hop_deviation, random))


@kernel
def renew_outer(particle: Particle, params: OuterParams, sample: Complex[Tone], log_hop, random: Random):
    """Draw again while the new particle would itself be likely to hop, unless no draw can pass."""
    limit = params.log_odds + params.model.log_stay - log_hop
    for _ in range(OUTER_TRIES):
        renew(particle, params, sample, log_hop, random)
        if limit <= 0 or exponent(limited(sample - particle.tone), params.model.precision) <= limit:
            break


@kernel
def renew_kalman(particle: KalmanParticle, params, sample: Complex[Tone], log_hop, random: Random):
    """A Kalman filter needs no draw."""
    restart(particle, params.model, sample)
