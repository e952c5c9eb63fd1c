"""Cuts samples into FEED requests, so that each call's rows have left the board before the next call."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hil.link import messages
from hil.link.batching import Batching
from hil.link.messages import Feed, Hello, Reply

_COUNTER_RANGE = 1 << 32


@dataclass(frozen=True)
class Portion:
    """Samples that get one reply. Only a run's last should end within a buffer: its last call is short."""

    inputs: bytes
    ready: np.ndarray  # for each row that is expected, the index of its sample among these
    model_seconds: float = 0.0  # how long this computer took over them


class Feeding:
    """One portion on its way. The board cannot hold rows back, so the requests follow from those expected."""

    def __init__(self, hello: Hello, portion: Portion, block: int | None, idle_rows: bool) -> None:
        if not portion.inputs or len(portion.inputs) % hello.input_bytes:
            raise ValueError(
                f"A portion of {len(portion.inputs)} bytes is no whole number of {hello.input_bytes}-byte "
                "samples."
            )
        self.portion, self.count = portion, len(portion.inputs) // hello.input_bytes
        self._hello, self._block, self._idle_rows = hello, block, idle_rows
        self._call_of_row = np.asarray(portion.ready, np.int64) // (block or 1)
        self._received: list[bytes] = []

    def requests(self, batching: Batching) -> Iterator[tuple[bytes, bool]]:
        """Each body, and whether it is the last."""
        inputs, row_bytes = self.portion.inputs, self._hello.output_bytes
        call_bytes = (self._block or 1) * self._hello.input_bytes
        made_at = np.minimum((self._call_of_row + 1) * call_bytes, len(inputs))  # input bytes before each row
        fed = drained = 0
        while True:
            most, room = batching.feed_bytes()
            end = min(fed + most, len(inputs))
            left_behind = (drained + room) // row_bytes  # the first row that this reply cannot finish
            if left_behind < len(made_at) and made_at[left_behind] < len(inputs):
                end = min(end, int(made_at[left_behind]) + call_bytes - 1, len(inputs) - 1)
            drained = min(drained + room, int(made_at.searchsorted(end, "right")) * row_bytes)
            is_last = end == len(inputs) and drained == len(made_at) * row_bytes
            flags = (
                Feed.FLUSH * (end == len(inputs)) | Feed.CHECK * is_last | Feed.IDLE_ROWS * self._idle_rows
            )
            yield messages.FEED.pack(flags, self._block or 0, room) + inputs[fed:end], is_last
            if is_last:
                return
            fed = end

    def take(self, body: bytes) -> None:
        self._received.append(body)

    def reply(self, first: int) -> Reply:
        """From the bodies of all its requests."""
        hello, body = self._hello, b"".join(self._received)
        trailer = len(body) - hello.trailer_bytes - messages.TALLY.size
        if len(self._received[-1]) < len(body) - trailer:
            raise messages.broken_protocol(f"it ended {self.count} samples without their checksum")
        rows, tally = messages.TALLY.unpack_from(body, trailer)
        checksum, saturations, cycles = messages.parse_trailer(body[-hello.trailer_bytes :], hello)
        calls = -(-self.count // (self._block or 1))
        as_planned = (rows, tally) == (
            len(self._call_of_row),
            int((calls - self._call_of_row).sum()) % _COUNTER_RANGE,
        )
        if as_planned and trailer != rows * hello.output_bytes:
            raise messages.broken_protocol(f"it sent {trailer} bytes for {rows} rows")
        outputs = body[: trailer - trailer % hello.output_bytes]
        return Reply(first, self.count, outputs, checksum, saturations, cycles, None if as_planned else rows)
