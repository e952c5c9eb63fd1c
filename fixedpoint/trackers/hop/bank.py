"""A Kalman filter for each frequency of a grid. Each merges "hopped just now" into its one Gaussian.

The diffusion that absorbs a tone's distance from its bin is counted with the noise, and a bin's variance is
in units of their sum. It then stays below 8 at any noise level, and needs no normalising.
"""

import math
from typing import Any

import numpy as np
from scipy.special import expit

from fixedpoint import Angle, Array, Complex, Fixed, Record, Table, clamp, kernel
from fixedpoint.trackers.hop.parts import (
    Estimate,
    Log,
    LogChance,
    Model,
    Precision,
    Share,
    Term,
    Tone,
    Unit,
    Variance,
    WideTone,
    estimate,
    exponent,
    limited,
    log_hop_evidence,
    log_total_of,
    model_coefficients,
    rotation_table,
    weigh_error,
    weight_of,
)
from reference.trackers.hop.model import OFF_GRID_SHARE, BankParameters

# Rounding down is cheaper, and its two uses in an update pull the tone in opposite directions.
CutTone = Fixed(32, 12, rounding="floor", unit="input")
LogOdds = Fixed(16, 11)
Fresh = Fixed(14, 14, signed=False)
LogWeight = Fixed(24, 11, signed=False, rounding="floor")
Scatter = Fixed(16, 11, signed=False)
WideShare = Fixed(32, 15, rounding="floor")
WideVariance = Fixed(32, 16, rounding="floor")

softplus = Table(lambda odds: np.logaddexp(0, odds), LogOdds, Log, 1e-3, most_bytes=2100)
# Half a step low, so that its tail is 0: one step of doubt at every sample would outweigh a small diffusion.
hop_share = Table(lambda odds: expit(-odds) - 2**-15, LogOdds, Fresh, 2.5e-4)


class Params(Record):
    model: Model
    noise_share: Share  # of the sum of noise and diffusion
    precision: Precision  # of that sum
    log_bins: LogChance
    log_noise_share: LogChance


class Bin(Record):
    tone: Complex[Tone]
    variance: Variance
    log_weight: LogWeight  # over the weight that one bin got from a hop at the last sample


def coefficients(parameters: BankParameters) -> dict[str, Any]:
    diffusion = OFF_GRID_SHARE * parameters.amplitude_variance * (2 * math.pi / parameters.bins) ** 2
    spread = parameters.noise_variance + diffusion
    return {
        "model": model_coefficients(parameters),
        "noise_share": parameters.noise_variance / spread,
        "precision": 1 / (2 * spread),
        "log_bins": math.log(parameters.bins),
        "log_noise_share": math.log(parameters.noise_variance / spread),
    }


@kernel
def update(
    bin: Bin,
    params: Params,
    rotation: Complex[Unit],
    sample: Complex[Tone],
    after_hop: Any,
    noise: Any,
    offset: Any,
) -> Any:
    """Step one bin. After a hop the sample would be split into `after_hop` and `noise`.

    `offset` turns the bin's log weight into the log odds that it did not hop.
    """
    error = limited(sample - Complex[CutTone](bin.tone * rotation))
    inverse, log_likelihood = weigh_error(error, bin.variance, params.precision)
    log_odds = bin.log_weight + offset + log_likelihood
    near_odds = clamp(log_odds, LogOdds.min, LogOdds.max)
    log_weight = clamp(max(log_odds, softplus(near_odds)), 0, LogWeight.max)
    bin.log_weight = log_weight

    # The mean and variance of the mixture: the Kalman update if it stayed, a fresh start if it hopped.
    fresh, missed = hop_share(near_odds), Share(inverse * params.noise_share)
    stayed = 1 - fresh
    apart = limited(noise - Complex[CutTone](missed * error))
    bin.tone = limited(after_hop + Complex[WideTone](stayed * apart))
    hop_gain = params.model.hop_gain
    kalman = WideShare(stayed * (1 - missed) + fresh * hop_gain)
    scatter = Share(stayed * fresh) * clamp(exponent(apart, params.precision), 0, Scatter.max)
    variance = WideVariance(kalman * params.noise_share) + WideVariance(scatter)
    bin.variance = Variance(clamp(variance, 0, Variance.max))
    return log_weight


def kernels(sizes: Any) -> tuple[Any, Any]:
    rotations = rotation_table((np.arange(sizes.bins) + 0.5) / sizes.bins - 0.5, "rotations")

    class State(Record):
        bins: Array[Bin, sizes.bins]
        log_total: LogWeight  # of the bins' weights
        frequency: Angle  # as last reported

    @kernel
    def init(state: State, params: Params) -> None:
        """No bin has any share of the weight, so the first sample is taken as a hop."""
        state.log_total = LogWeight.max

    @kernel
    def step(state: State, params: Params, sample: Complex[Tone]) -> Estimate:
        """Update every bin, then average their frequencies and tones by weight."""
        log_hop = log_hop_evidence(params.model, sample) - params.log_bins
        offset = min(
            params.model.log_stay + params.log_noise_share - state.log_total - log_hop, LogWeight.max
        )
        after_hop = Complex[Tone](params.model.hop_gain * sample)
        noise = Complex[Tone]((1 - params.model.hop_gain) * sample)
        peak = 0
        for index in range(sizes.bins):
            peak = max(
                peak, update(state.bins[index], params, rotations[index], sample, after_hop, noise, offset)
            )

        total, direction, tone = 0, Complex(0, 0), Complex(0, 0)
        for index in range(sizes.bins):
            bin = state.bins[index]
            weight = weight_of(bin.log_weight, peak)
            total += weight
            direction += Complex[Term](weight * rotations[index])
            tone += Complex[Term](weight * bin.tone)
        total = max(total, Share.eps)
        state.log_total = LogWeight(max(log_total_of(total, peak), 0))
        result = estimate(params.model, state.frequency, direction, tone, total, log_hop + state.log_total)
        state.frequency = result.frequency
        return result

    return init, step
