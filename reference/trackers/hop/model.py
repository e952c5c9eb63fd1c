"""The hopping tone: its parameters, its simulation, and the formulas that all its filters use.

Every variance is that of one real component. Frequencies inside the filters are in radians a sample.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from reference.parameters import Parameters, parameter
from reference.particles import RESAMPLERS, generators
from reference.twin import Columns, Scenario

# A sample is `lost` when it is less likely than a hop to six standard deviations, whose exponent is this.
LOST_EXPONENT = 18.0
# The first sample after a hop says nothing about frequency, and the circular mean is then the angle of
# rounding errors. A mean direction shorter than this is made up with that of the last frequency.
LEAST_RESULTANT = 2.0**-10
# Below this the last frequency is repeated as it is: in digital silence, rounding would make it creep.
NO_RESULTANT = 2.0**-14
# A bank's amplitudes diffuse by this share of amplitude_variance * (bin spacing)^2 a sample, which
# absorbs the distance from a tone to the nearest bin.
OFF_GRID_SHARE = 0.1

OUTPUTS = ("frequency", "amplitude", "lost")
NOISE_RANGE = (1e-4, 2.0)
SAMPLERS = ("direct", "rejection")


class HopParameters(Parameters):
    hop_probability: float = parameter(0.01, "chance of a hop at each sample", low=1e-6, high=0.5)
    noise_variance: float = parameter(
        0.2, "variance of the noise in each of I and Q", low=NOISE_RANGE[0], high=NOISE_RANGE[1]
    )
    amplitude_variance: float = parameter(1.0, "variance of the tone in each of I and Q", low=0.01, high=2)

    @property
    def signal_power(self) -> float:
        return self.amplitude_variance


class BankParameters(HopParameters):
    bins: int = parameter(64, "frequencies, evenly spread over the band", low=4, high=1024, size=True)


class _ResampledParameters(HopParameters):
    resampling: str = parameter(
        "systematic", "the paper's is multinomial", choices=RESAMPLERS, float_only=True
    )


class PriorParameters(_ResampledParameters):
    particles: int = parameter(1000, "number of particles", low=2, high=20000, size=True)


class OptimalParameters(PriorParameters):
    sampler: str = parameter(
        "direct",
        "how an amplitude is drawn after a hop; the paper's is rejection",
        choices=SAMPLERS,
        float_only=True,
    )


class OuterParameters(OptimalParameters):
    threshold: float = parameter(
        0.003,
        "a new particle is drawn again while its own hop probability is above this",
        low=1e-6,
        high=0.999,
    )


class RaoBlackwellParameters(_ResampledParameters):
    particles: int = parameter(100, "number of particles", low=2, high=20000, size=True)


class Model(NamedTuple):
    """The parameters in a form that numba takes."""

    hop_probability: float
    noise_variance: float
    amplitude_variance: float


def model_of(parameters: HopParameters) -> Model:
    return Model(parameters.hop_probability, parameters.noise_variance, parameters.amplitude_variance)


def simulate(parameters: HopParameters, samples: int, seed: int) -> Scenario:
    """A tone that takes a fresh frequency and complex amplitude at each hop, in white noise."""
    random, _ = generators(seed)
    dwell = np.cumsum(random.random(samples) < parameters.hop_probability)
    dwells = int(dwell.max(initial=0)) + 1
    frequency = random.uniform(-0.5, 0.5, dwells)[dwell]
    amplitude = _complex_noise(random, dwells, parameters.amplitude_variance)[dwell]
    tone = amplitude * np.exp(2j * np.pi * frequency * np.arange(1, samples + 1))
    noise = _complex_noise(random, samples, parameters.noise_variance)
    return Scenario(tone + noise, {"frequency": frequency, "amplitude": np.abs(amplitude)})


def _complex_noise(random: np.random.Generator, count: int, variance: float) -> np.ndarray:
    return math.sqrt(variance) * random.standard_normal(2 * count).view(complex)


@njit(cache=True)
def exponent(error: complex, variance: float) -> float:
    """Minus the exponent of the complex Gaussian density."""
    return (error.real * error.real + error.imag * error.imag) / (2 * variance)


@njit(cache=True)
def hop_evidence(sample: complex, model: Model) -> tuple[float, float]:
    """That the tone has just hopped and gave `sample`: the density's exponent and the factor before it.

    Factors leave out the 1 / (2 pi) that all densities share.
    """
    variance = model.amplitude_variance + model.noise_variance
    return exponent(sample, variance), model.hop_probability / variance


@njit(cache=True)
def report(
    row: np.ndarray, latest: np.ndarray, model: Model, resultant: complex, tone: complex, log_evidence: float
) -> None:
    """Fill an output row from the mean direction, the mean tone and the sample's log density.

    `latest` holds one number, the frequency that was last reported.
    """
    length = abs(resultant.real) + abs(resultant.imag)
    if length < LEAST_RESULTANT:
        resultant += (LEAST_RESULTANT - length) * np.exp(2j * np.pi * latest[0])
    if length >= NO_RESULTANT:
        latest[0] = np.angle(resultant) / (2 * np.pi)
    lost = log_evidence < np.log(hop_evidence(0j, model)[1]) - LOST_EXPONENT
    row[0], row[1], row[2] = latest[0], abs(tone), lost


def columns(rows: np.ndarray) -> Columns:
    """The rows that `report` filled, by name."""
    return dict(zip(OUTPUTS, rows.T.copy(), strict=True))
