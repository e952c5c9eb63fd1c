"""Cuts jammers out of a short stretch of signal, for acquisition. The tracker has its own notch."""

import numpy as np
from scipy.signal import istft, stft

from reference.trackers.gps.codes import CHIP_RATE

# A tone is most compact in a window that it crosses about one bin of, so the sweep rate picks the length.
# The longest also catches the lines of a sweep too fast for any, and the shortest blanks pulses.
_WINDOWS = (8, 16, 32, 64, 128, 512, 2048)
_THRESHOLD = 6.0  # times the noise power in a cell; noise alone passes it once in 400
_WORTHWHILE = 1.25  # least gain in signal-to-noise ratio for which anything is cut
_PASSES = 2  # a second pass takes a jammer of another kind


def excise(samples: np.ndarray, rate: float) -> tuple[np.ndarray, float]:
    """`samples` with loud time-frequency cells zeroed, and the share of a satellite's amplitude left."""
    kept = 1.0
    for _ in range(_PASSES):
        cuts = (_cut(samples, rate, window) for window in _WINDOWS if 2 * window <= len(samples))
        improvement, share, cells = max(cuts, key=lambda cut: cut[0])
        if improvement < _WORTHWHILE:
            break
        samples = istft(cells, noverlap=_overlap(len(cells)), input_onesided=False)[1][: len(samples)]
        kept *= share
    return samples, kept


def _overlap(window: int) -> int:
    return 3 * window // 4


def _cut(samples: np.ndarray, rate: float, window: int) -> tuple[float, float, np.ndarray]:
    """(gain in signal-to-noise ratio, share of the code's power kept, cells) for one window length."""
    frequencies, _, cells = stft(
        samples.astype(np.complex64), rate, nperseg=window, noverlap=_overlap(window), return_onesided=False
    )
    power = cells.real**2 + cells.imag**2
    # Noise and satellites are both flat in the middle of the main lobe, so neither is taken for a jammer.
    # The lower quartile is still theirs when a jammer fills half of the cells.
    middle = power[np.abs(frequencies) < CHIP_RATE / 2]
    noise = np.quantile(middle[middle > 0], 0.25) / np.log(4 / 3) if middle.any() else 0.0
    quiet = power <= _THRESHOLD * noise
    code_spectrum = np.sinc(frequencies / CHIP_RATE) ** 2
    share = float(np.average(quiet.mean(axis=1), weights=code_spectrum))
    before, after = (float(code_spectrum @ part.sum(axis=1)) for part in (power, power * quiet))
    return (share**2 * before / after if after else 0.0), share, cells * quiet
