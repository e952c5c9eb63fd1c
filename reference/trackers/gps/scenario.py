"""A simulated satellite with fading or data bits, noise, and a swept or hopping tone."""

import numpy as np

from reference.fading import clarke_fading
from reference.particles import generators
from reference.trackers.gps.codes import CHIP_RATE, CODE_CHIPS, chips_per_sample, waveform
from reference.trackers.gps.parameters import GpsParameters
from reference.twin import Scenario

SWEEP_RATE = 4e9  # Hz a second
HOPS_PER_SECOND = 120
CHIPS_PER_BIT = 20 * CODE_CHIPS


def swept_frequency(samples: int, sample_rate: float) -> np.ndarray:
    """Cycles a sample of a tone that crosses the whole band upwards, again and again."""
    return np.arange(samples) * (SWEEP_RATE / sample_rate**2) % 1 - 0.5


def hopping_frequency(samples: int, sample_rate: float, random: np.random.Generator) -> np.ndarray:
    """Cycles a sample of a tone that hops about the code's main lobe."""
    hop = (np.arange(samples) * (HOPS_PER_SECOND / sample_rate)).astype(np.int64)
    return random.uniform(-CHIP_RATE, CHIP_RATE, hop.max(initial=0) + 1)[hop] / sample_rate


def simulate(parameters: GpsParameters, samples: int, seed: int) -> Scenario:
    """The paper's signal. The truth also holds `jammer_frequency`, in cycles a sample, when there is one."""
    random = generators(seed)[0]
    rate, index = parameters.sample_rate, np.arange(samples)
    step = chips_per_sample(rate, parameters.doppler_hz) + parameters.code_slip / rate
    chips = parameters.code_phase + parameters.true_delay + index * step
    if parameters.fading_hz:
        amplitude = _fading(parameters.fading_hz / rate, samples, random)
    else:
        amplitude = _data_bits(chips, random) * np.exp(2j * np.pi * random.random())
    truth = {"code_phase": chips % CODE_CHIPS, "amplitude_re": amplitude.real, "amplitude_im": amplitude.imag}

    received = amplitude * waveform(parameters.prn, parameters.pulse_width, chips)
    if parameters.doppler_hz:
        received *= np.exp(2j * np.pi * parameters.doppler_hz / rate * index)
    received += random.normal(0, np.sqrt(parameters.noise_variance / 2), 2 * samples).view(complex)
    if parameters.jammer != "none":
        swept = parameters.jammer == "swept"
        frequency = swept_frequency(samples, rate) if swept else hopping_frequency(samples, rate, random)
        turns = random.random() + np.cumsum(frequency)
        received += 10 ** (parameters.jammer_db / 20) * np.exp(2j * np.pi * turns)
        truth["jammer_frequency"] = frequency
    return Scenario(received, truth)


def _data_bits(chips: np.ndarray, random: np.random.Generator) -> np.ndarray:
    bit = (chips // CHIPS_PER_BIT).astype(np.int64) + 1  # the first chip may lie just below zero
    return random.choice([-1.0, 1.0], bit.max(initial=0) + 1)[bit]


def _fading(cycles_per_sample: float, samples: int, random: np.random.Generator) -> np.ndarray:
    """Clarke fading of unit power. It is slow, so it is drawn at 64 points a cycle and interpolated."""
    position = np.arange(samples) * (64 * cycles_per_sample)
    points = int(position.max(initial=0)) + 2
    return np.interp(position, np.arange(points), clarke_fading(1 / 64, points, random))
