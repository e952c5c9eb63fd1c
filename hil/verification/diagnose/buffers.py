"""Finds the first wrong buffer, where `_process` departs from the model and `_step` does not."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

import fixedpoint
from hil.bench.foresight import Expected, Foresight
from hil.link import Link, Reply
from hil.vectors.comparing import Difference, WrongField, wrong_fields
from hil.vectors.contents import Layouts
from hil.vectors.recording import record_run, vectors_of
from hil.vectors.replaying import first_wrong_reply
from hil.verification.diagnose.search import replayable
from hil.verification.findings import WrongBit

_WHERE_TO_LOOK = (
    "Look at what _process does by itself: its loop, the state that it keeps in locals, and the "
    "alignment of its buffers."
)


def first_wrong_buffer(
    link: Link, design: fixedpoint.Design, samples: Iterable[np.ndarray], suspect: range, block: int
) -> WrongBit | None:
    """None unless the fault is in `_process` alone, and shows again. Arguments are `first_wrong_bit`'s."""
    with replayable(design, samples, suspect.stop) as inputs:
        steps = Foresight(link, design).ready_rows(inputs.chunks(0, suspect.stop), None)
        if not all(expected.agrees_with(reply) for reply, expected in steps):
            return None
        run = Foresight(link, design)
        for _ in run.ready_rows(inputs.chunks(0, suspect.start), block):
            pass
        for first in range(suspect.start, suspect.stop, block):
            # A stream of one, so that neither board nor model works ahead and their states can be read.
            raw, before = inputs.raw(first, min(first + block, suspect.stop)), run.model.state_bytes()
            ((reply, expected),) = run.ready_rows([raw], block)
            if not expected.agrees_with(reply):
                layouts = Layouts.of(design)
                state = wrong_fields("state", layouts.state, run.model.state_bytes(), link.read_state())
                outputs, sample = _first_wrong_row(layouts, reply, expected)
                counts = expected.saturations, reply.saturations
                saturations = None if counts[0] == counts[1] else counts
                found = _finding(
                    Difference(sample, state, outputs, bool(state), saturations), reply, expected
                )
                shortest = replace(record_run(design, [raw], before), first=first)
                # The C may remember something outside its state, which only history sets.
                if not first_wrong_reply(link, shortest, layouts, block=block):
                    shortest = inputs.run_from_init(design, first + len(raw)) or shortest
                origin = f"the first wrong buffer, at sample {first}"
                return replace(found, vectors=vectors_of(design, [shortest], origin))
    return None


def _first_wrong_row(
    layouts: Layouts, reply: Reply, expected: Expected
) -> tuple[tuple[WrongField, ...], int]:
    """Its wrong fields and its sample; or none, and the buffer's last sample."""
    for row in range(min(len(expected.rows), len(reply.outputs) // layouts.output.size)):
        ours, theirs = (layouts.output.rows(each.outputs, row, row + 1) for each in (expected, reply))
        if ours != theirs:
            return wrong_fields("output", layouts.output, ours, theirs), reply.first + int(
                expected.indices[row]
            )
    return (), reply.first + reply.count - 1


def _finding(difference: Difference, reply: Reply, expected: Expected) -> WrongBit:
    last, details = reply.first + reply.count - 1, difference.describe()
    if reply.unexpected_rows is not None:
        details.insert(0, f"rows: expected {len(expected.rows)}, board {reply.unexpected_rows}")
    if difference.outputs:
        details.append(f"the first wrong row is that of sample {difference.sample}")
    details += ["_process differs from the model, but _step on the same samples does not.", _WHERE_TO_LOOK]
    title = f"First wrong bit: in the buffer of samples {reply.first} to {last}"
    facts = difference.summary() | {"buffer": [reply.first, last], "only_in_process": True}
    return WrongBit((title, *(f"  {line}" for line in details)), facts)
