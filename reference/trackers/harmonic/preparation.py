"""Estimates the gain, noise and starting state of a harmonic or a chirp from a recording's first samples."""

import math

import numpy as np

from reference.estimation import fit_tones
from reference.signals import Prepared, ScaledSignal, Signal, prepare_unit_power
from reference.tones import as_estimates
from reference.trackers.harmonic.model import MOST_RATE, ChirpParameters, HarmonicParameters

_SPANS = (128, 64, 32, 16, 8)  # samples to fit; the longest that a steady tone explains is taken
_SHORTEST_RATE_SPAN = 64  # over fewer samples, the model's own wander passes for a rate
_DEVIATIONS = 3  # of an estimate, for the spread about it


def prepare(
    signal: Signal, parameters: HarmonicParameters, given: frozenset[str], gain: float | None
) -> Prepared:
    """Scale the tone to `start_amplitude`, and fit what the user did not set."""
    if gain is not None:
        return prepare_unit_power(signal, parameters, given, gain)
    samples = signal.read(0, min(signal.length, _SPANS[0]))
    if len(samples) < _SPANS[-1] or not samples[: _SPANS[-1]].any():
        warning = f"Nothing was estimated: that takes {_SPANS[-1]} samples of the tone at the very start."
        return Prepared(signal, parameters, warnings=(warning,))
    peak = float(np.max(np.abs(samples)))
    amplitude, noise = _amplitude_and_noise(samples / peak)
    gain = parameters.start_amplitude / (amplitude * peak)
    noise *= (gain * peak) ** 2
    fitted = as_estimates(
        {"noise_variance": noise, **_start(samples * gain, noise, parameters, given)}, parameters, given
    )
    return Prepared(
        ScaledSignal(signal, gain), parameters.updated(fitted), gain, 0.0, {"gain": gain, **fitted}
    )


def _amplitude_and_noise(samples: np.ndarray) -> tuple[float, float]:
    """From the modulus alone, because the model's phase soon jumps about from sample to sample."""
    modulus = np.abs(samples)
    noise = float(np.mean(np.diff(modulus) ** 2) / 2)  # differences leave out the amplitude's slow drift
    power = float(np.mean(modulus[: max(len(samples) // 2, _SPANS[-1])] ** 2))
    return math.sqrt(max(power - 2 * noise, power / 4)), noise


def _start(
    samples: np.ndarray, noise: float, parameters: HarmonicParameters, given: frozenset[str]
) -> dict[str, float]:
    """The starting state, and how well it is known."""
    is_chirp = isinstance(parameters, ChirpParameters)
    for span in (span for span in _SPANS if span <= len(samples)):
        k = np.arange(1, span + 1)
        rates = np.array([getattr(parameters, "start_rate", 0.0)])
        if is_chirp and span >= _SHORTEST_RATE_SPAN and "start_rate" not in given:
            rates = np.linspace(-MOST_RATE, MOST_RATE, 2 * int(8 * MOST_RATE * span**2) + 1)
        frequencies, amplitudes, left = fit_tones(
            samples[:span] * np.exp(-2j * np.pi * np.outer(rates, k * k))
        )
        best = int(left.argmin())
        if left[best] / (2 * span) < 1.3 * noise + 1e-3 * parameters.start_amplitude**2:
            break
    # Variances of a straight line fitted to the phase, or four times the deviations for a parabola. Over
    # the span the true frequency has also wandered from where it started.
    phase_variance = max(noise, 1e-4) / parameters.start_amplitude**2 * (16 if len(rates) > 1 else 1)
    wandered = parameters.frequency_variance * min(span, 16)
    start = {
        "start_frequency": float(frequencies[best]),
        "frequency_spread": _DEVIATIONS * math.sqrt(12 * phase_variance / span**3 + wandered) / math.tau,
        "start_phase": float(np.angle(amplitudes[best] * np.exp(-1j * math.tau * frequencies[best])))
        / math.tau,
        "start_amplitude_variance": parameters.start_amplitude**2
        * (4 * phase_variance / span + 10 * wandered),
    }
    if len(rates) > 1:
        spread = (
            _DEVIATIONS * math.sqrt(12 * phase_variance / span**5) / math.tau + float(rates[1] - rates[0]) / 2
        )
        start |= {"start_rate": float(rates[best]), "rate_spread": spread}
    return start
