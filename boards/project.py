"""The files that turn a generated library into a firmware project for one board."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from boards.building.toolchain import LINKER_SCRIPT, definitions, standalone_toolchains
from boards.description import BAUD_RANGE, DRIVERS, PACKAGE, PLAIN_NAME, Board
from boards.errors import BoardUsageError
from boards.settings import Settings, read_text
from boards.templating import templates_in

TARGET_FILE = "firmware/target.toml"
_TARGET_VERSION = 1
_ADAPTER = "bittrue_app.c"


@dataclass(frozen=True)
class Target:
    """What a folder was generated for."""

    board: str
    baud: int


def generated_for(folder: str | os.PathLike[str]) -> Target | None:
    """The board's name and line rate that `folder` was generated for; None if it does not say."""
    path = Path(folder, TARGET_FILE)
    if not path.exists():
        return None
    settings = Settings.read(path, _TARGET_VERSION)
    return Target(settings.text("board"), settings.integer("baud", *BAUD_RANGE))


def firmware_files(board: Board, library_sources: Iterable[str], baud: int | None = None) -> dict[str, str]:
    """The text of `firmware/*`, `Makefile` and `CMakeLists.txt`, by path below the generated folder.

    `library_sources` names the files in `lib/`. The caller adds those, and `firmware/bittrue_app.[ch]`.
    """
    library = sorted(PurePosixPath(name).name for name in library_sources if name.endswith(".c"))
    if not library:
        raise BoardUsageError("The library has no C file to build.")
    for name in library:
        if not PLAIN_NAME.fullmatch(name):
            raise BoardUsageError(f"{name!r} cannot be named in a Makefile. Use letters, digits and _.")
    sources = _firmware_sources(board)
    baud = board.line_rate(baud)
    templates = templates_in(PACKAGE / "templates")
    context = {
        "board": board,
        "baud": baud,
        "version": _TARGET_VERSION,
        "compilers": standalone_toolchains(board),
        "library_target": PurePosixPath(library[0]).stem,
        "definitions": definitions(board, baud),
        "library": library,
        "firmware": sorted(name for name in [*sources, _ADAPTER] if name.endswith(".c")),
        "script": LINKER_SCRIPT if board.core.linker_script else None,
    }
    files = {f"firmware/{name}": read_text(path) for name, path in sorted(sources.items())}
    for path in ["Makefile", "CMakeLists.txt", TARGET_FILE]:
        files[path] = templates.get_template(f"{PurePosixPath(path).name}.j2").render(context)
    if board.core.linker_script:
        files[LINKER_SCRIPT] = templates.get_template(board.core.linker_script).render(context)
    return files


def protocol_files() -> dict[str, str]:
    """The firmware's end of the link, by file name, for a project that has its own main loop."""
    return {path.name: read_text(path) for path in sorted((PACKAGE / "protocol").glob("bittrue_*.[ch]"))}


def _firmware_sources(board: Board) -> dict[str, Path]:
    """By file name. A board's own file replaces a shared one of the same name, such as startup.c."""
    shared = [
        *(PACKAGE / "protocol").glob("*.[ch]"),
        *board.core.folder.glob("*.[ch]"),
        *DRIVERS.glob("*.h"),
    ]
    return {path.name: path for path in [*shared, *board.sources]}
