"""What the receiver's parts share: formats, tables, and the record of the signs."""

from typing import Any

import numpy as np

from fixedpoint import Angle, Array, Complex, Constant, Fixed, Record, Word, floor, kernel, ldexp
from reference.trackers.gps.codes import CODE_CHIPS, PRNS, ca_code
from reference.trackers.receiver.gps.rules import BLOCK, FRAME, MOST_DOPPLER_HZ

Prn = Fixed(6, signed=False, high=PRNS[-1])  # 0 is none
Doppler = Fixed(32, 16, low=-MOST_DOPPLER_HZ, high=MOST_DOPPLER_HZ, unit="Hz")
Lapse = Fixed(32, overflow="wrap")  # a count of samples or milliseconds, or the difference of two
Phase = Fixed(32, 32, signed=False, rounding="floor", overflow="wrap", unit="code periods")

FRAME_WORDS = FRAME // BLOCK
RING_WORDS = 1024  # 8 ms at the highest baseband rate


def exactly(value: float) -> Any:
    """A constant for kernels, with just the fraction bits that it needs."""
    return Fixed(32, float(value).as_integer_ratio()[1].bit_length() - 1)(value)


class Baseband(Record):
    # Of I and of Q: 32 samples to a word, the earliest in the lowest bit, and 1 for negative. Each is a
    # ring, with its first frame again after its end.
    signs: Array[Array[Word, RING_WORDS + FRAME_WORDS], 2]
    now: Word  # samples so far
    time: Lapse  # milliseconds so far
    clock: Phase  # the part of the next one


class Rates(Record):
    period: Fixed(29, 16, signed=False, low=2048, high=4096)  # baseband samples in a millisecond
    sample_step: Fixed(31, 41, signed=False, high=1 / 2048)  # its reciprocal
    turns_a_hertz: Fixed(31, 51, signed=False)  # the reciprocal of the baseband's rate


_PHASOR_BITS = 10
Phasor = Complex[Fixed(16, 10, low=-1, high=1)]
PHASORS = Constant(
    Phasor,
    np.exp(2j * np.pi * np.arange(1 << _PHASOR_BITS) / (1 << _PHASOR_BITS)),
    doc="The unit circle. It is small, so that sums of its products fit 32 bits.",
)


def _packed(prn: int) -> np.ndarray:
    chips = np.resize(np.roll(ca_code(prn) < 0, 1), 33 * 32)
    return np.packbits(chips, bitorder="little").view("<u4")


CODES = Constant(Word, np.array([_packed(prn) for prn in PRNS]), doc="Each code, from its chip -1 on.")
# Chips since chip -1.
Position = Fixed(32, 21, signed=False, rounding="floor", overflow="wrap")


@kernel
def phasor_index(angle: Angle) -> Any:
    return floor(ldexp(Phase(angle), _PHASOR_BITS))


@kernel
def chip_at(prn: Prn, position: Position) -> Any:
    chip = floor(position)
    return (CODES[max(prn, 1) - 1][min(chip >> 5, CODE_CHIPS // 32 + 1)] >> (chip & 31)) & 1
