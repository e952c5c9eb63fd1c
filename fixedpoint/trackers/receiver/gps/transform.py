"""The search's transform of 2048 points, in slices. Each pass averages, so no modulus ever grows."""

from typing import Any

import numpy as np

from fixedpoint import Array, Complex, Constant, Fixed, clamp, index_format, kernel, ldexp, unrolled
from reference.trackers.receiver.gps.rules import POINTS, SLICES, Task

_Part = Fixed(16, 15, rounding="floor", overflow="wrap")
Bin = Complex[_Part]
Spectrum = Array[Bin, POINTS]
HALF = POINTS // 2
_SPANS = (2, 8, 32, 128, 512)
_PARTS = SLICES[Task.COMBINE_CODE] // len(_SPANS)
_BUTTERFLIES = POINTS // 4 // _PARTS
# A product of two kept bins, doubled, has a modulus below 1. Cutting here also removes a weak tone's line.
_KEPT_LIMIT = _Part(0.5 - 2.0**-10)
CODE_GAIN, SIGNAL_GAIN = 4, 5  # bits

PAIRS = Constant(
    index_format(HALF),
    [int(f"{at:010b}"[::-1], 2) for at in range(HALF)],
    doc="Where the first pass puts a pair: its number with the bits reversed.",
)
TWIDDLES = Constant(
    Complex[Fixed(16, 15)],
    np.exp(-2j * np.pi * np.outer(np.arange(POINTS // 4), [1, 2, 3]) / POINTS) * (1 - 2.0**-14),
    doc="exp(-2 pi j k n / N), n = 1 to 3.",
)


@kernel
def split(work: Spectrum, points: Spectrum, part: Any) -> None:
    """A part of the first pass."""
    count = HALF // SLICES[Task.SPLIT_CODE]
    for number in range(count):
        at = part * count + number
        low, high, place = points[at], points[at + HALF], 2 * PAIRS[at]
        work[place] = Bin(ldexp(low + high, -1))
        work[place + 1] = Bin(ldexp(low - high, -1))


@kernel
def _butterfly(work: Spectrum, at: Any, span: Any, turns: Any) -> None:
    a, c = work[at], Bin(work[at + span] * turns[1])
    even, odd = Bin(ldexp(a + c, -1)), Bin(ldexp(a - c, -1))
    b, d = Bin(work[at + 2 * span] * turns[0]), Bin(work[at + 3 * span] * turns[2])
    both, apart = Bin(ldexp(b + d, -1)), Bin(ldexp(b - d, -1))
    work[at] = Bin(ldexp(even + both, -1))
    work[at + 2 * span] = Bin(ldexp(even - both, -1))
    work[at + span] = Bin(ldexp(odd + Complex(apart.imag, -apart.real), -1))
    work[at + 3 * span] = Bin(ldexp(odd - Complex(apart.imag, -apart.real), -1))


@kernel
def _combine(work: Spectrum, span: Any, part: Any) -> None:
    """A part of the pass that makes transforms of 4 * span points from those of span points."""
    if span <= _BUTTERFLIES:
        for k in range(span):
            for group in range(_BUTTERFLIES // span):
                at = 4 * (part * _BUTTERFLIES + group * span) + k
                _butterfly(work, at, span, TWIDDLES[k * (POINTS // 4 // span)])
    else:
        group, first = part * _BUTTERFLIES // span, part % (span // _BUTTERFLIES) * _BUTTERFLIES
        for k in range(_BUTTERFLIES):
            _butterfly(
                work, 4 * span * group + first + k, span, TWIDDLES[(first + k) * (POINTS // 4 // span)]
            )


@kernel
def combine(work: Spectrum, part: index_format(64)) -> None:  # type: ignore[valid-type]
    for level in unrolled(range(len(_SPANS))):
        if part // _PARTS == level:
            _combine(work, _SPANS[level], part % _PARTS)


@kernel
def keep(spectrum: Spectrum, work: Spectrum, gain: Any, part: Any) -> None:
    """Store a finished transform, `gain` bits larger."""
    count, limit = POINTS // SLICES[Task.KEEP_CODE], _Part(ldexp(_KEPT_LIMIT, -gain))
    for at in range(count):
        value = work[part * count + at]
        real, imag = clamp(value.real, -limit, limit), clamp(value.imag, -limit, limit)
        spectrum[part * count + at] = Bin(ldexp(real, gain), ldexp(imag, gain))
