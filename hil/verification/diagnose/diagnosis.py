"""What is known about the first wrong bit, in words and as data."""

from dataclasses import dataclass
from typing import Any

from fixedpoint.language.source import Line
from hil.vectors import Vectors
from hil.vectors.comparing import Difference, WrongField

_SHOWN_LINES = 8


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """The first sample on which a board disagreed with the model, and what points to the cause."""

    difference: Difference
    in_init: bool  # the state was wrong before any sample
    writers: tuple[Line, ...]  # the Python lines that write the first wrong field
    saturated: tuple[Line, ...]  # where the model saturated in this step
    vectors: Vectors  # that one sample from the state before it; from init, if only that fails
    reproduces: bool  # the board was seen to fail on `vectors`

    @property
    def sample(self) -> int:
        return self.difference.sample

    @property
    def field(self) -> WrongField | None:
        """The first wrong field of the state, or else of the output. None if only the count is wrong."""
        return self.difference.first_field

    def describe(self) -> list[str]:
        when = "in init, before any sample" if self.in_init else f"at sample {self.sample}"
        details = self.difference.describe()
        if self.field and self.writers:
            details += [f"{self.field.name} is written by:", *_quoted(self.writers)]
        if self.saturated:
            details += ["in this step the model saturates at:", *_quoted(self.saturated)]
        if hint := self._hint():
            details.append(hint)
        if not self.reproduces:
            details.append(
                "The board passes the vectors of this sample: the fault depends on something else."
            )
        elif self.vectors.samples > 1:
            details.append("This sample alone passes: the C keeps something outside its state.")
        return [f"First wrong bit: {when}", *(f"  {line}" for line in details)]

    def summary(self) -> dict[str, Any]:
        return self.difference.summary() | {
            "in_init": self.in_init,
            "field": self.field and self.field.name,
            "writers": list(map(_line_summary, self.writers)),
            "saturated": list(map(_line_summary, self.saturated)),
            "reproduces": self.reproduces,
            "hint": self._hint(),
        }

    def _hint(self) -> str | None:
        if self.difference.saturations:
            return "The saturation counts differ: look for a changed limit, or a missing or added clamp."
        wrong = self.field
        if wrong and wrong.field.frac > 0 and abs(wrong.expected - wrong.got) == 1:
            return "It is off by one least bit: look first at how the C rounds."
        return None


def _quoted(lines: tuple[Line, ...]) -> list[str]:
    more = [f"  and {len(lines) - _SHOWN_LINES} more"] if len(lines) > _SHOWN_LINES else []
    return [f"  {line}: {line.text}" for line in lines[:_SHOWN_LINES]] + more


def _line_summary(line: Line) -> dict[str, Any]:
    return {"file": line.file, "line": line.line, "text": line.text}
