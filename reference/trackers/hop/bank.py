"""A Kalman filter for each frequency of a grid. Each merges "hopped just now" into its one Gaussian."""

import numpy as np
from numba import njit

from reference.trackers.hop.model import (
    OFF_GRID_SHARE,
    OUTPUTS,
    BankParameters,
    Model,
    columns,
    exponent,
    hop_evidence,
    model_of,
    report,
)
from reference.twin import Columns


class Bank:
    """A running bank. `log_likelihood` is that of all samples so far, up to a constant for each."""

    def __init__(self, parameters: BankParameters, seed: int = 0) -> None:
        bins = parameters.bins
        self._model = model_of(parameters)
        self._rotations = np.exp(2j * np.pi * ((np.arange(bins) + 0.5) / bins - 0.5))
        self._weights, self._means = np.zeros(bins), np.zeros(bins, complex)
        self._variances = np.full(bins, parameters.amplitude_variance)
        self._latest = np.zeros(1)
        self.log_likelihood = 0.0

    def __call__(self, samples: np.ndarray) -> Columns:
        rows, log_likelihood = _run(
            np.ascontiguousarray(samples, complex),
            self._model,
            self._rotations,
            self._weights,
            self._means,
            self._variances,
            self._latest,
        )
        self.log_likelihood += log_likelihood
        return columns(rows)


@njit(cache=True, error_model="numpy")
def _run(
    samples: np.ndarray,
    model: Model,
    rotations: np.ndarray,
    weights: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    latest: np.ndarray,
) -> tuple[np.ndarray, float]:
    bins, noise = len(weights), model.noise_variance
    diffusion = OFF_GRID_SHARE * model.amplitude_variance * (2 * np.pi / bins) ** 2
    hop_gain = model.amplitude_variance / (model.amplitude_variance + noise)
    rows, exponents = np.empty((len(samples), len(OUTPUTS))), np.empty(bins)
    log_likelihood = 0.0
    for time, sample in enumerate(samples):
        hop_exponent, hop_factor = hop_evidence(sample, model)
        best = hop_exponent
        for index in range(bins):
            means[index] *= rotations[index]
            exponents[index] = exponent(sample - means[index], variances[index] + diffusion + noise)
            best = min(best, exponents[index])
        # Densities are taken relative to the best exponent, and the floor keeps every bin alive.
        hopped = max(hop_factor / bins * np.exp(best - hop_exponent), 1e-300)
        total, resultant, tone = 0.0, 0j, 0j
        for index in range(bins):
            spread = variances[index] + diffusion + noise
            gain = 1 - noise / spread
            stayed = (1 - model.hop_probability) * weights[index] * np.exp(best - exponents[index]) / spread
            weights[index] = hopped + stayed
            fresh = hopped / weights[index]
            updated = means[index] + gain * (sample - means[index])
            apart = hop_gain * sample - updated
            means[index] = updated + fresh * apart
            variances[index] = noise * (gain + fresh * (hop_gain - gain))
            variances[index] += fresh * (1 - fresh) * exponent(apart, 1.0)
            total += weights[index]
            resultant += weights[index] * rotations[index]
            tone += weights[index] * means[index]
        weights /= total
        log_evidence = np.log(total) - best
        log_likelihood += log_evidence
        report(rows[time], latest, model, resultant / total, tone / total, log_evidence)
    return rows, log_likelihood
