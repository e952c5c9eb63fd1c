"""What a vector file holds. It describes its own numbers, so it can be used without its tracker."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import fixedpoint
from fixedpoint.layout import Layout
from hil.jobs.config import Config
from reference.twin import READY

CHECK = struct.Struct("<II")  # after a sample: CRC-32 of the packed state, and saturations so far
# Vectors are held in memory. This is some ten million samples of a usual tracker.
MOST_BYTES = 256 << 20


@dataclass(frozen=True)
class Field:
    """One number of a record. Its value is its raw integer, from `lo` to `hi`, times 2 ** -frac."""

    name: str
    bits: int
    frac: int
    signed: bool
    lo: int
    hi: int

    @property
    def code(self) -> str:
        """For `struct`."""
        code = next(code for code, bits in (("b", 8), ("h", 16), ("i", 32), ("q", 64)) if self.bits <= bits)
        return code if self.signed else code.upper()

    def value(self, raw: int) -> float:
        return math.ldexp(raw, -self.frac)

    def show(self, raw: int) -> str:
        return f"{raw} ({self.value(raw):.10g})" if self.frac else str(raw)


@dataclass(frozen=True)
class Fields:
    """The numbers of one record, in the order in which they are packed."""

    fields: tuple[Field, ...]

    @classmethod
    def of(cls, layout: Layout) -> Fields:
        forms = ((leaf.name, leaf.format) for leaf in layout.leaves)
        return cls(tuple(Field(name, f.bits, f.frac, f.signed, f.lo, f.hi) for name, f in forms))

    @cached_property
    def packing(self) -> struct.Struct:
        return struct.Struct("<" + "".join(field.code for field in self.fields))

    @property
    def size(self) -> int:
        return self.packing.size

    def rows(self, packed: bytes, start: int, stop: int) -> bytes:
        return packed[start * self.size : stop * self.size]

    @cached_property
    def ready_bytes(self) -> range:
        """Where `ready` lies in a packed row, if there is one."""
        offset = 0
        for field in self.fields:
            size = struct.calcsize(f"<{field.code}")
            if field.name == READY:
                return range(offset, offset + size)
            offset += size
        return range(0)

    def ready_rows(self, packed: bytes) -> tuple[np.ndarray, bytes]:
        """The rows that `_process` keeps: their indices, and those rows."""
        table = np.frombuffer(packed, np.uint8).reshape(-1, self.size)
        kept = np.flatnonzero(table[:, self.ready_bytes].any(axis=1) | (not self.ready_bytes))
        return kept, table[kept].tobytes()

    def means_the_same_as(self, other: Fields) -> bool:
        """Whether the same bytes stand for the same values. Names and limits may differ."""
        mine, theirs = ([(field.code, field.frac) for field in each.fields] for each in (self, other))
        return mine == theirs


@dataclass(frozen=True)
class Layouts:
    input: Fields
    output: Fields
    params: Fields
    state: Fields

    @classmethod
    def of(cls, design: fixedpoint.Design) -> Layouts:
        return cls(*map(Fields.of, (design.input, design.output, design.params, design.state)))


@dataclass(frozen=True)
class Run:
    """One run from `init`, all packed: `inputs`, `outputs` and `checks` have a row for each sample."""

    coefficients: bytes
    inputs: bytes
    outputs: bytes
    checks: bytes
    final_state: bytes
    start_state: bytes | None = None  # replaces the state after `init`
    first: int = 0  # the index that its first sample had in the signal it was cut from
    init_checksum: int | None = None  # of the state that init made, where that is checked

    @property
    def samples(self) -> int:
        return len(self.checks) // CHECK.size

    def check(self, index: int) -> tuple[int, int]:
        return CHECK.unpack_from(self.checks, index * CHECK.size)


@dataclass(frozen=True)
class Contents:
    """A tracker's inputs and exact outputs: one run for each trial of the signal."""

    tracker: str
    build_hash: bytes
    config: Config  # builds the same design again
    layouts: Layouts
    runs: tuple[Run, ...]
    origin: str = ""  # for people: where the samples came from

    @property
    def samples(self) -> int:
        return sum(run.samples for run in self.runs)
