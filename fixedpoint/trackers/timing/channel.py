"""Each particle's Kalman filter for the fading gain, where `observed = level * gain + noise`.

Intermediate formats are wide enough that only what is stored needs a check for saturation.
"""

from typing import Any

import numpy as np

from fixedpoint import Complex, Fixed, Record, Table, abs2, frexp, kernel, ldexp

Sample = Fixed(16, 12, unit="rms amplitudes at a symbol's centre")
Gain = Fixed(16, 12)
WideGain = Fixed(32, 16, rounding="floor")
RoughGain = Fixed(32, 14, rounding="floor")
Level = Fixed(16, 13, rounding="floor", low=-2.75, high=2.75)
Error = Fixed(16, 10)

# At 50 dB the variances fall to 1e-5, and their prediction takes differences of terms four times their size.
Variance = Fixed(32, 30, low=0, high=1.5)
Covariance = Fixed(32, 30, low=-1.5, high=1.5)
Updated = Fixed(32, 28, rounding="floor")
Predicted = Fixed(32, 26, rounding="floor")
NextVariance = Fixed(32, 26, low=0, high=1.5)
NextCovariance = Fixed(32, 28, low=-1.5, high=1.5)
FirstPole = Fixed(32, 30, low=0)
SecondPole = Fixed(32, 30, low=-1, high=1)

Noise = Fixed(32, 27, low=2.0**-17, high=3)
Spread = Fixed(32, 27, rounding="floor")
Precision = Fixed(32, 12, low=0, high=2**17)
Steepness = Fixed(32, 12, rounding="floor", low=0, high=150_000)
Mantissa = Fixed(32, 32, signed=False, low=0.5)
Exponent = Fixed(8, low=-16, high=2)
Divisor = Fixed(16, 16, signed=False, rounding="floor")
Ratio = Fixed(32, 16, signed=False, rounding="floor")
Share = Fixed(32, 30, rounding="floor")
Kept = Fixed(32, 30, low=0, high=1)

# These two cannot wrap. A Kalman gain is at most half the root of a variance over the noise, which is 222.
KalmanGain = Fixed(32, 22, rounding="floor", overflow="wrap")
Explained = Fixed(32, 29, rounding="floor", overflow="wrap")
Leverage = Fixed(32, 12, rounding="floor")

Miss = Fixed(32, 8, rounding="floor")
LogSpread = Fixed(32, 8)

# Errors past this square are all equally unlikely. Only input that clips makes them the best on offer.
_WORST_SQUARE = 32
log_spread = Table(np.log2, Mantissa, LogSpread, 6e-3)


class ChannelModel(Record):
    """gain(k) = first * gain(k-1) + second * gain(k-2) + noise of `variance`."""

    first: FirstPole
    second: SecondPole
    variance: NextVariance
    correlation: Covariance  # between the gains of successive symbols
    noise: Noise  # of a sample: noise_variance + noise_floor
    precision: Precision  # 1 / noise
    steepness: Steepness  # log2(e) / noise
    noise_mantissa: Mantissa  # noise = noise_mantissa * 2^noise_exponent
    noise_exponent: Exponent


class Channel(Record):
    """The gain as predicted for the next symbol, and the gain before it."""

    variance: Variance  # of gain
    covariance: Covariance
    past_variance: Variance
    gain: Complex[Gain]
    past_gain: Complex[Gain]


class Innovation(Record):
    """How a sample differs from what one choice of symbols predicts."""

    kept: Kept  # the noise's share of the error's variance
    error: Complex[Error]
    level: Level  # the sample without noise, for a gain of 1


@kernel
def start_channel(channel: Channel, model: ChannelModel) -> None:
    """Know only that the fading has a mean power of 1."""
    channel.variance = 1
    channel.covariance = model.correlation
    channel.past_variance = 1


@kernel
def compare(innovation: Innovation, channel: Channel, model: ChannelModel, observed: Complex[Sample]) -> Any:
    """Fill in `innovation` from its level. Returns log2 of the density of `observed`, but for a constant."""
    level = innovation.level
    error = Complex[Error](observed - level * channel.gain)
    mantissa, exponent = frexp(model.noise + Spread(level * level * channel.variance))
    ratio = Ratio(model.noise_mantissa / Divisor(mantissa))
    kept = min(Share(ldexp(ratio, min(model.noise_exponent - exponent, 0))), 1)
    innovation.kept, innovation.error = Kept(kept), error
    miss = Miss(min(abs2(error), _WORST_SQUARE) * Steepness(kept * model.steepness))
    return -miss - log_spread(mantissa) - exponent


@kernel
def follow_channel(channel: Channel, model: ChannelModel, innovation: Innovation) -> None:
    """Take in a sample, and predict the next symbol's gain."""
    variance = Updated(innovation.kept * channel.variance)
    covariance = Updated(innovation.kept * channel.covariance)

    # The gains come from the updated covariance and the noise alone, which saves two more quotients.
    leverage = Leverage(innovation.level * model.precision)
    kalman_gain = KalmanGain(variance * leverage)
    past_kalman_gain = KalmanGain(covariance * leverage)
    explained = Explained(past_kalman_gain * innovation.level)
    past_variance = Updated(channel.past_variance) - Updated(explained * channel.covariance)
    gain = channel.gain + Complex[WideGain](kalman_gain * innovation.error)
    past_gain = channel.past_gain + Complex[WideGain](past_kalman_gain * innovation.error)

    channel.gain = Complex[Gain](Complex[RoughGain](model.first * gain + model.second * past_gain))
    channel.past_gain = Complex[Gain](gain)
    ahead = Updated(model.first * variance + model.second * covariance)
    two_ahead = Predicted(model.first * covariance + model.second * past_variance)
    predicted = Predicted(model.first * ahead) + Predicted(model.second * two_ahead) + model.variance
    channel.variance = Variance(NextVariance(predicted))
    channel.covariance = Covariance(NextCovariance(ahead))
    channel.past_variance = Variance(variance)
