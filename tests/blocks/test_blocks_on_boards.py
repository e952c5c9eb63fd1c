"""Blocks are exact in buffers on the other cores. benchmarks/board_table.py runs each on every board."""

import pytest

import hil
from fixedpoint import blocks as b
from fixedpoint import chain
from hil.verification import Exactness

CHAINS = {
    "real": lambda: chain(
        "real",
        b.dc_blocker(),
        b.fir(taps=24, decimate=2),
        b.iir(sections=2),
        b.window(points=16),
        b.fft(points=16),
    ),
    "complex": lambda: chain(
        "complex", b.hilbert(taps=9), b.mixer(), b.cic(decimate=2), b.agc(), b.fir(taps=9, decimate=3)
    ),
}


@pytest.mark.parametrize(
    ("name", "board", "compiler", "program"),
    [
        ("real", "cortex-m0", None, None),
        ("complex", "rv32", None, None),
        ("complex", "cortex-m55", None, "qemu-system-arm"),
        ("real", "cortex-m33", None, "qemu-system-arm"),
        ("complex", "hexagon", None, "qemu-hexagon"),
        ("real", "arduino-mega", None, "qemu-system-avr"),
        ("complex", "cortex-m4", "arm-none-eabi-gcc", "arm-none-eabi-gcc"),
        ("real", "cortex-m0", "arm-none-eabi-gcc", "arm-none-eabi-gcc"),
    ],
)
def test_a_chain_of_blocks_is_exact(name, board, compiler, program, need):
    if program:
        need(program)
    job, exactness = hil.Job(CHAINS[name](), samples=400), Exactness()
    with hil.Bench(board=board, compiler=compiler, block=77).attach(job.design) as attached:
        list(exactness.compare_ready(attached.link, job.first_trial, 77))
    assert (exactness.samples, exactness.first, attached.image.warnings) == (400, None, "")
