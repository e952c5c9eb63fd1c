"""The signal processing behind the input options.

Every filter is symmetric and centred on its output, so none delays the signal.
"""

import functools
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from reference.signals import Signal, excerpts

HILBERT_REACH = 1023  # samples either side; the image is 70 dB down from 0.0012 to 0.4988 of the rate
LOW_PASS_REACH = 12  # output samples either side; flat to 0.4 of the new rate and 70 dB down from 0.6
_KAISER_BETA = 7.2
_BLOCK = 1 << 15  # small enough for the processor's cache


class _BlockSignal(Signal):
    """A signal computed in blocks at fixed positions.

    The rounding of an FFT or a matrix product depends on where it starts and ends. With fixed blocks, a
    sample has the same bits however it is asked for.
    """

    def __init__(self, length: int, block: int) -> None:
        self.length, self._block = length, block
        self._recent: dict[int, np.ndarray] = {}

    def _compute(self, start: int, stop: int) -> np.ndarray:
        raise NotImplementedError

    def _block_at(self, start: int) -> np.ndarray:
        if start not in self._recent:
            if len(self._recent) == 2:  # overlapping reads go back by at most one block
                del self._recent[next(iter(self._recent))]
            self._recent[start] = self._compute(start, min(start + self._block, self.length))
        return self._recent[start]

    def read(self, start: int, stop: int) -> np.ndarray:
        first = min(start, self.length - 1) // self._block * self._block
        blocks = range(first, max(stop, first + 1), self._block)
        return np.concatenate([self._block_at(at)[max(start - at, 0) : stop - at] for at in blocks])


class Mapped(Signal):
    """`function` of each sample."""

    def __init__(self, source: Signal, function: Callable[[np.ndarray], np.ndarray]) -> None:
        self._source, self._function, self.length = source, function, source.length

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._function(self._source.read(start, stop))


def square(samples: np.ndarray) -> np.ndarray:
    """Squares by real arithmetic: numpy's complex product rounds differently at an array's ends."""
    return (samples.real**2 - samples.imag**2) + 2j * (samples.real * samples.imag)


class Cropped(Signal):
    """`length` samples from `first` on."""

    def __init__(self, source: Signal, first: int, length: int) -> None:
        self._source, self._first, self.length = source, first, length

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._source.read(self._first + start, self._first + stop)


class Stacked(Signal):
    """Signals of one length, side by side. A complex one gives two numbers."""

    def __init__(self, sources: Sequence[Signal]) -> None:
        self._sources, self.length = sources, sources[0].length

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.column_stack([source.read(start, stop) for source in self._sources]).view(float)


class Differenced(Signal):
    """The slope from each sample to the next, with `rate` samples in a unit of time."""

    def __init__(self, source: Signal, rate: float) -> None:
        self._source, self._per_unit, self.length = source, rate, source.length - 1

    def read(self, start: int, stop: int) -> np.ndarray:
        return np.diff(self._source.read(start, stop + 1)) * self._per_unit


@functools.cache
def _hilbert_response(size: int) -> np.ndarray:
    lags = np.arange(-HILBERT_REACH, HILBERT_REACH + 1)
    taps = np.divide(2, np.pi * lags, out=np.zeros(len(lags)), where=lags % 2 == 1)
    return np.fft.rfft(taps * np.kaiser(len(lags), _KAISER_BETA), size)


class Analytic(_BlockSignal):
    """A real signal without its negative frequencies: a cosine becomes a phasor of the same amplitude."""

    def __init__(self, source: Signal) -> None:
        super().__init__(source.length, _BLOCK - 2 * HILBERT_REACH)
        self._source = source

    def _compute(self, start: int, stop: int) -> np.ndarray:
        real = self._source.read_padded(start - HILBERT_REACH, stop + HILBERT_REACH)
        size = 1 << (len(real) - 1).bit_length()
        quadrature = np.fft.irfft(np.fft.rfft(real, size) * _hilbert_response(size), size)
        return real[HILBERT_REACH:-HILBERT_REACH] + 1j * quadrature[2 * HILBERT_REACH : len(real)]


class Shifted(_BlockSignal):
    """`frequency`, in cycles a sample, moved to zero. `origin` is the first sample's index in the file."""

    def __init__(self, source: Signal, frequency: float, origin: int) -> None:
        super().__init__(source.length, _BLOCK)
        self._source, self._frequency, self._origin = source, Fraction(frequency), origin
        self._phasors = np.exp(-2j * np.pi * (frequency * np.arange(min(_BLOCK, source.length)) % 1))

    def _compute(self, start: int, stop: int) -> np.ndarray:
        turns = float(self._frequency * (self._origin + start) % 1)  # exact, however long the file
        shifted = self._source.read(start, stop) * self._phasors[: stop - start]
        shifted *= np.exp(-2j * np.pi * turns)
        return shifted


class Decimated(_BlockSignal):
    """Low-passed samples `first`, `first + factor`, ... of the next `count`.

    The cut-off lies at the new Nyquist frequency, which keeps white noise white, as the trackers assume.
    """

    def __init__(self, source: Signal, factor: int, first: int, count: int) -> None:
        super().__init__(-(-count // factor), max(512, _BLOCK // factor))
        self._source, self._factor, self._first = source, factor, first
        lags = np.arange(-LOW_PASS_REACH * factor, LOW_PASS_REACH * factor + 1)
        taps = np.sinc(lags / factor) * np.kaiser(len(lags), _KAISER_BETA)
        self._phases = np.pad(taps / taps.sum(), (0, factor - 1)).reshape(-1, factor)

    def _compute(self, start: int, stop: int) -> np.ndarray:
        # Each row of `factor` inputs meets each row of taps once: one matrix product, summed along
        # its diagonals. The rows are read a few at a time to bound memory at any factor.
        rows, step = range(start - LOW_PASS_REACH, stop + LOW_PASS_REACH), max(1, _BLOCK // self._factor)
        products = np.concatenate(
            [self._products(row, min(row + step, rows.stop)) for row in rows[::step]], axis=1
        )
        return np.sum([line[lag : lag + stop - start] for lag, line in enumerate(products)], axis=0)

    def _products(self, first_row: int, stop_row: int) -> np.ndarray:
        start, stop = (self._first + row * self._factor for row in (first_row, stop_row))
        samples = self._source.read_padded(start, stop)
        if np.iscomplexobj(samples):
            columns = np.ascontiguousarray(samples.reshape(-1, self._factor).T)
            return (self._phases @ columns.view(float)).view(complex)
        # A real signal may ride on a large offset, so its ends are held, not taken to zero.
        if start < 0:
            samples[:-start] = self._source.read(0, 1)
        if stop > (length := self._source.length):
            samples[max(length - start, 0) :] = self._source.read(length - 1, length)
        return self._phases @ samples.reshape(-1, self._factor).T


def spectral_centre(signal: Signal) -> float:
    """Where the power lies, in cycles a sample; 0 if the spectrum is too flat to tell."""
    pieces = excerpts(signal, length=1 << 12)
    correlation = sum(np.vdot(piece[:-1], piece[1:]) for piece in pieces)
    power = sum(np.vdot(piece, piece).real for piece in pieces)
    if abs(correlation) <= 4 * power / np.sqrt(sum(map(len, pieces))):
        return 0.0
    return float(np.angle(correlation) / (2 * np.pi))
