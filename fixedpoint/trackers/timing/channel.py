"""Each particle's Kalman filter for the fading gain, where `observed = level * gain + noise`."""

from typing import Any

from fixedpoint import Complex, Fixed, Record, abs2, kernel, ldexp, log, reciprocal

Sample = Fixed(16, 12, unit="rms amplitudes at a symbol's centre")
Gain = Fixed(16, 12)
Level = Fixed(16, 13, low=-3, high=3)
Error = Fixed(16, 11, low=-15.99, high=15.99)

# At 50 dB the variances fall to 1e-5, and their prediction takes differences of terms four times their size.
Variance = Fixed(32, 29, low=0, high=1.5)
Covariance = Fixed(32, 29, low=-1.5, high=1.5)
Noise = Fixed(32, 27, low=2.0**-17, high=3)
Spread = Fixed(32, 27, signed=False, rounding="floor")
Square = Fixed(32, 26, rounding="floor")
Pole = Fixed(32, 30)
Precision = Fixed(32, 12, low=0, high=2**17)
Leverage = Fixed(32, 12, rounding="floor")
KalmanGain = Fixed(32, 22, rounding="floor")
Share = Fixed(32, 29, rounding="floor")

Miss = Fixed(32, 8, rounding="floor", low=0, high=2**22)
LogSpread = Fixed(32, 8, rounding="floor")

rough_reciprocal = reciprocal.within(1e-4)
rough_log = log.within(2e-3)


class ChannelModel(Record):
    """gain(k) = first * gain(k-1) + second * gain(k-2) + noise of `variance`."""

    first: Pole
    second: Pole
    variance: Variance
    correlation: Covariance  # between the gains of successive symbols
    noise: Noise  # of a sample: noise_variance + noise_floor
    precision: Precision  # 1 / noise


class Channel(Record):
    """The gain as predicted for the next symbol, and the gain before it."""

    variance: Variance  # of gain
    covariance: Covariance
    past_variance: Variance
    gain: Complex[Gain]
    past_gain: Complex[Gain]


@kernel
def start_channel(channel: Channel, model: ChannelModel) -> None:
    """Know only that the fading has a mean power of 1."""
    channel.variance = 1
    channel.covariance = model.correlation
    channel.past_variance = 1


@kernel
def innovation(channel: Channel, model: ChannelModel, observed: Complex[Sample], level: Level) -> Any:
    """The prediction's error, and the variance that it should have."""
    error = Complex[Error](observed - level * channel.gain)
    return error, model.noise + Spread(Square(level * level) * channel.variance)


@kernel
def log_likelihood(channel: Channel, model: ChannelModel, observed: Complex[Sample], level: Level) -> Any:
    """The logarithm of the density of `observed`, but for a constant."""
    error, spread = innovation(channel, model, observed, level)
    mantissa, exponent = rough_reciprocal(spread)
    return -Miss(ldexp(abs2(error) * mantissa, exponent)) - LogSpread(rough_log(spread))


@kernel
def follow_channel(channel: Channel, model: ChannelModel, observed: Complex[Sample], level: Level) -> None:
    """Take in `observed`, and predict the next symbol's gain."""
    error, spread = innovation(channel, model, observed, level)
    mantissa, exponent = reciprocal(spread)
    kept = Share(ldexp(model.noise * mantissa, exponent))
    variance = Variance(kept * channel.variance)
    covariance = Covariance(kept * channel.covariance)

    # The gains come from the updated covariance and the noise alone, which saves two more quotients.
    leverage = Leverage(level * model.precision)
    kalman_gain = KalmanGain(variance * leverage)
    past_kalman_gain = KalmanGain(covariance * leverage)
    gain = Complex[Gain](channel.gain + kalman_gain * error)
    past_gain = Complex[Gain](channel.past_gain + past_kalman_gain * error)
    past_variance = Variance(channel.past_variance - Share(past_kalman_gain * level) * channel.covariance)

    channel.gain = Complex[Gain](model.first * gain + model.second * past_gain)
    channel.past_gain = gain
    ahead = Covariance(model.first * variance + model.second * covariance)
    two_ahead = Covariance(model.first * covariance + model.second * past_variance)
    channel.variance = Variance(model.first * ahead + model.second * two_ahead + model.variance)
    channel.covariance = ahead
    channel.past_variance = variance
