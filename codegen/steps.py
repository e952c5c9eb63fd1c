"""Cuts an expression that is too long for a line into named steps.

The cuts are made while the C is written, after its idioms are found, so they change no operation.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from codegen.words import Code, word_of
from fixedpoint.ir import nodes, walk
from fixedpoint.ir.nodes import Expr

_LEAST_STEP = 28  # characters; a shorter piece reads better where it is
_MOST_CUTS = 24
_MARK = re.compile(r"@(\d+)@*")
_MARK_WIDTH = 12  # that of a usual name
_NOUNS = {"*": "product", "+": "sum", "-": "difference", "min": "limited", "max": "limited"}
_NOUNS |= {"<<": "shifted", ">>": "shifted", "abs": "size", "align": "aligned"}
_KINDS = {nodes.Dot: "dot", nodes.Round: "rounded", nodes.Saturate: "limited", nodes.Wrap: "wrapped"}
_KINDS |= {nodes.Divide: "quotient", nodes.Select: "selected", nodes.Compare: "flag", nodes.Ones: "ones"}


@dataclass(eq=False)
class Step:
    node: Expr
    code: Code

    def hints(self, statement: nodes.Stmt) -> list[str]:
        """Names for it, best first: the parameter that takes it, what it is, then of what."""
        node = self.node
        calls = (
            each
            for each in (statement, *walk.descendants(statement))
            if isinstance(each, nodes.Call | nodes.Invoke)
        )
        taken_as = [
            parameter.var.name
            for call in calls
            for given, parameter in zip(call.arguments, call.function.parameters, strict=True)
            if given == node and isinstance(parameter, nodes.Read)
        ]
        taken_as += ["index" for place in walk.places([statement]) if node in place.path][:1]
        while isinstance(node, nodes.Unary) and node.op in ("point", "-"):
            node = node.operand
        if isinstance(node, nodes.Call):
            noun = f"{node.function.name}_value"
        else:
            noun = _KINDS.get(type(node)) or _NOUNS.get(getattr(node, "op", ""), "value")
        if isinstance(node, nodes.Dot) and (node.left_part or node.right_part):
            noun = f"{node.left_part or 'ring'}_by_{node.right_part or 'taps'}"
        owners = [*taken_as, *_named_in(node), *(var.name for var in walk.assigned(statement))]
        return [*taken_as, noun, *(f"{owner}_{noun}" for owner in owners)]


def _named_in(node: Expr) -> Iterator[str]:
    """Its variables, then its fields."""
    parts = walk.tree(node)
    yield from (part.var.name for part in parts if isinstance(part, nodes.Read))
    yield from (part.name(("real", "imag", "items")) for part in parts if isinstance(part, nodes.Place))


def _length(text: str) -> int:
    """A note on a constant counts little, since it adds nothing to unravel."""
    return len(re.sub(r" /\*.*?\*/", "/**/", text))


class Steps:
    """The cuts in the statement that is being written."""

    def __init__(self) -> None:
        self._cuts: set[Expr] | None = None  # None where nothing may be worked out beforehand
        self._pieces: list[Step] = []
        self._steps: list[Step] = []

    @contextmanager
    def optional(self) -> Iterator[None]:
        """For code that may not run, and so must stay where it is."""
        cuts, self._cuts = self._cuts, None
        try:
            yield
        finally:
            self._cuts = cuts

    def code(self, node: Expr, write: Callable[[Expr], Code]) -> Code:
        """What `write` makes of `node`, or a mark for the step that holds it."""
        code = write(node)
        if self._cuts is None or _length(code.text) < _LEAST_STEP:
            return code
        if node not in self._cuts:
            self._pieces.append(Step(node, code))
            return code
        # Each saturation is counted, so two that look alike stay two.
        same = (k for k, step in enumerate(self._steps) if step.node == node and not walk.has_effect(node))
        if (position := next(same, None)) is None:
            word = code.word if code.word.holds(node.lo, node.hi) else word_of(node)
            position = len(self._steps)
            self._steps.append(Step(node, code.to(word)))
        return Code(f"@{position}".ljust(_MARK_WIDTH, "@"), self._steps[position].code.word)

    def cut(
        self, write: Callable[[], str], room: int, declare: Callable[[Step], tuple[str, str]]
    ) -> list[str]:
        """The steps, then the statement that `write` gives, each within `room` where cutting can do that.

        `declare` gives a step's name, and what stands before its `=`.
        """
        text, cuts = write(), set[Expr]()
        if _length(text) <= room:
            return [text]
        for _ in range(_MOST_CUTS):
            self._cuts, self._pieces, self._steps = cuts, [], []
            text, self._cuts = write(), None
            lines = [text, *(" " * 2 * _MARK_WIDTH + step.code.text for step in self._used(text).values())]
            if (best := self._best_cut([line for line in lines if _length(line) > room])) is None:
                break
            cuts.add(best)
        names: dict[int, str] = {}
        lines = []
        for position, step in self._used(text).items():
            names[position], start = declare(step)
            lines.append(f"{start} = {step.code.text};")
        return [_MARK.sub(lambda mark: names[int(mark[1])], line) for line in (*lines, text)]

    def _used(self, text: str) -> dict[int, Step]:
        """The steps that `text` needs, in order. Code that was written and then not used leaves others."""
        found: dict[int, Step] = {}
        for position in map(int, _MARK.findall(text)):
            found |= self._used(self._steps[position].code.text) | {position: self._steps[position]}
        return found

    def _best_cut(self, lines: list[str]) -> Expr | None:
        """The piece that parts a long line most evenly."""
        evenness = [
            (min(size := _length(piece.code.text), _length(line.strip()) - size), piece.node)
            for line in lines
            for piece in self._pieces
            if piece.code.text in line
        ]
        least, best = max(evenness, key=lambda each: each[0], default=(0, None))
        return best if least >= _LEAST_STEP else None
