"""Finds a tone in a recording and measures it: where it is, how strong, and how steady."""

import heapq
from dataclasses import dataclass

import numpy as np
from scipy import fft

from reference.estimation import fit_tones
from reference.signals import Signal

_PIECE = 1 << 15
_PIECES = 32  # of a recording that is too long to look at whole
_BLOCKS = (32, 128, 512, 2048, 8192, 32768)  # lengths of spectrum to try
_NEIGHBOURS = np.arange(3, 13)  # bins from a peak at which its surroundings are measured
_LEAST_PROMINENCE = 40.0  # noise alone reaches this in about one spectrum in a thousand
_FEWEST_COMPARED = 4
_STRAY_BINS = 16
_SEGMENTS = 8  # a span is summed into this many parts, which leaves out what is far from the tone
_MOST_MEASURED = 1 << 18
_MOST_SPANS = 1024


@dataclass(frozen=True)
class Sighting:
    """The blocks of a recording in which the tone stands out, in order of time."""

    blocks: np.ndarray  # samples, a block a row
    frequencies: np.ndarray  # cycles a sample
    prominence: float  # the peak's power over that of its surroundings, summed over all blocks
    faint_power: float  # the tone's where it is faintest, as a share of its usual power
    faint_noise: float  # the noise's at those times, likewise


@dataclass(frozen=True)
class Steadiness:
    """What tones fitted to spans of `span` samples show. Variances are those of one component."""

    span: int
    slope: float  # cycles a sample squared; 0 unless it is to be followed
    change: float  # mean squared change of frequency from span to span, (cycles a sample)^2
    amplitude: float
    near_noise: float  # the variance of white noise that would be as dense as that around the tone
    residue: float  # the variance of all that is not the tone


def pieces_of(signal: Signal) -> list[np.ndarray]:
    """The whole of a short signal. Of a long one, an even spread and the loudest stretches, in order."""
    if signal.length <= _PIECE * _PIECES:
        return [signal.read(0, signal.length)]
    starts = range(0, signal.length - _PIECE + 1, _PIECE)
    loudest = heapq.nlargest(
        _PIECES // 2, starts, key=lambda at: np.linalg.norm(signal.read(at, at + _PIECE))
    )
    spread = [starts[int(index)] for index in np.linspace(0, len(starts) - 1, _PIECES // 2)]
    return [signal.read(at, at + _PIECE) for at in sorted({*loudest, *spread})]


def find_tone(pieces: list[np.ndarray], centre: float = 0.0, reach: float = 0.5) -> Sighting | None:
    """The strongest tone within `reach` of `centre`, at the length of block that shows it best."""
    lengths = [length for length in _BLOCKS if length <= len(pieces[0])]
    sightings = [sighting for length in lengths if (sighting := _sight(pieces, length, centre, reach))]
    return max(sightings, key=lambda sighting: sighting.prominence, default=None)


def _sight(pieces: list[np.ndarray], length: int, centre: float, reach: float) -> Sighting | None:
    blocks = np.concatenate([piece[: len(piece) // length * length].reshape(-1, length) for piece in pieces])
    power = np.abs(fft.fft(blocks * np.hanning(length + 1)[:-1])) ** 2
    allowed = np.abs((fft.fftfreq(length) - centre + 0.5) % 1 - 0.5) <= reach + 1 / length
    peak = np.argmax(power * allowed, axis=1)

    def around(offsets: np.ndarray) -> np.ndarray:
        return np.take_along_axis(power, (peak[:, None] + offsets) % length, axis=1)

    top = around(np.array([0]))[:, 0]
    # The louder side counts, or the edge of a band of noise would pass for a tone.
    floor = np.maximum(*(np.median(around(side * _NEIGHBOURS), axis=1) for side in (-1, 1))) + 1e-12 * top
    prominent = top > _LEAST_PROMINENCE * floor
    if prominent.sum() <= len(blocks) // 200:
        return None
    # Weak spurs in the gaps between bursts are not the tone, but weak lines where the tone has been are.
    seen = prominent & (top >= np.quantile(top[prominent], 0.9) / 16)
    visited = np.zeros(length, bool)
    visited[(peak[seen, None] + np.arange(-_STRAY_BINS, _STRAY_BINS + 1)) % length] = True
    faint = prominent & visited[peak]
    faint &= top <= np.quantile(top[faint], 0.1)
    prominence = float(np.median(top[seen] / floor[seen]))
    if seen.sum() >= _FEWEST_COMPARED:
        # In short blocks a whole band of noise looks like one line, but its power flickers from block to
        # block. That of a true tone flickers by only about the inverse root of its prominence.
        flicker = float(np.mean(np.abs(np.diff(np.log(around(np.arange(-1, 2))[seen].sum(axis=1))))))
        prominence = min(prominence, 4 / max(flicker, 1e-6) ** 2)
    return Sighting(
        blocks[seen],
        fft.fftfreq(length)[peak[seen]],
        prominence * seen.sum() * length,
        *(float(np.median(powers[faint]) / np.median(powers[seen])) for powers in (top, floor)),
    )


def steadiest_span(sighting: Sighting, follows_slope: bool) -> Steadiness:
    """The span over which the frequency is best defined: noise rules shorter ones, and drift longer ones.

    For a filter that `follows_slope`, a steady drift does not count.
    """
    count, length = sighting.blocks.shape
    chosen = np.unique(np.linspace(0, count - 1, max(_MOST_MEASURED // length, 1)).astype(int))
    blocks = sighting.blocks[chosen] * np.exp(
        -2j * np.pi * np.outer(sighting.frequencies[chosen], np.arange(length))
    )
    best = _measure(blocks, length // 2, follows_slope)
    span = length // 4
    while span >= _SEGMENTS:
        measured = _measure(blocks, span, follows_slope)
        if measured.change > 4 * best.change:
            break
        best = min(best, measured, key=lambda steadiness: steadiness.change)
        span //= 2
    return best


def _measure(blocks: np.ndarray, span: int, follows_slope: bool) -> Steadiness:
    blocks = blocks[:: max(blocks.size // (span * _MOST_SPANS), 1)]
    part = span // _SEGMENTS
    spans = blocks.reshape(-1, _SEGMENTS, part)
    frequency, amplitude, left = fit_tones(spans.mean(axis=2))
    changes = np.diff(frequency.reshape(len(blocks), -1) / part)
    drift = float(np.median(changes)) if follows_slope else 0.0
    changes = (changes - drift) ** 2
    modulus = np.abs(amplitude)
    return Steadiness(
        span,
        drift / span,
        float(np.mean(np.minimum(changes, 10 * np.quantile(changes, 0.75)))),
        float(np.median(modulus)),
        float(np.median(left)) * part / (2 * _SEGMENTS - 3.65),  # the median of chi-squared, less 3 fitted
        float(np.median(np.mean(np.abs(spans) ** 2, axis=(1, 2)) - modulus**2)) * span / (2 * span - 3),
    )
