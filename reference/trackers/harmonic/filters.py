"""The float filters of the harmonic and the chirp.

They track frequency and rate as offsets from their starting values. A row of `particles` holds one
particle's frequency, rate, and the real and imaginary part of its amplitude. A noise variance of infinity
makes a filter pass over a sample.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from reference.particles import RESAMPLERS, complex_normal, generators, normalise, resample
from reference.tones import LEVEL, LOST_EXPONENT, OUTLIER, abs2, lattice, observe, screen, turn, wrap
from reference.trackers.harmonic import density
from reference.trackers.harmonic.model import ChirpParameters, Model, kernel_bandwidth, model_of
from reference.twin import Columns

METHODS = ("rbpf", "gauss", "optimal", "sir", "rpf", "aux", "ekf")
RBPF, GAUSS, OPTIMAL, SIR, RPF, AUX, EKF = range(len(METHODS))


class Options(NamedTuple):
    method: int
    resampling: int
    bounded: bool
    bandwidth: float


class Cloud(NamedTuple):
    particles: np.ndarray
    log_weights: np.ndarray
    weights: np.ndarray
    ancestors: np.ndarray
    variance: np.ndarray  # one number: that of every particle's amplitude about its mean


class Tracker:
    """One of `METHODS`, running."""

    def __init__(self, method: str, parameters: Any, seed: int) -> None:
        self._model = model = model_of(parameters)
        self._has_rate = isinstance(parameters, ChirpParameters)
        self._random = generators(seed)[1]
        self._seen = 0
        self._memory = np.array([abs(model.amplitude), 0.0])
        self._mean = np.array([0.0, 0.0, model.amplitude.real, model.amplitude.imag])
        self._covariance = model.start_covariance
        self._options = Options(
            METHODS.index(method),
            RESAMPLERS.index(getattr(parameters, "resampling", RESAMPLERS[0])),
            getattr(parameters, "sampler", "bounded") == "bounded",
            kernel_bandwidth(getattr(parameters, "particles", 1)),
        )
        if method != "ekf":
            self._cloud = self._scatter(parameters.particles)

    def _scatter(self, count: int) -> Cloud:
        model = self._model
        particles = np.tile(self._mean, (count, 1))
        particles[:, :2] = lattice(count) * np.array([model.frequency_spread, model.rate_spread])
        variance = model.start_variance
        if self._options.method not in (RBPF, GAUSS):
            particles[:, 2:] += math.sqrt(variance) * self._random.standard_normal((count, 2))
            variance = 0.0
        return Cloud(particles, np.zeros(count), np.zeros(count), np.arange(count), np.array([variance]))

    def __call__(self, samples: np.ndarray) -> Columns:
        model, first = self._model, self._seen + 1
        k = np.arange(first, first + len(samples), dtype=float)
        samples = samples * np.exp(-1j * (model.rate * k + model.frequency) * k)
        self._seen += len(samples)
        if self._options.method == EKF:
            rows = _run_ekf(samples, first, model, self._memory, self._mean, self._covariance)
        else:
            rows = _run_particles(
                samples, first, model, self._memory, self._cloud, self._options, self._random
            )
        columns = {"frequency": ((rows[:, 0] + model.frequency) / math.tau + 0.5) % 1 - 0.5}
        if self._has_rate:
            columns["rate"] = (rows[:, 1] + model.rate) / math.tau
        return columns | {"amplitude": rows[:, 2].copy(), "lost": rows[:, 3].copy()}


@njit(cache=True)
def _report(row: np.ndarray, mean: np.ndarray, exponent: float, memory: np.ndarray) -> None:
    memory[LEVEL] = np.hypot(mean[2], mean[3])
    row[0], row[1], row[2] = mean[0], mean[1], memory[LEVEL]
    row[3] = exponent > LOST_EXPONENT or memory[OUTLIER] > 0


@njit(cache=True)
def _run_ekf(
    samples: np.ndarray,
    first: int,
    model: Model,
    memory: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
) -> np.ndarray:
    rows = np.empty((len(samples), 4))
    steps = (
        model.frequency_variance,
        model.rate_variance,
        model.amplitude_variance,
        model.amplitude_variance,
    )
    for index, sample in enumerate(samples):
        k = float(first + index)
        mean *= model.decay
        covariance *= model.decay**2
        for i in range(4):
            covariance[i, i] += steps[i]
        exponent = 0.0
        if screen(memory, sample, model.gate):
            re, im = mean[2], mean[3]
            innovation = _turned_back(sample, mean, k) - complex(re, im)
            change = np.zeros(4)
            real_row, imag_row = np.array([-k * im, -k * k * im, 1, 0]), np.array([k * re, k * k * re, 0, 1])
            exponent += observe(change, covariance, real_row, innovation.real, model.noise_variance)
            exponent += observe(change, covariance, imag_row, innovation.imag, model.noise_variance)
            mean += change
        _report(rows[index], mean, exponent, memory)
    return rows


@njit(cache=True)
def _run_particles(
    samples: np.ndarray,
    first: int,
    model: Model,
    memory: np.ndarray,
    cloud: Cloud,
    options: Options,
    random: np.random.Generator,
) -> np.ndarray:
    rows = np.empty((len(samples), 4))
    for index, sample in enumerate(samples):
        k = float(first + index)
        noise = model.noise_variance if screen(memory, sample, model.gate) else np.inf
        for particle in cloud.particles:
            for i in range(4):
                particle[i] *= model.decay
        if options.method in (RBPF, GAUSS, OPTIMAL):
            best = _guided(cloud, sample, k, noise, model, options, random)
        else:
            best = _blind(cloud, sample, k, noise, model, options, random)
        mean = _weighted_mean(cloud.particles, cloud.weights)
        _report(rows[index], mean, -best, memory)
        if options.method == RPF:
            _regularise(cloud, mean, options, random)
        elif options.method in (GAUSS, SIR):
            _resample(cloud, options, random)
    return rows


@njit(cache=True, inline="always")
def _turned_back(sample: complex, state: np.ndarray, k: float) -> complex:
    return sample * turn(-(state[1] * k + state[0]) * k)


@njit(cache=True, inline="always")
def _log_likelihood(sample: complex, particle: np.ndarray, k: float, variance: float) -> float:
    return -abs2(_turned_back(sample, particle, k) - complex(particle[2], particle[3])) / (2 * variance)


@njit(cache=True)
def _weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    mean = np.zeros(4)
    for index in range(len(weights)):
        for i in range(4):
            mean[i] += weights[index] * values[index, i]
    return mean


@njit(cache=True)
def _resample(cloud: Cloud, options: Options, random: np.random.Generator) -> None:
    resample(options.resampling, cloud.weights, cloud.ancestors, random)
    parents = cloud.particles.copy()
    for child, parent in enumerate(cloud.ancestors):
        for i in range(4):
            cloud.particles[child, i] = parents[parent, i]
    cloud.weights.fill(1 / len(cloud.weights))


@njit(cache=True)
def _disturb(particles: np.ndarray, deviations: np.ndarray, random: np.random.Generator) -> None:
    for index in range(len(particles)):
        for i in range(4):
            if deviations[i] > 0:
                particles[index, i] += deviations[i] * random.standard_normal()


@njit(cache=True)
def _blind(
    cloud: Cloud,
    sample: complex,
    k: float,
    noise: float,
    model: Model,
    options: Options,
    random: np.random.Generator,
) -> float:
    """Move the particles by the model and weigh them: SIR, RPF and AUX. Returns the best log likelihood."""
    particles, log_weights = cloud.particles, cloud.log_weights
    foreseen = np.zeros(len(particles))
    if options.method == AUX:
        for index in range(len(particles)):
            foreseen[index] = _log_likelihood(sample, particles[index], k, noise)
            log_weights[index] += foreseen[index]
        normalise(log_weights, cloud.weights)
        _resample(cloud, options, random)
    steps = np.array(
        [model.frequency_variance, model.rate_variance, model.amplitude_variance, model.amplitude_variance]
    )
    _disturb(particles, np.sqrt(steps), random)
    best = -np.inf
    for index in range(len(particles)):
        fit = _log_likelihood(sample, particles[index], k, noise)
        log_weights[index] = fit - foreseen[cloud.ancestors[index]]
        best = max(best, fit)
    normalise(log_weights, cloud.weights)
    return best


@njit(cache=True)
def _regularise(cloud: Cloud, mean: np.ndarray, options: Options, random: np.random.Generator) -> None:
    variances = np.zeros(4)
    for index, weight in enumerate(cloud.weights):
        for i in range(4):
            variances[i] += weight * (cloud.particles[index, i] - mean[i]) ** 2
    _resample(cloud, options, random)
    _disturb(cloud.particles, options.bandwidth * np.sqrt(variances), random)


@njit(cache=True, inline="always")
def _compare(sample: complex, particle: np.ndarray, k: float, variance: float) -> tuple[float, float, float]:
    """The concentration and offset of the particle's optimal density, and the log weight of its modulus."""
    modulus, radius = np.sqrt(particle[2] ** 2 + particle[3] ** 2), np.sqrt(abs2(sample))
    offset = np.angle(sample * complex(particle[2], -particle[3])) - (particle[1] * k + particle[0]) * k
    return modulus * radius / variance, wrap(offset), -((radius - modulus) ** 2) / (2 * variance)


@njit(cache=True, inline="always")
def _apply_step(
    particle: np.ndarray, step: float, k: float, model: Model, random: np.random.Generator
) -> None:
    """Share a phase step between frequency and rate, as their priors would have made it."""
    if model.rate_variance > 0:
        share = model.rate_variance / (model.frequency_variance + k * k * model.rate_variance)
        change = share * step + np.sqrt(share * model.frequency_variance) * random.standard_normal()
        particle[1] += change
        particle[0] -= k * change
    particle[0] += step / k


@njit(cache=True)
def _guided(
    cloud: Cloud,
    sample: complex,
    k: float,
    noise: float,
    model: Model,
    options: Options,
    random: np.random.Generator,
) -> float:
    """Move the particles towards the sample: RBPF, GAUSS and OPTIMAL. Returns the best log weight."""
    predicted = model.decay**2 * cloud.variance[0] + model.amplitude_variance
    total, gain = predicted + noise, predicted / (predicted + noise)
    step_variance = k**2 * model.frequency_variance + k**4 * model.rate_variance
    if options.method != GAUSS:
        for index, particle in enumerate(cloud.particles):
            z, offset, radial = _compare(sample, particle, k, total)
            cloud.log_weights[index] = radial + density.log_mass(z, offset, step_variance)
        normalise(cloud.log_weights, cloud.weights)
        _resample(cloud, options, random)
    for index, particle in enumerate(cloud.particles):
        z, offset, radial = _compare(sample, particle, k, total)
        amplitude, accepted, step = complex(particle[2], particle[3]), False, 0.0
        if options.method == OPTIMAL and not options.bounded and gain > 0:
            accepted, step, amplitude = density.draw_step_and_amplitude(
                _turned_back(sample, particle, k), amplitude, (step_variance, predicted, noise), random
            )
        if options.method == GAUSS:
            centre, narrowed = density.gaussian_fit(z, offset, step_variance)
            normal = random.standard_normal()
            step = centre + np.sqrt(narrowed) * normal
            prior_over_proposal = normal**2 - step**2 / step_variance + np.log(narrowed / step_variance)
            cloud.log_weights[index] = radial + z * (np.cos(offset - step) - 1) + prior_over_proposal / 2
        elif not accepted:
            step = density.draw_step(z, offset, step_variance, options.bounded, random)
        _apply_step(particle, step, k, model, random)
        if not accepted:
            amplitude += gain * (_turned_back(sample, particle, k) - amplitude)
            if options.method == OPTIMAL:
                amplitude += complex_normal(random, predicted * (1 - gain))
        particle[2], particle[3] = amplitude.real, amplitude.imag
    if options.method == GAUSS:
        normalise(cloud.log_weights, cloud.weights)
    cloud.variance[0] = 0.0 if options.method == OPTIMAL else predicted * (1 - gain)
    return float(cloud.log_weights.max())
