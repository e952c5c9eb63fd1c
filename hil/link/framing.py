"""Frames on the line: a message and its CRC-32, COBS-encoded, between two zero bytes."""

import zlib
from dataclasses import dataclass

from cobs import cobs

CRC_BYTES = 4
PROBE_BYTES = 4
USB_PACKET_BYTES = 64
KEEP_ALIVE = b"\x01"  # an empty frame
# Twice the longest frame that firmware can be built to send.
LONGEST_FRAME = 8192


@dataclass(frozen=True)
class Noise:
    """Bytes that are no frame: a damaged one, or something else that the board printed."""

    data: bytes


def encode(message: bytes) -> bytes:
    checked = message + zlib.crc32(message).to_bytes(CRC_BYTES, "little")
    frame = b"\0" + cobs.encode(checked) + b"\0"
    # A USB serial device may hold a transfer of whole packets until a short one follows.
    return frame if len(frame) % USB_PACKET_BYTES else frame + b"\0"


def encode_probe(tag: int) -> bytes:
    """A frame of one byte and no CRC, so short that several fit beside a request in a small buffer."""
    return b"\0" + cobs.encode(bytes([tag])) + b"\0"


def frame_bytes(message_bytes: int) -> int:
    """The most that a message of this length takes on the line."""
    checked = message_bytes + CRC_BYTES
    return checked + checked // 254 + 4


class Decoder:
    """Cuts a stream of bytes into messages, in bounded memory whatever arrives."""

    def __init__(self) -> None:
        self.unfinished = b""

    def feed(self, data: bytes) -> list[bytes | Noise]:
        """What `data` completes. A keep-alive is an empty message."""
        *frames, self.unfinished = (self.unfinished + data).split(b"\0")
        found = [_decode(frame) for frame in frames if frame]
        if len(self.unfinished) > LONGEST_FRAME:
            found.append(Noise(self.unfinished))
            self.unfinished = b""
        return found


def _decode(frame: bytes) -> bytes | Noise:
    if frame == KEEP_ALIVE:
        return b""
    try:
        checked: bytes = cobs.decode(frame)
    except cobs.DecodeError:
        return Noise(frame)
    message, crc = checked[:-CRC_BYTES], checked[-CRC_BYTES:]
    if not message or zlib.crc32(message) != int.from_bytes(crc, "little"):
        return Noise(frame)
    return message
