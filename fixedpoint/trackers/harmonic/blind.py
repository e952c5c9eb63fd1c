"""Particle filters whose particles move by the model alone: `sir`, `rpf` and `aux`.

They need a thousand particles, so everything that is done for each one is kept to 16-bit products.
"""

import math
from typing import Any

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Fixed,
    Record,
    frexp,
    kernel,
    ldexp,
    reciprocal,
    resample,
    sqrt,
    weigh,
)
from fixedpoint.maths.tables import HALF
from fixedpoint.trackers.harmonic.cloud import (
    CloudParams,
    Deviation,
    cloud_coefficients,
    cloud_type,
    find_mean,
    next_generation,
    scatter,
)
from fixedpoint.trackers.harmonic.common import estimate_type, phase_of, report, take, tone_type
from fixedpoint.trackers.tones.particles import (
    Jump,
    LogWeight,
    Mantissa,
    Precision,
    Step,
    coarse_exp,
    decayed,
    jump,
    log_likelihood,
    normals,
    step_coefficients,
)
from fixedpoint.trackers.tones.samples import LOST, Sample, coarse_phasor, limited, turned_back
from reference.trackers.harmonic.model import kernel_bandwidth, model_of

Amplitude = Fixed(16, 12, unit="input")
ShortLeak = Fixed(16, 18, low=0)
ShortAngle = Fixed(16, 16, rounding="floor", overflow="wrap", unit="turns")
Unlimited = Fixed(18, 12, unit="input")
ShortDecay = Fixed(16, 15, signed=False, high=1)
Bandwidth = Fixed(16, 14, low=0)
Square = Fixed(64, 48, rounding="floor", low=0)
Spreading = Fixed(32, 31, signed=False, rounding="floor", high=1)
Turns = Fixed(32, 32, signed=False, low=2**-32, high=2**-4 - 2**-32)


class Motion(Record):
    """The standard deviations of a particle's steps."""

    frequency: Step
    rate: Step
    real: Deviation
    imag: Deviation
    decay: ShortDecay
    leak: ShortLeak  # 1 - decay


class Params(CloudParams):
    motion: Motion
    precision: Precision  # 1 / (2 noise_variance)
    bandwidth: Bandwidth  # rpf's jitter over the particles' standard deviation, times the decay


@kernel
def move(child: Any, parent: Any, motion: Motion, leak: Any, draws: Any, chirp: bool) -> None:
    """One step of the model, with these four normal draws."""
    for_frequency, real, imag, for_rate = draws
    loss = Jump(motion.leak * ShortAngle(parent.frequency))
    child.frequency = Angle(parent.frequency - loss + jump(motion.frequency, for_frequency))
    if chirp:
        child.rate = Angle(decayed(parent.rate, leak) + jump(motion.rate, for_rate))
    amplitude = motion.decay * parent.amplitude + Complex(motion.real * real, motion.imag * imag)
    child.amplitude = Complex[Amplitude](limited(Complex[Unlimited](amplitude)))


@kernel
def fit(particle: Any, sample: Complex[Sample], k: Any, precision: Precision, chirp: bool) -> Any:
    """The log likelihood of a particle."""
    turned = turned_back(sample, phase_of(particle, k, chirp), coarse_phasor)
    return log_likelihood(turned - particle.amplitude, precision)


@kernel
def widened(deviation: Any, squares: Any, total: Any, bandwidth: Bandwidth) -> Any:
    """A step's deviation with jitter added, from the weighted sum of the particles' squared distances."""
    # The greatest weight is 1. Said so, the squares are only ever scaled down.
    mantissa, exponent = reciprocal(max(total, HALF))
    jitter = Spreading(
        Spreading(sqrt(Square(ldexp(squares, exponent)))) * Bandwidth(bandwidth * sqrt(mantissa))
    )
    return Spreading(sqrt(deviation * deviation + jitter * jitter))


@kernel
def regularise(motion: Motion, params: Params, particles: Any, weights: Any, total: Any, mean: Any) -> None:
    """Jitter after resampling and the model's next step are both Gaussian, so they are drawn as one."""
    frequency, amplitude = 0, Complex(0, 0)
    for particle, weight in zip(particles, weights):  # noqa: B905
        distance = Angle(particle.frequency - mean.frequency)
        frequency += Square(Jump(weight * distance) * distance)
        offset = ldexp(particle.amplitude - mean.amplitude, -4)
        amplitude += weight * Complex(offset.real * offset.real, offset.imag * offset.imag)
    step = params.motion.frequency
    turns = widened(
        Spreading(ldexp(step.mantissa, step.exponent)), Square(max(frequency, 0)), total, params.bandwidth
    )
    mantissa, exponent = frexp(Turns(min(max(turns, Turns.min), Turns.max)))
    motion.frequency = Step(Mantissa(mantissa), exponent)
    deviation = Spreading(ldexp(params.motion.real, -4))
    motion.real = Deviation(min(16 * widened(deviation, Square(amplitude.real), total, params.bandwidth), 1))
    motion.imag = Deviation(min(16 * widened(deviation, Square(amplitude.imag), total, params.bandwidth), 1))


def kernels(method: str, chirp: bool, count: int) -> tuple[Any, Any]:
    Particle, Estimate = tone_type("Particle", Amplitude, chirp), estimate_type(chirp)
    regularised, auxiliary = method == "rpf", method == "aux"

    class State(cloud_type(Particle, count)):  # type: ignore[misc]
        if regularised:
            motion: Motion  # with the jitter
        if auxiliary:
            foreseen: Array[LogWeight, count]  # each parent's log likelihood without a random step

    @kernel
    def init(state: State, params: Params) -> None:
        """Scatter the particles."""
        scatter(state, params, Amplitude, chirp)
        if regularised:
            state.motion = params.motion

    @kernel
    def foresee(state: State, params: Params, sample: Complex[Sample], k: Any, precision: Precision) -> None:
        """Choose ancestors by their weight and by how well they would fit if they took no random step."""
        drifted = Particle()
        for index, parent in enumerate(state.generations[state.latest]):
            move(drifted, parent, params.motion, params.start.leak, (0, 0, 0, 0), chirp)
            state.foreseen[index] = fit(drifted, sample, k, precision, chirp)
            state.log_weights[index] = LogWeight(state.log_weights[index] + state.foreseen[index])
        total, _ = weigh(state.log_weights, state.weights, coarse_exp)
        resample(state.weights, total, state.ancestors, state.random)

    @kernel
    def step(state: State, params: Params, sample: Complex[Sample]) -> Estimate:
        """Move the particles, weigh them by the sample, and choose the ancestors of the next."""
        k, turned, use = take(state.progress, params.start, sample, chirp)
        precision = params.precision if use else 0
        if auxiliary:
            foresee(state, params, turned, k, precision)
        parents, children = next_generation(state)
        particles, best = state.generations[children], LogWeight.min
        for index, child in enumerate(particles):
            ancestor = state.ancestors[index]
            motion = state.motion if regularised else params.motion
            move(
                child,
                state.generations[parents][ancestor],
                motion,
                params.start.leak,
                normals(state.random),
                chirp,
            )
            log_weight = fit(child, turned, k, precision, chirp)
            if auxiliary:
                best = max(best, log_weight)
                log_weight = LogWeight(log_weight - state.foreseen[ancestor])
            state.log_weights[index] = log_weight
        total, peak = weigh(state.log_weights, state.weights, coarse_exp)
        mean = Particle()
        find_mean(mean, particles, state.weights, total, chirp)
        if regularised:
            regularise(state.motion, params, particles, state.weights, total, mean)
        if not auxiliary:
            resample(state.weights, total, state.ancestors, state.random)
        return report(state.progress, params.start, mean, (best if auxiliary else peak) < -LOST, chirp)

    return init, step


def coefficients(parameters: Any) -> dict[str, Any]:
    model = model_of(parameters)
    deviation = math.sqrt(model.amplitude_variance)
    return cloud_coefficients(parameters, has_kalman=False) | {
        "motion": {
            "frequency": step_coefficients(model.frequency_variance),
            "rate": step_coefficients(model.rate_variance),
            "real": deviation,
            "imag": deviation,
            "decay": model.decay,
            "leak": 1 - model.decay,
        },
        "precision": 1 / (2 * model.noise_variance),
        "bandwidth": model.decay * kernel_bandwidth(parameters.particles),
    }
