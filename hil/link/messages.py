"""The layout of the messages inside frames. All integers are little-endian."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from hil.link.errors import LinkError, WrongImage

PROTOCOL_VERSION = 2  # the host speaks every version up to this one
SMALLEST_BUFFER = 64
NAME_BYTES = 32
SEQUENCE_NUMBERS = 1 << 16

HEADER = struct.Struct("<BIH")  # kind, run id, sequence number
OFFSET = struct.Struct("<I")
STATE_SPAN = struct.Struct("<IH")  # offset, count
_HELLO = struct.Struct("<BBBBBIHHHHII8s")

# Parts of a build's eight bytes, from protocol 2. The rest stands for the code.
REVISION, INTERFACE = slice(0, 1), slice(1, 4)

FROM_BOARD = 0x80  # a reply's kind is its request's with this bit set


class Kind(IntEnum):
    OPEN = 0x01
    PARAMS = 0x02
    INIT = 0x03
    STEP = 0x04
    STATE = 0x05
    LOAD = 0x06
    ECHO = 0xF0
    DAMAGED = 0xF1
    GAP = 0xF2
    UNKNOWN_RUN = 0xF3
    FAULT = 0xF4
    REFUSED = 0xFF


@dataclass(frozen=True)
class Hello:
    """What a board says of itself. Sizes of inputs, outputs, parameters and state are packed sizes."""

    protocol: int
    int_bits: int
    pointer_bits: int
    has_cycles: bool
    window: int  # replies it keeps, and so requests that may be unanswered
    buffer_bytes: int  # bytes it can hold unread
    request_payload: int  # most bytes of samples or parameters in one request
    reply_payload: int  # most bytes of outputs or state in one reply
    input_bytes: int
    output_bytes: int
    params_bytes: int
    state_bytes: int
    build_hash: bytes
    name: str

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        return self.input_bytes, self.output_bytes, self.params_bytes, self.state_bytes

    @property
    def trailer_bytes(self) -> int:
        """What follows the outputs in a step's reply."""
        return 12 if self.has_cycles else 8


@dataclass(frozen=True)
class Reply:
    """The board's answer to `count` samples, of which the earliest is sample `first` of the run."""

    first: int
    count: int
    outputs: bytes
    checksum: int  # CRC-32 of the packed state after the last of them
    saturations: int  # since the run began, modulo 2**32
    cycles: int | None  # spent in these steps; None where the core does not count


def parse_hello(body: bytes) -> Hello:
    if body and not 1 <= body[0] <= PROTOCOL_VERSION:
        remedy = "Upgrade bittrue, or flash" if body[0] > PROTOCOL_VERSION else "Flash"
        raise WrongImage(
            f"The board speaks version {body[0]} of the protocol and this bittrue speaks version "
            f"{PROTOCOL_VERSION}. {remedy} the board again with `bittrue flash TRACKER --board BOARD`."
        )
    if len(body) < _HELLO.size:
        raise broken_protocol(f"its greeting has only {len(body)} bytes")
    version, int_bits, pointer_bits, flags, *rest = _HELLO.unpack_from(body)
    name = body[_HELLO.size :].decode(errors="replace")
    fields: list[Any] = [version, int_bits, pointer_bits, bool(flags & 1), *rest, name]
    hello = Hello(*fields)
    if not (
        hello.window > 0
        and hello.buffer_bytes >= SMALLEST_BUFFER
        and 0 < hello.input_bytes <= hello.request_payload
        and 0 < hello.output_bytes <= hello.reply_payload
    ):
        raise broken_protocol("its greeting gives impossible sizes")
    return hello


def parse_step(body: bytes, hello: Hello, first: int, count: int) -> Reply:
    end = count * hello.output_bytes
    if len(body) != end + hello.trailer_bytes:
        raise broken_protocol(f"it answered {count} samples with {len(body)} bytes")
    checksum, saturations = struct.unpack_from("<II", body, end)
    cycles = int.from_bytes(body[-4:], "little") if hello.has_cycles else None
    return Reply(first, count, body[:end], checksum, saturations, cycles)


def broken_protocol(how: str) -> LinkError:
    return LinkError(
        f"The firmware broke the protocol: {how}. Check that nothing overwrites its memory, "
        "and build it from the protocol sources that `bittrue generate` writes."
    )
