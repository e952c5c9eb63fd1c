"""The cycles of a megaAVR's instructions on internal RAM, from Microchip's AVR Instruction Set Manual."""

from pathlib import Path
from typing import Any

from elftools.elf.elffile import ELFFile

# Mask, pattern, cycles, and whether it moves a return address. The first that matches holds.
_JUMPS = (
    (0xF000, 0xC000, 2, False),  # RJMP
    (0xF000, 0xD000, 3, True),  # RCALL
    (0xFE0E, 0x940C, 3, False),  # JMP
    (0xFE0E, 0x940E, 4, True),  # CALL
    (0xFFEF, 0x9409, 2, False),  # IJMP, EIJMP
    (0xFFEF, 0x9509, 3, True),  # ICALL, EICALL
    (0xFFEF, 0x9508, 4, True),  # RET, RETI
)
_OTHERS = (
    (0xFFEF, 0x95C8, 3),  # LPM, ELPM into r0
    (0xFE0C, 0x9004, 3),  # LPM, ELPM
    (0xFC00, 0x9000, 2),  # LD, ST, LDS, STS, PUSH, POP
    (0xD000, 0x8000, 2),  # LDD, STD
    (0xFE00, 0x9600, 2),  # ADIW, SBIW
    (0xFD00, 0x9800, 2),  # CBI, SBI
    (0xFC00, 0x9C00, 2),  # MUL
    (0xFE00, 0x0200, 2),  # MULS, MULSU, FMUL and its kin
)


def _skips(word: int) -> bool:
    """CPSE; SBRC and SBRS; SBIC and SBIS."""
    return word & 0xFC00 in (0x1000, 0xFC00) or word & 0xFD00 == 0x9900


def _words(word: int) -> int:
    return 2 if word & 0xFC0F == 0x9000 or word & 0xFE0C == 0x940C else 1


class AvrClock:
    """Times the blocks of QEMU's log."""

    def __init__(self, elf: ELFFile, has_long_addresses: bool) -> None:
        text: Any = elf.get_section_by_name(".text")
        self._code, self._origin, self._long = text.data(), text["sh_addr"], has_long_addresses
        self._known: dict[tuple[int, tuple[int, ...], int], tuple[int, int]] = {}

    @classmethod
    def of(cls, path: Path, core: str) -> "AvrClock | None":
        with path.open("rb") as file:
            elf = ELFFile(file)
            return cls(elf, core.startswith("atmega256")) if elf["e_machine"] == "EM_AVR" else None

    def span(self, before: int, block: tuple[int, ...], after: int) -> tuple[int, int]:
        """The fewest and most cycles of `block`, which ran between the instructions at `before` and `after`.

        The log lists a skipped instruction too, which takes a cycle for each of its words. The two ends
        differ only where that is less than running it, and the path does not show which happened.
        """
        key = before, block, after
        if key not in self._known:
            fewest = most = 0
            for previous, at, following in zip((before, *block), block, (*block[1:], after), strict=False):
                word = self._word(at)
                goes_on = following == at + 2 * _words(word)
                may_be_skipped = goes_on and previous == at - 2 and _skips(self._word(previous))
                jump = [
                    n + (pushes and self._long) for mask, bits, n, pushes in _JUMPS if word & mask == bits
                ]
                if jump:
                    cycles = _words(word) if may_be_skipped else jump[0]
                elif word & 0xF800 == 0xF000:  # a conditional branch
                    cycles = 1 if goes_on else 2
                else:
                    cycles = next((n for mask, bits, n in _OTHERS if word & mask == bits), 1)
                fewest += _words(word) if may_be_skipped else cycles
                most += cycles
            self._known[key] = fewest, most
        return self._known[key]

    def _word(self, address: int) -> int:
        return int.from_bytes(self._code[address - self._origin : address - self._origin + 2], "little")
