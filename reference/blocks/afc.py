"""Automatic frequency control: a tuner that finds its carrier, and follows it however far it drifts.

After each `points` output samples it looks for a line in their spectrum, or in that of their squares. It
jumps to a new line, and steers by one that it already has, so that a steady drift leaves no error.
"""

import math
from typing import Any

import numpy as np
from scipy.fft import fft

from reference.blocks.streams import block_twin, decimator, gaussian_noise, sparse_rows
from reference.blocks.tuner import ChannelParameters, channel_filter
from reference.parameters import ParameterError, parameter
from reference.twin import OUTPUT, Band, Column, Columns, Scenario

NEAR_BINS = 3  # a line this near is the one that is being followed
PATIENCE = 3  # spectra without a line, after which the carrier is lost
TRUSTED = 3  # spectra with the same line, after which it is taken for a carrier
EARLY_GAIN = 0.6  # until then


class AfcParameters(ChannelParameters):
    iq: bool = parameter(True, "complex samples", size=True)
    points: int = parameter(128, "output samples in a spectrum: a power of two", low=32, high=2048, size=True)
    square: bool = parameter(False, "follow the suppressed carrier of BPSK", size=True)
    span: float = parameter(0.2, "searched on either side, in cycles an output sample", low=0, high=0.45)
    edge: float = parameter(
        0.0, "no real carrier is this near to 0 or ±0.5, in the same unit", low=0, high=0.25
    )
    threshold: float = parameter(
        14.0, "power of a line's two bins, over that of the mean bin", low=4, high=1000
    )
    gain: float = parameter(0.35, "share of a spectrum's error that it steers by", low=0.01, high=1)

    def check(self) -> None:
        super().check()
        if self.points & (self.points - 1):
            raise ParameterError(f"points must be a power of two, not {self.points}.")
        if self.square and self.span > 0.25:
            raise ParameterError("Squaring doubles an offset, so span must be at most 0.25. Lower decimate.")
        if not self.iq and not self.limits[0] <= self.frequency <= self.limits[1]:
            raise ParameterError(
                f"For real samples, frequency must be from {self.limits[0]:.4g} to {self.limits[1]:.4g}."
            )

    @property
    def limits(self) -> tuple[float, float]:
        """Where a real carrier can be, in cycles an input sample."""
        return self.edge / self.decimate, 0.5 - self.edge / self.decimate

    @property
    def span_bins(self) -> int:
        return min(math.ceil(self.span / self.decimate / bin_width(self)), self.points // 2 - 2)

    @property
    def mean_bins(self) -> int:
        """The mean is taken over this many bins on either side."""
        return max(self.span_bins, self.points // 4)


def bin_width(parameters: Any) -> float:
    """The carrier's offset that moves its line by a bin, in cycles an input sample."""
    return 1 / (parameters.points * parameters.decimate * (1 + parameters.square))


def slope_gain(gain: float) -> float:
    """The gain for the slope that goes with one for the frequency, after Benedict and Bordner."""
    return gain**2 / (2 - gain)


class _Afc:
    def __init__(self, parameters: AfcParameters, seed: int) -> None:
        self._parameters = parameters
        self._decimate = decimator(channel_filter(parameters), parameters.decimate)
        self._frequency = self._held = parameters.frequency
        self._phase = self._slope = 0.0  # the slope is for an output sample
        self._seen = self._hits = self._misses = 0
        self._frame: list[np.ndarray] = []

    def __call__(self, samples: np.ndarray) -> Columns:
        factor = self._parameters.decimate
        length, first = self._parameters.points * factor, 0
        parts: list[tuple[np.ndarray, ...]] = []
        while first < len(samples) or not parts:
            count = min(length - self._seen, len(samples) - first)
            frequencies = self._frequency + self._slope * ((self._seen + np.arange(count)) // factor)
            phases = self._phase + np.cumsum(frequencies)
            output, ends = self._decimate(samples[first : first + count] * np.exp(-2j * np.pi * phases))
            found = np.full(len(ends), float(self._hits > 0))
            parts.append((first + ends, output, (frequencies[ends] + 0.5) % 1 - 0.5, found))
            self._frame.append(output)
            self._phase = (self._phase + frequencies.sum()) % 1
            first, self._seen = first + count, self._seen + count
            if self._seen == length:
                self._frequency += self._slope * self._parameters.points
                self._steer(np.concatenate(self._frame))
                self._seen, self._frame = 0, []
        ends, output, frequency, found = map(np.concatenate, zip(*parts, strict=True))
        return sparse_rows(len(samples), ends, output=output, tuning=frequency, found=found)

    def _steer(self, frame: np.ndarray) -> None:
        parameters, width = self._parameters, bin_width(self._parameters)
        spectrum = fft(frame**2 if parameters.square else frame)
        powers = np.abs(spectrum) ** 2
        least = (
            parameters.threshold * powers[np.arange(-parameters.mean_bins, parameters.mean_bins + 1)].mean()
        )
        bins = np.arange(-parameters.span_bins, parameters.span_bins + 1)
        if not parameters.iq:
            places = self._frequency + width * bins
            bins = bins[(places >= parameters.limits[0]) & (places <= parameters.limits[1])]
        near, near_power = _strongest(powers, bins[np.abs(bins) <= NEAR_BINS])
        far, far_power = _strongest(powers, bins)
        if self._hits and near_power > least / 2 and near_power > far_power / 2:
            gain = parameters.gain if self._hits == TRUSTED else max(parameters.gain, EARLY_GAIN)
            error = width * _refined(spectrum, near)
            self._slope += slope_gain(gain) * error / parameters.points
            self._frequency += (gain + slope_gain(gain) / 2) * error
            self._hits, self._misses = min(self._hits + 1, TRUSTED), 0
            self._held = self._frequency if self._hits == TRUSTED else self._held
        elif far_power > least:
            self._frequency += width * _refined(spectrum, far)
            self._hits, self._misses, self._slope = 1, 0, 0.0
        elif self._hits == TRUSTED and self._misses < PATIENCE:
            self._misses += 1
        else:
            # It waits at home, and every other time where the carrier was last, if that is far from there.
            is_far = (
                2 * abs((self._held - parameters.frequency + 0.5) % 1 - 0.5) > width * parameters.span_bins
            )
            is_turn = self._hits > 0 or self._frequency != self._held
            self._frequency = self._held if is_far and is_turn else parameters.frequency
            self._hits, self._slope = 0, 0.0


def _strongest(powers: np.ndarray, bins: np.ndarray) -> tuple[int, float]:
    """The greater bin of the strongest two neighbours, and their power."""
    if len(bins) < 2:
        return 0, 0.0
    pairs = powers[bins[:-1]] + powers[bins[1:]]
    lower = bins[np.argmax(pairs)]
    return int(lower + (powers[lower + 1] > powers[lower])), float(pairs.max())


def _refined(spectrum: np.ndarray, peak: int) -> float:
    """The line's place between bins, after Jacobsen and Kootsookos, "Fast, Accurate Frequency Estimators"."""
    below, at, above = spectrum[np.arange(peak - 1, peak + 2)]
    curve = 2 * at - below - above
    return peak + float(np.clip(((below - above) / curve).real, -0.5, 0.5) if curve else 0)


def _scenario(parameters: AfcParameters, samples: int, seed: int) -> Scenario:
    """A carrier that starts half the span off and drifts, keyed at every fourth output sample if `square`."""
    random, at = np.random.default_rng(seed), np.arange(samples)
    drift = 0.2 * bin_width(parameters) / (parameters.points * parameters.decimate)
    frequency = parameters.frequency + parameters.span / parameters.decimate / 2 - drift * at
    keying = random.integers(1 + parameters.square, size=samples)[at // (4 * parameters.decimate)] / 2
    signal = 0.3 * np.exp(2j * np.pi * (np.cumsum(frequency) + keying)) + gaussian_noise(random, samples, 0.1)
    return Scenario(signal if parameters.iq else signal.real, {"tuning": frequency})


TWIN = block_twin(
    "afc",
    AfcParameters(),
    (
        # The least difference in frequency adds up to any difference in phase, so this one has no tolerance.
        Column(OUTPUT, "amplitude", "the channel, with its carrier near 0"),
        Column("tuning", "frequency", "where it is tuned to", period=1.0, tolerance=2e-5, weight="found"),
        Column("found", doc="1 while it has a line", tolerance=0.1),
    ),
    _Afc,
    _scenario,
    "a tuner that finds its carrier and follows it",
    samples=16384,
    bands=lambda parameters: {OUTPUT: Band(1 / parameters.decimate, iq=True)},
)
