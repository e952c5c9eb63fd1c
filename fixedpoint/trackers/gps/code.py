"""The satellite's code: its chips from the two shift registers, its phase, and its band-limited shape."""

from typing import Any

from fixedpoint import Array, Constant, Fixed, Word, floor, kernel, ldexp
from fixedpoint.trackers.gps.formats import Prn
from reference.trackers.gps.codes import CODE_CHIPS, POINTS_PER_CHIP

# Chips repeated before and after the period, so that a look a little way back or ahead needs no wrapping.
MARGIN = 16

# Word w holds 32 chips from chip 16 w - MARGIN - 1 on, so any chip shares a word with both neighbours.
CODE_WORDS = (CODE_CHIPS + 2 * MARGIN) // 16 + 1
Code = Array[Word, CODE_WORDS]

_Position = Fixed(32, 20, low=-MARGIN, high=CODE_CHIPS + MARGIN, unit="chips")
_Register = Fixed(10, signed=False, overflow="wrap")  # stage n is bit n - 1
_Stage = Fixed(4, signed=False, low=1, high=10)
_Between = Fixed(14, 14, signed=False, rounding="floor", overflow="wrap")
_POINT_BITS = POINTS_PER_CHIP.bit_length() - 1

# The two stages of G2 that each PRN, from 1, adds to G1 (IS-GPS-200).
G2_STAGES = Constant(
    Array[_Stage, 2],
    [
        *((2, 6), (3, 7), (4, 8), (5, 9), (1, 9), (2, 10), (1, 8), (2, 9)),
        *((3, 10), (2, 3), (3, 4), (5, 6), (6, 7), (7, 8), (8, 9), (9, 10)),
        *((1, 4), (2, 5), (3, 6), (4, 7), (5, 8), (6, 9), (1, 3), (4, 6)),
        *((5, 7), (6, 8), (7, 9), (8, 10), (1, 6), (2, 7), (3, 8), (4, 9)),
    ],
)


@kernel
def generate_code(code: Code, prn: Prn) -> None:
    """Run the two shift registers and keep their chips, a bit each."""
    g1 = _Register(0x3FF)
    g2 = _Register(0x3FF)
    recent = Word(0)
    for chip in range(-CODE_CHIPS, 16 * (CODE_WORDS + 1) - MARGIN - 1):
        bit = ((g1 >> 9) ^ (g2 >> (G2_STAGES[prn - 1][0] - 1)) ^ (g2 >> (G2_STAGES[prn - 1][1] - 1))) & 1
        recent = Word((recent >> 1) | (bit << 31))
        oldest = chip - 31 + MARGIN + 1
        if oldest >= 0 and oldest & 15 == 0:
            code[oldest >> 4] = recent
        g1 = _Register((g1 << 1) | (((g1 >> 2) ^ (g1 >> 9)) & 1))
        g2 = _Register(
            (g2 << 1) | (((g2 >> 1) ^ (g2 >> 2) ^ (g2 >> 5) ^ (g2 >> 7) ^ (g2 >> 8) ^ (g2 >> 9)) & 1)
        )


@kernel
def in_period(chips: Any) -> Any:
    """A code phase that has left the period by less than a period, brought back into it."""
    if chips >= CODE_CHIPS:
        return chips - CODE_CHIPS
    if chips < 0:
        return chips + CODE_CHIPS
    return chips


@kernel
def replica(code: Code, params: Any, position: _Position) -> Any:
    """The band-limited code and its slope at a code phase, interpolated between points of the table."""
    points = ldexp(position + MARGIN, _POINT_BITS)
    chip = floor(points) >> _POINT_BITS
    bits = (code[chip >> 4] >> (chip & 15)) & 7
    before = params.pulses[bits][floor(points) & (POINTS_PER_CHIP - 1)]
    after = params.pulses[bits][(floor(points) & (POINTS_PER_CHIP - 1)) + 1]
    between = _Between(points)
    value = before.value + between * (after.value - before.value)
    slope = before.slope + between * (after.slope - before.slope)
    return value, slope
