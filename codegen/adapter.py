"""The glue between a generated library and the firmware's end of the serial protocol."""

import re

from codegen.identity import build_hash
from codegen.library import LARGEST_BY_VALUE, Source, source_of
from codegen.text import render
from fixedpoint import Design

_PLACES = {
    "params": ("params", "tracker.params"),
    "state": ("state", "tracker.state"),
    "sample": ("input", "input[index]"),
    "row": ("output", "output[index]"),
}
_LARGEST_IDLE_ROW = 128  # bytes of an output that is worth handling when it is not ready


def has_idle_rows(design: Design) -> bool:
    """Whether the rows that are not ready are so many, or so large, that a harness should leave them out."""
    is_large = _has_ready(design) and design.output.size > _LARGEST_IDLE_ROW
    return is_large or design.program.samples_a_row > 1


def _has_ready(design: Design) -> bool:
    return design.output.position_of("ready") is not None


def adapter(design: Design, block: int | None = None) -> dict[str, str]:
    """The text of `bittrue_app.h` and `bittrue_app.c`, with a buffer of `block` samples for `_process`."""
    return adapter_for(design, source_of(design), block)


def adapter_for(design: Design, source: Source, block: int | None = None) -> dict[str, str]:
    types = source.types
    visits = {
        visited: types.for_each_number(
            types.roles[role], place, lambda _, path: f"visit(&{path}, sizeof {path});"
        )
        for visited, (role, place) in _PLACES.items()
    }
    # Octal escapes keep a user's tracker name from ending the string or forming a trigraph.
    title = "".join(
        chr(byte) if re.fullmatch(rb"[\w:. -]", bytes([byte])) else f"\\{byte:03o}"
        for byte in design.name.encode()
    )
    header = render(
        "app.h",
        title=title,
        hash=", ".join(f"0x{byte:02X}" for byte in build_hash(design)),
        sizes={role: getattr(design, role).size for role, _ in _PLACES.values()},
        block=block or 0,
        has_idle_rows=has_idle_rows(design),
    )
    by_pointer = design.input.size > LARGEST_BY_VALUE
    code = render(
        "app.c", name=source.name, visits=visits, has_ready=_has_ready(design), by_pointer=by_pointer
    )
    return {"bittrue_app.h": header, "bittrue_app.c": code}
