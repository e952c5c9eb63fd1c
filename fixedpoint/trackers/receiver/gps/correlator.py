"""Correlates one code period of signs with a stored replica, by counting the bits that differ.

The carrier turns little within a group of 96 samples, so it is taken off each group's sum. Early and late
differ only near a chip's edge, so one masked count gives their difference.
"""

from typing import Any

from fixedpoint import (
    Angle,
    Array,
    Complex,
    Constant,
    Fixed,
    Record,
    Word,
    kernel,
    ldexp,
    popcount,
)
from fixedpoint.trackers.receiver.gps.formats import (
    PHASORS,
    RING_WORDS,
    Baseband,
    Position,
    Prn,
    Rates,
    chip_at,
    phasor_index,
)
from reference.trackers.gps.codes import CODE_CHIPS
from reference.trackers.receiver.gps.rules import BLOCK, GROUP

_WORDS = GROUP // BLOCK
_Count = Complex[Fixed(16, overflow="wrap")]
_Sum = Fixed(32, 10, overflow="wrap")
_Fraction = Fixed(21, 21, signed=False, rounding="floor", overflow="wrap")
Lag = Fixed(32, 16, overflow="wrap", unit="chips")
# A long product shifts a word both ways at once.
SHIFTS = Constant(Word, [1 << (31 - bits) for bits in range(BLOCK)], doc="2 to the power of 31 - n.")


class Group(Record):
    prompt: Array[Word, _WORDS]
    early: Array[Word, _WORDS]  # a sample ahead
    edges: Array[Word, _WORDS]  # where early and late differ
    count: Fixed(7, signed=False, high=GROUP)  # of the edges


def replica_of(length: int) -> Any:
    class Replica(Record):
        groups: Array[Group, length]
        # Summed over its samples: how far past the middle of their chips they lie. At a whole number of
        # samples a chip that is not 0, and the replica is not quite where it was asked to be.
        lag: Lag

    return Replica


@kernel
def replica_phase(rates: Rates, which: Any) -> Any:
    """In code periods. The two replicas begin a quarter and three quarters of a sample into the code."""
    return ldexp((1 + 2 * which) * rates.sample_step, -2)


@kernel
def write_group(replica: Any, rates: Rates, prn: Prn, which: Any, number: Any) -> None:
    group, step = replica.groups[number], Position(rates.sample_step * CODE_CHIPS)
    lag = Lag((replica.lag if number else 0) - GROUP // 2)
    for word in range(_WORDS):
        periods = replica_phase(rates, which) + (number * GROUP + word * BLOCK) * rates.sample_step
        position = Position(1 + periods * CODE_CHIPS)
        before, chips = chip_at(prn, Position(position - step)), Word(0)
        for _ in range(BLOCK):
            chips = Word((chips >> 1) | (chip_at(prn, position) << 31))
            lag, position = Lag(lag + Lag(_Fraction(position))), Position(position + step)
        group.prompt[word] = chips
        group.early[word] = Word((chips >> 1) | (chip_at(prn, position) << 31))
        group.edges[word] = group.early[word] ^ Word((chips << 1) | before)
    group.count = popcount(group.edges[0], group.edges[1], group.edges[2])
    replica.lag = lag


@kernel
def _joined(earlier: Word, later: Word, shift: Word) -> Word:
    return Word(Word((earlier * shift) >> 32) + Word(later * shift))


@kernel
def _counts(group: Group, a: Word, b: Word, c: Word, d: Word, shift: Word) -> Any:
    """Half the prompt's sum and half of early less late, from four words of signs."""
    x, y, z = _joined(a, b, shift), _joined(b, c, shift), _joined(c, d, shift)
    wrong = popcount(x ^ group.prompt[0], y ^ group.prompt[1], z ^ group.prompt[2])
    late = popcount(
        (x ^ group.early[0]) & group.edges[0],
        (y ^ group.early[1]) & group.edges[1],
        (z ^ group.early[2]) & group.edges[2],
    )
    return GROUP // 2 - wrong, group.count - 2 * late


@kernel
def correlate(baseband: Baseband, replica: Any, start: Word, carrier: Angle, turn: Angle) -> Any:
    """Half the prompt's sum and half of early less late. `carrier` is the phase at `start`."""
    before = Word(start - 1)
    word, shift = Word(before >> 5), SHIFTS[before & 31]
    angle, group_turn = Angle(carrier + GROUP // 2 * turn), Angle(GROUP * turn)
    prompt, difference = Complex(_Sum(0), _Sum(0)), Complex(_Sum(0), _Sum(0))
    for group in replica.groups:
        signs, at = baseband.signs, word & (RING_WORDS - 1)
        prompt_i, apart_i = _counts(
            group, signs[at].i, signs[at + 1].i, signs[at + 2].i, signs[at + 3].i, shift
        )
        prompt_q, apart_q = _counts(
            group, signs[at].q, signs[at + 1].q, signs[at + 2].q, signs[at + 3].q, shift
        )
        back = PHASORS[phasor_index(angle)]
        prompt = Complex[_Sum](prompt + _Count(prompt_i, prompt_q) * back.conjugate())
        difference = Complex[_Sum](difference + _Count(apart_i, apart_q) * back.conjugate())
        word, angle = Word(word + _WORDS), Angle(angle + group_turn)
    return prompt, difference
