"""Places in a user's Python source, and the error that points at one."""

import ast
import linecache
import re
from dataclasses import dataclass, field
from itertools import islice
from types import FrameType


@dataclass(frozen=True)
class Line:
    """A line of Python source."""

    file: str
    line: int
    column: int | None = field(default=None, compare=False, repr=False)  # of a call, in UTF-8 bytes

    @classmethod
    def of(cls, frame: FrameType) -> "Line":
        """Where `frame` is making its call."""
        _, _, column, _ = next(islice(frame.f_code.co_positions(), frame.f_lasti // 2, None))
        return cls(frame.f_code.co_filename, frame.f_lineno, column)

    @property
    def text(self) -> str:
        return linecache.getline(self.file, self.line).strip()

    @property
    def assigned_name(self) -> str | None:
        """`Level`, if this line reads `Level = ...`. Of several assignments, the call's own counts."""
        if len(assignments := self._assignments()) > 1 and self.column is not None:
            indented = linecache.getline(self.file, self.line)
            column = self.column - (len(indented) - len(indented.lstrip()))
            for target, value in assignments:
                is_inside = value.col_offset <= column < (value.end_col_offset or 0)
                is_the_value = value.col_offset == column or isinstance(value, ast.Subscript)
                if is_inside and is_the_value and isinstance(target, ast.Name):
                    return target.id
            return None
        match = re.match(r"(\w+)\s*(?::[^=]+)?=(?!=)", self.text)
        return match and match.group(1)

    def _assignments(self) -> list[tuple[ast.expr, ast.expr]]:
        """Targets with their values, as in `A, B = x, y` or `A = x; B = y`."""
        try:
            statements = ast.parse(self.text).body
        except SyntaxError:  # the statement goes on in other lines
            return []
        pairs: list[tuple[ast.expr, ast.expr]] = []
        for statement in statements:
            match statement:
                case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)) if len(targets) == len(values):
                    pairs += zip(targets, values, strict=True)
                case ast.Assign([target, *_], value):
                    pairs.append((target, value))
        return pairs

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


class KernelError(ValueError):
    """A kernel breaks a rule of the language. The message names file, line, rule and remedy."""

    def __init__(self, rule: str, remedy: str, line: Line | None = None) -> None:
        super().__init__(rule, remedy, line)
        self.rule, self.remedy, self.line = rule, remedy, line
        self.others: list[KernelError] = []  # further errors of the same kernel

    @property
    def is_about_width(self) -> bool:
        return " bits, and the most is " in self.rule

    def with_others(self, others: "list[KernelError]") -> "KernelError":
        """This error, which also lists one error for each further line."""
        made = KernelError(self.rule, self.remedy, self.line)
        found = {each.line: each for error in (self, *others) for each in (error, *error.others)}
        made.others = [
            KernelError(each.rule, each.remedy, line) for line, each in found.items() if line != self.line
        ]
        return made

    def at(self, line: Line) -> "KernelError":
        """This error, placed at `line` unless it already has a place."""
        return self if self.line else KernelError(self.rule, self.remedy, line)

    def __str__(self) -> str:
        if self.line is None:
            return f"{self.rule} {self.remedy}"
        own = f"{self.line}: {self.rule} {self.remedy}\n    {self.line.text}"
        return "\n".join([own, *map(str, self.others)])
