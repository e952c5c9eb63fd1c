"""Steps a tracker in the bundled emulator and counts its instructions, a basic block at a time."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import unicorn

import boards
from boards.emulation.machine import Machine

# The exchange of samples runs within this much of the stack, which is put back after it.
_HARNESS_STACK_BYTES = 256

_POWER_ON = "bt_board_power_on"  # a hook in the Cortex-M start-up code
_THUMB_RETURN = b"\x70\x47"  # bx lr

Block = tuple[int, int]  # address and bytes


@dataclass
class Count:
    steps: list[int] = field(default_factory=list)  # instructions for each sample
    by_address: Counter[int] = field(default_factory=Counter)  # how often each instruction ran
    outputs: bytes = b""
    stack_bytes: int = 0


def _instruction_addresses(code: bytes, address: int, is_thumb: bool) -> list[int]:
    """Thumb-2 and compressed RISC-V both give an instruction's length in its first halfword."""
    found, offset = [], 0
    while offset < len(code):
        found.append(address + offset)
        is_long = code[offset + 1] >= 0xE8 if is_thumb else code[offset] & 3 == 3
        offset += 4 if is_long else 2
    return found


class _Blocks(dict[Block, list[int]]):
    """The addresses of each block's instructions. The adapter's own are left out."""

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._is_thumb = machine.cpu.ctl_get_arch() == unicorn.UC_ARCH_ARM

    def __missing__(self, block: Block) -> list[int]:
        function = self._machine.function_at(block[0])
        is_adapter = function is not None and function.name == "bt_app_step"
        found = self[block] = (
            [] if is_adapter else _instruction_addresses(self._machine.read(*block), block[0], self._is_thumb)
        )
        return found


def count(
    board: boards.Board,
    image: boards.Image,
    params: bytes,
    inputs: Iterable[bytes],
    output_size: int,
    budget: float,
) -> Count:
    """Run `init`, then a step for each of `inputs`, until they end or `budget` instructions have run."""
    machine = Machine(board, image.elf)
    trace: list[Block] = []
    append = trace.append
    machine.cpu.hook_add(unicorn.UC_HOOK_BLOCK, lambda _cpu, address, size, _user: append((address, size)))
    # Only the core is emulated, so start-up code that sets up a real board's peripherals returns at once.
    if _POWER_ON in machine.symbols:
        machine.write(machine.address_of(_POWER_ON), _THUMB_RETURN)
    machine.run_to_main()
    # Free memory above the variables carries the packed values; the stack is at the other end of it.
    mailbox, top = machine.address_of("bt_bss_end"), machine.address_of("bt_stack_top") - _HARNESS_STACK_BYTES

    def through_mailbox(function: str, packed: bytes) -> bytes:
        saved = machine.read(mailbox, len(packed)), machine.read(top, _HARNESS_STACK_BYTES)
        machine.write(mailbox, packed)
        machine.call(function, mailbox)
        reply = machine.read(mailbox, len(packed))
        machine.write(mailbox, saved[0])
        machine.write(top, saved[1])
        return reply[:output_size]

    machine.clear_stack()
    if params:
        through_mailbox("bt_cost_load_params", params)
    machine.call("bt_app_init")
    result, blocks, runs, outputs, sample = Count(), _Blocks(machine), Counter[Block](), [], b""
    for sample in inputs:
        outputs.append(through_mailbox("bt_cost_exchange", bytes(output_size) + sample))
        trace.clear()
        machine.call("bt_app_step")
        ran = Counter(trace)
        runs.update(ran)
        result.steps.append(sum(len(blocks[block]) * times for block, times in ran.items()))
        budget -= result.steps[-1]
        if budget <= 0:
            break
    outputs.append(through_mailbox("bt_cost_exchange", bytes(output_size) + sample))
    for block, times in runs.items():
        result.by_address.update(dict.fromkeys(blocks[block], times))
    result.outputs, result.stack_bytes = b"".join(outputs[1:]), machine.peak_stack()
    return result
