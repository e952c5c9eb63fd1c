"""Keeps objects for other builds. Most of the firmware around a library is the same for every design."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from boards.building.cache import cache_root, mark_used, new_entry

_FACTS = "object.json"
_PRODUCTS = (".o", ".su")  # the object, and its functions' stack frames where the compiler lists any
_INCLUDE = re.compile(rb"(?:#\s*|__has_)include\w*[\s(]*(.*)")


def files_read_for(source: str, files: Mapping[str, bytes], command: list[str]) -> set[str]:
    """Those of `files` that compiling `source` may read: all that have the name of an included file."""
    found: set[str] = set()
    waiting = {source} | _named_in(" ".join(command).encode(errors="replace"), files)
    while waiting:
        found.add(name := waiting.pop())
        for included in _INCLUDE.findall(files[name]):
            named = _named_in(included, files)
            # A macro could stand for any file, and a header from elsewhere could include any.
            if not (included.startswith(b"<") or (included.startswith(b'"') and named)):
                return set(files)
            waiting |= named - found
    return found


def _named_in(text: bytes, paths: Iterable[str]) -> set[str]:
    """Some file systems ignore case, and a name beyond ASCII has several spellings."""
    names = {path: path.rpartition("/")[2].lower() for path in paths}
    return {path for path, name in names.items() if not name.isascii() or name.encode() in text.lower()}


class SharedObject:
    """The cache's entry for the object `target`. `digest` covers all that goes into it."""

    def __init__(self, digest: str, target: Path) -> None:
        self._entry, self._target = cache_root() / "objects" / digest, target

    def restore(self) -> str | None:
        """Puts the object in place and gives the compiler's warnings. None if it has to be compiled."""
        try:
            facts = json.loads((self._entry / _FACTS).read_text())
            products = {suffix: self._kept(self._entry, suffix).read_bytes() for suffix in facts["digests"]}
            if _digests(products) != facts["digests"]:
                return None
            warnings = facts["warnings"]
        except (OSError, ValueError, LookupError, TypeError):
            return None
        for suffix, data in products.items():
            self._target.with_suffix(suffix).write_bytes(data)
        mark_used(self._entry)
        return warnings

    def keep(self, warnings: str) -> None:
        made = filter(Path.exists, map(self._target.with_suffix, _PRODUCTS))
        products = {path.suffix: path.read_bytes() for path in made}
        with new_entry(self._entry) as scratch:
            for suffix, data in products.items():
                self._kept(scratch, suffix).write_bytes(data)
            (scratch / _FACTS).write_text(json.dumps({"digests": _digests(products), "warnings": warnings}))

    def _kept(self, folder: Path, suffix: str) -> Path:
        return folder / self._target.with_suffix(suffix).name


def _digests(products: Mapping[str, bytes]) -> dict[str, str]:
    return {suffix: hashlib.sha256(data).hexdigest() for suffix, data in products.items()}
