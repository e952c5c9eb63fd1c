"""The glue between a generated library and the firmware's end of the serial protocol."""

import re

from codegen.library import Source, build_hash, source_of
from codegen.text import render
from fixedpoint import Design

_PLACES = {"params": "tracker.params", "state": "tracker.state", "input": "input", "output": "output"}


def adapter(design: Design) -> dict[str, str]:
    """The text of `bittrue_app.h` and `bittrue_app.c`."""
    return adapter_for(design, source_of(design))


def adapter_for(design: Design, source: Source) -> dict[str, str]:
    types = source.types
    visits = {
        role: types.for_each_number(
            types.roles[role], place, lambda _, path: f"visit(&{path}, sizeof {path});"
        )
        for role, place in _PLACES.items()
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
        sizes={role: getattr(design, role).size for role in _PLACES},
    )
    return {"bittrue_app.h": header, "bittrue_app.c": render("app.c", name=source.name, visits=visits)}
