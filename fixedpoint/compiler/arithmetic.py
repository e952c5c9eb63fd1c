"""Python's operators on real, complex and compile-time values."""

import ast
import functools
import operator
from collections.abc import Callable
from typing import Any

from fixedpoint.compiler.casts import shift_right
from fixedpoint.compiler.frame import Frame
from fixedpoint.compiler.values import (
    Pair,
    Ratio,
    Scaled,
    Static,
    Value,
    as_pair,
    is_static,
    lifted,
    lowered,
    map_numbers,
    number,
)
from fixedpoint.ir import build
from fixedpoint.ir.nodes import Const, Expr
from fixedpoint.language.formats import MOST_BITS
from fixedpoint.language.source import KernelError

_OPERATORS: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Add: ("+", operator.add),
    ast.Sub: ("-", operator.sub),
    ast.Mult: ("*", operator.mul),
    ast.Div: ("/", operator.truediv),
    ast.FloorDiv: ("//", operator.floordiv),
    ast.Mod: ("%", operator.mod),
    ast.Pow: ("**", operator.pow),
    ast.LShift: ("<<", operator.lshift),
    ast.RShift: (">>", operator.rshift),
    ast.BitAnd: ("&", operator.and_),
    ast.BitOr: ("|", operator.or_),
    ast.BitXor: ("^", operator.xor),
    ast.MatMult: ("@", operator.matmul),
    ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le),
    ast.Gt: (">", operator.gt),
    ast.GtE: (">=", operator.ge),
    ast.Eq: ("==", operator.eq),
    ast.NotEq: ("!=", operator.ne),
    ast.Is: ("is", operator.is_),
    ast.IsNot: ("is not", operator.is_not),
    ast.In: ("in", lambda item, items: item in items),
    ast.NotIn: ("not in", lambda item, items: item not in items),
}
_MOST_CONSTANT_EXPONENT = 1024


def at_compile_time(function: Callable[..., Any], *values: Value) -> Value:
    try:
        return lifted(function(*map(lowered, values)))
    except KernelError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise KernelError(f"This constant expression fails: {error}.", "Correct it.") from None


def whole(frame: Frame, value: Value, what: str) -> Expr:
    """`value`, which must have no fraction bits."""
    held = number(value)
    if isinstance(held, Const):
        held = build.shortest(held.lo, held.frac)
    if held.frac > 0:
        frame.fail(
            f"{what} takes whole numbers, and this value has {held.frac} fraction bits.",
            "Use floor() or a cast; to scale by a power of two, use ldexp().",
        )
    return build.rescale(held, 0, "floor")


def shared(frame: Frame, value: Value) -> Value:
    return map_numbers(value, lambda part, name: frame.share(part, name.lstrip(".") or "factor"))


def binary(frame: Frame, op: ast.operator, left: Value, right: Value, plain_integers: bool = False) -> Value:
    """`plain_integers`: both sides may be Python's own ints when the kernel runs as plain Python."""
    symbol, function = _OPERATORS[type(op)]
    if is_static(left) and is_static(right):
        if symbol in ("**", "<<") and isinstance(right, Const) and right.lo > _MOST_CONSTANT_EXPONENT:
            raise KernelError(f"A constant's exponent is at most {_MOST_CONSTANT_EXPONENT}.", "Lower it.")
        both_numbers = isinstance(left, Const) and isinstance(right, Const)
        if not both_numbers or symbol == "**" or (symbol == "/" and plain_integers and right.lo):
            return at_compile_time(function, left, right)
    if symbol == "**" and isinstance(right, Const) and right.frac == 0 and 0 < right.lo < MOST_BITS:
        return functools.reduce(build.multiply, [frame.share(number(left), "base")] * right.lo)
    if symbol == "@":
        raise KernelError("@ takes two arrays or rings.", "Multiply numbers with *.")
    if symbol == "**":
        raise KernelError(
            f"This use of {symbol} is not part of the kernel language.",
            "Raise a real number to a constant whole power, or use sqrt() or a Table.",
        )
    if isinstance(left, Pair) or isinstance(right, Pair):
        return _complex(frame, symbol, left, right)
    for one, other in ((left, right), (right, left)):
        if symbol == "*" and isinstance(one, Scaled):
            return Scaled(build.multiply(one.value, number(other)), one.exponent)
    left, right = number(left), number(right)
    if symbol == "/":
        if plain_integers and left.frac == right.frac == 0:
            frame.fail("Python divides two plain integers in floating point.", "Cast the numerator first.")
        return Ratio(left, right)
    if symbol in ("+", "-", "*"):
        return {"+": build.add, "-": build.subtract, "*": build.multiply}[symbol](left, right)
    left, right = whole(frame, left, symbol), whole(frame, right, symbol)
    if symbol in ("//", "%"):
        return _floor_division(frame, symbol, left, right)
    if symbol in ("<<", ">>"):
        return _shift(frame, symbol, left, right)
    return build.bitwise(symbol, left, right)


def product(frame: Frame, left: Value, right: Value) -> Value:
    return binary(frame, ast.Mult(), left, right)


def _complex(frame: Frame, symbol: str, left: Value, right: Value) -> Pair:
    if symbol in ("+", "-"):
        combine, left, right = build.add if symbol == "+" else build.subtract, as_pair(left), as_pair(right)
        return Pair(*(combine(number(getattr(left, p)), number(getattr(right, p))) for p in ("real", "imag")))
    if symbol == "/" and not isinstance(right, Pair):
        divisor = frame.share(number(right), "denominator")
        return Pair(Ratio(number(left.real), divisor), Ratio(number(left.imag), divisor))
    if symbol != "*":
        raise KernelError(
            f"{symbol} does not take this complex value.",
            "To divide, multiply by the conjugate, over abs2().",
        )
    if not (isinstance(left, Pair) and isinstance(right, Pair)):
        pair, factor = (left, right) if isinstance(left, Pair) else (right, left)
        factor = frame.share(number(factor), "factor")
        return map_numbers(pair, lambda part, _: build.multiply(part, factor))
    a, b = (
        map_numbers(side, lambda part, name: _share_magnitude(frame, part, name)) for side in (left, right)
    )
    return Pair(
        build.subtract(build.multiply(a.real, b.real), build.multiply(a.imag, b.imag)),
        build.add(build.multiply(a.imag, b.real), build.multiply(a.real, b.imag)),
    )


def _share_magnitude(frame: Frame, part: Expr, name: str) -> Expr:
    """A conjugate's sign stays outside, where it turns a sum into a difference at no cost."""
    if (inner := build.negated_operand(part)) is not None:
        return build.negate(frame.share(inner, name.lstrip(".")))
    return frame.share(part, name.lstrip("."))


def _floor_division(frame: Frame, symbol: str, left: Expr, right: Expr) -> Expr:
    if right.lo <= 0:
        frame.fail(
            f"{symbol} needs a divisor that is proved positive.", "Use max(divisor, 1), or / in a cast."
        )
        return left
    if left.lo >= 0 and left.hi < right.lo:
        return build.ZERO if symbol == "//" else left
    if isinstance(right, Const) and isinstance(left, Const):
        return build.const(left.lo // right.lo if symbol == "//" else left.lo % right.lo)
    if isinstance(right, Const) and right.lo.bit_count() == 1:
        if symbol == "%":
            return build.bitwise("&", left, build.const(right.lo - 1))
        return build.shift(">>", left, build.const(right.lo.bit_length() - 1), 0)
    left, right = frame.share(left, "numerator"), frame.share(right, "denominator")
    if symbol == "%" and left.lo >= 0 and left.hi < 2 * right.lo:
        return build.reduced_once(left, right)
    quotient = build.divide(left, right, 0, "floor")
    if symbol == "//":
        return quotient
    return build.narrowed(build.subtract(left, build.multiply(quotient, right)), 0, right.hi - 1)


def _shift(frame: Frame, symbol: str, value: Expr, places: Expr) -> Expr:
    if places.lo < 0 or (symbol == "<<" and places.hi >= MOST_BITS and not isinstance(places, Const)):
        frame.fail(
            f"A shift must be proved to lie within 0 to {MOST_BITS - 1} places.",
            "Clamp the count, or use ldexp() in a cast.",
        )
        return value
    if symbol == "<<" and places.hi > _MOST_CONSTANT_EXPONENT:
        raise KernelError(f"A shift is by at most {_MOST_CONSTANT_EXPONENT} places.", "Lower it.")
    return build.shift("<<", value, places, 0) if symbol == "<<" else shift_right(frame, value, places, 0)


def unary(frame: Frame, op: ast.unaryop, value: Value) -> Value:
    if isinstance(op, ast.Invert):
        return build.subtract(build.const(-1), whole(frame, value, "~"))
    if isinstance(value, Static):
        return at_compile_time(operator.neg if isinstance(op, ast.USub) else operator.pos, value)
    value = value if isinstance(value, Pair) else number(value)
    return map_numbers(value, lambda part, _: build.negate(part) if isinstance(op, ast.USub) else part)


def compare(op: ast.cmpop, left: Value, right: Value) -> Expr:
    symbol, function = _OPERATORS[type(op)]
    if symbol in ("is", "is not") and Static(None) in (left, right):
        return build.const((left == right) == (symbol == "is"))
    if is_static(left) and is_static(right):
        return number(at_compile_time(function, left, right))
    if symbol not in build.NEGATED:
        raise KernelError(f"`{symbol}` works only on compile-time constants.", "Compare with == or <.")
    return build.compare(symbol, number(left), number(right))
