"""A built firmware image, and the file formats that programmers take."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from elftools.elf.elffile import ELFFile

_HEX_RECORD_BYTES = 16
_HEX_DATA, _HEX_END, _HEX_UPPER_ADDRESS = 0, 1, 4


@dataclass(frozen=True)
class Image:
    """The whole test firmware, protocol included. `elf` lies in the cache: copy it to keep it."""

    elf: Path
    flash_bytes: int
    ram_bytes: int
    """Variables, without the stack."""
    stack_bytes: int
    """An upper bound from the call graph; 0 on this computer itself, where it is not worked out."""
    baud: int
    warnings: str = ""
    """What the compiler printed."""

    def binary(self) -> tuple[int, bytes]:
        """The first address and the flash's contents from there on, with gaps left erased."""
        from elftools.elf.elffile import ELFFile  # Here, so that listing boards does not wait for it.

        with self.elf.open("rb") as file:
            segments = stored_segments(ELFFile(file))
        start = segments[0][0]
        contents = bytearray()
        for address, data in segments:
            contents += b"\xff" * (address - start - len(contents)) + data
        return start, bytes(contents)

    def intel_hex(self) -> str:
        start, contents = self.binary()
        records = []
        address = start
        while address < start + len(contents):
            upper, lower = divmod(address, 0x10000)
            if address == start or lower == 0:
                records.append(_hex_record(_HEX_UPPER_ADDRESS, 0, upper.to_bytes(2, "big")))
            count = _HEX_RECORD_BYTES - lower % _HEX_RECORD_BYTES
            records.append(_hex_record(_HEX_DATA, lower, contents[address - start : address - start + count]))
            address += count
        return "".join([*records, _hex_record(_HEX_END, 0, b"")])


def stored_segments(elf: "ELFFile") -> list[tuple[int, bytes]]:
    """Address and contents of each part that goes into flash."""
    return sorted((each["p_paddr"], each.data()) for each in elf.iter_segments("PT_LOAD") if each["p_filesz"])


def _hex_record(kind: int, address: int, data: bytes) -> str:
    body = bytes([len(data), address >> 8, address & 0xFF, kind]) + data
    return f":{body.hex().upper()}{-sum(body) & 0xFF:02X}\n"
