"""The FFT: decimation in time, by fours, in place in its output.

Every pass averages, so no modulus ever exceeds the input's, which is at most √2. From the first turn on
the values are also halved, so their parts stay below 0.71 of the word and the wrapping casts never wrap.
The last pass doubles them again, and saturates.
"""

from typing import Any

import numpy as np

from fixedpoint import Array, Complex, Constant, Fixed, Record, Tracker, index_format, kernel, ldexp, unrolled
from fixedpoint.blocks.common import sample_format
from reference.blocks.fft import TWIN


class State(Record):
    """Frames do not overlap, so nothing is kept from one to the next."""


def _starts(points: int, radix: int) -> list[int]:
    """Each group's first sample in the first pass: its number, with the base-4 digits reversed."""
    starts = [0]
    while len(starts) < points // radix:
        starts = [4 * start + digit for digit in range(4) for start in starts]
    return starts


def kernels(sizes: Any) -> Any:
    bits, is_complex, scale = sizes.bits, sizes.iq, sizes.points.bit_length() - 1
    points = sizes.points if is_complex else sizes.points // 2  # real samples are taken in pairs
    radix = 4 if points.bit_length() % 2 else 2  # of the first pass
    spans = [radix * 4**later for later in range((points // radix).bit_length() // 2)]

    # Not named formats: the passes are right only while all three agree, so `tune` must leave them alone.
    words = bits, bits - 1 - scale
    Mean, Turned, Bin = (
        Complex[part]
        for part in (Fixed(*words, rounding="floor"), Fixed(*words, overflow="wrap"), Fixed(*words))
    )
    Turn, Spectrum = Complex[Fixed(bits, bits - 1)], Array[Bin, points if is_complex else points + 1]
    Frame = Array[sample_format(bits, is_complex), sizes.points]

    def turns(cycles: np.ndarray) -> np.ndarray:
        most = 1 - 2.0 ** (1 - bits)
        return np.clip(np.exp(-2j * np.pi * cycles).view(float), -most, most).view(complex)

    starts = Constant(index_format(points // radix), _starts(points, radix), doc="Where each group begins.")
    twiddles = Constant(
        Turn,
        turns(np.outer(np.arange(points // 4), [1, 2, 3]) / points),
        doc="exp(-2 pi j k n / N), n = 1 to 3.",
    )
    half_turns = Constant(Turn, turns(np.arange(points // 2 + 1) / (2 * points)), doc="exp(-2 pi j k / 2N).")

    @kernel
    def sample_at(frame: Frame, index: Any) -> Any:
        if is_complex:
            return ldexp(frame[index], scale)
        return ldexp(Complex(frame[2 * index], frame[2 * index + 1]), scale)

    @kernel
    def combine(bins: Spectrum, span: Any, halves: Any, doubles: Any) -> None:
        """Make transforms of 4 * span points from those of span points."""
        for k in range(span):
            first, second, third = (
                twiddles[k * (points // 4 // span)][0],
                twiddles[k * (points // 4 // span)][1],
                twiddles[k * (points // 4 // span)][2],
            )
            for group in range(0, points, 4 * span):
                at = group + k
                a = Mean(ldexp(bins[at], -halves))
                c = Turned(ldexp(bins[at + 2 * span] * second, -halves))
                even, odd = Mean(ldexp(a + c, -1)), Mean(ldexp(a - c, -1))
                b = Turned(ldexp(bins[at + span] * first, -halves))
                d = Turned(ldexp(bins[at + 3 * span] * third, -halves))
                both, apart = Mean(ldexp(b + d, -1)), Mean(ldexp(b - d, -1))
                if doubles:
                    bins[at] = Bin(even + both)
                    bins[at + 2 * span] = Bin(even - both)
                    bins[at + span] = Bin(odd + Complex(apart.imag, -apart.real))
                    bins[at + 3 * span] = Bin(odd - Complex(apart.imag, -apart.real))
                else:
                    bins[at] = Mean(ldexp(even + both, -1))
                    bins[at + 2 * span] = Mean(ldexp(even - both, -1))
                    bins[at + span] = Mean(ldexp(odd + Complex(apart.imag, -apart.real), -1))
                    bins[at + 3 * span] = Mean(ldexp(odd - Complex(apart.imag, -apart.real), -1))

    @kernel
    def untangle(bins: Spectrum) -> None:
        """Make the bins of real samples from the transform of their pairs."""
        bins[points] = bins[0]
        for k in range(points // 2 + 1):
            low, high = bins[k], bins[points - k].conjugate()
            even, apart = Mean(ldexp(low + high, -1)), Mean(ldexp(low - high, -1))
            odd = Turned(Complex(apart.imag, -apart.real) * half_turns[k])
            bins[k] = Bin(even + odd)
            bins[points - k] = Bin((even - odd).conjugate())

    @kernel
    def transform(state: State, frame: Frame) -> Spectrum:
        """A bin's parts hold `points` times full scale. A clipped signal can exceed that, and saturates."""
        bins = Spectrum()
        for group in range(points // radix):
            start = starts[group]
            a, c = sample_at(frame, start), sample_at(frame, start + points // 2)
            even, odd = Mean(ldexp(a + c, -1)), Mean(ldexp(a - c, -1))
            if radix == 2:
                bins[2 * group] = even
                bins[2 * group + 1] = odd
            else:
                b, d = sample_at(frame, start + points // 4), sample_at(frame, start + 3 * points // 4)
                both, apart = Mean(ldexp(b + d, -1)), Mean(ldexp(b - d, -1))
                bins[4 * group] = Mean(ldexp(even + both, -1))
                bins[4 * group + 1] = Mean(ldexp(odd + Complex(apart.imag, -apart.real), -1))
                bins[4 * group + 2] = Mean(ldexp(even - both, -1))
                bins[4 * group + 3] = Mean(ldexp(odd - Complex(apart.imag, -apart.real), -1))
        if not is_complex:
            bins[points] = 0
        for place in unrolled(range(len(spans))):
            combine(bins, spans[place], place == 0, is_complex and place == len(spans) - 1)
        if not is_complex:
            untangle(bins)
        return bins

    return transform


fft = Tracker(TWIN, kernels)
