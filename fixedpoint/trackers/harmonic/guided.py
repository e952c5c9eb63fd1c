"""Particle filters that move each particle towards the sample: `rbpf`, `optimal` and `gauss`."""

import math
from typing import Any

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Fixed,
    Record,
    atan2,
    kernel,
    ldexp,
    reciprocal,
    resample,
    weigh,
)
from fixedpoint.maths.bessel import Argument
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
from fixedpoint.trackers.harmonic.density import (
    Deviations,
    Grid,
    Prior,
    Radians,
    Shape,
    Signed,
    Turns,
    draw,
    lay_out,
    shape_of,
)
from fixedpoint.trackers.harmonic.mass import Series, log_mass, prepare, series_exp
from fixedpoint.trackers.tones.particles import (
    Gain,
    Jump,
    KalmanParams,
    LogWeight,
    Mean,
    Precision,
    Relative,
    absorb,
    decayed,
    faded,
    fine_exp,
    kalman_coefficients,
    kalman_gain,
    log_likelihood,
    normals,
)
from fixedpoint.trackers.tones.samples import (
    LOST,
    Modulus,
    Sample,
    fine_phasor,
    modulus_of,
    root,
    turned_back,
)
from reference.trackers.harmonic.model import model_of

Slope = Fixed(32, 33, low=0, high=0.125, unit="radians a sample")
Ratio = Fixed(32, 30, low=0, high=1)
TurnSlope = Fixed(32, 34, low=0, unit="turns a sample")
Slack = Fixed(32, 36, low=0, unit="turns a sample")
Strength = Fixed(32, 14, rounding="floor", unit="1 / input")

bearing = atan2.within(1e-4)


class Params(CloudParams):
    frequency_step: Slope  # standard deviation
    rate_step: Fixed(32, 40, low=0, unit="radians a sample^2")  # standard deviation
    amplitude_step: Deviation
    kalman: KalmanParams


class Moment(Record):
    """What is the same for every particle at this sample."""

    k: Fixed(16, low=1)
    sample: Complex[Sample]
    angle: Angle  # of the sample
    radius: Modulus  # of the sample
    precision: Precision  # 1 / (2 variance) of the sample about a particle's amplitude; 0 to pass it over
    gain: Gain
    scatter: Deviation  # of the amplitude about its updated mean, where it is drawn
    prior: Prior
    slope: TurnSlope  # the prior's deviation over k, in turns
    inverse_k: Ratio
    rate_share: Ratio  # of the step's variance
    rate_slack: Slack  # deviation of k times the rate's change for a given step, in turns


@kernel
def share_step(moment: Moment, params: Params, chirp: bool) -> None:
    """Work out the phase step's prior, and how a step is shared between frequency and rate."""
    k, slope = moment.k, params.frequency_step
    if chirp:
        from_rate = Slope(min(k * params.rate_step, Slope.max))
        slope = Slope(min(Signed(root(slope * slope + from_rate * from_rate)), Slope.max))
        mantissa, exponent = reciprocal(max(slope, Slope.eps))
        sine = Ratio(min(Signed(Signed(ldexp(from_rate, exponent)) * mantissa), 1))
        moment.rate_share = Ratio(sine * sine)
        moment.rate_slack = Slack(Slope(sine * params.frequency_step) * Signed(1 / math.tau))
    mantissa, exponent = reciprocal(k)
    moment.inverse_k = Ratio(min(Signed(ldexp(mantissa, exponent)), 1))
    radians = Radians(min(k * slope, Radians.max))
    moment.prior = Prior(radians, Turns(radians * Signed(1 / math.tau)))
    moment.slope = TurnSlope(moment.prior.turns * moment.inverse_k)


@kernel
def strength_of(moment: Moment) -> Any:
    return 2 * Strength(moment.precision * moment.radius)


@kernel
def concentration(modulus: Modulus, strength: Any) -> Any:
    return Argument(min(strength * modulus, Argument.max))


@kernel
def drift(child: Any, parent: Any, leak: Any, chirp: bool) -> None:
    """The model's step without its noise."""
    child.frequency = decayed(parent.frequency, leak)
    if chirp:
        child.rate = decayed(parent.rate, leak)
    child.amplitude = faded(parent.amplitude, leak)


@kernel
def offset_of(particle: Any, moment: Moment, chirp: bool) -> Any:
    """The angle from a particle's prediction to the sample."""
    amplitude = particle.amplitude
    return Angle(moment.angle - bearing(amplitude.imag, amplitude.real) - phase_of(particle, moment.k, chirp))


@kernel
def advance(particle: Any, moment: Moment, step: Deviations, normal: Any, chirp: bool) -> Any:
    """Apply a phase step, then update the amplitude. Returns the residual that it was updated by."""
    change = Jump(step * moment.slope)
    if chirp:
        rate_change = Angle(Jump(moment.rate_share * change + moment.rate_slack * normal) * moment.inverse_k)
        particle.rate = Angle(particle.rate + rate_change)
        change = Jump(change - moment.k * rate_change)
    particle.frequency = Angle(particle.frequency + change)
    turned = turned_back(moment.sample, phase_of(particle, moment.k, chirp), fine_phasor)
    particle.amplitude, residual = absorb(particle.amplitude, turned, moment.gain)
    return residual


def kernels(method: str, chirp: bool, count: int) -> tuple[Any, Any]:
    Particle, Estimate = tone_type("Particle", Mean, chirp), estimate_type(chirp)
    gaussian, draws_amplitude = method == "gauss", method == "optimal"

    class State(cloud_type(Particle, count)):  # type: ignore[misc]
        variance: Relative  # of every particle's amplitude about its mean
        if not gaussian:
            concentrations: Array[Argument, count]  # of each parent's optimal density
            offsets: Array[Angle, count]
            series: Series
            grid: Grid

    @kernel
    def init(state: State, params: Params) -> None:
        """Scatter the particles."""
        scatter(state, params, Mean, chirp)
        state.variance = params.kalman.start_variance

    @kernel
    def gaussian_step(state: State, params: Params, moment: Moment, shape: Shape) -> Any:
        """Draw each step from a Gaussian near the optimal density; the weights make up the difference."""
        parents, children = next_generation(state)
        for index, child in enumerate(state.generations[children]):
            drift(child, state.generations[parents][state.ancestors[index]], params.start.leak, chirp)
            normal, for_rate, _, _ = normals(state.random)
            step = Deviations(
                shape.lean * offset_of(child, moment, chirp) + Deviations(shape.narrowing * normal)
            )
            residual = advance(child, moment, step, for_rate, chirp)
            prior_over_proposal = LogWeight(ldexp(normal * normal, -1)) - LogWeight(ldexp(step * step, -1))
            state.log_weights[index] = LogWeight(
                log_likelihood(residual, moment.precision) + prior_over_proposal
            )
        total, peak = weigh(state.log_weights, state.weights, fine_exp)
        resample(state.weights, total, state.ancestors, state.random)
        return total, peak

    @kernel
    def foresee(state: State, params: Params, moment: Moment, parents: Any) -> Any:
        """Find each parent's optimal density. Returns the least and the greatest concentration."""
        least, greatest, strength = Argument.max, Argument.min, strength_of(moment)
        for index, parent in enumerate(parents):
            drift(parent, parent, params.start.leak, chirp)
            modulus = modulus_of(parent.amplitude)
            z = concentration(modulus, strength)
            least, greatest = min(least, z), max(greatest, z)
            state.concentrations[index], state.offsets[index] = z, offset_of(parent, moment, chirp)
            state.log_weights[index] = log_likelihood(moment.radius - modulus, moment.precision)
        return least, greatest

    @kernel
    def add_masses(state: State, inverse_span: Any) -> None:
        for index in range(count):
            mass = log_mass(state.series, inverse_span, state.concentrations[index], state.offsets[index])
            state.log_weights[index] = LogWeight(state.log_weights[index] + mass)

    @kernel
    def draw_children(state: State, moment: Moment, shape: Shape, parents: Any, children: Any) -> None:
        for index, child in enumerate(children):
            ancestor = state.ancestors[index]
            children[index] = parents[ancestor]
            z, offset = state.concentrations[ancestor], state.offsets[ancestor]
            step = draw(state.grid, shape, moment.prior, z, offset, state.random)
            _, real, imag, for_rate = normals(state.random) if chirp or draws_amplitude else (0, 0, 0, 0)
            advance(child, moment, step, for_rate, chirp)
            if draws_amplitude:
                child.amplitude = Complex[Mean](child.amplitude + moment.scatter * Complex(real, imag))
            state.weights[index] = 1

    @kernel
    def optimal_step(state: State, params: Params, moment: Moment, shape: Shape) -> Any:
        """Resample by the mass of each optimal density, then draw each step from it."""
        parents, children = next_generation(state)
        least, greatest = foresee(state, params, moment, state.generations[parents])
        add_masses(state, prepare(state.series, least, greatest, moment.prior))
        total, peak = weigh(state.log_weights, state.weights, series_exp)
        resample(state.weights, total, state.ancestors, state.random)
        lay_out(state.grid, shape, moment.prior)
        draw_children(state, moment, shape, state.generations[parents], state.generations[children])
        return count, peak

    @kernel
    def step(state: State, params: Params, sample: Complex[Sample]) -> Estimate:
        """Move the particles towards the sample, and update each one's amplitude."""
        moment = Moment()
        moment.k, moment.sample, use = take(state.progress, params.start, sample, chirp)
        moment.angle, moment.radius = (
            bearing(moment.sample.imag, moment.sample.real),
            modulus_of(moment.sample),
        )
        variance, moment.gain, kept = kalman_gain(state.variance, params.kalman, use)
        moment.precision = Precision(params.kalman.precision * kept) if use else 0
        if draws_amplitude:
            moment.scatter = Deviation(min(params.amplitude_step * Signed(root(kept)), 1))
        else:
            state.variance = variance
        share_step(moment, params, chirp)
        # It only aims the draws, which weights or cells then put right, so one shape serves all particles.
        shape = shape_of(concentration(state.progress.screen.level, strength_of(moment)), moment.prior)
        total, peak = (
            gaussian_step(state, params, moment, shape)
            if gaussian
            else optimal_step(state, params, moment, shape)
        )
        mean = Particle()
        find_mean(mean, state.generations[state.latest], state.weights, total, chirp)
        return report(state.progress, params.start, mean, peak < -LOST, chirp)

    return init, step


def coefficients(method: str, parameters: Any) -> dict[str, Any]:
    model, has_kalman = model_of(parameters), method != "optimal"
    start_variance = model.start_variance * has_kalman
    return cloud_coefficients(parameters, has_kalman) | {
        "frequency_step": math.sqrt(model.frequency_variance),
        "rate_step": math.sqrt(model.rate_variance),
        "amplitude_step": math.sqrt(model.amplitude_variance),
        "kalman": kalman_coefficients(
            model.noise_variance, model.amplitude_variance, start_variance, model.decay
        ),
    }
