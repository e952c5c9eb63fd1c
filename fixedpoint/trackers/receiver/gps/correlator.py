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
    unrolled,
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


class Counts(Record):
    prompt: _Count
    apart: _Count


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
def _count(counts: Any, part: Any, ring: Any, replica: Any, start: Word) -> None:
    """For I or Q in each group: half the prompt's sum, and half of early less late."""
    before = Word(start - 1)
    word, shift = Word(before >> 5), SHIFTS[before & 31]
    carried = Word((ring[word & (RING_WORDS - 1)] * shift) >> 32)
    for number, group in enumerate(replica.groups):
        at = word & (RING_WORDS - 1)
        first, second, third = ring[at + 1] * shift, ring[at + 2] * shift, ring[at + 3] * shift
        x, y, z = Word(first + carried), Word(second + Word(first >> 32)), Word(third + Word(second >> 32))
        carried = Word(third >> 32)
        wrong = popcount(x ^ group.prompt[0], y ^ group.prompt[1], z ^ group.prompt[2])
        late = popcount(
            (x ^ group.early[0]) & group.edges[0],
            (y ^ group.early[1]) & group.edges[1],
            (z ^ group.early[2]) & group.edges[2],
        )
        each, prompt, apart = counts[number], GROUP // 2 - wrong, group.count - 2 * late
        each.prompt = _Count(each.prompt.real, prompt) if part else _Count(prompt, each.prompt.imag)
        each.apart = _Count(each.apart.real, apart) if part else _Count(apart, each.apart.imag)
        word = Word(word + _WORDS)


@kernel
def correlate(baseband: Baseband, replica: Any, counts: Any, start: Word, carrier: Angle, turn: Angle) -> Any:
    """Half the prompt's sum and half of early less late. `carrier` is the phase at `start`."""
    for part in unrolled(range(2)):
        _count(counts, part, baseband.signs[part], replica, start)
    angle, group_turn = Angle(carrier + GROUP // 2 * turn), Angle(GROUP * turn)
    prompt, difference = Complex(_Sum(0), _Sum(0)), Complex(_Sum(0), _Sum(0))
    for each in counts:
        back = PHASORS[phasor_index(angle)]
        prompt = Complex[_Sum](prompt + each.prompt * back.conjugate())
        difference = Complex[_Sum](difference + each.apart * back.conjugate())
        angle = Angle(angle + group_turn)
    return prompt, difference
