"""The mixture Kalman filter: particles for delay and symbols, in each a Kalman filter for the channel."""

from typing import NamedTuple

import numpy as np
from numba import njit

from reference.particles import RESAMPLERS, effective_size, generators, normalise, resample
from reference.trackers.timing.model import (
    ACQUISITION_SYMBOLS,
    DECISION_LAG,
    DRIFT_LEAK,
    IDLE_BITS,
    IDLE_STEP,
    MAX_DRIFT,
    MAX_SLEW,
    SAMPLES_PER_SYMBOL,
    WORK_SAMPLES,
    Fading,
    TimingParameters,
    fit_fading,
    raised_cosine,
)
from reference.twin import READY, Columns

_RING = 8  # samples
_PULSE_STEPS = 2048  # table entries a symbol; interpolating between them errs by under 2e-7

_PARTICLE = np.dtype(
    [
        ("weight", float),
        ("delay", float),
        ("symbols", float, DECISION_LAG + 1),  # +-1, the newest first
        ("gain", complex),  # the channel, as predicted for the next symbol
        ("past_gain", complex),
        ("variance", float),  # of `gain`
        ("covariance", float),
        ("past_variance", float),
    ],
    align=True,
)
_LOOP = np.dtype(
    [
        ("ring", complex, _RING),
        ("received", np.int64),  # samples so far
        ("symbols", np.int64),  # symbols so far
        ("epoch", np.int64),  # the next symbol is taken at sample 4 * (epoch - shift)
        ("shift", float),
        ("drift", float),  # the delay's steady change in a symbol, which is the clock's offset
        ("due", np.int64),  # the sample whose row reports the symbol being worked on
        ("bit", bool),
        ("equal_bits", np.int64),  # in a row, before this one
        ("delay", float),
    ],
    align=True,
)


class _Settings(NamedTuple):
    closed_loop: bool
    free_delay: bool
    branch: bool
    scheme: int
    noise: float
    memory: float
    deviation: float
    clock_gain: float


class Receiver:
    """A running filter. A genie may tell it the true `delay` or `channel` at every sample of the stream."""

    def __init__(
        self,
        parameters: TimingParameters,
        seed: int,
        *,
        delay: np.ndarray | None = None,
        channel: np.ndarray | None = None,
    ) -> None:
        _, self._random = generators(seed)
        self._settings = _Settings(
            parameters.closed_loop,
            parameters.free_delay,
            parameters.selection == "branch",
            RESAMPLERS.index(parameters.resampling),
            parameters.noise_variance + parameters.noise_floor,
            parameters.delay_memory,
            parameters.delay_variance**0.5,
            parameters.clock_gain,
        )
        self._fading = fit_fading(parameters.fading_rate, parameters.fading_load)
        self._pulse = raised_cosine(np.arange(2 * _PULSE_STEPS + 2) / _PULSE_STEPS, parameters.rolloff)
        self._genie = (
            np.empty(0) if delay is None else delay,
            np.empty(0, complex) if channel is None else channel,
        )

        count = parameters.particles
        self._particles = np.zeros(count, _PARTICLE)
        self._particles["delay"] = self._random.uniform(-0.5, 0.5, count)
        self._particles["symbols"] = self._random.choice([-1.0, 1.0], self._particles["symbols"].shape)
        self._particles["variance"] = self._particles["past_variance"] = 1
        self._particles["covariance"] = self._fading.correlation
        self._particles["weight"] = 1
        self._loop = np.zeros(1, _LOOP)
        self._loop["due"] = -1

    def __call__(self, samples: np.ndarray) -> Columns:
        bit, delay, ready = _receive(
            np.ascontiguousarray(samples, complex),
            self._loop,
            self._particles,
            self._settings,
            self._fading,
            self._pulse,
            *self._genie,
            self._random,
        )
        return {"bit": bit, "delay": delay, READY: ready}


@njit(cache=True)
def _receive(
    samples: np.ndarray,
    loops: np.ndarray,
    particles: np.ndarray,
    settings: _Settings,
    fading: Fading,
    pulse: np.ndarray,
    true_delay: np.ndarray,
    true_channel: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    loop = loops[0]
    rows = np.zeros((3, len(samples)))
    levels, chances = np.empty(2 * len(particles)), np.empty(2 * len(particles))
    children = np.empty(len(particles), np.int64)
    for row in range(len(samples)):
        now = loop.received
        loop.ring[now % _RING] = samples[row]
        loop.received += 1
        position = SAMPLES_PER_SYMBOL * (loop.epoch - loop.shift)
        if now >= np.floor(position) + 2 and now > loop.due:
            observed = interpolate(loop.ring, position)
            _move_delays(particles, loop, settings, random)
            for particle in particles:
                if len(true_delay):
                    particle.delay = loop.shift
                if len(true_channel):
                    particle.gain = interpolate(true_channel, position)
                    particle.variance = particle.covariance = 0
            _weigh_children(particles, observed, loop.shift, settings.noise, pulse, levels, chances)
            _vote(loop, particles, chances)
            if settings.branch:
                resample(settings.scheme, chances, children, random)
            else:
                _draw_children(particles, chances, children, settings.scheme, random)
            _adopt(particles, children, levels, observed, settings.noise, fading)
            if len(true_delay):
                known = true_delay[min(int(position) + SAMPLES_PER_SYMBOL, len(true_delay) - 1)]
                loop.delay = loop.shift + (known - loop.shift + 0.5) % 1 - 0.5
            _steer(loop, particles, settings)
            loop.symbols += 1
            loop.due = now + WORK_SAMPLES
        rows[0, row], rows[1, row] = loop.bit, loop.delay
        # The first decisions concern symbols from before the stream began.
        rows[2, row] = now == loop.due and loop.symbols > DECISION_LAG
    return rows


@njit(cache=True)
def interpolate(ring: np.ndarray, position: float) -> complex:
    """The cubic through the four samples around `position`. Indices wrap at the array's length."""
    index = int(np.floor(position))
    part, size = position - index, len(ring)
    return (
        -part * (part - 1) * (part - 2) / 6 * ring[(index - 1) % size]
        + (part + 1) * (part - 1) * (part - 2) / 2 * ring[index % size]
        - (part + 1) * part * (part - 2) / 2 * ring[(index + 1) % size]
        + (part + 1) * part * (part - 1) / 6 * ring[(index + 2) % size]
    )


@njit(cache=True)
def _move_delays(
    particles: np.ndarray, loop: np.record, settings: _Settings, random: np.random.Generator
) -> None:
    """Step each delay, and reflect it half a symbol from zero.

    A free delay is reflected around the sampling instant instead: in silence the particles would otherwise
    run to where the pulse is zero, and miss the next burst.
    """
    centre = loop.shift if settings.free_delay else 0.0
    idle = settings.free_delay and loop.equal_bits >= IDLE_BITS
    deviation = settings.deviation * (IDLE_STEP if idle else 1.0)
    for particle in particles:
        step = loop.drift + deviation * random.standard_normal()
        offset = settings.memory * particle.delay + step - centre
        particle.delay = centre + max(min(offset, 1 - offset), -1 - offset)


@njit(cache=True)
def _tap(pulse: np.ndarray, time: float) -> float:
    place = min(abs(time), 2.0) * _PULSE_STEPS
    index = int(place)
    return pulse[index] + (place - index) * (pulse[index + 1] - pulse[index])


@njit(cache=True)
def _weigh_children(
    particles: np.ndarray,
    observed: complex,
    shift: float,
    noise: float,
    pulse: np.ndarray,
    levels: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Each child's noise-free level and its chance. Particle i has children 2 i (+1) and 2 i + 1 (-1)."""
    for index, particle in enumerate(particles):
        residual = particle.delay - shift
        settled = particle.symbols[1] * _tap(pulse, residual + 1) + particle.symbols[0] * _tap(
            pulse, residual
        )
        arriving = _tap(pulse, residual - 1)
        levels[2 * index], levels[2 * index + 1] = settled + arriving, settled - arriving
        for child in range(2 * index, 2 * index + 2):
            spread = noise + levels[child] * levels[child] * particle.variance
            error = observed - levels[child] * particle.gain
            miss = error.real * error.real + error.imag * error.imag
            chances[child] = np.log(particle.weight / spread) - miss / spread
    normalise(chances, chances)


@njit(cache=True)
def _vote(loop: np.record, particles: np.ndarray, chances: np.ndarray) -> None:
    """Each particle decodes for itself, since it may hold the channel and the symbols negated."""
    same = loop.delay = 0.0
    for index, particle in enumerate(particles):
        weight = chances[2 * index] + chances[2 * index + 1]
        same += weight * particle.symbols[-2] * particle.symbols[-1]
        loop.delay += weight * particle.delay
    bit = same >= 0
    loop.equal_bits = loop.equal_bits + 1 if bit == loop.bit else 0
    loop.bit = bit


@njit(cache=True)
def _draw_children(
    particles: np.ndarray, chances: np.ndarray, children: np.ndarray, scheme: int, random: np.random.Generator
) -> None:
    """The paper's rule: each particle draws one child, and they are resampled once few carry the weight."""
    count = len(particles)
    weights, drawn = np.empty(count), np.empty(count, np.int64)
    for index, particle in enumerate(particles):
        particle.weight = weights[index] = chances[2 * index] + chances[2 * index + 1]
        children[index] = drawn[index] = 2 * index + (random.random() * weights[index] >= chances[2 * index])
    if effective_size(weights) < count / 2:
        resample(scheme, weights, children, random)
        for index, particle in enumerate(particles):
            children[index], particle.weight = drawn[children[index]], 1.0


@njit(cache=True)
def _adopt(
    particles: np.ndarray,
    children: np.ndarray,
    levels: np.ndarray,
    observed: complex,
    noise: float,
    fading: Fading,
) -> None:
    """Replace the particles by the chosen children."""
    parents = particles.copy()
    for index, child in enumerate(children):
        particles[index] = parents[child // 2]
        particle = particles[index]
        for age in range(DECISION_LAG, 0, -1):
            particle.symbols[age] = particle.symbols[age - 1]
        particle.symbols[0] = 1 - 2 * (child % 2)
        _follow_channel(particle, observed, levels[child], noise, fading)


@njit(cache=True)
def _follow_channel(
    particle: np.record, observed: complex, level: float, noise: float, fading: Fading
) -> None:
    """The Kalman update for `observed = level * gain + noise`, and the prediction for the next symbol."""
    spread = noise + level * level * particle.variance
    correction = level * (observed - level * particle.gain) / spread
    gain = particle.gain + particle.variance * correction
    past_gain = particle.past_gain + particle.covariance * correction
    variance = particle.variance * noise / spread
    covariance = particle.covariance * noise / spread
    past_variance = particle.past_variance - np.square(level * particle.covariance) / spread

    particle.gain, particle.past_gain = fading.first * gain + fading.second * past_gain, gain
    particle.covariance = fading.first * variance + fading.second * covariance
    particle.variance = (
        fading.first * particle.covariance
        + fading.second * (fading.first * covariance + fading.second * past_variance)
        + fading.variance
    )
    particle.past_variance = variance


@njit(cache=True)
def _steer(loop: np.record, particles: np.ndarray, settings: _Settings) -> None:
    """Choose where to take the next symbol, moving whole symbols of delay into the epoch."""
    loop.epoch += 1
    if not settings.closed_loop:
        return
    loop.delay = min(max(loop.delay, loop.shift - MAX_SLEW), loop.shift + MAX_SLEW)
    if loop.symbols >= ACQUISITION_SYMBOLS and loop.equal_bits < IDLE_BITS:
        loop.drift += settings.clock_gain * (loop.delay - loop.shift - DRIFT_LEAK * loop.drift)
        loop.drift = min(max(loop.drift, -MAX_DRIFT), MAX_DRIFT)
    if settings.free_delay and abs(loop.delay) > 0.5:
        whole = 1 if loop.delay > 0 else -1
        loop.epoch -= whole
        loop.delay -= whole
        for particle in particles:
            particle.delay -= whole
    loop.shift = settings.memory * loop.delay + loop.drift
