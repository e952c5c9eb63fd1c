"""Streaming stages of the receiver's front end: mixing, and filtering to another sample rate."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
from scipy.signal import firwin, upfirdn

from reference.signals import Signal

_BLOCK_INPUT = 1 << 16  # about this many input samples are filtered at a time
_LONGEST_CYCLE = 4096  # input samples after which a resampler's phase repeats; bounds its error at 1.2e-4


class Multiplied(Signal):
    """`source` times `factor(indices)`."""

    def __init__(self, source: Signal, factor: Callable[[np.ndarray], np.ndarray]) -> None:
        self._source, self._factor = source, factor
        self.length, self.rate = source.length, source.rate

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._source.read(start, stop) * self._factor(np.arange(start, stop))


class Resampler:
    """A low-pass filter that keeps a sample every `stride` input samples, or as nearly as a ratio allows.

    `cutoff` is in cycles an output sample, and `reach` is half the filter's length in output samples.
    The filter has no delay: output sample n lies at input sample `n * self.stride`.
    """

    def __init__(self, stride: float, cutoff: float, reach: int) -> None:
        ratio = Fraction(stride).limit_denominator(max(int(_LONGEST_CYCLE / stride), 1))
        self.stride = float(ratio)
        self._down, self._up, self._reach = ratio.numerator, ratio.denominator, reach
        cutoff = min(cutoff / self._down, 0.49 / self._up)  # or the input's images would pass
        self._taps = self._up * firwin(2 * reach * self._down + 1, cutoff, window=("kaiser", 5.0), fs=1)

    def length(self, source: Signal) -> int:
        """How many output samples `source` makes."""
        return -(-source.length * self._up // self._down)

    def read(self, source: Signal, start: int, stop: int) -> np.ndarray:
        """Output samples `start` to `stop - 1`, taking `source` as zero beyond its ends."""
        cycle = (start - self._reach) // self._up  # begin where an input and an output sample coincide
        samples = source.read_padded(cycle * self._down, (stop + self._reach) * self._down // self._up + 1)
        skip = start - cycle * self._up + self._reach
        # Real taps on real columns take half the multiplications that complex samples would.
        parts = np.stack([samples.real, samples.imag])
        real, imaginary = upfirdn(self._taps, parts, self._up, self._down)[:, skip : skip + stop - start]
        return real + 1j * imaginary


class Resampled(Signal):
    """`source` through `resampler`. It works in fixed blocks, so that rounding cannot depend on the reads."""

    def __init__(self, source: Signal, resampler: Resampler) -> None:
        self._source, self._resampler = source, resampler
        self.length = resampler.length(source)
        self.rate = source.rate and source.rate / resampler.stride
        self._block_size = int(min(max(_BLOCK_INPUT / resampler.stride, 64), _BLOCK_INPUT))
        self._held: tuple[int, np.ndarray] = (-1, np.empty(0, complex))

    def read(self, start: int, stop: int) -> np.ndarray:
        pieces = [np.empty(0, complex)]
        for first in range(start - start % self._block_size, stop, self._block_size):
            if self._held[0] != first:
                self._held = (first, self._resampler.read(self._source, first, first + self._block_size))
            pieces.append(self._held[1][max(start - first, 0) : stop - first])
        return np.concatenate(pieces)
