"""Typed reading of a TOML file that a person wrote, with errors that name the file and the key."""

import codecs
import difflib
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NoReturn

from boards.errors import BoardUsageError

LARGEST_FILE = 1 << 20
_UNDECODED = "\ufffd"
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path) -> str:
    """The text of a file as an editor may have saved it. Bytes of a legacy code page become U+FFFD."""
    if not path.is_file():
        raise BoardUsageError(f"{path} is not a file. Check the path.")
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise BoardUsageError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > LARGEST_FILE:
        raise BoardUsageError(f"{path} is over {LARGEST_FILE} bytes, too large for a board's file.")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    text = data.decode(encoding, errors="replace")
    if "\0" in text:
        raise BoardUsageError(f"{path} is not UTF-8 text. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def suggestion(word: str, known: Collection[str]) -> str:
    """The end of an error message about a `word` that is not among the `known` ones."""
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return (f"Did you mean {close[0]}? " if close else "") + f"Choose from: {', '.join(known)}."


class Settings:
    """One table of a TOML file."""

    def __init__(self, path: Path, values: dict[str, Any], prefix: str = "") -> None:
        self._path = path
        self._values = values
        self._prefix = prefix

    @classmethod
    def read(cls, path: Path, newest_version: int) -> "Settings":
        text = read_text(path)
        try:
            settings = cls(path, tomllib.loads(text))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            remedy = " It is not UTF-8 either: save it as UTF-8." if _UNDECODED in text else ""
            raise BoardUsageError(f"{path} is not valid TOML: {error}.{remedy}") from None
        if settings.integer("version", 1, 1 << 31, default=1) > newest_version:
            settings.refuse(
                "version", f"is newer than {newest_version}, which this bittrue reads. Upgrade it."
            )
        return settings

    def __contains__(self, key: str) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def refuse(self, key: str, complaint: str) -> NoReturn:
        raise BoardUsageError(f"{self._path}: `{self._prefix}{key}` {complaint}")

    def allow_only(self, *keys: str) -> None:
        for key in self._values:
            if key not in keys:
                self.refuse(key, f"is not a setting. {suggestion(key, keys)}")

    def _get(self, key: str, kind: type, wanted: str, default: Any) -> Any:
        value = self._values.get(key, default)
        if value is None:
            self.refuse(key, f"is missing. Set it to {wanted}.")
        if kind is int and isinstance(value, float) and value.is_integer():
            value = int(value)
        if type(value) is not kind:
            self.refuse(key, f"must be {wanted}, not {value!r:.60}.")
        if kind is not dict and _UNDECODED in str(value):
            self.refuse(key, "holds bytes that are not UTF-8. Save the file as UTF-8.")
        return value

    def integer(self, key: str, low: int, high: int, default: int | None = None) -> int:
        wanted = f"a whole number from {low} to {high}"
        value = self._get(key, int, wanted, default)
        if not low <= value <= high:
            self.refuse(key, f"must be {wanted}, not {value}.")
        return value

    def flag(self, key: str) -> bool:
        return self._get(key, bool, "true or false", False)

    def text(self, key: str, default: str | None = None) -> str:
        return self._get(key, str, "text in quotes", default)

    def choice(self, key: str, known: Collection[str]) -> str:
        value = self._get(key, str, f"one of {', '.join(known)}", None)
        if value.lower() not in known:
            self.refuse(key, f"cannot be {value!r}. {suggestion(value, known)}")
        return value.lower()

    def _list(self, key: str, kind: type, wanted: str) -> tuple[Any, ...]:
        values = self._get(key, list, wanted, [])
        if any(type(value) is not kind or "\0" in str(value) for value in values):
            self.refuse(key, f"must be {wanted}, not {values!r:.60}.")
        return tuple(values)

    def texts(self, key: str) -> tuple[str, ...]:
        return self._list(key, str, 'a list of texts, such as ["one", "two"]')

    def integers(self, key: str) -> tuple[int, ...]:
        return self._list(key, int, "a list of whole numbers")

    def table(self, key: str, *keys: str) -> "Settings":
        """The table `key`, which may hold only `keys`."""
        values = self._get(key, dict, f"a table with {', '.join(keys)}", None)
        table = Settings(self._path, values, f"{self._prefix}{key}.")
        table.allow_only(*keys)
        return table
