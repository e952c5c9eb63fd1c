"""The time-varying harmonic and chirp: their parameters and their simulation.

Sample k, counted from 1, is `A exp(j (r k^2 + w k))` in noise. A, w and r each follow a first-order
autoregression, w and r about their starting values. The harmonic is the chirp with r = 0. Every variance is
that of one real component, and inside the filters angles are in radians.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from reference.parameters import Parameters, parameter
from reference.particles import RESAMPLERS, generators
from reference.tones import complex_noise, outlier_gate, wander
from reference.twin import Scenario

NOISE_RANGE = (1e-4, 4.0)
MOST_AMPLITUDE = 4.0
MOST_RATE = 0.01  # cycles a sample squared: the tone then crosses the whole band in 50 samples
VAGUE_START = {"frequency_spread": 1 / math.pi, "start_amplitude_variance": 1e-4}  # the paper's figure 7


class HarmonicParameters(Parameters):
    noise_variance: float = parameter(
        0.1, "variance of the noise in each of I and Q", low=NOISE_RANGE[0], high=NOISE_RANGE[1]
    )
    frequency_variance: float = parameter(
        1e-4, "variance of the frequency's step, (radians a sample)^2", low=1e-10, high=1e-2
    )
    amplitude_variance: float = parameter(
        1e-4, "variance of the amplitude's step in each of I and Q", low=1e-7, high=1e-2
    )
    decay: float = parameter(0.999, "share of the state that is kept at each step", low=0.9, high=1)
    start_frequency: float = parameter(0.0, "cycles a sample", low=-0.5, high=0.5)
    frequency_spread: float = parameter(
        0.0, "the true start is within this of start_frequency", low=0, high=0.5
    )
    start_amplitude: float = parameter(math.sqrt(2), "modulus of the tone", low=0.05, high=MOST_AMPLITUDE)
    start_phase: float = parameter(0.125, "turns, one sample before the first", low=-1, high=1)
    start_amplitude_variance: float = parameter(
        0.0, "uncertainty of the starting amplitude in each of I and Q", low=0, high=1
    )


class ChirpParameters(HarmonicParameters):
    rate_variance: float = parameter(
        1e-10, "variance of the rate's step, (radians a sample^2)^2", low=1e-14, high=1e-6
    )
    start_rate: float = parameter(0.0, "factor of k^2 in the phase, turns", low=-MOST_RATE, high=MOST_RATE)
    rate_spread: float = parameter(0.0, "the true start is within this of start_rate", low=0, high=MOST_RATE)


class HarmonicParticles(HarmonicParameters):
    particles: int = parameter(50, "number of particles", low=2, high=16000, size=True)
    resampling: str = parameter(
        "systematic", "the paper's is multinomial", choices=RESAMPLERS, float_only=True
    )


class HarmonicOptimal(HarmonicParticles):
    sampler: str = parameter(
        "bounded",
        "how the optimal density is drawn from; the paper's is rejection",
        choices=("bounded", "rejection"),
        float_only=True,
    )


class ChirpParticles(HarmonicParticles, ChirpParameters):
    pass


class ChirpOptimal(HarmonicOptimal, ChirpParameters):
    pass


class Model(NamedTuple):
    """The parameters in radians, in a form that numba takes."""

    noise_variance: float
    frequency_variance: float
    rate_variance: float
    amplitude_variance: float
    decay: float
    frequency: float
    frequency_spread: float
    rate: float
    rate_spread: float
    amplitude: complex
    start_variance: float
    gate: float

    @property
    def start_covariance(self) -> np.ndarray:
        """Of (w, r, Re A, Im A), with the variances of the uniform spreads."""
        return np.diag([self.frequency_spread**2 / 3, self.rate_spread**2 / 3, *[self.start_variance] * 2])

    @property
    def step_covariance(self) -> np.ndarray:
        return np.diag([self.frequency_variance, self.rate_variance, *[self.amplitude_variance] * 2])


def model_of(parameters: HarmonicParameters) -> Model:
    p = parameters
    return Model(
        p.noise_variance,
        p.frequency_variance,
        getattr(p, "rate_variance", 0.0),
        p.amplitude_variance,
        p.decay,
        math.tau * p.start_frequency,
        math.tau * p.frequency_spread,
        math.tau * getattr(p, "start_rate", 0.0),
        math.tau * getattr(p, "rate_spread", 0.0),
        cmath.rect(p.start_amplitude, math.tau * p.start_phase),
        p.start_amplitude_variance,
        outlier_gate(p.noise_variance + p.start_amplitude_variance, p.amplitude_variance),
    )


def kernel_bandwidth(particles: int) -> float:
    """The regularised filter's jitter, as a share of the deviation of each of the three components."""
    return float((4 / (5 * particles)) ** (1 / 7))


def simulate(parameters: HarmonicParameters, samples: int, seed: int) -> Scenario:
    """A signal that obeys the model, from a start drawn within the spreads."""
    random, _ = generators(seed)
    model = model_of(parameters)

    def path(spread: float, variance: float) -> np.ndarray:
        steps = math.sqrt(variance) * random.standard_normal(samples)
        return wander(random.uniform(-spread, spread), model.decay, steps)

    frequency = model.frequency + path(model.frequency_spread, model.frequency_variance)
    rate = model.rate + path(model.rate_spread, model.rate_variance)
    start = model.amplitude + complex_noise(random, 1, model.start_variance)[0]
    amplitude = wander(start, model.decay, complex_noise(random, samples, model.amplitude_variance))
    k = np.arange(1, samples + 1)
    tone = amplitude * np.exp(1j * (rate * k + frequency) * k)
    truth = {"frequency": frequency / math.tau, "amplitude": np.abs(amplitude)}
    if isinstance(parameters, ChirpParameters):
        truth["rate"] = rate / math.tau
    return Scenario(tone + complex_noise(random, samples, model.noise_variance), truth)
