"""The serial link's figures in docs/link.md. Exits 1 if one misses its target.

Run `python benchmarks/link_figures.py [damage|throughput|faults ...]`; with no argument it runs all three.
"""

import dataclasses
import math
import subprocess
import sys
import time
from collections.abc import Iterator

import boards
import hil
from hil.bench import Bench
from hil.link import fake

TRACKER = "jump"
BAUD, LATENCY = 115200, 0.004
_MARKS = {True: "ok", False: "MISS", None: ""}
Row = tuple[str, bool | None]  # a figure, and whether it meets its target if it has one


def damage() -> Iterator[Row]:
    """10^6 samples must be exact with one byte in 3,000 damaged in each direction."""
    job, mode = hil.Job(TRACKER, samples=10**6), fake.Damage(3000)
    with hil.emulate(job) as board, fake.FakeLine(board.port, mode) as line:
        result = hil.verify(job, port=line.port)
    exactness, seen = result.exactness, result.link
    yield (
        f"{exactness.samples} samples, {exactness.mismatches} mismatches; {mode.damaged[0]} of "
        f"{seen.bytes_sent} bytes damaged on the way out, {mode.damaged[1]} of {seen.bytes_received} on the "
        f"way back; {seen.retries} retries; {result.seconds:.0f} s",
        exactness.passed and exactness.samples == 10**6,
    )


def throughput() -> Iterator[Row]:
    """Payload must fill 80 % of the busier direction at 115200 baud, with 4 ms of latency each way."""
    bundled = boards.load("cortex-m4")
    for tracker in (TRACKER, "hop"):
        share = _payload_share(tracker, bundled)
        yield f"{tracker}: {share:.1%}", share >= 0.8
    # The same core, so that the buffer is measured and not the speed of QEMU's UARTs.
    for size in (1024, 512, 256, 64):
        share = _payload_share(TRACKER, dataclasses.replace(bundled, receive_buffer=size))
        yield f"{TRACKER}, with a receive buffer of {size}: {share:.1%}", None


def _payload_share(tracker: str, board: boards.Board) -> float:
    job = hil.Job(tracker, samples=10_000)
    image = Bench(board=board).build(job.design)
    with (
        boards.start(board, image) as running,
        fake.FakeLine(running.port, fake.Paced(BAUD, LATENCY)) as line,
    ):
        result = hil.verify(job, port=line.port)
    assert result.exactness.passed
    return max(result.link.payload_sent, result.link.payload_received) / (BAUD / 10 * result.seconds)


class _Stopwatch(fake.Mode):
    """Notes when it first carries anything."""

    began = math.inf

    def to_board(self, data: bytes, now: float) -> bytes:
        self.began = min(self.began, time.monotonic())
        return data


def faults() -> Iterator[Row]:
    """With the default timeout, `bittrue verify` must end with status 3 within 15 s of the fault."""
    cases = {
        "unplugged": (20_000, fake.Unplug()),
        "silent from the start": (0, fake.Cut()),
        "silent in mid-run": (20_000, fake.Cut()),
        "babbling from the start": (0, fake.Babble(b"hello\r\n")),
        "babbling in mid-run": (20_000, fake.Babble(b"hello\r\n")),
    }
    with hil.emulate(TRACKER) as board:
        for name, (sent, mode) in cases.items():
            watch = _Stopwatch()
            with fake.FakeLine(board.port, fake.After(sent, watch), fake.After(sent, mode)) as line:
                command = ["-m", "hil", "verify", TRACKER, "--samples", "50000", "--port", line.port]
                status = subprocess.run([sys.executable, *command], capture_output=True).returncode
                seconds = time.monotonic() - watch.began
            yield f"{name}: status {status} after {seconds:.1f} s", status == 3 and 0 < seconds < 15


def main() -> int:
    parts = {part.__name__: part for part in (damage, throughput, faults)}
    if not set(sys.argv[1:]) <= parts.keys():
        print(__doc__, file=sys.stderr)
        return 2
    missed = False
    for part in (parts[name] for name in sys.argv[1:] or parts):
        print(part.__doc__)
        for text, met in part():
            print(f"{_MARKS[met]:6}{text}", flush=True)
            missed |= met is False
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
