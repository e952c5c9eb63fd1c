"""Counts instructions from QEMU's log, for the cores that the bundled emulator lacks."""

import subprocess
import threading
from collections import Counter
from collections.abc import Iterable
from typing import IO

import boards
from boards import programs
from hil.porting.cost import symbols
from hil.porting.cost.counting import Count

# The samples are built into the firmware, where an AVR's tables must fit beside them.
MOST_PACKED_BYTES = 16_000
_TIMEOUT_SECONDS = 300


def has_qemu(board: boards.Board) -> bool:
    return bool(board.emulator_command) and "qemu-" in board.emulator_command[0]


def _blocks_run(log: Iterable[bytes]) -> Iterable[tuple[int, ...]]:
    """The addresses in each block that ran. QEMU lists a block just before it first runs it."""
    known: dict[bytes, tuple[int, ...]] = {}
    listed: list[int] = []
    for line in log:
        if line.startswith(b"Trace"):
            key = line.split(None, 3)[2]
            if listed:
                known[key], listed = tuple(listed), []
            yield known[key]
        elif line.startswith(b"0x"):
            listed.append(int(line.partition(b":")[0], 16))


def _read(log: IO[bytes], functions: dict[str, range], entry: str, samples: int, budget: float) -> Count:
    result, runs, this_step = Count(), Counter[tuple[int, ...]](), None
    for block in _blocks_run(log):
        if block[0] == functions[entry].start:
            this_step = Counter[tuple[int, ...]]()
        if this_step is None or block[0] in functions["main"] or block[0] in functions["bt_app_step"]:
            continue
        if block[0] != functions["bt_cost_mark"].start:
            this_step[block] += 1
            continue
        runs.update(this_step)
        result.steps.append(sum(len(ran) * times for ran, times in this_step.items()))
        budget, this_step = budget - result.steps[-1], None
        if len(result.steps) == samples or budget <= 0:
            for ran, times in runs.items():
                result.by_address.update(dict.fromkeys(ran, times))
            return result
    raise boards.BoardError(
        f"QEMU ended, or was stopped after {_TIMEOUT_SECONDS} s, with {len(result.steps)} of {samples} "
        "samples counted. Lower --samples, and run `bittrue verify` on this board."
    )


def count(board: boards.Board, image: boards.Image, entry: str, samples: int, budget: float) -> Count:
    """Run firmware built on traced.c until `samples` calls of `entry`, or `budget` instructions."""
    program, *arguments = (word.replace("{elf}", str(image.elf)) for word in board.emulator_command)
    command = [programs.require(program, f"emulate {board.name}"), "-d", "in_asm,exec,nochain", *arguments]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=subprocess.PIPE) as qemu:
        timer = threading.Timer(_TIMEOUT_SECONDS, qemu.kill)
        try:
            timer.start()
            assert qemu.stderr is not None
            result = _read(qemu.stderr, symbols.functions(image.elf), entry, samples, budget)
        finally:
            timer.cancel()
            qemu.kill()
    result.stack_bytes = image.stack_bytes
    return result
