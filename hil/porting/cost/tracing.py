"""Counts instructions from QEMU's log, for the cores that the bundled emulator lacks."""

import subprocess
import threading
import zlib
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import boards
from boards import programs
from boards.emulation.running import with_serial
from hil.porting.cost import symbols
from hil.porting.cost.avr_timings import AvrClock
from hil.porting.cost.counting import Count
from hil.porting.cost.firmware import Firmware
from hil.porting.cost.workload import Workload

# The samples are built into the firmware, where an AVR's tables must fit beside them.
MOST_PACKED_BYTES = 16_000
_TIMEOUT_SECONDS = 300


def has_qemu(board: boards.Board) -> bool:
    return bool(board.emulator_command) and "qemu-" in board.emulator_command[0]


def _blocks_run(log: Iterable[bytes], second_halves: frozenset[int]) -> Iterable[tuple[int, ...]]:
    """The addresses in each block that ran. QEMU lists a block just before it first runs it.

    Its disassembler may not know Helium, and then lists an instruction as two.
    """
    known: dict[bytes, tuple[int, ...]] = {}
    listed: list[int] = []
    for line in log:
        if line.startswith(b"Trace"):
            key = line.split(None, 3)[2]
            if listed:
                known[key], listed = tuple(at for at in listed if at not in second_halves), []
            yield known[key]
        elif line.startswith(b"0x"):
            listed.append(int(line.partition(b":")[0], 16))


def built_in(firmware: Firmware, work: Workload) -> bytes:
    """What traced.c runs through."""
    raw = work.raw(0, work.rounds)
    calls = len(raw) // work.call
    parts, crc = [firmware.params], 0
    for call, rows in enumerate([b""] * calls if firmware.floating else work.expected(raw)):
        crc = zlib.crc32(rows, crc)
        samples = raw[call * work.call : (call + 1) * work.call]
        parts += [firmware.packed(firmware.design.input, samples), bytes([crc & 0xFF])]
    return b"".join(parts)


def _read(log: IO[bytes], elf: Path, firmware: Firmware, work: Workload) -> Count:
    functions = symbols.functions(elf)
    result, runs, this_call = Count(), Counter[tuple[int, ...]](), None
    entry, main = functions[firmware.entry], functions["main"]
    mark, agrees = functions["bt_cost_mark"].start, functions["bt_cost_agrees"].start
    calls, budget = work.rounds * work.calls_a_round, work.budget
    clock, fewest, most = AvrClock.of(elf, firmware.board.core.name), 0, 0
    untimed: tuple[int, ...] = ()  # A block's time depends on where it leads.
    before = last = 0
    for block in _blocks_run(log, symbols.second_halves(elf)):
        if clock and untimed:
            low, high = clock.span(before, untimed, block[0])
            fewest, most, untimed = fewest + low, most + high, ()
        before, last = last, block[-1]
        if block[0] == entry.start:
            fewest = most = 0
            this_call = Counter[tuple[int, ...]]()
        elif block[0] == mark:
            if this_call is None:
                raise firmware.differs(len(result.steps) * work.call)
            runs.update(this_call)
            result.cycles += [[fewest, most]] if clock else []
            result.steps.append(sum(len(ran) * times for ran, times in this_call.items()))
            budget, this_call = budget - result.steps[-1], None
        elif block[0] == agrees:
            if len(result.steps) == calls or (budget <= 0 and len(result.steps) % work.calls_a_round == 0):
                for ran, times in runs.items():
                    result.by_address.update(dict.fromkeys(ran, times))
                return result
        elif this_call is not None and block[0] not in main and block[0] not in entry:
            this_call[block] += 1
            untimed = block
    raise boards.BoardError(
        f"QEMU ended, or was stopped after {_TIMEOUT_SECONDS} s, with {len(result.steps) * work.call} of "
        f"{calls * work.call} samples counted. Lower --samples, and run `bittrue verify` on this board."
    )


def count(firmware: Firmware, image: boards.Image, work: Workload) -> Count:
    """Run firmware built on traced.c until the workload's samples or its budget end."""
    board = firmware.board
    program, *arguments = with_serial(
        [word.replace("{elf}", str(image.elf)) for word in board.emulator_command], "null"
    )
    command = [programs.require(program, f"emulate {board.name}"), "-d", "in_asm,exec,nochain", *arguments]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=subprocess.PIPE) as qemu:
        timer = threading.Timer(_TIMEOUT_SECONDS, qemu.kill)
        try:
            timer.start()
            assert qemu.stderr is not None
            result = _read(qemu.stderr, image.elf, firmware, work)
        finally:
            timer.cancel()
            qemu.kill()
    result.stack_bytes = image.stack_bytes
    return result
