"""What object files say about memory: which sections the linker will keep, and the deepest stack.

Every function and variable has a section of its own, so the relocations between sections are the call
graph, on any architecture and without disassembling anything.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from pathlib import Path

from elftools.elf.constants import SH_FLAGS
from elftools.elf.elffile import ELFFile
from elftools.elf.relocation import RelocationSection


@dataclass(eq=False)
class Section:
    name: str
    size: int
    is_code: bool
    is_writable: bool
    is_stored: bool
    frame: int = 0
    """Bytes of stack that its function takes for itself."""
    is_root: bool = False
    calls: set["Section"] = field(default_factory=set)
    references: set["Section"] = field(default_factory=set)
    """Sections whose address it takes."""


class Program:
    """The sections of some ELF objects that can be reached from reset, `main` or an interrupt."""

    def __init__(self, objects: Iterable[Path], call_relocations: Collection[int]) -> None:
        self._exported: dict[str, Section] = {}
        self._edges: list[tuple[Section, Section | str, int]] = []
        sections = [section for path in objects for section in self._read(path)]
        for source, named, kind in self._edges:
            target = self._exported.get(named) if isinstance(named, str) else named
            if target is not None and target is not source:
                (source.calls if kind in call_relocations else source.references).add(target)
        self._roots = [section for section in sections if section.is_root]
        self.sections = _reachable(self._roots)

    def _read(self, path: Path) -> Iterable[Section]:
        frames = _read_frames(path.with_suffix(".su"))
        with path.open("rb") as file:
            elf = ELFFile(file)
            headers = list(elf.iter_sections())
            sections = {
                index: Section(
                    header.name,
                    header["sh_size"],
                    is_code=bool(header["sh_flags"] & SH_FLAGS.SHF_EXECINSTR),
                    is_writable=bool(header["sh_flags"] & SH_FLAGS.SHF_WRITE),
                    is_stored=header["sh_type"] != "SHT_NOBITS",
                    is_root=header.name == ".boot",
                )
                for index, header in enumerate(headers)
                if header["sh_flags"] & SH_FLAGS.SHF_ALLOC
            }
            targets: list[tuple[Section | str, str]] = []
            for table in elf.iter_sections("SHT_SYMTAB"):
                for symbol in table.iter_symbols():  # type: ignore[attr-defined]
                    section, binding = sections.get(symbol["st_shndx"]), symbol["st_info"]["bind"]
                    target = section if section and binding == "STB_LOCAL" else symbol.name
                    targets.append((target, symbol["st_info"]["type"]))
                    if section:
                        self._define(symbol.name, section, binding, frames)
            for header in headers:
                if isinstance(header, RelocationSection) and (source := sections.get(header["sh_info"])):
                    for relocation in header.iter_relocations():
                        target, kind = targets[relocation["r_info_sym"]]
                        if not _is_label(target, kind, relocation.entry.get("r_addend")):
                            self._edges.append((source, target, relocation["r_info_type"]))
        return sections.values()

    def _define(self, name: str, section: Section, binding: str, frames: dict[str, int]) -> None:
        if section.is_code:
            section.frame = max(section.frame, frames.get(_base_name(name), 0))
        if binding == "STB_GLOBAL" or (binding == "STB_WEAK" and name not in self._exported):
            self._exported[name] = section
        # avr-libc's start-up code, which is not among the objects, refers to main and the vectors.
        if name in ("main", "bt_reset") or name.startswith("__vector_"):
            section.is_root = True

    def stack_bound(self) -> int:
        """The deepest chain of calls, with a call through a pointer and an interrupt on top of it.

        A function whose address is taken may be either, so the two deepest of them are counted. The
        bound holds for code without recursion, variable-length arrays or nested interrupts.
        """
        depths: dict[Section, int] = {}

        def depth(section: Section) -> int:
            if section not in depths:
                depths[section] = 0  # Ends the walk if hand-edited code does recurse.
                depths[section] = section.frame + max(map(depth, section.calls), default=0)
            return depths[section]

        pointed_at = {target for section in self.sections for target in section.references}
        entries = {section for section in (*self._roots, *pointed_at) if section.is_code}
        main = self._exported.get("main")
        thread = {entry for entry in entries if main in _called_from(entry)}
        on_top = sorted((depth(entry) for entry in entries - thread), reverse=True)[:2]
        return max(map(depth, thread), default=0) + sum(on_top)


def _is_label(target: Section | str, kind: str, addend: int | None) -> bool:
    """A place inside a function, as in a switch's jump table, which is no pointer to the function."""
    if isinstance(target, str) or not target.is_code:
        return False
    return kind == "STT_NOTYPE" or (kind == "STT_SECTION" and addend != 0)


def _called_from(section: Section) -> set[Section]:
    return _reachable([section], through_pointers=False)


def _reachable(roots: Iterable[Section], through_pointers: bool = True) -> set[Section]:
    found: set[Section] = set()
    waiting = list(roots)
    while waiting:
        section = waiting.pop()
        if section not in found:
            found.add(section)
            waiting += section.calls | section.references if through_pointers else section.calls
    return found


def _base_name(function: str) -> str:
    """GCC numbers its copies of a function (`step.constprop.3`) differently in report and symbol."""
    return function.partition(".")[0]


def _read_frames(report: Path) -> dict[str, int]:
    """Frame sizes from -fstack-usage, whose lines are `file:line:function<TAB>bytes<TAB>kind`."""
    frames: dict[str, int] = {}
    if report.exists():  # clang writes none for a file without functions.
        for line in report.read_text(errors="replace").splitlines():
            place, size, _ = line.rsplit("\t", 2)
            name = _base_name(place.rpartition(":")[2])
            frames[name] = max(frames.get(name, 0), int(size))
    return frames
