"""The rules that can be checked only on finished code, once every interval is final."""

from fixedpoint.ir import walk
from fixedpoint.ir.build import bits_needed
from fixedpoint.ir.nodes import Binary, Compare, Divide, Expr, Fail, For, Function, Place, Unary, Wrap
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
    return "sum" if isinstance(node, Binary) and node.op in ("+", "-") else "value"


def _require_word(lo: int, hi: int, line: Line, what: str = "value") -> None:
    if (bits := bits_needed(lo, hi)) > MOST_BITS:
        raise KernelError(
            f"A {what} here needs {bits} bits, and the most is {MOST_BITS}.",
            "Cast an operand to fewer bits, or give its format low and high limits.",
            line,
        )


def _check_width(node: Expr | Place, line: Line, only_low_bits: bool = False, parent: object = None) -> None:
    only_low_bits = only_low_bits and isinstance(node, Expr) and (is_modular(node) or node.lo == node.hi)
    for operand in walk.operands(node):
        _check_width(operand, line, only_low_bits or isinstance(node, Wrap), node)
    if isinstance(node, Expr) and not only_low_bits:
        _require_word(node.lo, node.hi, line, _described(node, parent))
    if isinstance(node, Compare) or (isinstance(node, Binary) and node.op in ("min", "max")):
        _require_word(min(node.left.lo, node.right.lo), max(node.left.hi, node.right.hi), line)


def check(function: Function) -> None:
    ranges = walk.variable_ranges(function)
    for statement in walk.statements(function.body):
        if isinstance(statement, Fail):
            raise statement.error.at(statement.line)
        for operand in walk.operands(statement):
            _check_width(operand, statement.line)
    for statement in walk.statements(function.body):
        for var in (statement.counter,) if isinstance(statement, For) else walk.assigned(statement):
            _require_word(*ranges[var], statement.line)
    for result in function.results:
        _require_word(result.lo, result.hi, function.line)
