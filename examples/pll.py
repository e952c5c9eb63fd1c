"""A second-order phase-locked loop: its float twin, its fixed-point kernel and a simulated signal.

Every command takes this file in place of a tracker's name: `bittrue verify pll.py`.
"""

import numpy as np

from fixedpoint import Angle, Complex, Fixed, Record, Tracker, kernel, sincos
from reference import Column, Parameters, Scenario, Twin, parameter


class Settings(Parameters):
    bandwidth: float = parameter(0.005, "natural frequency, cycles a sample", low=1e-4, high=0.05)
    damping: float = parameter(0.707, "damping ratio", low=0.3, high=2)
    noise_variance: float = parameter(0.05, "scenario: noise power in each of I and Q", low=0, high=1)


def gains(settings):
    """Turns added to the phase and to the frequency for each unit of error. The tone's modulus is √2."""
    return {
        "phase_gain": 2 * settings.damping * settings.bandwidth / np.sqrt(2),
        "frequency_gain": 2 * np.pi * settings.bandwidth**2 / np.sqrt(2),
    }


def start(settings, seed):
    """The float filter: a function from the next samples to a row for each."""
    phase_gain, frequency_gain = gains(settings).values()
    phase = frequency = 0.0

    def run(samples):
        nonlocal phase, frequency
        rows = np.empty((len(samples), 2))
        for index, sample in enumerate(samples):
            error = (sample * np.exp(-2j * np.pi * phase)).imag
            frequency += frequency_gain * error
            rows[index] = frequency, phase
            phase = (phase + frequency + phase_gain * error + 0.5) % 1 - 0.5
        return {"frequency": rows[:, 0], "phase": rows[:, 1]}

    return run


def scenario(settings, samples, seed):
    """A tone of unit power in each of I and Q, as a recording is scaled to. Its frequency swings."""
    random = np.random.default_rng(seed)
    frequency = random.uniform(-0.005, 0.005) + 0.02 * np.sin(np.arange(samples) / 400)
    phase = random.uniform(-0.2, 0.2) + np.cumsum(frequency)
    noise = np.sqrt(settings.noise_variance) * random.standard_normal(2 * samples).view(complex)
    return Scenario(np.sqrt(2) * np.exp(2j * np.pi * phase) + noise, {"frequency": frequency})


COLUMNS = (
    Column("frequency", "frequency", "the oscillator's frequency", tolerance=2e-5),
    Column("phase", doc="the oscillator's phase, turns", period=1, tolerance=1e-3),
)
TWIN = Twin("pll", Settings(), COLUMNS, start, scenario, "phase-locked loop", samples=2000)

Sample = Fixed(32, 28, unit="input")
Error = Fixed(32, 24, unit="input")
Frequency = Fixed(32, 32, unit="cycles a sample")
PhaseGain = Fixed(32, 33)
FrequencyGain = Fixed(32, 37)


class Params(Record):
    phase_gain: PhaseGain
    frequency_gain: FrequencyGain


class Oscillator(Record):
    frequency: Frequency
    phase: Angle


@kernel
def init(state: Oscillator, params: Params):
    state.frequency = 0
    state.phase = 0


@kernel
def step(state: Oscillator, params: Params, sample: Complex[Sample]) -> Oscillator:
    """Pull the oscillator towards the sample's phase."""
    sine, cosine = sincos(state.phase)
    error = Error(sample.imag * cosine - sample.real * sine)
    state.frequency = Frequency(state.frequency + params.frequency_gain * error)
    phase = state.phase
    state.phase = Angle(phase + state.frequency + Angle(params.phase_gain * error))
    return Oscillator(state.frequency, phase)


TRACKER = Tracker(TWIN, kernels=(init, step), coefficients=gains)
