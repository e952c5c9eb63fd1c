"""What the methods do to one particle: draw it, move it on by a sample, and renew it after a hop."""

import math
from typing import Any

import numpy as np

from fixedpoint import (
    Angle,
    Complex,
    Fixed,
    Random,
    Record,
    Seed,
    clamp,
    coarse_gaussian,
    kernel,
    ldexp,
    uniform,
)
from fixedpoint.trackers.hop.parts import (
    Log,
    LogChance,
    Model,
    Tone,
    Unit,
    Variance,
    WideTone,
    exponent,
    limited,
    model_coefficients,
    rotation_table,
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

# A rotation is the product of one from each table, which gives 16384 frequencies for 1 KB.
Step = Fixed(7, signed=False, rounding="floor", overflow="wrap")
COARSE = rotation_table(np.arange(128) / 128, "coarse_rotations")
FINE = rotation_table((np.arange(128) + 0.5) / 128**2, "fine_rotations")

# Marks a tone before the first sample. Any sample leaves a variance of at most 1.
UNKNOWN = 2


class Particle(Record):
    rotation: Complex[Unit]  # its turn in one sample
    tone: Complex[Tone]


class KalmanParticle(Particle):
    variance: Variance  # of the tone
    log_likelihood: Log  # of the last sample


class Hop(Record):
    """What one sample says of a hop."""

    sample: Complex[Tone]
    log_odds: Log  # against a particle that predicted the sample perfectly
    mean: Complex[Tone]  # of the new tone
    passed: Complex[Tone]  # the last draw that the outer test let pass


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
def rotation_by(angle: Angle) -> Any:
    point = Complex[WideUnit](COARSE[Step(ldexp(angle, 7))] * FINE[Step(ldexp(angle, 14))])
    return Complex[Unit](clamp(point.real, Unit.min, Unit.max), clamp(point.imag, Unit.min, Unit.max))


@kernel
def random_rotation(random: Random) -> Any:
    """One sample's turn at a frequency from anywhere in the band."""
    return rotation_by(Angle(uniform(random)))


@kernel
def random_tone(deviation: Deviation, random: Random) -> Any:
    """A complex Gaussian draw about zero."""
    real = coarse_gaussian(random)
    imag = coarse_gaussian(random)
    return Complex[WideTone](deviation * Complex(real, imag))


@kernel
def draw_fresh(particle: Particle, params: Any, random: Random) -> None:
    """Hop without a look at the sample."""
    particle.rotation = random_rotation(random)
    particle.tone = limited(random_tone(params.deviation, random))


@kernel
def scatter(particles: Any, params: Any, random: Random) -> None:
    """Start every particle as a fresh draw."""
    for particle in particles:
        draw_fresh(particle, params, random)


def spread_evenly(count: int) -> Any:
    spacing = Fixed(33, 32)(1 / count)

    @kernel
    def spread(particles: Any, params: Any, random: Random) -> None:
        """Start with evenly spaced frequencies and unknown tones."""
        angle = Angle(uniform(random))
        for particle in particles:
            particle.rotation = rotation_by(angle)
            particle.variance = UNKNOWN
            angle = Angle(angle + spacing)

    return spread


@kernel
def log_likelihood(particle: Particle, model: Model, sample: Complex[Tone]) -> Any:
    """Of the sample, given a particle that has been advanced. Working it out twice saves an array."""
    return -exponent(limited(sample - particle.tone), model.precision)


@kernel
def kept_log_likelihood(particle: KalmanParticle, model: Model, sample: Complex[Tone]) -> Any:
    return particle.log_likelihood


@kernel
def rotated(tone: Complex[Tone], rotation: Complex[Unit]) -> Any:
    """The tone one sample later."""
    return limited(Complex[WideTone](tone * rotation))


@kernel
def advance(particle: Particle, model: Model, sample: Complex[Tone]) -> None:
    particle.tone = rotated(particle.tone, particle.rotation)


@kernel
def restart(particle: KalmanParticle, model: Model, sample: Complex[Tone]) -> None:
    """Start the Kalman filter from one sample."""
    particle.tone = Complex[Tone](model.hop_gain * sample)
    particle.variance = model.hop_gain


@kernel
def advance_kalman(particle: KalmanParticle, model: Model, sample: Complex[Tone]) -> None:
    """Turn the tone and correct it by the sample."""
    if particle.variance == UNKNOWN:
        restart(particle, model, sample)
        return
    error = limited(sample - rotated(particle.tone, particle.rotation))
    missed, likelihood = weigh_error(error, particle.variance, model.precision)
    particle.log_likelihood = likelihood
    particle.tone = limited(sample - Complex[WideTone](missed * error))
    particle.variance = 1 - missed


@kernel
def renew(particle: Particle, params: Any, hop: Hop, random: Random) -> None:
    """Draw the tone after a hop, given the sample."""
    particle.tone = limited(hop.mean + random_tone(params.hop_deviation, random))


@kernel
def renew_outer(particle: Particle, params: OuterParams, hop: Hop, random: Random) -> None:
    """Refuse a draw that would itself be likely to hop, unless no draw can pass.

    Drawing again has no bound in time. The last draw that passed has the same distribution.
    """
    renew(particle, params, hop, random)
    least = hop.log_odds - params.log_odds
    if least >= 0 or log_likelihood(particle, params.model, hop.sample) >= least:
        hop.passed = particle.tone
    else:
        particle.tone = hop.passed


@kernel
def renew_kalman(particle: KalmanParticle, params: Any, hop: Hop, random: Random) -> None:
    """A Kalman filter needs no draw."""
    restart(particle, params.model, hop.sample)
