"""The rules that can be checked only on finished code, once every interval is final."""

import math

from fixedpoint.ir import walk
from fixedpoint.ir.build import bits_needed
from fixedpoint.ir.nodes import (
    Binary,
    Compare,
    Divide,
    Dot,
    Expr,
    Fail,
    For,
    Function,
    Load,
    Place,
    Read,
    Stmt,
    Unary,
    Wrap,
)
from fixedpoint.language.formats import MOST_BITS
from fixedpoint.language.source import KernelError, Line


def is_modular(value: Expr) -> bool:
    """Whether the low bits of `value` depend only on the low bits of its operands."""
    if isinstance(value, Binary):
        return value.op in ("+", "-", "*", "&", "|", "^", "<<")
    return isinstance(value, Unary) and value.op in ("-", "point", "align")


def _described(node: Expr, parent: object) -> str:
    if isinstance(node, Binary) and node.op == "*":
        left, right = (bits_needed(side.lo, side.hi) for side in (node.left, node.right))
        return f"product of {left} and {right} bits"
    if isinstance(node, Unary) and node.op == "align":
        part = (
            "value"
            if not isinstance(parent, Divide)
            else "numerator"
            if node is parent.numerator
            else "denominator"
        )
        return f"{part}, shifted left by {node.frac - node.operand.frac} to line up binary points,"
    if isinstance(node, Dot):
        return "dot product"
    return "sum" if isinstance(node, Binary) and node.op in ("+", "-") else "value"


def _operand_name(node: Expr) -> str | None:
    """How the author wrote an operand, if it is a name or a field."""
    while isinstance(node, Unary) and node.op in ("point", "align", "-"):
        node = node.operand
    if isinstance(node, Read):
        return node.var.name
    if isinstance(node, Load):
        keys = (f".{key}" if isinstance(key, str) else "[...]" for key in node.place.path if key != "items")
        return node.place.root.name + "".join(keys)
    if isinstance(node, Binary) and node.op in ("+", "-", "*"):
        sides = [_operand_name(side) for side in (node.left, node.right)]
        return f"({sides[0]} {node.op} {sides[1]})" if all(sides) else None
    return str(math.ldexp(node.lo, -node.frac)).removesuffix(".0") if node.lo == node.hi else None


def _remedy(node: Expr, excess: int) -> str:
    """Proposes a cast of the widest operand that drops as many fraction bits as are too many."""
    general = "Cast an operand to fewer bits, or give its format low and high limits."
    if isinstance(node, Dot):
        return f"Give the items of one of the two {excess} bits fewer, or low and high limits."
    if isinstance(node, Unary) and node.op == "align":
        name = _operand_name(node.operand) or "the other operand"
        return f"Cast what {name} meets to {excess} fewer fraction bits, or give {name} low and high limits."
    if not isinstance(node, Binary):
        return general
    if node.op in ("+", "-"):
        # Both sides of a sum have its fraction bits, so the products in it must shrink.
        products = [part for part in walk.tree(node) if isinstance(part, Binary) and part.op == "*"]
        node = max(products, key=lambda part: bits_needed(part.lo, part.hi), default=node)
    widest = max(node.left, node.right, key=lambda side: bits_needed(side.lo, side.hi))
    bits = bits_needed(widest.lo, widest.hi)
    if bits <= excess or widest.lo == widest.hi:
        return general
    # Rounding down cannot carry into a further bit.
    sign = ", signed=False" * (widest.lo >= 0)
    narrower = f'Fixed({bits - excess}, {widest.frac - excess}{sign}, rounding="floor")'
    name = _operand_name(widest) or f"the operand of {bits} bits"
    return general.replace("fewer bits,", f"fewer bits, such as {name} to {narrower},")


def _too_wide(
    lo: int, hi: int, line: Line, what: str = "value", node: Expr | None = None
) -> list[KernelError]:
    if (bits := bits_needed(lo, hi)) <= MOST_BITS:
        return []
    rule = f"A {what} here needs {bits} bits, and the most is {MOST_BITS}."
    return [KernelError(rule, _remedy(node or Expr(0, lo, hi), bits - MOST_BITS), line)]


def _width_errors(
    node: Expr | Place, line: Line, only_low_bits: bool = False, parent: object = None
) -> list[KernelError]:
    """The innermost values that are too wide. What is computed from one is no further error."""
    only_low_bits = only_low_bits and isinstance(node, Expr) and (is_modular(node) or node.lo == node.hi)
    inner = only_low_bits or isinstance(node, Wrap)
    found = [error for operand in walk.operands(node) for error in _width_errors(operand, line, inner, node)]
    if not found and isinstance(node, Expr) and not only_low_bits:
        found = _too_wide(node.lo, node.hi, line, _described(node, parent), node)
    if not found and (isinstance(node, Compare) or (isinstance(node, Binary) and node.op in ("min", "max"))):
        found = _too_wide(min(node.left.lo, node.right.lo), max(node.left.hi, node.right.hi), line)
    return found


def _reads_too_wide(statement: Stmt) -> bool:
    reads = (node for node in walk.descendants(statement) if isinstance(node, Read))
    return any(bits_needed(node.lo, node.hi) > MOST_BITS for node in reads)


def check(function: Function) -> None:
    """Raises for the first rule that is broken, with every further value that is too wide."""
    ranges, errors = walk.variable_ranges(function), list[KernelError]()
    for statement in walk.statements(function.body):
        if isinstance(statement, Fail):
            if not errors or statement.error.is_about_width:
                errors.append(statement.error.at(statement.line))
        elif not (errors and _reads_too_wide(statement)):
            errors += [
                error
                for operand in walk.operands(statement)
                for error in _width_errors(operand, statement.line)
            ]
    for statement in walk.statements(function.body) if not errors else ():
        for var in (statement.counter,) if isinstance(statement, For) else walk.assigned(statement):
            errors = errors or _too_wide(*ranges[var], statement.line)
    for result in function.results:
        errors = errors or _too_wide(result.lo, result.hi, function.line)
    if errors:
        raise errors[0].with_others(errors[1:])
