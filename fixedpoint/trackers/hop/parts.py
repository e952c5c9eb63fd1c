"""Formats and kernels that all the hop trackers share.

Variances are in units of the noise variance. Likelihoods are relative to that of a perfect prediction.
"""

import math

from fixedpoint import (
    Angle,
    Complex,
    Fixed,
    Flag,
    Record,
    abs2,
    atan2,
    clamp,
    exp,
    kernel,
    ldexp,
    log,
    phasor,
    reciprocal,
    sqrt,
)
from reference.trackers.hop.model import LEAST_RESULTANT, LOST_EXPONENT, HopParameters

Tone = Fixed(16, 12, unit="input")
WideTone = Fixed(32, 12, unit="input")  # on the way from one tone to the next
Amplitude = Fixed(16, 12, signed=False, unit="input")
Unit = Fixed(16, 15, low=-1 + 2**-15)  # without -1, the sum of two products fits a word
Share = Fixed(16, 15, signed=False, high=1)
Variance = Fixed(32, 17, low=0, high=16000, unit="noise variances")
Precision = Fixed(32, 18, rounding="floor", low=0, high=5000)  # 1 / (2 variance)
Log = Fixed(32, 16, rounding="floor", low=-8000, high=8000)
Inverse = Fixed(32, 30, rounding="floor", low=0, high=1)
Direction = Fixed(32, 28, rounding="floor")

coarse_exp = exp.within(1e-4)
coarse_log = log.within(2e-4)
coarse_reciprocal = reciprocal.within(2e-4)
coarse_sqrt = sqrt.within(1e-4)
coarse_phasor = phasor.within(5e-5)
coarse_atan2 = atan2.within(2e-6)

SHORTEST_DIRECTION = Direction(LEAST_RESULTANT)
LOST_BELOW = Log(-LOST_EXPONENT)


class Model(Record):
    precision: Precision  # of the noise
    hop_precision: Precision  # of a sample just after a hop
    hop_gain: Share  # the share of such a sample's variance that is the tone's
    log_stay: Log  # ln(1 - hop_probability)
    log_hop: Log  # ln of hop_probability times the likelihood of a zero sample after a hop


class Estimate(Record):
    frequency: Angle  # cycles a sample: the circular mean
    amplitude: Amplitude  # modulus of the tone's mean
    lost: Flag  # 1 where neither the tone nor a hop explains the sample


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
def limited(value):
    """A complex value as a tone. Only hypotheses that have no weight come near the limits."""
    return Complex[Tone](clamp(value.real, Tone.min, Tone.max), clamp(value.imag, Tone.min, Tone.max))


@kernel
def rotated(tone: Complex[Tone], rotation: Complex[Unit]):
    """The tone one sample later."""
    return limited(Complex[WideTone](tone * rotation))


@kernel
def exponent(error: Complex[Tone], precision: Precision):
    """Minus the exponent of a complex Gaussian density."""
    return Log(min(abs2(error) * precision, Log.max))


@kernel
def log_hop_evidence(model: Model, sample: Complex[Tone]):
    """ln of the chance that the tone has just hopped and gave this sample."""
    return model.log_hop - exponent(sample, model.hop_precision)


@kernel
def kalman_update(model: Model, predicted: Complex[Tone], variance: Variance, sample: Complex[Tone]):
    """The tone and its variance once the sample is known, and the sample's log likelihood."""
    error = limited(sample - predicted)
    mantissa, scale = coarse_reciprocal(1 + variance)
    inverse = Inverse(ldexp(mantissa, scale))
    gain = Share(min(Variance(variance * inverse), 1))
    log_likelihood = -exponent(error, Precision(model.precision * inverse)) - Log(coarse_log(1 + variance))
    return predicted + Complex[WideTone](gain * error), gain, log_likelihood


@kernel
def estimate(model: Model, last: Angle, direction, tone, total, log_evidence) -> Estimate:
    """The outputs, from the weighted sums of rotations and of tones and from the total weight."""
    mantissa, scale = coarse_reciprocal(total)
    mean = Complex[Direction](ldexp(direction * mantissa, scale))
    # The sample of a hop says nothing of the frequency, so a vanishing mean is made up with the last one.
    shortfall = SHORTEST_DIRECTION - abs(mean.real) - abs(mean.imag)
    if shortfall > 0:
        mean += Complex[Direction](shortfall * coarse_phasor(last))
    amplitude = Amplitude(coarse_sqrt(abs2(Complex[WideTone](ldexp(tone * mantissa, scale)))))
    return Estimate(coarse_atan2(mean.imag, mean.real), amplitude, log_evidence < model.log_hop + LOST_BELOW)
