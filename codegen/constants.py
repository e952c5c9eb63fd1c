"""The header's macros: sizes, fraction bits, and conversions between raw and real values."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from codegen.declarations import stored_word
from codegen.text import Namer, comment
from fixedpoint.ir.nodes import Program
from fixedpoint.language.formats import Format
from fixedpoint.language.shapes import Sequence, Shape, leaves


def _fields(shape: Shape, name: str) -> Iterator[tuple[str, Format | int]]:
    """Each format and each array's length, named by the fields on the way to it."""
    if isinstance(shape, Sequence):
        yield name, shape.length
        yield from (
            (key, held) for key, held in _fields(shape.element, name) if (key, type(held)) != (name, int)
        )
    elif isinstance(shape, Format) or shape.kind == "complex":
        yield name, next(leaves(shape))[1]
    else:
        for member in shape.members:
            yield from _fields(member.shape, f"{name}_{member.name}")


def _real(value: float) -> str:
    return f"({value!r})" if value < 0 else repr(value)


def _from_real(form: Format, rounded: str) -> str:
    kind, scaled = stored_word(form).name, f"{rounded}((value) * {_real(2.0**form.frac)})"
    if form.overflow == "wrap" and form.bits < 64:
        return f"(({kind})(int64_t){scaled})"
    # A limit past 53 bits has no double of its own, so it is rounded inwards.
    low, high = (end if abs(end) < 1 << 52 else math.nextafter(end, 0) for end in (form.lo, form.hi))
    limits = f"{_real(float(low))}, {_real(float(high))}"
    return f"(({kind}){rounded}_WITHIN((value) * {_real(2.0**form.frac)}, {limits}))"


def macros(prefix: str, program: Program, sizes: Mapping[str, Any]) -> list[str]:
    names, stem = Namer(), prefix.upper()

    def define(name: str, suffix: str, text: object, argument: str = "") -> str:
        unique = names((name, suffix), name.lower(), suffix.lower()).upper().rstrip("_")
        start = f"#define {stem}_{unique}{argument}"
        return f"{start} {text}" if len(f"{start} {text}") <= 110 else f"{start} \\\n    {text}"

    names.taken.update(("most_rows", "nearest", "nearest_within"))
    whole = {name: int(value) for name, value in sizes.items() if isinstance(value, int)}
    found = (
        [
            "\n".join(
                [
                    *comment("Fixed when this file was generated."),
                    *(
                        define(name, "", f"({value})" if value < 0 else value)
                        for name, value in whole.items()
                    ),
                ]
            )
        ]
        if whole
        else []
    )
    nearest = f"{stem}_NEAREST"
    doc = (
        "A raw number is its real value times 2^FRACTION_BITS. FROM_REAL rounds and limits. Give it a "
        "constant, or expect floating-point code; the library itself uses none."
    )
    lines = [
        *comment(doc),
        f"#define {nearest}(value) ((value) + (((value) < 0.0) ? -0.5 : 0.5))",
        f"#define {nearest}_WITHIN(value, low, high) \\",
        f"    (((value) <= (low)) ? (low) : (((value) >= (high)) ? (high) : {nearest}(value)))",
    ]
    for role in ("input", "output", "params"):
        for name, held in _fields(getattr(program, role), role):
            name = "output" if name == "output_output" else name
            if isinstance(held, int):
                lines.append(define(name, "_LENGTH", held))
            elif held.frac or (role != "params" and held.bits > 1):
                lines.append(define(name, "_FRACTION_BITS", f"({held.frac})" if held.frac < 0 else held.frac))
                if role != "params":
                    lines.append(define(name, "_TO_REAL", f"((raw) * {_real(2.0**-held.frac)})", "(raw)"))
                    lines.append(define(name, "_FROM_REAL", _from_real(held, nearest), "(value)"))
    return [*found, "\n".join(lines)]
