"""The stand-in tracker of firmware/, its model, and what the link's tests do with both."""

import dataclasses
import random
import struct
import zlib
from contextlib import contextmanager
from enum import IntEnum
from pathlib import Path

import boards
from hil.link import connect
from hil.link.fake import FakeLine

FIRMWARE = Path(__file__).parent / "firmware"
NAME, HASH = "stand-in", bytes(range(1, 9))
TABLE = random.Random(0).randbytes(256)


class Trouble(IntEnum):
    NONE = 0
    RESET = 1
    CRASH = 2
    FAULT = 3
    HANG = 4
    SLOW = 5  # `seed` milliseconds a sample; only on `host`
    PRINT = 6


def coefficients(seed=1, trouble=Trouble.NONE, at=0):
    return struct.pack("<IIB", seed, at, trouble) + TABLE


def samples(count, seed=0):
    """Packed inputs, rich in the bytes that framing treats specially."""
    return bytes(random.Random(seed).choices([0, 0, 1, 255, 255, *range(0, 256, 23)], k=2 * count))


class Model:
    def __init__(self, seed=1):
        self.hash, self.steps, self.saturations = seed, 0, 0
        self.history = bytearray((TABLE * 2)[:300])

    def run(self, packed):
        outputs = bytearray()
        for (sample,) in struct.iter_unpack("<H", packed):
            self.hash = (self.hash * 16777619 + sample + 1) % 2**32
            outputs.append(TABLE[self.hash >> 24])
            self.history[self.steps % 300] = outputs[-1]
            self.steps += 1
            self.saturations += sample == 0xFFFF
        return bytes(outputs)

    def state(self):
        return struct.pack("<II", self.hash, self.steps) + self.history


def check_stream(link, packed, model, batch=None):
    """Streams `packed`, and holds every reply against the model."""
    done, replies = 0, []
    for reply in link.stream([packed], batch):
        assert reply.first == model.steps
        assert reply.outputs == model.run(packed[2 * done : 2 * (done + reply.count)])
        assert (reply.checksum, reply.saturations) == (zlib.crc32(model.state()), model.saturations)
        done += reply.count
        replies.append(reply)
    assert 2 * done == len(packed)
    return replies


def run_exact(link, count, batch=None, **trouble):
    """A whole run, which must agree with the model. The state holds the number of steps taken."""
    model = Model()
    link.start(coefficients(**trouble))
    replies = check_stream(link, samples(count), model, batch)
    assert link.read_state() == model.state()
    return replies


@contextmanager
def through(board, *modes, timeout=None):
    """A link to a running board, over a line with these failure modes."""
    with FakeLine(board.port, *modes) as line, connect(line.port, timeout=timeout) as link:
        yield link


def build(folder, name, **changes):
    """The board `name`, with `changes` to its description, and the stand-in's image for it."""
    board = dataclasses.replace(boards.load(name), **changes)
    files = boards.firmware_files(board, ["bittrue_app.c"]) | {
        "firmware/bittrue_app.h": (FIRMWARE / "bittrue_app.h").read_text(),
        "lib/bittrue_app.c": (FIRMWARE / "bittrue_app.c").read_text(),
    }
    for path, text in files.items():
        (folder / path).parent.mkdir(exist_ok=True)
        (folder / path).write_text(text)
    return board, boards.build(folder, board)
