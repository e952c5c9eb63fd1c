"""Models that also record which way each decision went, and how near it came to going the other way."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass
from typing import Any, Literal

from fixedpoint.execution.llvm import BIT, REAL, WORD, FunctionCode, Module, is_unsigned, word
from fixedpoint.ir import nodes, walk
from fixedpoint.ir.nodes import Expr, Site
from fixedpoint.language.shapes import items_of, leaf_count
from fixedpoint.language.source import Line

# Keys of the tally, beside its sites. WORK counts the nodes that ran, which stands for time and is the
# same on every computer. A Branch counts how often its condition held, and how often it was tested.
WORK = "work"
HELD, TESTED, DISTANCE = 1, 2, 3
ALLOWED = TESTED  # of WORK, set by the caller of a gauging model: past this much, each step gives up
_RELATIVE_GAPS = {"about": 0.2, "near": 2.0**-14}  # between the two sides of a comparison
_SMALL = 1  # a side within this is a sign or a flag, and no threshold
_FEW = 3  # steps in the range of a small term
_ONE_WORD = 1 << 32  # C takes other paths for numbers beyond this


@dataclass(frozen=True)
class Branch:
    """A two-way decision. The copies of a kernel that was compiled for several intervals share one."""

    line: Line
    ordinal: int  # among those of its line


@dataclass(frozen=True)
class Goal:
    """What can happen at one place. The tally has the least distance from it: 0 or less if it did."""

    kind: Literal["arm", "pair", "order", "tie", "about", "near", "saturation"]
    line: Line
    serial: int
    site: Site | None = None


def _weight(node: walk.Node) -> int:
    if isinstance(node, nodes.Dot):
        return 4 * items_of(node.left.shape).length
    return leaf_count(node.place.shape) if isinstance(node, nodes.Copy) else 1


class _Counting(FunctionCode):
    def __init__(self, owner: Module, function: nodes.Function) -> None:
        self.line, self._ordinals, self._is_branch = function.line, Counter[Line](), False
        super().__init__(owner, function)

    def block(self, body: nodes.Block) -> None:
        if work := sum(_weight(node) for each in body for node in (each, *walk.descendants(each))):
            self.add_to_tally(WORK, HELD, word(work))
        super().block(body)

    def statement(self, node: nodes.Stmt) -> None:
        self.line, self._is_branch = node.line, isinstance(node, nodes.If)
        super().statement(node)

    def _select(self, node: nodes.Select) -> Any:
        self._is_branch = True
        return super()._select(node)

    def test(self, node: Expr) -> Any:
        is_branch, self._is_branch = self._is_branch, False
        holds = super().test(node)
        if is_branch and node.lo != node.hi:
            self.branch(holds)
        return holds

    def branch(self, holds: Any) -> None:
        self._ordinals[self.line] += 1
        branch = Branch(self.line, self._ordinals[self.line])
        self.add_to_tally(branch, HELD, self.b.zext(holds, WORD))
        self.add_to_tally(branch, TESTED, word(1))


class _Gauging(_Counting):
    def __init__(self, owner: Module, function: nodes.Function) -> None:
        self._made: dict[int, Any] = {}  # the latest code for each expression
        self._last: Any = None  # where the outcome of the latest branch is kept
        super().__init__(owner, function)

    def aim(self, kind: Any, distance: Any, site: Site | None = None) -> None:
        b, slot = self.b, self.slot(Goal(kind, self.line, len(self.owner.sites), site), DISTANCE)
        held = b.bitcast(b.load(slot), REAL)
        b.store(b.bitcast(b.select(b.fcmp_ordered("<", distance, held), distance, held), WORD), slot)

    def branch(self, holds: Any) -> None:
        b, outcomes = self.b, (holds, self.b.not_(holds))
        for outcome in outcomes:
            self.aim("arm", b.select(outcome, REAL(0.0), REAL(1.0)))
        # What one arm computes may be used in only one arm of the next branch.
        if self._last is None:
            with b.goto_entry_block():
                self._last = b.alloca(BIT)
                b.store(BIT(0), self._last)
        else:
            last = b.load(self._last)
            for before, outcome in itertools.product((last, b.not_(last)), outcomes):
                self.aim("pair", b.select(b.and_(before, outcome), REAL(0.0), REAL(1.0)))
        b.store(holds, self._last)

    def statement(self, node: nodes.Stmt) -> None:
        if isinstance(node, nodes.Count):
            self.line = node.line
            self.aim("saturation", REAL(0.0), node.site)
        elif isinstance(node, nodes.For):
            self._give_up_if_spent()
        super().statement(node)

    def call(self, function: nodes.Function, arguments: tuple[Expr | nodes.Place, ...]) -> Any:
        results = super().call(function, arguments)
        bodies = (each.body for each in walk.reachable([function]))
        if any(isinstance(node, nodes.For) for body in bodies for node in walk.statements(body)):
            self._give_up_if_spent()  # before results that may be void are used
        return results

    def _give_up_if_spent(self) -> None:
        b = self.b
        spent, allowed = (b.load(self.slot(WORK, index)) for index in (HELD, ALLOWED))
        with b.if_then(b.icmp_signed(">", spent, allowed), likely=False):
            b.ret(self.results(None))

    def value(self, node: Expr) -> Any:
        made = self._made[id(node)] = super().value(node)
        if isinstance(node, nodes.Compare) or (isinstance(node, nodes.Binary) and node.op in ("min", "max")):
            left, right = node.left, node.right
            gap = self.b.fsub(self._real(left), self._real(right))
            self._either_side(gap, left.lo < right.hi, left.hi > right.lo)
            if isinstance(node, nodes.Compare):
                self.aim("tie", self._size(gap))
                self._near(node, gap)
        elif isinstance(node, nodes.Unary) and node.op in ("mantissa", "length"):
            self._across(node.operand, _ONE_WORD)
        elif isinstance(node, nodes.Binary) and node.op in ("+", "-"):
            term = node.right  # A small one is often 0, and then its sign does not show.
            if term.lo <= 0 <= term.hi and term.hi - term.lo <= _FEW:
                self._either_side(self._real(term), term.lo < 0, term.hi > 0)
        elif isinstance(node, nodes.Divide):
            self._quotient(node)
        elif isinstance(node, nodes.Unary) and node.op == "abs":
            self._either_side(self._real(node.operand), node.operand.lo < 0, node.operand.hi > 0)
        elif isinstance(node, nodes.Saturate):
            operand = self._real(node.operand)
            if node.operand.lo < node.lo:
                self._below_zero("saturation", self.b.fsub(operand, REAL(float(node.lo))), node.site)
            if node.operand.hi > node.hi:
                self._below_zero("saturation", self.b.fsub(REAL(float(node.hi)), operand), node.site)
            if node.operand.hi - node.operand.lo >= _ONE_WORD > node.hi - node.lo:
                for edge in (-_ONE_WORD // 2, _ONE_WORD):
                    self._across(node.operand, edge)
        return made

    def _near(self, node: nodes.Compare, gap: Any) -> None:
        """Just either side of a threshold that is not 0, where a slightly wrong threshold shows."""
        sides = node.left, node.right
        if node.op in ("==", "!=") or any(side.lo >= -_SMALL and side.hi <= _SMALL for side in sides):
            return
        b = self.b
        scale = b.fadd(b.fadd(*(self._size(self._real(side)) for side in sides)), REAL(1.0))
        apart = b.fdiv(b.fadd(self._size(gap), REAL(1.0)), scale)
        holds = b.trunc(self._made[id(node)], BIT)
        for outcome, (kind, most) in itertools.product((holds, b.not_(holds)), _RELATIVE_GAPS.items()):
            self.aim(kind, b.select(outcome, b.fsub(apart, REAL(most)), REAL(math.inf)))

    def _quotient(self, node: nodes.Divide) -> None:
        b, top, bottom = self.b, self._made[id(node.numerator)], self._made[id(node.denominator)]
        self._across(node.denominator, _ONE_WORD)
        if node.numerator.hi >= _ONE_WORD * node.denominator.lo:
            quotient = b.fdiv(self._real(node.numerator), self._real(node.denominator))
            self._either_side(b.fsub(quotient, REAL(float(_ONE_WORD))), True, True)
        if node.rounding != "floor":
            rest = b.urem(top, bottom)
            self.aim("order", self._size(b.sitofp(b.sub(rest, b.sub(bottom, rest)), REAL)))  # a half exactly
            # That distance is a rough guide. Twice the numerator's lowest bit is a divisor that gives a half.
            lowest = b.uitofp(b.and_(top, b.neg(top)), REAL)
            self.aim("order", self._size(b.fsub(self._real(node.denominator), b.fadd(lowest, lowest))))

    def _across(self, node: Expr, edge: int) -> None:
        if node.lo < edge < node.hi:
            self._either_side(self.b.fsub(self._real(node), REAL(float(edge))), True, True)

    def _size(self, real: Any) -> Any:
        return self.b.call(self.owner.module.declare_intrinsic("llvm.fabs", [REAL]), [real])

    def _real(self, node: Expr) -> Any:
        return (self.b.uitofp if is_unsigned(node) else self.b.sitofp)(self._made[id(node)], REAL)

    def _below_zero(self, kind: str, gap: Any, site: Site | None = None) -> None:
        self.aim(kind, self.b.fadd(gap, REAL(1.0)), site)

    def _either_side(self, gap: Any, can_be_less: bool, can_be_more: bool) -> None:
        if can_be_less:
            self._below_zero("order", gap)
        if can_be_more:
            self._below_zero("order", self.b.fsub(REAL(0.0), gap))


class CountingModule(Module):
    """Its tally has WORK and each Branch."""

    function_code = _Counting


class GaugingModule(Module):
    """Its tally has WORK and each Goal."""

    function_code = _Gauging
