"""Writes the kernels that call a row of stages, as Python, so that all three executions run them."""

import hashlib
import linecache
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fixedpoint.joints.frames import collect, collector
from fixedpoint.joints.stage import Stage
from fixedpoint.language.formats import Fixed, Flag, Format
from fixedpoint.language.kernels import Kernel, kernel
from fixedpoint.language.shapes import Member, Shape, Struct, items_of
from fixedpoint.language.source import KernelError
from fixedpoint.language.storage import Array, Record, resolve
from reference.chains import Source
from reference.twin import READY


@dataclass(frozen=True)
class Joined:
    """A stage in its place."""

    label: str
    stage: Stage
    takes: Source | tuple[Source, ...] | None = None  # a column, one for each field, or the library's input
    bursts: frozenset[str] = frozenset()  # its columns that hold several successive samples

    @property
    def burst(self) -> int:
        """The most samples that one step gives."""
        return max((items_of(self.stage.outputs[name]).length for name in self.bursts), default=1)

    def item(self, column: str) -> Shape:
        """The shape of one sample of a column."""
        shape = self.stage.outputs[column]
        return items_of(shape).element if column in self.bursts else shape


@dataclass(frozen=True)
class Entry:
    """A library's two kernels."""

    init: Kernel
    step: Kernel
    samples_a_row: int = 1
    called: tuple[Kernel, ...] = ()  # the stages' steps, if `step` was written to call them

    def explained(self, error: KernelError) -> KernelError:
        """Only a library's own step may return part of its state, and a stage's author sees no caller."""
        for step in self.called:
            if error.rule.startswith(f"{step.name}() cannot return storage"):
                return KernelError(
                    f"{step.name}() returns storage that it was given, and a stage must return a copy.",
                    "Build a record of the fields, as in `return Output(state.row.level, state.history)`.",
                    error.line,
                )
        return error


def has_bursts(stages: Sequence[Joined]) -> bool:
    return any(joined.bursts for joined in stages)


def most_burst(stages: Sequence[Joined]) -> int:
    return math.prod(joined.burst for joined in stages)


def output_record(stages: Sequence[Joined], columns: Mapping[str, Source]) -> Struct:
    burst, bursting, members = most_burst(stages), has_bursts(stages), []
    for name, (place, column) in columns.items():
        shape, result = stages[place].item(column), stages[place].stage.result
        given = result.members if isinstance(result, Struct) else ()
        doc = next((member.doc for member in given if member.name == column), "")
        members.append(Member(name, resolve(Array[shape, burst]) if bursting else shape, doc))
    if bursting:
        count = Fixed(burst.bit_length(), signed=False, high=burst).resolve()
        members.append(Member(READY, _unnamed(count), "how many items of each array are samples"))
    elif any(joined.stage.frame or joined.stage.has_ready for joined in stages):
        members.append(Member(READY, Flag.resolve(), "1 if this row holds a result"))
    return Struct("Output", tuple(members))


def _unnamed(form: Format) -> Format:
    return Format(form.bits, form.frac, form.signed, form.rounding, form.overflow, form.lo, form.hi)


def glue(name: str, stages: Sequence[Joined], columns: Mapping[str, Source], alone: bool = False) -> Entry:
    """`alone`: there is one stage, whose records are the library's own as far as they can be."""
    writer = _Writer(stages, columns, alone)
    text = "\n".join(writer.init() + writer.step()) + "\n"
    title = "".join(letter for letter in name if letter.isalnum() or letter in "_:-")
    file = f"<{title} {hashlib.sha256(text.encode()).hexdigest()[:6]}>"
    linecache.cache[file] = (len(text), None, text.splitlines(keepends=True), file)
    exec(compile(text, file, "exec"), writer.names)
    framed = math.prod(joined.stage.frame.length for joined in stages if joined.stage.frame)
    called = tuple(joined.stage.step for joined in stages)
    return Entry(writer.names["init"], writer.names["step"], 1 if has_bursts(stages) else framed, called)


def _record(shape: Struct) -> Any:
    """A class that builds records of `shape`."""
    made = type(shape.name, (Record,), {"__doc__": shape.doc})
    made._fields = {member.name: (member.shape, member.doc) for member in shape.members}  # type: ignore[attr-defined]
    return made


class _Writer:
    def __init__(self, stages: Sequence[Joined], columns: Mapping[str, Source], alone: bool) -> None:
        self._stages, self._columns, self._alone = stages, columns, alone
        self._is_bare = alone and stages[0].stage.frame is None
        self._output = output_record(stages, columns)
        self._items: dict[int, str] = {}  # the loop counter of each stage that gives bursts
        states, params = [], []
        self.names: dict[str, Any] = {"kernel": kernel, "collect": collect, "Output": _record(self._output)}
        for joined in stages:
            label, stage = joined.label, joined.stage
            states += [Member(f"{label}_frame", collector(stage.frame))] if stage.frame else []
            states.append(Member(label, stage.State))
            params.append(Member(label, stage.Params))
            self.names |= {f"{label}_init": stage.init, f"{label}_step": stage.step}
            if isinstance(stage.sample, Struct) and stage.sample.kind == "record":
                self.names[f"{label}_input"] = stage.sample.record_class or _record(stage.sample)
        first = stages[0].stage
        self.names["State"] = first.State if self._is_bare else Struct("State", tuple(states))
        self.names["Params"] = first.Params if alone else Struct("Params", tuple(params))
        self.names["Input"] = first.sample

    def _storage(self, joined: Joined, with_params: bool) -> str:
        state = "state" if self._is_bare else f"state.{joined.label}"
        params = "params" if self._alone else f"params.{joined.label}"
        return f"{state}, {params}" if with_params else state

    def init(self) -> list[str]:
        calls = [
            f"    {joined.label}_init({self._storage(joined, len(init.signature.parameters) > 1)})"
            for joined in self._stages
            if (init := joined.stage.init) is not None
        ]
        return ["@kernel", "def init(state: State, params: Params):", *(calls or ["    pass"])]

    def _value(self, source: Source) -> str:
        place, column = source
        joined = self._stages[place]
        row = f"{joined.label}_row" + f".{column}" * joined.stage.gives_record
        return f"{row}[{self._items[place]}]" if column in joined.bursts else row

    def _sample(self, joined: Joined) -> str:
        if joined.takes is None:
            return "sample"
        if isinstance(joined.takes[0], int):
            return self._value(joined.takes)  # type: ignore[arg-type]
        return f"{joined.label}_input({', '.join(map(self._value, joined.takes))})"  # type: ignore[arg-type]

    def step(self) -> list[str]:
        lines = ["@kernel", "def step(state: State, params: Params, sample: Input) -> Output:"]
        indent, idle = "    ", "return Output()"
        passes_on = False  # the last stage's bursts are the rows, as they are
        for place, joined in enumerate(self._stages):
            label, stage, sample = joined.label, joined.stage, self._sample(joined)
            if stage.frame:
                lines += [f"{indent}if not collect(state.{label}_frame, {sample}):", f"{indent}    {idle}"]
                sample = f"state.{label}_frame.samples"
            lines.append(
                f"{indent}{label}_row = {label}_step({self._storage(joined, stage.takes_params)}, {sample})"
            )
            sources = set(self._columns.values())
            if not self._items and joined is self._stages[-1] and joined.bursts:
                passes_on = sources <= {(place, name) for name in joined.bursts}
            if passes_on:
                rows = {
                    name: f"{label}_row" + f".{column}" * stage.gives_record
                    for name, (_, column) in self._columns.items()
                }
                count = f"min({label}_row.{READY}, {joined.burst})" if stage.has_ready else joined.burst
                return [*lines, _returning({**rows, READY: count})]
            if joined.bursts:
                lines += ["    row = Output()", "    count = 0"] * (not self._items)
                item = self._items[place] = f"{label}_item"
                count = f"min({label}_row.{READY}, {joined.burst})" if stage.has_ready else joined.burst
                lines.append(f"{indent}for {item} in range({count}):")
                indent, idle = indent + "    ", "continue"
            elif stage.has_ready:
                lines += [f"{indent}if not {label}_row.{READY}:", f"{indent}    {idle}"]
        values = {name: self._value(source) for name, source in self._columns.items()}
        if has_bursts(self._stages):
            most = most_burst(self._stages)
            lines += [
                f"{indent}row.{name}[min(count, {most - 1})] = {value}" for name, value in values.items()
            ]
            return [*lines, f"{indent}count += 1", f"    row.{READY} = min(count, {most})", "    return row"]
        values |= {READY: "1"} if READY in self._output.shapes else {}
        return [*lines, _returning(values)]


def _returning(values: Mapping[str, object]) -> str:
    return f"    return Output({', '.join(f'{name}={value}' for name, value in values.items())})"
