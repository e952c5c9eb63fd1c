"""Comparisons, truth values and choices."""

from codegen.expressions.arithmetic import Arithmetic
from codegen.words import (
    I32,
    OTHER,
    U32,
    UNARY,
    Code,
    call,
    fits,
    literal,
    number,
    word_of,
)
from fixedpoint.ir import build, nodes, walk
from fixedpoint.ir.nodes import Const, Expr
from fixedpoint.language.formats import Format


def _junction(node: nodes.Select) -> tuple[str, Expr] | None:
    """The operator and the second operand, if `node` is an `and` or an `or` that has no effect."""
    if not (build.is_boolean(node.chosen) and build.is_boolean(node.otherwise)):
        return None
    for op, constant, arm, other in (
        ("&&", 0, node.otherwise, node.chosen),
        ("||", 1, node.chosen, node.otherwise),
    ):
        if build.is_value(arm, constant) and not isinstance(other, Const) and not walk.has_effect(other):
            return op, other
    return None


class Conditions(Arithmetic):
    def condition(self, node: Expr) -> Code:
        """A truth value, of C's boolean kind."""
        if isinstance(node, nodes.Compare):
            return self._comparison(node)
        if isinstance(node, nodes.Select) and (junction := _junction(node)):
            op, other = junction
            sides = [self.condition(node.condition)]
            with self.steps.optional():
                sides.append(self.condition(other))
            texts = [side.text if side.note == op else side.within(UNARY) for side in sides]
            return Code(f" {op} ".join(texts), I32, OTHER, note=op)
        if (stored := self._as_small_unsigned(node)) is not None:
            return Code(f"{stored} != 0u", I32, OTHER)
        value = self.value(node)
        return Code(f"{value.within(UNARY)} != {literal(0, value.word).text}", I32, OTHER)

    def _compare(self, node: nodes.Compare) -> Code:
        return call("bt_flag", I32, self.condition(node))

    def _as_small_unsigned(self, node: Expr) -> str | None:
        """A narrow unsigned field, or a constant to compare with one. Neither then needs a cast."""
        if isinstance(node, Const):
            return number(node.lo, node.frac, U32).text if node.lo >= 0 and fits(U32, node) else None
        if not (isinstance(node, nodes.Load) and isinstance(form := node.place.shape, Format)):
            return None
        return self.loaded(node.place) if form.size < 4 and not form.signed else None

    def _comparison(self, node: nodes.Compare) -> Code:
        if all(sides := [self._as_small_unsigned(side) for side in (node.left, node.right)]):
            return Code(f"{sides[0]} {node.op} {sides[1]}", I32, OTHER)
        left, right = self.value(node.left), self.value(node.right)
        word = word_of(node.left, node.right)
        if left.word.bits == word.bits and fits(left.word, node.left, node.right):
            word = left.word
        return Code(f"{left.to(word).within(UNARY)} {node.op} {right.to(word).within(UNARY)}", I32, OTHER)

    def _select(self, node: nodes.Select) -> Code:
        if _junction(node):
            return call("bt_flag", I32, self.condition(node))
        word = word_of(node.chosen, node.otherwise)
        with self.steps.optional():
            chosen, otherwise = (self.value(arm).to(word) for arm in (node.chosen, node.otherwise))
        # The cast keeps a static analyser from losing the brackets of a middle operand.
        if (chosen.loose and otherwise.loose) or chosen.precedence > UNARY:
            chosen = chosen.cast(word)
        test = self.condition(node.condition).within(UNARY)
        return Code(f"{test} ? {chosen.within(UNARY)} : {otherwise.within(UNARY)}", word, OTHER)
