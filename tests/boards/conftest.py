import shutil
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

import boards
from hil.link import connect

GAIN = 1_000_003


@pytest.fixture
def installed(need):
    """`installed(name)` gives that board, or skips for want of its compiler or emulator."""

    def load(name, compiler=None):
        board = boards.load(name)
        for program in [compiler or next(iter(board.core.target_flags)), *board.emulator_command[:1]]:
            if program not in ("zig", "{elf}"):
                need(program)
        return board

    return load


@pytest.fixture
def project(tmp_path):
    """`project(board)` gives a folder with the hand-written tracker of running_sum/."""

    def write(board, baud=None):
        folder = shutil.copytree(
            Path(__file__).parent / "running_sum", tmp_path / "project", dirs_exist_ok=True
        )
        for name, text in boards.firmware_files(board, ["running_sum.c"], baud).items():
            (folder / name).write_text(text)
        return folder

    return write


@pytest.fixture
def check_port():
    """Streams samples with every byte value in them through that tracker, and returns the link."""

    def check(port, failure=None, count=600):
        samples = (np.arange(count) * 257 - 2**15).astype("<i2")
        terms = np.trunc(GAIN * samples.astype(float) / (GAIN % 7 + 8)).astype(np.int64) + 1000
        expected = np.cumsum(terms).astype("<u4").tobytes()
        with connect(port, failure=failure) as link:
            link.start(struct.pack("<i", GAIN))
            replies = list(link.stream([samples.tobytes()]))
        assert b"".join(reply.outputs for reply in replies) == expected
        assert replies[-1].checksum == zlib.crc32(expected[-4:])
        assert replies[-1].saturations == 0
        return link

    return check


@pytest.fixture
def check_image(check_port):
    def check(board, image, **options):
        with boards.start(board, image, **options) as running:
            return check_port(running.port, running.failure)

    return check
