"""A spectrogram of bounded size, from windows spread over a signal of any length."""

import numpy as np

from reference import Signal

_MOST_WINDOWS = 1000
_SHORTEST, _LONGEST = 8, 1024
_FEWEST_BINS = 128


def spectrogram(signal: Signal, length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the first `length` samples: windows' centres, cycles a sample, and decibels, a column a window."""
    # As many samples in a window as there are windows side by side, near enough: equal detail on both axes.
    size = int(np.clip(1 << int(np.log2(length) / 2 - 0.5), _SHORTEST, _LONGEST)) if length > 1 else _SHORTEST
    centres = np.unique(np.linspace(0, length - 1, _MOST_WINDOWS).round().astype(np.int64))
    windows = np.array([signal.read_padded(at - size // 2, at + size // 2) for at in map(int, centres)])
    peak = np.abs(windows).max() or 1.0
    bins = max(size, _FEWEST_BINS)
    spectra = np.fft.fft(windows / peak * np.hanning(size + 1)[:-1], bins)
    return centres.astype(float), np.fft.fftfreq(bins), 20 * np.log10(np.abs(spectra.T) + 1e-12)
