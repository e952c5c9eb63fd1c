"""Arithmetic on word lengths, and what a design's formats and tables cost in memory."""

import math

import fixedpoint
from fixedpoint.ir import walk
from fixedpoint.language.formats import Format
from fixedpoint.language.shapes import Sequence, Shape, leaves

Words = tuple[int, int]  # bits in all, and fraction bits

HEADROOM = 1  # bits


def tunable_formats(design: fixedpoint.Design) -> dict[str, Format]:
    """The formats that a configuration may change, by name."""
    return dict(design.program.formats)


def with_bits(form: Format, bits: int) -> Words:
    """`form` with another word length and the same range."""
    return bits, form.frac + bits - form.bits


def top_bits(low: float, high: float, signed: bool) -> int | None:
    """Bits before the binary point, the sign among them, that hold `low` to `high`. None for only zero."""
    if low == high == 0:
        return None
    mantissa, below = math.frexp(-low)
    needed = [math.frexp(high)[1]] * (high > 0) + [below - (mantissa == 0.5)] * (low < 0)
    return max(needed) + signed


def spelled(bits: int, frac: int, signed: bool) -> str:
    """As it is written in a kernel's file."""
    return f"Fixed({bits}, {frac}{'' if signed else ', signed=False'})"


def interface_formats(design: fixedpoint.Design) -> set[str]:
    """Names of the formats of the input and the coefficients. Their range is a promise to the caller."""
    return {form.name for shape in (design.program.input, design.program.params) for _, form in leaves(shape)}


def total_bits(design: fixedpoint.Design) -> int:
    """The sum of the named formats' word lengths."""
    return sum(form.bits for form in design.program.formats.values())


def _storage(design: fixedpoint.Design) -> list[Shape]:
    program = design.program
    local = [root for function in program.functions for root in walk.roots(function, "local")]
    tables = {root.constant: root for each in program.functions for root in walk.roots(each, "constant")}
    return [program.state, program.params, *(root.shape for root in (*local, *tables.values()))]


def data_bytes(design: fixedpoint.Design) -> int:
    """State, coefficients, local arrays and tables, without the padding that a C compiler adds."""
    return sum(map(_bytes, _storage(design)))


def stored_formats(design: fixedpoint.Design) -> set[str]:
    """Names of the formats that `data_bytes` counts."""
    return {form.name for shape in _storage(design) for _, form in leaves(shape)}


def _bytes(shape: Shape) -> int:
    if isinstance(shape, Format):
        return shape.size
    if isinstance(shape, Sequence):
        return shape.length * _bytes(shape.element)
    return sum(_bytes(member.shape) for member in shape.members)
