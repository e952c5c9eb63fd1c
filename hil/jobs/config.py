"""`--config`: a TOML file of parameters, number formats and table error budgets."""

import codecs
import json
import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from hil.errors import UsageError, suggestion
from hil.outputs import PathName, write_text

VERSION = 1
MOST_BYTES = 1 << 20
_KEYS = ("version", "tracker", "parameters", "formats", "tables")


@dataclass(frozen=True)
class Config:
    """Changes to a tracker's defaults."""

    parameters: Mapping[str, Any] = field(default_factory=dict)
    formats: Mapping[str, tuple[int, int]] = field(default_factory=dict)  # name -> (bits, fraction bits)
    tables: Mapping[str, float] = field(default_factory=dict)  # name -> worst error allowed
    tracker: str | None = None  # the tracker it was made for; using it with another gives a warning

    @classmethod
    def read(cls, path: PathName) -> Self:
        """The configuration in the file `path`."""
        try:
            with open(path, "rb") as file:
                data = file.read(MOST_BYTES + 1)
        except OSError as error:
            raise UsageError(f"Cannot read the configuration {path}: {error.strerror}.") from error
        if len(data) > MOST_BYTES:
            raise UsageError(f"{path} is over 1 MiB, so it is no configuration. --config takes a TOML file.")
        text = _decode(data)
        try:
            return cls._from_toml(tomllib.loads(text))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise UsageError(f"{path} is not valid TOML: {error}.{_quoted_line(text, error)}") from error
        except UsageError as error:
            raise UsageError(f"{path}: {error}") from error

    @classmethod
    def _from_toml(cls, document: dict[str, Any]) -> Self:
        _check_version(document.get("version", VERSION))
        for key in document:
            if key not in _KEYS:
                raise UsageError(
                    f"there is no setting {key!r}; parameters go under [parameters]. {suggestion(key, _KEYS)}"
                )
        tracker = document.get("tracker")
        if not isinstance(tracker, str | None):
            raise UsageError(f"tracker must be a name in quotes, not {tracker}.")
        return cls(
            _section(document, "parameters"),
            {name: _format(name, value) for name, value in _entries(_section(document, "formats"))},
            {name: _budget(name, value) for name, value in _entries(_section(document, "tables"))},
            tracker,
        )

    def text(self, comment: str = "") -> str:
        """As TOML, below `comment`."""
        lines = [f"# {line}" for line in comment.splitlines()] + [f"version = {VERSION}"]
        if self.tracker is not None:
            lines.append(f"tracker = {_toml(self.tracker)}")
        sections = {
            "parameters": {name: _toml(value) for name, value in self.parameters.items()},
            "formats": {
                name: f"{{ bits = {bits}, frac = {frac} }}" for name, (bits, frac) in self.formats.items()
            },
            "tables": {name: _toml(float(error)) for name, error in self.tables.items()},
        }
        for title, entries in sections.items():
            if entries:
                lines += ["", f"[{title}]", *(f"{_key(name)} = {value}" for name, value in entries.items())]
        return "\n".join(lines) + "\n"

    def write(self, path: PathName, comment: str = "") -> None:
        """Save as a file that `--config` takes."""
        write_text(path, self.text(comment))


def _decode(data: bytes) -> str:
    """Text as editors save it. Names and values are ASCII, so an unknown code page can only harm comments."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    text = data.decode(encoding, errors="replace").replace("\N{NO-BREAK SPACE}", " ")  # from a web page
    return re.sub("\r\n?", "\n", text)


def _quoted_line(text: str, error: Exception) -> str:
    """The line that `error` is about, with anything invisible spelled out."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1] if place else None
    return "" if line is None else f" That line reads {ascii(line[:80])}."


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise UsageError(f"version must be the number {VERSION}, not {version!r}.")
    if version > VERSION:
        raise UsageError(f"this is version {version}, and this bittrue reads {VERSION}. Upgrade bittrue.")


def _section(document: dict[str, Any], title: str) -> dict[str, Any]:
    section = document.get(title, {})
    if not isinstance(section, dict):
        raise UsageError(f"{title} must be a section: [{title}], followed by NAME = VALUE lines.")
    return section


def _entries(section: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML nests a dotted name that has no quotes round it; this joins such names again."""
    for name, value in section.items():
        if isinstance(value, dict) and value and not value.keys() & {"bits", "frac"}:
            yield from _entries(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _format(name: str, value: Any) -> tuple[int, int]:
    match value:
        case {"bits": bits, "frac": frac, **rest} if not rest and type(bits) is type(frac) is int:
            return bits, frac
    raise UsageError(f"the format {name} must be written as {name} = {{ bits = 16, frac = 12 }}.")


def _budget(name: str, value: Any) -> float:
    if type(value) not in (int, float) or not 0 < value < math.inf:
        raise UsageError(f"the table {name} takes its worst error, a positive number, not {value!r}.")
    return float(value)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    """JSON spells text, finite numbers and truth values as TOML does, but for one control character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
