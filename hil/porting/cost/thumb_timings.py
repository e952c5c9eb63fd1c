"""The cycles of each Thumb instruction, from the instruction summaries in Arm's Technical Reference Manuals.

They assume no wait states, aligned data and, on the Cortex-M0 and M0+, the single-cycle multiplier.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

Span = tuple[int, int]  # the fewest cycles and the most

_ONE: Span = (1, 1)
_TRANSFER: Span = (1, 2)  # neighbouring loads and stores overlap
_LITERAL: Span = (1, 3)  # a load from the code may also contend with the fetch


@dataclass(frozen=True)
class Timing:
    instruction: Callable[[int, int], Span]  # of its first halfword and the next, if it does not branch
    refill: Span  # more for each branch that is taken

    def table(self, code: np.ndarray) -> np.ndarray:
        """The span of the instruction that would begin at each halfword."""
        words = code.tolist()
        spans = np.array(list(map(self.instruction, words, [*words[1:], 0])))
        for at in np.flatnonzero((code >> 8 == 0xBF) & (code & 15 != 0)).tolist():
            mask, at = words[at] & 15, at + 1
            while mask & 15 and at < len(words):  # What an IT block skips takes one cycle.
                spans[at, 0] = min(spans[at, 0], 1)
                mask, at = mask << 1, at + 1 + (words[at] >= 0xE800)
        return spans


def _list_cycles(first: int) -> int:
    """Of a 16-bit PUSH, POP, LDM or STM: one, and one for each register. 0 for any other instruction."""
    if first & 0xF600 == 0xB400:
        return 1 + (first & 0x1FF).bit_count()
    return 1 + (first & 0xFF).bit_count() if first >> 12 == 0xC else 0


def _armv6(first: int, second: int) -> Span:
    if cycles := _list_cycles(first):
        # The manual leaves open whether the N of a POP that returns counts the PC.
        return cycles, cycles + (first >> 8 == 0xBD)
    if 0x4800 <= first < 0xA000 or (first >= 0xF000 and second >> 14 == 3):  # loads and stores; BL
        return 2, 2
    return _ONE


def _armv7(first: int, second: int, *, has_fast_multiplier: bool) -> Span:
    if cycles := _list_cycles(first):
        return cycles, cycles
    if first < 0xE800:
        if first >> 8 == 0xBF and first & 15:
            return 0, 1  # IT may fold into the instruction before it.
        return _LITERAL if first >> 11 == 9 else _TRANSFER if 0x5000 <= first < 0xA000 else _ONE
    if first & 0xFE40 == 0xE800:  # LDM, STM
        return 1 + second.bit_count(), 1 + second.bit_count()
    if first & 0xFE40 == 0xE840:  # LDRD, STRD; else table branches and exclusive transfers
        return (3, 3) if first & 0x0120 else (2, 2)
    if first & 0xFE00 == 0xF800:
        return _LITERAL if first & 15 == 15 else _TRANSFER
    if first & 0xFFD0 == 0xFB90:  # SDIV, UDIV
        return 2, 12
    if first >> 8 == 0xFB and not has_fast_multiplier:
        if first & 0x80:
            return (4, 7) if first & 0x40 else (3, 5)  # long products, accumulated or not
        return _ONE if second >> 12 == 15 else (2, 2)
    return _floating(first, second) if first & 0xFC00 == 0xEC00 else _ONE


def _floating(first: int, second: int) -> Span:
    """Arithmetic takes a cycle more if the next instruction uses its result."""
    if first & 0xFFE0 == 0xEC40:  # VMOV of two core registers
        return 2, 2
    if first & 0xFF20 == 0xED00:  # VLDR, VSTR
        return 1, 3 if second & 0x100 else 2
    if first & 0xFE00 == 0xEC00:  # VLDM, VSTM, VPUSH, VPOP
        return 1 + (second & 0xFF), 1 + (second & 0xFF)
    if second & 0x10:  # VMOV of one core register, VMRS
        return 1, 2
    operation = first & 0xB0
    if operation == 0x80 or (first & 0xBF == 0xB1 and second & 0xC0 == 0xC0):
        return 1, 15  # VDIV and VSQRT take 14, during which integer instructions go on.
    return (3, 4) if operation in (0x00, 0x10, 0x90, 0xA0) else (1, 2)  # those that accumulate


TIMINGS = {
    "m0": Timing(_armv6, (2, 2)),
    "m0plus": Timing(_armv6, (1, 1)),
    "m3": Timing(partial(_armv7, has_fast_multiplier=False), (1, 3)),
    "m4": Timing(partial(_armv7, has_fast_multiplier=True), (1, 3)),
}
