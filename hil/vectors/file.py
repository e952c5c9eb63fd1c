"""The vector file: a ZIP archive of one JSON header and packed tables. docs/vectors.md gives the format."""

from __future__ import annotations

import dataclasses
import io
import json
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from fixedpoint.language.formats import MOST_BITS, MOST_FRACTION_BITS, word_range
from hil.errors import UsageError
from hil.jobs.config import Config
from hil.outputs import PathName, replacing
from hil.vectors.contents import CHECK, MOST_BYTES, Contents, Field, Fields, Layouts, Run

FORMAT = "bittrue vectors"
VERSION = 1
_HEADER = "vectors.json"
_MOST_HEADER_BYTES = 64 << 20
_TABLES = ("coefficients", "inputs", "outputs", "checks", "start_state", "final_state")
_FIELD_NAME = re.compile(r"[\w.\[\]]+")
# Everything that `zipfile` and `json` raise for bytes that are not what they should be.
_UNREADABLE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError, ValueError)


class _Damaged(Exception):
    """Says which part of a file is wrong."""


def write(vectors: Contents, path: PathName) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        "tracker": vectors.tracker,
        "build_hash": vectors.build_hash.hex(),
        "origin": vectors.origin,
        "parameters": dict(vectors.config.parameters),
        "formats": dict(vectors.config.formats),
        "tables": dict(vectors.config.tables),
        "runs": [
            {"samples": run.samples, "first": run.first, "has_start_state": run.start_state is not None}
            | ({} if run.init_checksum is None else {"init_checksum": run.init_checksum})
            for run in vectors.runs
        ],
        "fields": {name: list(map(vars, each.fields)) for name, each in vars(vectors.layouts).items()},
    }
    members = {_HEADER: json.dumps(header, indent=1).encode()}
    members |= {
        f"{name}.bin": b"".join(getattr(run, name) or b"" for run in vectors.runs) for name in _TABLES
    }
    packed = io.BytesIO()  # `path` may be a pipe, and an archive is not written in order
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in members.items():
            entry = zipfile.ZipInfo(name)  # dated 1980
            entry.create_system, entry.external_attr = 3, 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    with replacing(path) as file:
        file.write(packed.getbuffer())


def read(path: PathName) -> Contents:
    if not Path(path).is_file():
        raise UsageError(f"There is no vector file {path}. `bittrue vectors save` makes one.")
    with open(path, "rb") as file:
        begins_as_zip = file.read(2) == b"PK"
        try:
            with zipfile.ZipFile(file) as archive:
                return _read_archive(archive, path)
        except UsageError:
            raise
        except (_Damaged, *_UNREADABLE) as error:
            if not begins_as_zip:
                raise _not_vectors(path) from error
            cause = error if isinstance(error, _Damaged) else "it was cut short or its bytes were changed"
            raise UsageError(
                f"The vector file {path} is damaged: {cause}. Copy it again as a binary file "
                "(in .gitattributes, `*.btv binary`), or make it anew with `bittrue vectors save`."
            ) from error


def _not_vectors(path: PathName) -> UsageError:
    return UsageError(
        f"{path} is not a vector file. Give the file that `bittrue vectors save` wrote, "
        "not a recording or an exported CSV."
    )


def _read_archive(archive: zipfile.ZipFile, path: PathName) -> Contents:
    if _HEADER not in archive.namelist():
        raise _not_vectors(path)
    if archive.getinfo(_HEADER).file_size > _MOST_HEADER_BYTES:
        raise _Damaged(f"its header is over {_MOST_HEADER_BYTES >> 20} MiB")
    text = _member(archive, _HEADER, archive.getinfo(_HEADER).file_size)
    try:
        header = json.loads(text)
    except ValueError as error:
        raise _Damaged(f"{_HEADER} is not JSON in UTF-8 ({error})") from error
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise _not_vectors(path)
    if (version := _whole(header, "version", 1)) > VERSION:
        raise UsageError(
            f"{path} is a vector file of version {version}; this reads {VERSION}. Upgrade bittrue."
        )
    described = _get(header, "fields", dict)
    layouts = Layouts(*(_fields(_get(described, part.name, list)) for part in dataclasses.fields(Layouts)))
    tracker, build_hash = _get(header, "tracker", str), _get(header, "build_hash", str)
    if not (tracker.isprintable() and re.fullmatch("[0-9a-f]{16}", build_hash)):
        raise _Damaged("its tracker's name or build hash is malformed")
    runs = _runs(archive, _get(header, "runs", list), layouts)
    origin = "".join(filter(str.isprintable, _get(header, "origin", str)))
    return Contents(tracker, bytes.fromhex(build_hash), _config(header), layouts, runs, origin)


def _get(table: Any, key: str, kind: type) -> Any:
    if not isinstance(table, dict) or type(table.get(key)) is not kind:
        raise _Damaged(f"{key!r} is missing from its header or has the wrong type")
    return table[key]


def _whole(table: Any, key: str, low: int, high: int = 1 << 63) -> int:
    value = _get(table, key, int)
    if not low <= value <= high:
        raise _Damaged(f"{key!r} in its header is out of range")
    return value


def _fields(entries: list[Any]) -> Fields:
    fields = []
    for entry in entries:
        name, signed = _get(entry, "name", str), _get(entry, "signed", bool)
        if not _FIELD_NAME.fullmatch(name):
            raise _Damaged(f"{name[:40]!r} is not the name of a field")
        bits = _whole(entry, "bits", 1, MOST_BITS)
        frac = _whole(entry, "frac", -MOST_FRACTION_BITS, MOST_FRACTION_BITS)
        lo, hi = (_whole(entry, limit, *word_range(bits, signed)) for limit in ("lo", "hi"))
        fields.append(Field(name, bits, frac, signed, lo, hi))
    return Fields(tuple(fields))


def _config(header: dict[str, Any]) -> Config:
    parameters, formats, tables = (_get(header, key, dict) for key in ("parameters", "formats", "tables"))
    if not (
        all(type(value) in (bool, int, float, str) for value in parameters.values())
        and all(isinstance(pair, list) and list(map(type, pair)) == [int, int] for pair in formats.values())
        and all(type(error) in (int, float) and 0 < error < 1e300 for error in tables.values())
    ):
        raise _Damaged("its parameters, formats or tables are malformed")
    return Config(parameters, {name: (bits, frac) for name, (bits, frac) in formats.items()}, tables)


def _runs(archive: zipfile.ZipFile, entries: list[Any], layouts: Layouts) -> tuple[Run, ...]:
    if not (entries and layouts.input.size and layouts.output.size):
        raise _Damaged("it has no run, no input or no output")
    samples = [_whole(entry, "samples", 1) for entry in entries]
    loaded = [_get(entry, "has_start_state", bool) for entry in entries]
    once = [1] * len(entries)
    # Each table's bytes a row, and its rows in each run.
    shapes = {
        "coefficients": (layouts.params.size, once),
        "inputs": (layouts.input.size, samples),
        "outputs": (layouts.output.size, samples),
        "checks": (CHECK.size, samples),
        "start_state": (layouts.state.size, loaded),
        "final_state": (layouts.state.size, once),
    }
    if sum(size * sum(rows) for size, rows in shapes.values()) > MOST_BYTES:
        raise _Damaged(f"it claims more than the {MOST_BYTES >> 20} MiB that a vector file may hold")
    tables = {
        name: _member(archive, f"{name}.bin", size * sum(rows)) for name, (size, rows) in shapes.items()
    }
    # Generated C relies on these limits, to the point of indexing memory with such values.
    _check_limits(tables["coefficients"], layouts.params)
    _check_limits(tables["inputs"], layouts.input)
    _check_limits(tables["start_state"], layouts.state)
    readers = {name: io.BytesIO(data) for name, data in tables.items()}
    runs = []
    for index, entry in enumerate(entries):
        parts = {name: readers[name].read(size * rows[index]) for name, (size, rows) in shapes.items()}
        start_state = parts.pop("start_state")
        checksum = _whole(entry, "init_checksum", 0) if "init_checksum" in entry else None
        if (checksum or 0) >> 32:
            raise _Damaged("an init_checksum has more than 32 bits")
        runs.append(
            Run(
                **parts,
                start_state=start_state if loaded[index] else None,
                first=_whole(entry, "first", 0),
                init_checksum=checksum,
            )
        )
    return tuple(runs)


def _member(archive: zipfile.ZipFile, name: str, size: int) -> bytes:
    if name not in archive.namelist() or archive.getinfo(name).file_size != size:
        raise _Damaged(f"{name} is missing, or does not have the {size} bytes that the header implies")
    with archive.open(name) as member:
        data = member.read(size + 1)  # past the end, which checks the CRC
    if len(data) != size:
        raise _Damaged(f"{name} is cut short")
    return data


def _check_limits(packed: bytes, layout: Fields) -> None:
    if not packed:
        return
    offset = 0
    for field in layout.fields:
        kind = np.dtype(f"<{field.code}")
        column = np.ndarray(len(packed) // layout.size, kind, packed, offset, (layout.size,))
        if int(column.min()) < field.lo or int(column.max()) > field.hi:
            raise _Damaged(f"a value of {field.name} lies outside its format")
        offset += kind.itemsize
