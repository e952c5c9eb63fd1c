"""The commands that compile and link firmware, shared by `build` and the generated build files."""

import re
from dataclasses import dataclass
from pathlib import Path

from boards.description import Board, load, names
from boards.errors import BoardUsageError

OPTIMISATIONS = ("0", "1", "2", "3", "s")
LINKER_SCRIPT = "firmware/link.ld"
_COMMON_FLAGS = ("-std=c99", "-Wall", "-Wextra", "-ffunction-sections", "-fdata-sections", "-fno-common")
_CROSS_FLAGS = (
    "-ffreestanding",
    "-fomit-frame-pointer",
    "-fno-unwind-tables",
    "-fno-asynchronous-unwind-tables",
)
# zig turns these on by itself at -O0, and their run-time support is not in the image.
_ZIG_FLAGS = ("-fno-sanitize=undefined", "-fno-stack-protector")


@dataclass(frozen=True)
class Toolchain:
    """`kind` is a compiler as architecture.toml names it; `program` may be a path or a versioned name."""

    board: Board
    kind: str
    program: str

    @property
    def linker(self) -> "Toolchain":
        """A system's clang comes without a linker or run-time library for other cores, so zig links."""
        if self.kind == "clang" and not self.board.core.native:
            return Toolchain(self.board, "zig", "zig")
        return self

    @property
    def subcommand(self) -> list[str]:
        return ["cc"] if self.kind == "zig" else []

    @property
    def commands(self) -> list[str]:
        """Its names on PATH. pip installs zig as python-zig."""
        return ["zig", "python-zig"] if self.kind == "zig" else [self.kind]

    @property
    def archiver(self) -> str:
        """Of a compiler other than zig, which is its own."""
        return re.sub(r"(gcc|cc|clang)$", "ar", self.kind)

    @property
    def target_flags(self) -> list[str]:
        return self.board.core.target_flags[self.kind]

    @property
    def compile_flags(self) -> list[str]:
        return [
            *_COMMON_FLAGS,
            *(() if self.board.core.native else _CROSS_FLAGS),
            *(_ZIG_FLAGS if self.kind == "zig" else ()),
        ]

    @property
    def link_flags(self) -> list[str]:
        """All but the linker script, whose path depends on where the linker runs."""
        core = self.board.core
        return [*core.link_flags.get(self.kind, []), *([f"-Wl,-e,{core.entry}"] if core.entry else [])]

    def stack_report_flags(self, report: Path) -> list[str]:
        """Flags that list each function's frame in `report`, which is the object's path ending in .su."""
        if self.kind == "zig":  # It compiles in a folder of its own, and would leave the report there.
            return ["-fstack-usage", "-Xclang", "-stack-usage-file", "-Xclang", str(report)]
        return ["-fstack-usage"]


def choose_toolchain(board: Board, compiler: str | None = None) -> Toolchain:
    """The toolchain for a compiler's name (`clang`, `gcc-12`) or path; the core's default for None."""
    kinds = list(board.core.target_flags)
    program = compiler or kinds[0]
    kind = re.sub(r"(-[\d.]+)?(\.exe)?$", "", Path(program).name, count=1)
    if compiler == "gcc":  # On a microcontroller, that means the GCC for it.
        kind = program = next((name for name in kinds if name.endswith("gcc")), "gcc")
    if kind not in kinds:
        others = [name for name in names() if kind in load(name).core.target_flags]
        raise BoardUsageError(
            f"The compiler {program!r} cannot build for {board.name}. Choose from: {', '.join(kinds)}."
            + (f" Or give --board {' or '.join(others)}." if others else "")
        )
    return Toolchain(board, kind, program)


def standalone_toolchains(board: Board) -> list[Toolchain]:
    """Those that both compile and link. zig comes last: a project's own compiler is likelier GCC."""
    toolchains = [Toolchain(board, kind, kind) for kind in board.core.target_flags]
    return sorted((each for each in toolchains if each.linker is each), key=lambda each: each.kind == "zig")


def optimisation_flag(level: str | int) -> str:
    """`-O2` for 2, "2", "O2" or "-O2"."""
    bare = str(level).removeprefix("-").removeprefix("O")
    if bare not in OPTIMISATIONS:
        raise BoardUsageError(
            f"The optimisation level must be one of {', '.join(OPTIMISATIONS)}, not {level!r}."
        )
    return f"-O{bare}"


def definitions(board: Board, baud: int) -> list[str]:
    """The macros by which the firmware knows the board's description."""
    return [
        f"BT_RX_BUFFER={board.receive_buffer}",
        f"BT_BAUD={baud}",
        f"BT_INTERRUPTS={board.interrupts}",
        *([f"BT_CLOCK_HZ={board.clock_hz}"] if board.clock_hz else []),
        *(["BT_HAS_CYCLES"] if board.cycle_counter else []),
    ]
