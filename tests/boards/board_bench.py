"""Builds the hand-written tracker in running_sum/ for a board, and checks what a board makes of it."""

import shutil
import struct
import zlib
from pathlib import Path

import numpy as np

import boards
from hil.link import connect

GAIN = 1_000_003


def write_project(folder, board, baud=None):
    shutil.copytree(Path(__file__).parent / "running_sum", folder, dirs_exist_ok=True)
    for name, text in boards.firmware_files(board, ["running_sum.c"], baud).items():
        (folder / name).write_text(text)
    return folder


def check_port(port, count=300, failure=None):
    """Streams samples with every byte value in them, and returns the board's greeting."""
    samples = (np.arange(count) * 257 - 2**15).astype("<i2")
    terms = np.trunc(GAIN * samples.astype(float) / (GAIN % 7 + 8)).astype(np.int64) + 1000
    expected = np.cumsum(terms).astype("<u4").tobytes()
    with connect(port, failure=failure) as link:
        link.start(struct.pack("<i", GAIN))
        replies = list(link.stream([samples.tobytes()]))
    assert b"".join(reply.outputs for reply in replies) == expected
    assert replies[-1].checksum == zlib.crc32(expected[-4:])
    assert replies[-1].saturations == 0
    return link.hello


def check_image(board, image, count=300, **options):
    with boards.start(board, image, **options) as running:
        return check_port(running.port, count, running.failure)
