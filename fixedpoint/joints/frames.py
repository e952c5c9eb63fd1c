"""Collects samples for a kernel that takes a frame of them."""

from typing import Any

from fixedpoint.language.formats import index_format
from fixedpoint.language.kernels import kernel
from fixedpoint.language.shapes import Member, Sequence, Struct

# The `meaning` by which `_process` knows this kernel, and takes whole frames from its buffer instead.
COLLECT = "collect"


def collector(frame: Sequence) -> Struct:
    filled = Member(
        "filled", index_format(frame.length).resolve(), "how many of them belong to the next frame"
    )
    return Struct("Frame", (Member("samples", frame), filled), doc="The samples of a frame, as they arrive.")


@kernel
def collect(frame: Any, sample: Any) -> Any:
    """Add a sample to the frame. Gives 1 when that completes it."""
    filled = frame.filled
    frame.samples[filled] = sample
    if filled < len(frame.samples) - 1:
        frame.filled = filled + 1
        return 0
    frame.filled = 0
    return 1


collect.meaning = COLLECT
