"""Conditions: what they prove about variables, and values that depend on them."""

from collections.abc import Callable
from dataclasses import replace

from fixedpoint.compiler.frame import Frame
from fixedpoint.compiler.joining import merged, numbers_like
from fixedpoint.compiler.values import Static, Value, map_numbers, number, numbers_in, with_numbers
from fixedpoint.ir import build
from fixedpoint.ir.nodes import Assign, Compare, Const, Expr, If, Read, Unary
from fixedpoint.language.source import KernelError

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


def truth(value: Value) -> Expr:
    if isinstance(value, Static | tuple):
        return build.const(bool(value.value if isinstance(value, Static) else value))
    return build.truth(number(value))


def assume(frame: Frame, condition: Expr, holds: bool) -> None:
    """Narrow the local variables to what they can be when `condition` is `holds`."""
    if isinstance(condition, Read) and condition.var in frame.junctions:
        is_and, first, second = frame.junctions[condition.var]
        if holds == is_and:
            assume(frame, first, holds)
            assume(frame, second, holds)
    elif isinstance(condition, Read):
        _narrow(frame, condition, "!=" if holds else "==", build.ZERO)
    elif isinstance(condition, Compare):
        op = condition.op if holds else build.NEGATED[condition.op]
        if op in ("==", "!=") and condition.right == build.ZERO and build.is_boolean(condition.left):
            assume(frame, condition.left, op == "!=")
        _narrow(frame, condition.left, op, condition.right)
        _narrow(frame, condition.right, _MIRRORED[op], condition.left)


def _narrow(frame: Frame, value: Expr, op: str, bound: Expr) -> None:
    lo, hi = value.lo, value.hi
    if op in ("<", "<=", "=="):
        hi = min(hi, bound.hi - (op == "<"))
    if op in (">", ">=", "=="):
        lo = max(lo, bound.lo + (op == ">"))
    if op == "!=" and bound.lo == bound.hi:
        lo, hi = lo + (lo == bound.lo), hi - (hi == bound.lo)
    if isinstance(value, Unary) and value.op == "align":
        shift = value.frac - value.operand.frac
        value, lo, hi = value.operand, -(-lo >> shift), hi >> shift
    if isinstance(value, Unary) and value.op == "abs":
        value, lo = value.operand, -hi
    if not isinstance(value, Read) or (name := value.var.name.partition(".")[0]) not in frame.names:
        return
    var = value.var

    def narrowed(held: Expr, _: str) -> Expr:
        applies = isinstance(held, Read) and held.var == var and max(lo, held.lo) <= min(hi, held.hi)
        return replace(held, lo=max(lo, held.lo), hi=min(hi, held.hi)) if applies else held

    frame.names[name] = map_numbers(frame.names[name], narrowed)


def choose(
    frame: Frame, condition: Expr, chosen: Callable[[], Value], otherwise: Callable[[], Value]
) -> Value:
    """`chosen() if condition else otherwise()`. Only the chosen arm's statements run."""
    if isinstance(condition, Const):
        return chosen() if condition.lo else otherwise()
    arms = []
    for holds, arm in ((True, chosen), (False, otherwise)):
        with frame.nested() as path:
            assume(frame, condition, holds)
            arms.append((path.block, map_numbers(arm(), lambda value, _: value)))
    common = merged(frame.subject, [value for _, value in arms])
    if common is None:
        raise KernelError("The two sides of this choice are not numbers of one kind.", "Use an if statement.")
    targets = [frame.variable(part.var.name, part.frac) for part in numbers_in(common)]
    for block, value in arms:
        block += [
            Assign(frame.line, *move) for move in zip(targets, numbers_like(value, common), strict=True)
        ]
    frame.emit(If, condition, arms[0][0], arms[1][0])
    parts = zip(targets, numbers_in(common), strict=True)
    return with_numbers(common, [build.read(var, part.lo, part.hi) for var, part in parts])


def junction(frame: Frame, is_and: bool, first: Value, second: Callable[[], Value]) -> Value:
    """`first and second()`, or `first or second()`, with Python's meaning."""
    if isinstance(first, Expr) and not build.is_boolean(first):
        first = frame.share(first)
    condition = truth(first)
    if isinstance(condition, Const):
        return second() if bool(condition.lo) == is_and else first
    evaluated: list[Value] = []

    def rest() -> Value:
        evaluated.append(second())
        return evaluated[0]

    if is_and:
        result = choose(frame, condition, rest, lambda: build.ZERO)
    else:
        result = choose(frame, condition, lambda: build.ONE if build.is_boolean(first) else first, rest)
    if isinstance(result, Read) and build.is_boolean(result):
        frame.junctions[result.var] = (is_and, condition, truth(evaluated[0]))
    return result
