"""Reads from a firmware image how large its library is, and which kernel each instruction came from."""

import bisect
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile


def _symbols(elf: ELFFile) -> Iterator[tuple[str, Any]]:
    """Each function and object, with the name of its source file if it is local to one."""
    source = ""
    for table in elf.iter_sections("SHT_SYMTAB"):
        for symbol in table.iter_symbols():  # type: ignore[attr-defined]
            kind = symbol["st_info"]["type"]
            if kind == "STT_FILE":
                source = Path(symbol.name).name
            elif kind in ("STT_FUNC", "STT_OBJECT") and isinstance(symbol["st_shndx"], int):
                yield source if symbol["st_info"]["bind"] == "STB_LOCAL" else "", symbol


def functions(path: Path) -> dict[str, range]:
    """Each function's addresses, by name."""
    with path.open("rb") as file:
        found = (symbol for _, symbol in _symbols(ELFFile(file)) if symbol["st_info"]["type"] == "STT_FUNC")
        starts = {each: each["st_value"] & ~1 for each in found}  # an odd address marks Thumb code
        return {each.name: range(start, start + each["st_size"]) for each, start in starts.items()}


def second_halves(path: Path) -> frozenset[int]:
    """The addresses in the middle of Thumb's 32-bit instructions. None on another architecture."""
    found = set()
    with path.open("rb") as file:
        elf = ELFFile(file)
        if elf["e_machine"] != "EM_ARM":
            return frozenset()
        text: Any = elf.get_section_by_name(".text")
        code, origin = text.data(), text["sh_addr"]
        # The assembler marks where code ($t) and data ($d) begin.
        tables: Any = elf.iter_sections("SHT_SYMTAB")
        marks = sorted(
            (s["st_value"], s.name[:2])
            for t in tables
            for s in t.iter_symbols()
            if s.name[:2] in ("$t", "$d")
        )
    for (at, kind), (end, _) in itertools.pairwise([*marks, (origin + len(code), "")]):
        while kind == "$t" and at < min(end, origin + len(code)):
            is_long = code[at - origin + 1] >= 0xE8
            found.update([at + 2] * is_long)
            at += 4 if is_long else 2
    return frozenset(found)


def sizes(path: Path, firmware_sources: set[str], with_variables: bool = False) -> tuple[int, int]:
    """Flash of the library with the run-time routines that it pulls in, and RAM of one tracker.

    `with_variables` adds the library's static and global ones, which generated code does not have.
    """
    flash: dict[int, int] = {}
    ram = 0
    with path.open("rb") as file:
        elf = ELFFile(file)
        for source, symbol in _symbols(elf):
            if source == "bittrue_app.c" and symbol.name == "tracker":
                ram += symbol["st_size"]
            is_firmware = source in firmware_sources or (
                not source and symbol.name.startswith(("bt_", "main"))
            )
            if not is_firmware and not elf.get_section(symbol["st_shndx"])["sh_flags"] & SH_FLAGS.SHF_WRITE:
                flash[symbol["st_value"]] = max(symbol["st_size"], flash.get(symbol["st_value"], 0))
            elif not is_firmware and with_variables:
                ram += symbol["st_size"]
    return sum(flash.values()), ram


def _spans(entry: Any, dwarf: Any) -> Iterator[tuple[int, int]]:
    """The address ranges of a DWARF 4 entry."""
    attributes = entry.attributes
    if "DW_AT_high_pc" in attributes:
        low = attributes["DW_AT_low_pc"].value
        yield low, low + attributes["DW_AT_high_pc"].value
    elif "DW_AT_ranges" in attributes:
        base = entry.cu.get_top_DIE().attributes["DW_AT_low_pc"].value
        for item in dwarf.range_lists().get_range_list_at_offset(attributes["DW_AT_ranges"].value, entry.cu):
            if hasattr(item, "base_address"):
                base = item.base_address
            else:
                yield base + item.begin_offset, base + item.end_offset


def _name(entry: Any) -> str:
    while "DW_AT_abstract_origin" in entry.attributes:
        entry = entry.get_DIE_from_attribute("DW_AT_abstract_origin")
    return entry.attributes["DW_AT_name"].value.decode() if "DW_AT_name" in entry.attributes else ""


def _kernel_spans(elf: ELFFile, source: str) -> Iterator[tuple[str, int, int]]:
    """Where each kernel's code lies, also if it was inlined. A callee follows its caller."""
    dwarf = elf.get_dwarf_info()
    for unit in dwarf.iter_CUs():
        if Path(_name(unit.get_top_DIE())).name != source:
            continue
        for entry in unit.iter_DIEs():
            if entry.tag in ("DW_TAG_subprogram", "DW_TAG_inlined_subroutine"):
                name = _name(entry)
                if name.endswith("_fx"):
                    yield from ((name.removesuffix("_fx"), *span) for span in _spans(entry, dwarf))


def profile(path: Path, source: str, by_address: Mapping[int, int]) -> Counter[str]:
    """Instructions in each kernel without its callees, and in each run-time routine."""
    addresses = sorted(by_address)
    owners = ["?"] * len(addresses)

    def claim(name: str, low: int, high: int) -> None:
        first, last = bisect.bisect_left(addresses, low), bisect.bisect_left(addresses, high)
        owners[first:last] = [name] * (last - first)

    with path.open("rb") as file:
        elf = ELFFile(file)
        functions = [s for _, s in _symbols(elf) if s["st_info"]["type"] == "STT_FUNC"]
        # Routines in assembly may lack a size, so each one reaches to the next.
        for symbol in sorted(functions, key=lambda symbol: symbol["st_value"]):
            claim(symbol.name, symbol["st_value"] & ~1, 1 << 32)
        for span in _kernel_spans(elf, source):
            claim(*span)
    totals = Counter[str]()
    for address, owner in zip(addresses, owners, strict=True):
        totals[owner] += by_address[address]
    return totals
