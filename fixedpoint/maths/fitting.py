"""Fits a function with polynomial pieces whose integer evaluation stays within an error budget."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fixedpoint.ir.build import bits_needed
from fixedpoint.language.formats import Format
from fixedpoint.language.source import KernelError

Function = Callable[[np.ndarray], np.ndarray]

MOST_DEGREE = 7
MOST_SEGMENTS = 4096
# Dense towards the ends, where a least-squares fit then comes close to the best possible one.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
# For the peaks of the error that fall between those nodes.
_FIT_MARGIN = 1.03


@dataclass(frozen=True)
class Fit:
    """Row `n` serves raw inputs from `(first + n) << shift` on.

    Its polynomial is in the offset from the segment's middle, -1/2 to 1/2, cut to `offset_bits`.
    Horner's rule rounds each product down to `frac` bits, which the coefficients allow for.
    """

    rows: np.ndarray  # raw coefficients, lowest power first
    frac: int
    first: int
    shift: int
    offset_bits: int
    error: float
    lo: int  # the least and the greatest raw result
    hi: int

    @property
    def bits(self) -> int:
        return bits_needed(min(int(self.rows.min()), -1), int(self.rows.max()))

    @property
    def size(self) -> int:
        """Bytes in the generated C."""
        return self.rows.size * next(size for size in (1, 2, 4, 8) if self.bits <= 8 * size)


def _evaluated(function: Function, arguments: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        try:
            values = np.broadcast_to(np.asarray(function(arguments), float), arguments.shape)
        except (TypeError, ValueError):
            values = np.vectorize(function, otypes=[float])(arguments)
    if not np.isfinite(values).all():
        where = arguments[~np.isfinite(values)][0]
        raise KernelError(
            f"A table's function is not finite at {where:g}.", "Limit its input with low and high."
        )
    return values


def _pieces(function: Function, source: Format, shift: int, degree: int) -> tuple[np.ndarray, float]:
    """Each segment's coefficients, and the worst error of the polynomials."""
    width, first, last = 2.0**shift, source.lo >> shift, source.hi >> shift
    spans = np.tile([0.0, width - 1], (last - first + 1, 1))
    spans[0, 0], spans[-1, 1] = source.lo - (first << shift), source.hi - (last << shift)
    coefficients, worst = np.empty((len(spans), degree + 1)), 0.0
    for span in np.unique(spans, axis=0):
        chosen = np.flatnonzero((spans == span).all(axis=1))
        within = span[0] + (span[1] - span[0]) * _NODES
        within = np.round(within) if shift < 6 else within
        values = _evaluated(
            function, np.ldexp((chosen[:, np.newaxis] + first) * width + within, -source.frac)
        )
        powers = np.vander(within / width - 0.5, degree + 1, increasing=True)
        # A segment that is cut short takes no more terms than its length supports.
        terms = degree + 1 if span[1] - span[0] > 0 else 1
        coefficients[chosen] = 0
        coefficients[chosen, :terms] = np.linalg.lstsq(powers[:, :terms], values.T, rcond=1e-9)[0].T
        misses = coefficients[chosen] @ powers.T - values
        coefficients[chosen, 0] -= (misses.max(axis=1) + misses.min(axis=1)) / 2
        worst = max(worst, float(np.ptp(misses, axis=1).max()) / 2)
    return coefficients, worst * _FIT_MARGIN


def _reach(rows: np.ndarray, source: Format, shift: int, offset_bits: int) -> tuple[int, int]:
    """Bounds on every raw result, by sampling, with room for the curvature between samples."""
    count, degree = len(rows), rows.shape[1] - 1
    spans = np.tile([-0.5, 0.5], (count, 1))
    spans[0, 0] = max(source.lo % (1 << shift) / 2.0**shift - 0.5 - 2.0**-offset_bits, -0.5)
    spans[-1, 1] = source.hi % (1 << shift) / 2.0**shift - 0.5
    offsets = spans[:, :1] + (spans[:, 1:] - spans[:, :1]) * np.linspace(0, 1, 65)
    values = sum(rows[:, [power]] * offsets**power for power in range(degree + 1))
    curvature = np.abs(rows) @ [power * (power - 1) * 0.5 ** (power - 2) for power in range(degree + 1)]
    slack = curvature[:, np.newaxis] / (8 * 64**2) + 2 * (degree > 0)
    return math.floor(np.min(values - slack)), math.ceil(np.max(values + slack))


def _quantised(pieces: np.ndarray, miss: float, source: Format, shift: int, budget: float) -> Iterator[Fit]:
    """Integer forms within the budget: first with products of 32 bits, then of 64."""
    degree = pieces.shape[1] - 1
    halves = 0.5 ** np.arange(degree + 1)
    floors = np.arange(degree + 1) < degree
    least = math.ceil(-math.log2(budget)) - 1
    for narrow in (True, False):
        for frac in range(least, least + 5):
            exact = np.ldexp(pieces, frac) + floors / 2
            rows = np.round(exact)
            if np.abs(rows).max() >= 2.0**52:
                break
            factor = np.abs(rows[:, 1:]).max(axis=0) @ halves[:-1] + 2
            offset_bits = min(32 - int(factor).bit_length(), max(shift, 1)) if narrow else 32
            if factor >= 2.0**31 or offset_bits < 1:
                break
            slope = (np.abs(rows[:, 1:]) @ (np.arange(1, degree + 1) * halves[:-1])).max()
            steps = (np.abs(rows - exact) @ halves).max() + floors @ halves / 2
            error = miss + math.ldexp(steps + slope * 2.0**-offset_bits * (offset_bits < shift), -frac)
            if error <= budget:
                reach = _reach(rows, source, shift, offset_bits)
                yield Fit(rows.astype(np.int64), frac, source.lo >> shift, shift, offset_bits, error, *reach)


def _fewest_segments(function: Function, source: Format, degree: int, budget: float) -> Iterator[Fit]:
    for shift in range((source.hi - source.lo).bit_length(), -1, -1):
        if (source.hi >> shift) - (source.lo >> shift) >= MOST_SEGMENTS:
            return
        pieces, miss = _pieces(function, source, shift, degree)
        if miss < budget:
            yield from _quantised(pieces, miss, source, shift, budget)


def fit(function: Function, source: Format, budget: float, most_bytes: int) -> Fit:
    """The lowest degree whose table fits `most_bytes`, or else the smallest table of any degree."""
    found = []
    for degree in range(MOST_DEGREE + 1):
        candidates = _fewest_segments(function, source, degree, budget)
        best = next(candidates, None)
        if best is not None and bits_needed(best.lo, best.hi) > 32:
            best = next((other for other in candidates if bits_needed(other.lo, other.hi) <= 32), best)
        if best is not None and best.size <= most_bytes:
            return best
        found += [best] if best else []
    if not found:
        raise KernelError(
            f"No table of up to {MOST_SEGMENTS} segments comes within {budget:.2g}.",
            "Allow more error, or limit the input to where the function is smooth.",
        )
    return min(found, key=lambda candidate: candidate.size)
