"""What the frequency trackers need to know of a recording before they start: its tone and its noise."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import fft, ndimage, special

from reference.signals import Signal, excerpts

_PADDING = 4  # FFT points a sample; the peak is then smooth enough for a parabola
_FITTED_VALUES = 3  # a tone's frequency, amplitude and phase


@dataclass(frozen=True)
class Tone:
    frequency: float  # cycles a sample, from -0.5 to 0.5
    amplitude: complex  # at the first sample


def fit_tones(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least-squares tone of each row: its frequency, its amplitude, and the energy that it leaves."""
    count, length = blocks.shape
    points = fft.next_fast_len(_PADDING * length)
    magnitude = np.abs(fft.fft(blocks, points))
    peak = magnitude.argmax(axis=1)
    below, top, above = (magnitude[np.arange(count), (peak + step) % points] for step in (-1, 0, 1))
    curvature = 2 * top - below - above
    between = np.divide(above - below, 2 * curvature, out=np.zeros(count), where=curvature > 0)
    frequency = ((peak + between) / points + 0.5) % 1.0 - 0.5
    wiped = blocks * np.exp(-2j * np.pi * np.outer(frequency, np.arange(length)))
    amplitude = wiped.mean(axis=1)
    return frequency, amplitude, np.sum(np.abs(wiped - amplitude[:, None]) ** 2, axis=1)


def strongest_tone(samples: np.ndarray) -> Tone:
    """The one steady tone that best explains `samples`, of which there is at least one."""
    frequency, amplitude, _ = fit_tones(np.asarray(samples, complex)[None, :])
    return Tone(float(frequency[0]), complex(amplitude[0]))


def running_median(values: np.ndarray, size: int, ends: Literal["reflect", "edge"]) -> np.ndarray:
    """Over an odd `size`, with the ends extended as `np.pad` does.

    scipy's own extension reads outside an array that is half as long as the window (seen in 1.17).
    """
    reach = size // 2
    return ndimage.median_filter(np.pad(values, reach, ends), size)[reach : reach + len(values)]


def blocks_of(signal: Signal, length: int) -> np.ndarray:
    """Rows of `length` consecutive samples from all over `signal`, without those of digital silence."""
    pieces = [piece[: len(piece) // length * length].reshape(-1, length) for piece in excerpts(signal)]
    blocks = np.concatenate(pieces).astype(complex)
    return blocks[np.any(blocks != 0, axis=1)]


def noise_variance(signal: Signal, block: int = 16) -> float:
    """The variance, in each real component, of what a tone fitted to each `block` samples leaves over.

    The tone may drift or hop, as long as it is steady within most blocks. The result is 0 for a signal
    that is silent or has fewer than three samples, so callers give it a floor.
    """
    block = min(block, signal.length)
    if block < _FITTED_VALUES:
        return 0.0
    blocks = blocks_of(signal, block)
    if len(blocks) == 0:
        return 0.0
    chi_squared_median = special.chdtri(2 * block - _FITTED_VALUES, 0.5)
    return float(np.median(fit_tones(blocks)[2]) / chi_squared_median)
