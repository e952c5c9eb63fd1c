"""Measuring firmware, and refusing what does not fit its board."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile

from boards.building.objects import Program
from boards.description import Board
from boards.errors import DoesNotFit

_VECTORS_AND_TRAMPOLINES = 512  # Bytes that the linker may put ahead of the tables.


@dataclass(frozen=True)
class Footprint:
    flash_bytes: int
    ram_bytes: int
    stack_bytes: int


def measure(board: Board, elf: Path, objects: list[Path]) -> Footprint:
    """The footprint of linked firmware, which must fit."""
    with elf.open("rb") as file:
        if file.read(4) != b"\x7fELF":  # This computer's own format, on macOS and Windows.
            return Footprint(elf.stat().st_size, 0, 0)
        loaded = [each for each in ELFFile(file).iter_sections() if each["sh_flags"] & SH_FLAGS.SHF_ALLOC]
        flash = sum(each["sh_size"] for each in loaded if each["sh_type"] != "SHT_NOBITS")
        ram = sum(each["sh_size"] for each in loaded if each["sh_flags"] & SH_FLAGS.SHF_WRITE)
    if board.core.call_relocations is None:
        return Footprint(flash, ram, 0)
    program = Program(objects, board.core.call_relocations)
    footprint = Footprint(flash, ram, program.stack_bound() + board.core.stack_reserve)
    _check(board, footprint, "")
    _check_table_reach(board, program)
    return footprint


def check_objects(board: Board, objects: list[Path]) -> None:
    """Raises DoesNotFit if that is why these objects did not link."""
    if board.core.call_relocations is None:
        return
    program = Program(objects, board.core.call_relocations)
    flash = sum(section.size for section in program.sections if section.is_stored)
    ram = sum(section.size for section in program.sections if section.is_writable)
    if board.core.table_reach:  # Constants that are not marked for program memory are copied to RAM.
        ram += sum(section.size for section in program.sections if section.name.startswith(".rodata"))
    _check(board, Footprint(flash, ram, program.stack_bound() + board.core.stack_reserve), "at least ")
    _check_table_reach(board, program)


def check_overflow(board: Board, linker_output: str) -> None:
    """Raises DoesNotFit if the linker says that flash overflowed, as library routines can make it."""
    excess = re.findall(r"region .(?:FLASH|text).:? overflowed by (\d+) bytes", linker_output)
    if excess and board.flash:
        raise DoesNotFit(board.name, "flash", board.flash.size + max(map(int, excess)), board.flash.size)


def check_declared_state(board: Board, files: Mapping[str, bytes]) -> None:
    """Raises DoesNotFit if the tracker's state alone is too large, as when a compiler refuses its arrays."""
    header = files.get("firmware/bittrue_app.h", b"")
    needed = sum(map(int, re.findall(rb"#define\s+BT_APP_(?:STATE|PARAMS)_BYTES\s+(\d+)", header)))
    if board.ram and needed > board.ram.size:
        raise DoesNotFit(board.name, "RAM", needed, board.ram.size, "for the tracker's state alone")


def _check(board: Board, footprint: Footprint, qualifier: str) -> None:
    needed = footprint.ram_bytes + footprint.stack_bytes
    if board.ram and needed > board.ram.size:
        detail = f"{qualifier}{footprint.ram_bytes} for variables, {footprint.stack_bytes} for the stack"
        raise DoesNotFit(board.name, "RAM", needed, board.ram.size, detail)
    if board.flash and footprint.flash_bytes > board.flash.size:
        detail = "without library routines" if qualifier else ""
        raise DoesNotFit(board.name, "flash", footprint.flash_bytes, board.flash.size, detail)


def _check_table_reach(board: Board, program: Program) -> None:
    """Tables beyond a pointer's reach would link without complaint, and read as something else."""
    if board.core.table_reach:
        kinds = (".progmem", ".data", ".rodata")  # Initial values are stored ahead of the tables.
        tables = sum(section.size for section in program.sections if section.name.startswith(kinds))
        available = board.core.table_reach - _VECTORS_AND_TRAMPOLINES
        if tables > available:
            raise DoesNotFit(board.name, "flash", tables, available, "for tables, within a pointer's reach")
