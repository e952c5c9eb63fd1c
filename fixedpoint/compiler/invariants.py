"""Intervals that hold at the top of a loop, worked out from one trial pass through its body."""

import math
from dataclasses import replace
from fractions import Fraction

from fixedpoint.ir import build, walk
from fixedpoint.ir.nodes import Assign, Binary, Block, Expr, For, Read, Unary

Span = tuple[Fraction, Fraction]


def _increment(value: Expr, name: str) -> Span | None:
    """The least and greatest `d`, if `value` is the variable `name` plus `d`."""
    if isinstance(value, Read):
        return (Fraction(0), Fraction(0)) if value.var.name == name and not value.var.serial else None
    if isinstance(value, Unary) and value.op == "align":
        return _increment(value.operand, name)
    if not (isinstance(value, Binary) and value.op in ("+", "-")):
        return None
    orders = [(value.left, value.right if value.op == "+" else build.negate(value.right))]
    for base, term in orders + [(value.right, value.left)] * (value.op == "+"):
        if (inner := _increment(base, name)) is not None:
            low, high = build.limits(term)
            return inner[0] + low, inner[1] + high
    return None


def _assigns(statement: object, name: str) -> bool:
    return isinstance(statement, Assign) and statement.var.name == name and not statement.var.serial


def drift(block: Block, name: str) -> Span | None:
    """How far one run of `block` can move a variable, if it is only ever added to."""
    down = up = Fraction(0)
    for statement in block:
        if isinstance(statement, Assign) and _assigns(statement, name):
            spans, repeats = [_increment(statement.value, name)], 1
        else:
            spans = [drift(inner, name) for inner in walk.blocks(statement)]
            repeats = statement.trips if isinstance(statement, For) else 1
        if None in spans:
            return None
        down += repeats * min([Fraction(0), *(span[0] for span in spans if span)])
        up += repeats * max([Fraction(0), *(span[1] for span in spans if span)])
    return down, up


def _within(held: Read, span: Span) -> Read:
    scale = Fraction(2) ** held.frac
    return replace(held, lo=math.floor(span[0] * scale), hi=math.ceil(span[1] * scale))


def accumulated(held: Read, entry: Expr, body: Block, trips: int) -> Read | None:
    """What a variable that is only added to can reach before the last trip."""
    if (step := drift(body, held.var.name)) is None:
        return None
    low, high = build.limits(entry)
    return _within(held, (low + (trips - 1) * step[0], high + (trips - 1) * step[1]))


def assigned(held: Read, entry: Expr, body: Block) -> Read:
    """Every value that a variable is given, before the loop or in it."""
    given = (s.value for s in walk.statements(body) if isinstance(s, Assign) and _assigns(s, held.var.name))
    lows, highs = zip(*map(build.limits, (entry, *given)), strict=True)
    return _within(held, (min(lows), max(highs)))


def union(held: Read, *others: Expr) -> Read:
    return replace(held, lo=min(v.lo for v in (held, *others)), hi=max(v.hi for v in (held, *others)))


def intersection(held: Read, *others: Expr) -> Read:
    return replace(held, lo=max(v.lo for v in (held, *others)), hi=min(v.hi for v in (held, *others)))


def contains(outer: Expr, inner: Expr) -> bool:
    return outer.lo <= inner.lo and inner.hi <= outer.hi
