"""Replays a run on the board and the model together, up to the first sample on which they part."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO

import numpy as np

import fixedpoint
from codegen.adapter import has_idle_rows
from fixedpoint.language.source import Line
from hil.bench.foresight import Expected, Foresight
from hil.link import Link, Reply
from hil.vectors.comparing import LOOK_BACK, Difference, Step, WrongField, first_difference, wrong_fields
from hil.vectors.contents import CHECK, Layouts, Run
from hil.vectors.recording import record_run, vectors_of
from hil.vectors.replaying import first_wrong_reply
from hil.verification.diagnose.diagnosis import Diagnosis

_CHUNK_SAMPLES = 8192
# A reproducer that has to begin at init is given up beyond this, since it would no longer be small.
_LONGEST_REPRODUCER = 100_000
_LARGEST_REPRODUCER_BYTES = 16 << 20


def first_wrong_bit(
    link: Link, design: fixedpoint.Design, samples: Iterable[np.ndarray], suspect: range
) -> Diagnosis | None:
    """Where and how the board first departs from the model; None if this time it does not.

    `samples` are the run's raw inputs from its start, in chunks. `suspect` holds the samples of the first
    reply that differed.
    """
    with replayable(design, samples, suspect.stop) as inputs:
        return _Search(link, design, inputs).diagnose(suspect)


@contextmanager
def replayable(design: fixedpoint.Design, samples: Iterable[np.ndarray], stop: int) -> Iterator[_Inputs]:
    """The first `stop` of `samples`, to be read in any order."""
    with tempfile.TemporaryFile() as scratch:
        yield _Inputs(scratch, design, samples, stop)


class _Inputs:
    """A run's packed samples, on disk, because a recording may be long and is replayed more than once."""

    def __init__(
        self, file: IO[bytes], design: fixedpoint.Design, raw: Iterable[np.ndarray], stop: int
    ) -> None:
        self._file, self._layout = file, design.input
        for chunk in raw:
            file.write(self._layout.pack(chunk))
            if file.tell() >= stop * self._layout.size:
                return
        raise ValueError(f"The samples end before sample {stop - 1}, which is suspected.")

    def packed(self, start: int, stop: int) -> bytes:
        self._file.seek(start * self._layout.size)
        return self._file.read((stop - start) * self._layout.size)

    def raw(self, start: int, stop: int) -> np.ndarray:
        return self._layout.unpack(self.packed(start, stop))

    def chunks(self, start: int, stop: int) -> Iterator[np.ndarray]:
        return (self.raw(at, min(at + _CHUNK_SAMPLES, stop)) for at in range(start, stop, _CHUNK_SAMPLES))

    def run_from_init(self, design: fixedpoint.Design, stop: int) -> Run | None:
        """None if that would be too long for a reproducer."""
        if stop > min(_LONGEST_REPRODUCER, _LARGEST_REPRODUCER_BYTES // design.output.size):
            return None
        return record_run(design, [self.raw(0, stop)])


def _first_wrong(replies: Iterable[tuple[Reply, Expected]]) -> range | None:
    wrong = next((reply for reply, expected in replies if not expected.agrees_with(reply)), None)
    return None if wrong is None else range(wrong.first, wrong.first + wrong.count)


class _Search:
    def __init__(self, link: Link, design: fixedpoint.Design, inputs: _Inputs) -> None:
        self._link, self._design, self._inputs = link, design, inputs
        self._layouts = Layouts.of(design)
        self._skips_idle_rows = has_idle_rows(design) and link.hello.feeds
        self._model = design.model()
        self._initial_state = self._model.state_bytes()
        self._initial_saturations = self._model.saturations
        # Of the last sample that was stepped singly:
        self._alone: Run  # that sample as a run of its own
        self._saturated: tuple[Line, ...] = ()

    def diagnose(self, suspect: range) -> Diagnosis | None:
        look_back = LOOK_BACK
        if self._skips_idle_rows:  # Few samples can be stepped singly when each brings a large row.
            suspect, look_back = self._narrowed(suspect), 0
        while earlier := self._hurry_to(start := max(0, suspect.start - look_back)):
            suspect = earlier
        steps = map(self._step_model, range(start, suspect.stop))
        difference = first_difference(self._link, self._layouts, steps, start)
        if difference is None:
            return None
        wrong_from_init = self._wrong_from_init() if difference.sample == 0 else ()
        if wrong_from_init:
            difference = Difference(0, wrong_from_init, (), True, None)
        run, reproduces = self._reproducer(difference.sample)
        origin = f"the first wrong bit, at sample {difference.sample}"
        return Diagnosis(
            difference=difference,
            in_init=bool(wrong_from_init),
            writers=self._writers(difference.first_field, bool(wrong_from_init)),
            saturated=self._saturated,
            vectors=vectors_of(self._design, [run], origin),
            reproduces=reproduces,
        )

    def _hurry_to(self, stop: int) -> range | None:
        """Takes board and model from init to sample `stop`, unless a reply on the way differs."""
        run, chunks = Foresight(self._link, self._design), self._inputs.chunks(0, stop)
        self._model = run.model
        return _first_wrong(run.ready_rows(chunks, None) if self._skips_idle_rows else run.every_row(chunks))

    def _narrowed(self, suspect: range) -> range:
        """The part of `suspect` that differs first, from a replay with more checksums."""
        run, inputs = Foresight(self._link, self._design), self._inputs
        before = run.ready_rows(inputs.chunks(0, suspect.start), None)
        if earlier := _first_wrong(before):
            return self._narrowed(earlier)
        within = run.ready_rows(inputs.chunks(suspect.start, suspect.stop), None, math.isqrt(len(suspect)))
        return _first_wrong(within) or suspect

    def _step_model(self, sample: int) -> Step:
        model, given = self._model, self._inputs.packed(sample, sample + 1)
        before, count_before, sites_before = (
            model.state_bytes(),
            model.saturations,
            model.saturations_by_site(),
        )
        output = self._design.output.pack(model.run(self._design.input.unpack(given)))
        step = Step(given, output, model.checksum(), model.saturations, after := model.state_bytes())
        sites = (
            site for site, count in model.saturations_by_site().items() if count != sites_before.get(site, 0)
        )
        self._saturated = tuple(dict.fromkeys(site.line for site in sites))
        count = (self._initial_saturations + step.saturations - count_before) % 2**32
        check = CHECK.pack(step.checksum, count)
        self._alone = Run(self._design.coefficients, given, output, check, after, before, sample)
        return step

    def _wrong_from_init(self) -> tuple[WrongField, ...]:
        self._link.start(self._design.coefficients)
        return wrong_fields("state", self._layouts.state, self._initial_state, self._link.read_state())

    def _reproducer(self, sample: int) -> tuple[Run, bool]:
        """The shortest run that fails on the board, and whether one was found."""
        alone = self._alone if sample else replace(self._alone, start_state=None)
        if self._fails(alone):
            return alone, True
        # The C remembers something outside the state, such as a static variable, which only history sets.
        if (whole := self._inputs.run_from_init(self._design, sample + 1)) and self._fails(whole):
            return whole, True
        return alone, False

    def _fails(self, run: Run) -> bool:
        return first_wrong_reply(self._link, run, self._layouts) is not None

    def _writers(self, wrong: WrongField | None, in_init: bool) -> tuple[Line, ...]:
        if wrong is None:
            return ()
        found = self._design.writers(wrong.field.name, "init" if in_init else wrong.record)
        lines = sorted(found, key=lambda line: (line.file, line.line))
        # The zeroing before init has its decorator's line, which helps only if nothing else writes the field.
        return tuple([line for line in lines if not line.text.startswith("@")] or lines)
