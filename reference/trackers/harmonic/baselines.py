"""What the harmonic and chirp filters are measured against: the Cramér-Rao bound and the spectrogram."""

import math

import numpy as np

from reference.lab import Measured, root_mean_of
from reference.trackers.harmonic.model import HarmonicParameters, model_of

# Samples 10 to 60: before them the start matters, and after them rare cycle slips dominate every mean.
SCORED = slice(9, 60)


def cramer_rao_bound(parameters: HarmonicParameters, samples: int) -> dict[str, np.ndarray]:
    """The least RMSE of `frequency` and `rate` at each sample, in the units of those columns."""
    model = model_of(parameters)
    covariance, steps = model.start_covariance, model.step_covariance
    mean, variance = model.amplitude, model.start_variance
    variances = np.empty((samples, 2))
    for k in range(1, samples + 1):
        mean, variance = model.decay * mean, model.decay**2 * variance + model.amplitude_variance
        levers = np.array([k, k * k], float)
        cross = np.outer(levers, [-mean.imag, mean.real])
        phase = np.outer(levers, levers) * (abs(mean) ** 2 + 2 * variance)
        information = np.block([[phase, cross], [cross.T, np.eye(2)]]) / model.noise_variance
        predicted = model.decay**2 * covariance + steps
        # This form needs no inverse of the covariance, which is singular for a known start.
        covariance = np.linalg.solve(np.eye(4) + predicted @ information, predicted)
        variances[k - 1] = np.diag(covariance)[:2]
    frequency, rate = np.sqrt(np.maximum(variances, 0)).T / math.tau
    return {"frequency": frequency, "rate": rate}


def ratio_to_bound(errors: np.ndarray, bound: np.ndarray) -> Measured:
    """The root mean of (error / bound)^2 over the `SCORED` samples. `errors` has a row for each trial."""
    return root_mean_of(np.mean((errors[:, SCORED] / bound[SCORED]) ** 2, axis=1))


def spectrogram_peak(samples: np.ndarray, window: int = 8, points: int = 128) -> np.ndarray:
    """At each sample, the peak of the spectrum of the latest `window` samples, in cycles a sample."""
    latest = np.lib.stride_tricks.sliding_window_view(np.pad(samples, (window - 1, 0)), window)
    return np.fft.fftfreq(points)[np.abs(np.fft.fft(latest, points)).argmax(axis=1)]
