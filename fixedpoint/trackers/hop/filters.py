"""The particle filters. A particle holds its tone as it stands now, so nothing grows with time."""

import math
from typing import Any

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Random,
    Record,
    index_format,
    inherit,
    kernel,
    resample,
    seed_random,
    uniform,
)
from fixedpoint.trackers.hop import particles
from fixedpoint.trackers.hop.particles import (
    Hop,
    Particle,
    PriorParams,
    advance,
    draw_fresh,
    log_likelihood,
    random_rotation,
)
from fixedpoint.trackers.hop.parts import (
    Estimate,
    Log,
    LogChance,
    Share,
    Term,
    Tone,
    estimate,
    log_hop_evidence,
    log_total_of,
    weight_of,
)

Kernels = tuple[Any, Any]


def _state_and_init(count: int, Kind: Any, Params: Any, start: Any) -> tuple[Any, Any]:
    class State(Record):
        particles: Array[Kind, count]
        random: Random
        frequency: Angle  # as last reported

    @kernel
    def init(state: State, params: Params) -> None:
        seed_random(state.random, params.seed)
        start(state.particles, params, state.random)

    return State, init


def prior(sizes: Any) -> Kernels:
    count = sizes.particles
    State, init = _state_and_init(count, Particle, PriorParams, particles.scatter)
    Ancestor, log_count = index_format(count), LogChance(math.log(count))

    @kernel
    def step(state: State, params: PriorParams, sample: Complex[Tone]) -> Estimate:
        """Let particles hop blindly, weigh them by the sample, and resample."""
        weights, ancestors = Array[Share, count](), Array[Ancestor, count]()
        peak = Log.min
        for particle in state.particles:
            if uniform(state.random) < params.hop_probability:
                draw_fresh(particle, params, state.random)
            advance(particle, params.model, sample)
            peak = max(peak, log_likelihood(particle, params.model, sample))

        total, direction, tone = 0, Complex(0, 0), Complex(0, 0)
        for index, particle in enumerate(state.particles):
            weight = weight_of(log_likelihood(particle, params.model, sample), peak)
            weights[index] = weight
            total += weight
            direction += Complex[Term](weight * particle.rotation)
            tone += Complex[Term](weight * particle.tone)
        total = max(total, Share.eps)
        resample(weights, total, ancestors, state.random)
        inherit(state.particles, ancestors)

        log_evidence = log_total_of(total, peak) - log_count
        result = estimate(params.model, state.frequency, direction, tone, total, log_evidence)
        state.frequency = result.frequency
        return result

    return init, step


def _with_optimal_hops(
    count: int, Kind: Any, Params: Any, start: Any, advance: Any, log_likelihood: Any, renew: Any
) -> Kernels:
    State, init = _state_and_init(count, Kind, Params, start)
    Ancestor, log_count = index_format(count), LogChance(math.log(count))

    @kernel
    def step(state: State, params: Params, sample: Complex[Tone]) -> Estimate:
        """Resample by how likely the sample is, hop or no hop; then hop as often as the sample suggests."""
        weights, ancestors = Array[Share, count](), Array[Ancestor, count]()
        mean = Complex[Tone](params.model.hop_gain * sample)
        # Likelihoods leave out the chance of no hop, so the hop's evidence is divided by it instead.
        hop = Hop(sample, log_hop_evidence(params.model, sample) - params.model.log_stay, mean, mean)
        peak = hop.log_odds
        for particle in state.particles:
            advance(particle, params.model, sample)
            peak = max(peak, log_likelihood(particle, params.model, sample))

        hopped = weight_of(hop.log_odds, peak)
        total = 0
        for index, particle in enumerate(state.particles):
            weight = hopped + weight_of(log_likelihood(particle, params.model, sample), peak)
            weights[index] = weight
            total += weight
        total = max(total, Share.eps)
        resample(weights, total, ancestors, state.random)
        inherit(state.particles, ancestors)

        direction, tone = Complex(0, 0), Complex(0, 0)
        for particle, ancestor in zip(state.particles, ancestors, strict=True):
            if uniform(state.random) * weights[ancestor] < hopped:
                particle.rotation = random_rotation(state.random)
                renew(particle, params, hop, state.random)
            direction += particle.rotation
            tone += particle.tone

        log_evidence = log_total_of(total, peak) + params.model.log_stay - log_count
        result = estimate(params.model, state.frequency, direction, tone, count, log_evidence)
        state.frequency = result.frequency
        return result

    return init, step


def optimal(sizes: Any) -> Kernels:
    methods = particles.scatter, advance, log_likelihood, particles.renew
    return _with_optimal_hops(sizes.particles, Particle, particles.OptimalParams, *methods)


def outer(sizes: Any) -> Kernels:
    methods = particles.scatter, advance, log_likelihood, particles.renew_outer
    return _with_optimal_hops(sizes.particles, Particle, particles.OuterParams, *methods)


def rao_blackwell(sizes: Any) -> Kernels:
    start = particles.spread_evenly(sizes.particles)
    methods = start, particles.advance_kalman, particles.kept_log_likelihood, particles.renew_kalman
    return _with_optimal_hops(sizes.particles, particles.KalmanParticle, particles.SeededParams, *methods)
