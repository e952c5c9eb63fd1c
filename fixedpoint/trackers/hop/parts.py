"""Formats and kernels that all the hop trackers share.

Variances are in units of the noise variance. Likelihoods are relative to that of a perfect prediction.
"""

import math
from typing import Any

import numpy as np

from fixedpoint import (
    Angle,
    Complex,
    Constant,
    Fixed,
    Flag,
    Record,
    Table,
    abs2,
    atan2,
    clamp,
    kernel,
    ldexp,
    log,
    phasor,
    reciprocal,
    sqrt,
)
from fixedpoint.language.intrinsics import proved
from reference.trackers.hop.model import LEAST_RESULTANT, LOST_EXPONENT, NO_RESULTANT, HopParameters

Tone = Fixed(16, 12, unit="input")
WideTone = Fixed(32, 12, unit="input")  # on the way from one tone to the next
Amplitude = Fixed(16, 12, signed=False, unit="input")
Unit = Fixed(16, 15, low=-1 + 2**-15)  # without -1, the sum of two products fits a word
# Rounded down, the share that a Kalman filter keeps of its error leaves a gain that never reaches 0.
Share = Fixed(16, 15, signed=False, rounding="floor", high=1)
# A hop keeps a variance small: a bin that is far off takes the sample instead. Few ever pass 4.
Variance = Fixed(19, 16, signed=False, rounding="floor", unit="noise variances")
Precision = Fixed(32, 19, signed=False, high=5000)  # 1 / (2 variance)
# Its binary point makes an exponent the top word of a product, which cannot overflow.
Log = Fixed(32, 11, rounding="floor", low=-650_000, high=650_000)
LogChance = Fixed(32, 11, low=-32, high=32)
Depth = Fixed(16, 11, rounding="floor", low=0, high=10)  # of a log weight below the greatest
Term = Fixed(32, 18, rounding="floor")  # of a weighted sum
Direction = Fixed(32, 28, rounding="floor")

# Just under a half, so that two weights can be added whatever the table's error.
GREATEST_WEIGHT = 0.499

decay = Table(lambda depth: GREATEST_WEIGHT * np.exp(-depth), Depth, Share, 8e-5, most_bytes=1400)
log_spread = Table(np.log1p, Variance, Log, 8e-4)
coarse_log = log.within(2e-4)
coarse_reciprocal = reciprocal.within(1e-4)
coarse_sqrt = sqrt.within(1e-4)
coarse_phasor = phasor.within(5e-5)
coarse_atan2 = atan2.within(1e-5)

SHORT_DIRECTION, NO_DIRECTION = Direction(LEAST_RESULTANT), Direction(NO_RESULTANT)
_WIDEST_GAP = 2**21 - 1  # between two logarithms; with this bound it fits an unsigned word
LOST_BELOW = LogChance(-LOST_EXPONENT)
LOG_GREATEST_WEIGHT = LogChance(math.log(GREATEST_WEIGHT))


class Model(Record):
    precision: Precision  # of the noise
    hop_precision: Precision  # of a sample just after a hop
    hop_gain: Share  # the share of such a sample's variance that is the tone's
    log_stay: LogChance  # ln(1 - hop_probability)
    log_hop: LogChance  # ln of hop_probability times the likelihood of a zero sample after a hop


class Estimate(Record):
    frequency: Angle  # cycles a sample: the circular mean
    amplitude: Amplitude  # modulus of the tone's mean
    lost: Flag  # 1 where neither the tone nor a hop explains the sample


def rotation_table(turns: np.ndarray, name: str) -> Constant:
    """The points at these angles on the unit circle."""
    parts = np.clip(np.exp(2j * np.pi * turns).view(float), float(Unit.min), float(Unit.max))
    return Constant(Complex[Unit], parts.view(complex), name=name, doc="A tone's turn in one sample.")


def model_coefficients(parameters: HopParameters) -> dict[str, float]:
    noise, chance = parameters.noise_variance, parameters.hop_probability
    spread = parameters.amplitude_variance + noise
    return {
        "precision": 1 / (2 * noise),
        "hop_precision": 1 / (2 * spread),
        "hop_gain": parameters.amplitude_variance / spread,
        "log_stay": math.log1p(-chance),
        "log_hop": math.log(chance * noise / spread),
    }


@kernel
def limited(value: Complex[WideTone]) -> Any:
    """A complex value as a tone. Only hypotheses that have no weight come near the limits."""
    return Complex[Tone](clamp(value.real, Tone.min, Tone.max), clamp(value.imag, Tone.min, Tone.max))


@kernel
def exponent(error: Complex[Tone], precision: Precision) -> Any:
    """Minus the exponent of a complex Gaussian density."""
    return Log(abs2(error) * precision)


@kernel
def log_hop_evidence(model: Model, sample: Complex[Tone]) -> Any:
    """ln of the chance that the tone has just hopped and gave this sample."""
    return model.log_hop - exponent(sample, model.hop_precision)


@kernel
def weigh_error(error: Complex[Tone], variance: Variance, precision: Precision) -> Any:
    """For a prediction of this variance: one less the Kalman gain, and the error's log likelihood."""
    inverse = Share(1 / (1 + variance))
    return inverse, -Log(exponent(error, precision) * inverse) - log_spread(variance)


@kernel
def weight_of(log_weight: Any, peak: Any) -> Any:
    """A weight, scaled so that the greatest is 0.499. `peak` is the greatest of the logarithms."""
    depth = proved(peak - log_weight, 0, _WIDEST_GAP)
    return decay(depth) if depth < Depth.max else 0


@kernel
def log_total_of(total: Any, peak: Any) -> Any:
    """ln of the sum of the weights, as they were before `weight_of` scaled them."""
    return peak + LogChance(coarse_log(total)) - LOG_GREATEST_WEIGHT


@kernel
def estimate(model: Model, last: Angle, direction: Any, tone: Any, total: Any, log_evidence: Any) -> Estimate:
    """The outputs, from the weighted sums of rotations and of tones and from the total weight."""
    mantissa, scale = coarse_reciprocal(total)
    mean = Complex[Direction](ldexp(direction * mantissa, scale))
    # No mean comes near these limits, nor the one of `power`. With them, what follows needs only one word.
    mean = Complex(clamp(mean.real, -2, 2 - Direction.eps), clamp(mean.imag, -2, 2 - Direction.eps))
    # The sample of a hop says nothing of the frequency, so a vanishing mean is made up with the last one.
    length = abs(mean.real) + abs(mean.imag)
    if length < SHORT_DIRECTION:
        mean = Complex[Direction](mean + (SHORT_DIRECTION - length) * coarse_phasor(last))
    frequency = last if length < NO_DIRECTION else coarse_atan2(mean.imag, mean.real)
    power = abs2(Complex[WideTone](ldexp(tone * mantissa, scale)))
    amplitude = Amplitude(coarse_sqrt(min(power, 4 * Tone.max * Tone.max)))
    return Estimate(frequency, amplitude, log_evidence < model.log_hop + LOST_BELOW)
