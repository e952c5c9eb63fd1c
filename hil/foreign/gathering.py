"""Copies the user's C and all that it includes into one folder, which then builds with no search path.

Each copy starts with a `#line`, so compilers and sanitizers name the user's own file and line.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hil.errors import UsageError

FOLDER = "user"
# The bundled compiler has no C library for a microcontroller, so these get a stand-in.
STANDARD_HEADERS = ("assert.h", "inttypes.h", "math.h", "stdio.h", "stdlib.h", "string.h")
_MOST_BYTES = 64 << 20
_INCLUDE = re.compile(r'^([ \t]*#[ \t]*include[ \t]*)(?:"([^"\n\0]+)"|<([^>\n\0]+)>)', re.MULTILINE)


def c_string(text: str) -> str:
    plain = (
        chr(byte) if re.fullmatch(rb"[\w ./+-]", bytes([byte])) else f"\\{byte:03o}"
        for byte in os.fsencode(text)
    )
    return f'"{"".join(plain)}"'


def _stamp(path: Path) -> tuple[int, int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Gathered:
    """`files` holds each copy by its name. `#if` is not evaluated: whatever can be found is taken."""

    def __init__(
        self, base: Path, sources: Sequence[str], headers: Sequence[str], include_dirs: Sequence[str]
    ) -> None:
        self.base, self.files = base, dict[str, str]()
        self.originals: dict[str, Path] = {}  # by the name that `#line` gives them
        self.standard: set[str] = set()
        self._folders = [base / folder for folder in include_dirs]
        self._names: dict[Path, str] = {}
        self._stamps: dict[Path, tuple[int, int, int] | None] = {}
        for folder in self._folders:
            if not folder.is_dir():
                raise UsageError(f"There is no folder {folder}. include_dirs are relative to {base}.")
        for name in sources:
            if not name.lower().endswith(".c"):
                raise UsageError(f"{name} is no .c file. Only C is built; a header belongs in headers=.")
        self.sources = list(dict.fromkeys(self._given(name, [base]) for name in sources))
        beside = [(base / name).parent for name in sources]
        self.headers = [self._given(name, [base, *self._folders, *beside]) for name in headers]
        while waiting := [path for path, name in self._names.items() if name not in self.files]:
            for path in waiting:
                self._copy(path)
        self.digest = hashlib.sha256(repr(sorted(self.files.items())).encode()).hexdigest()

    @property
    def is_current(self) -> bool:
        return all(_stamp(path) == stamp for path, stamp in self._stamps.items())

    def _given(self, name: str, folders: Sequence[Path]) -> str:
        if (found := self._find(name, folders)) is None:
            raise UsageError(
                f"There is no file {name} in {self.base}, to which a CTracker's paths are relative."
            )
        return found

    def _find(self, name: str, folders: Iterable[Path]) -> str | None:
        path = next((folder / name for folder in folders if os.path.isfile(folder / name)), None)
        if path is None:
            return None
        if (path := path.resolve()) not in self._names:
            plain = re.sub(r"[^\w.]", "_", path.name, flags=re.ASCII)
            self._names[path] = f"{len(self._names)}_{plain}"
        return self._names[path]

    def _copy(self, path: Path) -> None:
        self._stamps[path] = _stamp(path)
        if sum(stamp[0] for stamp in self._stamps.values() if stamp) > _MOST_BYTES:
            raise UsageError(
                f"With {path}, the C is over {_MOST_BYTES >> 20} MiB. Give only the files in use."
            )

        def included(match: re.Match[str]) -> str:
            directive, quoted, angled = match.groups()
            name = (quoted or angled).replace("\\", "/")
            if found := self._find(
                name, [path.parent, *self._folders, self.base] if quoted else self._folders
            ):
                return f'{directive}"{found}"'
            if name in STANDARD_HEADERS:
                self.standard.add(name)
                return f'{directive}"standard_{name}"'
            return match[0]

        shown = Path(os.path.relpath(path, self.base) if path.drive == self.base.drive else path).as_posix()
        self.originals[shown] = path
        self.files[self._names[path]] = f"#line 1 {c_string(shown)}\n{_INCLUDE.sub(included, read_c(path))}\n"


def read_c(path: Path) -> str:
    """A C file's text, whatever its editor saved it as, with plain line ends."""
    data = path.read_bytes()
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return re.sub(r"\r\n?", "\n", text)
