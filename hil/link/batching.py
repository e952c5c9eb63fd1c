"""How many samples go in the next request."""

import math

from hil.link.errors import LinkError
from hil.link.exchange import PROBE_RESERVE, Statistics
from hil.link.framing import frame_bytes
from hil.link.messages import FEED, HEADER, OFFSET, Hello

# A round trip through a USB bridge, as bytes of line time: 8 ms at 115200 baud.
_LATENCY_BYTES = 96
# A batch should take a slow board about this long, so that progress shows and Ctrl-C frees the board soon.
_BATCH_SECONDS = 0.5
# A board that takes longer than this over a sample can afford a keep-alive after each.
_SLOW_SAMPLE_SECONDS = 0.02
# A fast one sends two bytes of keep-alive for this much payload, in case it turns slow without warning.
_KEEP_ALIVE_PAYLOAD = 32
# FEED requests share the board's buffer only where each gets this much of it.
_LEAST_FEED_SHARE = 128


def largest_body(hello: Hello, requests: int = 1) -> int:
    """The longest body of which `requests` fit in the board's buffer at once."""
    room = (hello.buffer_bytes - PROBE_RESERVE) // requests
    return room - frame_bytes(HEADER.size) - room // 254


class Batching:
    """Starts with one sample, and grows to what fills the line unless the board or the line is poor."""

    def __init__(self, hello: Hello, statistics: Statistics) -> None:
        self._hello = hello
        self._statistics = statistics
        self._sample_bytes = max(hello.input_bytes, hello.output_bytes)
        self._fullest = max(
            (self._throughput(depth), self._fitting(depth)) for depth in range(1, hello.window + 1)
        )[1]
        self._affordable = 1
        self._sample_seconds = math.inf

    @property
    def needs_feed(self) -> bool:
        """Whether a sample or its row is too large for one frame, and the board can take it in pieces."""
        return self._fullest == 0 and self._hello.feeds

    def feed_bytes(self) -> tuple[int, int]:
        """The most bytes of samples in the next FEED request, and of rows in its reply."""
        hello = self._hello
        depth = max(min(hello.window, hello.buffer_bytes // _LEAST_FEED_SHARE), 1)
        most = min(hello.request_payload + OFFSET.size, largest_body(hello, depth)) - FEED.size
        surviving = max(self._surviving_payload(), 1)
        return int(min(most, surviving)), int(min(hello.reply_payload, surviving))

    def size(self) -> int:
        if self.needs_feed:
            return 1
        if self._fullest == 0:
            needed = frame_bytes(HEADER.size + 1 + self._hello.input_bytes) + PROBE_RESERVE
            raise LinkError(
                f"An input sample of {self._hello.input_bytes} bytes does not fit the board's receive "
                f"buffer of {self._hello.buffer_bytes}. Make the buffer (BT_RX_BUFFER) at least {needed + 1}."
            )
        likely_to_survive = self._surviving_payload() / self._sample_bytes
        return min(self._affordable, int(max(min(likely_to_survive, self._fullest), 1)))

    def keep_alive_every(self) -> int:
        if self._sample_seconds > _SLOW_SAMPLE_SECONDS:
            return 1
        return math.ceil(_KEEP_ALIVE_PAYLOAD / self._sample_bytes)

    def observe(self, count: int, seconds: float) -> None:
        """Notes that the reply to `count` samples was waited for this long."""
        # Replies that arrive together look free, so believe at once only that the board got slower.
        fading = self._sample_seconds / 4 if math.isfinite(self._sample_seconds) else 0.0
        self._sample_seconds = max(seconds / count, fading, 1e-6)
        self._affordable = max(1, min(int(_BATCH_SECONDS / self._sample_seconds), 4 * self._affordable))

    def _fitting(self, depth: int) -> int:
        hello = self._hello
        inputs = min(hello.request_payload, largest_body(hello, depth) - 1)
        return max(0, min(inputs // hello.input_bytes, hello.reply_payload // hello.output_bytes))

    def _throughput(self, depth: int) -> float:
        """Samples for each byte of line time, with `depth` of the largest requests in flight."""
        hello, count = self._hello, self._fitting(depth)
        request = frame_bytes(HEADER.size + 1 + count * hello.input_bytes)
        reply = frame_bytes(HEADER.size + count * hello.output_bytes + hello.trailer_bytes)
        return count / max(request, reply, (request + reply + _LATENCY_BYTES) / depth)

    def _surviving_payload(self) -> float:
        """On a line that damages one byte in n, a payload of sqrt(n * overhead) wastes least."""
        seen = self._statistics
        damaged = seen.damaged_requests + seen.damaged_replies
        if seen.retries == 0 or damaged == 0:
            return math.inf
        overhead = frame_bytes(HEADER.size + self._hello.trailer_bytes)
        return math.sqrt(overhead * (seen.bytes_sent + seen.bytes_received) / damaged)
