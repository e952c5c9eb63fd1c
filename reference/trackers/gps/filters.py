"""A bank of extended Kalman filters over code phase, amplitude and an autoregressive jammer model.

One filter is the paper's EKF. Several with weights are its Gaussian sum filter, and when each also takes its
derivatives at a random code phase and they are resampled, its mean-value-theorem particle filter.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from reference.copying import copy_into
from reference.particles import RESAMPLERS, effective_size, generators, normalise, resample
from reference.trackers.gps.codes import CODE_CHIPS, POINTS_PER_CHIP, ca_code, pulse_table
from reference.trackers.gps.parameters import (
    AMPLITUDE_VARIANCE,
    DELAY_VARIANCE_CEILING,
    LOG_WEIGHT_FLOOR,
    NOTCH_VARIANCE,
    GpsParameters,
    MvtParameters,
)
from reference.twin import READY, Columns

# Positions in a filter's complex state. The jammer coefficient of lag m is at AMPLITUDE + m.
DELAY, AMPLITUDE, NOTCH = range(3)


class _Model(NamedTuple):
    code_step: float
    noise: float
    amplitude_memory: float
    outlier_share: float
    randomised: bool
    resampling: int


class _Bank(NamedTuple):
    means: np.ndarray  # [filter, state]
    covariances: np.ndarray  # [filter, state, state], upper triangle
    log_weights: np.ndarray
    weights: np.ndarray


class CodeTracker:
    """A running filter; the class of `parameters` picks the method."""

    def __init__(self, parameters: GpsParameters, seed: int = 0) -> None:
        def by_state(delay: float, amplitude: float, notch: float) -> np.ndarray:
            return np.array([delay, amplitude] + [notch] * parameters.ar_order)

        self._parameters = parameters
        self._random = generators(seed)[1]
        self._model = _Model(
            parameters.code_step,
            parameters.whitened_variance,
            parameters.amplitude_memory,
            parameters.outlier_share,
            isinstance(parameters, MvtParameters),
            RESAMPLERS.index(parameters.resampling) if isinstance(parameters, MvtParameters) else 0,
        )
        code = ca_code(parameters.prn)
        self._chips = np.column_stack([np.roll(code, 1), code, np.roll(code, -1)])
        self._pulse = pulse_table(parameters.pulse_width)
        self._drift = by_state(parameters.delay_drift, parameters.amplitude_drift, parameters.notch_drift)
        self._ceiling = by_state(DELAY_VARIANCE_CEILING, AMPLITUDE_VARIANCE, NOTCH_VARIANCE)

        offsets, variance = parameters.prior()
        count = len(offsets)
        means = np.zeros((count, len(self._drift)), complex)
        means[:, DELAY] = (parameters.code_phase + offsets) % CODE_CHIPS
        covariance = np.diag(by_state(variance, AMPLITUDE_VARIANCE, NOTCH_VARIANCE)).astype(complex)
        self._bank = _Bank(means, np.tile(covariance, (count, 1, 1)), np.zeros(count), np.ones(count) / count)
        self._history = np.zeros(parameters.ar_order, complex)
        self._seen = 0
        self.squared_errors = np.zeros(0)  # of the last filter's predictions, in the latest call

    def __call__(self, samples: np.ndarray) -> Columns:
        parameters = self._parameters
        index = self._seen + np.arange(len(samples))
        turns = index * (parameters.doppler_hz / parameters.sample_rate)
        wiped = samples * np.exp(-2j * np.pi * turns) if parameters.doppler_hz else samples
        stream = np.concatenate([self._history, wiped])
        code_phase, amplitude = np.empty(len(samples)), np.empty(len(samples), complex)
        self.squared_errors = np.zeros(len(samples))
        _run(
            self._bank,
            self._model,
            self._chips,
            self._pulse,
            self._drift,
            self._ceiling,
            stream,
            parameters.ar_order - self._seen,
            self._random,
            code_phase,
            amplitude,
            self.squared_errors,
        )
        self._history = stream[len(samples) :]
        self._seen += len(samples)
        return {
            "code_phase": code_phase,
            "amplitude_re": amplitude.real,
            "amplitude_im": amplitude.imag,
            READY: (index % parameters.report_samples == 0).astype(float),
        }

    @property
    def code_phases(self) -> np.ndarray:
        """Each filter's own estimate for the next sample."""
        return self._bank.means[:, DELAY].real.copy()

    @property
    def weights(self) -> np.ndarray:
        return self._bank.weights.copy()

    def notch_response(self, frequencies: np.ndarray) -> np.ndarray:
        """The present gain of the whitening filter, at cycles a sample from the satellite's carrier."""
        taps = np.append(1, self._bank.weights @ self._bank.means[:, NOTCH:])
        return np.polynomial.polynomial.polyval(np.exp(-2j * np.pi * np.asarray(frequencies)), taps)


@njit(cache=True, inline="always")
def _wrapped(code_phase: float) -> float:
    """A code phase brought into one period. It indexes a table, so not even a NaN may slip through."""
    if not 0 <= code_phase < CODE_CHIPS:
        code_phase %= CODE_CHIPS
    return code_phase if code_phase < CODE_CHIPS else 0.0


@njit(cache=True, inline="always")
def _replica(chips: np.ndarray, pulse: np.ndarray, code_phase: float) -> tuple[float, float]:
    """The band-limited code and its slope: the sum of the present chip's pulse and its neighbours'."""
    position = _wrapped(code_phase) * POINTS_PER_CHIP
    point = int(position)
    share = position - point
    value = slope = 0.0
    for neighbour in range(3):
        chip = chips[point // POINTS_PER_CHIP, neighbour]
        row = point % POINTS_PER_CHIP + (2 - neighbour) * POINTS_PER_CHIP
        value += chip * (pulse[row, 0] + share * (pulse[row + 1, 0] - pulse[row, 0]))
        slope += chip * (pulse[row, 1] + share * (pulse[row + 1, 1] - pulse[row, 1]))
    return value, slope


@njit(cache=True, inline="always")
def _correct(
    mean: np.ndarray,
    covariance: np.ndarray,
    jacobian: np.ndarray,
    cross: np.ndarray,
    error: complex,
    model: _Model,
) -> float:
    """The Kalman measurement update, in place; `cross` is work space. Returns the error's variance."""
    states = len(mean)
    variance = model.noise
    for row in range(states):
        total = 0j
        for column in range(row):
            total += np.conj(covariance[column, row] * jacobian[column])
        for column in range(row, states):
            total += covariance[row, column] * np.conj(jacobian[column])
        cross[row] = total
        variance += (jacobian[row] * total).real
    variance = max(variance, (error.real**2 + error.imag**2) * model.outlier_share)
    for row in range(states):
        gain = cross[row] * (1 / variance)
        mean[row] += gain * error
        for column in range(row, states):
            covariance[row, column] -= gain * np.conj(cross[column])
    mean[DELAY] = _wrapped(mean[DELAY].real)
    return variance


@njit(cache=True, inline="always")
def _predict(
    mean: np.ndarray, covariance: np.ndarray, model: _Model, drift: np.ndarray, ceiling: np.ndarray
) -> None:
    """The Kalman time update, in place."""
    mean[AMPLITUDE] *= model.amplitude_memory
    covariance[DELAY, AMPLITUDE] *= model.amplitude_memory
    covariance[AMPLITUDE, AMPLITUDE] *= model.amplitude_memory
    for state in range(AMPLITUDE, len(mean)):
        covariance[AMPLITUDE, state] *= model.amplitude_memory
    for state in range(len(mean)):
        covariance[state, state] = min(covariance[state, state].real + drift[state], ceiling[state])


@njit(cache=True, error_model="numpy", fastmath={"contract"})
def _run(
    bank: _Bank,
    model: _Model,
    chips: np.ndarray,
    pulse: np.ndarray,
    drift: np.ndarray,
    ceiling: np.ndarray,
    stream: np.ndarray,
    first: int,
    random: np.random.Generator,
    code_phases: np.ndarray,
    amplitudes: np.ndarray,
    errors: np.ndarray,
) -> None:
    """Track `stream`, which starts with the jammer model's history. Updates begin at sample `first`."""
    means, covariances, log_weights, weights = bank
    count, states = means.shape
    order = states - NOTCH
    jacobian, cross = np.empty(states, np.complex128), np.empty(states, np.complex128)
    ancestors = np.empty(count, np.int64)
    for sample in range(len(code_phases)):
        for member in range(count if sample >= first else 0):
            mean, covariance = means[member], covariances[member]
            jitter = 0.0
            if model.randomised:
                jitter = random.standard_normal() * np.sqrt(covariance[DELAY, DELAY].real)
            amplitude = mean[AMPLITUDE]
            error = whitened_code = whitened_slope = 0j
            for lag in range(order + 1):
                code_phase = mean[DELAY].real - lag * model.code_step
                received = stream[sample + order - lag]
                tap = mean[AMPLITUDE + lag] if lag else 1 + 0j
                code, slope = _replica(chips, pulse, code_phase)
                error += tap * (received - amplitude * code)
                if model.randomised:
                    code, slope = _replica(chips, pulse, code_phase + jitter)
                whitened_code += tap * code
                whitened_slope += tap * slope
                jacobian[AMPLITUDE + lag] = amplitude * code - received
            jacobian[DELAY], jacobian[AMPLITUDE] = amplitude * whitened_slope, whitened_code
            variance = _correct(mean, covariance, jacobian, cross, error, model)
            errors[sample] = error.real**2 + error.imag**2
            if count > 1:
                log_weights[member] -= errors[sample] / variance + np.log(variance)

        best = 0
        if count > 1:
            best = int(np.argmax(log_weights))
            largest = log_weights[best]
            for member in range(count):
                log_weights[member] = max(log_weights[member] - largest, LOG_WEIGHT_FLOOR)
            normalise(log_weights, weights)
        centre, offset, amplitude = means[best, DELAY].real, 0.0, 0j
        for member in range(count):
            apart = _wrapped(means[member, DELAY].real - centre + CODE_CHIPS / 2) - CODE_CHIPS / 2
            offset += weights[member] * apart
            amplitude += weights[member] * means[member, AMPLITUDE]
        code_phases[sample], amplitudes[sample] = _wrapped(centre + offset), amplitude

        if model.randomised and effective_size(weights) < count / 2:
            resample(model.resampling, weights, ancestors, random)
            copy_into(means, means[ancestors])
            copy_into(covariances, covariances[ancestors])
            log_weights[:], weights[:] = 0.0, 1 / count
        for member in range(count):
            means[member, DELAY] = _wrapped(means[member, DELAY].real + model.code_step)
            if sample >= first:
                _predict(means[member], covariances[member], model, drift, ceiling)
