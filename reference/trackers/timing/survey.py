"""One pass over a BPSK recording, for its carrier and its level as they change."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d
from scipy.signal import get_window

from reference.estimation import running_median
from reference.signals import Signal
from reference.trackers.timing.model import SAMPLES_PER_SYMBOL
from reference.trackers.timing.resampling import Multiplied, Resampler

# A window is short enough that a satellite's Doppler drift hardly smears its line, and long enough that
# the line stands out at any SNR that still gives usable bits.
HOP_SYMBOLS = 64
_HOP = HOP_SYMBOLS * SAMPLES_PER_SYMBOL
_WINDOW = get_window("hann", 2 * _HOP)
_WINDOWS_A_TUNING = 8
_BANDWIDTH = 0.75  # bauds to either side of the tuning

# Squaring BPSK also leaves lines that look like carriers half a baud off; the search stops short of them.
SEARCH = 0.3  # bauds to either side of the tuning
_CARRIERS = np.fft.fftfreq(2 * len(_WINDOW), 2 / SAMPLES_PER_SYMBOL)  # each bin's carrier, in bauds
_SEARCHED = np.flatnonzero(np.abs(_CARRIERS) <= SEARCH)
_LINE_WIDTH = 0.03  # bauds to either side of a peak: fast fading spreads the line this far
_THRESHOLD = 16  # a line's height over the median; noise alone passes in about one window in a hundred
_RETUNED = 0.1  # bauds from zero, past which a new signal at zero could be missed

_LONGEST_DROPOUT = 3  # windows without a line inside one burst
_FEWEST_WINDOWS = 3  # with a line, in a burst
_SMOOTHING = 9  # windows; a median, which keeps both ramps and steps


@dataclass(frozen=True)
class Survey:
    """Values at windows that lie `HOP_SYMBOLS` apart, the first at the recording's first sample."""

    hop: float  # samples from one window's centre to the next
    carrier: np.ndarray  # cycles a symbol
    power: np.ndarray  # of the nearest bursts, or more where the recording is far louder than they are
    found: np.ndarray  # indices of the windows that show a carrier


class _Sighting(NamedTuple):
    carrier: np.ndarray
    height: np.ndarray  # 0 where there is no line
    power: np.ndarray


def survey(signal: Signal, samples_per_symbol: float) -> Survey:
    """Follow the carrier from within `SEARCH` bauds of zero, however far it then drifts."""
    resampler = Resampler(samples_per_symbol / SAMPLES_PER_SYMBOL, _BANDWIDTH / SAMPLES_PER_SYMBOL, reach=12)
    count = resampler.length(signal) // _HOP + 1
    carrier, height, power = np.zeros((3, count))
    tuning = 0.0
    for first in range(0, count, _WINDOWS_A_TUNING):
        last = min(first + _WINDOWS_A_TUNING, count)
        tunings = (tuning, 0.0) if abs(tuning) > _RETUNED else (tuning,)
        sightings = [_look(signal, resampler, candidate, first, last) for candidate in tunings]
        best = max(sightings, key=lambda sighting: sighting.height.sum())
        carrier[first:last], height[first:last], power[first:last] = best
        if np.count_nonzero(best.height) >= _FEWEST_WINDOWS:
            tuning = float(np.median(best.carrier[best.height > 0]))

    windows = np.arange(count)
    hop = _HOP * resampler.stride
    bursts = _bursts(np.flatnonzero(height), min(_FEWEST_WINDOWS, count))
    if not bursts:
        return Survey(hop, np.zeros(count), np.full(count, power.max()), windows[:0])
    found = np.concatenate(bursts)
    carriers = [running_median(carrier[burst], _SMOOTHING, "edge") for burst in bursts]
    # The windows at a burst's ends are partly empty; the running maximum lends them their neighbours' level.
    powers = [maximum_filter1d(running_median(power[burst], _SMOOTHING, "edge"), 5) for burst in bursts]
    level = np.maximum(np.interp(windows, found, np.concatenate(powers)), power / 3)
    return Survey(hop, np.interp(windows, found, np.concatenate(carriers)), level, found)


def _look(signal: Signal, resampler: Resampler, tuning: float, first: int, last: int) -> _Sighting:
    """The strongest line of the squared signal near `tuning`, in windows `first` to `last - 1`."""
    step = tuning / (SAMPLES_PER_SYMBOL * resampler.stride)
    tuned = Multiplied(signal, lambda indices: np.exp(-2j * np.pi * step * indices))
    samples = resampler.read(tuned, (first - 1) * _HOP, last * _HOP)
    squares = sliding_window_view(samples**2, len(_WINDOW))[::_HOP] * _WINDOW
    spectra = np.abs(np.fft.fft(squares, len(_CARRIERS))[:, _SEARCHED]) ** 2
    floor, height = np.median(spectra, axis=1), spectra.max(axis=1)

    offsets = _CARRIERS[_SEARCHED]
    near_peak = np.abs(offsets - offsets[spectra.argmax(axis=1), None]) <= _LINE_WIDTH
    line = np.maximum(spectra - floor[:, None], 0) * near_peak
    centroid = line @ offsets / np.maximum(line.sum(axis=1), np.finfo(float).tiny)
    power = np.abs(squares).sum(axis=1) / _WINDOW.sum()
    return _Sighting(tuning + centroid, np.where(height > _THRESHOLD * floor, height, 0), power)


def _bursts(windows: np.ndarray, fewest: int) -> list[np.ndarray]:
    """`windows` in runs, without those that are too short to be more than noise."""
    runs = np.split(windows, np.flatnonzero(np.diff(windows) > _LONGEST_DROPOUT + 1) + 1)
    return [run for run in runs if len(run) >= fewest]
