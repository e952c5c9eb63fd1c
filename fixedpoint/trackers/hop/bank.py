"""A Kalman filter for each frequency of a grid. Each merges "hopped just now" into its one Gaussian."""

import math
from typing import Any

import numpy as np

from fixedpoint import Angle, Array, Complex, Constant, Fixed, Record, Table, abs2, clamp, kernel
from fixedpoint.trackers.hop.parts import (
    Estimate,
    Log,
    Model,
    Share,
    Tone,
    Unit,
    Variance,
    WideTone,
    coarse_exp,
    coarse_log,
    estimate,
    kalman_update,
    limited,
    log_hop_evidence,
    model_coefficients,
    rotated,
)
from reference.trackers.hop.model import OFF_GRID_SHARE, BankParameters

LogOdds = Fixed(32, 16, low=-16, high=16 - 2**-16)
LogWeight = Fixed(32, 16, rounding="floor", low=0, high=8100)

softplus = Table(lambda odds: np.logaddexp(0, odds), LogOdds, LogWeight, 3e-4)


class Params(Record):
    model: Model
    diffusion: Variance  # added at each sample, for a tone that lies between two bins
    log_bins: Log


class Bin(Record):
    tone: Complex[Tone]
    variance: Variance
    log_weight: LogWeight  # over the weight that one bin got from a hop at the last sample


def coefficients(parameters: BankParameters) -> dict[str, Any]:
    diffusion = OFF_GRID_SHARE * parameters.amplitude_variance * (2 * math.pi / parameters.bins) ** 2
    return {
        "model": model_coefficients(parameters),
        "diffusion": diffusion / parameters.noise_variance,
        "log_bins": math.log(parameters.bins),
    }


@kernel
def update(bin: Bin, params: Params, rotation: Complex[Unit], sample: Complex[Tone], after_hop, offset):
    """Step one bin. `offset` turns its log weight into the log odds that it did not hop."""
    variance = min(bin.variance + params.diffusion, Variance.max)
    kept, gain, log_likelihood = kalman_update(params.model, rotated(bin.tone, rotation), variance, sample)
    log_odds = bin.log_weight + offset + log_likelihood
    log_weight = clamp(log_odds, softplus(clamp(log_odds, LogOdds.min, LogOdds.max)), LogWeight.max)
    fresh = Share(coarse_exp(-log_weight))
    apart = limited(after_hop - kept)
    scatter = Variance(min(abs2(apart) * params.model.precision, Variance.max))
    bin.tone = limited(kept + Complex[WideTone](fresh * apart))
    bin.variance = Variance(gain + fresh * (params.model.hop_gain - gain + Variance((1 - fresh) * scatter)))
    bin.log_weight = log_weight
    return log_weight


def kernels(sizes: Any) -> tuple[Any, Any]:
    turns = (np.arange(sizes.bins) + 0.5) / sizes.bins - 0.5
    longest = float(Unit.max)
    parts = np.clip(np.exp(2j * np.pi * turns).view(float), -longest, longest)
    rotations = Constant(Complex[Unit], parts.view(complex), doc="Each bin's turn in one sample.")

    class State(Record):
        bins: Array[Bin, sizes.bins]
        log_total: LogWeight  # of the bins' weights
        frequency: Angle  # as last reported

    @kernel
    def init(state: State, params: Params):
        """No bin has any share of the weight, so the first sample is taken as a hop."""
        state.log_total = LogWeight.max

    @kernel
    def step(state: State, params: Params, sample: Complex[Tone]) -> Estimate:
        """Update every bin, then average their frequencies and tones by weight."""
        log_hop = log_hop_evidence(params.model, sample) - params.log_bins
        offset = params.model.log_stay - state.log_total - log_hop
        after_hop = Complex[Tone](params.model.hop_gain * sample)
        peak = 0
        for bin, rotation in zip(state.bins, rotations, strict=True):
            peak = max(peak, update(bin, params, rotation, sample, after_hop, offset))

        total, direction, tone = 0, Complex(0, 0), Complex(0, 0)
        for bin, rotation in zip(state.bins, rotations, strict=True):
            weight = Share(coarse_exp(min(bin.log_weight - peak, 0)))
            total += weight
            direction += weight * rotation
            tone += weight * bin.tone
        total = max(total, Share.eps)
        state.log_total = LogWeight(max(peak + coarse_log(total), 0))
        result = estimate(params.model, state.frequency, direction, tone, total, log_hop + state.log_total)
        state.frequency = result.frequency
        return result

    return init, step
