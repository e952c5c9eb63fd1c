"""Rewrites two instruction sequences that an AVR runs correctly and QEMU does not.

Each becomes an equivalent one in the linked image, where it also reaches libgcc's routines, so that the
emulated image is still the one that is flashed.

- A skipped RET (`sbrs; ret`) leaves QEMU's program counter stale. It becomes a jump to a nearby RET.
- GCC moves the stack pointer by `out SPH; out SREG; out SPL`, trusting that no interrupt comes until one
  instruction after SREG allows it. QEMU can take one at once, on half a pointer. SREG now goes last.
"""

import struct
from collections.abc import Iterator
from pathlib import Path

from elftools.elf.elffile import ELFFile

_RET, _RJMP = 0x9508, 0xC000
_RJMP_REACH = 2047  # words
# Opcodes as (mask, value).
_SKIPS = ((0xFC00, 0x1000), (0xFC08, 0xFC00), (0xFD00, 0x9900))  # CPSE; SBRC, SBRS; SBIC, SBIS
_TWO_WORDS = ((0xFE0C, 0x940C), (0xFC0F, 0x9000))  # JMP, CALL; LDS, STS
_OUT_FROM_ANY_REGISTER = 0xFE0F
_STACK_MOVE = [0xBE0E, 0xBE0F, 0xBE0D]  # OUT to SPH, SREG, SPL


def suit_qemu(elf: Path) -> None:
    """Rewrites `elf` in place, if it is an AVR's."""
    with elf.open("r+b") as file:
        if file.read(4) != b"\x7fELF" or (image := ELFFile(file))["e_machine"] != "EM_AVR":
            return
        text, symbols = image.get_section_by_name(".text"), image.get_section_by_name(".symtab")
        # Tables come first in .text. Our linker script, or avr-gcc's, marks where only instructions follow.
        named = symbols and symbols.get_symbol_by_name  # type: ignore[attr-defined]
        marks = named and (named("bt_code_start") or named("__dtors_end"))
        if text is None or not marks:
            return
        start = marks[0]["st_value"] - text["sh_addr"]
        words = [word for (word,) in struct.iter_unpack("<H", text.data()[start:])]
        _unskip_returns(words)
        _finish_stack_moves_first(words)
        file.seek(text["sh_offset"] + start)
        file.write(struct.pack(f"<{len(words)}H", *words))


def _is_one_of(word: int, opcodes: tuple[tuple[int, int], ...]) -> bool:
    return any(word & mask == value for mask, value in opcodes)


def _instructions(words: list[int]) -> Iterator[int]:
    """The index of each instruction's first word."""
    index = 0
    while index < len(words):
        yield index
        index += 2 if _is_one_of(words[index], _TWO_WORDS) else 1


def _unskip_returns(words: list[int]) -> None:
    starts = list(_instructions(words))
    after_skip = {index + 1 for index in starts if _is_one_of(words[index], _SKIPS)}
    returns = {index for index in starts if words[index] == _RET}
    plain = sorted(returns - after_skip)
    for index in returns & after_skip:
        distance = min((other - index - 1 for other in plain), key=abs)
        if abs(distance) <= _RJMP_REACH:
            words[index] = _RJMP | distance & 0xFFF


def _finish_stack_moves_first(words: list[int]) -> None:
    for index in _instructions(words):
        if [word & _OUT_FROM_ANY_REGISTER for word in words[index : index + 3]] == _STACK_MOVE:
            words[index + 1], words[index + 2] = words[index + 2], words[index + 1]
