"""The best that any causal filter can do, exact but for its frequency grid. A baseline: it has no C form."""

import numpy as np
from numba import njit

from reference.trackers.hop.model import OUTPUTS, HopParameters, Model, columns, exponent, model_of, report
from reference.twin import Columns

_NEGLIGIBLE = 1e-30  # the weight of a hop time that is no longer worth updating


def bayes_reference(samples: np.ndarray, parameters: HopParameters, bins: int = 256) -> Columns:
    """A Kalman filter for every frequency and every time of the last hop: the work grows as samples^2."""
    rotations = np.exp(2j * np.pi * ((np.arange(bins) + 0.5) / bins - 0.5))
    return columns(_run(np.ascontiguousarray(samples, complex), model_of(parameters), rotations))


@njit(cache=True)
def _run(samples: np.ndarray, model: Model, rotations: np.ndarray) -> np.ndarray:
    count, bins = len(samples), len(rotations)
    weights, means = np.zeros((count, bins)), np.zeros((count, bins), np.complex128)
    variances, alive = np.full(count, model.amplitude_variance), np.ones(count, np.bool_)
    rows, latest = np.empty((count, len(OUTPUTS))), np.zeros(1)
    for time, sample in enumerate(samples):
        weights[:time] *= 1 - model.hop_probability
        weights[time] = model.hop_probability / bins
        resultant, tone = 0j, 0j
        for hop in np.flatnonzero(alive[: time + 1]):
            spread = variances[hop] + model.noise_variance
            gain = variances[hop] / spread
            for index in range(bins):
                predicted = means[hop, index] * rotations[index]
                weights[hop, index] *= np.exp(-exponent(sample - predicted, spread)) / spread
                means[hop, index] = predicted + gain * (sample - predicted)
                resultant += weights[hop, index] * rotations[index]
                tone += weights[hop, index] * means[hop, index]
            variances[hop] = gain * model.noise_variance
        total = weights[: time + 1].sum()
        weights[: time + 1] /= total
        alive[: time + 1] = weights[: time + 1].sum(axis=1) > _NEGLIGIBLE
        weights[~alive] = 0.0
        report(rows[time], latest, model, resultant / total, tone / total, np.log(total))
    return rows
