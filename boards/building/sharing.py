"""Keeps objects for other builds. Most of the firmware around a library is the same for every design."""

import hashlib
import json
import re
import shutil
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from boards.building.cache import cache_root, mark_used, new_entry

_FACTS = "object.json"
_PRODUCTS = (".o", ".su")  # the object, and its functions' stack frames where the compiler lists any
_COMPUTED_INCLUDE = re.compile(rb"""#\s*include\s*[^\s"<]""")


def files_read_for(source: str, files: Mapping[str, bytes], command: list[str]) -> set[str]:
    """Those of `files` that compiling `source` may read. A file counts once its name stands anywhere."""
    found, texts = {source}, [files[source], " ".join(command).encode(errors="replace")]
    while texts:
        text = texts.pop().lower()  # Some file systems ignore case.
        if _COMPUTED_INCLUDE.search(text):
            return set(files)
        for name in files.keys() - found:
            base = PurePosixPath(name).name
            if not base.isascii() or base.lower().encode() in text:
                found.add(name)
                texts.append(files[name])
    return found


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
        made = [path for path in map(self._target.with_suffix, _PRODUCTS) if path.exists()]
        with new_entry(self._entry) as scratch:
            for path in made:
                shutil.copyfile(path, self._kept(scratch, path.suffix))
            digests = _digests({path.suffix: path.read_bytes() for path in made})
            (scratch / _FACTS).write_text(json.dumps({"digests": digests, "warnings": warnings}))

    def _kept(self, folder: Path, suffix: str) -> Path:
        return folder / self._target.with_suffix(suffix).name


def _digests(products: Mapping[str, bytes]) -> dict[str, str]:
    return {suffix: hashlib.sha256(data).hexdigest() for suffix, data in products.items()}
