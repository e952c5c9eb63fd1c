"""Operations that the language has besides Python's operators. These bodies define what they mean."""

import operator
from typing import Any

from fixedpoint.language.numbers import ComplexNumber, Number, as_number
from fixedpoint.language.source import KernelError

MANTISSA_BITS = 32
FREXP_RULE = "frexp and reciprocal need a value that is proved positive."
FREXP_REMEDY = "Pass max(x, Format.eps), or test x > 0 first."


def clamp(value: Any, low: Any, high: Any) -> Any:
    """`value` kept within `low` and `high`. This is intended, so it is not counted as a saturation."""
    return min(max(as_number(value), low), high)


def floor(value: Any) -> Any:
    """The greatest whole number not above `value`."""
    return Number(as_number(value).__floor__())


def ldexp(value: Any, exponent: Any) -> Any:
    """`value * 2**exponent`, exactly. With a variable exponent it is cheapest directly inside a cast."""
    if isinstance(value, ComplexNumber):
        return ComplexNumber(ldexp(value.real, exponent), ldexp(value.imag, exponent))
    number = as_number(value)
    return Number(number.raw, number.frac - operator.index(exponent))


def frexp(value: Any) -> tuple[Any, Any]:
    """(mantissa, exponent) of a positive value: the mantissa lies in [0.5, 1) and keeps the top 32 bits."""
    number = as_number(value)
    if number.raw <= 0:
        raise KernelError(FREXP_RULE, FREXP_REMEDY)
    length = number.raw.bit_length()
    return Number((number.raw << MANTISSA_BITS) >> length, MANTISSA_BITS), Number(length - number.frac)


def abs2(value: Any) -> Any:
    """The squared magnitude, exactly."""
    return value.real * value.real + value.imag * value.imag


def unrolled(items: Any) -> Any:
    """`items`, for a loop whose body is compiled once for each item: faster, and larger."""
    return items


def proved(value: Any, low: Any, high: Any) -> Any:
    """`value`, which the library has shown to lie within constant limits that intervals cannot find.

    Not public: the compiler takes it on trust, so a wrong claim would be undefined behaviour in C.
    """
    if not low <= value <= high:
        raise KernelError(f"{value} is outside its proved limits.", "This is a fault in bittrue.")
    return value
