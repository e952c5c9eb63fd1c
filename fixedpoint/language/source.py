"""Places in a user's Python source, and the error that points at one."""

import linecache
import re
from dataclasses import dataclass
from types import FrameType


@dataclass(frozen=True)
class Line:
    """A line of Python source."""

    file: str
    line: int

    @classmethod
    def of(cls, frame: FrameType) -> "Line":
        return cls(frame.f_code.co_filename, frame.f_lineno)

    @property
    def text(self) -> str:
        return linecache.getline(self.file, self.line).strip()

    @property
    def assigned_name(self) -> str | None:
        """`Level`, if this line reads `Level = ...`."""
        match = re.match(r"(\w+)\s*(?::[^=]+)?=(?!=)", self.text)
        return match and match.group(1)

    def __str__(self) -> str:
        return f"{self.file}:{self.line}"


class KernelError(ValueError):
    """A kernel breaks a rule of the language. The message names file, line, rule and remedy."""

    def __init__(self, rule: str, remedy: str, line: Line | None = None) -> None:
        super().__init__(rule, remedy, line)
        self.rule, self.remedy, self.line = rule, remedy, line

    def at(self, line: Line) -> "KernelError":
        """This error, placed at `line` unless it already has a place."""
        return self if self.line else KernelError(self.rule, self.remedy, line)

    def __str__(self) -> str:
        if self.line is None:
            return f"{self.rule} {self.remedy}"
        return f"{self.line}: {self.rule} {self.remedy}\n    {self.line.text}"
