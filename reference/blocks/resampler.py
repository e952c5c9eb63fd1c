"""Changes the sample rate by any ratio, with a windowed sinc."""

import math
from typing import Any

import numpy as np
from scipy.special import i0

from reference.blocks.common import BlockParameters
from reference.blocks.streams import STEP, block_twin, sparse_rows
from reference.parameters import parameter
from reference.twin import OUTPUT, READY, Band, Column, Columns, Filter

PERIOD_BITS = 26  # the fraction bits of the time between output samples


class ResamplerParameters(BlockParameters):
    ratio: float = parameter(0.9, "output samples for each input sample", low=1 / 16, high=16, size=True)
    taps: int = parameter(16, "the filter's length, in samples of the lower rate", low=4, high=64, size=True)


def period(parameters: Any) -> float:
    """Input samples from one output sample to the next."""
    return round(2**PERIOD_BITS / parameters.ratio) / 2**PERIOD_BITS


def length(parameters: Any) -> int:
    """Input samples that an output sample depends on. The delay is half of this."""
    return 2 * math.ceil(parameters.taps * max(period(parameters), 1) / 2)


def most_samples(parameters: Any) -> int:
    return math.ceil(1 / period(parameters))


def pulse(parameters: Any, ages: np.ndarray) -> np.ndarray:
    """The weights of input samples that are `ages` older than an output. It is 6 dB down at half the lower
    rate, and the window deepens with the length, so that the pass band ends near 0.7 of that."""
    scale, half = min(1 / period(parameters), 1), length(parameters) / 2
    beta = min(2 + 0.35 * parameters.taps, 9)
    window = (i0(beta * np.sqrt(np.maximum(1 - (ages / half - 1) ** 2, 0))) - 1) / (i0(beta) - 1)
    weights = np.sinc(scale * (ages - half)) * window
    return weights / weights.sum(-1, keepdims=True)


def _start(parameters: ResamplerParameters, seed: int) -> Filter:
    spacing, ages = period(parameters), np.arange(length(parameters))
    earlier, due = np.zeros(len(ages)), 0.0

    def run(samples: np.ndarray) -> Columns:
        nonlocal earlier, due
        times = due + spacing * np.arange(max(math.ceil((len(samples) - due) / spacing), 0))
        newest, known = times.astype(int), np.concatenate([earlier, samples])
        weights = pulse(parameters, ages + (times - newest)[:, None])
        values = np.sum(weights * known[len(ages) + newest[:, None] - ages], 1)
        earlier, due = known[len(samples) :], due + spacing * len(times) - len(samples)
        if most_samples(parameters) == 1:
            return sparse_rows(len(samples), newest, output=values)
        counts = np.bincount(newest, minlength=len(samples))
        output = np.zeros((np.count_nonzero(counts), most_samples(parameters)), values.dtype)
        output[np.arange(output.shape[1]) < counts[counts > 0, None]] = values
        return {OUTPUT: output, READY: counts.astype(float)}

    return run


TWIN = block_twin(
    "resampler",
    ResamplerParameters(),
    (Column(OUTPUT, "amplitude", "the signal at the new rate", tolerance=3 * STEP),),
    _start,
    summary="changes the sample rate by any ratio",
    bands=lambda parameters: {OUTPUT: Band(rate=1 / period(parameters))},
    bursts=lambda parameters: most_samples(parameters) > 1,
)
