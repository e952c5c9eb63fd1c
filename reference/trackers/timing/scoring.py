"""Where a receiver's rows lie in the stream, and how many of their bits are wrong."""

import numpy as np

from reference.parameters import Parameters
from reference.trackers.timing.model import DECISION_LAG, LATENCY, SAMPLES_PER_SYMBOL
from reference.twin import Columns, Scenario, reported

_SETTLING_BITS = 100
_BLOCK_BITS = 100
_SLIPS = np.arange(-2, 3)


def symbol_centres(indices: np.ndarray, delay: np.ndarray) -> np.ndarray:
    """For the rows at `indices`, the fractional sample at the centre of each bit's later symbol."""
    return SAMPLES_PER_SYMBOL * (np.rint((indices - LATENCY) / SAMPLES_PER_SYMBOL + delay) - delay)


def realigned_error_rate(
    places: np.ndarray, bits: np.ndarray, true_places: np.ndarray, true_bits: np.ndarray
) -> float:
    """The share of wrong bits once the receiver has settled, forgiving slips between blocks of 100.

    A blind receiver can lose or gain a whole symbol. So each block is laid on the truth by its first
    bit's place, and then counted at the best of the shifts from -2 to 2.
    """
    if not len(bits) or not len(true_bits):
        return 0.0
    scored = np.arange(min(_SETTLING_BITS, len(bits) // 2), len(bits))
    errors = 0
    for block in _blocks(scored):
        partners = _partners(places[block], true_places)
        wrong = (true_bits.take(partners, mode="clip") != bits[block]) & (partners < len(true_bits))
        errors += wrong.sum(axis=1).min()
    return float(errors / len(scored))


def _blocks(indices: np.ndarray) -> list[np.ndarray]:
    return np.array_split(indices, max(round(len(indices) / _BLOCK_BITS), 1))


def _partners(places: np.ndarray, other_places: np.ndarray) -> np.ndarray:
    """For each slip, the indices of the other bits that lie at a block's `places`."""
    start = np.searchsorted(other_places, places[0] - SAMPLES_PER_SYMBOL / 2)
    return start + _SLIPS[:, None] + np.arange(len(places))


def sent_bits(scenario: Scenario) -> tuple[np.ndarray, np.ndarray]:
    """(the row that should report it, its value) for each of a scenario's bits."""
    rows = np.arange(LATENCY, len(scenario.samples))
    symbol = (rows - LATENCY) / SAMPLES_PER_SYMBOL + np.unwrap(scenario.truth["delay"][rows], period=1)
    rows = rows[1:][np.diff(np.floor(symbol)) > 0]
    return rows, scenario.truth["bit"][rows]


def _decided_bits(rows: Columns) -> tuple[np.ndarray, np.ndarray]:
    indices = reported(rows)
    return indices, rows["bit"][indices]


def error_rate(rows: Columns, scenario: Scenario, parameters: Parameters | None = None) -> float:
    """The realigned error rate against what was sent."""
    return realigned_error_rate(*_decided_bits(rows), *sent_bits(scenario))


def disagreement(rows: Columns, other: Columns, parameters: Parameters | None = None) -> float:
    """The realigned share of bits on which two runs differ."""
    return realigned_error_rate(*_decided_bits(rows), *_decided_bits(other))


def disagreements(
    rows: Columns, other: Columns, parameters: Parameters | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For each block of `other`'s bits: how many it has, and how many `rows` lacks or has otherwise."""
    (places, bits), (own_places, own_bits) = _decided_bits(other), _decided_bits(rows)
    blocks = _blocks(np.arange(len(bits))) if len(bits) else []
    sizes = np.array([len(block) for block in blocks], int)
    if not len(own_bits):
        return sizes, sizes
    # One run may get a bit or two further than the other before the samples end.
    end = len(own_bits) + _SLIPS[-1]
    differing = []
    for block in blocks:
        partners = _partners(places[block], own_places)
        wrong = (own_bits.take(partners, mode="clip") != bits[block]) & (partners < len(own_bits))
        differing.append((wrong | (partners >= end)).sum(axis=1).min())
    return sizes, np.array(differing, int)


def delay_square_error(rows: Columns, scenario: Scenario) -> float:
    """The mean square of the delay's error, wrapped to half a symbol, once the receiver has settled."""
    # A row's delay is that of the newest symbol taken, which is later than its bit's.
    indices = reported(rows)[_SETTLING_BITS:-DECISION_LAG]
    error = rows["delay"][indices] - scenario.truth["delay"][indices + LATENCY - SAMPLES_PER_SYMBOL]
    return float(np.mean(((error + 0.5) % 1 - 0.5) ** 2))
