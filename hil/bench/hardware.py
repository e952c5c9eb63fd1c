"""Real boards: putting a tracker on one, and finding out what this computer has for them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import boards
from boards.flashing import choose_programmer
from boards.serial_ports import ports_of
from boards.survey import survey
from hil.errors import UsageError
from hil.outputs import PathName, check_outputs, replacing

if TYPE_CHECKING:
    from hil.jobs.job import JobLike

_SUFFIXES = (".elf", ".hex", ".bin")


@dataclass(frozen=True, kw_only=True)
class Flashed:
    """What `flash` did."""

    image: boards.Image
    files: list[Path]  # ELF, HEX and BIN
    address: int  # where the BIN belongs
    programmer: str | None  # None if only the files were written
    port: str | None  # the board's serial port, where it is known


def flash(
    job: JobLike,
    folder: PathName = "build",
    *,
    port: str | None = None,
    programmer: str | None = None,
    program: bool = True,
    **build_options: Any,
) -> Flashed:
    """Write the test firmware into `folder` as ELF, HEX and BIN and, if `program`, into the board.

    `build_options` are those of `Bench`: board, source, compiler, optimise, baud and block.
    """
    from hil.bench import Bench  # Here, so that `doctor` does not wait for the compiler.
    from hil.jobs.job import Job

    job, bench, folder = Job.of(job), Bench(**build_options), Path(folder)
    board = bench.description
    if not board.core.bare_metal or (program and board.bundled_emulator and not board.programmers):
        real = [name for name in boards.names() if boards.load(name).programmers]
        raise UsageError(
            f"{board.name} is a virtual board, which `bittrue verify` and `bittrue emulate` start by "
            f"themselves. To flash a real one, give --board {', '.join(real)} or your own TOML file."
        )
    if programmer is not None:
        choose_programmer(board, programmer)
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file. Give the name of a folder to write.")

    image = bench.build(job.design, job.listener)
    stem = re.sub(r"[^\w-]+", "-", f"{job.tracker.name}-{board.name}")
    files = [folder / f"{stem}{suffix}" for suffix in _SUFFIXES]
    address = _write_files(image, files)
    if not program:
        return Flashed(image=image, files=files, address=address, programmer=None, port=port)
    job.listener.progress(f"Flashing {board.name}", 0, None)
    try:
        programmer = boards.flash(board, image, port, programmer)
    except (boards.BoardError, boards.BoardUsageError) as error:
        error.add_note(f"The firmware is in {', '.join(map(str, files))}. {board.flashing_hint}".rstrip())
        raise
    port = port or next(iter(ports_of(board)), None)
    return Flashed(image=image, files=files, address=address, programmer=programmer, port=port)


def doctor(board: PathName | None = None) -> dict[str, Any]:
    """Compilers, emulators, programmers and serial ports, for every shipped board or for this one."""
    return survey(None if board is None else [boards.load(board)])


def _write_files(image: boards.Image, files: list[Path]) -> int:
    address, binary = image.binary()
    contents = [image.elf.read_bytes(), image.intel_hex().encode(), binary]
    files[0].parent.mkdir(parents=True, exist_ok=True)
    check_outputs(files)
    for path, data in zip(files, contents, strict=True):
        with replacing(path) as file:
            file.write(data)
    return address
