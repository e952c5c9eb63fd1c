"""What the particle filters of a tone share: scattering, decay, weights, and the amplitude's Kalman gain."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from fixedpoint import (
    Angle,
    Complex,
    Constant,
    Fixed,
    Random,
    Record,
    abs2,
    exp,
    kernel,
    ldexp,
    random_word,
    reciprocal,
)
from fixedpoint.trackers.tones.samples import Turned, limited
from reference.tones import GOLDEN_SHARE

# The share of a value that is lost at each step.
Leak = Fixed(32, 32, low=0, high=0.101)
Normal = Fixed(16, 12)
Jump = Fixed(32, 32, rounding="floor", overflow="wrap", unit="turns")
Average = Fixed(32, 31, rounding="floor")
Spread = Fixed(32, 31, low=0, high=0.5, unit="turns")
Place = Fixed(32, 31, overflow="wrap")  # across a spread, from -1 to 1
Precision = Fixed(32, 18, signed=False, high=5001, unit="1 / input^2")
# One bit is spare, so that the difference of two fits a word.
LogWeight = Fixed(31, 10, rounding="floor")
# A Kalman mean never leaves the range of the turned samples, so wrapping only spares it the checks.
Mean = Fixed(32, 27, rounding="floor", overflow="wrap", unit="input")
RoughMean = Fixed(17, 12, rounding="floor", unit="input")
Gain = Fixed(32, 31, rounding="floor", low=0)
# 1 plus a variance; the start of a strong tone in weak noise is the largest.
Relative = Fixed(48, 31, low=0, high=32767, unit="noise variances")
RoughRelative = Fixed(32, 16, unit="noise variances")
Kept = Fixed(32, 31, signed=False)
Mantissa = Fixed(16, 16, signed=False, rounding="floor")

fine_exp = exp.within(1e-4)
coarse_exp = exp.within(1e-2)


def _normal_levels(count: int) -> np.ndarray:
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return quantiles / quantiles.std()


NORMALS = Constant(Normal, _normal_levels(256), doc="Equally likely, with variance 1.")
FINE_NORMALS = Constant(Normal, _normal_levels(1024), doc="Equally likely, with variance 1.")


class Step(Record):
    """The standard deviation of an angle's random step, in turns: `mantissa * 2 ** exponent`."""

    mantissa: Mantissa
    exponent: Fixed(8, low=-34, high=-4)


class KalmanParams(Record):
    """The amplitude's filter, which is the same for every particle."""

    start_variance: Relative
    step_variance: Relative
    variance_leak: Fixed(32, 32, low=0, high=0.2)  # 1 - decay^2
    precision: Precision  # 1 / (2 noise_variance)


def kalman_coefficients(noise: float, step: float, start: float, decay: float) -> dict[str, float]:
    return {
        "start_variance": start / noise,
        # A step that rounded to nothing would let the gain die.
        "step_variance": max(step / noise, float(Relative.eps)),
        "variance_leak": 1 - decay**2,
        "precision": 1 / (2 * noise),
    }


def step_coefficients(variance: float, unit: float = 1.0) -> dict[str, float]:
    """A `Step` in units of `unit` turns, from a variance in radians squared."""
    mantissa, exponent = math.frexp(math.sqrt(variance) / (math.tau * unit))
    return {"mantissa": mantissa, "exponent": exponent if mantissa else -34}


@kernel
def normals(random: Random) -> Any:
    """Four normal draws for the price of one random word.

    The first is for the frequency, and reaches 3.3 deviations: a cloud that cannot follow a rare large step
    slips a cycle. The others reach 2.9. The last two share two bits, which correlates them by about 0.01.
    """
    word = random_word(random)
    return (
        FINE_NORMALS[word >> 22],
        NORMALS[(word >> 14) & 255],
        NORMALS[(word >> 6) & 255],
        NORMALS[word & 255],
    )


@kernel
def jump(step: Step, normal: Any) -> Any:
    return Jump(ldexp(step.mantissa * normal, step.exponent))


@kernel
def average(weighted_sum: Any, inverse: Any) -> Any:
    """A weighted sum of values within +-1/2, times the `reciprocal` of the weights' total."""
    mantissa, exponent = inverse
    return Average(Average(ldexp(weighted_sum, exponent)) * mantissa)


@kernel
def lattice(index: Any, count: int) -> Any:
    """One of `count` points that cover the square from -1 to 1 evenly."""
    return Place((2 * index + 1) * Place(1 / count) - 1), Place(2 * index * Place(GOLDEN_SHARE))


@kernel
def decayed(angle: Angle, leak: Leak) -> Any:
    return Angle(angle - Angle(leak * angle))


@kernel
def faded(amplitude: Any, leak: Leak, Format: Any = Mean) -> Any:
    return Complex[Format](amplitude - Complex[Format](leak * amplitude))


@kernel
def kalman_gain(variance: Relative, params: KalmanParams, use: Any) -> Any:
    """From the amplitude's last variance: its next, the gain, and the prediction's share, 1 - gain."""
    predicted = Relative(
        variance - Relative(params.variance_leak * RoughRelative(variance)) + params.step_variance
    )
    if not use:
        return predicted, Gain(0), Gain.max
    mantissa, exponent = reciprocal(1 + predicted)
    kept = Gain(min(Kept(ldexp(mantissa, exponent)), Gain.max))
    # Each form keeps its digits on its own side of one half.
    gain = Gain(kept * Gain(predicted)) if predicted < 1 else Gain(Gain.max - kept)
    return Relative(gain), gain, kept


@kernel
def log_likelihood(residual: Any, precision: Precision) -> Any:
    """Of a residual, up to a constant."""
    return -LogWeight(precision * abs2(limited(residual)))


@kernel
def absorb(amplitude: Complex[Mean], turned: Complex[Turned], gain: Gain) -> Any:
    """A particle's Kalman update. Returns its new amplitude, and the residual."""
    residual = limited(turned - Complex[RoughMean](amplitude))
    return Complex[Mean](amplitude + Complex[Mean](gain * residual)), residual
