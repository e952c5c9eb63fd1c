"""Simulated BPSK through a fading channel with a wandering delay, at 4 samples a symbol."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from reference.fading import clarke_fading
from reference.particles import generators
from reference.signals import CHUNK_SAMPLES
from reference.trackers.timing.model import (
    LATENCY,
    SAMPLES_PER_SYMBOL,
    TimingParameters,
    fit_fading,
    raised_cosine,
)
from reference.twin import Scenario

_MARGIN = 10  # symbols sent before the first sample and after the last


@dataclass(frozen=True)
class Transmission:
    """A received stream with all that made it. Each array has a value for every sample."""

    samples: np.ndarray
    channel: np.ndarray  # the complex gain
    delay: np.ndarray  # symbols by which the signal is early: symbol m is centred where n / 4 + delay = m
    bit: np.ndarray  # 1 where the nearest symbol equals the one before it

    def scenario(self) -> Scenario:
        """The stream with its truth, held back by the receiver's latency to line up with its rows."""
        source = np.maximum(np.arange(len(self.samples)) - LATENCY, 0)
        return Scenario(
            self.samples, {"bit": self.bit[source], "delay": (self.delay[source] + 0.5) % 1 - 0.5}
        )


def transmit(parameters: TimingParameters, samples: int, seed: int) -> Transmission:
    """The matched filter's output for random symbols."""
    random, _ = generators(seed)
    time = np.arange(samples) / SAMPLES_PER_SYMBOL
    epochs = np.arange(samples // SAMPLES_PER_SYMBOL + _MARGIN)
    delay = np.interp(time, epochs, _wander(parameters, len(epochs), random)) + parameters.clock_offset * time
    channel = CubicSpline(epochs, _fade(parameters, len(epochs), random))(time)

    position = time + delay
    position += _MARGIN - np.floor(position.min(initial=0))
    nearest = np.rint(position).astype(np.int64)
    symbols = random.choice([-1.0, 1.0], nearest.max(initial=0) + _MARGIN)
    received = _matched_noise(parameters, samples, random)
    for start in range(0, samples, CHUNK_SAMPLES):
        part = slice(start, start + CHUNK_SAMPLES)
        received[part] += channel[part] * _pulses(parameters, symbols, position[part])
    return Transmission(received, channel, delay, (symbols[nearest] == symbols[nearest - 1]).astype(float))


def simulate(parameters: TimingParameters, samples: int, seed: int) -> Scenario:
    return transmit(parameters, samples, seed).scenario()


def _pulses(parameters: TimingParameters, symbols: np.ndarray, position: np.ndarray) -> np.ndarray:
    """The sum of the symbols' pulses at each fractional index into `symbols`."""
    neighbours = math.ceil(parameters.pulse_reach - 0.5)
    indices = np.rint(position).astype(np.int64) + np.arange(-neighbours, neighbours + 1)[:, None]
    distance = np.abs(position - indices)
    pulses = raised_cosine(distance, parameters.rolloff) * (distance <= parameters.pulse_reach)
    return np.sum(symbols[indices] * pulses, axis=0)


def _complex_noise(count: int, random: np.random.Generator) -> np.ndarray:
    return random.standard_normal(2 * count).view(complex) / np.sqrt(2)


def _wander(parameters: TimingParameters, count: int, random: np.random.Generator) -> np.ndarray:
    """The delay at each symbol."""
    steps = np.sqrt(parameters.delay_variance) * random.standard_normal(count)
    steps[0] = random.uniform(-0.25, 0.25)
    if parameters.free_delay:
        return lfilter([1], [1, -parameters.delay_memory], steps)
    delays, delay = np.empty(count), 0.0
    for index, step in enumerate(steps.tolist()):
        delay = parameters.delay_memory * delay + step
        delays[index] = delay = max(min(delay, 1 - delay), -1 - delay)  # reflected at +-0.5
    return delays


def _fade(parameters: TimingParameters, count: int, random: np.random.Generator) -> np.ndarray:
    """The channel's gain at each symbol, stationary from the first."""
    if parameters.fading == "none":
        return np.full(count, np.exp(2j * np.pi * random.random()))
    if parameters.fading == "clarke":
        return clarke_fading(parameters.fading_rate, count, random)
    model = fit_fading(parameters.fading_rate, 0.0)
    older, fresh = _complex_noise(2, random)
    newer = model.correlation * older + np.sqrt(1 - model.correlation**2) * fresh
    memory = [model.first * newer + model.second * older, model.second * newer]
    drive = np.sqrt(model.variance) * _complex_noise(count, random)
    return lfilter([1], [1, -model.first, -model.second], drive, zi=memory)[0]


def _matched_noise(parameters: TimingParameters, count: int, random: np.random.Generator) -> np.ndarray:
    """White noise after the matched filter: its correlation is the pulse itself."""
    reach = 8 * SAMPLES_PER_SYMBOL
    pulse = raised_cosine(np.arange(-reach, reach + 1) / SAMPLES_PER_SYMBOL, parameters.rolloff)
    root = np.fft.fftshift(np.fft.ifft(np.sqrt(np.abs(np.fft.fft(pulse)))).real)
    taps = root * np.sqrt(parameters.noise_variance / np.sum(root**2))
    return np.convolve(_complex_noise(count + len(taps), random), taps, "valid")[:count]
