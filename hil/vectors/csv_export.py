"""Vectors as a table, for a spreadsheet or another language's test bench."""

from collections.abc import Iterator

from hil.outputs import PathName, replacing
from hil.vectors.contents import CHECK, Fields, Run
from hil.vectors.vectors import Vectors


def write_csv(vectors: Vectors, path: PathName) -> None:
    """A row for each sample. Each input and output has two columns: its raw integer, and its value."""
    layouts = vectors.layouts
    names = ["trial", "sample", *_names("input", layouts.input), *_names("output", layouts.output)]
    with replacing(path) as file:
        # Field names hold nothing that CSV or a spreadsheet treats specially.
        file.write(",".join([*names, "state_checksum", "saturations\n"]).encode())
        for trial, run in enumerate(vectors.runs):
            file.writelines(f"{trial},{row}\n".encode() for row in _rows(vectors, run))


def _names(record: str, layout: Fields) -> Iterator[str]:
    for field in layout.fields:
        name = f"{record}.{field.name}"
        yield from (f"{name}_raw", name)


def _cells(layout: Fields, packed: bytes) -> Iterator[str]:
    for row in layout.packing.iter_unpack(packed):
        yield ",".join(f"{raw},{field.value(raw)!r}" for field, raw in zip(layout.fields, row, strict=True))


def _rows(vectors: Vectors, run: Run) -> Iterator[str]:
    inputs, outputs = _cells(vectors.layouts.input, run.inputs), _cells(vectors.layouts.output, run.outputs)
    rows = zip(inputs, outputs, CHECK.iter_unpack(run.checks), strict=True)
    for sample, (given, expected, (checksum, saturations)) in enumerate(rows, run.first):
        yield f"{sample},{given},{expected},{checksum},{saturations}"
