"""Plays saved vectors to a board."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import fixedpoint
from hil.bench import Bench
from hil.errors import UsageError
from hil.foreign import CDesign
from hil.link import Link, LinkError, Portion, Reply, WrongImage
from hil.link.messages import INTERFACE
from hil.listener import Listener
from hil.outputs import PathName
from hil.vectors.comparing import LOOK_BACK, Difference, Step, first_difference
from hil.vectors.contents import Layouts, Run
from hil.vectors.vectors import Vectors

_USE_OUTPUTS_ONLY = "If the state was changed on purpose, compare the outputs alone with --outputs-only."
_PORTION_SAMPLES = 256  # between two checks of the state, unless a buffer is longer


@dataclass(frozen=True)
class Replay:
    """The verdict on one replay, which stops at the first disagreement."""

    board: str
    samples: int  # that agreed
    outputs_only: bool
    run: int | None = None  # the run that disagreed
    suspect: range | None = None  # the samples of the first reply that did
    difference: Difference | None = None  # None if the disagreement could not be repeated
    in_buffers: bool = False

    @property
    def passed(self) -> bool:
        return self.suspect is None

    def describe(self) -> list[str]:
        if self.suspect is None:
            what = "outputs" if self.outputs_only else "outputs, state checksums and saturation counts"
            return [f"PASSED: the {what} are exact on {self.board}. Samples: {self.samples:,}."]
        where = f" of trial {self.run}" if self.run else ""
        if self.difference is None:
            return [
                f"FAILED: {self.board} differs in samples {self.suspect[0]} to {self.suspect[-1]}{where}.",
                "  Single steps agree, so look at _process."
                if self.in_buffers
                else "  A second try did not find the sample: look for memory that init leaves unset.",
            ]
        first = f"FAILED: {self.board} first differs at sample {self.difference.sample}{where}."
        return [first, *(f"  {line}" for line in self.difference.describe())]

    def summary(self) -> dict[str, Any]:
        return {
            "passed": self.passed,
            "board": self.board,
            "samples": self.samples,
            "outputs_only": self.outputs_only,
            "trial": self.run,
            "difference": self.difference and self.difference.summary(),
        }


def replay(
    vectors: Vectors | PathName,
    *,
    tracker: PathName | None = None,
    outputs_only: bool = False,
    listener: Listener | None = None,
    **bench_options: Any,
) -> Replay:
    """Run `vectors` on a board and compare every bit.

    `bench_options` are `board`, `port`, `source`, `compiler`, `optimise`, `baud` and `block`. With neither
    a port nor a source, C is generated from the tracker as it is today, so a changed kernel shows too.
    """
    vectors = vectors if isinstance(vectors, Vectors) else Vectors.read(vectors)
    listener, bench = listener or Listener(), Bench(**bench_options)
    if outputs_only and any(run.start_state is not None for run in vectors.runs):
        raise UsageError(
            "These vectors begin from a saved state, so --outputs-only cannot apply. Leave it out."
        )
    design = None
    if tracker is not None or (bench.port is None and bench.source is None):
        design = vectors.job(tracker, listener).design
        check_design(vectors, design, outputs_only)
    with bench.attach(design, listener) as attached:
        _check_image(attached.link, vectors, outputs_only, listener)
        return _play(attached.link, vectors, outputs_only, bench, listener, design)


def check_design(vectors: Vectors, design: fixedpoint.Design, outputs_only: bool = False) -> None:
    """Refuses a design to which the saved bytes would mean something else."""
    for name, today in vars(Layouts.of(design)).items():
        if not (
            today.means_the_same_as(getattr(vectors.layouts, name)) or (name == "state" and outputs_only)
        ):
            remedy = _USE_OUTPUTS_ONLY if name == "state" else "Save new ones with `bittrue vectors save`."
            raise UsageError(
                f"The {name} of {design.name} has other fields or formats than in these vectors. {remedy}"
            )


def _check_image(link: Link, vectors: Vectors, outputs_only: bool, listener: Listener) -> None:
    """Another build of the same tracker is welcome: catching what a change did is what vectors are for."""
    hello, layouts = link.hello, vectors.layouts
    sizes = (layouts.input.size, layouts.output.size, layouts.params.size)
    fits = (hello.input_bytes, hello.output_bytes, hello.params_bytes) == sizes
    state_fits = outputs_only or hello.state_bytes == layouts.state.size
    link.expect(vectors.tracker, hello.build_hash)
    if not (fits and state_fits):
        raise WrongImage(
            f"The board runs another build of {hello.name}, whose records have other sizes than in these "
            f"vectors. {_USE_OUTPUTS_ONLY if fits else 'Build it with their parameters, or save new ones.'}"
        )
    # Between releases of the generator the code always differs, which says nothing of the tracker.
    comparable = hello.build_hash[: INTERFACE.stop] == vectors.build_hash[: INTERFACE.stop]
    if comparable and hello.build_hash != vectors.build_hash:
        listener.note(f"This is another build of {vectors.tracker} than the one that made the vectors.")


def _play(
    link: Link,
    vectors: Vectors,
    outputs_only: bool,
    bench: Bench,
    listener: Listener,
    design: fixedpoint.Design | None,
) -> Replay:
    layouts, total, agreed = vectors.layouts, vectors.samples, 0
    board, block = bench.label, bench.block

    def count(samples: int) -> None:
        nonlocal agreed
        agreed += samples
        listener.progress("Replaying", agreed, total)

    try:
        for index, run in enumerate(vectors.runs):
            if reply := first_wrong_reply(
                link, run, layouts, outputs_only, count, _timer(design, run), block
            ):
                link.stay_patient()
                suspect = range(run.first + reply.first, run.first + reply.first + reply.count)
                difference = locate(link, run, layouts, reply, outputs_only)
                agreed += difference.sample - suspect[0] if difference else 0
                return Replay(board, agreed, outputs_only, index, suspect, difference, bool(block))
    except LinkError as error:
        error.add_note(f"{agreed} samples were verified before that.")
        raise
    return Replay(board, agreed, outputs_only)


def _timer(design: fixedpoint.Design | None, run: Run) -> Callable[[bytes], float] | None:
    """Times the model on a run's samples, where there is one, so that a long step is waited for."""
    if design is None or isinstance(design, CDesign):
        return None
    model = design.model()
    with suppress(ValueError):  # today's formats may be narrower than the saved numbers
        model = design.with_coefficients(run.coefficients).model()
        if run.start_state is not None:
            model.load_state(run.start_state)

    def seconds(inputs: bytes) -> float:
        began = time.thread_time()
        with suppress(ValueError):
            model.process(design.input.unpack(inputs))
        return time.thread_time() - began

    return seconds


def first_wrong_reply(
    link: Link,
    run: Run,
    layouts: Layouts,
    outputs_only: bool = False,
    agreed: Callable[[int], None] = lambda samples: None,
    foresee: Callable[[bytes], float] | None = None,
    block: int | None = None,
) -> Reply | None:
    """Plays `run`, in steps or in buffers, and tells `agreed` how many samples each right reply holds."""
    link.start(run.coefficients, run.start_state)
    if block:
        replies = link.process(_portions(run, layouts, block, foresee), block)
    else:
        replies = link.stream([run.inputs], foresee=foresee)
    for reply in replies:
        if not _agrees(reply, run, layouts, outputs_only, ready_only=bool(block)):
            return reply
        agreed(reply.count)
    return None


def _portions(
    run: Run, layouts: Layouts, block: int, foresee: Callable[[bytes], float] | None
) -> Iterator[Portion]:
    length = max(_PORTION_SAMPLES // block, 1) * block
    for first in range(0, run.samples, length):
        inputs = layouts.input.rows(run.inputs, first, first + length)
        ready, _ = layouts.output.ready_rows(layouts.output.rows(run.outputs, first, first + length))
        yield Portion(inputs, ready, foresee(inputs) if foresee else 0.0)


def _agrees(reply: Reply, run: Run, layouts: Layouts, outputs_only: bool, ready_only: bool) -> bool:
    stop = reply.first + reply.count
    rows = layouts.output.rows(run.outputs, reply.first, stop)
    expected = layouts.output.ready_rows(rows)[1] if ready_only else rows
    if reply.outputs != expected or reply.unexpected_rows is not None:
        return False
    return outputs_only or (reply.checksum, reply.saturations) == run.check(stop - 1)


def locate(link: Link, run: Run, layouts: Layouts, reply: Reply, outputs_only: bool) -> Difference | None:
    """The first wrong sample up to the end of `reply`, by playing `run` again."""
    start = max(0, reply.first - LOOK_BACK)
    with suppress(LinkError):  # the disagreement stands, whatever becomes of the link now
        link.start(run.coefficients, run.start_state)
        deque(link.stream([layouts.input.rows(run.inputs, 0, start)]), maxlen=0)
        steps = _steps(run, layouts, range(start, reply.first + reply.count))
        return first_difference(link, layouts, steps, run.first + start, outputs_only)
    return None


def _steps(run: Run, layouts: Layouts, indices: range) -> Iterator[Step]:
    for index in indices:
        yield Step(
            layouts.input.rows(run.inputs, index, index + 1),
            layouts.output.rows(run.outputs, index, index + 1),
            *run.check(index),
            run.final_state if index == run.samples - 1 else None,
        )
