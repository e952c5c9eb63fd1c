"""The serial link's figures in docs/link.md. Exits 1 if one misses its target.

Run `python benchmarks/link_figures.py [damage|throughput|faults ...]`; with no argument it runs all three.
"""

import subprocess
import sys
import time
from collections.abc import Iterator

import boards
import hil
from hil.link import fake

TRACKER = "jump"
BAUD, LATENCY = 115200, 0.004
Row = tuple[str, bool]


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
    cases = [(TRACKER, "cortex-m4", 20_000), ("hop", "cortex-m4", 10_000)]
    emulated = (board for board in map(boards.load, boards.names()) if board.programmers)
    for tracker, name, samples in cases + [(TRACKER, board.name, 20_000) for board in emulated]:
        job = hil.Job(tracker, samples=samples)
        with (
            hil.emulate(job, board=name) as board,
            fake.FakeLine(board.port, fake.Paced(BAUD, LATENCY)) as line,
        ):
            result = hil.verify(job, port=line.port)
        share = max(result.link.payload_sent, result.link.payload_received) / (BAUD / 10 * result.seconds)
        buffer = boards.load(name).receive_buffer
        yield f"{tracker} on {name} (buffer {buffer}): {share:.1%}", share >= 0.8 and result.exactness.passed


def faults() -> Iterator[Row]:
    """With the default timeout, the whole command must end with status 3 within 15 s."""
    modes = {
        "unplugged": fake.After(20_000, fake.Unplug()),
        "silent from the start": fake.Cut(),
        "silent in mid-run": fake.After(20_000, fake.Cut()),
        "babbling from the start": fake.Babble(b"hello\r\n"),
        "babbling in mid-run": fake.After(20_000, fake.Babble(b"hello\r\n")),
    }
    with hil.emulate(TRACKER) as board:
        for name, mode in modes.items():
            with fake.FakeLine(board.port, mode) as line:
                command = ["-m", "hil", "verify", TRACKER, "--samples", "50000", "--port", line.port]
                began = time.monotonic()
                ended = subprocess.run([sys.executable, *command], capture_output=True, text=True)
                seconds = time.monotonic() - began
            said = " ".join(ended.stderr.split())
            yield (
                f"{name}: status {ended.returncode} after {seconds:.1f} s\n      {said}",
                ended.returncode == 3 and seconds < 15,
            )


def main() -> int:
    parts = {part.__name__: part for part in (damage, throughput, faults)}
    if not set(sys.argv[1:]) <= parts.keys():
        print(__doc__, file=sys.stderr)
        return 2
    missed = False
    for part in (parts[name] for name in sys.argv[1:] or parts):
        print(part.__doc__)
        for text, met in part():
            print(f"{'ok  ' if met else 'MISS'}  {text}", flush=True)
            missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
