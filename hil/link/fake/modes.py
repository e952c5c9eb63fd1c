"""The ways in which a serial line, or the board behind it, fails."""

import math
import random
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from hil.link.fake.line import Mode, Moved, Unplugged
from hil.link.framing import USB_PACKET_BYTES

Harm = Literal["drop", "flip", "insert"]
_BITS_A_BYTE = 10  # 8N1


@dataclass
class Deaf(Mode):
    """The board hears nothing at first, as when opening the port resets it into a boot loader."""

    seconds: float

    def to_board(self, data: bytes, now: float) -> bytes:
        return data if now >= self.seconds else b""


@dataclass
class Chatter(Mode):
    """`text` reaches the host once, ahead of anything else."""

    text: bytes

    def to_host(self, data: bytes, now: float) -> bytes:
        said, self.text = self.text, b""
        return said + data


class _Harming:
    """Damages one direction. Which bytes it hits depends on the seed, not on how they arrive."""

    def __init__(self, one_in: float, harms: Sequence[Harm], seed: str) -> None:
        self.count = 0
        self._one_in, self._harms = one_in, harms
        self._random = random.Random(seed)
        self._until_next = self._gap()

    def _gap(self) -> int:
        return int(self._random.expovariate(-math.log1p(-1 / self._one_in)))

    def __call__(self, data: bytes) -> bytes:
        passed = bytearray()
        while self._until_next < len(data):
            passed += data[: self._until_next] + self._harmed(data[self._until_next])
            data = data[self._until_next + 1 :]
            self._until_next = self._gap()
            self.count += 1
        self._until_next -= len(data)
        return bytes(passed + data)

    def _harmed(self, byte: int) -> bytes:
        match self._random.choice(self._harms):
            case "flip":
                return bytes([byte ^ 1 << self._random.randrange(8)])
            case "insert":
                return bytes([self._random.randrange(256), byte])
        return b""


class Damage(Mode):
    """One byte in `one_in` is dropped, has a bit flipped, or gets a random byte put before it."""

    def __init__(
        self,
        one_in: float,
        harms: Sequence[Harm] = ("drop", "flip", "insert"),
        *,
        requests: bool = True,
        replies: bool = True,
        seed: int = 0,
    ) -> None:
        if not one_in > 1:
            raise ValueError(f"one_in must be above 1, not {one_in}. Cut() loses every byte.")
        self._requests = _Harming(one_in, harms, f"requests {seed}") if requests else None
        self._replies = _Harming(one_in, harms, f"replies {seed}") if replies else None

    @property
    def damaged(self) -> tuple[int, int]:
        """Bytes damaged so far on the way to the board, and on the way to the host."""
        return self._requests.count if self._requests else 0, self._replies.count if self._replies else 0

    def to_board(self, data: bytes, now: float) -> bytes:
        return self._requests(data) if self._requests else data

    def to_host(self, data: bytes, now: float) -> bytes:
        return self._replies(data) if self._replies else data


class _Wire:
    """One direction of a paced line."""

    def __init__(self, byte_seconds: float, latency: float) -> None:
        self._byte_seconds, self._latency = byte_seconds, latency
        self._free_at = 0.0
        self._under_way: deque[tuple[float, int]] = deque()  # (when it arrives, byte)

    def __call__(self, data: bytes, now: float) -> bytes:
        for byte in data:
            self._free_at = max(self._free_at, now) + self._byte_seconds
            self._under_way.append((self._free_at + self._latency, byte))
        arrived = bytearray()
        while self._under_way and self._under_way[0][0] <= now:
            arrived.append(self._under_way.popleft()[1])
        return bytes(arrived)


class Paced(Mode):
    """Bytes take their time at `baud`, 8N1, and arrive `latency` seconds later, in each direction."""

    tick = 0.001

    def __init__(self, baud: int, latency: float = 0.0) -> None:
        self._requests = _Wire(_BITS_A_BYTE / baud, latency)
        self._replies = _Wire(_BITS_A_BYTE / baud, latency)

    def to_board(self, data: bytes, now: float) -> bytes:
        return self._requests(data, now)

    def to_host(self, data: bytes, now: float) -> bytes:
        return self._replies(data, now)


class SlowReader(Mode):
    """The board takes one frame from its buffer every `pause` seconds. What does not fit is lost."""

    tick = 0.002

    def __init__(self, buffer_bytes: int, pause: float) -> None:
        self.most_held = 0
        self.lost = 0
        self._capacity, self._pause = buffer_bytes, pause
        self._held = b""
        self._busy_until = 0.0

    def to_board(self, data: bytes, now: float) -> bytes:
        offered = self._held + data
        self._held = offered[: self._capacity]
        self.lost += len(offered) - len(self._held)
        self.most_held = max(self.most_held, len(self._held))
        if now < self._busy_until or not self._held:
            return b""
        self._busy_until = now + self._pause
        end = self._held.find(0, 1) + 1 or len(self._held)
        taken, self._held = self._held[:end], self._held[end:]
        return taken


@dataclass
class UsbPackets(Mode):
    """A transfer of whole 64-byte packets waits for a short one, as with no zero-length packet."""

    holds: int = field(default=0, init=False)  # how often a transfer had to wait

    def __post_init__(self) -> None:
        self._held = {"to_board": b"", "to_host": b""}

    def to_board(self, data: bytes, now: float) -> bytes:
        return self._transfer("to_board", data)

    def to_host(self, data: bytes, now: float) -> bytes:
        return self._transfer("to_host", data)

    def _transfer(self, direction: str, data: bytes) -> bytes:
        self._held[direction] += data
        if len(data) % USB_PACKET_BYTES == 0:
            self.holds += bool(data)
            return b""
        transfer, self._held[direction] = self._held[direction], b""
        return transfer


@dataclass
class Cut(Mode):
    """Nothing passes either way, for `seconds` or for good."""

    seconds: float = math.inf

    def to_board(self, data: bytes, now: float) -> bytes:
        return data if now >= self.seconds else b""

    to_host = to_board


@dataclass
class Babble(Mode):
    """The host gets `text` over and over, and nothing from the board."""

    text: bytes

    def to_host(self, data: bytes, now: float) -> bytes:
        return self.text


class Loopback(Mode):
    """TX is wired to RX."""

    _heard = b""

    def to_board(self, data: bytes, now: float) -> bytes:
        self._heard = data
        return b""

    def to_host(self, data: bytes, now: float) -> bytes:
        return self._heard


class Unplug(Mode):
    """The host's port disappears."""

    def to_board(self, data: bytes, now: float) -> bytes:
        raise Unplugged


@dataclass
class Reset(Mode):
    """The board starts afresh, once: the line moves to the port that `restart` returns."""

    restart: Callable[[], str] | None

    def to_board(self, data: bytes, now: float) -> bytes:
        restart, self.restart = self.restart, None
        if restart:
            raise Moved(restart())
        return data


class After(Mode):
    """`mode` sets in once the host has sent `sent_bytes`, and its clock starts then."""

    def __init__(self, sent_bytes: int, mode: Mode) -> None:
        self.tick = mode.tick
        self._left, self._mode = sent_bytes, mode
        self._since: float | None = None

    def to_board(self, data: bytes, now: float) -> bytes:
        self._left -= len(data)
        if self._since is None and self._left < 0:
            self._since = now
        return data if self._since is None else self._mode.to_board(data, now - self._since)

    def to_host(self, data: bytes, now: float) -> bytes:
        return data if self._since is None else self._mode.to_host(data, now - self._since)
