"""The GPS C/A codes (IS-GPS-200) and the shape of a band-limited chip."""

from functools import lru_cache

import numpy as np
from scipy.signal import max_len_seq
from scipy.special import sici

CODE_CHIPS = 1023
CHIP_RATE = 1.023e6
CYCLES_PER_CHIP = 1540  # of the L1 carrier

# Chips by which each PRN, from 1, delays the G2 sequence.
G2_DELAYS = (
    *(5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258),
    *(469, 470, 471, 472, 473, 474, 509, 512, 513, 514, 515, 516, 859, 860, 861, 862),
)
PRNS = range(1, len(G2_DELAYS) + 1)

POINTS_PER_CHIP = 32  # of the pulse table


def _shift_register(*stages: int) -> np.ndarray:
    """One period of bits from a ten-stage register that starts full and feeds back `stages` and its last."""
    return max_len_seq(10, taps=[10 - stage for stage in stages])[0]


G1 = _shift_register(3)
G2 = _shift_register(2, 3, 6, 8, 9)


def ca_code(prn: int) -> np.ndarray:
    """One period of a satellite's code: +1 for bit 0 and -1 for bit 1."""
    return 1.0 - 2.0 * (G1 ^ np.roll(G2, G2_DELAYS[prn - 1]))


def chips_per_sample(sample_rate: float, doppler_hz: float) -> float:
    """How fast the code advances when the carrier is shifted by `doppler_hz`."""
    return (CHIP_RATE + doppler_hz / CYCLES_PER_CHIP) / sample_rate


def pulse_table(width: float) -> np.ndarray:
    """Rows of (value, slope) of the chip that lasts from 0 to 1, on a grid from -1 to 2 chips.

    The chip has passed an ideal low-pass filter whose one-sided `width` is in chip rates.
    """
    since_rise = 2 * width * np.linspace(-1, 2, 3 * POINTS_PER_CHIP + 1)
    since_fall = since_rise - 2 * width
    value = (sici(np.pi * since_rise)[0] - sici(np.pi * since_fall)[0]) / np.pi
    slope = 2 * width * (np.sinc(since_rise) - np.sinc(since_fall))
    return np.column_stack([value, slope])


def harmonics(prn: int, numbers: np.ndarray) -> np.ndarray:
    """Fourier coefficients of the code with square chips, at the given whole multiples of 1 kHz."""
    cycles_per_chip = numbers / CODE_CHIPS
    chip = np.sinc(cycles_per_chip) * np.exp(-1j * np.pi * cycles_per_chip)
    return np.fft.fft(ca_code(prn))[numbers % CODE_CHIPS] / CODE_CHIPS * chip


def waveform(prn: int, width: float, code_phase: np.ndarray) -> np.ndarray:
    """The band-limited code at any phases, in chips. Unlike the trackers' table it keeps a chip's tails."""
    period = _period(prn, width)
    position = code_phase % CODE_CHIPS * ((len(period) - 2) / CODE_CHIPS)
    index = position.astype(np.int64)
    return period[index] + (position - index) * (period[index + 1] - period[index])


@lru_cache(maxsize=8)
def _period(prn: int, width: float) -> np.ndarray:
    """A period of `waveform` at about 64 points a chip, and its first two points again."""
    points = 1 << 16
    spectrum = harmonics(prn, np.arange(int(width * CODE_CHIPS) + 1))
    return np.resize(np.fft.irfft(spectrum, points) * points, points + 2)
