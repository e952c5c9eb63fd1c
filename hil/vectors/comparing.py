"""Steps a board one sample at a time, to find where and how it first departs from what is expected."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

from hil.link import Link
from hil.vectors.contents import Field, Fields, Layouts

# The board sends one checksum a batch, so a wrong value that is soon overwritten can pass unseen. This
# many samples before the batch that differed are therefore stepped singly too: 4 s on a slow USB bridge.
LOOK_BACK = 512
_NAMED_FIELDS = 6

Record = Literal["state", "output"]


@dataclass(frozen=True)
class Step:
    """One sample, and what must come of it. All is packed."""

    input: bytes
    output: bytes
    checksum: int
    saturations: int
    state: bytes | None  # after the step, where it is known


@dataclass(frozen=True)
class WrongField:
    record: Record
    field: Field
    expected: int
    got: int

    @property
    def name(self) -> str:
        return f"{self.record}.{self.field.name}"

    def __str__(self) -> str:
        return f"{self.name}: expected {self.field.show(self.expected)}, board {self.field.show(self.got)}"

    def summary(self) -> dict[str, Any]:
        return {"field": self.name, "expected": self.expected, "board": self.got, "frac": self.field.frac}


@dataclass(frozen=True)
class Difference:
    """How the board stood after the first sample on which it disagreed."""

    sample: int
    state: tuple[WrongField, ...]  # empty too where the expected state is known only by its checksum
    outputs: tuple[WrongField, ...]
    state_differs: bool
    saturations: tuple[int, int] | None  # expected and the board's, if they differ

    @property
    def first_field(self) -> WrongField | None:
        return next(iter(self.state + self.outputs), None)

    def describe(self) -> list[str]:
        lines = [str(wrong[0]) for wrong in (self.state, self.outputs) if wrong]
        if others := [wrong.name for wrong in (*self.state[1:], *self.outputs[1:])]:
            more = f" and {len(others) - _NAMED_FIELDS} more" if len(others) > _NAMED_FIELDS else ""
            lines.append(f"also wrong: {', '.join(others[:_NAMED_FIELDS])}{more}")
        if self.state_differs and not self.state:
            lines.append("the checksum of the state differs")
        if self.saturations:
            lines.append("saturations so far: expected {}, board {}".format(*self.saturations))
        return lines

    def summary(self) -> dict[str, Any]:
        return {
            "sample": self.sample,
            "fields": [wrong.summary() for wrong in (*self.state, *self.outputs)],
            "state_differs": self.state_differs,
            "saturations": self.saturations
            and dict(zip(("expected", "board"), self.saturations, strict=True)),
        }


def wrong_fields(record: Record, layout: Fields, expected: bytes, got: bytes) -> tuple[WrongField, ...]:
    triples = zip(layout.fields, layout.packing.unpack(expected), layout.packing.unpack(got), strict=True)
    return tuple(WrongField(record, *triple) for triple in triples if triple[1] != triple[2])


def first_difference(
    link: Link, layouts: Layouts, steps: Iterable[Step], first: int, outputs_only: bool = False
) -> Difference | None:
    """Continues the board's run with `steps`, numbered from `first`, and stops at one that differs."""
    for sample, step in enumerate(steps, first):
        # A stream of one, so that the board does not work ahead and its state can be read.
        (reply,) = link.stream([step.input])
        state_differs = not outputs_only and reply.checksum != step.checksum
        count_differs = not outputs_only and reply.saturations != step.saturations
        if not (state_differs or count_differs or reply.outputs != step.output):
            continue
        state: tuple[WrongField, ...] = ()
        if state_differs and step.state is not None:
            state = wrong_fields("state", layouts.state, step.state, link.read_state())
        outputs = wrong_fields("output", layouts.output, step.output, reply.outputs)
        saturations = (step.saturations, reply.saturations) if count_differs else None
        return Difference(sample, state, outputs, state_differs, saturations)
    return None
