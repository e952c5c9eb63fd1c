"""The particle filters. A particle holds its turn a sample and its tone as it stands now, so nothing
grows with time."""

from collections.abc import Callable

import numpy as np
from numba import njit

from reference.particles import RESAMPLERS, complex_normal, generators, normalise, resample
from reference.trackers.hop import draws
from reference.trackers.hop.model import (
    OUTPUTS,
    Model,
    OptimalParameters,
    OuterParameters,
    PriorParameters,
    RaoBlackwellParameters,
    columns,
    exponent,
    hop_evidence,
    model_of,
    report,
)
from reference.twin import Columns, Filter

# Columns of the particle array, which is complex. The variance is real, and 0 unless Rao-Blackwellised.
_ROTATION, _TONE, _VARIANCE = range(3)


def start_prior(parameters: PriorParameters, seed: int) -> Filter:
    """The paper's filter P: particles hop blindly, and the sample only weighs them."""
    _, random = generators(seed)
    return _filter(_run_prior, parameters, _fresh_particles(parameters, random), random)


def start_optimal(parameters: OptimalParameters, seed: int) -> Filter:
    """The paper's filter O, which draws from the optimal importance function; with a threshold, V."""
    _, random = generators(seed)
    threshold = parameters.threshold if isinstance(parameters, OuterParameters) else 1.0
    particles = _fresh_particles(parameters, random)
    rejection = parameters.sampler == "rejection"
    return _filter(_run_optimal, parameters, particles, random, (threshold, rejection, False))


def start_rao_blackwell(parameters: RaoBlackwellParameters, seed: int) -> Filter:
    """Particles for the frequency, each with a Kalman filter for the tone."""
    _, random = generators(seed)
    count = parameters.particles
    particles = np.zeros((count, 3), complex)
    particles[:, _ROTATION] = np.exp(2j * np.pi * (np.arange(count) + random.random()) / count)
    particles[:, _VARIANCE] = parameters.amplitude_variance
    return _filter(_run_optimal, parameters, particles, random, (1.0, False, True))


def _fresh_particles(parameters: PriorParameters, random: np.random.Generator) -> np.ndarray:
    count = parameters.particles
    particles = np.zeros((count, 3), complex)
    particles[:, _ROTATION] = np.exp(2j * np.pi * random.random(count))
    particles[:, _TONE] = random.normal(0, np.sqrt(parameters.amplitude_variance), 2 * count).view(complex)
    return particles


def _filter(
    loop: Callable[..., np.ndarray],
    parameters: PriorParameters | RaoBlackwellParameters,
    particles: np.ndarray,
    random: np.random.Generator,
    options: tuple[float | bool, ...] = (),  # the further arguments of `loop`
) -> Filter:
    model, scheme, latest = model_of(parameters), RESAMPLERS.index(parameters.resampling), np.zeros(1)

    def run(samples: np.ndarray) -> Columns:
        samples = np.ascontiguousarray(samples, complex)
        return columns(loop(samples, model, particles, latest, scheme, random, *options))

    return run


@njit(cache=True)
def _predict(sample: complex, model: Model, particles: np.ndarray, exponents: np.ndarray) -> None:
    for index in range(len(particles)):
        particles[index, _TONE] *= particles[index, _ROTATION]
        spread = particles[index, _VARIANCE].real + model.noise_variance
        exponents[index] = exponent(sample - particles[index, _TONE], spread)


@njit(cache=True)
def _survivors(
    particles: np.ndarray, weights: np.ndarray, scheme: int, random: np.random.Generator
) -> np.ndarray:
    """Resample `particles` in place, and return each new particle's ancestor."""
    ancestors = np.empty(len(particles), np.int64)
    resample(scheme, weights, ancestors, random)
    before = particles.copy()
    for child, ancestor in enumerate(ancestors):
        for column in range(3):
            particles[child, column] = before[ancestor, column]
    return ancestors


@njit(cache=True)
def _report(
    row: np.ndarray,
    latest: np.ndarray,
    model: Model,
    particles: np.ndarray,
    weights: np.ndarray,
    log_evidence: float,
) -> None:
    resultant, tone = 0j, 0j
    for index, weight in enumerate(weights):
        resultant += weight * particles[index, _ROTATION]
        tone += weight * particles[index, _TONE]
    report(row, latest, model, resultant, tone, log_evidence)


@njit(cache=True, error_model="numpy")
def _select(
    sample: complex, model: Model, particles: np.ndarray, scheme: int, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Resample by how likely `sample` is, hop or no hop. Returns who then hops, and its log density."""
    weights = np.empty(len(particles))
    _predict(sample, model, particles, weights)
    hop_exponent, hop_factor = hop_evidence(sample, model)
    best = min(hop_exponent, weights.min())
    hopped, total = hop_factor * np.exp(best - hop_exponent), 0.0
    for index in range(len(particles)):
        spread = particles[index, _VARIANCE].real + model.noise_variance
        weights[index] = hopped + (1 - model.hop_probability) * np.exp(best - weights[index]) / spread
        total += weights[index]
    hops = np.empty(len(particles), np.bool_)
    for child, ancestor in enumerate(_survivors(particles, weights / total, scheme, random)):
        hops[child] = random.random() * weights[ancestor] < hopped
    return hops, np.log(total / len(particles)) - best


@njit(cache=True)
def _correct(sample: complex, model: Model, particles: np.ndarray) -> None:
    for index in range(len(particles)):
        variance = particles[index, _VARIANCE].real
        gain = variance / (variance + model.noise_variance)
        particles[index, _TONE] += gain * (sample - particles[index, _TONE])
        particles[index, _VARIANCE] = gain * model.noise_variance


@njit(cache=True)
def _run_prior(
    samples: np.ndarray,
    model: Model,
    particles: np.ndarray,
    latest: np.ndarray,
    scheme: int,
    random: np.random.Generator,
) -> np.ndarray:
    rows, exponents, weights = (
        np.empty((len(samples), len(OUTPUTS))),
        np.empty(len(particles)),
        np.empty(len(particles)),
    )
    for time, sample in enumerate(samples):
        for index in range(len(particles)):
            if random.random() < model.hop_probability:
                particles[index, _ROTATION] = draws.rotation(random)
                particles[index, _TONE] = complex_normal(random, model.amplitude_variance)
        _predict(sample, model, particles, exponents)
        log_evidence = normalise(-exponents, weights) - np.log(len(particles) * model.noise_variance)
        _report(rows[time], latest, model, particles, weights, log_evidence)
        _survivors(particles, weights, scheme, random)
    return rows


@njit(cache=True)
def _run_optimal(
    samples: np.ndarray,
    model: Model,
    particles: np.ndarray,
    latest: np.ndarray,
    scheme: int,
    random: np.random.Generator,
    threshold: float,
    rejection: bool,
    kalman: bool,
) -> np.ndarray:
    rows, equal = np.empty((len(samples), len(OUTPUTS))), np.full(len(particles), 1 / len(particles))
    for time, sample in enumerate(samples):
        hops, log_evidence = _select(sample, model, particles, scheme, random)
        limit = draws.outer_limit(sample, model, threshold) if threshold < 1 else np.inf
        for index in np.flatnonzero(hops):
            particles[index, _ROTATION] = draws.rotation(random)
            if kalman:
                particles[index, _TONE], particles[index, _VARIANCE] = 0, model.amplitude_variance
            else:
                particles[index, _TONE] = draws.tone_after_hop(sample, model, limit, rejection, random)
        if kalman:
            _correct(sample, model, particles)
        _report(rows[time], latest, model, particles, equal, log_evidence)
    return rows
